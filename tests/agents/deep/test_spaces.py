"""Dict and Tuple observations, and vectors of environments."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.vector.utils import batch_space, iterate

from tests.agents.deep.worlds import TAXI, OneStep, either, future, indices, interrupted, reloaded, saved, small, split

NESTED = spaces.Dict(
    where=spaces.Box(-1, 1, (2, 2)),
    hand=spaces.Tuple([spaces.Discrete(3, start=-1), spaces.MultiBinary(2), spaces.MultiDiscrete([2, 3])]),
)
every_mode = pytest.mark.parametrize("mode", AutoresetMode)


def nested():
    NESTED.seed(0)
    return OneStep(NESTED, [NESTED.sample() for _ in range(5)], lambda shown, action: float(action == shown % 2))


class Counter(gymnasium.Env):
    """Shows its length and its step. It ends at an even length and runs out of time at an odd one."""

    observation_space, action_space = spaces.Box(0, 9, (2,)), spaces.Discrete(2)

    def __init__(self, length):
        self.length = length

    def reset(self, *, seed=None, options=None):
        self.t = 0
        return np.float32([self.length, 0]), {}

    def step(self, action):
        self.t += 1
        over = self.t == self.length
        return np.float32([self.length, self.t]), 1.0, over and self.t % 2 == 0, over and self.t % 2 == 1, {}


def vector(name, mode, rows=3):
    return SyncVectorEnv([lambda: gymnasium.make(name)] * rows, autoreset_mode=mode)


@either
def test_a_nested_observation_is_flattened_as_gymnasium_does(build):
    env = nested()
    agent = build(env, learning_rate=0.02).learn(300)
    flat = {spaces.flatten(NESTED, each).astype(np.float32).tobytes() for each in env.observations}
    assert {each.tobytes() for each in saved(agent)["replay.observations"]} == flat
    assert [reloaded(agent).predict(each)[0] for each in env.observations] == [0, 1, 0, 1, 0]


def test_a_nested_batch_is_its_rows():
    agent, space = small(nested()), batch_space(NESTED, 4)
    space.seed(0)
    batch = space.sample()
    rows = [agent.values(row).mean.numpy() for row in iterate(space, batch)]
    assert agent.values(batch).mean.numpy() == pytest.approx(np.array(rows), abs=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        {"where": np.zeros(4)},
        {"where": np.full((2, 2), np.nan)},
        {"where": np.zeros((3, 2, 2))},
        {"hand": (-2, [0, 1], [0, 0])},
        {"hand": (0, [0, 1], [2, 0])},
        {"hand": (0, [0, 1])},
        {"hand": None},
    ],
)
def test_a_nested_observation_that_does_not_fit_is_refused(change):
    env = nested()
    with pytest.raises(ValueError, match=r"^observation.* must"):
        small(env).predict(env.observations[0] | change)


@either
@every_mode
def test_only_real_transitions_are_stored_and_each_episode_is_reported(build, mode):
    env, logs = SyncVectorEnv([lambda n=n: Counter(n) for n in (2, 3, 5)], autoreset_mode=mode), []
    agent = build(env).learn(60, callback=logs.append)
    arrays = saved(agent)
    before, after = arrays["replay.observations"][arrays["replay.rows"].T]
    assert 60 <= agent.steps == len(before) < 63
    assert (after - before == [0, 1]).all()
    assert arrays["replay.terminated"].tolist() == (after == 2).all(axis=1).tolist()
    assert [log["episode_return"] for log in logs] == [length for length, t in after if length == t]
    linked = np.flatnonzero(arrays["replay.links"])
    assert len(linked)
    assert (before[linked + arrays["replay.links"][linked]] == after[linked]).all()


@every_mode
def test_each_row_holds_an_index_of_its_own_for_its_episode(mode):
    agent = small(SyncVectorEnv([lambda n=n: Counter(n) for n in (2, 9)], autoreset_mode=mode)).learn(2)
    first, second = indices(agent), indices(agent.learn(2))
    assert (first[0] != first[1]).all()
    assert (first == second).all(axis=1).tolist() == [False, True]


@every_mode
def test_each_row_obeys_its_own_mask(mode):
    env = SyncVectorEnv([lambda: gymnasium.make(TAXI, max_episode_steps=3)] * 3, autoreset_mode=mode)
    arrays, mask = saved(split(env).learn(150)), env.envs[0].unwrapped.action_mask
    before, after = arrays["replay.observations"][arrays["replay.rows"].T]
    assert all(mask(state)[action] for state, action in zip(before, arrays["replay.actions"], strict=True))
    assert arrays["replay.allowed"].tolist() == [mask(state).tolist() for state in after]


@pytest.mark.slow
@either
@pytest.mark.parametrize(
    "make",
    [
        *(lambda mode=mode: vector("CartPole-v1", mode) for mode in AutoresetMode),
        lambda: gymnasium.make_vec("CartPole-v1", 3),
        lambda: vector("Blackjack-v1", AutoresetMode.SAME_STEP),
    ],
    ids=[*(mode.name for mode in AutoresetMode), "native", "nested"],
)
def test_a_vector_run_goes_on_bit_for_bit(build, make):
    agent = build(make()).learn(50).learn(50)
    loaded, copied = reloaded(agent, env=make()), copy.deepcopy(agent)
    assert future(copied) == future(build(make()).learn(100))
    assert future(loaded) == future(interrupted(agent))


def test_processes_give_the_same_run():
    env = gymnasium.make_vec("CartPole-v1", 2, vectorization_mode="async")
    assert future(split(env).learn(20)) == future(split(vector("CartPole-v1", AutoresetMode.NEXT_STEP, 2)).learn(20))
    env.close()


def test_an_agent_can_go_on_with_another_number_of_rows():
    agent = split(gymnasium.make_vec("CartPole-v1", 3)).learn(30)
    alone = reloaded(agent, env=gymnasium.make("CartPole-v1"))
    assert alone.values(np.ones(4)).mean.equal(agent.values(np.ones(4)).mean)
    assert len(saved(alone.learn(10))["replay.rows"]) == agent.steps + 10
