"""A huge Discrete observation, in an environment that has an older source of randomness too."""

import io

import gymnasium
import numpy as np

from seqproj.agents import DeepHyperAgent

STATES = [3, 130, 16_640, 500_000, 999_998, 999_999]


class Scattered(gymnasium.Env):
    """A few states of a million come up, and each has a right action."""

    observation_space, action_space = gymnasium.spaces.Discrete(10**6), gymnasium.spaces.Discrete(2)

    def __init__(self):
        self.np_random = np.random.RandomState(0)

    def reset(self, *, seed=None, options=None):
        self.place = self.np_random.randint(len(STATES))
        return STATES[self.place], {}

    def step(self, action):
        return STATES[self.place], float(action == self.place % 2), True, False, {}


def test_a_million_states_are_told_apart_by_a_small_network():
    (agent := DeepHyperAgent(Scattered(), seed=0)).learn(1500)
    agent.save(file := io.BytesIO())
    assert len(file.getvalue()) < 10**7
    assert DeepHyperAgent.load(file).predict(np.array(STATES), deterministic=True)[0].tolist() == [0, 1] * 3
