"""The Gaussian linear bandit."""

import gymnasium
import numpy as np

from seqproj._support import checks, seeds
from seqproj._support.limits import require_memory
from seqproj.envs._bandit import Bandit, Observation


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
