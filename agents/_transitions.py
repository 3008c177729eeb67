"""The empirical model of a discrete environment."""

import numpy as np

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import Floats, Ints
from seqproj._support.limits import require_memory
from seqproj._support.saving import restore_array
from seqproj.agents._kernels.planning import COUNT, LINK, TARGET, plan
from seqproj.agents._masks import checked_mask

_OPTIMISM = 2.0  # a return worth looking for, over the usual one


class Transitions:
    """What each state-action pair has paid, where it has led, and whether it is allowed.

    Each pair has a linked list of edges, so memory grows with the distinct transitions seen, not with `n_states²`.
    """

    def __init__(self, n_states: int, n_actions: int) -> None:
        self.rewards = np.zeros((n_states, n_actions))  # their sums
        self.allowed = np.ones((n_states, n_actions), dtype=bool)  # each state's latest mask
        self._endings = np.zeros((n_states, n_actions), dtype=np.int64)
        self._first = np.full((n_states, n_actions), -1, dtype=np.int64)
        self._edges: Ints = np.zeros((16, 3), dtype=np.int64)
        self._n_edges = 0
        # Over all visits but each pair's first: their number, the squared errors of their rewards, and how
        # unlikely the earlier visits made their outcomes.
        self._spread = np.zeros(3)

    def add(self, pair: tuple[int, int], visits: int, reward: float, target: int | None) -> None:
        """Count a transition of a pair with `visits` before it. A `target` of None is the end of the episode."""
        if target is None:
            alike = self._endings[pair]
            self._endings[pair] += 1
        else:
            edge = self._edge(pair, target)
            alike = self._edges[edge, COUNT]
            self._edges[edge, COUNT] += 1
        if visits:
            error = reward - self.rewards[pair] / visits
            self._spread += 1, error * error * visits / (visits + 1), 1 - alike / visits
        self.rewards[pair] += reward

    def _edge(self, pair: tuple[int, int], target: int) -> int:
        edge = int(self._first[pair])
        while edge >= 0 and self._edges[edge, TARGET] != target:
            edge = int(self._edges[edge, LINK])
        if edge < 0:
            if self._n_edges == len(self._edges):
                require_memory(f"{2 * self._n_edges} distinct transitions", 2 * self._edges.nbytes)
                self._edges = np.concatenate([self._edges, np.zeros_like(self._edges)])
            edge, self._n_edges = self._n_edges, self._n_edges + 1
            self._edges[edge] = target, 0, self._first[pair]
            self._first[pair] = edge
        return edge

    def randomness(self) -> tuple[float, float]:
        """Pooled over visits: the rewards' variance, and the chance that two visits of a pair lead apart."""
        repeats, squares, surprises = self._spread.tolist()
        return (squares / repeats, surprises / repeats) if repeats else (0.0, 0.0)

    def scales(self, visits: Ints, gamma: float) -> tuple[float, float]:
        """The sizes of a return worth looking for, and of a step's reward. Both are 1 until a reward is not 0.

        Where every step that goes on has a cost, an untried action's value of 0 is optimistic already, and noise
        beyond one step's cost only leads in circles. Otherwise the noise has to outweigh a whole episode's rewards.
        """
        if not (paid := float(np.abs(self.rewards).sum())):
            return 1.0, 1.0
        tried, n_steps, n_endings = visits > 0, int(visits.sum()), int(self._endings.sum())
        means = self.rewards[tried] / visits[tried]
        going_on = means[(visits > self._endings)[tried]]
        if len(going_on) and going_on.max() < 0:
            cost = -float(np.median(going_on))
            return cost, cost
        step = float(max(means.max(), np.abs(means).mean()))  # over pairs, so that idling cannot wear it down
        usual_return = paid / (n_endings + (1 - gamma) * (n_steps - n_endings))
        return max(step, _OPTIMISM * usual_return), step

    def solve(self, gains: Floats, discounts: Floats, tolerance: float, q: Floats) -> None:
        """Solve `q = gains + discounts · Σ_visits max q(s', ·)` in place."""
        plan(gains, discounts, self.allowed, self._first, self._edges, tolerance, q)

    def state(self) -> State:
        return {
            "rewards": self.rewards,
            "allowed": self.allowed,
            "endings": self._endings,
            "first_edges": self._first,
            "edges": self._edges[: self._n_edges],
            "spread": self._spread,
        }

    def restore(self, state: State, visits: Ints) -> None:
        self._n_edges = len(state["edges"])
        self._edges = np.zeros((self._n_edges + 16, 3), dtype=np.int64)
        for name, array in self.state().items():
            restore_array(state, name, array)
        checked_mask("allowed", self.allowed, visits.shape)
        # The planner follows these indexes unchecked, and only ends if the counts are those of real visits.
        counted = self._endings.copy()
        for pair in map(tuple, np.argwhere(self._first >= 0)):
            edge, above = self._first[pair], self._n_edges
            while edge >= 0:
                above = checks.integer("edges", edge, 0, above - 1)
                checks.integer("edges", self._edges[edge, TARGET], 0, len(counted) - 1)
                counted[pair] += checks.integer("edges", self._edges[edge, COUNT])
                edge = self._edges[edge, LINK]
        if (counted != visits).any() or (self._endings < 0).any():
            raise ValueError("edges must add up to the visits")
