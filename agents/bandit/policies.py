"""Policies: from what a model predicts for each option, to scores that are linear in a random index.

The `Chooser` takes the best of those scores, and sees to masks, values, costs, ties and the floor.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from seqproj._base import checks, finite, require_finite
from seqproj._jit import INDEXES
from seqproj.model import ALL, Factored, Model
from seqproj.projector import SLACK
from seqproj.types import ArrayLike, Floats

# Numbers in the factors of one block of decisions.
_BLOCK = 2**20

# A user's own takes the mean, the factor and the exploration. It returns the scores, or those and their factor.
Policy: TypeAlias = str | Callable[[Floats, Floats, float], ArrayLike | tuple[ArrayLike, ArrayLike]]


class Scores(NamedTuple):
    """The posterior of each option's expected reward.

    Attributes:
        mean: Its mean.
        std: Its deviation: exact for the linear agents, and otherwise the length of the factor.
    """

    mean: Floats
    std: Floats


class Predictions(NamedTuple):
    """The options are arms with an output each, or actions with an input each. Nothing is worked out until asked for.

    Results have the axes `(decisions, options)`, even for one decision.
    """

    model: Model[Any]
    inputs: Any
    shape: tuple[int, ...]  # as the user sees it: `(options,)` or `(decisions, options)`
    per_arm: bool
    part: slice = ALL

    @property
    def independent(self) -> bool:
        """Whether each option needs an index of its own."""
        return self.per_arm and self.model.independent_outputs

    def moments(self) -> tuple[Floats, Floats]:
        """The mean less the offset, and the deviation."""
        mean, deviation = self.model.moments(self.inputs, self.part)
        return mean.reshape(-1, self.shape[-1]), deviation.reshape(-1, self.shape[-1])

    def factored(self, compact: bool) -> Factored:
        factored = self.model.factored(self.inputs, self.part, compact)
        if self.per_arm:
            return factored
        mean = factored.mean.reshape(-1, self.shape[-1])
        return Factored(mean, factored.loadings.reshape(*mean.shape, factored.loadings.shape[-1]), factored.basis)

    def blocks(self) -> Iterator[tuple[slice, "Predictions"]]:
        """Runs of decisions whose factors are small enough to hold."""
        step, each = max(_BLOCK // (self.shape[-1] * self.model.n_terms), 1), 1 if self.per_arm else self.shape[-1]
        for start in range(0, math.prod(self.shape[:-1]), step):
            yield slice(start, start + step), self._replace(part=slice(start * each, (start + step) * each))

    def scores(self) -> Scores:
        mean, deviation = self.moments()
        with np.errstate(all="ignore"):
            mean = mean + self.model.offset
        return Scores(*(require_finite("the scores", each).reshape(self.shape) for each in (mean, deviation)))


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


def thompson(predictions: Predictions, scale: float, index: str, compact: bool) -> RandomScores:
    """Thompson sampling: `mean + scale · factor @ ξ`. The result may have a basis only if `compact`."""
    if scale == 0:
        return RandomScores.sure(predictions.moments()[0])
    if predictions.independent and index == "gaussian":  # then each option's score is one normal
        mean, deviation = predictions.moments()
        return RandomScores(mean, deviation[..., None], scale, independent=True, centred=True)
    mean, loadings, basis = predictions.factored(compact)
    return RandomScores(mean, loadings, scale, basis, predictions.independent, centred=True)


def ucb(predictions: Predictions, scale: float, index: str, compact: bool) -> RandomScores:
    """Upper confidence bounds: `mean + scale · deviation`."""
    mean, deviation = predictions.moments()
    with np.errstate(all="ignore"):
        return RandomScores.sure(mean + scale * deviation)


def _users(policy: Any, predictions: Predictions, scale: float, index: str, compact: bool) -> RandomScores:
    (mean, factor, _), offset = predictions.factored(compact=False), predictions.model.offset
    answer = policy(mean + offset, factor.copy(), scale)
    fixed, loadings = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, factor[..., :0])
    fixed, loadings = (
        finite("policy's scores", fixed, mean.shape),
        finite("policy's factor", loadings, (*mean.shape, "r")),
    )
    return RandomScores(fixed - offset, loadings, independent=predictions.independent)


def rule_of(policy: Policy) -> Callable[[Predictions, float, str, bool], RandomScores]:
    """The function that a user's `policy` stands for."""
    rules = {"thompson": thompson, "ucb": ucb}
    return partial(_users, policy) if callable(policy) else rules[checks.choice("policy", policy, rules)]


@dataclass(frozen=True)
class Exploration:
    """The settings that every policy takes."""

    scale: float
    floor: float
    index: str
    taper: float  # the share of `scale` that is left once the model has many degrees of freedom

    @classmethod
    def checked(cls, scale: float | None, floor: float, index: str = "gaussian", taper: float = 1.0) -> Self:
        scale = 1.0 if scale is None else checks.real("exploration", scale, 0, 1e100)
        return cls(scale, checks.real("floor", floor, 0, 1), checks.choice("index", index, INDEXES), taper)

    def require_room(self, n_options: int) -> None:
        if self.floor * n_options > SLACK:
            raise ValueError(f"floor must be at most 1/{n_options} for {n_options} options, got {self.floor:g}")
