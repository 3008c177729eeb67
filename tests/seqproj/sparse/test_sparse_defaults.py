"""The sparse agents with only their required arguments: the learned ridge, lock-in, and forgetting."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from seqproj.agents import ContextualSparseHyperAgent, SparseHyperAgent


def pairs(row):
    return {f"{column}={cell}": 1.0 for column, cell in row.items()}


@pytest.mark.slow
@pytest.mark.parametrize("from_table", [False, True])
@pytest.mark.parametrize("pool", [1, 300, 2**62], ids=["no id", "a pool of ids", "new ids"])
def test_segments_are_learned_beside_an_idle_id(from_table, pool):
    """Ten arms' worth of Thompson sampling loses about 45 here, and one segment that locks in loses 160."""
    regrets = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        segments, users = rng.integers(5, size=8000), rng.integers(pool, size=8000)
        rows = [{"segment": "abcde"[k], "user_id": f"u{user}"} for k, user in zip(segments, users, strict=True)]
        agent = ContextualSparseHyperAgent(2, seed=seed)
        if from_table:
            agent = ContextualSparseHyperAgent.for_table(2, rows[:200], seed=seed)
        regrets.append(0.0)
        for row, best, luck in zip(
            rows if from_table else map(pairs, rows), segments % 2, rng.random(8000), strict=True
        ):
            agent.update(row, arm := agent.act(row), float(luck < 0.1 + 0.1 * (arm == best)))
            regrets[-1] += 0.1 * (arm != best)
    assert np.mean(regrets) < 75


@pytest.mark.parametrize("name", ["{}={}", "{}_{}", "{}:{}", "{}{}"])
def test_an_idle_group_is_shrunk_and_one_that_matters_is_not(name):
    rng, agent = np.random.default_rng(0), SparseHyperAgent(seed=0)
    effects, (items, users) = rng.normal(size=300), rng.integers(300, size=(2, 6000))
    rows = [{name.format("item", k): 1.0, name.format("user", u): 1.0} for k, u in zip(items, users, strict=True)]
    agent.update(rows, effects[items] + rng.normal(size=6000))
    item, user = (agent.scores([{name.format(stem, k): 1.0} for k in range(301)]) for stem in ("item", "user"))
    assert np.std(item.mean[:300] - effects) < 0.3  # twenty rows each give 0.22
    assert np.std(user.mean) < 0.1
    assert user.std[300] < 0.2 * item.std[300]


def test_aggregates_that_each_come_once_are_believed():
    agent, rows = SparseHyperAgent(seed=0), [{f"ad={k}": 1.0} for k in range(3000)]
    agent.update(rows, rates := np.random.default_rng(0).random(3000), count=np.full(3000, 200))
    assert_allclose(agent.scores(rows).mean, rates, atol=0.02)


def test_an_unscaled_number_does_not_drown_the_other_features():
    rng, agent = np.random.default_rng(0), SparseHyperAgent(seed=0)
    prices, signs = 1000 * rng.normal(size=3000), rng.choice([-1.0, 1.0], 3000)
    rows = [{"price": price, "new": sign} for price, sign in zip(prices, signs, strict=True)]
    agent.update(rows, prices / 1000 + signs + rng.normal(size=3000))
    assert agent.weights() == pytest.approx({"price": 0.001, "new": 1}, rel=0.1)


def test_both_constructors_learn_alike_from_the_same_features():
    rng = np.random.default_rng(0)
    rows = [{"a": f"x{k}", "b": f"y{j}", "c": "z"} for k, j in rng.integers(5, size=(50, 2))]
    table, plain, rewards = SparseHyperAgent.for_table(rows), SparseHyperAgent(), rng.normal(size=50)
    dicts = [pairs(row) | {"one": 1.0} for row in rows]
    table.update(rows[:20], rewards[:20]), plain.update(dicts[:20], rewards[:20])
    assert_allclose(table.scores(rows).mean, plain.scores(dicts).mean)
    assert plain.ridge == pytest.approx(4 * table.ridge)  # the table's rows have unit length


