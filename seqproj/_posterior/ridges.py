"""The ridges that a posterior learns, if it learns any."""

import math
from collections.abc import Sequence

import numpy as np

from seqproj._kernels.posterior import N_TARGETS, ONE, REWARD
from seqproj._kernels.table import GIVEN, LEFT_OVER
from seqproj._posterior.evidence import Data, Group, best_ridges, without_intercept
from seqproj._posterior.plan import Prior
from seqproj._sums.sums import Sums
from seqproj._sums.table import Table
from seqproj._support import checks
from seqproj._support.archive import State

# One ridge is cheap to fit, and is fitted more often up to this step.
_EARLY = 64


class Ridges:
    """One for each of the prior's groups. It sets the prior of `sums`, which must keep their data apart."""

    def __init__(self, prior: Prior, sums: Sums) -> None:
        self._prior, self._sums = prior, sums
        self.freedom = np.zeros(1)  # the busiest model's degrees of freedom, at the last review
        self._set([group.first for group in prior.groups])
        for table in sums if prior.groups else ():
            np.fill_diagonal(table.R, sums.prior)

    def _set(self, ridges: list[float]) -> None:
        self._ridges = ridges
        if self._prior.groups:
            self._sums.prior[:] = np.sqrt(np.repeat(ridges, [group.size for group in self._prior.groups]))

    @property
    def first(self) -> float:
        """The first group's ridge, or the fixed one."""
        return self._ridges[0] if self._ridges else self._prior.ridge

    def next_review(self, t: int) -> int:
        """The first after step `t`. It depends on no data, so that batches, rows and resumed runs agree."""
        step = 4
        while step <= t:
            step = math.ceil(step * (1.3 if step < _EARLY and len(self._ridges) == 1 else 2))
        return step

    def refit(self, centre: float) -> bool:
        """For rewards measured from `centre`. Returns whether the tables have changed."""
        with np.errstate(all="ignore"):
            seen = self._data(centre)
            ridges = best_ridges(self._groups(), self._ridges, seen, self._prior.noise_std) if seen else self._ridges
        if changed := ridges != self._ridges:
            self._set(ridges)
            self._sums.rebuild()
        return changed

    def _data(self, centre: float) -> Data | None:
        data, targets = self._sums.statistics(data_only=True), np.zeros(N_TARGETS)
        targets[REWARD], targets[ONE] = 1.0, -centre
        tables = [table for rows in data.tables if (table := Table(rows, self._sums.layout).filled()).array.size]
        if not tables:
            return None
        if self._prior.has_free_intercept:
            return without_intercept(tables[0].R, tables[0].q, data.squares[LEFT_OVER], float(data.n_rows))
        rows = [(table.R, table.q @ targets) for table in tables]
        return Data(rows, max(float(targets @ data.squares[LEFT_OVER] @ targets), 0.0), float(data.n_rows))

    def _groups(self) -> Sequence[Group]:
        if len(groups := self._prior.groups) > 1:
            return groups
        now = self._sums.statistics()
        size = 10 ** np.clip(np.round(4 * np.log10(now.mass.sum() / now.squares[GIVEN, ONE, ONE])) / 4, -90, 90)
        # Arms whose rewards have no noise would be fitted by wild extrapolations, look certain, and lock in.
        least = now.n_rows.item() ** -0.5 if len(self._sums) > 1 else 0.0
        least = np.clip(least, groups[0].least, groups[0].most / 2)
        return [groups[0]._replace(least=size * least, most=size * groups[0].most)]

    def count_freedom(self) -> None:
        sums = self._sums
        for model in sums.busiest(1):
            self.freedom[0] = sums.d - np.sum((sums.prior[:, None] * sums[model].solve(np.eye(sums.d))) ** 2)

    def state(self) -> State:
        return {"ridges": list(self._ridges), "freedom": float(self.freedom[0])}

    def restore(self, state: State) -> None:
        self._set([checks.positive("ridges", ridge) for ridge in state["ridges"]])
        self.freedom[0] = checks.real("freedom", state["freedom"])
