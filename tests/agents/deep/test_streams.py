"""Tasks whose observations are drawn afresh at every step, and tasks with no end."""

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from gymnasium.wrappers import TimeLimit

from tests.agents.deep.worlds import DeepHyperAgent, future, interrupted, reloaded, saved, split


class Threshold(gymnasium.Env):
    """Pays 1 for telling whether the first of some standard normal numbers is above `level`.

    Each number has the correlation `memory` with its last value, and each step ends the episode with chance `ending`.
    """

    action_space = Discrete(2)

    def __init__(self, level=0.0, ending=0.0, memory=(0.0,)):
        self.level, self.ending, self.memory = level, ending, np.array(memory)
        self.observation_space = Box(-np.inf, np.inf, self.memory.shape)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.numbers = self.np_random.normal(size=len(self.memory))
        return np.float32(self.numbers), {}

    def step(self, action):
        reward, news = float(action == (self.numbers[0] > self.level)), self.np_random.normal(size=len(self.memory))
        self.numbers = self.memory * self.numbers + np.sqrt(1 - self.memory**2) * news
        return np.float32(self.numbers), reward, self.np_random.random() < self.ending, False, {}


def share_right(agent, level):
    grid = level + np.linspace(-2.6, 2.6, 200)
    return np.mean(agent.predict(grid[:, None])[0] == (grid > level))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_it_finds_a_plain_threshold(seed):
    assert share_right(DeepHyperAgent(Threshold(0.6, ending=0.1), seed=seed).learn(4000), 0.6) >= 0.97


@pytest.mark.slow
@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_it_learns_a_task_with_no_end_and_the_callback_hears_of_it(memory):
    logs = []
    agent = DeepHyperAgent(Threshold(memory=[memory]), seed=0).learn(2000, callback=logs.append)
    assert share_right(agent, 0) >= 0.97
    assert [(log["episodes"], log["episode_length"]) for log in logs] == [(0, 1000), (0, 2000)]
    assert logs[-1]["episode_return"] == saved(agent)["replay.rewards"].sum()


def test_the_callback_can_stop_a_task_with_no_end():
    assert split(Threshold(), learning_starts=9999).learn(5000, callback=lambda _: False).steps == 1000


@pytest.mark.slow
@pytest.mark.parametrize(("declared", "lengths"), [(True, [1100, 1100]), (False, [1000, 1100, 1100])])
def test_a_long_episode_is_reported_early_only_while_it_may_have_no_end(declared, lengths):
    limited, logs = TimeLimit(Threshold(), 1100), []
    hidden = Threshold()
    hidden.reset, hidden.step = limited.reset, limited.step
    split(limited if declared else hidden, learning_starts=9999).learn(2200, callback=logs.append)
    assert [log["episode_length"] for log in logs] == lengths


@pytest.mark.parametrize(
    ("memory", "n_steps"), [([0.0], 1), ([0.9], 3), ([-0.9, 0.0], 1), ([0.0, 0.9, 0.9], 3), ([0.0] * 5, 1)]
)
def test_inputs_that_are_drawn_afresh_get_no_fourier_features_and_shorten_the_targets(memory, n_steps):
    agent = split(Threshold(ending=0.1, memory=memory), learning_starts=250).learn(260)
    loaded = reloaded(agent, env=Threshold(ending=0.1, memory=memory))
    assert saved(loaded)["frequencies"][:-1].any(axis=1).tolist() == [each != 0 for each in memory]
    assert loaded._run.learner._n_steps == n_steps
    assert future(loaded) == future(interrupted(agent))
