"""Two mistakes that show only in use: the reward among the columns, and a user's column among the actions'."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from seqproj._base import DataWarning, as_floats, checks, digest, short_repr
from seqproj.features.cells import FLAGS
from seqproj.features.columns import Columns, Leaks
from seqproj.features.frames import InContext, columns_of, is_list, rows_of

# A column is left out once it has matched so many rewards, apart from the commonest, and after more it gets a warning.
# The watch gives up in the end.
_SUSPICIOUS, _MATCHES, _MOST_ROWS = 4, 15, 20_000

# A column describes the user once it has changed so often between calls, and never within one.
_CHANGES, _MOST_CALLS = 10, 200


class ColumnWatch:
    """It keeps the columns that are suspects, and ends as soon as none is.

    `users` may be the same in all of a call's actions, which is of no use to a model unless it is `crossed`.
    """

    def __init__(self, cells: Columns | None, context: Columns | None, crossed: bool) -> None:
        self._sides, self._calls, self._warned = [each for each in (cells, context) if each], 0, False
        self.users = dict.fromkeys(cells.names if cells and not crossed else (), ("", 0))
        self.wants_rewards = any(each.leaks.suspects != [] for each in self._sides)
        self.wants_actions = bool(cells)

    @contextmanager
    def learning(self, given: Any, rewards: Any) -> Iterator[None]:
        """Around an update. A column is left out for as long as it has equalled the reward, from these rows on."""
        before, found = [each.leaks for each in self._sides], list[str]()
        try:
            with suppress(TypeError, ValueError):  # the update will say what is wrong
                numbers = as_floats("reward", rewards).ravel().tolist()
                for each, rows in zip(self._sides, given if type(given) is InContext else [given], strict=False):
                    found += _judge(each, rows, numbers)
            yield
        except BaseException:
            for each, leaks in zip(self._sides, before, strict=True):
                each.leaks = leaks
            raise
        self.wants_rewards = any(each.leaks.suspects != [] for each in self._sides)
        if found and not self._warned:
            self._warned, left_out = True, any(found[0] in each.leaks.left_out for each in self._sides)
            checks.warn(
                f"column {short_repr(found[0])} has equalled the reward in every row{', so is left out' * left_out}; "
                "if it is only known after the decision, name it in drop=, and if before, in numbers=",
                DataWarning,
            )

    def note_actions(self, actions: Any) -> None:
        """What comes with a decision's actions is known before it, and may rightly foretell the reward."""
        cells, self._calls = self._sides[0], self._calls + 1
        if cells.leaks.suspects != [] and not cells.leaks.left_out:
            cells.leaks = replace(cells.leaks, offered=True)
        for name, column in _cells(cells, actions, list(self.users)).items():
            if len(column) > 1:
                texts, (last, changes) = set(map(str, column)), self.users.pop(name)
                if len(texts) == 1:
                    self.users[name] = min(texts), changes + (last not in texts)
        found = [name for name, (_, changes) in self.users.items() if changes >= _CHANGES]
        if found or self._calls >= _MOST_CALLS:
            self.users.clear()
        self.wants_actions = bool(self.users)
        if found:
            checks.warn(
                f"column {short_repr(found[0])} is the same in all of a call's actions, so it cannot change the "
                "choice; give for_table such columns as context=, which crosses them with the actions'",
                DataWarning,
            )


def _judge(columns: Columns, rows: Any, rewards: list[float]) -> list[str]:
    """Bring the `leaks` of `columns` up to date. Returns the columns that are surely the reward."""
    leaks = columns.leaks
    named = {each.column for each in columns.fields if getattr(each, "lenient", False)}
    names = [name for name in dict.fromkeys(columns.names) if name not in named]
    names = names if leaks.suspects is None else leaks.suspects
    cells = _cells(columns, rows, names)
    equal = [name for name in names if name in cells and all(map(_equals, cycle(cells[name]), rewards))]
    suspects, seen = equal + [name for name in leaks.left_out if name not in cells], leaks.rewards
    if suspects and _matches(seen) < _MATCHES:
        new = {digest(str(reward)): count for reward, count in Counter(rewards).most_common(2 * _MATCHES)}
        seen = dict((Counter(seen) + Counter(new)).most_common(2 * _MATCHES))
    sure = suspects if _matches(seen) >= _MATCHES else []
    if not suspects or (sure and leaks.offered) or (not sure and sum(seen.values()) >= _MOST_ROWS):
        columns.leaks = Leaks([])
    else:
        left_out = suspects if _matches(seen) >= _SUSPICIOUS and not leaks.offered else []
        columns.leaks = replace(leaks, suspects=suspects, rewards=seen, left_out=left_out)
    return sure


def _matches(rewards: dict[str, int]) -> int:
    return sum(rewards.values()) - max(rewards.values(), default=0)


def _cells(columns: Columns, given: Any, names: list[str]) -> dict[str, Any]:
    """Of those of the `names` that are there. Nothing for ready vectors, or for sets of sets."""
    if not names or isinstance(given, np.ndarray):
        return {}
    row = columns.row_in(given)
    if (rows := rows_of(given) if row is None else [row]) is None:
        table = columns_of(given) or {}
        return {name: table[name] for name in names if name in table}
    keys = {str(key): key for key in rows[0]} if rows else {}
    return {name: [row.get(keys[name]) for row in rows] for name in names if name in keys}


def _equals(cell: Any, reward: float) -> bool:
    try:
        cell = FLAGS.get(cell.lower(), cell) if isinstance(cell, str) and len(cell) < 6 else cell
        return not is_list(cell) and abs(float(cell) - reward) <= 1e-6 * abs(reward)
    except (TypeError, ValueError, OverflowError):
        return False
