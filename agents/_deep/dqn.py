"""The default rule's value network: a dueling Double DQN that learns in a unit of its own, and gets no bonus."""

import math
from collections import OrderedDict

import torch
from torch import Tensor, nn

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj.agents._deep.batch import TrainingBatch, summary
from seqproj.agents._deep.diagnostics import WINDOW, Diagnostics, blend
from seqproj.agents._deep.factory import NetworkFactory
from seqproj.agents._deep.online import OnlineNetwork

TARGET_SIZE = 10.0  # the root mean square of the targets
LARGEST_REWARD = 33.0  # in that unit, however rare the reward is
AVERAGE_OVER = 500  # gradient steps, for the weights that predict
NOISE_WEIGHT = 0.3  # of the loss that teaches the size of the errors
LEAST_NOISE = 0.1
LARGEST_GAP = 2.0  # that is taken off the target of an action that changes nothing
DENSE = 0.1  # the mean reward, as a share of the highest, above which the errors are centred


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


class DoubleDQN:
    """`unit` is the reward that 1 from the network stands for. It is 0 until a reward has been seen."""

    def __init__(self, factory: NetworkFactory, features: nn.Module, width: int) -> None:
        self._settings, self.unit = factory.settings, 0.0
        self._features, self._head = features, DuelingHead(width, factory.spaces.n_actions)
        network = nn.Sequential(OrderedDict(features=features, head=self._head)).to(factory.device).eval()
        self.online = OnlineNetwork(network, factory, "value.", copies=("target", "average"))
        self._heads = [weight for each in (network, *self.online.copies.values()) for weight in each[-1].parameters()]

    @property
    def size(self) -> float:
        """Of the values, in reward."""
        return TARGET_SIZE * self.unit or 1.0

    def latest(self, inputs: Tensor) -> Tensor:
        values: Tensor = self.unit * self.online.network(inputs)
        return values

    def averaged(self, inputs: Tensor) -> Tensor:
        values: Tensor = self.size / TARGET_SIZE * self.online.copies["average"](inputs)
        return values

    def update(self, batch: TrainingBatch, diagnostics: Diagnostics) -> tuple[float, float, float]:
        """Take a gradient step. Return the mean squared error in the unit, and the values' mean and spread."""
        if not diagnostics.largest_reward:
            return 0.0, 0.0, 0.0
        largest_reward = max(diagnostics.largest_reward, 1e-30)  # float32 must be able to divide by the unit
        if self.unit < 1e-9 * largest_reward:  # the first reward, or one beside which the values are rounding error
            self._start_from_zero(largest_reward / TARGET_SIZE)
        unit = self.unit
        online, log_noise = self._head.with_noise(self._features(batch.inputs))
        values, targets = batch.taken(online), self._targets(batch, online)
        drift = math.sqrt(blend(1.0, targets.square().mean().item() / TARGET_SIZE**2, WINDOW))
        growth = max(drift, largest_reward / LARGEST_REWARD / unit)
        # Dense rewards lift all values far from 0. By gradients alone the usual action would rise first and seem the
        # best, so the mean error goes straight to the state's value. Where values fall, that lag is useful optimism.
        dense = diagnostics.mean_reward > DENSE * diagnostics.highest_reward
        lag = (targets - values).mean().item() if dense else 0.0
        # The step is taken in the old unit, but is no larger than it would be in the new.
        errors = (values - (targets - lag)) / growth
        self.online.descend(weighted_loss(errors, batch.taken(log_noise)))
        self._head.shift(lag)
        self.online.pull("target", 1 / self._settings.target_every)
        self.online.pull("average", max(1 / AVERAGE_OVER, 10 / (diagnostics.n_batches + 10)))
        self._rescale(growth)
        mean, spread = summary(values)
        return errors.detach().square().mean().item(), unit * mean, unit * spread

    @torch.no_grad()
    def _targets(self, batch: TrainingBatch, online: Tensor) -> Tensor:
        """Double Q-learning's."""
        best = batch.next(online).masked_fill(~batch.allowed, -math.inf).max(1, keepdim=True).indices
        ahead, n_actions = self.online.copies["target"](batch.next(batch.inputs)), online.shape[1]
        later = ahead.gather(1, best)[:, 0]
        if (stayed := batch.places // n_actions == batch.following).any():
            # The consistent Bellman operator (Bellemare and others, 2016): an action that changes nothing would be
            # taken again. Otherwise only the discount sets it below the best, and a small error has the policy stuck.
            again = ahead.gather(1, batch.places[:, None] % n_actions)[:, 0]
            later = torch.where(stayed, again.clamp(later - LARGEST_GAP, later), later)
        targets: Tensor = batch.rewards / self.unit + batch.discounts * later.masked_fill(batch.terminated, 0)
        return targets

    @torch.no_grad()
    def _start_from_zero(self, unit: float) -> None:
        self.unit = unit
        for weight in self._heads:
            weight.zero_()

    @torch.no_grad()
    def _rescale(self, growth: float) -> None:
        """Change the unit and keep the values, as in van Hasselt and others' Pop-Art (2016)."""
        self.unit *= growth
        for weight in self._heads:
            weight.div_(growth)

    def state(self) -> State:
        return {"unit": self.unit}

    def restore(self, state: State) -> None:
        self.unit = checks.real("unit", state["unit"], 0)
