"""What a model predicts for each option of one or many decisions."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from seqproj._models.model import ALL, Factored, Model
from seqproj._support.arrays import Floats, require_finite

# Numbers in the factors of one block of decisions.
_BLOCK = 2**20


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
        step, inputs_each = (
            max(_BLOCK // (self.shape[-1] * self.model.n_terms), 1),
            1 if self.per_arm else self.shape[-1],
        )
        for start in range(0, math.prod(self.shape[:-1]), step):
            yield (
                slice(start, start + step),
                self._replace(part=slice(start * inputs_each, (start + step) * inputs_each)),
            )

    def scores(self) -> Scores:
        mean, deviation = self.moments()
        with np.errstate(all="ignore"):
            mean = mean + self.model.offset
        return Scores(*(require_finite("the scores", each).reshape(self.shape) for each in (mean, deviation)))
