"""The latest inputs, for a monitor that still says something where M < d and no band exists."""

from collections.abc import Iterable

import numpy as np

from seqproj._sums.table import Table
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import Floats
from seqproj._support.saving import restore_array

# It keeps so many inputs, and takes an action from one decision in so many.
_SIZE, _EVERY = 32, 4


class RecentInputs:
    """The kernels put learned rows into the ring, until actions are `offered`.

    Those say more, since an agent that is blind to some actions never plays them.
    """

    def __init__(self, d: int, needed: bool) -> None:
        self.ring, self.n_offered, self._n_decisions = np.zeros((_SIZE * needed, d)), np.zeros(1, np.int64), 0

    def offered(self, actions: Floats) -> None:
        if self._n_decisions % _EVERY == 0:
            n, rows = self._n_decisions // _EVERY, actions.reshape(-1, actions.shape[-1])
            self.ring[n % _SIZE], self.n_offered[0] = rows[n * 7919 % len(rows)], n + 1  # a prime goes through any set
        self._n_decisions += 1

    def distortion(self, tables: Iterable[Table]) -> float | None:
        """The mean over the inputs and the tables, or with no input at hand over all directions."""
        if not self.ring.size:
            return None
        xs = self.ring[self.ring.any(axis=1)]
        each = [table.distortion_at(xs) if len(xs) else np.sum(table.W**2) / len(table.W) - 1 for table in tables]
        return float(np.mean(each))

    def state(self) -> State:
        return {"recent": self.ring, "n_decisions": self._n_decisions} if self.ring.size else {}

    def restore(self, state: State) -> None:
        """With None, it starts empty."""
        if self.ring.size and state["recent"] is not None:
            restore_array(state, "recent", self.ring)
            self._n_decisions = checks.integer("n_decisions", state["n_decisions"], 0)
            self.n_offered[0] = -(-self._n_decisions // _EVERY)
