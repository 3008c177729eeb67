"""What the bandits share: an episode is a fixed number of pulls, and each pull reports its regret."""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import gymnasium
import numpy as np
from numpy.typing import NDArray

from seqproj._support import checks

Observation: TypeAlias = NDArray[np.float64]


class Bandit(gymnasium.Env[Observation, int | np.integer[Any]], ABC):
    """The episode's clock and the checks of an action. A subclass supplies the problem."""

    def __init__(self, n_actions: int, horizon: int, shape: tuple[int, ...], bound: float) -> None:
        self.n_actions = n_actions
        self.horizon = horizon
        self.action_space = gymnasium.spaces.Discrete(n_actions)
        self.observation_space = gymnasium.spaces.Box(-bound, bound, shape, dtype=np.float64)
        self._t = horizon  # no episode is under way

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Draw a new problem.

        Args:
            seed: An integer of at least 0, or None to go on with the current random stream.
            options: Ignored.

        Returns:
            The first observation, and an empty `info`.

        Raises:
            ValueError: If `seed` is negative.
        """
        super().reset(seed=None if seed is None else checks.integer("seed", seed, low=0))
        self._t = 0
        self._begin()
        return self._observe(), {}

    def step(self, action: int | np.integer[Any]) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play one action. The horizon is a time limit, so it truncates and never terminates.

        Args:
            action: An integer below `n_actions`.

        Returns:
            The next observation, the reward, `terminated`, `truncated`, and an `info` with this step's expected
            "regret".

        Raises:
            ResetNeeded: Before `reset`, or after the horizon.
            ValueError: If the action does not exist.
        """
        if self._t == self.horizon:
            raise gymnasium.error.ResetNeeded(f"call reset() first, and again after {self.horizon} steps")
        reward, regret = self._pull(checks.integer("action", action, 0, self.n_actions - 1))
        self._t += 1
        return self._observe(), reward, False, self._t == self.horizon, {"regret": regret}

    @abstractmethod
    def _begin(self) -> None:
        """Draw an episode's problem from `np_random`."""

    @abstractmethod
    def _observe(self) -> Observation:
        """What the agent sees now, in an array that it may keep or change."""

    @abstractmethod
    def _pull(self, action: int) -> tuple[float, float]:
        """The reward of `action`, and its expected regret."""
