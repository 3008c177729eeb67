"""The papers' learner: one hypernetwork, and Double Q-learning on the perturbed loss."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.checks import DataWarning
from seqproj.agents._deep.batch import TrainingBatch, double_q_value, norms, passes, summary
from seqproj.agents._deep.diagnostics import Diagnostics
from seqproj.agents._deep.factory import NetworkFactory
from seqproj.agents._deep.online import OnlineNetwork
from seqproj.agents._deep.replay import Replay
from seqproj.agents._deep.values import IndexedValues, perturbed_loss

# As in Li, Xu, Han and Luo's settings for DeepSea.
LARGEST_GRADIENT = 10.0
N_INDICES = 20


class Learner:
    epsilon = 0.0

    def __init__(self, factory: NetworkFactory) -> None:
        self._factory, self._settings = factory, factory.settings
        self.network = factory.hypernetwork(*factory.features(), factory.settings.prior_scale)
        self._online = OnlineNetwork(self.network, factory)
        self.networks = [self._online]
        self.diagnostics, self._updates = Diagnostics(), 0

    def observe(self, observations: NDArray[Any]) -> None:
        """It takes observations as they come."""

    def values(self, observations: NDArray[Any]) -> IndexedValues:
        values: IndexedValues = self.network(self._factory.tensor(self._factory.spaces.inputs(observations)))
        return values

    def latest(self, observations: NDArray[Any]) -> Tensor:
        return self.values(observations).mean

    def exploring(self, observations: NDArray[Any]) -> tuple[IndexedValues, Tensor]:
        """The values to act on, and their mean without any bonus."""
        values = self.values(observations)
        return values, values.mean

    def update(self, replay: Replay, positions: NDArray[np.int64]) -> float:
        """Take one gradient step, and return its loss."""
        spaces, settings = self._factory.spaces, self._settings
        stored = replay.take(positions, settings.gamma)
        batch = TrainingBatch.of(stored, self._factory.tensor(spaces.inputs(stored.observations)), spaces.n_actions)
        online, target = passes(self._online, batch.inputs)
        later = double_q_value(batch, online, target, self._factory.draw_index(N_INDICES))
        targets = batch.rewards + batch.discounts * later.masked_fill(batch.terminated, 0)
        taken = IndexedValues(*map(batch.taken, online))
        loss = self._online.descend(perturbed_loss(taken, targets, batch.z, settings.noise_std), LARGEST_GRADIENT)
        self._updates += 1
        if self._updates % settings.target_every == 0:
            self._online.pull("target", 1.0)
        self.diagnostics.note_batch(*summary(taken.mean), float(norms(taken.factor).mean()))
        return loss

    def check_values(self) -> None:
        """Warn once if the values have run away. Healthy optimism peaks near `prior_scale`, so allow twice that."""
        diagnostics, slack = self.diagnostics, 2 * self._settings.prior_scale
        low, high = diagnostics.possible_values(self._settings.gamma)
        slack = max(slack, 1.0, (high - low) / 20 if math.isfinite(high - low) else 0)
        if not diagnostics.warned and not low - slack <= diagnostics.value_mean <= high + slack:
            diagnostics.warned = True
            checks.warn(
                f"the values average {diagnostics.value_mean:.3g}, but the rewards allow only {low:.3g} to {high:.3g}: "
                "the published rule pays the factor as a bonus at every step. Use the default, or lower prior_scale",
                DataWarning,
            )

    def state(self) -> State:
        return {"updates": self._updates}

    def restore(self, state: State) -> None:
        self._updates = checks.integer("updates", state["updates"], 0)
