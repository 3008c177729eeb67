"""When a model that reads a table is due for a refit."""

from dataclasses import dataclass

# It is due when its rows have grown by this factor, or the rewards' sum of squares about their mean has. The second
# is for a log whose rewards come late.
_MORE_ROWS, _MORE_SPREAD, _FEWEST_ROWS = 1.6, 3.0, 4

# Under steady forgetting the data are always new. So refits are earned, one in so many rows, and so many can be saved.
_ROWS_A_REFIT, _MOST_CREDIT = 1000, 30.0

# It looks after each eighth of its rows, and at least this often.
_LONGEST_WAIT = 500.0


@dataclass
class Schedule:
    """All its rows are counted with their repeats, and `rows` and `spread` are discounted as the data are."""

    rows: float = 0.0  # at the last refit
    spread: float = 0.0
    credit: float = _MOST_CREDIT
    wait: float = 1.0  # rows between the last look and the next
    seen: float = 0.0  # since the last look

    def is_due(self, rows: float, spread: float) -> bool:
        grown = rows >= _MORE_ROWS * self.rows or spread > _MORE_SPREAD * self.spread
        return grown and rows >= _FEWEST_ROWS and self.credit >= 1

    def look(self, rows: float) -> None:
        self.credit = min(self.credit + self.seen / _ROWS_A_REFIT, _MOST_CREDIT)
        self.wait, self.seen = _wait(rows), 0.0

    def note_refit(self, rows: float, spread: float) -> None:
        self.rows, self.spread, self.credit = rows, spread, max(self.credit - 1, 0.0)

    def forget(self, gamma: float, rows_left: float) -> None:
        self.rows, self.spread = gamma * self.rows, gamma * self.spread
        self.wait = min(self.wait, self.seen + _wait(rows_left))


def _wait(rows: float) -> float:
    return min(rows // 8 + 1, _LONGEST_WAIT)
