"""The prior that is learned unless a ridge is given."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from seqproj import PosteriorFactor, agents
from tests.agents.bandit.players import D, K, every_agent
from tests.oracle import ridge_by_qr


def rows(n, scale=1.0, seed=0):
    rng = np.random.default_rng(seed)
    xs = rng.normal(size=(n, D))
    return xs, xs @ [scale, -scale, scale] + rng.normal(size=n)


def evidence(xs, ys, ridge, noise_std):
    covariance = np.eye(len(xs)) + xs @ xs.T / ridge
    misfit = ys @ np.linalg.solve(covariance, ys)
    return (
        -((len(xs) * np.log(misfit) if noise_std is None else misfit / noise_std**2) + np.linalg.slogdet(covariance)[1])
        / 2
    )


@pytest.mark.parametrize("noise_std", [None, 1.0])
@pytest.mark.parametrize("scale", [0.3, 3, 100])
def test_the_ridge_is_the_smallest_whose_evidence_is_near_the_best(noise_std, scale):
    factor, (xs, ys) = PosteriorFactor(D, 4, ridge=None, noise_std=noise_std), rows(45, scale)  # a refit's step
    factor.update(xs, ys)
    grid = np.geomspace(1e-7, 10, 65) * 10 ** (round(4 * np.log10(np.sum(xs**2) / 45)) / 4)
    values = np.array([evidence(xs, ys, ridge, noise_std) for ridge in grid])
    assert factor.ridge == pytest.approx(grid[values >= values.max() - 0.5][0])


@every_agent
def test_the_agent_is_the_one_with_its_ridge_from_the_start_through_every_change(kind):
    agent, (xs, ys), arms = kind(centre=not kind.per_arm), rows(200, 5), np.arange(200) % K
    kind.teach(agent, xs[:50], 9 + ys[:50], arms[:50])
    agent.forget(0.5)
    shard = pickle.loads(pickle.dumps(agent.spawn(1)[0]))
    kind.teach(shard, xs[50:150], 9 + ys[50:150], arms[50:150])
    agent.merge(shard)
    kind.teach(agent, xs[150:], 9 + ys[150:], arms[150:])
    told = kind(ridge=agent.ridge, centre=not kind.per_arm)
    kind.teach(told, xs[:50], 9 + ys[:50], arms[:50])
    told.forget(0.5)
    kind.teach(told, xs[50:], 9 + ys[50:], arms[50:])
    if kind.per_arm:
        agent.add_arm(K), told.add_arm(K)
    assert agent.ridge != 0.1
    assert_allclose(agent.scores(xs), told.scores(xs), atol=1e-9)


@every_agent
def test_rows_batches_and_resumed_runs_agree_to_the_bit(kind, tmp_path):
    whole, (xs, ys) = copy.deepcopy(by_rows := kind()), rows(60)
    for x, y in zip(xs, ys, strict=True):
        by_rows.save(tmp_path / "a", checkpoint=True)
        kind.teach(by_rows := kind.cls.load(tmp_path / "a"), x, y)
    kind.teach(whole, xs, ys)
    assert_equal(by_rows.__getstate__(), whole.__getstate__())


def test_balanced_vectors_stay_exact_and_independent_ones_promise_nothing():
    exact = agents.LinearHyperAgent.certified(D, 0.5, 0.05, 9, ridge=None, distribution="balanced", seed=0)
    plain = agents.LinearHyperAgent(D, 64, seed=0)
    for agent in (exact, plain):
        agent.update(*rows(99, 30))
    factor = exact.posterior.factor
    assert_allclose(factor @ factor.T, exact.posterior.covariance, atol=1e-12)
    assert_allclose(copy.deepcopy(exact.posterior.projector).S, exact.posterior.projector.S)
    assert (exact.report().guaranteed, plain.metrics()["band"], plain.exploration) == (True, np.inf, 1)
    assert "ridge is learned" in plain.report().broken
    with pytest.raises(ValueError, match="only distribution='balanced'"):
        agents.LinearHyperAgent.certified(D, 0.5, 0.05, 9, ridge=None)


@pytest.mark.filterwarnings("ignore::seqproj.DataWarning")
@pytest.mark.parametrize("size", [0.0, 1e-9, 1e9, 1e100])
@pytest.mark.parametrize("reward", [0.0, 1.0])
def test_degenerate_data_leave_a_sound_posterior(size, reward):
    agent, (xs, ys) = agents.LinearHyperAgent(D, ridge=None, seed=0), rows(30)
    agent.update(size * xs, reward * ys)
    expected = ridge_by_qr(size * (xs - xs.mean(axis=0)), reward * (ys - ys.mean()), agent.ridge)
    assert_allclose(agent.coefficients, expected, rtol=1e-7)


def test_a_prior_that_is_far_too_narrow_is_widened():
    def regret(seed, **options):
        rng, agent = np.random.default_rng(seed), agents.LinearHyperAgent(10, seed=seed, **options)
        actions = rng.normal(size=(100, 10)) / 10**0.5
        means, total = actions @ rng.normal(scale=100, size=10), 0.0
        for noise in rng.normal(size=500):
            agent.update(actions[chosen := agent.act(actions)], means[chosen] + noise)
            total += means.max() - means[chosen]
        return total

    told, learned = (
        np.mean([regret(seed, **o) for seed in range(40)])
        for o in ({"ridge": 1e-4, "noise_std": 1, "centre": True}, {})
    )
    assert learned < 1.3 * told


def test_a_row_that_counts_for_most_of_the_data_refits_the_ridge():
    agent = agents.LinearHyperAgent(1, noise_std=1, centre=False)
    agent.update([1.0], 100.0, count=1000)
    assert 1e-5 < agent.ridge < 1e-4  # θ² is 10⁴
