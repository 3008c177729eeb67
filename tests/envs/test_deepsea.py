import itertools

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from seqproj.envs import DeepSea


def episode(env, actions, seed=None):
    observation, _ = env.reset(seed=seed)
    cells, total = [], 0.0
    for step, action in enumerate(actions, start=1):
        cells.append(tuple(*np.argwhere(observation)))
        observation, reward, terminated, truncated, info = env.step(action)
        total += reward
        assert (terminated, truncated) == (step == env.size, False)
    assert not observation.any()
    return cells, total, info["is_success"]


def winning_actions(env, seed=None):
    return [actions for actions in itertools.product((0, 1), repeat=env.size) if episode(env, actions, seed)[2]]


@pytest.mark.filterwarnings("error")
def test_it_passes_gymnasiums_check():
    check_env(gymnasium.make("seqproj/DeepSea-v0", size=5, mapping_seed=3).unwrapped)


@pytest.mark.parametrize("size", [1, 6])
def test_one_policy_in_two_to_the_size_finds_the_treasure_and_it_follows_the_diagonal(size):
    env = DeepSea(size)
    (winner,) = winning_actions(env)
    assert episode(env, winner)[:2] == ([(row, row) for row in range(size)], pytest.approx(0.99))
    returns = sorted(episode(env, actions)[1] for actions in itertools.product((0, 1), repeat=size))
    assert returns[-2] == 0
    assert returns[0] == pytest.approx(-0.01 * (size - 1) / size)


def test_the_mapping_follows_its_own_seed_and_not_the_resets():
    assert winning_actions(DeepSea(8, 1), seed=0) == winning_actions(DeepSea(8, 1), seed=5)
    assert winning_actions(DeepSea(8, 1)) != winning_actions(DeepSea(8, 2))


def test_bad_input_is_refused():
    env = DeepSea(1)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)
    env.reset()
    with pytest.raises(ValueError, match=r"^action must"):
        env.step(2)
    for name, value in [("size", 0), ("size", 10**6), ("mapping_seed", -1)]:
        with pytest.raises(ValueError, match=f"^{name}"):
            DeepSea(**{name: value})
