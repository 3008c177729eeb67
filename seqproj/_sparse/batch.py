"""Sparse inputs as the kernels take them: actions, contexts, and which of each every input has."""

import math
from array import array
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from seqproj._kernels.sparse.rows import END, ONE, START, VALUED, Rows, parse
from seqproj._kernels.sparse.shortcuts import Observation
from seqproj._support.arrays import Ints

# Rows before they are hashed: their names in the form that `_kernels.sparse.rows` describes, their values, their count.
Named: TypeAlias = tuple[bytes, "array[float]", int]

NO_VALUES = array("d")
NO_CONTEXT: Named = b"", NO_VALUES, 1
_NO_FLOATS = np.zeros(0)


class Batch(NamedTuple):
    actions: Rows  # or with arms, the contexts
    contexts: Rows
    inputs: Ints  # (n, 2): a row of each


class Inputs:
    """What a reader has made of a call's arguments. A short cut takes the names; all else hashes them, once.

    The inputs go round the actions of all the `sets`, and take the next context after `each`.
    """

    __slots__ = ("_batch", "_context", "_each", "_sets", "_unit", "shape")

    def __init__(self, sets: list[Named], context: Named, shape: tuple[int, ...], each: int, unit: bool) -> None:
        self._sets, self._context, self.shape, self._each, self._unit = sets, context, shape, each, unit
        self._batch: Batch | None = None

    def observation(self) -> Observation:
        """For one set and one context."""
        (context, first, _), (actions, second, _) = self._context, self._sets[0]
        values = np.frombuffer(first + second) if first or second else _NO_FLOATS
        return np.frombuffer(bytearray(context + actions), np.uint8), values, len(context)

    def most_entries(self) -> int:
        """In `observation`, with one for each row."""
        names = self._context[0] + self._sets[0][0]
        return 2 + self._sets[0][2] + sum(map(names.count, (VALUED, ONE)))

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
    return Rows(*parse(names, values, named[2], unit), names)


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
