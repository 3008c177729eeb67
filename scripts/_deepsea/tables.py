"""The players that keep a table."""

import numpy as np

from seqproj._support import seeds
from seqproj._support.arrays import Floats
from seqproj.agents import TabularHyperAgent
from seqproj.envs import DeepSea
from seqproj.scripts._deepsea.trial import EPSILON, Grid, Policy, dive


class Tabular:
    """`TabularHyperAgent` at its defaults."""

    def __init__(self, env: DeepSea, seed: int) -> None:
        self._env, self._agent = env, TabularHyperAgent(env.size**2, 2, seed=seed)

    def train(self) -> bool:
        found = dive(self._env, self._agent.act, self._agent.update)
        self._agent.end_episode()
        return found

    def greedy(self) -> Policy:
        return _best_of(self._agent.q_values())


class QLearning:
    """ε-greedy Q-learning with ties broken at random. DeepSea is deterministic, so the best step size is 1."""

    def __init__(self, env: DeepSea, seed: int) -> None:
        self._env, self._q = env, np.zeros((env.size**2, 2))
        self._rng = seeds.stream(seeds.entropy(seed, "QLearning"), "actions")

    def train(self) -> bool:
        return dive(self._env, self._act, self._update)

    def greedy(self) -> Policy:
        return _best_of(self._q)

    def _act(self, state: Grid) -> int:
        first, second = self._q[state.argmax()]
        return int(self._rng.integers(2) if first == second or self._rng.random() < EPSILON else second > first)

    def _update(self, state: Grid, action: int, reward: float, following: Grid, ended: bool) -> None:
        self._q[state.argmax(), action] = reward + (0 if ended else self._q[following.argmax()].max())


def _best_of(q: Floats) -> Policy:
    return lambda state: int(q[state.argmax()].argmax())
