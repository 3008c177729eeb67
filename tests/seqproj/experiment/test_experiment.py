"""The A/B/n test: its answers, its guarantee, and what it refuses."""

import copy
import io
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from scipy.special import logsumexp

from seqproj import Experiment
from tests.oracle import most_failures

HILLSTROM = Path(__file__).parents[4] / "shared" / "data" / "hillstrom.csv.gz"
BETS = 0.9 * 2 ** (-np.arange(32) / 2)
WEIGHTS = (weights := 1 / (np.arange(32) + 4) ** 2) / weights.sum()


def days(test, rates, daily, n, seed, swing=0.0):
    """It yields after each day's look, until there is a winner."""
    rng = np.random.default_rng(seed)
    for day in range(n):
        users = rng.multinomial(daily, np.full(len(active := test.active), 1 / len(active)))
        won = rng.binomial(users, np.array(rates)[active] * (1 + swing * math.sin(day / 2)))
        test.update_counts(dict(zip(active, zip(users, won, strict=True), strict=True)))
        yield test
        if test.done:
            return


def run(rates, daily, n, seed, swing=0.0, **options):
    return [*days(Experiment(len(rates), **options), rates, daily, n, seed, swing)][-1]


def state(test):
    return pickle.dumps(test.__getstate__())


@pytest.mark.parametrize("margin", [0.0, 0.1])
def test_it_stops_at_the_first_row_at_which_the_written_rule_does(margin):
    rng, test, logs, rewards = np.random.default_rng(0), Experiment(2, margin=margin), np.zeros((2, 32)), []
    weights = (useful := margin <= BETS) / useful.sum() if margin else WEIGHTS
    while not test.done:
        variant = rng.integers(2)
        reward = rng.beta(2 + 0.4 * variant, 2)
        D = (reward - (np.mean(rewards) if rewards else 0.5)) * (2 * variant - 1)
        logs += np.log1p(np.outer([-D, D], BETS))
        rewards.append(reward)
        test.update(variant, reward)
        wealth = logsumexp(logs + BETS * margin * len(rewards) / 2, b=weights, axis=1)
        assert test.done == (wealth.max() > math.log(2 / 0.05))
    assert (test.winner, test.t > 50) == (wealth.argmax(), True)


@pytest.mark.parametrize(
    ("rates", "daily", "swing", "most"),
    [((0.02, 0.025, 0.03, 0.03, 0.035), 5000, swing, 145_000) for swing in (0, 0.5)]
    + [((0.6, 0.62, 0.65), 500, 0, 18_000)],
)
def test_it_names_the_best_sooner_than_a_test_of_fixed_size(rates, daily, swing, most):
    tests = [run(rates, daily, 365, seed, swing) for seed in range(60)]
    assert np.median([test.t for test in tests]) <= most
    assert sum(test.winner != len(rates) - 1 for test in tests) <= most_failures(60, 0.05)


@pytest.mark.parametrize(("rates", "margin"), [((0.3, 0.3), 0), ((0.3, 0.2899, 0.2899), 0.01)])
def test_a_wrong_winner_is_as_rare_as_promised_where_that_is_hardest(rates, margin):
    winners = [run(rates, 300, 60, seed, 0.5 * (not margin), delta=0.3, margin=margin).winner for seed in range(150)]
    assert 0 < sum(winner not in (None, 0) for winner in winners) <= most_failures(150, 0.3)


def test_a_margin_ends_a_test_of_equal_variants():
    tests = [run([0.03] * 5, 50_000, 80, seed, margin=0.001) for seed in range(10)]
    assert all(test.done and test.winner in test.active for test in tests)
    assert "within 0.1 points" in tests[0].report()


