"""The sparse model, against its equations in plain NumPy."""

import copy
import io
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy import sparse

from seqproj import DataWarning
from seqproj.agents import BanditAgent, ContextualSparseHyperAgent, SparseHyperAgent
from tests.agents.bandit.models import TwoMethods
from tests.agents.bandit.players import D, K, sparse_agents
from tests.oracle import most_failures, refused

pytestmark = pytest.mark.filterwarnings("error::seqproj.DataWarning")


def log(n=200, d=12, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, d)) * (rng.random((n, d)) < 0.3), 3 + rng.normal(size=n), rng.uniform(0.5, 2, n)


def named(xs):
    return [{f"f{j}": value for j, value in enumerate(x)} for x in xs.tolist()]


@pytest.mark.parametrize("one_by_one", [False, True])
def test_the_mean_and_the_noise_follow_the_equations(one_by_one):
    (xs, rewards, weights), agent = log(), SparseHyperAgent(ridge=0.5)
    for rows in range(200) if one_by_one else [slice(None)]:
        agent.update(named(xs)[rows], rewards[rows], weights[rows])
    centre, v, m, squares = np.average(rewards, weights=weights), np.full(12, 2.0), np.zeros(12), 0.0
    for x, r in zip(xs * weights[:, None] ** 0.5, (rewards - centre) * weights**0.5, strict=True):
        gain, error = v * x / (size := 1 + v @ x**2), r - x @ m
        m, v, squares = m + gain * error, v - gain * x * v, squares + error**2 / size
    assert_allclose(agent.scores(named(np.eye(12))).mean, centre + m)
    assert (agent.offset, agent.noise_std) == pytest.approx((centre, np.sqrt(squares / 200)))
    assert agent.ridge == 0.5
    assert list(agent.weights(3).items()) == [(f"f{j}", pytest.approx(m[j])) for j in np.argsort(-abs(m))[:3]]


@pytest.mark.parametrize("n_shards", [0, 8])
def test_the_factor_gives_the_true_error_of_sums_and_of_differences(n_shards):
    found = []
    for seed in range(30):
        rng, agent = np.random.default_rng(seed), SparseHyperAgent(ridge=1.0, noise_std=2.0, seed=seed)
        xs, theta = np.kron(rng.random((800, 30)).argsort(axis=1) < 3, [1.0, 1.0]), 2 * rng.normal(size=60)
        rewards = xs @ theta + 2 * rng.normal(size=800)
        for learner, rows in zip(agent.spawn(8) if n_shards else [agent] * 8, np.split(np.arange(800), 8), strict=True):
            learner.update(xs[rows], rewards[rows])
            if n_shards:
                agent.merge(learner)
        probes = np.array([np.kron(np.eye(30), signs) for signs in ([1, 1], [1, -1])])
        mean, std = agent.scores(probes)
        found.append([np.mean(std**2, axis=1), np.mean((mean - probes @ theta) ** 2, axis=1)])
    said, true = np.mean(found, axis=0)
    assert_allclose(said / true, 1, atol=0.2)  # four standard errors of 900 squares
    assert true[1] > 20 * true[0]


def test_forgetting_follows_its_equation_and_keeps_the_error_bars_bounded():
    agent, x = SparseHyperAgent(dim=2000, ridge=1.0, noise_std=1.0, seed=0), [{"a": 1.0}, {"b": 1.0, "c": -1.0}]
    agent.update({"a": 1.0}, 2.0, count=9)
    agent.forget(1 / 3)
    assert_allclose(agent.scores(x[:1]), [[2 * 3 / 4], [0.5]], rtol=0.05)
    for _ in range(60):
        agent.update({"b": 1.0, "c": 1.0}, 0.0, count=5), agent.forget(0.5)
    assert agent.scores(x).std[1] < 2
    assert "nothing is proved" in str(agent.report())


@pytest.mark.parametrize(
    "form", [np.array, sparse.csr_array, sparse.coo_matrix, pd.DataFrame, lambda xs: [dict(enumerate(x)) for x in xs]]
)
def test_a_matrixs_columns_are_features_named_by_their_numbers(form):
    (xs, rewards, _), agent, plain = log(30), SparseHyperAgent(seed=0), SparseHyperAgent(seed=0)
    agent.update(form(xs), rewards), plain.update(xs, rewards)
    assert_equal(agent.scores(form(xs)), plain.scores(xs))
    assert set(agent.weights(12)) == set(range(12))


