"""From features' names to their keys, and from a context and an action to the features of their input."""

import math
from array import array
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqproj._jit import U, dot, entry, inlined, kernel, reciprocal, set_scaled
from seqproj.features import CELL_MARK, ONE_MARK, VALUE_MARK
from seqproj.types import Bytes, Floats, Ints

_GOLDEN = U(0x9E3779B97F4A7C15)
ONE_BYTE, VALUE_BYTE, CELL_BYTE = ONE_MARK[0], VALUE_MARK[0], CELL_MARK[0]

# In a name: INTEGER begins one that is a number, and CROSS joins a context's to an action's.
CROSS, INTEGER = 0xFB, 0xFA

KEY, START, END, ROW = range(4)

# Rows before they are hashed: their names each with its mark, their values, their count.
Named: TypeAlias = tuple[bytes, "array[float]", int]
NO_CONTEXT: Named = b"", array("d"), 1
_NO_FLOATS = np.zeros(0)


class Rows(NamedTuple):
    """Sparse rows. Each begins with a constant, whose key is 0 and whose name is empty."""

    entries: Ints  # (n, 4): each name's hash, where in `names` it starts and ends, and its row
    values: Floats
    starts: Ints  # (rows + 1,), into those two
    names: Bytes


class Batch(NamedTuple):
    actions: Rows  # or with arms, the contexts
    contexts: Rows
    inputs: Ints  # (n, 2): a row of each


class Scratch(NamedTuple):
    """Room for the entries of an observation, and for a number for each of its rows."""

    entries: Ints
    values: Floats
    squares: Floats  # of each row
    sums: Floats  # of each distinct feature of the actions
    distinct: Ints  # their keys
    places: Ints  # of each entry, among those
    stems: Ints  # of the context's entries, and then of those

    @classmethod
    def of(cls, size: int) -> "Scratch":
        return cls._make([np.empty((size, 4), np.int64), *np.empty((3, size)), *np.zeros((3, size), np.int64)])


# What a short cut takes: the names of one context and then of the actions, their values, the length of the context's
# part, and room enough for them.
Observation: TypeAlias = tuple[Bytes, Floats, int, Scratch]


class Inputs:
    """What a reader has made of a call's arguments. A short cut takes the names; all else hashes them, once.

    The inputs go round the actions of all the `sets`, and take the next context after `each`.
    """

    __slots__ = ("_batch", "_context", "_each", "_sets", "_unit", "shape")

    def __init__(self, sets: list[Named], context: Named, shape: tuple[int, ...], each: int, unit: bool) -> None:
        self._sets, self._context, self.shape, self._each, self._unit = sets, context, shape, each, unit
        self._batch: Batch | None = None

    def observation(self, scratch: Scratch) -> Observation:
        """For one set and one context. It has a new scratch if this one is too small."""
        (context, first, _), (actions, second, n_rows) = self._context, self._sets[0]
        names, values = bytearray(context + actions), np.frombuffer(first + second) if first or second else _NO_FLOATS
        # Each entry and each row takes a byte or more, but for two constants. That bound saves a count.
        room = len(scratch.values)
        if len(names) + 2 > room and (size := 2 + n_rows + len(values) + names.count(ONE_BYTE)) > room:
            scratch = Scratch.of(max(2 * size, 2**12))
        return np.frombuffer(names, np.uint8), values, len(context), scratch

    def batch(self) -> Batch:
        if self._batch is None:
            sets, contexts = [_parsed(each, self._unit) for each in self._sets], _parsed(self._context, self._unit)
            actions, places = sets[0] if len(sets) == 1 else _stacked(sets), np.arange(math.prod(self.shape))
            inputs = np.empty((len(places), 2), np.int64)
            inputs[:, 0] = places % max(len(actions.starts) - 1, 1)
            inputs[:, 1] = places // max(self._each, 1) if self._context[2] > 1 else 0
            self._batch = Batch(actions, contexts, inputs)
        return self._batch


def _parsed(named: Named, unit: bool) -> Rows:
    names, values = np.frombuffer(bytearray(named[0]), np.uint8), np.frombuffer(named[1]) if named[1] else _NO_FLOATS
    most, starts = named[2] + named[0].count(ONE_BYTE) + len(values), np.zeros(named[2] + 1, np.int64)
    entries, found = np.zeros((most, 4), np.int64), np.ones(most)
    n = _parse(names, values, unit, entries, found, starts)
    return Rows(entries[:n], found[:n], starts, names)


