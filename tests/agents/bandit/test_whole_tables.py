"""A table of observations gives what its rows give one at a time."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

from seqproj import agents
from tests.agents.bandit.players import D, K, every_agent, hyper_agents
from tests.oracle import refused


def trained(kind, **options):
    agent = kind(**options)
    kind.play(agent, 8)
    return agent


@every_agent
def test_scores_of_a_table_are_those_of_its_rows(kind):
    agent, table = trained(kind), kind.observe(np.random.default_rng(1), 7)
    assert_allclose(np.stack(agent.scores(table), axis=1), [agent.scores(row) for row in table], rtol=1e-13)
    assert agent.scores(table[:0]).mean.shape == agent.probabilities(table[:0]).shape == (0, K)


@every_agent
@pytest.mark.parametrize(("n_rows", "n_samples"), [(2, 8192), (11, 8192), (9, 205)])
def test_probabilities_of_a_table_are_those_of_its_rows(kind, n_rows, n_samples):
    agent, table = trained(kind), kind.observe(np.random.default_rng(1), n_rows)
    table[1] = 0
    each = np.array([[True, False, True, True, row % 2 == 0] for row in range(n_rows)])
    for mask, masks in ((None, [None] * n_rows), (each[1], [each[1]] * n_rows), (each, each)):
        rows = [agent.probabilities(*pair, n_samples=n_samples) for pair in zip(table, masks, strict=True)]
        assert_allclose(agent.probabilities(table, mask, n_samples=n_samples), rows, atol=1e-12)


@hyper_agents
@pytest.mark.parametrize("index", ["gaussian", "sphere", "coordinate"])
@pytest.mark.parametrize("dim", [2, 40, 90])
def test_with_any_index_a_table_gets_its_rows_probabilities_and_choices(kind, index, dim):
    agent, table = trained(kind, index=index, dim=dim), kind.observe(np.random.default_rng(1), 23)
    assert_allclose(agent.probabilities(table), [agent.probabilities(row) for row in table], atol=1e-12)
    twin, masks = copy.deepcopy(agent), np.random.default_rng(2).random((23, K)) < [1, 0.5, 0.5, 0.5, 0.5]
    assert list(agent.act_batch(table, masks)) == [twin.act(*pair) for pair in zip(table, masks, strict=True)]
    table[[5, 14]] = 0  # ties, which take random numbers of their own
    assert list(agent.act_batch(table)) == [twin.act(row) for row in table]


@every_agent
@pytest.mark.parametrize("method", ["scores", "probabilities", "act_batch"])
def test_a_bad_entry_in_a_table_is_named(kind, method):
    agent, table = trained(kind), kind.observe(np.random.default_rng(1), 9)
    table[6, ..., 1] = np.nan
    with refused(agent, "must be finite, got nan at index 6"):
        getattr(agent, method)(table)
    with refused(agent, rf"must have shape \(n, .*{D}\)"):
        getattr(agent, method)(table[..., :2])


@pytest.mark.parametrize("n_actions", range(4, 9))
def test_identical_wide_actions_tie_wherever_they_lie(n_actions):
    rng, agent = np.random.default_rng(0), agents.LinearHyperAgent(37, seed=0)
    same = np.tile(rng.normal(size=37), (3000, n_actions, 1))
    # Five standard deviations.
    assert_allclose(np.bincount(agent.act_batch(same)) / 3000, 1 / n_actions, atol=0.04)


def test_an_optimist_scores_more_actions_than_it_takes_at_once():
    rng, agent = np.random.default_rng(0), agents.LinUCB(4, seed=0)
    agent.update(rng.normal(size=(5, 4)), rng.normal(size=5))
    actions = rng.normal(size=(700, 4))
    assert agent.top(actions, 700) == np.argsort(-sum(agent.scores(actions))).tolist()
