"""The baselines, whose posteriors have no projector."""

from seqproj._support.seeds import Seed
from seqproj.agents._bandit.arms import Arms
from seqproj.agents._bandit.exploration import Optimism
from seqproj.agents._bandit.linear import ContextualAgent, LinearAgent


class LinearThompson(LinearAgent):
    """Exact Thompson sampling: plays the best action for `θ ~ N(mean, exploration² σ² S⁻¹)`, in O(d²) a draw.

    The arguments are those of `LinearHyperAgent`, less the projector's.
    """


class LinUCB(LinearAgent):
    """Plays the action with the largest `mean + exploration · std`. The seed only breaks ties."""

    _RULE = Optimism()


class Greedy(LinearAgent):
    """Plays the action with the largest posterior mean. The seed only breaks ties."""

    def __init__(
        self,
        n_features: int,
        *,
        ridge: float | None = None,
        noise_std: float | None = None,
        floor: float = 0.0,
        centre: bool | None = None,
        seed: Seed = None,
    ) -> None:
        super().__init__(
            n_features, ridge=ridge, noise_std=noise_std, exploration=0.0, floor=floor, centre=centre, seed=seed
        )


class ContextualThompson(ContextualAgent):
    """`LinearThompson` with one model per arm, each sampled independently."""


class ContextualLinUCB(ContextualAgent):
    """`LinUCB` with one model per arm."""

    _RULE = Optimism()


class ContextualGreedy(ContextualAgent):
    """`Greedy` with one model per arm."""

    def __init__(
        self,
        arms: Arms,
        n_features: int,
        *,
        ridge: float | None = None,
        noise_std: float | None = None,
        floor: float = 0.0,
        centre: bool | None = None,
        seed: Seed = None,
    ) -> None:
        super().__init__(
            arms, n_features, ridge=ridge, noise_std=noise_std, exploration=0.0, floor=floor, centre=centre, seed=seed
        )