def test_no_two_names_share_a_weight():
    names = ["", " ", "a", "a\0", "\0a", "é", "e\u0301", "\ud800", "3", 3, 2**62, "x" * 8, "x" * 9, "x" * 264, "a × b"]
    names += [f"id={number}" for number in range(50_000)]
    agent = SparseHyperAgent(ridge=1.0, noise_std=1.0)
    agent.update([{name: 1.0} for name in names], rewards := np.random.default_rng(0).random(len(names)))
    assert_allclose(agent.scores([{name: 1.0} for name in names]).mean, rewards / 2)
    assert agent.n_weights == len(names)


def test_a_name_means_the_same_in_every_process():
    program = "from seqproj.agents import SparseHyperAgent as A; print(A(seed=0).model.predict([{'é': 1}])[1].tolist())"
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.strip() == str(SparseHyperAgent(seed=0).model.predict([{"é": 1}])[1].tolist())


def test_memory_follows_the_pairs_that_were_learned_and_a_decision_adds_none():
    agent = ContextualSparseHyperAgent(50, seed=0)
    agent.update({"a": 1.0, "b": 2.0, "zero": 0.0}, 7, 1.0), agent.update({"c": 1.0}, 7, 1.0, weight=0)
    before = agent.report()
    agent.act({"new": 1.0}), agent.decide({"newer": 1.0}), agent.act_batch(named(np.eye(9)))
    assert (agent.n_weights, agent.report()) == (2, before)
    for start in range(0, 60_000, 2000):
        agent.update(sparse.eye_array(2000, 10**6, k=start), 0, np.arange(2000) % 2)
        assert agent.report().n_bytes <= 200 * agent.n_weights


@pytest.mark.parametrize("size", [1, 100, 5000])
@pytest.mark.parametrize("in_a_shard", [False, True])
def test_at_the_memory_limit_the_least_useful_features_make_room(monkeypatch, size, in_a_shard):
    agent, useful = SparseHyperAgent(seed=0), [{"ad=good": 1.0}, {"ad=bad": 1.0}]
    agent.update(useful * 20, [5.0, 0.0] * 20)
    learner, before = agent.spawn(1)[0] if in_a_shard else agent, agent.scores(useful).mean
    monkeypatch.setenv("SEQPROJ_MAX_GIB", str((limit := 5e6 if in_a_shard else 1e5) / 2**30))
    rows = [{f"id={number}-{k}": 1.0 for k in range(3)} for number in range(5000)]
    for start in range(0, 5000, size):
        learner.update(*(rows[start], 2.5) if size == 1 else (rows[start : start + size], np.full(size, 2.5)))
        assert learner.report().n_bytes <= limit
    monkeypatch.setenv("SEQPROJ_MAX_GIB", str(1e5 / 2**30))
    if in_a_shard:
        agent.merge(learner)
    assert (agent.t, 70_000 < agent.report().n_bytes <= 100_000) == (5040, True)
    assert_allclose(agent.scores(useful).mean, before, atol=0.1)
    assert set(agent.weights(2)) == {"ad=good", "ad=bad"}
    agent.save(file := io.BytesIO(), checkpoint=True)
    assert SparseHyperAgent.load(file).weights(1000) == agent.weights(1000)
    with refused(agent, "a row of 2000 features would need"):
        agent.update([useful[0], dict.fromkeys(range(2000), 1.0)], [1.0, 1.0])


def test_prune_keeps_the_weights_that_have_learned_the_most():
    agent, useful = SparseHyperAgent(seed=0), [{"strong": 1.0}, {"weak": 1.0}]
    agent.update([{"idle": 1.0}, *useful * 20], [2.5, *[5.0, 0.0] * 20])
    before = agent.scores(useful)
    agent.prune(2), assert_equal(agent.scores(useful), before), agent.update({"new": 1.0}, 1.0)
    assert set(agent.weights()) == {"strong", "weak", "new"}


