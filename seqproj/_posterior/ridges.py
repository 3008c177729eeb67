"""The ridges that a posterior learns, if it learns any."""

import math

import numpy as np

from seqproj._kernels.posterior import N_TARGETS, ONE, REWARD
from seqproj._kernels.table import LEFT_OVER
from seqproj._posterior.evidence import Data, best_ridges
from seqproj._posterior.plan import Prior
from seqproj._sums.sums import Sums
from seqproj._sums.table import Table
from seqproj._support import checks
from seqproj._support.archive import State


class Ridges:
    """One for each of the prior's groups. It sets the prior of `sums`, which must keep their data apart."""

    def __init__(self, prior: Prior, sums: Sums) -> None:
        self._prior, self._sums = prior, sums
        self.freedom = np.zeros(1)  # the busiest model's degrees of freedom, at the last refit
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
        """The first after step `t`. It depends on no data, so that batches, rows and resumed runs agree.

        With no ridge to learn, a review only looks for mistakes. Several come with many features, and a dear refit.
        """
        step, growth = {0: (16, 8), 1: (4, 1.3)}.get(len(self._ridges), (4, 2))
        while step <= t:
            step = math.ceil(step * growth)
        return step

    def refit(self, centre: float) -> bool:
        """For rewards measured from `centre`. Returns whether the tables have changed."""
        sums, data, targets = self._sums, self._sums.statistics(data_only=True), np.zeros(N_TARGETS)
        targets[REWARD], targets[ONE] = 1.0, -centre
        tables = (Table(rows, sums.layout).filled() for rows in data.tables)
        rows = [(table.R, table.q @ targets) for table in tables if table.array.size]
        seen = Data(rows, max(float(targets @ data.squares[LEFT_OVER] @ targets), 0.0), float(data.n_rows))
        with np.errstate(all="ignore"):
            ridges = best_ridges(self._prior.groups, self._ridges, seen, self._prior.noise_std)
        if changed := ridges != self._ridges:
            self._set(ridges)
            sums.rebuild()
        for model in sums.busiest(1):
            self.freedom[0] = sums.d - np.sum((sums.prior[:, None] * sums[model].solve(np.eye(sums.d))) ** 2)
        return changed

    def state(self) -> State:
        return {"ridges": list(self._ridges), "freedom": float(self.freedom[0])}

    def restore(self, state: State) -> None:
        self._set([checks.positive("ridges", ridge) for ridge in state["ridges"]])
        self.freedom[0] = checks.real("freedom", state["freedom"])
