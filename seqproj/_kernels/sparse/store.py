"""A hash table from a pair's key to its row of numbers. The rows lie in the order that they were first learned."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqproj._kernels.compile import entry, inlined, kernel
from seqproj._kernels.sparse.rows import CROSS, END, ONE, START, Bytes, Rows, U, mix
from seqproj._support.arrays import Floats, Ints

Words = NDArray[np.uint64]

# A row: the sum of its recent errors, the variance that sets the step's size, the mean, the mean for a reward of 1, and
# then the factor.
RECENT, VARIANCE, MEAN, UNIT_MEAN, FACTOR = range(5)

# Where the name of a pair from a model's file starts, until the pair is learned again.
UNNAMED = -1

_LOW = U(2**32 - 1)


class Store(NamedTuple):
    """All but `size` have room to spare."""

    slots: Words  # a power of two of them: 0, or a key's upper half above its row's number plus 1
    keys: Words
    rows: Floats
    outputs: NDArray[np.int32]  # each row's output, by its serial number
    groups: NDArray[np.uint16]  # each row's group, whose prior it has
    name_starts: Ints
    names: Bytes  # each ends with ONE
    size: Ints  # (2,), the rows and the bytes of `names` that are in use


@inlined
def slot_of(slots: Words, keys: Words, key: np.uint64) -> np.uint64:
    """The slot that has `key`, or the empty one where it would go."""
    last = U(slots.size - 1)
    slot = key & last
    while slots[slot] and ((slots[slot] ^ key) > _LOW or keys[(slots[slot] & _LOW) - U(1)] != key):
        slot = (slot + U(1)) & last
    return U(slot)


@inlined
def find(store: Store, key: np.uint64) -> int:
    """The row of `key`, or −1."""
    return int(np.int64(store.slots[slot_of(store.slots, store.keys, key)] & _LOW) - 1)


@inlined
def _link(slots: Words, keys: Words, row: int) -> None:
    slots[slot_of(slots, keys, keys[row])] = keys[row] & ~_LOW | U(row + 1)


@entry
def link_all(slots: Words, keys: Words) -> None:
    """Fill empty slots."""
    for row in range(keys.size):
        _link(slots, keys, row)


@inlined
def add_signs(key: np.uint64, size: float, out: Floats) -> None:
    """Add `size` times a unit vector of coin flips, which `key` decides."""
    size /= math.sqrt(out.size)
    for first in range(0, out.size, 64):
        key = mix(key + U(1))
        for bit in range(min(64, out.size - first)):
            out[first + bit] += size * (2.0 * np.int64(key >> U(bit) & U(1)) - 1.0)


@inlined
def dot_signs(key: np.uint64, vector: Floats) -> float:
    """`vector` times the coin flips of `add_signs`, as ±1."""
    total = 0.0
    for first in range(0, vector.size, 64):
        key = mix(key + U(1))
        for bit in range(min(64, vector.size - first)):
            total += vector[U(first + bit)] * (2.0 * np.int64(key >> U(bit) & U(1)) - 1.0)
    return total


@inlined
def append(store: Store, key: np.uint64, output: int, group: int) -> int:
    """A new row, with no name yet."""
    row = store.size[0]
    store.keys[row], store.outputs[row], store.groups[row], store.name_starts[row] = key, output, group, UNNAMED
    store.size[0] = row + 1
    _link(store.slots, store.keys, row)
    return int(row)


@kernel
def give_name(store: Store, row: int, contexts: Rows, c: int, actions: Rows, a: int) -> None:
    """After entry `c` of the contexts and entry `a` of the actions."""
    start = store.name_starts[row] = store.size[1]
    end = _copy_name(contexts, c, store.names, start)
    if end > start:
        store.names[end] = CROSS
        end += 1
    end = _copy_name(actions, a, store.names, end)
    store.names[end], store.size[1] = ONE, end + 1


@inlined
def _copy_name(rows: Rows, entry: int, names: Bytes, place: int) -> int:
    for byte in rows.names[rows.entries[entry, START] : rows.entries[entry, END]]:
        names[place] = byte
        place += 1
    return place


@inlined
def name_length(contexts: Rows, c: int, actions: Rows, a: int) -> int:
    """The most that `give_name` writes."""
    first, second = contexts.entries[c], actions.entries[a]
    return int(first[END] - first[START] + 2 + second[END] - second[START])
