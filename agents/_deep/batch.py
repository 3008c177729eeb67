"""A batch of transitions as tensors, and what both learners compute on one."""

import math
from typing import NamedTuple, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from seqproj.agents._deep.layers import HyperNetwork
from seqproj.agents._deep.online import OnlineNetwork
from seqproj.agents._deep.replay import Batch
from seqproj.agents._deep.values import IndexedValues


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


def passes(online: OnlineNetwork[HyperNetwork], inputs: Tensor) -> tuple[IndexedValues, IndexedValues]:
    """The values by the network and by its target, from one pass through their prior."""
    prior = online.network._prior(inputs)
    with torch.no_grad():
        target = online.copies["target"]._on_prior(inputs, prior)
    return online.network._on_prior(inputs, prior), target


@torch.no_grad()
def double_q_value(batch: TrainingBatch, online: IndexedValues, target: IndexedValues, indices: Tensor) -> Tensor:
    """For each next state, the target's value of the online network's best action, averaged over the indices."""
    choosing, judging = (
        batch.next(each.mean)[..., None] + batch.next(each.factor) @ indices.T for each in (online, target)
    )
    choosing = choosing.masked_fill(~batch.allowed[..., None], -math.inf)
    return judging.gather(1, choosing.max(1, keepdim=True).indices).mean((1, 2))


def summary(values: Tensor) -> tuple[float, float]:
    spread, mean = torch.std_mean(values.detach(), correction=0)
    return mean.item(), spread.item()


def norms(factor: Tensor) -> NDArray[np.float32]:
    sizes: NDArray[np.float32] = np.sqrt(np.square(factor.numpy(force=True)).sum(-1))
    return sizes
