"""A hash table from a pair's key to its row of numbers. The rows lie in the order that they were first learned."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from seqproj._base import require_memory
from seqproj._jit import U, entry, inlined, kernel
from seqproj.sparse.rows import CROSS, END, ONE_BYTE, START, Rows, mix, unmixed
from seqproj.types import Bytes, Entry, Floats, Ints, Words

# A row: the sum of its recent errors, the variance that sets the step's size, the mean, the mean for a reward of 1, and
# then the factor.
RECENT, VARIANCE, MEAN, UNIT_MEAN, FACTOR = range(5)

# Where the name of a pair from a model's file starts, until the pair is learned again.
UNNAMED = -1

_LOW = U(2**32 - 1)

# Groups whose hashes collide share a prior.
N_GROUPS = 1024

# A full store grows by this much, and by so many rows and bytes of names.
_GROWTH, _STEP = 1.25, (64, 2048)

# The most of the slots that are in use. A slot holds a row's number in 32 bits.
_LOAD, _MOST_ROWS = 0.7, 2**32 - 2


class Learned(NamedTuple):
    """All that is known of the pairs."""

    keys: Words
    rows: Floats
    outputs: np.ndarray[Any, np.dtype[np.int32]]  # each row's output, by its serial number
    groups: np.ndarray[Any, np.dtype[np.uint16]]  # each row's group, whose prior it has
    name_starts: Ints
    names: Bytes  # each ends with ONE_BYTE


class Store(NamedTuple):
    """The arrays of `Learned`, with room to spare, and the table that finds their rows."""

    keys: Words
    rows: Floats
    outputs: NDArray[np.int32]
    groups: NDArray[np.uint16]
    name_starts: Ints
    names: Bytes
    slots: Words  # a power of two of them: 0, or a key's upper half above its row's number plus 1
    size: Ints  # (2,), the rows and the bytes of `names` that are in use


@inlined
def _slot_of(slots: Words, keys: Words, key: np.uint64) -> np.uint64:
    """The slot that has `key`, or the empty one where it would go."""
    last = U(slots.size - 1)
    slot = key & last
    while slots[slot] and ((slots[slot] ^ key) > _LOW or keys[(slots[slot] & _LOW) - U(1)] != key):
        slot = (slot + U(1)) & last
    return U(slot)


@inlined
def find(store: Store, key: np.uint64) -> int:
    """The row of `key`, or −1."""
    return int(np.int64(store.slots[_slot_of(store.slots, store.keys, key)] & _LOW) - 1)


@inlined
def _link(slots: Words, keys: Words, row: int) -> None:
    slots[_slot_of(slots, keys, keys[row])] = keys[row] & ~_LOW | U(row + 1)


@entry
def _link_all(slots: Words, keys: Words) -> None:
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
    store.names[end], store.size[1] = ONE_BYTE, end + 1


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


class Pairs:
    """The store's memory. Whoever changes its size binds the kernels anew."""

    def __init__(self, dim: int) -> None:
        self._width = FACTOR + dim
        self.store = self._empty(0, 0)

    def __len__(self) -> int:
        return int(self.store.size[0])

    @property
    def learned(self) -> Annotated[Learned, Entry("pairs")]:
        """Views of the parts that are in use."""
        return _in_use(self.store)

    @learned.setter
    def learned(self, saved: Learned) -> None:
        n, starts, ends = len(saved.keys), saved.name_starts, np.flatnonzero(saved.names == ONE_BYTE)
        for name, part in saved._asdict().items():
            if part.shape != (shape := {"rows": (n, self._width), "names": (part.size,)}.get(name, (n,))):
                raise ValueError(f"pairs.{name} must have the shape {shape}, as pairs.keys has {n} entries")
        if not np.array_equal(np.sort(starts[starts != UNNAMED]), np.append(0, ends + 1)[:-1]):
            raise ValueError("name_starts must have the start of each of the names once")
        if (saved.rows[:, VARIANCE] <= 0).any() or (saved.groups >= N_GROUPS).any():
            raise ValueError(f"rows must have positive variances, and groups must be below {N_GROUPS}")
        self._set(saved)

    @property
    def n_bytes(self) -> int:
        """With the room to spare, and the names."""
        return sum(array.nbytes for array in self.store)

    def names(self, rows: Ints) -> list[bytes]:
        """A pair with no name takes that of its feature at another output, or else shows the feature's hash."""
        learned = self.learned
        starts, known = learned.name_starts, {}
        features = unmixed(learned.keys[rows]) - learned.outputs[rows].astype(np.uint64)
        if (starts[rows] == UNNAMED).any():
            named = np.flatnonzero(starts != UNNAMED)
            theirs = unmixed(learned.keys[named]) - learned.outputs[named].astype(np.uint64)
            wanted = np.isin(theirs, features)
            known = dict(zip(theirs[wanted].tolist(), starts[named[wanted]].tolist(), strict=True))
        text, found = learned.names.tobytes(), []
        for feature, own in zip(features.tolist(), starts[rows].tolist(), strict=True):
            start = known.get(feature, own)
            found.append(b"#%016x" % feature if start == UNNAMED else text[start : text.index(ONE_BYTE, start)])
        return found

    def make_room(self, n_new: int, new_bytes: int, budget: float, ranking: Callable[[], Ints]) -> bool:
        """For more pairs and their names, and then a quarter more. Returns whether pairs had to go to fit the budget.

        `ranking` gives all the rows, the most useful first.
        """

        def room(n: int, n_bytes: int) -> tuple[int, int]:
            return int(_GROWTH * n) + n_new + _STEP[0], int(_GROWTH * n_bytes) + new_bytes + _STEP[1]

        learned, n = self.learned, len(self)
        if self._size(*(wanted := room(n, len(learned.names)))) <= budget:
            self._set(learned, *wanted)
            return False
        require_memory(f"a row of {n_new} features", self._size(*room(0, 0)))
        order = ranking()
        n_bytes = np.append(0, _name_lengths(learned)[order].cumsum())
        while n and self._size(*room(n, int(n_bytes[n]))) > budget:
            n = int(0.97 * n)
        self.keep(order[:n], *room(n, int(n_bytes[n])))
        return True

    def keep(self, rows: Ints, n_rows: int = 0, n_bytes: int = 0) -> None:
        """Drop the other rows, and give their memory back, but for so much room."""
        learned, rows = self.learned, np.sort(rows)
        old, lengths = learned.name_starts[rows], _name_lengths(learned)[rows]
        # Names lie in the order that they were given, and move as whole runs of bytes.
        order, new = np.argsort(old, kind="stable"), np.empty_like(old)
        new[order] = lengths[order].cumsum() - lengths[order]
        edges = np.zeros(len(learned.names) + 1, np.int8)
        edges[old[lengths > 0]] += 1
        edges[(old + lengths)[lengths > 0]] -= 1
        names = learned.names[edges[:-1].cumsum(dtype=np.int8) > 0]
        own = (each[rows] for each in learned[:4])
        self._set(Learned._make([*own, np.where(lengths > 0, new, UNNAMED), names]), n_rows, n_bytes)

    def _size(self, n_rows: int, n_bytes: int) -> float:
        return 8 * _n_slots(n_rows) + (22 + 8 * self._width) * n_rows + n_bytes + 16 if n_rows < _MOST_ROWS else np.inf

    def _empty(self, n: int, n_bytes: int) -> Store:
        each = np.zeros(n, np.uint64), np.zeros((n, self._width)), np.zeros(n, np.int32), np.zeros(n, np.uint16)
        names = np.zeros(n, np.int64), np.zeros(n_bytes, np.uint8)
        return Store(*each, *names, np.zeros(_n_slots(n), np.uint64), np.zeros(2, np.int64))

    def _set(self, learned: Learned, n_rows: int = 0, n_bytes: int = 0) -> None:
        """Hold these pairs, with at least so much room."""
        n, used = len(learned.keys), len(learned.names)
        store = self._empty(max(n, n_rows), max(used, n_bytes))
        store.size[:] = n, used
        for ours, theirs in zip(_in_use(store), learned, strict=True):
            np.copyto(cast(Any, ours), cast(Any, theirs))
        if n:
            _link_all(store.slots, store.keys[:n])
        self.store = store

    def nameless(self) -> Learned:
        """Only the intercepts keep their names, which are empty."""
        intercepts = _name_lengths(self.learned) == 1
        starts = np.where(intercepts, intercepts.cumsum() - 1, UNNAMED)
        return self.learned._replace(name_starts=starts, names=np.full(intercepts.sum(), ONE_BYTE, np.uint8))


def _n_slots(n_rows: int) -> int:
    return 1 << int(n_rows / _LOAD + 1).bit_length()


def _in_use(store: Store) -> Learned:
    return Learned._make([*(each[: store.size[0]] for each in store[:5]), store.names[: store.size[1]]])


def _name_lengths(learned: Learned) -> Ints:
    """With the mark at the end, and 0 for no name."""
    starts, ends = learned.name_starts, np.append(UNNAMED, np.flatnonzero(learned.names == ONE_BYTE) + 1)
    return np.asarray(ends[np.searchsorted(ends, starts, "right") * (starts != UNNAMED)] - starts)