def test_a_model_holds_no_word_or_id_and_names_a_feature_once_it_is_learned_again():
    rows = [{"email": f"ann{n}@example.org", "said": f"my secret{n} was lost", "plan": "gold"} for n in range(30)]
    agent = ContextualSparseHyperAgent.for_table(2, rows, seed=0)
    agent.update(rows * 2, np.arange(60) // 30, np.arange(60) % 7)
    agent.save(file := io.BytesIO()), agent.save(checkpoint := io.BytesIO(), checkpoint=True)
    for saved, shows in ((file, False), (checkpoint, True)):
        with zipfile.ZipFile(saved) as parts:
            content = b"".join(map(parts.read, parts.namelist()))
        assert [word in content for word in (b"example.org", b"secret", b"lost")] == [shows] * 3
    loaded = ContextualSparseHyperAgent.load(file)
    assert_equal(loaded.scores([*rows, rows[0] | {"email": "new"}]), agent.scores([*rows, rows[0] | {"email": "new"}]))
    assert list(loaded.weights(99)[0].values()) == list(agent.weights(99)[0].values())
    assert {name[0] for name in loaded.weights(99)[0].keys() - {"intercept"}} == {"#"}
    for each in (agent, loaded):
        each.update(rows[3], 0, 1.0), each.prune(each.n_weights - 1)
    loaded = copy.deepcopy(loaded)
    assert_allclose(loaded.scores(rows).mean, agent.scores(rows).mean)
    for arm in (0, 1):
        named = {name: weight for name, weight in loaded.weights(99)[arm].items() if name[0] != "#"}
        assert named.keys() >= {"intercept", "plan=gold", "said=lost"}
        assert named == pytest.approx({name: agent.weights(99)[arm][name] for name in named})
    assert "email=ann3@example.org" in loaded.weights(99)[0]


def test_each_arm_has_its_own_noise_shrunk_towards_the_pooled_one():
    rng, x, arms = np.random.default_rng(0), {"one": 1.0}, np.arange(60) % 2
    rewards = rng.normal(size=60) * np.where(arms, 10, 1)
    agent, unit = (
        ContextualSparseHyperAgent(2, ridge=1.0, noise_std=noise, centre=False, seed=0) for noise in (None, 1.0)
    )
    for arm, reward in zip(arms, rewards, strict=True):
        agent.update(x, arm, reward), unit.update(x, arm, reward)
    squares = np.array([own @ own - own.sum() ** 2 / 31 for own in (rewards[::2], rewards[1::2])])
    assert agent.noise_std**2 == pytest.approx(squares.sum() / 60)
    assert_allclose((agent.scores(x).std / unit.scores(x).std) ** 2, (squares + 4 * agent.noise_std**2) / 34)


@pytest.mark.parametrize("way", ["alone", "in a batch", "through a shard"])
def test_one_wild_reward_does_not_overturn_thousands_of_rows(way):
    rng, agent, x = np.random.default_rng(0), ContextualSparseHyperAgent(2, seed=0), {"one": 1.0}
    arms = np.arange(20_001) % 2 == 0
    rewards = np.append(rng.random(20_000) < np.where(arms, 0.02, 0.04)[:-1], 4999.0)
    first = 0 if way == "in a batch" else 20_000
    agent.update([x] * first, 1 * arms[:first], rewards[:first])
    learner = agent.spawn(1)[0] if way == "through a shard" else agent
    with pytest.warns(DataWarning, match="reward 4999 is over"):
        learner.update(*((x, 1, 4999.0) if first else ([x] * 20_001, 1 * arms, rewards)))
    if learner is not agent:
        agent.merge(learner)
    assert (agent.t, agent.probabilities(x)[1] < 0.01) == (20_001, True)


def test_arms_come_and_go_and_a_new_one_knows_nothing():
    agent, x = ContextualSparseHyperAgent(["a", "b"], ridge=1.0, noise_std=1.0, seed=0), {"one": 1.0}
    agent.update([x, x], ["a", "b"], [2.0, 4.0])
    (shard,) = agent.spawn(1)
    shard.update([x, x], ["a", "b"], [9.0, 5.0])
    agent.drop_arm("a"), agent.add_arm("c"), agent.merge(shard)
    assert_allclose(agent.scores(x).mean, [3, 0])
    assert (agent.t, agent.n_weights, agent.weights()) == (4, 1, {"b": {"one": 3}, "c": {}})
    assert agent.act(x, {"c"}) == "c"


@sparse_agents
def test_a_merge_is_the_parent_learning_the_shards_rows_and_shards_share_the_prior(kind):
    rng, parent, alone = np.random.default_rng(0), kind(), kind()
    first, second = parent.spawn(2)
    (nested,) = second.spawn(1)
    assert_equal(first.model.predict(np.eye(D)), copy.deepcopy(parent).reseed(5).model.predict(np.eye(D)))
    for learner in (first, second, nested):
        for _ in range(300):
            row = rng.normal(size=D), rng.normal(), int(rng.integers(K))
            kind.teach(learner, *row), kind.teach(alone, *row)
    second.merge(nested), second.save(file := io.BytesIO())
    parent.merge(pickle.loads(pickle.dumps(first))), parent.merge(kind.cls.load(file))
    assert_equal(parent.model.predict(np.eye(D)), alone.model.predict(np.eye(D)))


def test_a_context_is_crossed_with_each_action_and_both_stand_alone():
    agent, user, films = SparseHyperAgent(seed=0), {"u": 2.0}, [{"f": 3.0}, {"g": 1.0, "f": 1.0}]
    agent.update(films[0], 0.0, context=user), agent.update(films[0], 1.0, context=user)
    weights = agent.weights()
    assert set(weights) == {"u × f", "context u", "f"}
    expected = agent.offset + 6 * weights["u × f"] + 2 * weights["context u"] + 3 * weights["f"]
    assert agent.scores(films, context=user).mean[0] == pytest.approx(expected)


@pytest.mark.parametrize("from_table", [False, True])
@pytest.mark.parametrize("dim", [8, 70])
def test_with_a_context_the_short_cuts_are_the_general_path(from_table, dim):
    rng = np.random.default_rng(0)
    users, films = named(log(30, 4)[0]), named(log(300, 40, 1)[0])
    agent = (
        SparseHyperAgent.for_table(films, context=users, dim=dim, seed=0)
        if from_table
        else SparseHyperAgent(dim, seed=0)
    )
    other = copy.deepcopy(agent)
    for user, reward in zip(users, rng.random(30), strict=True):
        chosen = agent.act(films, context=user)
        assert other.act_batch([films], context=user) == [chosen]
        agent.update(films[chosen], reward, context=user), other.update([films[chosen]], [reward], context=user)
    assert_allclose(agent.scores(films[:5], context=users), other.scores(films[:5], context=users))


def test_the_model_serves_another_agent():
    agent = ContextualSparseHyperAgent(3, noise_std=1.0, seed=0)  # only a built-in model has its arms probed
    agent.update(named(np.eye(3)), [0, 1, 2], [1.0, 0.0, 2.0])
    for model in (agent.model, TwoMethods(agent.model)):
        other = BanditAgent(model, agent.arms, exploration=agent.exploration)
        assert_allclose(other.probabilities({"f0": 1.0}), agent.probabilities({"f0": 1.0}))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"a": "FR"}, "under 'a' must be a real number.*for_table"),
        ({"a": None}, "under 'a'"),
        ({"a": np.nan}, "under 'a' must be finite"),
        ({"a": 1e200}, "too large"),
        ({("a", 1): 1.0}, "must name its features"),
        ("a text", "for_table"),
        (None, "must be dicts"),
    ],
)
def test_a_bad_row_is_refused_whole(row, message):
    agent = ContextualSparseHyperAgent(2, seed=0)
    for call in (lambda: agent.act(row), lambda: agent.update(row, 0, 1.0)):
        with refused(agent, message):
            call()
    with refused(agent, "context"):
        agent.update([{"fine": 1.0}, row], 0, [1.0, 1.0])


