"""Masks from a method, several choices at once, and environments that are used or run long."""

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Dict, Discrete, MultiBinary, MultiDiscrete
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import TimeLimit
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from tests.agents.deep.worlds import OneStep, either, reloaded, saved, split


class Gates(gymnasium.Env):
    """The action with the number of the place is shut."""

    observation_space, action_space = Discrete(3), Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = int(self.np_random.integers(3))
        return self.place, {}

    def step(self, action):
        paid, self.place = float(action == self.place), int(self.np_random.integers(3))
        return self.place, paid, self.np_random.random() < 0.2, False, {}

    def action_masks(self):
        return np.arange(3) != self.place


def gates():
    return TimeLimit(Gates(), 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        gates,
        lambda: AsyncVectorEnv([gates] * 2),
        lambda: RecordEpisodeStatistics(SyncVectorEnv([gates] * 2)),
        *(lambda mode=mode: SyncVectorEnv([gates] * 2, autoreset_mode=mode) for mode in AutoresetMode),
    ],
)
@either
def test_it_obeys_a_method_of_masks(build, make):
    arrays = saved(build(env := make(), learning_starts=90).learn(100))
    env.close()
    places = arrays["replay.observations"][arrays["replay.rows"]]
    assert not (arrays["replay.actions"] == places[:, 0]).any()
    shut = ~arrays["replay.allowed"]
    assert shut.any(1).mean() > 0.5
    assert (shut.argmax(1) == places[:, 1])[shut.any(1)].all()


@either
def test_predict_needs_a_mask_once_the_task_has_forbidden_an_action(build):
    agent = build(gates()).learn(20)
    for each in (agent, reloaded(agent)):
        with pytest.raises(ValueError, match="mask must be given"):
            each.predict(0)
        assert each.predict(0, mask=[0, 1, 0]) == each.predict(0, action_masks=[0, 1, 0]) == (1, None)
    with pytest.raises(ValueError, match="pass only one"):
        agent.predict(0, mask=[0, 1, 0], action_masks=[0, 1, 0])


def test_a_mask_that_never_forbids_is_not_needed():
    env = OneStep(Discrete(1), [0], lambda *_: 0.0)
    env.action_masks = lambda: [True, True]
    assert split(env).learn(20).predict(0) == (0, None)


@either
@pytest.mark.parametrize("rows", [0, 2])
def test_a_mask_in_the_observation_is_found(build, rows):
    masks = np.eye(3, dtype=np.int8)

    def make():
        shown = [{"action_mask": mask} for mask in masks]
        return OneStep(Dict(action_mask=MultiBinary(3)), shown, lambda at, act: float(act != at), Discrete(3))

    agent = build(SyncVectorEnv([make] * rows) if rows else make()).learn(40)
    assert not saved(agent)["replay.rewards"].any()
    assert agent.predict({"action_mask": masks})[0].tolist() == [0, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("space", "right"), [(MultiDiscrete([2, 3], start=[5, -1]), [6, 0]), (MultiBinary([1, 3]), [[1, 0, 1]])]
)
def test_it_finds_the_best_combination_of_choices(space, right):
    env = OneStep(Discrete(1), [0], lambda _, action: float(np.mean(action == right)), space)
    agent = reloaded(split(env, learning_rate=0.01, batch_size=32, hidden=[64]).learn(400))
    assert agent.predict(0)[0] in space
    assert agent.predict([0, 0])[0].tolist() == [right, right]


@either
def test_a_mask_of_several_choices_lists_each_ones_options(build):
    env = SyncVectorEnv([lambda: OneStep(Discrete(1), [0], lambda *_: 0.0, MultiDiscrete([2, 3]))] * 2)
    agent = build(env).learn(10)
    for mask in ([0, 1, 0, 0, 1], ([0, 1], [0, 0, 1])):
        assert agent.predict(0, mask=mask)[0].tolist() == [1, 2]
    with pytest.raises(ValueError, match="mask must allow at least one"):
        agent.predict(0, mask=[0, 0, 1, 1, 1])


def test_too_many_combinations_are_refused():
    with pytest.raises(ValueError, match="at most 1024 combinations, got 2048"):
        split(OneStep(Discrete(1), [0], None, MultiBinary(11)))


def cartpoles():
    return gymnasium.make_vec("CartPole-v1", 2, vectorization_mode="sync")


@either
def test_after_a_callback_has_used_the_environment_no_transition_spans_that_use(build):
    env, calls = cartpoles(), []

    def evaluate(log):
        calls.append(log)
        env.reset(seed=9)
        env.step(np.array([0, 1]))

    agent = build(env, learning_starts=70).learn(80, callback=evaluate)
    assert len(calls) > 1
    arrays = saved(agent)
    before, after = arrays["replay.observations"][arrays["replay.rows"].T]
    np.testing.assert_allclose(after[:, 0], before[:, 0] + 0.02 * before[:, 1], atol=1e-6)  # the cart's own motion
    ended = set(map(tuple, after.tolist())) | {
        tuple(each) for each in before[np.abs(before).max(axis=1) <= 0.05].tolist()
    }
    assert set(map(tuple, before.tolist())) <= ended  # each starts where one ended, or from a reset
