"""The cells that a sample's columns have in a user's row or table."""

import operator
from array import array
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

from seqproj._base import short_repr
from seqproj.features.fields import Embedding, Field, Tags
from seqproj.features.frames import columns_of, is_list, row_of, rows_of
from seqproj.features.reading import Column, Reading
from seqproj.features.text import listed

_MAPPINGS = (dict, Mapping)  # the abstract class is slow to ask


@dataclass(frozen=True)
class Leaks:
    """What a `ColumnWatch` has seen of columns that may be the reward itself."""

    suspects: list[str] | None = None  # None for all the columns
    rewards: dict[str, int] = field(default_factory=dict)  # how often each has come, until it is sure
    left_out: list[str] = field(default_factory=list)  # their cells count as missing
    offered: bool = False  # whether the columns are those of actions that have come in a decision


@dataclass
class Columns:
    """For each of `fields`, it finds the cells of its column. `known` has the names of all the sample's columns."""

    fields: list[Field]
    known: list[str]
    unused: dict[str, str] = field(default_factory=dict)  # why a column has no field
    leaks: Leaks = field(default_factory=Leaks)

    def __post_init__(self) -> None:
        self.names = [each.column for each in self.fields]
        self._lists = [f.column for f in self.fields if isinstance(f, Tags | Embedding) or getattr(f, "lists", False)]
        self._getters = [operator.itemgetter(name) for name in self.names]
        many = len(self.names) > 1  # a getter of one name gives no tuple
        self._pick: Callable[[Any], Sequence[Any]] = operator.itemgetter(*self.names) if many else self._pick_few

    def described(self, dense: bool, prefix: str = "") -> list[Column]:
        fields: dict[str, list[Any]] = {name: [] for name in self.known}
        for each in self.fields:
            fields[each.column] += [each] * (each.column not in self.leaks.left_out)
        found, reasons = [], self.unused | dict.fromkeys(self.leaks.left_out, "it equals the reward")
        for name, own in fields.items():
            kinds, notes = zip(
                *[each.described() for each in own] or [("left out", reasons.get(name, ""))], strict=True
            )
            width, note = sum(len(each.names) for each in own if dense), "; ".join(filter(None, notes))
            found.append(Column(prefix + name, " and ".join(dict.fromkeys(kinds)), width, note=note))
        return found

    def _pick_few(self, row: dict[str, Any]) -> Sequence[Any]:
        return (row[self.names[0]],) if self.names else ()

    def row_in(self, given: Any) -> Mapping[Any, Any] | None:
        """`given`, if it is one row. A dict of lists is a table, unless they are no deeper than the sample's cells."""
        if (row := row_of(given)) is None and self._lists and isinstance(given, Mapping):
            cells = [given[name] for name in self._lists if name in given]
            flat = not any(is_list(item) for cell in cells for item in cell)
            return given if cells and flat else None
        return row

    def by_name(self, given: Any) -> dict[str, Any]:
        """The columns of a row or a table."""
        row = self.row_in(given)
        columns = self.of_table(given, "rows")[1] if row is None else zip(self.of_row(row, "row"))
        return dict(zip(self.names, columns, strict=False))

    def of_row(self, row: Mapping[Any, Any], argument: str, absent_is_missing: bool = False) -> Sequence[Any]:
        if self.leaks.left_out:
            row = {str(name): cell for name, cell in row.items()} | dict.fromkeys(self.leaks.left_out)
        if type(row) is dict:
            try:
                return self._pick(row)
            except KeyError:
                pass
        row = {str(name): cell for name, cell in row.items()}
        # Beside a key that the sample lacked, an absent one is more likely misspelt than missing.
        excused = absent_is_missing or row.keys() <= set(self.known)
        if any(each.column not in row and not (each.gaps and excused) for each in self.fields):
            self._refuse(row, argument)
        return [row.get(name) for name in self.names]

    def of_table(self, table: Any, argument: str, absent_is_missing: bool = False) -> tuple[int, list[Any]]:
        """The number of rows, and a column for each field."""
        if type(table) is list and table and type(table[0]) is dict and not self.leaks.left_out:
            try:
                return len(table), [list(map(getter, table)) for getter in self._getters]
            except (LookupError, TypeError):
                pass
        if (rows := rows_of(table)) is not None:
            return len(rows), list(zip(*(self.of_row(row, argument, absent_is_missing) for row in rows), strict=True))
        if (columns := columns_of(table)) is None:
            raise TypeError(f"{argument} must be a dict, a Series, a table or a list of dicts, got {short_repr(table)}")
        n_rows = len(next(iter(columns.values()), table))
        columns |= {name: [None] * n_rows for name in self.leaks.left_out}
        if not all(name in columns for name in self.names):
            self._refuse(columns, argument)
        return n_rows, [columns[name] for name in self.names]

    def _refuse(self, given: Collection[str], argument: str) -> NoReturn:
        lacking = list(dict.fromkeys(name for name in self.names if name not in given))
        unknown = [name for name in given if name not in self.known]
        others = f", and has {listed(unknown)} instead" if unknown else "; pass None for a missing cell"
        raise ValueError(f"{argument} must have the sample's columns, but lacks {listed(lacking)}{others}")

    def sparse_rows(self, argument: str, given: Any, one: bool) -> tuple[tuple[bytes, Any, int], tuple[int, ...]]:
        """The names, their values and the count of rows; and the shape that those came in.

        The columns come in turn, each with a cell for every row. If `one` is wanted, a dict of lists is no table.
        """
        values, cells = array("d"), []
        row = None if type(given) is list else given if one and isinstance(given, _MAPPINGS) else self.row_in(given)
        if row is not None:
            for each, cell in zip(self.fields, self.of_row(row, argument)):  # noqa: B905, the keyword is slow
                cells.append(each.named(cell, values))
            return (b"".join(cells), values, 1), ()
        n, columns = self.of_table(given, argument)
        for each, column in zip(self.fields, columns):  # noqa: B905
            cells.append(each.all_named(column, values))
        return (b"".join(cells), values, n), (n,)


def reading_of(columns: Columns, context: Columns | None, dense: bool) -> Reading:
    return Reading((*columns.described(dense), *(context.described(dense, "context ") if context else ())))
