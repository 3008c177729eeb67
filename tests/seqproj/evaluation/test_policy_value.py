"""`PolicyValue` and `PolicyComparison`, against the formulas as they are written."""

import copy
import io
import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special

from benchmarks import logs
from seqproj import PolicyComparison, PolicyValue
from tests.oracle import most_failures, refused

HILLSTROM = Path(__file__).parents[4] / "shared" / "data" / "hillstrom.csv.gz"
both = pytest.mark.parametrize("kind", [PolicyValue, PolicyComparison])


def lower_end(positions, rewards, p, deltas, guesses, floors, n, delta):
    j = np.arange(32)
    bets, weights, G = 0.9 / n * 2.0 ** (-j / 2), 1 / (j + 4) ** 2, 0.0
    for a, r, chances, row, guess, floor in zip(positions, rewards, p, deltas, guesses, floors, strict=True):
        robust, safe = (row[a] / chances[a] * (r - g[a]) + row @ (g - guess) for g in (guess, 1.0 * (row < 0)))
        s = 0 if floor == 0 else 1 if 1 / floor <= n else np.clip((0.9 / bets - n) / (1 / floor - n), 0, 1)
        growth = 1 + bets * (s * robust + (1 - s) * safe)
        assert growth.min() >= 0.1 - 1e-9
        G += np.log(growth)
    excess = lambda X: special.logsumexp(G - bets * X, b=weights / weights.sum()) - np.log(2 / delta)  # noqa: E731
    return (np.sum(deltas * guesses) + optimize.brentq(excess, -1e7, 1e7, xtol=1e-12)) / len(rewards)


def random_log(n=300, seed=0):
    rng = np.random.default_rng(seed)
    p, target, baseline = rng.dirichlet(np.ones(4), (3, n))
    p = 0.05 + 0.8 * p
    return (rng.random((n, 1)) > p.cumsum(axis=1)[:, :3]).sum(axis=1), rng.random(n), p, target, baseline


def feed(thing, log, rows=slice(None), **options):
    thing.update(*(column[rows] for column in log[: 4 + isinstance(thing, PolicyComparison)]), **options)
    return thing


@both
@pytest.mark.parametrize("floor", [None, 0.0, 0.05], ids=["all probabilities", "no floor", "a promised floor"])
@pytest.mark.parametrize("predicted", [False, True])
def test_the_interval_is_that_of_the_formulas(kind, floor, predicted):
    positions, rewards, p, target, baseline = log = random_log()
    n, deltas = (1, target) if kind is PolicyValue else (2, target - baseline)
    played = np.eye(4)[positions]
    guesses = (0.5 + np.cumsum(played * rewards[:, None], 0) - played * rewards[:, None]) / (
        1 + played.cumsum(0) - played
    )
    predictions = np.random.default_rng(1).normal(0.5, 0.4, p.shape) if predicted else None
    guesses = predictions.clip(0, 1) if predicted else guesses
    floors = np.min(p / np.abs(deltas), axis=1) if floor is None else np.full(len(p), floor)
    given = log if floor is None else (positions, rewards, (p * played).sum(1), target, baseline)
    thing = feed(kind(0.1, floor=floor or 0.0), given, predictions=predictions)
    ends = [sign * lower_end(positions, rewards, p, sign * deltas, guesses, floors, n, 0.1) for sign in (1, -1)]
    assert_allclose(thing.interval, ends, atol=1e-9)
    robust = np.sum(deltas * (guesses + played / p * (rewards[:, None] - guesses)), axis=1)
    assert (thing.estimate, thing.t) == (pytest.approx(robust.mean()), 300)