@pytest.mark.parametrize("keys", [["click"], ["miss"], ["arm", "click"], ["click", "user"], ["day", "click"]])
def test_a_log_that_is_sorted_by_reward_teaches_its_rate(keys):
    rng, n = np.random.default_rng(0), 20_000
    log = {"click": rng.random(n) < 0.1, "arm": rng.integers(2, size=n), "user": rng.integers(50, size=n)}
    log |= {"miss": ~log["click"], "day": rng.integers(5, size=n)}
    order, agent = np.lexsort([log[key] for key in keys[::-1]]), ContextualSparseHyperAgent(2, seed=0)
    agent.update([{"a": 1.0, f"user={k}": 1.0} for k in log["user"][order]], log["arm"][order], log["click"][order])
    found = agent.scores([{"a": 1.0, f"user={k}": 1.0} for k in range(50)]).mean.mean(axis=0)
    assert found == pytest.approx([log["click"][log["arm"] == arm].mean() for arm in range(2)], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("from_table", [False, True])
def test_with_a_constant_context_it_seldom_locks_in(from_table):
    x, chances, locked = {"a": 1.0, "b": 1.0, "c": 1.0}, [0.6, *[0.4] * 9], 0
    for seed in range(100):
        agent = (
            ContextualSparseHyperAgent.for_table(10, [x], seed=seed)
            if from_table
            else ContextualSparseHyperAgent(10, seed=seed)
        )
        for luck in np.random.default_rng(seed).random(2000):
            agent.update(x, arm := agent.act(x), float(luck < chances[arm]))
        locked += agent.probabilities(x)[0] < 0.1
    assert locked <= most_failures(100, 0.02)


@pytest.mark.parametrize("first", ["update", "act"])
def test_a_row_longer_than_the_scratch_is_learned_as_in_a_batch(first):
    single, batched, long = (
        SparseHyperAgent(seed=0),
        SparseHyperAgent(seed=0),
        dict.fromkeys(map(str, range(8000)), 1.0),
    )
    for row, reward in [({"x": 1.0}, 1.0), ({"x": 1.0}, 1.0), (long, 3.0)]:
        if first == "act":
            single.act([row])
        single.update(row, reward)
        batched.update([row], [reward])
    assert single.n_weights == 8001
    assert_allclose(single.scores([long, {"x": 1.0}]), batched.scores([long, {"x": 1.0}]))
