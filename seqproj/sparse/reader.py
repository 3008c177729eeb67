"""From what a user passes to a sparse agent to named rows, and from a stored name back to the user's."""

import math
from array import array
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from seqproj._base import LARGEST_SUM, as_floats, checks, finite, short_repr
from seqproj.features import (
    CELL_MARK,
    VALUE_MARK,
    Columns,
    ColumnWatch,
    InContext,
    Reading,
    columns_of,
    decision_shape,
    encoded,
    reading_of,
    refuse_context,
    require_paired,
    row_of,
)
from seqproj.sparse.rows import CELL_BYTE, CROSS, INTEGER, NO_CONTEXT, VALUE_BYTE, Inputs, Named
from seqproj.types import Floats, Given, Ints

_Shape = tuple[int, ...]

_WANTED = ("one row, such as a dict", "many rows, such as a list of dicts", "a list of sets of rows, all of one size")

# An integer's name has seven of its bits in each byte, so that none is taken for a mark.
_SHIFTS = 7 * np.arange(9)


class SparseReader:
    """With a sample's `columns` it reads raw tables. Without, it reads dicts from names to values, and matrices."""

    columns: Given[Columns | None]
    _context: Given[Columns | None]

    def __init__(self, columns: Columns | None = None, context: Columns | None = None) -> None:
        self.columns, self._context, self.watch = columns, context, ColumnWatch(columns, context, context is not None)
        self._rows, self._context_rows = (each.sparse_rows if each else _plain_rows for each in (columns, context))

    @property
    def reading(self) -> Reading | None:
        return reading_of(self.columns, self._context, dense=False) if self.columns else None

    def read(self, name: str, given: Any, axes: int, or_batch: bool) -> Inputs:
        """The inputs of decisions, with so many `axes`; or with one more, if `or_batch`."""
        given, context, users = self._split(given)
        sets, shape = _sets(self._rows, name, given, axes == 0 and not or_batch)
        if self.watch.wants_actions and name == "actions":
            self.watch.note_actions(given)
        if users:
            shape = decision_shape(shape, users, axes + or_batch)
        if len(shape) != axes:
            shape = _fitted(name, shape, axes, or_batch, self.columns)
        return Inputs(sets, context, shape, shape[-1] if shape else 1, self.columns is not None)

    def read_played(self, name: str, given: Any, one: bool) -> Inputs:
        """The inputs of an update."""
        given, context, users = self._split(given)
        sets, shape = _sets(self._rows, name, given, one)
        if shape or users or not one:
            shape = _fitted(name, shape if one else shape or (1,), int(not one), False, self.columns)
            require_paired(shape, users)
        return Inputs(sets, context, shape, 1, self.columns is not None)

    def _split(self, given: Any) -> tuple[Any, Named, _Shape]:
        """The actions as they came, and the contexts read."""
        if self.columns is not None and (type(given) is InContext) != (self._context is not None):
            refuse_context(self._context is not None)
        if type(given) is not InContext:
            return given, NO_CONTEXT, ()
        context, shape = self._context_rows("context", given.context, False)
        return given.actions, context, shape and _fitted("context", shape, 0, True, self._context)


def _fitted(name: str, shape: _Shape, axes: int, or_batch: bool, columns: Columns | None) -> _Shape:
    """A table of one row counts as a row. Where either would do, it is a batch only for an agent that reads tables."""
    if shape == (1,) and axes == 0 and not (or_batch and columns):
        return ()
    if len(shape) not in (axes, axes + or_batch):
        got = f"shape {shape}" if shape else "one row"
        stack = "; stack single sparse rows with scipy.sparse.vstack" * (shape[1:] == (1,) and not columns)
        raise ValueError(f"{name} must be {_WANTED[axes]}, got {got}{stack}")
    return shape


def _sets(
    read: Callable[[str, Any, bool], tuple[Named, _Shape]], name: str, given: Any, one: bool
) -> tuple[list[Named], _Shape]:
    """All the rows in `given`, and the shape that they came in."""
    if not (type(given) in (list, tuple) and given and _is_many(given[0])):
        rows, shape = read(name, given, one)
        return [rows], shape
    sets, shapes = zip(*(read(name, each, False) for each in given), strict=True)
    if len(set(shapes)) > 1:
        raise ValueError(f"{name} must be sets of one size, got the shapes {short_repr(sorted(set(shapes)))}")
    return list(sets), (len(sets), *shapes[0])


