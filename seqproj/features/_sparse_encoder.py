"""From named cells to sparse rows of unit length, by the fields that a sample gave."""

from array import array
from collections.abc import Mapping
from typing import Any, Self

from seqproj._columns.column import Names
from seqproj._sparse.batch import Named
from seqproj._support.archive import State
from seqproj.features._named import NamedCells
from seqproj.features._saving import restored_fields, saved_fields
from seqproj.features._sparse_fields import Binned, Clock, Components, Labels, SparseField, Words

_KINDS: dict[str, type[SparseField]] = {kind.__name__: kind for kind in (Labels, Words, Binned, Clock, Components)}
_MAPPINGS = (dict, Mapping)  # the abstract class is slow to ask


class SparseEncoder:
    """`known` has the names of all the sample's columns."""

    def __init__(self, fields: list[SparseField], known: list[str]) -> None:
        lists = [each.column for each in fields if isinstance(each, Components) or getattr(each, "lists", False)]
        self.fields, self.cells = fields, NamedCells(fields, known, lists)

    @classmethod
    def fitted(cls, sample: Any, named: dict[str, Names], decimal: str | None) -> Self:
        from seqproj.features._sparse_fitting import sparse_fields_of  # slow to import

        return cls(*sparse_fields_of(sample, named, decimal))

    def encode(self, argument: str, given: Any, one: bool) -> tuple[Named, tuple[int, ...]]:
        """The rows, and the shape that they came in. If `one` is wanted, a dict of lists is a row and no table."""
        values = array("d")
        cells: list[bytes] = []
        row = (
            None if type(given) is list else given if one and isinstance(given, _MAPPINGS) else self.cells.row_in(given)
        )
        if row is not None:
            for field, cell in zip(self.fields, self.cells.of_row(row, argument)):  # noqa: B905, the keyword is slow
                cells.append(field.one(cell, values))
            return (b"".join(cells), values, 1), ()
        n, columns = self.cells.of_table(given, argument)
        for field, column in zip(self.fields, columns):  # noqa: B905
            cells.append(field.many(column, values))
        return (b"".join(cells), values, n), (n,)

    def state(self, prefix: str) -> tuple[State, State]:
        """Its part of the header, and its arrays."""
        fields, arrays = saved_fields(self.fields, prefix)
        return {"fields": fields, "known": self.cells.known}, arrays

    @classmethod
    def restored(cls, saved: State, state: State) -> Self:
        return cls(restored_fields(saved["fields"], state, _KINDS), list(saved["known"]))
