import copy
import json
import pickle

import numpy as np
import pytest
from scipy.stats import binom

from seqproj import SequentialProjector, audit, required_dim, strategies

SCALAR_STRATEGIES = ["constant", "growing", "sign_following", "near_edge"]


def small(dim=20, **options):
    return audit(dim, 0.5, 0.05, 30, **{"runs": 20, "seed": 0} | options)


def taus(result):
    return [outcome.taus for outcome in result.outcomes.values()]


@pytest.mark.parametrize(
    ("method", "horizon", "runs", "stream"),
    [
        ("theorem", 200, 60, {}),
        ("sharp", 1000, 100, {}),
        ("sharp", 200, 100, {"distribution": "coin"}),
        ("sharp", 200, 200, {"distribution": "gaussian"}),
        (None, 60, 40, {"n_features": 3}),
    ],
)
@pytest.mark.slow
def test_no_strategy_beats_delta_at_a_rules_dim(method, horizon, runs, stream):
    dim = required_dim(0.5, 0.05, horizon, method=method, **stream)
    result = audit(dim, 0.5, 0.05, horizon, runs=runs, seed=0, **stream)
    assert list(result.outcomes) == SCALAR_STRATEGIES + ["orthogonal_to_worst", "starve_the_highest"] * (
        "n_features" in stream
    )
    assert result.passed
    assert all(outcome.failures <= binom.isf(1e-3, runs, 0.05) for outcome in result.outcomes.values())


@pytest.mark.slow
def test_the_audit_fails_at_a_third_of_the_sharp_dim():
    result = audit(required_dim(0.5, 0.05, 1000, method="sharp") // 3, 0.5, 0.05, 1000, runs=100, seed=0)
    assert not result.passed
    assert "Failed" in str(result)


@pytest.mark.slow
def test_playing_orthogonal_to_the_worst_direction_beats_streams_that_ignore_the_past():
    rng = np.random.default_rng(0)
    players = {
        "axes": strategies.constant,
        "random": lambda projector: (x := rng.normal(size=5)) / np.linalg.norm(x),
        "orthogonal": strategies.orthogonal_to_worst,
    }
    found = audit(200, 0.5, 0.05, 200, strategy=players, runs=150, n_features=5, seed=0).outcomes
    assert found["orthogonal"].interval[0] > max(found["axes"].interval[1], found["random"].interval[1])


def test_the_intervals_are_clopper_pearsons_with_the_error_shared_among_the_strategies():
    result = small(runs=60, confidence=0.9)
    for outcome in result.outcomes.values():
        low, high = outcome.interval
        assert outcome.rate * 60 == pytest.approx(sum(tau is not None for tau in outcome.taus))
        assert binom.sf(outcome.failures - 1, 60, low) == pytest.approx(0.1 / 4 / 2)
        assert binom.cdf(outcome.failures, 60, high) == pytest.approx(0.1 / 4 / 2)
        assert outcome.above_delta == (low > 0.05)
        assert f"{outcome.failures} of 60" in str(result)
    assert json.loads(json.dumps(result.as_dict()))["passed"] == result.passed


@pytest.mark.parametrize(("dim", "runs", "verdict"), [(2, 20, "failed"), (900, 98, "undecided"), (900, 99, "passed")])
def test_the_verdict_is_undecided_until_the_runs_can_tell(dim, runs, verdict):
    result = small(dim, runs=runs)
    assert (result.verdict, result.as_dict()["verdict"]) == (verdict, verdict)
    assert (result.passed, result.decided) == (verdict != "failed", verdict != "undecided")
    assert f"\n{verdict.title()}: " in str(result)
    assert ("A pass takes at least 99 runs" in str(result)) == (verdict == "undecided")


def test_the_rate_is_the_chance_of_failure_where_that_is_known():
    # Two coin vectors of length 2 have a distortion of ±1 together, unless they are orthogonal.
    result = audit(2, 0.5, 0.05, 1, strategy=lambda _: 1, runs=400, distribution="coin", confidence=0.999, seed=0)
    low, high = result.outcomes["<lambda>"].interval
    assert low < 0.5 < high


def test_a_run_stops_at_tau_or_at_the_horizon():
    steps = []
    (stops,) = taus(small(strategy=lambda projector: steps.append(projector.t) or 1.0))
    assert None in stops
    assert any(stops)
    assert steps == [t for tau in stops for t in range(tau or 30)]


def test_a_seed_fixes_the_runs_and_other_strategies_do_not_change_them():
    assert small() == small() != small(seed=1)
    assert taus(small(strategy=strategies.near_edge)) == taus(small())[-1:]


def test_the_built_in_strategies_stake_up_to_the_root_of_c_x():
    doubled = small(strategy={"constant": lambda _: 2.0}, c_x=4)
    assert taus(small(strategy=strategies.constant, c_x=4)) == taus(doubled) != taus(small())[:1]


class Counter:
    calls = 0

    def __call__(self, projector):
        assert self.calls == projector.t
        self.calls += 1
        return 1.0


@pytest.mark.parametrize("strategy", [Counter, Counter(), Counter().__call__])
def test_a_strategy_with_state_starts_each_run_afresh(strategy):
    assert taus(small(strategy={"constant": strategy})) == taus(small(strategy=strategies.constant))


@pytest.mark.parametrize(
    "meddle",
    [
        lambda p: p.update(1.0),
        lambda p: p.extend([1.0]),
        lambda p: p.forget(0.5),
        copy.copy,
        copy.deepcopy,
        pickle.dumps,
    ],
)
def test_a_strategy_can_neither_step_the_projector_nor_copy_it_to_see_the_next_z(meddle):
    with pytest.raises(TypeError, match="may read the projector, but not"):
        small(strategy=meddle)


def test_a_step_through_the_class_is_noticed():
    with pytest.raises(ValueError, match="stepped the projector"):
        small(strategy=lambda projector: float(SequentialProjector.update(projector, 0.1)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": {"bold": lambda _: -1.5}}, "'bold' must have a squared norm of at most c_x=1, got 2.25"),
        ({"strategy": lambda _: [1, 1], "n_features": 2}, "at most c_x=1, got 2"),
        ({"strategy": lambda _: 1.0, "n_features": 2}, "x from strategy"),
        ({"strategy": lambda _: np.nan}, "x from strategy"),
        ({"strategy": lambda _: None}, "x from strategy"),
        ({"strategy": "constant"}, "strategy must be"),
        ({"strategy": {}}, "strategy must be"),
        ({"strategy": strategies.orthogonal_to_worst}, "n_features of at least 2"),
        ({"runs": 0}, "runs"),
        ({"runs": 10**12}, "would need"),
        ({"dim": 10**12}, "would need"),
        ({"confidence": 95}, "confidence"),
        ({"c_x": 0}, "c_x"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        small(**options)
