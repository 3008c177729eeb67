"""From features' names to their keys, and from a context and an action to the features of their input."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqproj._kernels.compile import entry, inlined, kernel
from seqproj._kernels.dense.linalg import dot, reciprocal, set_scaled
from seqproj._support.arrays import Floats, Ints

Bytes = NDArray[np.uint8]
U = np.uint64
_GOLDEN = U(0x9E3779B97F4A7C15)

# Names come as UTF-8, which has none of these bytes. A name ends with ONE if its value is 1, and with VALUED if that is
# the next of a list. CELL ends a row's part of a column: the columns come in turn, each with a cell for every row.
VALUED, CELL, ONE = 0xFC, 0xFD, 0xFF

# In a name: INTEGER begins one that is a number, and CROSS joins a context's to an action's.
CROSS, INTEGER = 0xFB, 0xFA

KEY, START, END, ROW = range(4)


class Rows(NamedTuple):
    """Sparse rows. Each begins with a constant, whose key is 0 and whose name is empty."""

    entries: Ints  # (n, 4): each name's hash, where in `names` it starts and ends, and its row
    values: Floats
    starts: Ints  # (rows + 1,), into those two
    names: Bytes


@inlined
def mix(word: np.uint64) -> np.uint64:
    """SplitMix64's finaliser: a bijection in which every bit moves every other. Files depend on it."""
    word = (word ^ (word >> U(30))) * U(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> U(27))) * U(0x94D049BB133111EB)
    return word ^ (word >> U(31))


def unmixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The inverse of `mix`, for an array."""
    words = (words ^ (words >> U(31)) ^ (words >> U(62))) * U(pow(0x94D049BB133111EB, -1, 2**64))
    words = (words ^ (words >> U(27)) ^ (words >> U(54))) * U(pow(0xBF58476D1CE4E5B9, -1, 2**64))
    return np.asarray(words ^ (words >> U(30)) ^ (words >> U(60)))


@inlined
def joined(first: np.uint64, second: np.uint64) -> np.uint64:
    """The key of an ordered pair, each of which is a hash or a small number."""
    return mix((U(first) + U(1)) * _GOLDEN + U(second))


@kernel
def scan(
    names: Bytes, start: int, stop: int, values: Floats, n_rows: int, entries: Ints, out: Floats
) -> tuple[int, int]:
    """Hash the names from `start` to `stop`, in the order that they come, after one constant.

    A value of 0 gets no entry. Returns the number of entries, and of `values` used.
    """
    entries[0, KEY] = entries[0, START] = entries[0, END] = entries[0, ROW] = 0
    out[0], n, used, row, state, word = 1.0, 1, 0, 0, _GOLDEN, U(0)
    for end in range(start, stop):
        byte = names[U(end)]
        if byte < VALUED:
            word = word << U(8) | U(byte)
            if (end - start) & 7 == 7:
                state, word = mix(state ^ word), U(0)
            continue
        if byte == CELL:
            row = row + 1 if row + 1 < n_rows else 0
        else:
            out[n] = 1.0 if byte == ONE else values[used]
            entries[n, KEY] = mix(state ^ (word << U(8) | U(end - start) & U(255)))
            entries[n, START], entries[n, END], entries[n, ROW] = start, end, row
            n, used = n + (out[n] != 0.0), used + (byte == VALUED)
        start, state, word = end + 1, _GOLDEN, U(0)
    return n, used


@inlined
def make_unit(values: Floats) -> None:
    set_scaled(values, reciprocal(math.sqrt(dot(values, values))), values)


@entry
def parse(names: Bytes, values: Floats, n_rows: int, unit: bool) -> tuple[Ints, Floats, Ints]:
    """The first three parts of `Rows`. With `unit`, each row is scaled to length 1."""
    most = 1
    for byte in names:
        most += byte >= VALUED
    mixed, their_values, starts = np.empty((most, 4), np.int64), np.empty(most), np.zeros(n_rows + 1, np.int64)
    n = scan(names, 0, names.size, values, n_rows, mixed, their_values)[0]
    for i in range(1, n):
        starts[mixed[i, ROW] + 1] += 1
    for row in range(n_rows):
        starts[row + 1] += starts[row] + 1
    entries, found, places = np.zeros((starts[-1], 4), np.int64), np.ones(starts[-1]), starts.copy()
    for i in range(1, n):
        places[mixed[i, ROW]] += 1
        at = places[mixed[i, ROW]]
        found[at] = their_values[i]
        for column in range(4):
            entries[at, column] = mixed[i, column]
    for row in range(n_rows if unit else 0):
        make_unit(found[starts[row] : starts[row + 1]])
    return entries, found, starts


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
