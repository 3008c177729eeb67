"""What holds for every bandit."""

import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env

import seqproj.envs  # noqa: F401

FRAME = pd.DataFrame({"size": [3, 1, 4, 15] * 3, "colour": list("rgb") * 4, "label": list("xy") * 6})
CASES = {
    "linear": ("seqproj/LinearBandit-v0", {}),
    "changing": ("seqproj/LinearBandit-v0", {"changing": True}),
    "digits": ("seqproj/ClassificationBandit-v0", {}),
    "frame": ("seqproj/ClassificationBandit-v0", {"data": FRAME}),
}


@pytest.fixture(params=CASES)
def env(request):
    name, options = CASES[request.param]
    return gymnasium.make(name, horizon=8, **options).unwrapped


def play(env, steps):
    return [(seen.tolist(), *rest) for seen, *rest in (env.step(t % 2) for t in range(steps))]


@pytest.mark.filterwarnings("error")
def test_gymnasium_finds_no_fault(env):
    check_env(env)


def test_the_horizon_truncates_and_nothing_terminates(env):
    env.reset(seed=0)
    assert [step[2:4] for step in play(env, 8)] == [(False, False)] * 7 + [(False, True)]


def test_a_step_outside_an_episode_asks_for_a_reset(env):
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)
    env.reset(seed=0)
    play(env, 8)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)


@pytest.mark.parametrize("action", [-1, 100, 0.5, "0", None])
def test_a_refused_action_changes_nothing(env, action):
    env.reset(seed=0)
    expected = play(env, 8)
    env.reset(seed=0)
    with pytest.raises((TypeError, ValueError), match="action must be an integer from 0 to"):
        env.step(action)
    assert play(env, 8) == expected


def test_changing_an_observation_changes_nothing(env):
    env.reset(seed=0)
    expected = play(env, 8)
    env.reset(seed=np.int64(0))[0].fill(np.nan)
    assert play(env, 8) == expected
    env.reset(seed=0)[0].fill(np.nan)
    assert np.isfinite(env.reset(seed=0)[0]).all()


def test_a_pickled_bandit_goes_on_as_the_original_does(env):
    env.reset(seed=0)
    play(env, 3)
    assert play(pickle.loads(pickle.dumps(env)), 5) == play(env, 5)


def test_the_import_loads_no_table_or_plot_library():
    code = "import sys, seqproj.envs; print({'pandas', 'sklearn', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
