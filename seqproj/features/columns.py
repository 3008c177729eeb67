"""The cells that a sample's columns have in a user's row or table, and two mistakes that show only in those."""

import operator
from array import array
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, NoReturn, Self

import numpy as np

from seqproj._base import DataWarning, as_floats, checks, short_repr
from seqproj.features.fields import Embedding, Field, Tags
from seqproj.features.frames import InContext, columns_of, is_list, row_of, rows_of
from seqproj.features.text import Names, listed

_MAPPINGS = (dict, Mapping)  # the abstract class is slow to ask

# A column is the reward once it has matched so many of them, apart from the commonest. The watch gives up in the end.
_MATCHES, _MOST_ROWS = 15, 20_000

# A column describes the user once it has changed so often between calls, and never within one.
_CHANGES, _MOST_CALLS = 10, 200


@dataclass
class Columns:
    """For each of `fields`, it finds the cells of its column. `known` has the names of all the sample's columns."""

    fields: list[Field]
    known: list[str]

    def __post_init__(self) -> None:
        self.names = [field.column for field in self.fields]
        self._lists = [f.column for f in self.fields if isinstance(f, Tags | Embedding) or getattr(f, "lists", False)]
        self._getters = [operator.itemgetter(name) for name in self.names]
        many = len(self.names) > 1  # a getter of one name gives no tuple
        self._pick: Callable[[Any], Sequence[Any]] = operator.itemgetter(*self.names) if many else self._pick_few

    @classmethod
    def for_sparse_rows(cls, samples: list[Any], named: dict[str, Names], decimal: str | None) -> list[Self]:
        """One for each sample. A column that the user has `named` may be in any of them."""
        from seqproj.features.fitting import shared_out, sparse_fields_of  # slow to import

        return [
            cls(*sparse_fields_of(*each, decimal)) for each in zip(samples, shared_out(named, samples), strict=True)
        ]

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
        if any(field.column not in row and not (field.gaps and excused) for field in self.fields):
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

    def sparse_rows(self, argument: str, given: Any, one: bool) -> tuple[tuple[bytes, Any, int], tuple[int, ...]]:
        """The names, their values and the count of rows; and the shape that those came in.

        The columns come in turn, each with a cell for every row. If `one` is wanted, a dict of lists is no table.
        """
        values, cells = array("d"), []
        row = None if type(given) is list else given if one and isinstance(given, _MAPPINGS) else self.row_in(given)
        if row is not None:
            for field, cell in zip(self.fields, self.of_row(row, argument)):  # noqa: B905, the keyword is slow
                cells.append(field.named(cell, values))
            return (b"".join(cells), values, 1), ()
        n, columns = self.of_table(given, argument)
        for field, column in zip(self.fields, columns):  # noqa: B905
            cells.append(field.all_named(column, values))
        return (b"".join(cells), values, n), (n,)


class ColumnWatch:
    """It keeps the columns that are suspects, and ends as soon as none is.

    `leaks` may be the reward itself. `users` may be the same in all of a call's actions, which is of no use to a model
    unless it is `crossed`.
    """

    def __init__(self, cells: Columns | None, context: Columns | None, crossed: bool) -> None:
        self._cells, self._context, self._seen, self._calls = cells, context, dict[float, int](), 0
        self.leaks = {name for each in (cells, context) if each for name in each.names}
        self.users = dict.fromkeys(cells.names if cells and not crossed else (), ("", 0))

    def note_rewards(self, given: Any, rewards: Any) -> None:
        """Rows that have just been learned."""
        rewards, columns = as_floats("reward", rewards).ravel()[:_MOST_ROWS].tolist(), dict[str, Any]()
        for cells, rows in zip(
            (self._cells, self._context), given if type(given) is InContext else [given], strict=False
        ):
            columns |= _columns(cells, rows)
        self.leaks = {name for name in self.leaks & set(columns) if all(map(_equals, cycle(columns[name]), rewards))}
        for reward in rewards:
            self._seen[reward] = self._seen.get(reward, 0) + 1
        n, found = sum(self._seen.values()), sorted(self.leaks)
        sure = n - max(self._seen.values(), default=0) >= _MATCHES
        if sure or n >= _MOST_ROWS:
            self.leaks.clear()
        if sure and found:
            checks.warn(
                f"column {short_repr(found[0])} has equalled the reward in all {n} rows; if it is only known after "
                "the decision, name it in drop=",
                DataWarning,
            )

    def note_actions(self, actions: Any) -> None:
        self._calls += 1
        for name, column in _columns(self._cells, actions).items():
            if name in self.users and len(column) > 1:
                texts, (last, changes) = set(map(str, column)), self.users.pop(name)
                if len(texts) == 1:
                    self.users[name] = min(texts), changes + (last not in texts)
        found = [name for name, (_, changes) in self.users.items() if changes >= _CHANGES]
        if found or self._calls >= _MOST_CALLS:
            self.users.clear()
        if found:
            checks.warn(
                f"column {short_repr(found[0])} is the same in all of a call's actions, so it cannot change the "
                "choice; give for_table such columns as context=, which crosses them with the actions'",
                DataWarning,
            )


def _columns(cells: Columns | None, rows: Any) -> dict[str, Any]:
    """Nothing for ready vectors, or for sets of sets."""
    plain = isinstance(rows, np.ndarray) or (isinstance(rows, list | tuple) and rows_of(rows) is None)
    return {} if cells is None or plain else cells.by_name(rows)


def _equals(cell: Any, reward: float) -> bool:
    try:
        return not is_list(cell) and abs(float(cell) - reward) <= 1e-6 * abs(reward)
    except (TypeError, ValueError, OverflowError):
        return False
