"""From what a user passes to a sparse agent, to hashed rows."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Self

from seqproj._columns.column import Names
from seqproj._columns.frames import columns_of, row_of
from seqproj._sparse.batch import NO_CONTEXT, Inputs, Named
from seqproj._support.archive import State
from seqproj._support.arrays import as_floats, finite
from seqproj._support.checks import short_repr
from seqproj.features._context import InContext, decision_shape, refuse_context, require_paired
from seqproj.features._names import from_dicts, from_matrix
from seqproj.features._sparse_encoder import SparseEncoder
from seqproj.features._watch import Watch

Shape = tuple[int, ...]

_WANTED = ("one row, such as a dict", "many rows, such as a list of dicts", "a list of sets of rows, all of one size")


class SparseReader:
    """With encoders it reads raw tables. Without, it reads dicts from names to values, and matrices."""

    def __init__(self, encoder: SparseEncoder | None = None, context: SparseEncoder | None = None) -> None:
        self.encoder, self._context = encoder, context
        self._rows, self._context_rows = (each.encode if each else _plain_rows for each in (encoder, context))
        cells, contexts = (each.cells if each else None for each in (encoder, context))
        self.watch = Watch(cells, contexts, crossed=context is not None)

    @classmethod
    def fitted(cls, sample: Any, context: Any, named: dict[str, Names], decimal: str | None) -> Self:
        """A reader of tables like `sample`, and of contexts like `context` unless that is None."""
        from seqproj.features._sample import shared_out  # slow to import

        samples = [sample] if context is None else [sample, context]
        return cls(
            *(SparseEncoder.fitted(*each, decimal) for each in zip(samples, shared_out(named, samples), strict=True))
        )

    def read(self, name: str, given: Any, axes: int, or_batch: bool) -> Inputs:
        """The inputs of decisions, with so many `axes`; or with one more, if `or_batch`."""
        given, context, users = self._split(given)
        sets, shape = _sets(self._rows, name, given, axes == 0 and not or_batch)
        if self.watch.users and name == "actions":
            self.watch.note_actions(given)
        if users:
            shape = decision_shape(shape, users, axes + or_batch)
        if len(shape) != axes:
            shape = _fitted(name, shape, axes, or_batch, self.encoder)
        return Inputs(sets, context, shape, shape[-1] if shape else 1, self.encoder is not None)

    def read_played(self, name: str, given: Any, one: bool) -> Inputs:
        """The inputs of an update."""
        given, context, users = self._split(given)
        sets, shape = _sets(self._rows, name, given, one)
        if shape or users or not one:
            shape = _fitted(name, shape if one else shape or (1,), int(not one), False, self.encoder)
            require_paired(shape, users)
        return Inputs(sets, context, shape, 1, self.encoder is not None)

    def _split(self, given: Any) -> tuple[Any, Named, Shape]:
        """The actions as they came, and the contexts read."""
        if self.encoder is not None and (type(given) is InContext) != (self._context is not None):
            refuse_context(self._context is not None)
        if type(given) is not InContext:
            return given, NO_CONTEXT, ()
        context, shape = self._context_rows("context", given.context, False)
        return given.actions, context, shape and _fitted("context", shape, 0, True, self._context)

    def state(self) -> State:
        ours, arrays = self.encoder.state("fields") if self.encoder else (None, {})
        theirs, more = self._context.state("context") if self._context else (None, {})
        return {"encoders": [ours, theirs]} | arrays | more

    @classmethod
    def restored(cls, state: State) -> Self:
        return cls(*(each and SparseEncoder.restored(each, state) for each in state["encoders"]))


def _fitted(name: str, shape: Shape, axes: int, or_batch: bool, encoder: SparseEncoder | None) -> Shape:
    """A table of one row counts as a row. Where either would do, it is a batch only for an agent that reads tables."""
    if shape == (1,) and axes == 0 and not (or_batch and encoder):
        return ()
    if len(shape) not in (axes, axes + or_batch):
        got = f"shape {shape}" if shape else "one row"
        stack = "; stack single sparse rows with scipy.sparse.vstack" * (shape[1:] == (1,) and not encoder)
        raise ValueError(f"{name} must be {_WANTED[axes]}, got {got}{stack}")
    return shape


def _sets(
    read: Callable[[str, Any, bool], tuple[Named, Shape]], name: str, given: Any, one: bool
) -> tuple[list[Named], Shape]:
    """All the rows in `given`, and the shape that they came in."""
    if not (type(given) in (list, tuple) and given and _is_many(given[0])):
        rows, shape = read(name, given, one)
        return [rows], shape
    sets, shapes = zip(*(read(name, each, False) for each in given), strict=True)
    if len(set(shapes)) > 1:
        raise ValueError(f"{name} must be sets of one size, got the shapes {short_repr(sorted(set(shapes)))}")
    return list(sets), (len(sets), *shapes[0])


def _plain_rows(name: str, given: Any, one: bool) -> tuple[Named, Shape]:
    if hasattr(given, "tocsr"):  # before the dicts, since SciPy's DOK is one
        return from_matrix(name, given.reshape(-1, given.shape[-1])), given.shape[:-1]
    if isinstance(given, dict | Mapping) or (hasattr(given, "iloc") and given.ndim == 1):
        return from_dicts(name, [_named(given)]), ()
    if isinstance(given, list | tuple) and all(type(row) is dict or hasattr(row, "keys") for row in given):
        return from_dicts(name, [row if type(row) is dict else _named(row) for row in given]), (len(given),)
    if hasattr(given, "iloc") or hasattr(given, "schema"):
        columns = columns_of(given) or {}
        names = list(given.columns) if hasattr(given, "iloc") else list(columns)
        rows = [dict(zip(names, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
        return from_dicts(name, rows), (len(rows),)
    try:
        array = as_floats(name, given)
    except TypeError:
        array = None
    if array is None or array.ndim == 0:
        wanted = "dicts from features' names to values, or a matrix; for raw text, build the agent with for_table"
        raise TypeError(f"{name} must be {wanted}; got {short_repr(given)}")
    finite(name, array, array.shape)
    return from_matrix(name, array.reshape(math.prod(array.shape[:-1]), array.shape[-1])), array.shape[:-1]


def _named(row: Any) -> Mapping[Any, Any]:
    return row if isinstance(row, dict | Mapping) else dict(zip(row.keys(), (row_of(row) or {}).values(), strict=True))


def _is_many(item: Any) -> bool:
    """Whether an item of a list is a set of named or sparse rows."""
    if type(item) is dict:
        return False
    if isinstance(item, list | tuple):
        return bool(item) and hasattr(item[0], "keys")
    return hasattr(item, "tocsr") or hasattr(item, "schema") or (hasattr(item, "iloc") and item.ndim == 2)
