"""Balanced vectors keep `sum sumᵀ = S`, whatever happens."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import seqproj
from seqproj import GuaranteeWarning, PosteriorFactor, ProjectorBank, SequentialProjector, agents, strategies
from seqproj.envs import DeepSea
from tests.oracle import PlainProjector, ridge_by_qr

BALANCED = {"distribution": "balanced", "seed": 0}


def least(d):
    return SequentialProjector((d or 1) + 1, n_features=d, x0=0.5, **BALANCED)


@pytest.mark.parametrize("method", ["theorem", "sharp", "volume"])
@pytest.mark.parametrize("d", [None, 1, 7])
def test_every_rule_asks_for_one_more_than_the_features_and_less_is_refused(method, d):
    options, dim = {"distribution": "balanced", "n_features": d}, (d or 1) + 1
    assert seqproj.required_dim(0.01, 1e-9, 10**9, method=method, **options) == dim
    assert seqproj.best_eps(dim, 0.05, 10, **options) == seqproj.least_delta(dim, 0.5, 10, **options) == 0
    assert seqproj.best_eps(dim - 1, 0.05, 10, **options) is None
    with pytest.raises(ValueError, match=f"dim must be at least {dim} "):
        SequentialProjector(dim - 1, **options)
    projector = SequentialProjector.for_guarantee(0.5, 0.05, 2, method=method, **options)
    projector.extend(np.full((5, d) if d else 5, 9.0))  # past c_x and the horizon, with no warning
    assert projector.guaranteed


@pytest.mark.parametrize("d", [None, 1, 5])
def test_the_sums_are_those_of_unit_vectors_orthogonal_to_the_sum(d):
    projector, rng = least(d), np.random.default_rng(0)
    plain = PlainProjector(projector.sum, 0.5, 1e-10)
    for _ in range(100):
        before = projector.sum
        projector.update(x := rng.normal(size=d))
        plain.update(x, z := projector.last_z)
        assert_allclose([z @ z, np.abs(before @ z).max()], [1, 0], atol=1e-12)
    assert plain.tau is None
    assert_allclose(np.atleast_2d(projector.sum), plain.sum, atol=1e-10)


@pytest.mark.parametrize("d", [None, 5])
@pytest.mark.parametrize("kind", ["plain", "collinear", "wild"])
def test_a_million_steps_leave_no_distortion(d, kind):
    projector, rng = least(d), np.random.default_rng(0)
    for _ in range(100):
        xs = rng.normal(size=(10_000, d or 1))
        xs = {"plain": xs, "collinear": xs[:, :1] + 1e-7 * xs, "wild": xs * 10 ** rng.uniform(-8, 8, (10_000, 1))}[kind]
        projector.extend(xs if d else xs[:, 0])
        assert abs(projector.distortion) < 1e-10


@pytest.mark.parametrize("name", strategies.__all__)
def test_no_strategy_moves_the_distortion(name):
    """benchmarks/guarantees.py plays each for a million steps."""
    projector = least(5)
    trace = projector.record()
    for _ in range(3000):
        projector.update(getattr(strategies, name)(projector))
    assert np.abs(trace.distortion).max() < 1e-10
    assert trace.stayed_inside(1e-9)


@pytest.mark.parametrize("d", [None, 3])
def test_a_projector_stays_exact_through_forgetting_merging_and_saving(d, tmp_path):
    projector, xs = least(d), np.random.default_rng(0).normal(size=(3, 20, d) if d else (3, 20))
    projector.extend(xs[0])
    shard, idle = projector.spawn(2)
    shard.extend(xs[1, :2])
    projector.forget(0.3)
    projector.merge(shard), projector.merge(idle)
    projector.save(tmp_path / "p")
    loaded = SequentialProjector.load(tmp_path / "p")
    for each in (projector, loaded):
        each.extend(xs[2])
        total = np.atleast_2d(each.sum)
        assert_allclose(total @ total.T, np.atleast_2d(each.S), atol=1e-11)
        assert (each.guaranteed, each.anytime_eps(0.05), each.report().broken) == (True, 0, None)
    assert_equal(loaded.sum, projector.sum)
    assert "surely" in str(loaded.report())


def test_a_factor_is_exact_through_weights_forgetting_and_merging():
    rng, factor = np.random.default_rng(0), PosteriorFactor(4, 5, ridge=2.0, noise_std=3.0, **BALANCED)
    xs, ys, weights = rng.normal(size=(40, 4)), rng.normal(size=40), rng.integers(0, 9, 40) / 2
    factor.update(xs[:20], ys[:20], weights[:20])
    factor.forget(0.25)
    shard = pickle.loads(pickle.dumps(factor.spawn(1)[0]))
    shard.update(xs[20:], ys[20:], weights[20:])
    factor.merge(shard)
    root = np.sqrt(weights * np.repeat([0.25, 1], 20))
    covariance = 9 * np.linalg.inv(2 * np.eye(4) + (xs.T * root**2) @ xs)
    assert_allclose(factor.factor @ factor.factor.T, covariance, atol=1e-12)
    assert_allclose(factor.mean, ridge_by_qr(xs * root[:, None], ys * root, 2.0))
    # An entry's standard error is at most √(2/n) of the largest, so this is over five of them.
    assert_allclose(np.cov(factor.sample(10**5).T), covariance, atol=0.025 * covariance.max())


@pytest.mark.parametrize("d", [None, 3])
def test_a_callers_z_ends_the_guarantee_and_wakes_the_check(d):
    projector, x = SequentialProjector(40, n_features=d, **BALANCED), np.ones(d or ())
    projector.extend([x * 0.1] * 5)
    with pytest.warns(GuaranteeWarning, match="supplied a z"):
        projector.update(x * 0.01, z=np.eye(40)[0])
    resumed, rng = copy.deepcopy(projector), np.random.default_rng(0)
    trace = resumed.record()
    resumed.extend(rng.normal(size=(300, *x.shape)) * 1.1 ** np.arange(300).reshape(-1, *[1] * x.ndim))
    assert resumed.tau == trace.tau > 6
    assert (resumed.guaranteed, resumed.anytime_eps(0.05)) == (False, np.inf)


def test_a_start_with_distortion_is_refused():
    with pytest.raises(ValueError, match=r"z0 must have norm 1.*balanced"):
        SequentialProjector(2, z0=[1, 0.1], **BALANCED)


def test_a_bank_and_the_tabular_agent_are_exact(tmp_path):
    ProjectorBank.for_guarantee(5, 0.5, 0.05, 2, **BALANCED).save(tmp_path / "bank")
    bank, rng = ProjectorBank.load(tmp_path / "bank"), np.random.default_rng(0)
    bank.update(rng.integers(5, size=10**4), 100 * rng.normal(size=10**4))
    agent, env = agents.TabularHyperAgent(25, 2, **BALANCED), DeepSea(5)
    for _ in range(150):
        state, done = env.reset()[0], False
        while not done:
            following, reward, done, _, _ = env.step(action := agent.act(state))
            agent.update(state, action, reward, following, done)
            state = following
        agent.end_episode()
    assert agent.q_values()[0].max() > 0.9
    for each in (bank, agent.bank):
        assert each.guaranteed
        assert np.abs(each.distortion).max() < 1e-10
    assert bank.dim == 2


@pytest.mark.parametrize("per_arm", [False, True])
def test_an_agent_chooses_as_exact_thompson_sampling_does(per_arm):
    rng, n = np.random.default_rng(1), 100_000
    xs, ys, arms = rng.normal(size=(12, 2)), 0.3 * rng.normal(size=12), np.arange(12) % 4
    if per_arm:
        agent, seen = agents.ContextualHyperAgent(3, 2, 3, ridge=1, noise_std=1, **BALANCED), rng.normal(size=2)
        agent.add_arm(3)
        agent.update(xs, arms, ys)
        mean, std = agent.scores(seen)
        exact = mean + std * rng.normal(size=(n, 4))
    else:
        agent, seen = agents.LinearHyperAgent(2, 3, ridge=1, noise_std=1, **BALANCED), rng.normal(size=(4, 2))
        agent.update(xs, ys)
        exact = rng.multivariate_normal(ridge_by_qr(xs, ys), np.linalg.inv(np.eye(2) + xs.T @ xs), n) @ seen.T
    expected, chosen = np.bincount(exact.argmax(axis=1), minlength=4) / n, agent.act_batch([seen] * n)
    # Over four standard errors of each difference.
    assert_allclose(np.bincount(chosen, minlength=4) / n, expected, atol=0.01)
    assert_allclose(agent.probabilities(seen, n_samples=n), expected, atol=0.01)
    assert agent.report().guaranteed


@pytest.mark.parametrize("index", ["sphere", "coordinate"])
def test_with_another_index_for_each_arm_the_probabilities_are_those_of_the_choices(index):
    agent, contexts = agents.ContextualHyperAgent(3, 2, 3, index=index, **BALANCED), [[1.0, 0.5]] * 50_000
    agent.update(np.eye(2), [0, 1], [0.0, 1.0])
    shares = np.bincount(pickle.loads(pickle.dumps(agent)).act_batch(contexts)) / len(contexts)
    assert_allclose(agent.probabilities(contexts[:9], n_samples=50_000), [shares] * 9, atol=0.015)
