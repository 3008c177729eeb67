"""How a policy explores: the rule that turns predictions into scores, and the settings that every rule takes."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from seqproj._kernels.draws import INDEXES
from seqproj._kernels.events import SLACK
from seqproj._models.model import Model, Shortcut
from seqproj._posterior.plan import Prior
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import Floats
from seqproj.agents._bandit.predictions import Predictions

LINEAR_TAPER = 0.3


class RandomScores(NamedTuple):
    """The scores `fixed[row, option] + scale · loadings[row, option] @ basis[option] @ ξ`, less the model's offset."""

    fixed: Floats  # (rows, options)
    loadings: Floats  # (rows, options, r)
    scale: float = 1.0
    basis: Floats | None = None  # (options or 1, r, len(ξ)); None for the identity
    independent: bool = False  # whether each option has an index of its own
    centred: bool = False  # whether `fixed` is the mean, which then need not be found again

    @classmethod
    def sure(cls, fixed: Floats) -> "RandomScores":
        return cls(fixed, np.empty((*fixed.shape, 0)))


class Exploration(Protocol):
    """A rule. The policy takes the option with the best score, and sees to all the rest."""

    def scores(self, predictions: Predictions, scale: float, index: str, compact: bool) -> RandomScores:
        """`scale` is the exploration in use. The result may have a basis only if `compact`."""

    def shortcut(self, model: Model[Any], per_arm: bool, settings: "Settings") -> Shortcut | None:
        """The model's own way to the same scores, if it has one."""


class Sampling:
    """Thompson sampling: `mean + exploration · factor @ ξ`."""

    def scores(self, predictions: Predictions, scale: float, index: str, compact: bool) -> RandomScores:
        if scale == 0:
            return RandomScores.sure(predictions.moments()[0])
        if predictions.independent and index == "gaussian":  # then each option's score is one normal
            mean, deviation = predictions.moments()
            return RandomScores(mean, deviation[..., None], scale, independent=True, centred=True)
        mean, loadings, basis = predictions.factored(compact)
        return RandomScores(mean, loadings, scale, basis, predictions.independent, centred=True)

    def shortcut(self, model: Model[Any], per_arm: bool, settings: "Settings") -> Shortcut | None:
        return model.sampler(per_arm, settings.index, settings.exploration > 0)


class Optimism:
    """Upper confidence bounds: `mean + exploration · deviation`."""

    def scores(self, predictions: Predictions, scale: float, index: str, compact: bool) -> RandomScores:
        mean, deviation = predictions.moments()
        with np.errstate(all="ignore"):
            return RandomScores.sure(mean + scale * deviation)

    def shortcut(self, model: Model[Any], per_arm: bool, settings: "Settings") -> Shortcut | None:
        return model.upper_bounds(per_arm) if settings.exploration else model.sampler(per_arm, settings.index, False)


@dataclass(frozen=True)
class Settings:
    exploration: float
    floor: float
    index: str
    taper: float  # the share of `exploration` that is left once the model has many degrees of freedom

    @classmethod
    def checked(cls, exploration: float, floor: float, index: str = "gaussian", taper: float = 1.0) -> Self:
        exploration, floor = checks.real("exploration", exploration, 0, 1e100), checks.real("floor", floor, 0, 1)
        return cls(exploration, floor, checks.choice("index", index, INDEXES), taper)

    @classmethod
    def linear(cls, exploration: float | None, floor: float, index: str, prior: Prior, per_arm: bool) -> Self:
        """By default 1. With arms that tapers, unless the prior and the noise are both given."""
        tapers = exploration is None and per_arm and (prior.noise_std is None or bool(prior.groups))
        return cls.checked(1.0 if exploration is None else exploration, floor, index, LINEAR_TAPER if tapers else 1.0)

    def require_room(self, n_options: int) -> None:
        if self.floor * n_options > SLACK:
            raise ValueError(f"floor must be at most 1/{n_options} for {n_options} options, got {self.floor:g}")

    def state(self) -> State:
        return {"exploration": self.exploration, "tapers": self.taper < 1, "floor": self.floor, "index": self.index}

    @classmethod
    def restored(cls, state: State, taper: float) -> Self:
        return cls.checked(state["exploration"], state["floor"], state["index"], taper if state["tapers"] else 1.0)
