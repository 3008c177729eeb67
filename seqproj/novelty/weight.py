"""The bonus's default weight, from the task's own rewards. docs/theory/bonus.md gives the reasons."""

import math
import statistics
from itertools import pairwise
from typing import Annotated

import numpy as np

from seqproj.types import Entry, Floats, Saved

_STRENGTH = 100.0  # scores differ by about a hundredth, so this makes the bonus as large as a usual reward
_RAREST = 0.002  # rare rewards count as if this share of the steps paid
_DENSE = 20  # rewards are dense if one step in so many pays
_WARM_UP = 1024  # steps
_FEWEST, _WINDOW = 4, 32  # episodes
_UNLIKE = 0.15  # returns differ if one is usually this share of their size away from the next


class AutomaticWeight:
    """`strength × the size of a step's reward × the share of steps at which the rewards gave no guidance`."""

    value: Annotated[float, Entry("automatic_weight")]
    returns: Annotated[list[float], Entry("latest_returns")]  # of the latest episodes
    _n_rewards: Saved[int]
    _total: Saved[float]  # of the rewards' sizes
    _least_mean: Saved[float | None]
    _n_paid: Saved[int]
    _log_total: Saved[float]  # of the sizes that are not 0
    _n_judged: Saved[int]
    _n_newly_paid: Saved[int]  # since then
    _n_guided: Saved[int]  # the steps that had guidance
    _gate: Saved[float]

    def __init__(self) -> None:
        self.value, self.returns, self._least_mean, self._gate = 0.0, [], None, 1.0
        self._n_rewards = self._n_paid = self._n_judged = self._n_newly_paid = self._n_guided = 0
        self._total = self._log_total = 0.0

    def note_returns(self, returns: list[float]) -> None:
        self.returns = (self.returns + returns)[-_WINDOW:]

    def note_steps(self, rewards: Floats, changes: Floats) -> None:
        """A block of rewards, each with its change from that of its environment's last step."""
        paid = np.abs(rewards[rewards != 0])
        self._n_rewards, self._total = self._n_rewards + len(rewards), self._total + float(paid.sum())
        self._n_paid, self._log_total = self._n_paid + len(paid), self._log_total + float(np.log(paid).sum())
        self._n_newly_paid += len(paid)
        if self._n_rewards < _WARM_UP:
            return
        if _persist(rewards, changes) or _differ(self.returns):
            self._n_guided += min(self._n_rewards - self._n_judged, _DENSE * self._n_newly_paid)
        self._n_judged, self._n_newly_paid, unguided = self._n_rewards, 0, 1 - self._n_guided / self._n_rewards
        # Once a task is solved its returns are all alike, and the bonus must not come back to spoil that.
        self._gate = min(self._gate, unguided) if len(self.returns) == _WINDOW else unguided
        # Nor should it grow with the rewards that it has helped to find.
        self._least_mean = min(
            self._total / self._n_rewards, math.inf if self._least_mean is None else self._least_mean
        )
        usual = math.exp(self._log_total / max(self._n_paid, 1))  # 1 before any, and hardly moved by a wild one
        self.value = _STRENGTH * max(self._least_mean, _RAREST * usual) * self._gate


def _persist(rewards: Floats, changes: Floats) -> bool:
    """Whether a reward's correlation with the last is above ½, as it is where rewards follow the state."""
    return bool(np.mean(changes**2) < np.var(rewards - rewards[0]))


def _differ(returns: list[float]) -> bool:
    """By each one's distance from the next, which a steady trend hardly raises."""
    if len(returns) < _FEWEST:
        return False
    return statistics.median(abs(a - b) for a, b in pairwise(returns)) > _UNLIKE * abs(statistics.median(returns))
