"""From features' names to their keys, and from a context and an action to the features of their input."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqproj._kernels.compile import entry, inlined, kernel
from seqproj._support.arrays import Floats, Ints

Bytes = NDArray[np.uint8]
U = np.uint64

# Names come as UTF-8, which has none of these bytes. A name ends with ONE if its value is 1, and with VALUED if that is
# the next of a list. CELL ends a row's part of a column: the columns come in turn, each with a cell for every row.
VALUED, CELL, ONE = 0xFC, 0xFD, 0xFF

# In a name: INTEGER begins one that is a number, and CROSS joins a context's to an action's.
CROSS, INTEGER = 0xFB, 0xFE

KEY, START, END = range(3)


class Rows(NamedTuple):
    """Sparse rows. Each begins with a constant, whose key is 0 and whose name is empty."""

    entries: Ints  # (n, 3): each name's hash, and where in `names` it starts and ends
    values: Floats
    starts: Ints  # (rows + 1,), into those two
    names: Bytes


@inlined
def mix(word: np.uint64) -> np.uint64:
    """SplitMix64's finaliser: a bijection in which every bit moves every other. Files depend on it."""
    word = (word ^ (word >> U(30))) * U(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> U(27))) * U(0x94D049BB133111EB)
    return word ^ (word >> U(31))


@inlined
def joined(first: np.uint64, second: np.uint64) -> np.uint64:
    """The key of an ordered pair of keys."""
    return mix(U(first) * U(0x9E3779B97F4A7C15) + mix(U(second) + U(1)))


@inlined
def _hash(names: Bytes, start: int, end: int) -> np.uint64:
    state = mix(U(end - start) + U(0x9E3779B97F4A7C15))
    for first in range(start, end, 8):
        word = U(0)
        for place in range(first, min(first + 8, end)):
            word = word << U(8) | U(names[place])
        state = mix(state ^ word)
    return state


@entry
def parse(names: Bytes, values: Floats, n_rows: int, unit: bool) -> tuple[Ints, Floats, Ints]:
    """The first three parts of `Rows`. With `unit`, each row is scaled to length 1. A value of 0 has no entry."""
    starts = np.zeros(n_rows + 1, np.int64)
    _scan(names, values, starts[1:], np.empty((0, 3), np.int64), values)
    for row in range(n_rows):
        starts[row + 1] += starts[row] + 1
    entries, found = np.zeros((starts[-1], 3), np.int64), np.ones(starts[-1])
    _scan(names, values, starts[:-1] + 1, entries, found)
    for row in range(n_rows if unit else 0):
        own = found[starts[row] : starts[row + 1]]
        squares = 0.0
        for value in own:
            squares += value * value
        for i in range(own.size):
            own[i] /= math.sqrt(squares)
    return entries, found, starts


@kernel
def _scan(names: Bytes, values: Floats, places: Ints, entries: Ints, out: Floats) -> None:
    """Move each row's place on by its entries, and write them there unless `entries` is empty."""
    row = start = used = 0
    for end in range(names.size):
        if names[end] == CELL:
            row, start = row + 1 if row + 1 < places.size else 0, end + 1
        elif names[end] == ONE or names[end] == VALUED:
            value = 1.0 if names[end] == ONE else values[used]
            used += names[end] == VALUED
            if value != 0.0:
                if entries.size:
                    at = places[row]
                    entries[at, KEY], entries[at, START], entries[at, END] = _hash(names, start, end), start, end
                    out[at] = value
                places[row] += 1
            start = end + 1


@inlined
def width(rows: Rows, row: int) -> int:
    return int(rows.starts[row + 1] - rows.starts[row])


@kernel
def widest(actions: Rows, contexts: Rows, inputs: Ints) -> int:
    """The most features that any of these inputs has. Each is a row of `actions`, and then one of `contexts`."""
    most = 0
    for i in range(len(inputs)):
        most = max(most, width(actions, inputs[i, 0]) * width(contexts, inputs[i, 1]))
    return most


@kernel
def expand(actions: Rows, contexts: Rows, both: Ints, intercept: bool, features: Ints, xs: Floats) -> int:
    """Cross every entry of a context with every entry of an action. Through the constants, each also stands alone.

    A row of `features` gets the key, the context's entry and the action's. Returns how many there are.
    """
    n = 0
    for c in range(contexts.starts[both[1]], contexts.starts[both[1] + 1]):
        for a in range(actions.starts[both[0]], actions.starts[both[0] + 1]):
            if intercept or contexts.entries[c, KEY] or actions.entries[a, KEY]:
                features[n, 0] = joined(U(contexts.entries[c, KEY]), U(actions.entries[a, KEY]))
                features[n, 1], features[n, 2], xs[n] = c, a, contexts.values[c] * actions.values[a]
                n += 1
    return n
