"""From named cells to sparse rows of unit length, by the fields that a sample gave."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Self

import numpy as np

from seqproj._columns.column import Names
from seqproj._columns.frames import row_of
from seqproj._kernels.sparse.rows import Rows
from seqproj._sparse.batch import parsed
from seqproj._support.archive import State
from seqproj.features._named import NamedCells
from seqproj.features._sparse_fields import Binned, Clock, Labels, SparseField, Words

_KINDS: dict[str, type[SparseField]] = {kind.__name__: kind for kind in (Labels, Words, Binned, Clock)}


class SparseEncoder:
    """`known` has the names of all the sample's columns."""

    def __init__(self, fields: list[SparseField], known: list[str]) -> None:
        self.fields, self._cells = fields, NamedCells(fields, known)

    @classmethod
    def fitted(cls, sample: Any, named: dict[str, Names], decimal: str | None) -> Self:
        from seqproj.features._sparse_fitting import sparse_fields_of  # slow to import

        return cls(*sparse_fields_of(sample, named, decimal))

    def encode(self, argument: str, given: Any, played: bool, one: bool) -> tuple[Rows, tuple[int, ...]]:
        """The rows, and the shape that they came in. If `one` is wanted, a dict of lists is a row and no table."""
        row = given if one and isinstance(given, Mapping) else row_of(given)
        if row is None:
            n, columns = self._cells.of_table(given, argument)
        else:
            n, columns = 1, [[cell] for cell in self._cells.of_row(row, argument)]
        cells: list[bytes] = []
        values: list[float] = []
        for field, column in zip(self.fields, columns, strict=False):
            cells += field.names(column.tolist() if type(column) is np.ndarray else column, values, played)
        return parsed(cells, np.array(values) if values else None, n, unit=True), (n,) if row is None else ()

    def state(self) -> State:
        return {"fields": [[type(field).__name__, asdict(field)] for field in self.fields], "known": self._cells.known}

    @classmethod
    def restored(cls, state: State) -> Self:
        return cls([_KINDS[kind](**own) for kind, own in state["fields"]], list(state["known"]))
