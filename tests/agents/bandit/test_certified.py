import numpy as np
import pytest

from seqproj import GuaranteeWarning, required_dim
from seqproj.agents import ContextualHyperAgent, LinearHyperAgent


def play(agent, seed, steps=1000):
    rng = np.random.default_rng(seed)
    actions = rng.normal(size=(20, 5))
    actions /= np.linalg.norm(actions, axis=1, keepdims=True)
    values = actions @ rng.normal(size=5)
    for noise in rng.normal(size=steps):
        chosen = agent.act(actions)
        agent.update(actions[chosen], values[chosen] + noise)
    return agent.report()


@pytest.mark.slow
def test_a_certified_agent_stays_good_in_every_direction_and_a_small_one_does_not():
    reports = [play(LinearHyperAgent.certified(5, 0.5, 0.05, 1000, seed=seed), seed) for seed in range(100)]
    assert {(report.dim, report.guaranteed) for report in reports} == {(560, True)}
    assert sum(report.tau is None for report in reports) >= 95
    assert sum(play(LinearHyperAgent(5, 32, seed=seed), seed).tau is None for seed in range(20)) <= 2


def test_certified_takes_x0_from_the_ridge_and_watches_the_weighted_size():
    agent = LinearHyperAgent.certified(2, 0.4, 0.1, 50, ridge=0.25, c_x=4, index="sphere")
    assert agent.dim == required_dim(0.4, 0.1, 50, x0=0.5, c_x=4, n_features=2)
    agent.update([2, 0], 1.0)
    with pytest.warns(GuaranteeWarning, match="c_x = 4"):
        agent.update([2, 0], 1.0, weight=2)
    assert not agent.report().guaranteed


def test_an_uncertified_report_gives_the_measurement_the_lack_of_a_guarantee_and_the_dim_that_would():
    report = play(LinearHyperAgent(5, 16, ridge=1, seed=0), 0)
    assert report.sufficient_dim == 560
    assert f"{report.distortion:+.3f}" in str(report)
    assert "No guarantee covers this run; dim=435 would" in str(report)


def test_with_one_model_per_arm_the_report_covers_all_arms():
    agent = ContextualHyperAgent(4, 2, dim=6, ridge=1, seed=0)
    agent.update(np.tile([1.0, 0.0], (300, 1)), 2, np.zeros(300))
    report = agent.report()
    assert report.sufficient_dim == required_dim(0.5, 0.05 / 4, 300, n_features=2)
    assert 0 < report.tau < report.t == 300
    assert report.stopped_S[0, 0] == pytest.approx(1 + report.tau)


def test_certified_takes_no_dim():
    with pytest.raises(TypeError, match="certified chooses dim itself, got dim=3"):
        LinearHyperAgent.certified(5, 0.5, 0.05, 100, dim=3)
