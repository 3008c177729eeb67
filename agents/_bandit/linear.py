"""Agents with one model, which choose among any set of actions at each step."""

from typing import Any

import numpy as np

from seqproj._kernels import choice
from seqproj._support.arrays import ArrayLike, Floats, Ints, as_floats, shaped
from seqproj._support.seeds import Seed
from seqproj.agents._bandit.agent import Agent, Scores


class LinearAgent(Agent):
    """An action is a row of features, and its expected reward is linear in them."""

    _OBSERVATION = "actions"

    def _setup(
        self,
        n_features: int,
        ridge: float,
        noise_std: float | None,
        exploration: float,
        seed: Seed,
        dim: int = 0,
        index: str = "gaussian",
        eps: float = 0.5,
        distribution: str = "sphere",
    ) -> None:
        self._set_policy(exploration, index)
        self._build(n_features, dim, ridge, noise_std, eps, distribution, seed)
        self._start_policy()

    def act(self, actions: ArrayLike, mask: ArrayLike = None) -> int:
        """The position of the chosen row of `actions`, of shape `(K, d)`. `mask` is True where allowed."""
        return self._decide(actions, mask)

    def act_batch(self, actions: ArrayLike, mask: ArrayLike = None) -> Ints:
        """`act` for each of `n` sets of actions, of shape `(n, K, d)`, with an independent draw for each.

        `mask` has shape `(K,)` or `(n, K)`.
        """
        sets = shaped("actions", actions, ("n", "K", self._stream.d))
        return self._decide_batch(sets, mask, _count(sets.shape[1]))

    def top(self, actions: ArrayLike, k: int, mask: ArrayLike = None) -> list[int]:
        """The positions of the best `k` actions under one draw, best first; fewer if fewer are allowed."""
        return list(self._rank(actions, k, mask).tolist())

    def update(self, features: ArrayLike, reward: ArrayLike, weight: ArrayLike = 1.0) -> None:
        """Learn from one action's reward, or from a batch of shapes `(n, d)` and `(n,)`.

        Rewards may arrive at any time and in any order. A row of weight `w` counts as one whose noise has
        variance `σ²/w`.
        """
        self._learn(("features", "reward"), 0, features, reward, weight)

    def scores(self, actions: ArrayLike) -> Scores:
        """The posterior `mean` and `std` of each action's expected reward."""
        return self._scores(actions)

    def probabilities(self, actions: ArrayLike, mask: ArrayLike = None, *, n_samples: int = 8192) -> Floats:
        """The chance that `act` picks each action, for logging propensities.

        It is exact for a coordinate index and for agents that do not sample. Otherwise it is estimated from
        `n_samples` draws, with a standard error of at most `1/√(2 n_samples)`, and is 0 only where masked.
        """
        return self._probabilities(actions, mask, n_samples)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} n_features={self.n_features}, t={self.t}>"

    def _options(self, observation: ArrayLike) -> tuple[Floats, int]:
        actions = as_floats("actions", observation)
        if actions.ndim != 2 or actions.shape[1] != self._stream.d:
            actions = shaped("actions", actions, ("K", self._stream.d))
        return actions, _count(len(actions))

    def _entry(self) -> tuple[Any, Floats]:
        return choice.choose_action, np.zeros((1, 1))

    def _exact_index_length(self) -> int:
        return self._stream.d

    def _exact_loadings(self, whitened: Floats) -> Floats:
        return whitened


def _count(n_actions: int) -> int:
    if n_actions == 0:
        raise ValueError("actions must have at least one row, got none")
    return n_actions
