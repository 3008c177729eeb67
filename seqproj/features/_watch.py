"""Two mistakes that show only once a table is in use. Each watch ends as soon as no column is a suspect."""

from itertools import cycle
from typing import Any

import numpy as np

from seqproj._columns.frames import is_list, rows_of
from seqproj._support import checks
from seqproj._support.arrays import as_floats
from seqproj._support.checks import DataWarning, short_repr
from seqproj.features._context import InContext
from seqproj.features._named import NamedCells

# A column is the reward once it has matched so many of them, apart from the commonest. The watch gives up in the end.
_MATCHES, _MOST_ROWS = 15, 20_000

# A column describes the user once it has changed so often between calls, and never within one.
_CHANGES, _MOST_CALLS = 10, 200


class Watch:
    """It keeps the suspects.

    `leaks` may be the reward itself. `users` may be the same in all of a call's actions, which is of no use to a model
    unless it is `crossed`.
    """

    def __init__(self, cells: NamedCells | None, context: NamedCells | None, crossed: bool) -> None:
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


def _columns(cells: NamedCells | None, rows: Any) -> dict[str, Any]:
    """Nothing for ready vectors, or for sets of sets."""
    plain = isinstance(rows, np.ndarray) or (isinstance(rows, list | tuple) and rows_of(rows) is None)
    return {} if cells is None or plain else cells.by_name(rows)


def _equals(cell: Any, reward: float) -> bool:
    try:
        return not is_list(cell) and abs(float(cell) - reward) <= 1e-6 * abs(reward)
    except (TypeError, ValueError, OverflowError):
        return False
