"""The default rule: one network learns the values, and another where the data are few. See docs/how-to/deep.md.

In one network, a factor that training cannot quite remove is a bonus at every step, and the values run away. Here no
bonus reaches the values. The agent explores by their sum with the explorer's, which has an exploration weight.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor, nn

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.saving import restore_array
from seqproj.agents._deep import explorer
from seqproj.agents._deep.batch import TrainingBatch
from seqproj.agents._deep.diagnostics import Diagnostics
from seqproj.agents._deep.dqn import DoubleDQN
from seqproj.agents._deep.dynamics import fresh_inputs
from seqproj.agents._deep.evening import even_out
from seqproj.agents._deep.exploration import Exploration
from seqproj.agents._deep.factory import NetworkFactory
from seqproj.agents._deep.fourier import MOST_INPUTS, draw_frequencies, with_fourier_features
from seqproj.agents._deep.online import OnlineNetwork
from seqproj.agents._deep.replay import Batch, Replay
from seqproj.agents._deep.scaling import Scaling
from seqproj.agents._deep.values import IndexedValues

N_STEPS = 3  # in a target, at most: it stops before an exploring action
EXPLORER_EVERY, LEAST_DEPTH = 4, 0.1  # the explorer takes one gradient step in so many, or all from that depth on
FIT_EVERY, FIT_ON = 32, 256  # the gradient steps between fits of the scaling, and the observations in one
JUDGE_AFTER = 256  # the transitions that show which inputs are drawn afresh


class SplitLearner:
    def __init__(self, factory: NetworkFactory) -> None:
        self._factory, self._settings = factory, factory.settings
        self._scaling = Scaling(factory.spaces, all_pixels=factory.users_features is not None)
        self._fitted_at = -1  # the replay buffer's `n_new` at the scaling's last fit
        self._frequencies = draw_frequencies(factory)
        self._n_steps: int | None = None  # in a target, once the dynamics have been judged
        self._dqn = DoubleDQN(factory, *factory.features(self._frequencies.shape[1]))
        self._explorer = explorer.Explorer(factory, *factory.features(self._frequencies.shape[1]))
        self.networks: list[OnlineNetwork[Any]] = [self._dqn.online, self._explorer.online]
        self.network = nn.ModuleDict({"value": self._dqn.online.network, "explorer": self._explorer.online.network})
        self._exploration = Exploration(self._settings.prior_scale, factory.spaces.n_actions)
        self.diagnostics = Diagnostics()

    @property
    def epsilon(self) -> float:
        return self._exploration.epsilon

    def observe(self, observations: NDArray[Any]) -> None:
        self._scaling.observe(observations)

    def values(self, observations: NDArray[Any]) -> IndexedValues:
        inputs = self._inputs(observations)
        return IndexedValues(self._dqn.averaged(inputs), self._weight() * self._explorer.online.network(inputs).factor)

    def latest(self, observations: NDArray[Any]) -> Tensor:
        """The values by the weights in training, with no bonus."""
        return self._dqn.latest(self._inputs(observations))

    def exploring(self, observations: NDArray[Any]) -> tuple[IndexedValues, Tensor]:
        """The latest values with the explorer's bonus, and without it."""
        inputs, weight = self._inputs(observations), self._weight()
        plain, (bonus, factor) = self._dqn.latest(inputs), self._explorer.online.network(inputs)
        return IndexedValues(plain + weight * bonus, weight * factor), plain

    def update(self, replay: Replay, positions: NDArray[np.int64]) -> float:
        """Take one gradient step, and return the values' loss."""
        n_batches = self.diagnostics.n_batches
        # A fit shakes every input, which the explorer takes for novelty. So it waits for a new observation.
        if n_batches % FIT_EVERY == 0 and replay.n_new != self._fitted_at:
            self._fitted_at = replay.n_new
            self._scaling.fit(replay.observations(self._factory.integers(len(replay), FIT_ON)))
        if self._n_steps is None and len(replay) >= JUDGE_AFTER:
            self._n_steps = self._judge_dynamics(replay)
        n_evened = even_out(replay, positions, self._factory.integers)
        batch = self._batch(replay.take(positions, self._settings.gamma, self._n_steps or N_STEPS))
        loss, mean, spread = self._dqn.update(batch, self.diagnostics)
        self._exploration.note_replay(replay)
        if self._exploration.depth > LEAST_DEPTH or n_batches % EXPLORER_EVERY == 0:
            self._explorer.update(self._batch(replay.take(positions, explorer.GAMMA)), n_evened)
        self.diagnostics.note_batch(mean, spread, self._weight() * self._explorer.last_factor)
        return loss

    def _judge_dynamics(self, replay: Replay) -> int:
        """Take inputs that are drawn afresh out of the Fourier features, and return the steps for a target.

        Long targets and fine features serve motion that goes on from step to step. Without it they only fit noise.
        """
        if self._factory.spaces.kind == "discrete" or math.prod(self._factory.spaces.shape) > MOST_INPUTS:
            return N_STEPS
        steps = replay.take(np.arange(min(len(replay), 4 * JUDGE_AFTER)), self._settings.gamma)
        before, after = steps.observations.reshape(len(steps.observations), -1)[steps.rows.T]
        fresh, share = fresh_inputs(before, steps.actions, after)
        if self._frequencies.size:
            self._frequencies[:-1][fresh] = 0
        return 1 if share >= 0.5 else N_STEPS

    def _weight(self) -> float:
        """The exploration weight: the reward that 1 from the explorer stands for."""
        low, high = self.diagnostics.possible_values(self._settings.gamma)
        largest_return = min(self.diagnostics.largest_return, max(high, -low))
        return self._exploration.spread(self._dqn.size, largest_return) / self._explorer.residual

    def _inputs(self, observations: NDArray[Any]) -> Tensor:
        inputs = with_fourier_features(self._scaling.inputs(observations), self._frequencies)
        shaped = inputs if self._frequencies.size else inputs.reshape(-1, *self._factory.spaces.input_shape)
        return self._factory.tensor(shaped)

    def _batch(self, stored: Batch) -> TrainingBatch:
        return TrainingBatch.of(stored, self._inputs(stored.observations), self._factory.spaces.n_actions)

    def check_values(self) -> None:
        """No bonus reaches them."""

    def state(self) -> State:
        state: State = {"frequencies": self._frequencies, "fitted_at": self._fitted_at, "n_steps": self._n_steps}
        for part in (self._scaling, self._dqn, self._explorer, self._exploration):
            state |= part.state()
        return state

    def restore(self, state: State) -> None:
        self._fitted_at = checks.integer("fitted_at", state["fitted_at"], -1)
        self._n_steps = None if state["n_steps"] is None else checks.integer("n_steps", state["n_steps"], 1, N_STEPS)
        restore_array(state, "frequencies", self._frequencies)
        for part in (self._scaling, self._dqn, self._explorer, self._exploration):
            part.restore(state)
