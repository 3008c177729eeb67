"""The default rule's explorer: a HyperAgent that sees no rewards, and so learns only the way to untried actions."""

import math

import numpy as np
from torch import nn

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj.agents._deep.batch import TrainingBatch, double_q_value, norms, passes
from seqproj.agents._deep.diagnostics import WINDOW, blend
from seqproj.agents._deep.factory import NetworkFactory
from seqproj.agents._deep.online import OnlineNetwork
from seqproj.agents._deep.values import IndexedValues, perturbed_loss

GAMMA = 0.99
N_INDICES = 8
LEAST_RESIDUAL = 1e-3


class Explorer:
    """`last_factor` is the factor's mean norm in the latest batch."""

    def __init__(self, factory: NetworkFactory, features: nn.Module, width: int) -> None:
        self._factory = factory
        network = factory.hypernetwork(features, width, math.sqrt(2 / width))  # a prior of about 1
        nn.init.zeros_(network.head.mean_weight)
        self.online = OnlineNetwork(network, factory, "explorer.")
        self._log_residual = self.last_factor = 0.0

    @property
    def residual(self) -> float:
        """The usual norm of the factor on replayed data, which training cannot quite remove."""
        return max(math.exp(self._log_residual), LEAST_RESIDUAL)

    def update(self, batch: TrainingBatch, n_evened: int) -> None:
        """Take a gradient step. The first `n_evened` transitions are rare ones, so they are not measured."""
        settings = self._factory.settings
        online, target = passes(self.online, batch.inputs)
        later = double_q_value(batch, online, target, self._factory.draw_index(N_INDICES))
        later = later.clamp_min(0).masked_fill(batch.terminated, 0)
        taken = IndexedValues(*map(batch.taken, online))
        self.online.descend(perturbed_loss(taken, batch.discounts * later, batch.z, settings.noise_std))
        self.online.pull("target", min(2 / settings.target_every, 1.0))
        sizes = norms(taken.factor[n_evened:])
        self.last_factor = float(sizes.mean())
        self._log_residual = blend(self._log_residual, float(np.log(sizes + LEAST_RESIDUAL).mean()), WINDOW)

    def state(self) -> State:
        return {"log_residual": self._log_residual, "last_factor": self.last_factor}

    def restore(self, state: State) -> None:
        self._log_residual = checks.real("log_residual", state["log_residual"], -100, 100)
        self.last_factor = checks.real("last_factor", state["last_factor"], 0)