def _plain_rows(name: str, given: Any, one: bool) -> tuple[Named, _Shape]:
    if hasattr(given, "tocsr"):  # before the dicts, since SciPy's DOK is one
        return _from_matrix(name, given.reshape(-1, given.shape[-1])), given.shape[:-1]
    if isinstance(given, dict | Mapping) or (hasattr(given, "iloc") and given.ndim == 1):
        return _from_dicts(name, [_named(given)]), ()
    if isinstance(given, list | tuple) and all(type(row) is dict or hasattr(row, "keys") for row in given):
        return _from_dicts(name, [row if type(row) is dict else _named(row) for row in given]), (len(given),)
    if hasattr(given, "iloc") or hasattr(given, "schema"):
        columns = columns_of(given) or {}
        names = list(given.columns) if hasattr(given, "iloc") else list(columns)
        rows = [dict(zip(names, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
        return _from_dicts(name, rows), (len(rows),)
    try:
        array = as_floats(name, given)
    except TypeError:
        array = None
    if array is None or array.ndim == 0:
        wanted = "dicts from features' names to values, or a matrix; for raw text, build the agent with for_table"
        raise TypeError(f"{name} must be {wanted}; got {short_repr(given)}")
    finite(name, array, array.shape)
    return _from_matrix(name, array.reshape(math.prod(array.shape[:-1]), array.shape[-1])), array.shape[:-1]


def _named(row: Any) -> Mapping[Any, Any]:
    return row if isinstance(row, dict | Mapping) else dict(zip(row.keys(), (row_of(row) or {}).values(), strict=True))


def _is_many(item: Any) -> bool:
    """Whether an item of a list is a set of named or sparse rows."""
    if type(item) is dict:
        return False
    if isinstance(item, list | tuple):
        return bool(item) and hasattr(item[0], "keys")
    return hasattr(item, "tocsr") or hasattr(item, "schema") or (hasattr(item, "iloc") and item.ndim == 2)


def _from_dicts(argument: str, rows: Sequence[Mapping[Any, Any]]) -> Named:
    """Rows that give each feature's value under its name."""
    try:
        cells = [VALUE_MARK.join([*map(str.encode, row), CELL_MARK]) for row in rows]
    except (TypeError, UnicodeError):
        cells = [VALUE_MARK.join([*(_name(argument, name) for name in row), CELL_MARK]) for row in rows]
    try:
        values = array("d", [value for row in rows for value in row.values()])
    except (TypeError, OverflowError):
        values = array("d", [math.nan])
    if not math.hypot(*values) <= math.sqrt(LARGEST_SUM):
        values = array("d", finite(argument, [_value(argument, *item) for row in rows for item in row.items()], ("n",)))
    return b"".join(cells), values, len(rows)


def _name(argument: str, name: Any) -> bytes:
    if isinstance(name, str):
        return encoded(name)
    if not isinstance(name, int | np.integer) or not 0 <= name < 2**63:
        raise TypeError(f"{argument} must name its features by text or by integers from 0 on, got {short_repr(name)}")
    return bytes(_integer_names(np.array([name], np.int64))[0, :-1])


def _value(argument: str, name: Any, value: Any) -> float:
    try:
        return checks.real(f"{argument} under {short_repr(name)}", value)
    except TypeError as error:
        raise TypeError(f"{error}; for raw columns, build the agent with for_table") from None


def _from_matrix(argument: str, matrix: Any) -> Named:
    """Rows whose features are named by their columns' numbers. It is a SciPy sparse matrix, or finite floats."""
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        values: Floats = matrix[rows, columns]
        ends = np.bincount(rows, minlength=len(matrix)).cumsum()
    else:
        (matrix := matrix.tocsr(copy=True)).sum_duplicates()
        columns, values, ends = matrix.indices, finite(argument, matrix.data, ("n",)), matrix.indptr[1:]
    names = _integer_names(columns.astype(np.int64))
    cells = np.insert(names.ravel(), ends.astype(np.int64) * names.shape[1], CELL_BYTE)
    return cells.tobytes(), array("d", values.tobytes()), matrix.shape[0]


def _integer_names(numbers: Ints) -> Any:
    names = np.empty((len(numbers), len(_SHIFTS) + 2), np.uint8)
    names[:, 0], names[:, 1:-1], names[:, -1] = INTEGER, numbers[:, None] >> _SHIFTS & 127, VALUE_BYTE
    return names


def shown_name(stored: bytes) -> str | int:
    """As the user gave it. A context's feature is marked as such, or joined to the action's that it is crossed with."""
    context, cross, action = stored.rpartition(bytes([CROSS]))
    if not cross:
        return _decoded(action) if action else "intercept"
    return f"{_decoded(context)} × {_decoded(action)}" if action else f"context {_decoded(context)}"


def _decoded(name: bytes) -> str | int:
    if name[0] == INTEGER:
        return sum(byte << 7 * place for place, byte in enumerate(name[1:]))
    return name.decode("utf-8", "replace")
