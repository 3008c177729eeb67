"""Sparse inputs as the kernels take them: actions, contexts, and which of each every input has."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from seqproj._kernels.sparse.rows import END, START, Rows, parse
from seqproj._support.arrays import Floats, Ints

_NO_VALUES = np.zeros(0)


class Batch(NamedTuple):
    actions: Rows  # or with arms, the contexts
    contexts: Rows
    inputs: Ints  # (n, 2): a row of each
    shape: tuple[int, ...]


def parsed(cells: Iterable[bytes], values: Floats | None, n_rows: int, unit: bool) -> Rows:
    """From names in the form that `_kernels.sparse.rows` describes."""
    names = np.frombuffer(bytearray().join(cells), np.uint8)
    return Rows(*parse(names, _NO_VALUES if values is None else values, n_rows, unit), names)


# One row, of the constant alone.
NO_CONTEXT = Rows(np.zeros((1, 3), np.int64), np.ones(1), np.arange(2), np.zeros(0, np.uint8))


def batch_of(actions: Rows, contexts: Rows, shape: tuple[int, ...], each: int = 1) -> Batch:
    """Inputs that go round the actions, and take the next context after `each`."""
    sizes = math.prod(shape), len(actions.starts) - 1, len(contexts.starts) - 1, each
    return Batch(actions, contexts, (_few_inputs if sizes[0] <= 256 else _inputs)(*sizes), shape)


def _inputs(n: int, n_actions: int, n_contexts: int, each: int) -> Ints:
    return np.column_stack([np.arange(n) % max(n_actions, 1), np.arange(n) // max(each, 1) % max(n_contexts, 1)])


_few_inputs = functools.lru_cache(maxsize=64)(_inputs)


def concatenated(batches: Sequence[Batch]) -> Batch:
    sizes = np.array([[len(each.actions.starts) - 1, len(each.contexts.starts) - 1] for each in batches])
    inputs = np.concatenate([each.inputs + first for each, first in zip(batches, sizes.cumsum(0) - sizes, strict=True)])
    actions, contexts = _stacked([each.actions for each in batches]), _stacked([each.contexts for each in batches])
    return Batch(actions, contexts, inputs, (len(inputs),))


def _stacked(parts: list[Rows]) -> Rows:
    entries, values, _, names = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    n_entries, n_bytes = (np.array([len(part[field]) for part in parts]) for field in (0, 3))
    entries[:, START : END + 1] += np.repeat(n_bytes.cumsum() - n_bytes, n_entries)[:, None]
    widths = np.concatenate([np.diff(part.starts) for part in parts])
    return Rows(entries, values, np.append(0, widths.cumsum()), names)
