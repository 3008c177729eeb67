"""Bandits as Gymnasium environments: an episode is a fixed number of pulls, and each pull reports its regret."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, TypeAlias

import gymnasium
import numpy as np
from numpy.typing import NDArray

from seqproj._base import checks, require_memory, seeds
from seqproj.features import Dialect, Names

if TYPE_CHECKING:
    from seqproj.envs._table import Source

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


class LinearBandit(Bandit):
    """An action with features x pays ⟨x, θ⟩ plus Gaussian noise.

    Each reset draws θ, and actions uniformly from the unit sphere. The observation is their features,
    `(n_actions, n_features)`. No draw depends on what is played, so agents that get the same seed meet the same
    problem and noise.

    Args:
        n_features: The length of θ.
        n_actions: The actions on offer at a step.
        noise_std: The noise's standard deviation, which may be 0.
        prior_std: θ is drawn from N(0, prior_std² I).
        horizon: The steps of an episode.
        changing: True for new actions at every step.

    Raises:
        ValueError: If an argument is out of range, or the actions would pass the memory limit.

    >>> env = LinearBandit(n_features=3, n_actions=5)
    >>> actions, _ = env.reset(seed=0)
    >>> *_, info = env.step(np.argmax(actions @ env.theta))
    >>> info
    {'regret': 0.0}
    """

    def __init__(
        self,
        n_features: int = 10,
        n_actions: int = 100,
        noise_std: float = 1.0,
        prior_std: float = 1.0,
        horizon: int = 1000,
        changing: bool = False,
    ) -> None:
        self.n_features = checks.integer("n_features", n_features)
        self.noise_std = checks.real("noise_std", noise_std, 0, 1e100)
        self.prior_std = checks.positive("prior_std", prior_std)
        if not isinstance(changing, bool | np.bool_):
            raise TypeError(f"changing must be True or False, got {checks.short_repr(changing)}")
        self.changing = bool(changing)
        shape = (checks.integer("n_actions", n_actions), self.n_features)
        # The actions, the agent's copy, and the two bounds of the observation space with their masks.
        require_memory(f"n_actions={shape[0]} with n_features={shape[1]}", 34 * shape[0] * shape[1])
        super().__init__(shape[0], checks.integer("horizon", horizon), shape, bound=1.0)
        self._theta = np.empty(0)

    @property
    def theta(self) -> Observation:
        """A copy of this episode's true parameter, for judging an agent."""
        if not self._theta.size:
            raise gymnasium.error.ResetNeeded("call reset() first: it draws theta")
        return self._theta.copy()

    def _begin(self) -> None:
        entropy = seeds.entropy(self.np_random, "LinearBandit")
        self._problem = seeds.stream(entropy, "problem")
        self._noise = seeds.stream(entropy, "noise")
        self._theta = self.prior_std * self._problem.standard_normal(self.n_features)
        self._draw_actions()

    def _draw_actions(self) -> None:
        normals = self._problem.standard_normal((self.n_actions, self.n_features))
        self._actions: Observation = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        self._means = self._actions @ self._theta
        self._best = float(self._means.max())

    def _observe(self) -> Observation:
        return self._actions.copy()

    def _pull(self, action: int) -> tuple[float, float]:
        mean = float(self._means[action])
        regret = self._best - mean
        if self.changing:
            self._draw_actions()
        return mean + self.noise_std * self._noise.standard_normal(), regret


class ClassificationBandit(Bandit):
    """Each step shows one row's context. Each label is an arm, which pays 1 if it is the row's and else 0.

    Of the columns that no argument names, identifiers and timestamps are left out, with a warning.

    Args:
        data: "digits", the path of a CSV file, or a DataFrame.
        label: The column to predict, by default the one called "label".
        horizon: The rows that an episode plays, in a random order and none twice. By default, or if there are
            fewer, it plays every row.
        encoding: A file's encoding. Like the next three, it is detected unless given.
        delimiter: The character between a file's cells.
        decimal: The decimal mark, "." or ",".
        header_line: The line of a file's header, counted from 1.
        numbers: Columns to read as numbers.
        categories: Columns to read as categories.
        drop: Columns to leave out.

    Attributes:
        labels: Arm `k` stands for `labels[k]`.
        reading: What became of each column.

    Raises:
        ValueError: If the table cannot be read or would pass the memory limit, a named column is missing, or the
            label is not a column of at least two classes.

    >>> env = ClassificationBandit("digits")
    >>> env.n_actions, env.n_features, env.horizon
    (10, 65, 1797)
    """

    # A context has no place for free text, but a subclass may read the columns' cells.
    _KEEPS_CELLS = False

    def __init__(
        self,
        data: "Source" = "digits",
        label: Hashable | None = None,
        horizon: int | None = None,
        *,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        header_line: int | None = None,
        numbers: Names = (),
        categories: Names = (),
        drop: Names = (),
    ) -> None:
        from seqproj.envs._table import Options, load  # pandas is slow to import, and only tables need it

        limit = None if horizon is None else checks.integer("horizon", horizon)
        label = "label" if label is None else label
        options = Options(
            label, Dialect(encoding, delimiter, decimal, header_line), numbers, categories, drop, self._KEEPS_CELLS
        )
        self._contexts, self._answers, self.labels, self.reading, self._cells = load(data, options)
        for notice in self.reading.notices:
            checks.warn(notice, UserWarning)
        n_rows, self.n_features = self._contexts.shape
        bound = float(max(self._contexts.max(), -self._contexts.min()))
        super().__init__(len(self.labels), min(limit or n_rows, n_rows), (self.n_features,), bound)

    def _begin(self) -> None:
        self._order = self.np_random.permutation(len(self._answers))

    def _observe(self) -> Observation:
        # Gymnasium wants an observation after the last step too, when no row may be left.
        return np.array(self._contexts[self._order[self._t % len(self._order)]])

    def _pull(self, action: int) -> tuple[float, float]:
        reward = float(action == self._answers[self._order[self._t]])
        return reward, 1.0 - reward
