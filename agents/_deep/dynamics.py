"""Which inputs are drawn afresh at every step, as a demand or a customer's features are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqproj._support.arrays import Bools, Floats

LEAST_EXPLAINED = 0.1  # of an input's variance, by the step before


def fresh_inputs(before: NDArray[Any], actions: NDArray[np.int64], after: NDArray[Any]) -> tuple[Bools, float]:
    """Mark the real-valued inputs that the last observation and action do not predict, and give their share of such.

    The test is the adjusted R² of a linear regression on ranks, so that a wild reading does not sway it.
    """
    real = np.array([2 * len(np.unique(column)) > len(column) for column in after.T])
    causes = np.column_stack([_ranks(before), actions[:, None] == np.unique(actions)])
    effects = _ranks(after)
    weights, _, n_causes, _ = np.linalg.lstsq(causes, effects)
    unexplained = np.square(effects - causes @ weights).sum(0) / max(len(after) - int(n_causes), 1)
    fresh = real & (unexplained > (1 - LEAST_EXPLAINED) * effects.var(0, ddof=1))
    return fresh, fresh.sum() / max(real.sum(), 1)


def _ranks(rows: NDArray[Any]) -> Floats:
    return np.array([np.searchsorted(np.sort(column), column) for column in rows.T], dtype=np.float64).T
