"""What a service needs of every bandit agent."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_equal

from seqproj import DataWarning, ProjectorBank, agents
from tests.agents.bandit.players import (
    D,
    K,
    any_model,
    built_in_samplers,
    every_agent,
    per_arm_agents,
)
from tests.learners import every_learner
from tests.oracle import most_failures, refused, ridge_by_qr

pytestmark = pytest.mark.filterwarnings("error::seqproj.DataWarning")
NAMES, PRICES = ["p", "q", "one"], np.array([3.0, 1.0, 2.0, 5.0, 0.5])


def trained(kind, **options):
    agent = kind(**options)
    kind.play(agent, 12, pay=lambda reward: 4 + reward)
    return agent, kind.observe(np.random.default_rng(5))


def shares(choices):
    return np.bincount(choices, minlength=K) / len(choices)


# Names


def taught_by_name(kind):
    agent, rows = kind(), pd.DataFrame(np.random.default_rng(0).normal(size=(9, D)), columns=NAMES)
    kind.teach(agent, rows, rows.p, np.arange(9) % K)
    return agent, rows[: 1 if kind.per_arm else K]


@every_agent
def test_columns_in_another_order_give_the_same_results(kind):
    agent, seen = taught_by_name(kind)
    agent, twin, swapped = pickle.loads(pickle.dumps(agent)), agent, seen[["q", "one", "p"]]
    forms = [swapped, pl.from_pandas(swapped), pa.Table.from_pandas(swapped), [row for _, row in swapped.iterrows()]]
    for form in forms + [swapped.iloc[0]] * kind.per_arm:
        assert_equal(agent.scores(form), twin.scores(seen.to_numpy()))
        assert agent.act(form) == twin.act(seen)
    kind.teach(agent, swapped.iloc[0], 1.0), kind.teach(twin, seen.iloc[0], 1.0)
    assert_equal(agent.coefficients, twin.coefficients)


@every_agent
def test_other_names_are_read_by_position_with_one_warning(kind):
    agent, seen = taught_by_name(kind)
    with pytest.warns(DataWarning, match="has the columns 'a', 'q', 'one'.*by position"):
        assert_equal(agent.scores(seen.rename(columns={"p": "a"})), agent.scores(seen))
    agent.act(seen.rename(columns={"p": "a"}))


@every_agent
def test_shards_that_learned_the_columns_in_two_orders_do_not_merge(kind):
    agent, row = kind(), pd.Series([1.0, 2.0, 3.0], NAMES)
    first, second = agent.spawn(2)
    kind.teach(first, row, 1.0), kind.teach(second, row[::-1], 1.0)
    agent.merge(first)
    with refused(agent, "in the order 'p', 'q', 'one'"):
        agent.merge(second)


@every_agent
@pytest.mark.parametrize("row", [{"age": 31, "country": "FR"}, pd.Series({"a": 1, "b": "FR", "c": 2}), np.array(NAMES)])
def test_a_dict_or_text_is_pointed_to_for_table(kind, row):
    with refused(agent := kind(), "real numbers.*for_table"):
        agent.act(row if kind.per_arm else [row])


# Warnings


@every_agent
@pytest.mark.parametrize(
    ("scales", "ridge", "message"),
    [
        ([12, 2e4, 1], None, r"column 'q' \(about .*far larger"),
        ([12, 2e4, 1], 1, r"column 'q' \(about .*far larger"),
        ([0.01, 0.01, 1], 1, "'[pq]'.*far smaller"),
        (0.01, 1, "far smaller"),
    ],
)
def test_features_on_a_raw_scale_get_one_warning_that_names_the_column(kind, scales, ridge, message):
    agent, rows = (
        kind(ridge=ridge),
        pd.DataFrame(scales * np.random.default_rng(0).normal(size=(200, D)), columns=NAMES),
    )
    with pytest.warns(DataWarning, match=message) as caught:
        [kind.teach(agent, row, 1.0) for _, row in rows.iterrows()]
    assert len(caught) == 1


def tries_a_better_newcomer(seed, **options):
    agent, rng = agents.ContextualHyperAgent(2, 1, noise_std=5, seed=seed, **options), np.random.default_rng(seed)
    agent.update(np.ones((200, 1)), [0, 1] * 100, 50 + 5 * rng.normal(size=200))
    agent.add_arm(2)
    return 2 in agent.act_batch(np.ones((50, 1)))


def test_rewards_far_from_a_given_prior_are_warned_of_and_the_defaults_mend_them():
    with pytest.warns(DataWarning, match="contradict the prior.*leave ridge out"):
        assert not tries_a_better_newcomer(0, ridge=1)
    assert all(tries_a_better_newcomer(seed) for seed in range(40))


@every_agent
@pytest.mark.parametrize("centre", [True, False])
def test_coefficients_are_those_of_ridge_regression_about_the_centre(kind, centre):
    rng, agent = np.random.default_rng(0), kind(ridge=1, centre=centre)
    xs, ys = rng.normal(size=(9, D)), 7 + rng.normal(size=9)
    kind.teach(agent, xs, ys, 1)
    intercept = ys.mean() if kind.per_arm else ys.mean() - xs.mean(0) @ ridge_by_qr(xs - xs.mean(0), ys - ys.mean())
    assert agent.offset == pytest.approx(intercept * centre)
    assert agent.coefficients.shape == ((K, D) if kind.per_arm else (D,))
    assert_allclose(agent.coefficients[1] if kind.per_arm else agent.coefficients, ridge_by_qr(xs, ys - agent.offset))


# Random streams


@pytest.mark.slow
@built_in_samplers
def test_with_reseed_one_load_for_each_request_follows_the_probabilities(kind):
    agent, seen = kind(), kind.observe(np.random.default_rng(0))
    agent.save(file := io.BytesIO(), checkpoint=True)
    assert len({kind.cls.load(file).act(seen) for _ in range(5)}) == 1
    # Four standard errors.
    assert_allclose(
        shares([kind.cls.load(file).reseed(n).act(seen) for n in range(300)]), agent.probabilities(seen), atol=0.11
    )


@every_learner
def test_reseed_keeps_the_knowledge_and_repeats_only_under_one_seed(subject):
    subject.run(thing := subject(), range(9))
    first, second = (copy.deepcopy(thing).reseed(3) for _ in range(2))
    assert_equal(subject.view(first), subject.view(thing))
    assert_equal(subject.run(first, range(9, 20)), subject.run(second, range(9, 20)))
    with refused(thing, "seed"):
        thing.reseed(-1)


def test_a_seed_that_is_given_again_repeats_no_random_vector():
    agent, bank, zs, sums = agents.LinearHyperAgent(1, seed=0), ProjectorBank(1, 8, seed=0), set(), [0.0]
    for _ in range(5):
        agent.update([1.0], 0.0), bank.update(0, 1.0)
        zs.add(agent.posterior.projector.last_z[0]), sums.append(bank.sum[0, 0])
        agent.reseed(0), bank.reseed(0)
    assert len(zs) == len(set(np.diff(sums).round(9))) == 5


def test_a_tabular_agent_reseeds():
    agent = agents.TabularHyperAgent(1, 4, seed=0)
    assert {copy.deepcopy(agent).reseed(seed).act(0) for seed in range(40)} == {0, 1, 2, 3}


# Decisions


@any_model
def test_without_exploring_the_best_mean_wins_and_nothing_is_drawn(kind):
    agent, seen = trained(kind, floor=0.1)
    before, order = pickle.dumps(agent), np.argsort(-agent.scores(seen).mean * PRICES).tolist()
    options = {"values": PRICES, "explore": False}
    assert agent.top(seen, K, **options) == order
    assert agent.act(seen, np.arange(K) != order[0], **options) == order[1]
    assert list(agent.act_batch([seen] * 2, **options)) == order[:1] * 2
    assert_equal(agent.probabilities(seen, **options), np.eye(K)[order[0]])
    assert pickle.dumps(agent) == before


@pytest.mark.slow
@any_model
@pytest.mark.parametrize(("floor", "values"), [(0.1, None), (0.0, PRICES), (0.05, PRICES)])
def test_probabilities_include_the_floor_and_the_values(kind, floor, values):
    (agent, seen), mask = trained(kind, floor=floor), [True, False, True, True, True]
    chances = agent.probabilities(seen, mask, values=values)
    assert (chances[1], chances[mask].min() >= floor, chances.sum()) == (0, True, pytest.approx(1))
    # Over four standard errors of the difference.
    assert_allclose(shares(agent.act_batch([seen] * 20_000, mask, values=values)), chances, atol=0.035)


@any_model
def test_bad_values_floors_and_counts_are_refused(kind):
    agent, seen = trained(kind)
    for values in (PRICES[1:], -PRICES, PRICES * np.nan, "high"):
        with refused(agent, "values"):
            agent.act(seen, values=values)
    for count in (-1, 0.5, np.inf):
        for x, reward in ((np.ones(D), 1.0), (np.ones((1, D)), [1.0])):
            with refused(agent, "count"):
                kind.teach(agent, x, reward, count=count)
    with refused(agent, "explore"):
        agent.act(seen, explore="no")
    with pytest.raises(ValueError, match="floor must be at most 1/5"):
        kind(floor=0.21).act(seen)


def test_an_arm_that_the_floor_has_no_room_for_is_refused():
    with refused(agent := agents.ContextualGreedy(2, 1, floor=0.5), "at most 1/3"):
        agent.add_arm(2)


@pytest.mark.slow
def test_with_values_the_agent_finds_the_arm_that_seldom_sells_but_earns_most():
    prices, chances, locked = np.array([1.0, 5.0, 50.0]), [0.5, 0.1, 0.02], 0
    for seed in range(20):
        agent = agents.ContextualHyperAgent(3, 1, seed=seed)
        for luck in np.random.default_rng(seed).random(2500):
            agent.update([1.0], arm := agent.act([1.0], values=prices), float(luck < chances[arm]))
        locked += agent.probabilities([1.0], values=prices)[2] < 0.1
    assert locked <= most_failures(20, 0.01)


@every_agent
def test_a_count_is_that_many_repeats_for_the_noise_too(kind):
    counted, repeated, rng = kind(ridge=1), kind(ridge=1), np.random.default_rng(0)
    xs, ys, counts, weights = rng.normal(size=(4, D)), rng.normal(size=4), [300, 0, 1, 40], np.array([1, 2, 3, 0.5])
    kind.teach(counted, xs[:3], ys[:3], weight=weights[:3], count=counts[:3])
    kind.teach(counted, xs[3], ys[3], weight=weights[3], count=counts[3])
    kind.teach(repeated, xs.repeat(counts, axis=0), ys.repeat(counts), weight=weights.repeat(counts))
    assert_allclose(counted.scores(xs), repeated.scores(xs), atol=1e-10)
    assert counted.noise_std == pytest.approx(repeated.noise_std)


# Labels


@per_arm_agents
def test_masks_and_values_go_by_label(kind):
    agent, x = kind.cls(["a", "b", "c"], 1, seed=0), [1.0]
    by_label = {"c": True, "a": False, "b": False}
    for mask in ({"c"}, by_label, pd.Series(by_label), pd.Series([False, False, True])):
        assert (agent.act(x, mask), agent.top(x, 3, mask), agent.probabilities(x, mask)[2]) == ("c", ["c"], 1)
    assert agent.act(x, pd.Series([True, False, False], list("CAB"))) == "c"
    columns = {"c": [1, 0], "b": [0, 0], "a": [0, 1]}
    for masks in ([{"c"}, {"a"}], columns, pd.DataFrame(columns), pl.DataFrame(columns), pa.table(columns)):
        assert agent.act_batch([x, x], masks) == ["c", "a"]
    agent.update([x] * 3, list("abc"), np.ones(3))
    assert agent.act(x, values={"c": 1, "a": 1, "b": 9}, explore=False) == "b"
    for mask, fault in (({"z"}, "no arms"), (pd.Series(True, list("abz")), "no arms"), ({"a": True}, "none for")):
        with refused(agent, f"mask must have one label for each.*{fault}"):
            agent.act(x, mask)


@per_arm_agents
@pytest.mark.parametrize(
    "column",
    [pa.array, lambda a: pa.chunked_array([a]), pl.Series, pd.DataFrame, pl.DataFrame, lambda a: np.array(a)[:, None]],
)
def test_arms_may_come_in_any_column(kind, column):
    agent, twin = kind.cls(column(["a", "b"]), 1), kind.cls(["a", "b"], 1)
    agent.update(np.ones((3, 1)), column(list("bab")), [1, 2, 3]), twin.update(np.ones((3, 1)), list("bab"), [1, 2, 3])
    assert agent.arms == ("a", "b")
    assert_equal(agent.coefficients, twin.coefficients)


@pytest.mark.parametrize("unit", ["ns", "s", "D"])
def test_times_as_labels_come_back_as_times(unit):
    days = np.array(["2026-01-01", "2026-01-02"], dtype=f"datetime64[{unit}]")
    agent = agents.ContextualGreedy(days, 1)
    agent.update(np.ones((2, 1)), days, [0, 1])
    assert agent.act([1.0]) == days[1]
    assert not isinstance(agent.act([1.0]), int)


@every_learner
def test_an_open_file_serves_as_a_path(subject):
    subject.run(thing := subject(), range(5))
    thing.save(file := io.BytesIO())
    assert_equal(subject.view(subject.cls.load(io.BytesIO(file.getvalue()))), subject.view(thing))
    with pytest.raises(TypeError, match="binary"):
        thing.save(io.StringIO())
