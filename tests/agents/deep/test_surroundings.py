"""The deep agent inside other people's PyTorch code."""

import copy

import pytest
import torch
from torch import nn

from seqproj.agents import DeepHyperAgent
from seqproj.envs import DeepSea

SMALL = {"batch_size": 8, "learning_starts": 8, "seed": 0}


def weights(agent):
    return torch.cat([weight.detach().flatten() for weight in agent.network.parameters()])


class Attending(nn.Module):
    def __init__(self):
        super().__init__()
        self.linear = nn.Linear(9, 9)
        self.register_buffer("mask", torch.full((9, 9), -torch.inf).triu(1))

    def forward(self, inputs):
        hidden = self.linear(inputs.flatten(1))
        return hidden @ self.mask.softmax(1).T


def test_a_network_with_an_infinite_mask_is_saved_and_copied(tmp_path):
    agent = DeepHyperAgent(DeepSea(3), features=Attending(), **SMALL).learn(12)
    agent.save(tmp_path / "agent")
    others = copy.deepcopy(agent), DeepHyperAgent.load(tmp_path / "agent", env=DeepSea(3), features=Attending())
    agent.learn(9)
    assert all(torch.equal(weights(other.learn(9)), weights(agent)) for other in others)


def test_learning_under_autocast_is_learning_without_it():
    plain, cast = (DeepHyperAgent(DeepSea(3), **SMALL) for _ in range(2))
    with torch.autocast("cpu"):
        cast.learn(30)
    assert torch.equal(weights(cast), weights(plain.learn(30)))


def test_a_device_without_the_foreach_operations_can_learn(monkeypatch):
    """An Apple GPU is one."""
    for name in ("_has_foreach_support", "_device_has_foreach_support"):
        monkeypatch.setattr(torch.nn.utils.clip_grad, name, lambda *_: False)
    agent = DeepHyperAgent(DeepSea(3), rule="published", **SMALL)
    before = weights(agent)
    assert not torch.equal(weights(agent.learn(12)), before)


@pytest.mark.parametrize("seed", [1, 2])
def test_reseed_keeps_the_network_and_changes_what_follows(seed):
    agent = DeepHyperAgent(DeepSea(3), **SMALL).learn(12)
    first, second = (copy.deepcopy(agent).reseed(seed) for _ in range(2))
    assert torch.equal(weights(first), weights(agent))
    assert torch.equal(weights(first.learn(9)), weights(second.learn(9)))
    assert not torch.equal(weights(first), weights(agent.learn(9)))
