"""The default rule: one network learns the values, and another where the data are few. See docs/theory/deep.md.

In one network, a factor that training cannot quite remove is a bonus at every step, and the values run away. Here no
bonus reaches the values. They come from a dueling Double DQN, which learns in a unit of its own. The *explorer* is a
HyperAgent that sees no rewards, and so learns only the way to untried actions. The agent explores by a weighted sum.
"""

import math
from collections import OrderedDict
from typing import Annotated, Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from seqproj._base import checks
from seqproj.agents.deep.inputs import MOST_INPUTS, Scaling, draw_frequencies, fresh_inputs, with_fourier_features
from seqproj.agents.deep.networks import NetworkFactory, OnlineNetwork
from seqproj.agents.deep.published import WINDOW, Diagnostics, TrainingBatch, blend, hyperagent_terms, norms, summary
from seqproj.agents.deep.replay import Batch, Replay
from seqproj.agents.nn import HyperNetwork, IndexedValues, perturbed_loss
from seqproj.types import Entry, Ints, Saved

# The batch
N_STEPS = 3  # in a target, at most: it stops before an exploring action
FIT_EVERY, FIT_ON = 32, 256  # the gradient steps between fits of the scaling, and the observations in one
JUDGE_AFTER = 256  # the transitions that show which inputs are drawn afresh
# The values
TARGET_SIZE = 10.0  # the root mean square of the targets
AVERAGE_OVER = 500  # gradient steps, for the weights that predict
NOISE_WEIGHT = 0.3  # of the loss that teaches the size of the errors
LEAST_NOISE = 0.1
LARGEST_GAP = 2.0  # that is taken off the target of an action that changes nothing
DENSE = 0.1  # the mean reward, as a share of the highest, above which the errors are centred
# The explorer
EXPLORER_GAMMA, EXPLORER_INDICES, LEAST_RESIDUAL = 0.99, 8, 1e-3
EXPLORER_EVERY, LEAST_DEPTH = 4, 0.1  # the explorer takes one gradient step in so many, or all from that depth on
# How much it explores. The *spread* is how far an index moves the value of a familiar action.
SPREAD = 0.005  # as a share of the values' size
DEEP_SPREAD = 0.1  # what deep exploration adds, as a share of the largest return
DEEP_STEPS = 80  # for each distinct observation and each action, after which deep exploration fades
EPSILON, EPSILON_STEPS = 0.2, 25_000  # the chance of a random action, and the steps after which it fades


class DuelingHead(nn.Linear):
    """Its rows give each action's advantage, the state's value, and the log of each action's usual error."""

    def __init__(self, width: int, n_actions: int) -> None:
        super().__init__(width, 2 * n_actions + 1, device="meta", dtype=torch.float32)
        self._sizes = [n_actions, 1, n_actions]
        for weight in self.to_empty(device="cpu").parameters():
            nn.init.zeros_(weight)

    def forward(self, input: Tensor) -> Tensor:
        return self.with_noise(input)[0]

    def with_noise(self, features: Tensor) -> tuple[Tensor, Tensor]:
        advantages, value, log_noise = super().forward(features).split_with_sizes(self._sizes, -1)
        return advantages + (value - advantages.mean(-1, keepdim=True)), log_noise

    @torch.no_grad()
    def shift(self, amount: float) -> None:
        """Add this to every value."""
        self.bias[self._sizes[0]] += amount


def weighted_loss(errors: Tensor, log_noise: Tensor) -> Tensor:
    """Squared errors, each over its usual size, and a term whose gradient moves that size to the mean absolute error.

    A few steps with large random rewards would otherwise drown the small differences between actions everywhere else.
    Unlike the Huber loss it leaves the values unbiased, since a weight depends on the state and action alone.
    """
    with torch.no_grad():
        noise = log_noise.clamp(-6, 6).exp()
        weights, slopes = 0.5 / (noise + LEAST_NOISE), NOISE_WEIGHT * (1 - errors.abs() / noise).clamp_min(-3)
    return (weights * errors.square() + slopes * log_noise).mean()


