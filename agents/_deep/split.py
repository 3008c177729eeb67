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
from seqproj.agents._deep.diagnostics import WINDOW, Diagnostics
from seqproj.agents._deep.dqn import DoubleDQN
from seqproj.agents._deep.factory import NetworkFactory
from seqproj.agents._deep.fourier import draw_frequencies, with_fourier_features
from seqproj.agents._deep.online import OnlineNetwork
from seqproj.agents._deep.replay import Batch, Replay
from seqproj.agents._deep.scaling import Scaling
from seqproj.agents._deep.values import IndexedValues

# benchmarks/ablation.py takes each mechanism away in turn.
N_STEPS = 3  # in a target, at most: it stops before an exploring action
EXPLORING_SHARE = 0.07  # of the actions; the spread rises while fewer explore
LEAST_SPREAD, MOST_SPREAD = 0.002, 2.0  # of a familiar action's value, as a share of the values' size
DEEP_SPREAD = 0.1  # what a deep episode adds to it, as a share of the largest return
DEEP_STEPS = 80  # for each distinct observation and each action, after which deep exploration fades
REPEAT_PENALTY = 0.03  # of the values' size, for each time that an episode has taken an action at its observation
EVENED_SHARE = 0.5  # of a batch, at most

RECURRING = 0.1  # the least recurrence that counts
CANDIDATES = 64  # the transitions drawn for each evened place
EXPLORER_EVERY = 4  # gradient steps, unless exploration is deep
FIT_EVERY, FIT_ON = 32, 256  # the gradient steps between fits of the scaling, and the observations in one


class SplitLearner:
    def __init__(self, factory: NetworkFactory) -> None:
        self._factory, self._settings = factory, factory.settings
        self._scaling = Scaling(factory.spaces, all_pixels=factory.users_features is not None)
        self._frequencies = draw_frequencies(factory)
        self._dqn = DoubleDQN(factory, *factory.features(self._frequencies.shape[1]))
        self._explorer = explorer.Explorer(factory, *factory.features(self._frequencies.shape[1]))
        self.networks: list[OnlineNetwork[Any]] = [self._dqn.online, self._explorer.online]
        self.network = nn.ModuleDict({"value": self._dqn.online.network, "explorer": self._explorer.online.network})
        self.diagnostics, self._spread = Diagnostics(), LEAST_SPREAD
        self._depth = 0.0  # how much of deep exploration is in force, from 0 to 1

    @property
    def repeat_penalty(self) -> float:
        """In reward. It leads an episode out of a loop that the values favour, as they do where places look alike."""
        return self._settings.prior_scale * REPEAT_PENALTY * self._dqn.size * self._depth

    def observe(self, observations: NDArray[Any]) -> None:
        self._scaling.observe(observations)

    def values(self, observations: NDArray[Any]) -> IndexedValues:
        inputs, weight = self._inputs(observations), self._weight(deep=True)
        return IndexedValues(self._dqn.averaged(inputs), weight * self._explorer.online.network(inputs).factor)

    def exploring(self, observations: NDArray[Any], deep: Bools) -> tuple[IndexedValues, Tensor]:
        """The latest values with the explorer's bonus, and without it. `deep` is for each row, or for all."""
        inputs = self._inputs(observations)
        weights = self._factory.tensor(np.array([[self._weight(each)] for each in deep.tolist()], np.float32))
        plain, (bonus, factor) = self._dqn.latest(inputs), self._explorer.online.network(inputs)
        return IndexedValues(plain.addcmul(weights, bonus), weights[..., None] * factor), plain

    def note_choice(self, greedy: bool) -> None:
        """Raise the spread while too few actions explore, and let it sink back otherwise."""
        shortfall = EXPLORING_SHARE * min(self._settings.prior_scale, 1) - (not greedy)
        self._spread = min(max(self._spread * math.exp(shortfall / WINDOW), LEAST_SPREAD), MOST_SPREAD)

    def update(self, replay: Replay, positions: NDArray[np.int64]) -> float:
        """Take one gradient step, and return the values' loss."""
        n_batches = self.diagnostics.n_batches
        if n_batches % FIT_EVERY == 0:
            self._scaling.fit(replay.observations(self._factory.integers(len(replay), FIT_ON)))
        n_evened = self._even_out(replay, positions)
        batch = self._batch(replay.take(positions, self._settings.gamma, N_STEPS))
        loss, mean, spread = self._dqn.update(batch, self.diagnostics)
        # Observations that recur can be tried out one by one. Others may have no end, and would be chased for ever.
        enough = DEEP_STEPS * (replay.n_distinct + self._factory.spaces.n_actions)
        self._depth = replay.recurrence * min(enough / len(replay), 1.0) ** 2
        if self._depth > RECURRING or n_batches % EXPLORER_EVERY == 0:
            self._explorer.update(self._batch(replay.take(positions, explorer.GAMMA)), n_evened)
        self.diagnostics.note_batch(mean, spread, self._weight(deep=True) * self._explorer.last_factor)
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

    def _weight(self, deep: bool) -> float:
        """The exploration weight: the reward that 1 from the explorer stands for."""
        size, (low, high) = self._dqn.size, self.diagnostics.possible_values(self._settings.gamma)
        largest = max(size, min(self.diagnostics.largest_return, max(high, -low)))
        spread = self._spread * size + deep * self._depth * DEEP_SPREAD * largest
        return self._settings.prior_scale * spread / self._explorer.residual

    def _inputs(self, observations: NDArray[Any]) -> Tensor:
        inputs = with_fourier_features(self._scaling.inputs(observations), self._frequencies)
        shaped = inputs if self._frequencies.size else inputs.reshape(-1, *self._factory.spaces.input_shape)
        return self._factory.tensor(shaped)

    def _batch(self, stored: Batch) -> TrainingBatch:
        return TrainingBatch.of(stored, self._inputs(stored.observations), self._factory.spaces.n_actions)

    def check_values(self) -> None:
        """No bonus reaches them."""

    def state(self) -> State:
        own = {"spread": self._spread, "depth": self._depth, "frequencies": self._frequencies}
        return own | self._scaling.state() | self._dqn.state() | self._explorer.state()

    def restore(self, state: State) -> None:
        self._spread, self._depth = (
            checks.real("spread", state["spread"], 0),
            checks.real("depth", state["depth"], 0, 1),
        )
        restore_array(state, "frequencies", self._frequencies)
        for part in (self._scaling, self._dqn, self._explorer):
            part.restore(state)