def concatenated(batches: Sequence[Batch]) -> Batch:
    sizes = np.array([[len(each.actions.starts) - 1, len(each.contexts.starts) - 1] for each in batches])
    inputs = np.concatenate([each.inputs + first for each, first in zip(batches, sizes.cumsum(0) - sizes, strict=True)])
    actions, contexts = _stacked([each.actions for each in batches]), _stacked([each.contexts for each in batches])
    return Batch(actions, contexts, inputs)


def _stacked(parts: list[Rows]) -> Rows:
    entries, values, _, names = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    n_entries, n_bytes = (np.array([len(part[field]) for part in parts]) for field in (0, 3))
    entries[:, START : END + 1] += np.repeat(n_bytes.cumsum() - n_bytes, n_entries)[:, None]
    widths = np.concatenate([np.diff(part.starts) for part in parts])
    return Rows(entries, values, np.append(0, widths.cumsum()), names)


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
        if byte < VALUE_BYTE:
            word = word << U(8) | U(byte)
            if (end - start) & 7 == 7:
                state, word = mix(state ^ word), U(0)
            continue
        if byte == CELL_BYTE:
            row = row + 1 if row + 1 < n_rows else 0
        else:
            out[n] = 1.0 if byte == ONE_BYTE else values[used]
            entries[n, KEY] = mix(state ^ (word << U(8) | U(end - start) & U(255)))
            entries[n, START], entries[n, END], entries[n, ROW] = start, end, row
            n, used = n + (out[n] != 0.0), used + (byte == VALUE_BYTE)
        start, state, word = end + 1, _GOLDEN, U(0)
    return n, used


@inlined
def make_unit(values: Floats) -> None:
    set_scaled(values, reciprocal(math.sqrt(dot(values, values))), values)


@entry
def _parse(names: Bytes, values: Floats, unit: bool, entries: Ints, found: Floats, starts: Ints) -> int:
    """Fill in the zeros and ones of `Rows`, and return the number of entries. With `unit`, each row gets length 1."""
    n_rows, mixed, their_values = starts.size - 1, np.empty((found.size + 1, 4), np.int64), np.empty(found.size + 1)
    n = scan(names, 0, names.size, values, n_rows, mixed, their_values)[0]
    for i in range(1, n):
        starts[mixed[i, ROW] + 1] += 1
    for row in range(n_rows):
        starts[row + 1] += starts[row] + 1
    places = starts.copy()
    for i in range(1, n):
        places[mixed[i, ROW]] += 1
        at = places[mixed[i, ROW]]
        found[at] = their_values[i]
        for column in range(4):
            entries[at, column] = mixed[i, column]
    for row in range(n_rows if unit else 0):
        make_unit(found[starts[row] : starts[row + 1]])
    return int(starts[-1])


@inlined
def _width(rows: Rows, row: int) -> int:
    return int(rows.starts[row + 1] - rows.starts[row])


@kernel
def widest(batch: Batch) -> int:
    """The most features that any of its inputs has."""
    (actions, contexts, inputs), most = batch, 0
    for i in range(len(inputs)):
        most = max(most, _width(actions, inputs[i, 0]) * _width(contexts, inputs[i, 1]))
    return most


@kernel
def expand(batch: Batch, i: int, intercept: bool, features: Ints, xs: Floats) -> int:
    """Cross every entry of an input's context with every entry of its action. By the constants, each stands alone too.

    A row of `features` gets the key, the context's entry and the action's. Returns how many there are.
    """
    actions, contexts, both, n = batch.actions, batch.contexts, batch.inputs[i], 0
    for c in range(contexts.starts[both[1]], contexts.starts[both[1] + 1]):
        for a in range(actions.starts[both[0]], actions.starts[both[0] + 1]):
            if intercept or contexts.entries[c, KEY] or actions.entries[a, KEY]:
                features[n, 0] = joined(U(contexts.entries[c, KEY]), U(actions.entries[a, KEY]))
                features[n, 1], features[n, 2], xs[n] = c, a, contexts.values[c] * actions.values[a]
                n += 1
    return n
