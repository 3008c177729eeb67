"""How an episode of the default rule explores, where observations recur and where they do not."""

import itertools

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from gymnasium.wrappers import TimeLimit

from tests.agents.deep.worlds import OneStep, indices, reloaded, saved, split


class Room(gymnasium.Env):
    """No action changes what it shows."""

    observation_space, action_space = Box(0, 1, (1,)), Discrete(3)

    def reset(self, *, seed=None, options=None):
        return np.float32([1]), {}

    def step(self, action):
        return np.float32([0]), 0.0, False, False, {}


def test_a_loop_brings_a_new_index():
    agent = split(Room(), learning_starts=1000).learn(1)
    assert len({indices(agent.learn(1)).tobytes() for _ in range(5)}) == 5


@pytest.mark.parametrize("seed", range(3))
def test_actions_that_do_nothing_do_not_hold_up_the_first_episode(seed):
    env, places = OneStep(Discrete(4), [0], None, Discrete(5)), [0]

    def step(action):
        places.append(min(places[-1] + (action == places[-1]), 3))
        return places[-1], 0.0, False, False, {}

    env.step = step
    split(env, seed=seed, learning_starts=1000).learn(200)
    assert places[-1] == 3


def test_exploring_episodes_get_half_of_the_steps_though_they_are_longer():
    env, exploring = OneStep(Discrete(1), [0], None), []

    def step(_):
        exploring.append(bool(agent._run.indices.exploring[0]))
        return 0, 0.0, not exploring[-1], False, {}

    env.step = step
    agent = split(TimeLimit(env, 5), learning_starts=1000)
    agent.learn(30)
    assert exploring == ([True] * 5 + [False] * 5) * 3


def untrained_actions(reward, shown, steps):
    """Those of episodes of ten steps, which explore by turns. Untrained values tie, so the greedy action is 0."""
    env = OneStep(Box(-np.inf, np.inf, (1,)), [[-1.0]], None, Discrete(5))
    env.step = lambda _: ([next(shown)], reward, False, False, {})
    return saved(split(TimeLimit(env, 10), learning_starts=1000).learn(steps))["replay.actions"].reshape(-1, 10)


@pytest.mark.parametrize("reward", [1.0, -1.0, 0.0])
def test_the_other_episodes_are_greedy_once_there_has_been_a_reward(reward):
    actions = untrained_actions(reward, itertools.count(), 200)
    assert actions[::2].any()
    assert actions[1::2].any() == (reward == 0)


def test_a_greedy_episode_explores_for_one_step_when_it_closes_a_loop():
    actions = untrained_actions(1.0, itertools.cycle([1, 2, 3, 2, 4, 5, 6, 7, 8, 9]), 200)
    assert np.flatnonzero(actions[1::2].any(0)).tolist() == [4]


@pytest.mark.parametrize(("prior_scale", "epsilon"), [(1, 0.2), (5, 0.2), (0.5, 0.1), (0, 0)])
def test_an_exploring_episode_takes_allowed_actions_at_random(prior_scale, epsilon):
    env = OneStep(Discrete(1), [0], None, Discrete(4))
    env.action_masks = lambda: [True, False, True, True]
    run = split(env, prior_scale=prior_scale)._run
    run.rollout.begin(0)
    shares = np.bincount([run._choose()[0][0] for _ in range(600)], minlength=4) / 600
    assert shares[1] == 0
    rare = epsilon * 2 / 3  # one random action in three is the index's own
    assert abs(1 - shares.max() - rare) <= 4 * np.sqrt(rare * (1 - rare) / 600)  # four deviations


@pytest.mark.parametrize(("recurring", "steps", "epsilon"), [(False, 100, 0.2), (False, 400, 0.1), (True, 100, 0)])
def test_random_actions_fade_and_give_way_to_deep_exploration(recurring, steps, epsilon, monkeypatch):
    monkeypatch.setattr("seqproj.agents.deep.split.EPSILON_STEPS", 200)
    env, shown = OneStep(Discrete(500), [0], None), itertools.repeat(1) if recurring else itertools.count(1)
    env.step = lambda _: (next(shown), 0.0, True, False, {})
    agent = split(env, learning_starts=steps).learn(steps)
    assert reloaded(agent)._run.learner.epsilon == pytest.approx(epsilon, abs=0.003)


@pytest.mark.parametrize(("n_actions", "depth"), [(1, 1 / 4), (2, 9 / 16), (3, 1)])
def test_deep_exploration_fades_after_80_steps_for_each_observation_and_action(n_actions, depth):
    env = OneStep(Discrete(1), [0], lambda *_: 0.0, Discrete(n_actions))
    agent = split(env, learning_starts=320).learn(320)
    assert reloaded(agent)._run.learner.depth == pytest.approx(depth, rel=0.01)


def test_balanced_replay_gives_a_rare_observation_the_share_of_a_common_one():
    shown = iter([3] * 50 + [0] * 90 + [1] * 9 + [2] * 2)  # the first 50 leave the buffer
    env = OneStep(Discrete(4), [0], lambda *_: 0.0, Discrete(1))
    env.reset = lambda **_: (next(shown), {})
    env.step = lambda _: (0, 0.0, True, False, {})
    agent = split(env, buffer_size=100, learning_starts=1000).learn(150)
    for replay in (agent._run.replay, reloaded(agent)._run.replay):
        positions = np.zeros(38, np.int64)
        assert replay.balance(positions, lambda below, n: np.arange(100)) == 30
        batch = replay.take(positions[:30], gamma=1)
        assert np.bincount(batch.observations[batch.rows[:, 0]]).tolist() == [10, 10, 10]
