"""RND and E3B as wrappers for Stable-Baselines3, written from their papers.

RLeXplore, which has both, pins a matplotlib that seqproj cannot run beside. Each bonus here is divided by its running
deviation, and its networks are trained as the steps arrive.
"""

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnvWrapper
from torch import nn

WIDTH, BATCH, EPOCHS = 64, 256, 4


def mlp(n_inputs: int, n_outputs: int) -> nn.Module:
    return nn.Sequential(
        nn.Linear(n_inputs, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, n_outputs)
    )


class RND(nn.Module):
    """Random network distillation (Burda and others, 2019): the error in predicting a fixed random network."""

    def __init__(self, n_inputs: int, actions: spaces.Space, n_envs: int) -> None:
        super().__init__()
        self.target, self.predictor = mlp(n_inputs, WIDTH).requires_grad_(False), mlp(n_inputs, WIDTH)

    def bonus(self, after: torch.Tensor, ended: np.ndarray | None = None) -> torch.Tensor:
        return (self.predictor(after) - self.target(after)).square().mean(1)

    def loss(self, before: torch.Tensor, actions: torch.Tensor, after: torch.Tensor) -> torch.Tensor:
        return self.bonus(after).mean()


class E3B(nn.Module):
    """Henaff and others (2022): the elliptical bonus within an episode, on the features of an inverse model."""

    def __init__(self, n_inputs: int, actions: spaces.Space, n_envs: int, ridge: float = 0.1) -> None:
        super().__init__()
        self.discrete = isinstance(actions, spaces.Discrete)
        self.encoder, self.inverse = mlp(n_inputs, WIDTH), mlp(2 * WIDTH, spaces.flatdim(actions))
        self.prior = torch.eye(WIDTH) / ridge
        self.covariances = self.prior.repeat(n_envs, 1, 1)

    def bonus(self, after: torch.Tensor, ended: np.ndarray) -> torch.Tensor:
        features = self.encoder(after)[..., None]
        gains = self.covariances @ features
        squares = features.mT @ gains
        self.covariances.baddbmm_(gains / (1 + squares), gains.mT, alpha=-1)
        if ended.any():
            self.covariances[ended] = self.prior
        return squares.flatten()

    def loss(self, before: torch.Tensor, actions: torch.Tensor, after: torch.Tensor) -> torch.Tensor:
        guess = self.inverse(torch.cat([self.encoder(before), self.encoder(after)], 1))
        return (nn.functional.cross_entropy if self.discrete else nn.functional.mse_loss)(guess, actions)


class PeerBonus(VecEnvWrapper):
    def __init__(self, venv, kind: type[RND | E3B], weight: float) -> None:
        super().__init__(venv)
        n_inputs = spaces.flatdim(venv.observation_space)
        self.peer, self.weight, self.rows = kind(n_inputs, venv.action_space, venv.num_envs), weight, []
        self.optimiser = torch.optim.Adam(self.peer.parameters(), 1e-3, fused=True)
        self.inputs, self.bonuses = RunningMeanStd(shape=(n_inputs,)), RunningMeanStd()

    def reset(self):
        self.before = self.venv.reset()
        return self.before

    def step_async(self, actions) -> None:
        self.actions = actions
        self.venv.step_async(actions)

    def step_wait(self):
        observations, rewards, ended, infos = self.venv.step_wait()
        after = np.array([info.get("terminal_observation", row) for info, row in zip(infos, observations, strict=True)])
        self.inputs.update(after.reshape(len(after), -1).astype(float))
        with torch.no_grad():
            bonus = self.peer.bonus(self.standardised(after), ended).numpy()
        self.bonuses.update(bonus)
        self.rows.append((self.before, self.actions, after))
        if len(self.rows) * self.num_envs >= BATCH:
            before, actions, after = map(np.concatenate, zip(*self.rows, strict=True))
            batch = self.standardised(before), torch.as_tensor(actions), self.standardised(after)
            for _ in range(EPOCHS):
                self.optimiser.zero_grad()
                self.peer.loss(*batch).backward()
                self.optimiser.step()
            self.rows.clear()
        self.before = observations
        return observations, rewards + self.weight * bonus / np.sqrt(self.bonuses.var + 1e-12), ended, infos

    def standardised(self, rows: np.ndarray) -> torch.Tensor:
        scaled = (rows.reshape(len(rows), -1) - self.inputs.mean) / np.sqrt(self.inputs.var + 1e-8)
        return torch.as_tensor(scaled.clip(-5, 5), dtype=torch.float32)
