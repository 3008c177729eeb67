"""The rules that go beyond Theorem 6, and their inverses."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from seqproj import SequentialProjector, best_eps, least_delta, longest_horizon, required_dim

GAUSSIAN = {"method": "sharp", "distribution": "gaussian"}
RULES = {"theorem": {}, "sharp": {"method": "sharp"}, "gaussian": GAUSSIAN, "volume": {"n_features": 7}}
every_rule = pytest.mark.parametrize("rule", RULES.values(), ids=RULES)


def fractions(least):
    return st.floats(least, 1, exclude_max=True) | st.floats(math.log(least), -0.01).map(math.exp)


horizons = st.integers(1, 10**4) | st.integers(0, 100).map(lambda n: 10**n)


@given(eps=st.floats(0.01, 0.99), delta=fractions(1e-30), horizon=horizons, c0=st.floats(1, 5))
def test_the_sharp_rule_is_the_least_of_the_mixture_and_every_number_of_epochs(eps, delta, horizon, c0):
    n, growth = np.arange(1, 5000), 1.0 + horizon
    eta = growth ** (1 / n)
    cost = min(4 * math.log(growth / delta), np.min((1 + eta) ** 2 / eta * np.log(2 * n / delta)))
    assert 0 <= required_dim(eps, delta, horizon, c0=c0, method="sharp") - c0 * (1 + eps) / eps**2 * cost + 1e-6 < 1.001


@pytest.mark.slow
@every_rule
@settings(max_examples=20)
@given(
    eps=st.lists(fractions(1e-12), min_size=2, max_size=2).map(sorted),
    delta=st.lists(fractions(1e-300) | fractions(1e-8), min_size=2, max_size=2).map(sorted),
    horizon=st.lists(horizons, min_size=2, max_size=2).map(sorted),
    x0=st.sampled_from([1e-100, 1.0, 1e100]),
)
def test_each_rule_is_monotone(rule, eps, delta, horizon, x0):
    hardest = required_dim(eps[0], delta[0], horizon[1], x0=x0, **rule)
    assert 1 <= required_dim(eps[1], delta[0], horizon[1], x0=x0, **rule) <= hardest
    assert 1 <= required_dim(eps[0], delta[1], horizon[1], x0=x0, **rule) <= hardest
    assert 1 <= required_dim(eps[0], delta[0], horizon[0], x0=x0, **rule) <= hardest


def exit_chance_by_collocation(dim, eps, growth, n=48):
    """Chebyshev collocation in R itself: another variable, and another method."""
    nodes = np.cos(np.pi * np.arange(n + 1) / n)
    weights = np.r_[2, np.ones(n - 1), 2] * (-1) ** np.arange(n + 1)
    derivative = np.outer(weights, 1 / weights) / (nodes[:, None] - nodes + np.eye(n + 1))
    derivative = (derivative - np.diag(derivative.sum(axis=1))) / eps
    R = 1 + eps * nodes[:, None]
    generator = (1 - R) * derivative + 2 * R / dim * derivative @ derivative
    return 1 - linalg.expm(math.log(growth) * generator[1:-1, 1:-1])[n // 2 - 1].sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "eps", "horizon"), [(98, 0.5, 1000), (97, 0.5, 1000), (5, 0.9, 1), (60, 0.8, 10**9), (9000, 0.08, 10**4)]
)
def test_the_gaussian_chance_is_exact_and_errs_on_the_safe_side(dim, eps, horizon):
    exact = exit_chance_by_collocation(dim, eps, 1 + horizon)
    assert exact <= least_delta(dim, eps, horizon, **GAUSSIAN) <= exact * 1.001


def test_the_gaussian_chance_gives_its_reference_values():
    assert [round(least_delta(dim, 0.5, 1000, **GAUSSIAN), 4) for dim in (98, 97)] == [0.0497, 0.0518]


@pytest.mark.slow
def test_small_gaussian_steps_fail_as_often_as_computed():
    dim, eps, runs, steps = 12, 0.8, 3000, 5000
    # S doubles. Between two steps the path can leave unseen, which hides about 3% of the failures.
    chance = least_delta(dim, eps, 1, **GAUSSIAN)
    xs = np.full(steps, steps**-0.5)
    projectors = (SequentialProjector(dim, eps=eps, distribution="gaussian", seed=seed) for seed in range(runs))
    failures = sum(not projector.extend(xs) for projector in projectors)
    assert stats.binom.ppf(1e-4, runs, 0.97 * chance) <= failures <= stats.binom.isf(1e-4, runs, chance)


def test_a_tiny_delta_falls_back_on_the_martingale_rules():
    assert required_dim(0.5, 1e-30, 1000, **GAUSSIAN) == required_dim(0.5, 1e-30, 1000, method="sharp")


@every_rule
@pytest.mark.slow
def test_each_inverse_is_the_edge_of_what_the_rule_covers(rule):
    dim = required_dim(0.4, 0.02, 5000, c_x=2, **rule)
    rule = {"c_x": 2, **rule}
    eps, delta = best_eps(dim, 0.02, 5000, **rule), least_delta(dim, 0.4, 5000, **rule)
    horizon = longest_horizon(dim, 0.4, 0.02, **rule)
    assert required_dim(eps, 0.02, 5000, **rule) == dim < required_dim(eps * (1 - 1e-6), 0.02, 5000, **rule)
    assert required_dim(0.4, delta, 5000, **rule) == dim < required_dim(0.4, delta * (1 - 1e-6), 5000, **rule)
    assert required_dim(0.4, 0.02, horizon, **rule) == dim < required_dim(0.4, 0.02, horizon + 1, **rule)


@every_rule
def test_an_inverse_says_when_nothing_or_everything_is_covered(rule):
    assert best_eps(2, 0.05, 1000, **rule) is None
    assert longest_horizon(2, 0.5, 0.05, **rule) is None
    assert longest_horizon(10**6, 0.5, 0.05, **rule) == 10**100
    assert least_delta(10**6, 0.5, 1000, **rule) == 1e-300