@pytest.mark.parametrize(("scale", "shift"), [(1, 100), (1e-3, 0), (1e3, -1e5)])
def test_the_rewards_unit_and_origin_change_nothing(scale, shift):
    rng = np.random.default_rng(0)
    users, arms = rng.integers(40, size=2000), rng.integers(2, size=2000)
    rows, rewards = [{f"user={k}": 1.0, "one": 1.0} for k in users], 0.2 * (users % 2 == arms) + rng.random(2000)
    agent, other = (ContextualSparseHyperAgent(2, seed=0) for _ in "ab")
    agent.update(rows, arms, rewards), other.update(rows, arms, scale * rewards + shift)
    mean, std = other.scores(rows[:50])
    assert_allclose([(mean - shift) / scale, std / scale], agent.scores(rows[:50]), rtol=1e-6)


def test_the_exploration_tapers_only_in_a_rich_model():
    agent = SparseHyperAgent(ridge=1.0, noise_std=1.0)
    agent.update([{k: 1.0} for k in range(20)], np.arange(20) % 3)
    assert agent.exploration == 1
    agent.update([{k: 1.0} for k in range(20, 240)], np.arange(220) % 3)
    assert agent.exploration == pytest.approx(np.sqrt(2 / (120**2 / 180)))  # each row halves one variance


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::seqproj.DataWarning")
def test_an_arm_that_seldom_pays_much_is_found():
    x, prices, chances, regrets = {"one": 1.0}, (1, 5, 50), (0.5, 0.1, 0.02), []
    for seed in range(10):
        agent, worse = ContextualSparseHyperAgent(3, seed=seed), 0
        for luck in np.random.default_rng(seed).random(10_000).tolist():
            agent.update(x, arm := agent.act(x), prices[arm] * float(luck < chances[arm]))
            worse += arm != 2
        regrets.append(0.5 * worse)
    assert np.mean(regrets) < 900


def share_of_the_best(gamma, drifts, seed, steps=20_000):
    rng, agent, got, best = np.random.default_rng(seed), SparseHyperAgent(seed=seed), 0.0, 0.0
    items, rates = [{f"item={k}": 1.0} for k in range(100)], rng.beta(1, 4, (4, 100))
    for t, shelf in enumerate(rng.random((steps, 100)).argsort(axis=1)[:, :10]):
        own, chosen = rates[int(drifts * 4 * t // steps), shelf], agent.act([items[k] for k in shelf])
        agent.update(items[shelf[chosen]], float(rng.random() < own[chosen]))
        got, best = got + own[chosen], best + own.max()
        if t % 100 == 99:
            agent.forget(gamma)
    return got / best


@pytest.mark.slow
@pytest.mark.parametrize(("drifts", "least"), [(False, -0.015), (True, 0.03)])
def test_routine_forgetting_helps_under_drift_and_costs_nothing_without(drifts, least):
    gains = [share_of_the_best(0.95, drifts, seed) - share_of_the_best(1.0, drifts, seed) for seed in range(3)]
    assert np.mean(gains) > least


def test_a_first_a_repeated_or_a_deep_discount_is_obeyed_with_no_drift():
    agent, x = SparseHyperAgent(ridge=1.0, noise_std=1.0, seed=0), {"a": 1.0}

    def rows_after(gamma, n_new):
        """Rewards alternate about 1, so the mean of n rows is n/(n + 1)."""
        for _ in range(n_new // 2):
            agent.update([x, x], [3.0, -1.0])
        agent.forget(gamma)
        return 1 / (1 - agent.weights()["a"]) - 1

    steps = [(0.9, 100), (0.9, 10), (0.9, 0), (0.5, 10)]
    assert [rows_after(*step) for step in steps] == pytest.approx([90, 100, 90, 50])
