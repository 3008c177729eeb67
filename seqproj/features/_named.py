"""The cells that a sample's columns have in a user's row or table, by name."""

import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NoReturn, Protocol

from seqproj._columns.frames import columns_of, is_list, row_of, rows_of
from seqproj._columns.text import listed
from seqproj._support.checks import short_repr


class _Field(Protocol):
    @property
    def column(self) -> str: ...
    @property
    def gaps(self) -> bool: ...


class NamedCells:
    """For each of `fields`, its column's cells. Of the sample's columns, `known` has all, and `lists` held lists."""

    def __init__(self, fields: Sequence[_Field], known: list[str], lists: Sequence[str] = ()) -> None:
        self._fields, self.names, self.known, self._lists = fields, [field.column for field in fields], known, lists
        self._getters = [operator.itemgetter(name) for name in self.names]
        many = len(self.names) > 1  # a getter of one name gives no tuple
        self._pick: Callable[[Any], Sequence[Any]] = operator.itemgetter(*self.names) if many else self._pick_few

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
        if type(row) is dict:
            try:
                return self._pick(row)
            except KeyError:
                pass
        row = {str(name): cell for name, cell in row.items()}
        # Beside a key that the sample lacked, an absent one is more likely misspelt than missing.
        excused = absent_is_missing or row.keys() <= set(self.known)
        if any(field.column not in row and not (field.gaps and excused) for field in self._fields):
            self._refuse(row, argument)
        return [row.get(name) for name in self.names]

    def of_table(self, table: Any, argument: str, absent_is_missing: bool = False) -> tuple[int, list[Any]]:
        """The number of rows, and a column for each field."""
        if type(table) is list and table and type(table[0]) is dict:
            try:
                return len(table), [list(map(getter, table)) for getter in self._getters]
            except (LookupError, TypeError):
                pass
        if (rows := rows_of(table)) is not None:
            return len(rows), list(zip(*(self.of_row(row, argument, absent_is_missing) for row in rows), strict=True))
        if (columns := columns_of(table)) is None:
            raise TypeError(f"{argument} must be a dict, a Series, a table or a list of dicts, got {short_repr(table)}")
        if not all(name in columns for name in self.names):
            self._refuse(columns, argument)
        return len(next(iter(columns.values()), table)), [columns[name] for name in self.names]

    def _refuse(self, given: Collection[str], argument: str) -> NoReturn:
        lacking = list(dict.fromkeys(name for name in self.names if name not in given))
        unknown = [name for name in given if name not in self.known]
        others = f", and has {listed(unknown)} instead" if unknown else "; pass None for a missing cell"
        raise ValueError(f"{argument} must have the sample's columns, but lacks {listed(lacking)}{others}")
