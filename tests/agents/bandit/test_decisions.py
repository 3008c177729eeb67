"""Each agent's rule, held against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from seqproj import agents
from tests.oracle import refused, ridge_by_qr

RNG = np.random.default_rng(0)
XS, YS, ACTIONS = RNG.normal(size=(6, 4)), RNG.normal(size=6), RNG.normal(size=(30, 4))
MEAN, COVARIANCE = ridge_by_qr(XS, YS, 0.5), 9 * np.linalg.inv(0.5 * np.eye(4) + XS.T @ XS)


def taught(cls, **options):
    agent = cls(4, ridge=0.5, noise_std=3, seed=0, **options)
    agent.update(XS, YS)
    return agent


def agrees(wins, n, chance):
    return stats.binomtest(int(wins), n, chance).pvalue > 1e-4


@pytest.mark.parametrize("exploration", [0.3, 1.0, 2.0])
def test_linucb_and_greedy_maximise_their_scores(exploration):
    ucb, greedy = taught(agents.LinUCB, exploration=exploration), taught(agents.Greedy)
    for actions in ACTIONS.reshape(6, 5, 4):
        std = np.sqrt(np.diag(actions @ COVARIANCE @ actions.T))
        assert_allclose(ucb.scores(actions), [actions @ MEAN, std])
        assert ucb.act(actions) == np.argmax(actions @ MEAN + exploration * std)
        assert greedy.act(actions) == np.argmax(actions @ MEAN)


@pytest.mark.parametrize("cls", [agents.LinearThompson, agents.LinearHyperAgent])
@pytest.mark.parametrize("exploration", [0.2, 1.0])
def test_a_gaussian_sampler_picks_an_action_as_often_as_its_covariance_says(cls, exploration):
    agent, gap = taught(cls, exploration=exploration), np.linalg.solve(COVARIANCE, MEAN)
    covariance = agent.posterior.factor @ agent.posterior.factor.T if hasattr(agent, "posterior") else COVARIANCE
    chance = stats.norm.cdf(gap @ MEAN / (exploration * np.sqrt(gap @ covariance @ gap)))
    assert agrees(sum(agent.act([0 * gap, gap]) for _ in range(10000)), 10000, chance)


def test_a_sphere_index_has_norm_root_m():
    agent, gap = taught(agents.LinearHyperAgent, dim=3, index="sphere", exploration=1), ACTIONS[0]
    # In three dimensions, one coordinate of a point on the sphere is uniform.
    reach = np.sqrt(3) * np.linalg.norm(gap @ agent.posterior.factor)
    assert agrees(sum(agent.act([0 * gap, gap]) for _ in range(10000)), 10000, (1 + gap @ MEAN / reach) / 2)


def test_a_coordinate_index_plays_one_member_of_an_ensemble():
    agent = taught(agents.LinearHyperAgent, dim=3, index="coordinate", exploration=1)
    spread = np.sqrt(3) * agent.posterior.factor.T
    members = np.argmax(np.vstack([MEAN + spread, MEAN - spread]) @ ACTIONS.T, axis=1)
    assert {agent.act(ACTIONS) for _ in range(300)} == set(members)


@pytest.mark.parametrize("noise_std", [None, 2.0])
def test_each_arm_is_a_ridge_regression_centred_only_if_the_noise_is_learned(noise_std):
    xs, arms, rewards = RNG.normal(size=(60, 4)), np.arange(60) % 3, 5 + RNG.normal(size=60)
    agent = agents.ContextualLinUCB(3, 4, ridge=1, noise_std=noise_std)
    agent.update(xs, arms, rewards)
    centre = 0 if noise_std else rewards.mean()
    thetas = np.array([ridge_by_qr(xs[arms == k], rewards[arms == k] - centre) for k in range(3)])
    errors = rewards - centre - np.sum(xs * thetas[arms], axis=1)
    residuals = np.bincount(arms, errors**2) + np.sum(thetas**2, axis=1)
    assert agent.noise_std == pytest.approx(noise_std or np.sqrt(residuals.sum() / 60))
    sigma = noise_std or np.sqrt((residuals + 4 * agent.noise_std**2) / (20 + 4))
    for x in ACTIONS:
        std = sigma * np.sqrt([x @ np.linalg.solve(np.eye(4) + xs[arms == k].T @ xs[arms == k], x) for k in range(3)])
        assert_allclose(agent.scores(x), [centre + thetas @ x, std])
        assert agent.act(x) == np.argmax(thetas @ x + np.sqrt(2 / 4) * std)


@pytest.mark.parametrize(
    ("cls", "options"), [(agents.ContextualThompson, {}), (agents.ContextualHyperAgent, {"dim": 4000})]
)
def test_a_per_arm_sampler_follows_the_posterior(cls, options):
    agent = cls(2, 1, noise_std=2, exploration=1, seed=0, **options)
    agent.update([[1], [1], [1]], [0, 1, 1], [0.0, 2.0, 2.5])
    chance = stats.norm.cdf(1.5 / (2 * np.sqrt(1 / 2 + 1 / 3)))
    assert agrees(sum(agent.act([1]) for _ in range(4000)), 4000, chance)


def test_an_unknown_arm_is_refused():
    agent = agents.ContextualHyperAgent(["a", "b"], 1)
    for arm, context, reward in [
        ("c", [1], 1),
        (0, [1], 1),
        (["a", "c"], [[1], [1]], [1, 1]),
        (["a"], [[1], [1]], [1, 1]),
    ]:
        with refused(agent, "^arm must"):
            agent.update(context, arm, reward)


@pytest.mark.parametrize("arms", [0, [], "abc", {"a", "b"}, ["a", "a"], 2.5, 10**12])
def test_bad_arms_are_refused(arms):
    with pytest.raises((ValueError, TypeError), match="arms"):
        agents.ContextualHyperAgent(arms, 2)


def test_the_agent_acts_on_the_posterior_that_it_shows():
    agent = agents.LinearHyperAgent(4, 8, seed=0)
    posterior = agent.posterior
    agent.update(XS, YS)
    assert_allclose(posterior.offset + ACTIONS @ posterior.mean, agent.scores(ACTIONS).mean)
    assert posterior.projector.report() == agent.report()
