"""The baselines, on the same regression and the same kernels as HyperAgent, without the projection."""

from seqproj._kernels.choice import EXACT, OPTIMISTIC
from seqproj._support.seeds import Seed
from seqproj.agents._bandit.arms import Arms
from seqproj.agents._bandit.contextual import ContextualAgent
from seqproj.agents._bandit.linear import LinearAgent


class _LinearBaseline(LinearAgent):
    _LEAST_DIM = 0

    def __init__(
        self,
        n_features: int,
        *,
        ridge: float = 1.0,
        noise_std: float | None = None,
        exploration: float = 1.0,
        seed: Seed = None,
    ) -> None:
        self._setup(n_features, ridge, noise_std, exploration, seed)


class _ContextualBaseline(ContextualAgent):
    _LEAST_DIM = 0

    def __init__(
        self,
        arms: Arms,
        n_features: int,
        *,
        ridge: float = 1.0,
        noise_std: float | None = None,
        exploration: float = 1.0,
        seed: Seed = None,
    ) -> None:
        self._setup(arms, n_features, ridge, noise_std, exploration, seed)


class LinearThompson(_LinearBaseline):
    """Exact Thompson sampling: plays the best action for `θ ~ N(mean, exploration² σ² S⁻¹)`, in O(d²) a draw."""

    _BONUS = EXACT


class LinUCB(_LinearBaseline):
    """Plays the action with the largest `mean + exploration · std`. The seed only breaks ties."""

    _BONUS = OPTIMISTIC


class Greedy(_LinearBaseline):
    """Plays the action with the largest posterior mean. The seed only breaks ties."""

    _BONUS = EXACT

    def __init__(
        self, n_features: int, *, ridge: float = 1.0, noise_std: float | None = None, seed: Seed = None
    ) -> None:
        super().__init__(n_features, ridge=ridge, noise_std=noise_std, exploration=0.0, seed=seed)


class ContextualThompson(_ContextualBaseline):
    """`LinearThompson` with one model per arm, each sampled independently."""

    _BONUS = EXACT


class ContextualLinUCB(_ContextualBaseline):
    """`LinUCB` with one model per arm."""

    _BONUS = OPTIMISTIC


class ContextualGreedy(_ContextualBaseline):
    """`Greedy` with one model per arm."""

    _BONUS = EXACT

    def __init__(
        self,
        arms: Arms,
        n_features: int,
        *,
        ridge: float = 1.0,
        noise_std: float | None = None,
        seed: Seed = None,
    ) -> None:
        super().__init__(arms, n_features, ridge=ridge, noise_std=noise_std, exploration=0.0, seed=seed)