@pytest.mark.parametrize("swing", [0, 0.5])
def test_intervals_hold_at_every_look_also_after_a_drop_and_with_uneven_traffic(swing):
    rates, misses, widths = np.array([0.2, 0.5, 0.51]), np.zeros(2), []
    for seed in range(100):
        rng, test, missed = np.random.default_rng(seed), Experiment(3, delta=0.2), np.zeros(2, bool)
        for day in range(20):
            users = rng.multinomial(600, [1 / 3] * 3 if 0 in test.active else [0.1, 0.45, 0.45])
            won = rng.binomial(users, rates + swing * 0.3 * math.sin(day / 3))
            test.update_counts(dict(enumerate(zip(users, won, strict=True))))
            row = test.summary()[1]
            widths.append(row["difference_high"] - row["difference_low"])
            missed |= [
                not (swing or row["low"] <= 0.5 <= row["high"]),
                not row["difference_low"] <= 0.3 <= row["difference_high"],
            ]
        misses += missed
    assert misses.max() <= most_failures(100, 0.2)
    assert widths[-1] < widths[-10]  # long after the first was dropped


def test_rows_in_any_order_and_form_are_the_same_as_their_counts():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"variant": rng.choice(list("abc"), 3000), "won": rng.random(3000) < 0.6})
    (counted := Experiment(list("abc"))).update_counts(
        {name: (len(own), own.sum()) for name, own in frame.groupby("variant").won}
    )
    for rows in (frame, frame.sort_values("variant"), frame.sort_values("won"), pl.from_pandas(frame)):
        (test := Experiment(list("abc"))).update(rows["variant"], rows["won"])
        assert test.summary() == counted.summary()
    assert not test.done
    means = frame.groupby("variant").won.mean()
    summary = pd.DataFrame(json.loads(json.dumps(test.summary())))
    assert [*summary["mean"], *summary.difference] == pytest.approx([*means, *(means - means["a"])])


def test_one_large_period_of_high_rates_is_as_sharp_as_many_small_ones():
    (test := Experiment(2)).update_counts({0: (4000, 3800), 1: (4000, 3880)})
    assert test.winner == 1


def test_a_split_that_is_slightly_off_makes_no_winner():
    (test := Experiment(2)).update_counts({0: (5200, 4940), 1: (4800, 4560)})
    assert test.active == [0, 1]


def test_many_different_rewards_give_the_interval_of_single_rows():
    rng, whole, single = np.random.default_rng(0), *(Experiment(2, bounds=(-5, 45)) for _ in "ab")
    variants, rewards = rng.integers(2, size=3000), rng.uniform(-5, 45, 3000)
    whole.update(variants, rewards)
    for row in zip(variants, rewards, strict=True):
        single.update(*row)
    assert whole.metrics() == pytest.approx(single.metrics(), abs=0.15)
    assert whole.metrics()["mean/1"] == pytest.approx(rewards[variants == 1].mean())
    assert "capped revenue" in whole.report()


def test_late_users_of_a_dropped_variant_are_taken_and_the_winner_stays():
    (test := Experiment(list("abc"))).update_counts({"a": (900, 90), "b": (900, 300), "c": (900, 305)})
    test.update(["a"] * 500, [1] * 500)
    assert (test.active, test.summary()[0]["users"], test.summary()[0]["dropped_at"]) == (["b", "c"], 1400, 2700)
    test.update_counts({"b": (900, 100), "c": (900, 400)})
    test.update_counts({"b": (9000, 9000)})
    assert (test.winner, test.active, test.t) == ("c", ["c"], 14_000)
    assert "decided after 5,000 users" in test.report()


def test_an_experiment_with_no_users_can_be_read():
    test = Experiment(2)
    test.update([], []), test.update_counts({})
    assert (test.t, test.winner, test.summary()[1]["mean"], test.summary()[1]["difference"]) == (0, None, None, None)
    assert all(map(math.isfinite, test.metrics().values()))
    assert "No winner yet" in test.report()
    assert len(test.plot(Figure().subplots()).containers) == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda test: test.update("d", 1), "variant must be one of"),
        (lambda test: test.update(["a", "b"], [0, 12.5]), "got 12.5 in row 1.* cap"),
        (lambda test: test.update("a", math.nan), "pass 0 for a user"),
        (lambda test: test.update(["a", "b"], [1]), "each of the 2"),
        (lambda test: test.update("a", "1"), "real numbers"),
        (lambda test: test.update("a", [0] * 200), "'a' has 200 in this period.*sample ratio mismatch"),
        (lambda test: test.update_counts({"a": (2500, 9), "b": (2500, 9)}), "'c' has 0"),
        (lambda test: test.update_counts({"a": (3, 4)}), "conversions of 'a'"),
        (lambda test: test.update_counts({"a": (100, 0.03)}), "conversions of 'a'"),
        (lambda test: test.update_counts({"a": 3}), "users, conversions"),
        (lambda test: test.update_counts([("a", 3, 1)]), "a dict"),
        (lambda test: test.update_counts(dict.fromkeys("abc", (2**52, 1))), "number of users"),
    ],
)
def test_a_refused_update_says_why_and_changes_nothing(call, message):
    (test := Experiment(list("abc"))).update_counts(dict.fromkeys("abc", (10**6, 30_000)))
    before = state(test)
    with pytest.raises((ValueError, TypeError), match=message):
        call(test)
    assert state(test) == before


