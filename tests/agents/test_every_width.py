"""The kernels work on four rows and four columns at a time, so every remainder is a case of its own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from seqproj import agents
from tests.oracle import ridge_by_qr

WIDTHS = range(1, 14)


def lesson(d):
    rng = np.random.default_rng(d)
    return rng.normal(size=(2 * d, d)), rng.normal(size=2 * d), rng.normal(size=(40 + d, d))


@pytest.mark.parametrize("d", WIDTHS)
def test_an_ensemble_ranks_the_actions_as_one_of_its_members_would(d):
    xs, ys, actions = lesson(d)
    for dim in range(1, 6):
        agent = agents.LinearHyperAgent(d, dim, noise_std=1, index="coordinate", seed=0)
        agent.update(xs, ys)
        members = ridge_by_qr(xs, ys, 1.0) + np.sqrt(dim) * np.vstack([(A := agent.posterior.factor).T, -A.T])
        assert agent.top(actions, len(actions)) in np.argsort(-members @ actions.T).tolist()


@pytest.mark.parametrize("d", WIDTHS)
def test_scores_and_a_greedy_ranking_are_those_of_ridge_regression(d):
    xs, ys, actions = lesson(d)
    agent = agents.Greedy(d, noise_std=1, seed=0)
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