@pytest.mark.skipif(not HILLSTROM.exists(), reason="needs Hillstrom's trial")
@pytest.mark.parametrize(
    ("n", "ends"),
    [
        (1000, [0.1083, 0.2528, 0.1042, 0.3375, -0.0702, 0.1258]),
        (10_000, [0.1499, 0.1970, 0.1454, 0.2382, -0.0098, 0.0547]),
        (64_000, [0.1730, 0.1928, 0.1721, 0.2038, 0.0180, 0.0447]),
    ],
)
def test_the_reference_values_on_hillstroms_trial(n, ends):
    trial = pd.read_csv(HILLSTROM, nrows=n)
    emails = trial.segment.map({"Mens E-Mail": 0, "Womens E-Mail": 1, "No E-Mail": 2})
    things = PolicyValue(floor=1 / 3), PolicyValue(), PolicyComparison(floor=1 / 3)
    for thing, policies in zip(things, (1, 1, 2), strict=True):
        thing.update(emails, trial.visit, 1 / 3, *np.eye(3)[:policies])
    assert_allclose(np.ravel([thing.interval for thing in things]), ends, atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", logs.LOGS)
def test_the_truth_seldom_ever_leaves_the_interval(name):
    missed = np.sum([logs.misses(name, seed, 250, 0.2, whole=seed % 2 == 0) for seed in range(60)], axis=0)
    assert missed.max() <= most_failures(60, 0.2)


@both
def test_rows_batches_and_a_resumed_run_agree_to_the_bit(kind):
    log, whole, by_rows = random_log(), kind(), kind()
    feed(whole, log)
    for row in range(100):
        feed(by_rows, log, row)
    by_rows.save(file := io.BytesIO())
    for resumed in (kind.load(file), copy.deepcopy(by_rows), feed(by_rows, log, slice(0))):
        assert pickle.dumps(feed(resumed, log, slice(100, None))) == pickle.dumps(whole)


@both
def test_the_rewards_unit_and_origin_only_move_the_answer(kind):
    positions, rewards, *rest = log = random_log()
    plain = feed(kind(), log, predictions=[0.2, 0.4, 0.6, 0.8])
    moved = feed(kind(bounds=(-5, 15)), (positions, 20 * rewards - 5, *rest), predictions=[-1, 3, 7, 11])
    assert_allclose(moved.interval, 20 * np.array(plain.interval) - 5 * (kind is PolicyValue))


def test_before_any_row_it_is_the_whole_range():
    value, gain = PolicyValue(bounds=(2, 6)), PolicyComparison(bounds=(2, 6))
    assert (value.interval, value.estimate, gain.interval, gain.estimate) == ((2, 6), 4, (-4, 4), 0)
    assert json.loads(json.dumps(gain.metrics(), allow_nan=False))["first_decided"] == -1
    assert value.plot().get_xlabel() == "rows of the log"
    plt.close()


def test_the_number_of_options_may_change():
    value = PolicyValue()
    for k in (2, 7, 3) * 100:
        value.update(k - 1, 1.0, 1.0, np.eye(k)[-1])
    assert value.interval == (pytest.approx(0.97, abs=0.02), 1.0)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_tables_columns_of_lists_are_rows(frame):
    log = random_log(20)
    table = frame({str(place): column.tolist() for place, column in enumerate(log)})
    (gain := PolicyComparison()).update(*(table[str(place)] for place in range(5)))
    assert gain.metrics() == feed(PolicyComparison(), log).metrics()


@given(st.floats(5e-324, 1.0), st.floats(0, 1), st.sampled_from([1e-300, 0.05, 0.999]))
def test_no_legal_row_makes_a_figure_infinite(p, reward, delta):
    for thing in (PolicyValue(delta), PolicyComparison(delta)):
        log = [0, 0], [reward, 1 - reward], [[p, 1 - p]] * 2, [[1, 0]] * 2, [[0, 1]] * 2
        figures = feed(thing, log).metrics()
        assert -1 <= figures["low"] <= figures["estimate"] <= figures["high"] <= 1


@both
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"reward": [0, 1.5]}, r"reward must be within bounds=\(0, 1\), got 1.5 in row 1"),
        ({"reward": [0, np.nan]}, "reward must be within"),
        ({"reward": 1.0}, "reward must have the shape"),
        ({"position": [0, 3]}, "position must be an integer from 0 to 2"),
        ({"position": [0, -1]}, "position must"),
        ({"position": [0, 0.5]}, "position must"),
        ({"position": ["a", "b"]}, "position must"),
        ({"propensity": [0.5, 0.0]}, "propensity must be above 0"),
        ({"propensity": 1.01}, "propensity must be above 0 and at most 1"),
        ({"propensity": [0.5, np.nan]}, "propensity must"),
        ({"propensity": [0.5, 0.05]}, "propensity must be at least floor=0.1"),
        ({"propensity": [0.5, 1.0]}, "propensity must leave floor=0.1"),
        ({"propensity": [[0.5, 0.25, 0.25], [0, 0.5, 0.5]]}, "propensity must be at least floor=0.1.*got 0 in row 1"),
        ({"propensity": [[0.5, 0.25, 0.25], [0.5, 0.2, 0.2]]}, "propensity must be probabilities that sum to 1"),
        ({"propensity": [0.3, 0.3, 0.4]}, "propensity must be a number, or have shape"),
        ({"target": [0.5, 0.4, 0]}, "target must be probabilities that sum to 1, got the sum 0.9"),
        ({"target": [1.5, -0.5, 0]}, "target must be probabilities, from 0 to 1"),
        ({"target": [[1, 0, 0]] * 3}, "target must have shape"),
        ({"target": []}, "target must have shape"),
        ({"predictions": [0, np.inf, 0]}, "predictions must be finite"),
        ({"predictions": [0, 0]}, "predictions must have shape"),
    ],
)
def test_a_bad_row_refuses_its_whole_batch(kind, change, message):
    good = {"position": [0, 1], "reward": [0, 1], "propensity": 0.5, "target": [0.5, 0.5, 0]}
    good |= {"baseline": [1, 0, 0]} if kind is PolicyComparison else {}
    with refused(thing := kind(floor=0.1), message):
        thing.update(**good | change)