def test_a_small_lasting_mismatch_is_refused_in_the_end():
    test = Experiment(2)
    with pytest.raises(ValueError, match="so far"):
        list(map(test.update_counts, [{0: (510, 15), 1: (490, 15)}] * 200))


@pytest.mark.parametrize(
    ("variants", "options"),
    [(each, {}) for each in (1, 10**12, "ab", {"a", "b"}, ["a", "a"], [1, "1"], [None, 1], [(1,), (2,)])]
    + [(2, each) for each in ({"delta": 1}, {"margin": -1}, {"margin": 2}, {"bounds": (1, 0)}, {"seed": 0.5})],
)
def test_bad_settings_are_refused_by_name(variants, options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options), "variants")):
        Experiment(variants, **options)


def test_counts_of_revenue_are_refused():
    with pytest.raises(ValueError, match="needs bounds"):
        Experiment(2, bounds=(0, 9)).update_counts({0: (5, 3)})


def test_a_file_goes_on_as_the_original_does_and_does_not_grow():
    sizes, test = set(), Experiment(3, seed=0)
    for _ in days(test, [0.1, 0.3, 0.3], 500, 30, seed=0):
        test.save(file := io.BytesIO())
        sizes.add(len(file.getvalue()) // 100)
        twins = [Experiment.load(io.BytesIO(file.getvalue())), copy.deepcopy(test), test]
        assert len({(each.report(), each.assign(), *map(each.assign, range(9))) for each in twins}) == 1
    assert (len(sizes), test.active) == (1, [1, 2])


@pytest.mark.parametrize("looks", [1, 2])
def test_names_stay_text_in_the_plot(looks):
    names = ["$5 or $\\x{", "_hidden", "\U0010fffd"]
    test = Experiment(names)
    for _ in range(looks):
        test.update_counts(dict(zip(names, [(900, 90), (900, 300), (900, 90)], strict=True)))
    ax = test.plot(Figure().subplots())
    ax.figure.savefig(io.BytesIO())
    labels = [text.get_text() for text in (ax.get_legend().get_texts() if looks > 1 else ax.get_xticklabels())]
    assert labels == [f"{names[0]}, dropped at 2,700", "_hidden, the winner", "variant 3, dropped at 2,700"]


@pytest.mark.skipif(not HILLSTROM.exists(), reason="it needs Hillstrom's trial")
def test_hillstroms_trial_names_the_mens_email():
    trial = pd.read_csv(HILLSTROM)
    test = Experiment(trial.segment.unique())
    for _, day in trial.groupby(trial.index // 1000):
        test.update(day.segment, day.visit)
    assert test.winner == "Mens E-Mail"


def test_the_report_says_when_later_users_contradict_the_winner():
    (test := Experiment(["a", "b"])).update_counts({"a": (5000, 100), "b": (5000, 200)})
    assert "You can stop" in test.report()
    test.update_counts({"a": (50_000, 2000), "b": (50_000, 1000)})
    assert (test.winner, "later users put 'a' ahead" in test.report()) == ("b", True)


def test_series_of_other_users_are_not_paired():
    with pytest.raises(ValueError, match="same index"):
        Experiment(2).update(pd.Series([0, 1], [5, 6]), pd.Series([0, 1], [6, 5]))
