"""The kernels work on four rows, columns or arms at a time, so every remainder is a case of its own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from seqproj import PosteriorFactor, agents
from tests.oracle import ridge_by_qr

WIDTHS = range(1, 14)


def lesson(d):
    rng = np.random.default_rng(d)
    return rng.normal(size=(2 * d, d)), rng.normal(size=2 * d), rng.normal(size=(40 + d, d))


@pytest.mark.parametrize("d", WIDTHS)
def test_an_ensemble_ranks_the_actions_as_one_of_its_members_would(d):
    xs, ys, actions = lesson(d)
    for dim in range(1, 6):
        agent = agents.LinearHyperAgent(d, dim, ridge=1, noise_std=1, index="coordinate", seed=0)
        agent.update(xs, ys)
        members = ridge_by_qr(xs, ys, 1.0) + np.sqrt(dim) * np.vstack([(A := agent.posterior.factor).T, -A.T])
        assert agent.top(actions, len(actions)) in np.argsort(-members @ actions.T).tolist()


@pytest.mark.parametrize("d", WIDTHS)
def test_scores_and_a_greedy_ranking_are_those_of_ridge_regression(d):
    xs, ys, actions = lesson(d)
    agent = agents.Greedy(d, ridge=1, noise_std=1, seed=0)
    agent.update(xs, ys)
    mean = actions @ ridge_by_qr(xs, ys, 1.0)
    variance = np.diag(actions @ np.linalg.solve(np.eye(d) + xs.T @ xs, actions.T))
    assert_allclose(agent.scores(actions), [mean, np.sqrt(variance)])
    assert agent.top(actions, len(actions)) == np.argsort(-mean).tolist()


@pytest.mark.parametrize("d", range(1, 7))
@pytest.mark.parametrize("bad", [np.nan, 1e200])
def test_a_bad_entry_is_found_wherever_it_is(d, bad):
    agent = agents.LinearHyperAgent(d, seed=0)
    for row, column in np.ndindex(9, d):
        actions = np.ones((9, d))
        actions[row, column] = bad
        with pytest.raises(ValueError, match=f"actions .* at index {row}, {column}"):
            agent.act(actions)


@pytest.mark.parametrize("d", range(4, 14))
@pytest.mark.parametrize("dim", range(5000, 5004))
def test_a_large_table_holds_the_sums_of_rows_with_many_zeros(d, dim):
    rng = np.random.default_rng(d)
    xs, ys = rng.normal(size=(12, d)) * (rng.random((12, d)) < np.linspace(0.05, 1, 12)[:, None]), rng.normal(size=12)
    posterior = PosteriorFactor(d, dim, seed=0)
    expected = posterior.projector.sum
    for x, y in zip(xs, ys, strict=True):
        posterior.update(x, y)
        expected = expected + np.outer(x, posterior.projector.last_z)
    assert np.abs(posterior.projector.sum - expected).max() < 1e-12
    assert_allclose(posterior.projector.S, np.eye(d) + xs.T @ xs, atol=1e-12)
    assert_allclose(posterior.mean, ridge_by_qr(xs, ys, 1.0), atol=1e-12)


@pytest.mark.parametrize("n_arms", range(1, 11))
@pytest.mark.parametrize("d", [3, 4, 9])
def test_without_a_bonus_any_number_of_arms_is_ranked_by_ridge_regression(n_arms, d):
    xs, _, contexts = lesson(d)
    agent = agents.ContextualHyperAgent(n_arms, d, ridge=1, noise_std=1, exploration=0, seed=0)
    rewards = np.random.default_rng(n_arms).normal(size=(n_arms, len(xs)))
    for arm, own in enumerate(rewards):
        agent.update(xs, arm, own)
    thetas = np.array([ridge_by_qr(xs, own, 1.0) for own in rewards])
    for context in contexts:
        assert agent.top(context, n_arms) == np.argsort(-thetas @ context).tolist()
        agent.update(np.zeros(d), 0, 0.0)  # teaches nothing, but reverses the order of the arms' turns