class SplitLearner:
    """`update` is the whole gradient step.

    Attributes:
        unit: The reward that 1 from the value network stands for. It is 0 until a reward has been seen.
        depth: How much of deep exploration is in force, from 0 to 1.
        epsilon: The chance of a random action, which takes over from it. A small spread alone never returns to an
            action that looked bad at first, and a large one chases new observations for ever.
    """

    unit: Saved[float]
    depth: Saved[float]
    epsilon: Saved[float]
    diagnostics: Annotated[Diagnostics, Entry("gauges")]
    _scaling: Saved[Scaling]
    _fitted_at: Saved[int | None]  # the replay buffer's `n_new` at the scaling's last fit
    _frequencies: Saved[np.ndarray[Any, np.dtype[np.float32]]]
    _n_steps: Saved[int | None]  # in a target, once the dynamics have been judged
    _value: Saved[OnlineNetwork[nn.Sequential]]
    _explorer: Saved[OnlineNetwork[HyperNetwork]]
    _log_residual: Saved[float]  # of the usual norm of the explorer's factor on replayed data
    _last_factor: Saved[float]  # that norm's mean in the latest batch

    def __init__(self, factory: NetworkFactory) -> None:
        self._factory, self._settings, self.diagnostics = factory, factory.settings, Diagnostics()
        self._scaling = Scaling(factory.spaces, all_pixels=factory.users_features is not None)
        self._frequencies, self._fitted_at, self._n_steps = draw_frequencies(factory), None, None
        self.unit = self.depth = self._log_residual = self._last_factor = 0.0
        self.epsilon = self._first_epsilon = min(self._settings.prior_scale, 1) * EPSILON
        self._features, width = factory.features(self._frequencies.shape[1])
        self._head = DuelingHead(width, factory.spaces.n_actions)
        value = nn.Sequential(OrderedDict(features=self._features, head=self._head)).to(factory.device).eval()
        self._value = OnlineNetwork(value, factory, "value.", copies=("target", "average"))
        self._heads = [weight for each in (value, *self._value.copies.values()) for weight in each[-1].parameters()]
        features, width = factory.features(self._frequencies.shape[1])
        explorer = factory.hypernetwork(features, width, math.sqrt(2 / width))  # a prior of about 1
        nn.init.zeros_(explorer.head.mean_weight)
        self._explorer = OnlineNetwork(explorer, factory, "explorer.")
        self.networks: list[OnlineNetwork[Any]] = [self._value, self._explorer]
        self.network = nn.ModuleDict({"value": value, "explorer": explorer})

    def _after_restore(self) -> None:
        for name, high in (("unit", math.inf), ("depth", 1), ("epsilon", 1), ("_last_factor", math.inf)):
            checks.real(name.lstrip("_"), getattr(self, name), 0, high)
        checks.real("log_residual", self._log_residual, -100, 100)
        checks.integer("n_steps", N_STEPS if self._n_steps is None else self._n_steps, 1, N_STEPS)

    # The gradient step

    def update(self, replay: Replay, positions: Ints) -> float:
        """Take one gradient step, and return the values' mean squared error in their unit."""
        settings, diagnostics, n_batches = self._settings, self.diagnostics, self.diagnostics.n_batches
        self._fit_inputs(replay)
        n_balanced = replay.balance(positions, self._factory.integers)

        loss = mean = spread = 0.0
        if diagnostics.largest_reward:  # The values: Double Q-learning on targets of up to three steps.
            largest_reward = max(diagnostics.largest_reward, 1e-30)  # float32 must be able to divide by the unit
            if self.unit < 1e-9 * largest_reward:  # the first reward, or one beside which the values are rounding
                self._set_unit(largest_reward / TARGET_SIZE, math.inf)
            batch = self._batch(replay.take(positions, settings.gamma, self._n_steps or N_STEPS))
            online, log_noise = self._head.with_noise(self._features(batch.inputs))
            values, targets = batch.taken(online), self._targets(batch, online)
            growth = math.sqrt(blend(1.0, targets.square().mean().item() / TARGET_SIZE**2, WINDOW))
            # Dense rewards lift all values far from 0. By gradients alone the usual action would rise first and seem
            # best, so the mean error goes straight to the state's value. Where values fall, the lag is useful optimism.
            dense = diagnostics.mean_reward > DENSE * diagnostics.highest_reward and settings.learning_rate > 0
            lag = (targets - values).mean().item() if dense else 0.0
            # The step is taken in the old unit, but is no larger than it would be in the new.
            errors = (values - (targets - lag)) / growth
            self._value.descend(weighted_loss(errors, batch.taken(log_noise)))
            self._head.shift(lag)
            self._value.pull("target", 1 / settings.target_every)
            self._value.pull("average", max(1 / AVERAGE_OVER, 10 / (n_batches + 10)))
            loss, (mean, spread) = (
                errors.detach().square().mean().item(),
                (self.unit * each for each in summary(values)),
            )
            self._set_unit(self.unit * growth, growth)

        # Observations that recur can be tried out one by one. Others may have no end.
        enough = DEEP_STEPS * (replay.n_distinct + self._factory.spaces.n_actions)
        self.depth = replay.recurrence * min(enough / len(replay), 1.0) ** 2
        self.epsilon = self._first_epsilon * (1 - self.depth) * min(EPSILON_STEPS / len(replay), 1.0)

        if self.depth > LEAST_DEPTH or n_batches % EXPLORER_EVERY == 0:  # The explorer: HyperAgent, with no rewards.
            batch = self._batch(replay.take(positions, EXPLORER_GAMMA))
            taken, next_values = hyperagent_terms(self._explorer, batch, self._factory.draw_index(EXPLORER_INDICES))
            targets = batch.discounts * next_values.clamp_min(0)
            self._explorer.descend(perturbed_loss(taken, targets, batch.z, settings.noise_std))
            self._explorer.pull("target", min(2 / settings.target_every, 1.0))
            sizes = norms(taken.factor[n_balanced:])  # the rare transitions would overstate it
            self._last_factor = float(sizes.mean())
            self._log_residual = blend(self._log_residual, float(np.log(sizes + LEAST_RESIDUAL).mean()), WINDOW)

        diagnostics.note_batch(mean, spread, self._weight() * self._last_factor)
        return loss

    @torch.no_grad()
    def _targets(self, batch: TrainingBatch, online: Tensor) -> Tensor:
        best = batch.next(online).masked_fill(~batch.allowed, -math.inf).max(1, keepdim=True).indices
        next_q, n_actions = self._value.copies["target"](batch.next(batch.inputs)), online.shape[1]
        next_values = next_q.gather(1, best)[:, 0]
        if (stayed := batch.places // n_actions == batch.following).any():
            # The consistent Bellman operator (Bellemare and others, 2016): an action that changes nothing would be
            # taken again. Otherwise only the discount sets it below the best, and a small error has the policy stuck.
            same_action = next_q.gather(1, batch.places[:, None] % n_actions)[:, 0]
            next_values = torch.where(stayed, same_action.clamp(next_values - LARGEST_GAP, next_values), next_values)
        targets: Tensor = batch.rewards / self.unit + batch.discounts * next_values.masked_fill(batch.terminated, 0)
        return targets

    @torch.no_grad()
    def _set_unit(self, unit: float, growth: float) -> None:
        """Change the unit and keep the values, as in van Hasselt and others' Pop-Art (2016)."""
        self.unit = unit
        for weight in self._heads:
            weight.div_(growth)

    def _fit_inputs(self, replay: Replay) -> None:
        # A fit shakes every input, which the explorer takes for novelty. So it waits for a new observation.
        if self.diagnostics.n_batches % FIT_EVERY == 0 and replay.n_new != self._fitted_at:
            self._fitted_at = replay.n_new
            self._scaling.fit(replay.observations(self._factory.integers(len(replay), FIT_ON)))
        if self._n_steps is None and len(replay) >= JUDGE_AFTER:
            self._n_steps = self._judge_dynamics(replay)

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

    def _batch(self, stored: Batch) -> TrainingBatch:
        return TrainingBatch.of(stored, self._inputs(stored.observations), self._factory.spaces.n_actions)

    def check_values(self) -> None:
        """No bonus reaches them."""

    # Acting

    def observe(self, observations: NDArray[Any]) -> None:
        self._scaling.observe(observations)

    def values(self, observations: NDArray[Any]) -> IndexedValues:
        """By the averaged weights."""
        inputs = self._inputs(observations)
        mean = (self.unit or 1 / TARGET_SIZE) * self._value.copies["average"](inputs)
        return IndexedValues(mean, self._weight() * self._explorer.network(inputs).factor)

    def latest(self, observations: NDArray[Any]) -> Tensor:
        """The values by the weights in training, with no bonus."""
        values: Tensor = self.unit * self._value.network(self._inputs(observations))
        return values

    def exploring(self, observations: NDArray[Any]) -> tuple[IndexedValues, Tensor]:
        """The latest values with the explorer's bonus, and without it."""
        inputs, weight = self._inputs(observations), self._weight()
        plain, (bonus, factor) = self.unit * self._value.network(inputs), self._explorer.network(inputs)
        return IndexedValues(plain + weight * bonus, weight * factor), plain

    def _weight(self) -> float:
        """The exploration weight: the reward that 1 from the explorer stands for."""
        (low, high), size = self.diagnostics.possible_values(self._settings.gamma), TARGET_SIZE * self.unit or 1.0
        largest_return = min(self.diagnostics.largest_return, max(high, -low))
        spread = self._settings.prior_scale * (SPREAD * size + self.depth * DEEP_SPREAD * max(size, largest_return))
        return spread / max(math.exp(self._log_residual), LEAST_RESIDUAL)

    def _inputs(self, observations: NDArray[Any]) -> Tensor:
        inputs = with_fourier_features(self._scaling.inputs(observations), self._frequencies)
        shaped = inputs if self._frequencies.size else inputs.reshape(-1, *self._factory.spaces.input_shape)
        return self._factory.tensor(shaped)