def test_a_floor_is_a_promise_only_about_the_options_that_are_judged():
    (value := PolicyValue(floor=0.3)).update(1, 1.0, 0.01, [1, 0, 0])
    with refused(gain := PolicyComparison(floor=0.3), "at least floor"):
        gain.update(1, 1.0, 0.01, [1, 0, 0], [0, 1, 0])
    assert value.t == 1


@both
@pytest.mark.parametrize(
    "option", [{"delta": 0}, {"floor": 1.1}, {"bounds": (1, 1)}, {"bounds": (0, np.inf)}, {"bounds": 1}]
)
def test_a_bad_argument_is_named(kind, option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))} must"):
        kind(**option)


@pytest.mark.parametrize(("policies", "sign", "word"), [([0, 1], 1, "better"), ([1, 0], -1, "worse")])
def test_the_report_and_the_plot_say_when_the_sign_was_first_decided(policies, sign, word):
    gain, rng, decided = PolicyComparison(), np.random.default_rng(0), []
    assert "not decided" in gain.report()
    for position in rng.integers(2, size=400):
        gain.update(position, rng.random() < [0.7, 0.3][position], [0.5, 0.5], *np.eye(2)[policies])
        decided.append(not gain.interval[0] <= 0 <= gain.interval[1])
    first = decided.index(True) + 1
    assert (gain.metrics()["sign"], gain.metrics()["first_decided"]) == (sign, first)
    assert f"the target is {word} than the baseline. The interval first left out 0 at row {first}." in gain.report()
    axes = gain.plot()
    assert (axes.lines[0].get_xydata()[-1].tolist(), axes.lines[-1].get_xdata()[0]) == ([400, gain.estimate], first)
    plt.close()


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_options_that_are_named_in_two_orders_are_refused(frame):
    policy = frame({"a": [1.0, 1.0], "b": [0.0, 0.0]})
    with refused(gain := PolicyComparison(), "baseline must have its options in the order of target"):
        gain.update([0, 1], [1, 0], 0.5, policy, policy[["b", "a"]])


def test_an_empty_log_is_nothing_and_a_ragged_one_is_told_to_split():
    log, value = pd.DataFrame({"position": 0, "reward": 1.0, "p": [[1.0], [0.5, 0.5]]}), PolicyValue()
    value.update(log.position[:0], log.reward[:0], log.p[:0], log.p[:0], predictions=log.p[:0])
    with refused(value, "split the log"):
        value.update(log.position, log.reward, log.p, log.p)
    assert value.t == 0
