"""A neural contextual bandit on raw 8 × 8 digits: a `HyperNetwork` behind `BanditAgent`. It needs the extra `torch`.

The network is trained towards each reward and towards that row's random vector z. That gives it a factor.
"""

import argparse

import numpy as np
import torch
from sklearn.datasets import load_digits
from torch import nn

from seqproj.agents import BanditAgent
from seqproj.agents.nn import HyperLinear, HyperNetwork, IndexedValues, perturbed_loss, sample_perturbation

DIM, NOISE_STD, BATCH, GRADIENT_STEPS = 8, 0.1, 64, 4


class NeuralModel:
    """A `RewardModel`: `predict` is a forward pass, and `update` takes a few gradient steps on a replay buffer."""

    def __init__(self, n_arms: int) -> None:
        features = nn.Sequential(nn.Flatten(), nn.Linear(64, 128), nn.ReLU())
        self.network = HyperNetwork(features, HyperLinear(128, n_arms, DIM, prior_scale=0.2))
        self.optimiser = torch.optim.Adam(self.network.parameters(), lr=3e-3)
        self.replay: list[tuple] = []

    @torch.no_grad()
    def predict(self, images: list[np.ndarray]) -> IndexedValues:
        return self.network(as_tensor(images))

    def update(self, images: list[np.ndarray], arms: np.ndarray, rewards: np.ndarray, weights: np.ndarray) -> None:
        if (weights != 1).any():
            raise ValueError("this model takes no weights")
        zs = sample_perturbation(len(arms), DIM)  # each is drawn once, and stays with its row
        self.replay += zip(as_tensor(images), torch.tensor(arms), torch.tensor(rewards).float(), zs, strict=True)
        for _ in range(GRADIENT_STEPS):
            rows = [self.replay[row] for row in torch.randint(len(self.replay), (BATCH,)).tolist()]
            x, arm, reward, z = map(torch.stack, zip(*rows, strict=True))
            loss = perturbed_loss(self.network(x).select(arm), reward, z, NOISE_STD)
            self.optimiser.zero_grad()
            loss.backward()
            self.optimiser.step()


def as_tensor(images: list[np.ndarray]) -> torch.Tensor:
    return torch.tensor(np.array(images), dtype=torch.float32) / 16 - 0.3  # a pixel is from 0 to 16


def play(agent: BanditAgent, images: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each digit is an arm, which pays 1 if it is the image's. Returns whether each step was a mistake."""
    wrong = []
    for image, label in zip(images, labels, strict=True):
        arm = agent.act(image)
        agent.update(image, arm, arm == label)
        wrong.append(arm != label)
    return np.array(wrong)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1797)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    torch.manual_seed(args.seed)
    torch.set_num_threads(1)  # more would only slow so small a network
    digits = load_digits()
    order = np.random.default_rng(args.seed).permutation(len(digits.target))[: args.steps]
    wrong = play(BanditAgent(NeuralModel(10), 10, seed=args.seed), digits.images[order], digits.target[order])
    print(f"{wrong.sum()} mistakes in {len(wrong)} steps, {wrong[-200:].sum()} of them in the last 200")
