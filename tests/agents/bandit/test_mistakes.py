"""The defaults on three real tables, against the best linear peer's mean mistakes."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import gmean

from seqproj.agents import ContextualHyperAgent
from seqproj.envs import ClassificationBandit

DATA = Path(__file__).parents[4] / "shared" / "data"
BEST_PEER = {"mushroom": 26, "shuttle": 414, "pendigits": 752}


def mistakes(env, seed):
    (context, _), agent, wrong = env.reset(seed=seed), ContextualHyperAgent(env.n_actions, env.n_features, seed=seed), 0
    for _ in range(env.horizon):
        arm = agent.act(context)
        following, reward, *_ = env.step(arm)
        agent.update(context, arm, reward)
        context, wrong = following, wrong + 1 - reward
    return wrong


@pytest.mark.skipif(not DATA.is_dir(), reason="the tables are not part of the project")
@pytest.mark.slow
def test_the_defaults_make_fewer_mistakes_than_the_best_peer():
    envs = [ClassificationBandit(DATA / f"{name}.csv", horizon=5000) for name in BEST_PEER]
    # On mushroom about one run in a hundred makes several times the usual mistakes, which would decide a mean of ten.
    means = [np.mean([mistakes(env, seed) for seed in range(30)]) for env in envs]
    ratios = np.divide(means, [*BEST_PEER.values()])
    assert ratios.max() <= 1.1
    assert gmean(ratios) < 1
