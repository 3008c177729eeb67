"""The papers' rule: one hypernetwork, and Double Q-learning on the perturbed loss. The default rule builds on it."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from seqproj._base import DataWarning, checks
from seqproj.agents.deep.networks import NetworkFactory, OnlineNetwork
from seqproj.agents.deep.replay import Batch, Replay
from seqproj.agents.nn import HyperNetwork, IndexedValues, perturbed_loss, with_target
from seqproj.types import Entry, Saved

# As in Li, Xu, Han and Luo's settings for DeepSea.
LARGEST_GRADIENT = 10.0
N_INDICES = 20

WINDOW = 100


class TrainingBatch(NamedTuple):
    """A batch on the device. `inputs` has each distinct observation once."""

    inputs: Tensor
    places: Tensor  # of the actions taken, in values whose first two axes are flattened
    following: Tensor  # the rows of `inputs` where they led
    rewards: Tensor
    terminated: Tensor
    z: Tensor
    allowed: Tensor  # the actions that may follow
    discounts: Tensor

    @classmethod
    def of(cls, batch: Batch, inputs: Tensor, n_actions: int) -> Self:
        arrays = batch.rows[:, 0] * n_actions + batch.actions, batch.rows[:, 1], *batch[3:]
        return cls(inputs, *(torch.from_numpy(array).to(inputs.device) for array in arrays))

    def taken(self, values: Tensor) -> Tensor:
        return values.flatten(0, 1).index_select(0, self.places)

    def next(self, values: Tensor) -> Tensor:
        return values.detach().index_select(0, self.following)


def hyperagent_terms(
    online: OnlineNetwork[HyperNetwork], batch: TrainingBatch, indices: Tensor
) -> tuple[IndexedValues, Tensor]:
    """The values of the actions taken, and those of the states that followed, as Double Q-learning judges them.

    That is the target's value of the network's best action, averaged over the indices.
    """
    values, lagging = with_target(online.network, online.copies["target"], batch.inputs)
    with torch.no_grad():
        choosing, judging = (
            batch.next(each.mean)[..., None] + batch.next(each.factor) @ indices.T for each in (values, lagging)
        )
        best = choosing.masked_fill(~batch.allowed[..., None], -math.inf).max(1, keepdim=True).indices
        next_values = judging.gather(1, best).mean((1, 2)).masked_fill(batch.terminated, 0)
    return IndexedValues(*map(batch.taken, values)), next_values


def summary(values: Tensor) -> tuple[float, float]:
    spread, mean = torch.std_mean(values.detach(), correction=0)
    return mean.item(), spread.item()


def norms(factor: Tensor) -> NDArray[np.float32]:
    sizes: NDArray[np.float32] = np.sqrt(np.square(factor.numpy(force=True)).sum(-1))
    return sizes


def blend(average: float, new: float, count: int) -> float:
    """The mean of `count` figures, of which `new` is the last. Those more than `WINDOW` ago fade."""
    return average + (new - average) / min(count, WINDOW)


@dataclass
class Diagnostics:
    """Running averages of what training sees, and the range of values that its rewards allow."""

    value_mean: float = 0.0
    value_spread: float = 0.0
    factor_replayed: float = 0.0
    factor_new: float = 0.0
    n_batches: int = 0
    n_choices: int = 0
    n_rewards: int = 0
    mean_reward: float = 0.0
    lowest_reward: float = 0.0
    highest_reward: float = 0.0
    largest_return: float = 0.0  # in size, at any step of an episode
    longest_episode: int = 0  # of those that have ended
    warned: bool = False

    @property
    def largest_reward(self) -> float:
        """In size."""
        return max(self.highest_reward, -self.lowest_reward)

    def note_reward(self, reward: float, episode_return: float) -> None:
        self.n_rewards += 1
        self.mean_reward += (reward - self.mean_reward) / self.n_rewards
        self.largest_return = max(self.largest_return, abs(episode_return))
        self.lowest_reward, self.highest_reward = min(self.lowest_reward, reward), max(self.highest_reward, reward)

    def note_factor(self, factor: float) -> None:
        self.n_choices += 1
        self.factor_new = blend(self.factor_new, factor, self.n_choices)

    def note_batch(self, value_mean: float, value_spread: float, factor: float) -> None:
        self.n_batches += 1
        self.value_mean = blend(self.value_mean, value_mean, self.n_batches)
        self.value_spread = blend(self.value_spread, value_spread, self.n_batches)
        self.factor_replayed = blend(self.factor_replayed, factor, self.n_batches)

    def possible_values(self, gamma: float) -> tuple[float, float]:
        """The least and the greatest return that the rewards so far could add up to."""
        horizon = 1 / (1 - gamma) if gamma < 1 else math.inf
        return (
            self.lowest_reward and self.lowest_reward * horizon,
            self.highest_reward and self.highest_reward * horizon,
        )

    def metrics(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in ("value_mean", "value_spread", "factor_replayed", "factor_new")}


class PublishedLearner:
    diagnostics: Annotated[Diagnostics, Entry("gauges")]
    _online: Saved[OnlineNetwork[HyperNetwork]]
    _updates: Saved[int]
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
        taken, next_values = hyperagent_terms(self._online, batch, self._factory.draw_index(N_INDICES))
        targets = batch.rewards + batch.discounts * next_values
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
