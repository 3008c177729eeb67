"""The learner of `for_env`: one network learns the values, and another where the data are few. See docs/how-to/deep.md.

In one network, a factor that training cannot quite remove is a bonus at every step, and the values run away. Here no
bonus reaches the values. The agent acts on their sum with the explorer's, which has an exploration weight.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor, nn

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import Bools
from seqproj._support.saving import restore_array
from seqproj.agents._deep import explorer
from seqproj.agents._deep.batch import TrainingBatch
from seqproj.agents._deep.diagnostics import Diagnostics
from seqproj.agents._deep.dqn import DoubleDQN
from seqproj.agents._deep.factory import NetworkFactory
from seqproj.agents._deep.fourier import draw_frequencies, with_fourier_features
from seqproj.agents._deep.online import OnlineNetwork
from seqproj.agents._deep.replay import Batch, Replay
from seqproj.agents._deep.scaling import Scaling
from seqproj.agents._deep.values import IndexedValues

# benchmarks/ablation.py takes each mechanism away in turn.
N_STEPS = 3  # in a target, at most: it stops before an exploring action
EXPLORING_SHARE = 0.07  # of the actions; the weight rises while fewer explore
# The spread of a familiar action's value: a share of the values' size and, in deep episodes, of the largest return.
SHALLOW_SPREAD, DEEP_SPREAD = 0.002, 0.1
PATIENCE = 5  # episodes stay deep until the run is this many times as long as at the last new observation
EVENED_SHARE, CANDIDATES = 0.5, 64  # of a batch, at most; the transitions drawn for each of those places
EXPLORER_EVERY = 4  # gradient steps, unless exploration is deep
FIT_EVERY, FIT_ON = 32, 256  # the gradient steps between fits of the scaling, and the observations in one
BOOST_RATE, LARGEST_LOG_BOOST = 0.01, 7.0

_FIGURES = {"shallow_weight": math.inf, "deep_weight": math.inf, "log_boost": LARGEST_LOG_BOOST}


class SplitLearner:
    def __init__(self, factory: NetworkFactory) -> None:
        self._factory, self._settings = factory, factory.settings
        self._scaling = Scaling(factory.spaces, all_pixels=factory.users_features is not None)
        self._frequencies = draw_frequencies(factory)
        self._dqn = DoubleDQN(factory, *factory.features(self._frequencies.shape[1]))
        self._explorer = explorer.Explorer(factory, *factory.features(self._frequencies.shape[1]))
        self.networks: list[OnlineNetwork[Any]] = [self._dqn.online, self._explorer.online]
        self.network = nn.ModuleDict({"value": self._dqn.online.network, "explorer": self._explorer.online.network})
        self.diagnostics, self._log_boost = Diagnostics(), 0.0
        self._set_weights(depth=0.0)

    def observe(self, observations: NDArray[Any]) -> None:
        self._scaling.observe(observations)

    def values(self, observations: NDArray[Any]) -> IndexedValues:
        inputs, weight = self._inputs(observations), self._shallow_weight + self._deep_weight
        return IndexedValues(self._dqn.averaged(inputs), weight * self._explorer.online.network(inputs).factor)

    def exploring(self, observations: NDArray[Any], deep: Bools) -> tuple[IndexedValues, Tensor]:
        """The latest values with the explorer's bonus, and without it. `deep` is for each row, or for all."""
        inputs = self._inputs(observations)
        weights = self._factory.tensor((self._shallow_weight + self._deep_weight * deep[:, None]).astype(np.float32))
        plain, (bonus, factor) = self._dqn.latest(inputs), self._explorer.online.network(inputs)
        return IndexedValues(plain.addcmul(weights, bonus), weights[..., None] * factor), plain

    def note_choice(self, greedy: bool) -> None:
        """Raise the shallow weight while too few actions explore, and let it sink back otherwise."""
        shortfall = EXPLORING_SHARE * min(self._settings.prior_scale, 1) - (not greedy)
        self._log_boost = min(max(self._log_boost + BOOST_RATE * shortfall, 0.0), LARGEST_LOG_BOOST)

    def update(self, replay: Replay, positions: NDArray[np.int64]) -> float:
        """Take one gradient step, and return the values' loss."""
        n_batches = self.diagnostics.n_batches
        if n_batches % FIT_EVERY == 0:
            self._scaling.fit(replay.observations(self._factory.integers(len(replay), FIT_ON)))
        n_evened = self._even_out(replay, positions)
        batch = self._batch(replay.take(positions, self._settings.gamma, N_STEPS))
        loss, mean, spread = self._dqn.update(batch, self.diagnostics)
        # Observations that recur can be tried out one by one. Others may have no end, and would be chased for ever.
        depth = replay.recurrence * min(PATIENCE * replay.freshness, 1.0) ** 2
        if depth > 0.1 or n_batches % EXPLORER_EVERY == 0:
            self._explorer.update(self._batch(replay.take(positions, explorer.GAMMA)), n_evened)
        self._set_weights(depth)
        factor = (self._shallow_weight + self._deep_weight) * self._explorer.last_factor
        self.diagnostics.note_batch(mean, spread, factor)
        return loss

    def _even_out(self, replay: Replay, positions: NDArray[np.int64]) -> int:
        """Give the first places to rare transitions, which common ones would drown, and return how many.

        Not where outcomes are random: an action whose one try was unlucky would never get another.
        """
        most = EVENED_SHARE * replay.recurrence * len(positions)
        n_evened = int(most * max(2 * replay.confidence(positions) - 1, 0)) if most >= 1 else 0
        if n_evened:
            positions[:n_evened] = replay.evened(self._factory.integers(len(replay), CANDIDATES * n_evened), n_evened)
        return n_evened

    def _set_weights(self, depth: float) -> None:
        """The reward that 1 from the explorer stands for in every episode, and what deep ones add to it."""
        size, (low, high) = self._dqn.size, self.diagnostics.possible_values(self._settings.gamma)
        largest = max(size, min(self.diagnostics.largest_return, max(high, -low)))
        scale = self._settings.prior_scale / self._explorer.residual
        self._shallow_weight = scale * SHALLOW_SPREAD * size * math.exp(self._log_boost)
        self._deep_weight = scale * DEEP_SPREAD * largest * depth

    def _inputs(self, observations: NDArray[Any]) -> Tensor:
        inputs = with_fourier_features(self._scaling.inputs(observations), self._frequencies)
        shaped = inputs if self._frequencies.size else inputs.reshape(-1, *self._factory.spaces.input_shape)
        return self._factory.tensor(shaped)

    def _batch(self, stored: Batch) -> TrainingBatch:
        return TrainingBatch.of(stored, self._inputs(stored.observations), self._factory.spaces.n_actions)

    def check_values(self) -> None:
        """Its targets are bounded."""

    def state(self) -> State:
        own = {name: getattr(self, f"_{name}") for name in _FIGURES} | {"frequencies": self._frequencies}
        return own | self._scaling.state() | self._dqn.state() | self._explorer.state()

    def restore(self, state: State) -> None:
        for name, highest in _FIGURES.items():
            setattr(self, f"_{name}", checks.real(name, state[name], 0, highest))
        restore_array(state, "frequencies", self._frequencies)
        for part in (self._scaling, self._dqn, self._explorer):
            part.restore(state)
