"""The volume rule: its values, the steps of its proof, and adaptive play against it."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, special

import seqproj
from seqproj import GuaranteeWarning, SequentialProjector, anytime_eps, required_dim, strategies
from seqproj.agents import ContextualHyperAgent, LinearHyperAgent
from seqproj.dimension.formulas import h
from tests.oracle import most_failures

STRATEGIES = [getattr(strategies, name) for name in strategies.__all__]


def volume(eps, delta, horizon, d, **options):
    return required_dim(eps, delta, horizon, n_features=d, method="volume", **options)


@pytest.mark.parametrize(
    ("eps", "delta", "horizon", "d", "expected"),
    [
        (0.5, 0.05, 10**3, None, 204),
        (0.5, 0.05, 10**3, 2, 301),
        (0.5, 0.05, 10**3, 5, 560),
        (0.5, 0.05, 10**3, 10, 944),
        (0.5, 0.05, 10**3, 50, 3348),
        (0.5, 0.05, 10**3, 200, 9760),
        (0.5, 0.05, 10**6, 10, 1811),
        (0.25, 0.05, 10**4, 5, 2349),
        (0.1, 0.01, 10**6, 5, 18896),
    ],
)
def test_the_reference_dimensions(eps, delta, horizon, d, expected):
    assert volume(eps, delta, horizon, d) == volume(eps, delta, horizon, d, distribution="gaussian") == expected


@pytest.mark.parametrize(
    ("xs", "log_det", "expected"),
    [
        (np.zeros((0, 10)), 0, 0.2665),
        (np.eye(10)[[0] * 1000], math.log(1001), 0.3075),
        (np.tile(np.eye(10), (100, 1)), 10 * math.log(101), 0.4838),
    ],
)
def test_the_reference_bands(xs, log_det, expected):
    projector = SequentialProjector(1024, n_features=10, x0=3.0, seed=0)
    projector.extend(3 * xs)
    assert projector.log_det == pytest.approx(log_det)
    assert round(projector.anytime_eps(0.05), 4) == expected
    assert round(anytime_eps(1024, 0.05, n_features=10, log_det=log_det), 4) == expected


@pytest.mark.parametrize("method", [{}, {"method": None}, {"method": "sharp"}, {"method": "volume"}], ids=str)
def test_a_vector_stream_takes_the_volume_rule_in_every_function(method):
    options, named = {"n_features": 10, **method}, {"n_features": 10, "method": "volume"}
    projector = SequentialProjector.for_guarantee(0.5, 0.05, 1000, seed=0, **options)
    assert projector.dim == required_dim(0.5, 0.05, 1000, **options) == 944
    assert seqproj.best_eps(944, 0.05, 1000, **options) == seqproj.best_eps(944, 0.05, 1000, **named)
    assert seqproj.least_delta(944, 0.5, 1000, **options) == seqproj.least_delta(944, 0.5, 1000, **named)
    assert seqproj.longest_horizon(944, 0.5, 0.05, **options) == seqproj.longest_horizon(944, 0.5, 0.05, **named)
    trace = projector.record()
    projector.extend(np.eye(10))
    band = pytest.approx(anytime_eps(944, 0.05, n_features=10, log_det=10 * math.log(2)))
    assert [projector.anytime_eps(0.05, **method), trace.band(0.05, **method)[-1]] == [band, band]
    assert trace.stayed_inside(0.05, **method)


@pytest.mark.parametrize("method", [None, "sharp"])
def test_the_volume_rule_needs_an_exact_start_and_pays_for_c0(method):
    options = {"n_features": 2, "method": method}
    start = np.eye(2, 301)
    assert SequentialProjector.for_guarantee(0.5, 0.05, 1000, z0=start, **options).guaranteed
    with pytest.raises(ValueError, match=r"z0 must have norm 1 .* for method='volume'"):
        SequentialProjector.for_guarantee(0.5, 0.05, 1000, z0=1.01 * start, **options)
    with pytest.raises(ValueError, match="c0 must be at least 1"):
        SequentialProjector.for_guarantee(0.5, 0.05, 1000, c0=0.9, **options)
    assert SequentialProjector.for_guarantee(0.5, 0.05, 1000, c0=2, **options).dim in (601, 602)


@pytest.mark.parametrize(("dim", "guaranteed"), [(639, True), (301, True), (300, False)])
def test_a_file_that_names_the_sharp_rule_for_vectors_claims_what_the_volume_rule_proves(dim, guaranteed):
    terms = {"delta": 0.05, "horizon": 1000, "c_x": 1.0, "c0": 1.0, "method": "sharp"}
    state = SequentialProjector(dim, n_features=2, seed=0)._state() | {"guarantee": terms}
    projector = SequentialProjector._from_state(state)
    assert (projector.guaranteed, "Guaranteed" in str(projector.report())) == (guaranteed, guaranteed)
    if guaranteed:
        with pytest.warns(GuaranteeWarning, match="horizon of 1000"):
            projector.extend(np.zeros((1001, 2)))


def log_ratio(r, d):
    """`log(Ψ(diag(e, −e, …))/Ψ(0))`, by radius and by the first coordinate's share `b` of `s = ‖u‖²`."""
    e = 2 * math.sqrt(r)

    def log_integrand(s, e):
        # The mean of exp(−2 e s (1 − b)) over b ~ Beta(½, (d−1)/2) is Kummer's function.
        return (d / 2 - 1) * np.log(s) + e * s - s * s + np.log(special.hyp1f1((d - 1) / 2, d / 2, -2 * e * s))

    top = log_integrand(np.linspace(0.1, e + d, 2000), e).max()
    area, _ = integrate.quad(lambda s: np.exp(log_integrand(s, e) - top), 0, e + d + 10, points=[e / 2], limit=200)
    return top + math.log(area) - (math.lgamma(d / 4) - math.log(2))


@pytest.mark.parametrize("d", [1, 2, 3, 10, 50])
def test_h_never_exceeds_the_integral_that_it_bounds_and_stays_near_it(d):
    assert log_ratio(1e-30, d) == pytest.approx(0, abs=1e-6)
    for r in d * np.geomspace(0.05, 30, 12):
        assert h(r, d) <= log_ratio(r, d)
    assert h(10 * d, d) > log_ratio(10 * d, d) - 2


fractions, deltas = st.floats(0.01, 0.99), st.floats(-12, -0.01).map(lambda power: 10**power)
horizons, widths = st.integers(1, 10**12), st.integers(1, 10**4)


@given(
    st.tuples(fractions, fractions), st.tuples(deltas, deltas), st.tuples(horizons, horizons), st.tuples(widths, widths)
)
def test_the_rule_is_monotone(eps, delta, horizon, d):
    easy, hard = (max(eps), max(delta), min(horizon), min(d)), (min(eps), min(delta), max(horizon), max(d))
    for changed in range(4):
        assert volume(*easy) <= volume(*easy[:changed], hard[changed], *easy[changed + 1 :]) <= volume(*hard)
    assert volume(*easy) <= volume(*easy[:3], easy[3] + 1)


@given(widths, st.integers(0, 10**6), deltas, st.floats(0, 1e5), st.floats(0, 10))
def test_the_band_widens_with_the_volume(d, spare, delta, log_det, more):
    narrow, wide = (anytime_eps(d + spare, delta, n_features=d, log_det=each) for each in (log_det, log_det + more))
    assert 0 < narrow <= wide * (1 + 1e-12) < math.inf


def test_the_inverse_questions_agree_with_the_rule():
    options = {"n_features": 10, "method": "volume"}
    assert seqproj.best_eps(944, 0.05, 1000, **options) <= 0.5 < seqproj.best_eps(943, 0.05, 1000, **options)
    assert seqproj.least_delta(944, 0.5, 1000, **options) <= 0.05 < seqproj.least_delta(943, 0.5, 1000, **options)
    assert (
        seqproj.longest_horizon(943, 0.5, 0.05, **options) < 1000 <= seqproj.longest_horizon(944, 0.5, 0.05, **options)
    )


@pytest.mark.parametrize("options", [{}, {"growth": 2, "log_det": 1}, {"log_det": -1}, {"log_det": math.nan}])
def test_the_band_needs_one_sound_measure_of_the_data(options):
    with pytest.raises((TypeError, ValueError), match="log_det"):
        anytime_eps(100, 0.05, **options)


def test_the_static_rules_do_not_take_the_sequential_names():
    for options in ({"method": "volume"}, {"distribution": "balanced"}):
        with pytest.raises(ValueError, match="must be one of"):
            seqproj.jl_dim(0.5, 0.05, **options)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.slow
def test_no_strategy_beats_delta_at_the_rules_dim_or_against_its_moving_band(strategy):
    runs, delta, left = 60, 0.05, np.zeros(2)
    for seed in range(runs):
        distribution = ("sphere", "coin", "gaussian")[seed % 3]
        projector = SequentialProjector.for_guarantee(
            0.5, delta, 120, n_features=4, method="volume", distribution=distribution, seed=seed
        )
        trace = projector.record()
        for _ in range(120):
            projector.update(strategy(projector))
        left += projector.tau is not None, not trace.stayed_inside(delta, "volume")
    assert left.max() <= most_failures(runs, delta)


def test_at_a_third_of_the_rules_dim_the_audit_fails():
    result = seqproj.audit(
        944 // 3, 0.5, 0.05, 1000, n_features=10, strategy=strategies.starve_the_highest, runs=8, seed=0
    )
    assert not result.passed


def test_the_strongest_strategy_plays_the_least_known_direction_across_the_highest():
    projector, rng = SequentialProjector(30, n_features=4, seed=0), np.random.default_rng(0)
    projector.extend(rng.normal(size=(9, 4)))
    x, inverse = strategies.starve_the_highest(projector), np.linalg.inv(projector.S)
    values, vectors = np.linalg.eig(inverse @ projector.sum @ projector.sum.T)
    v = vectors[:, values.argmax()].real
    others = rng.normal(size=(2000, 4)) @ (np.eye(4) - np.outer(v, v))
    assert_allclose([x @ x, x @ v], [1, 0], atol=1e-12)
    assert x @ inverse @ x >= max(np.einsum("ij,jk,ik->i", others, inverse, others) / np.sum(others**2, axis=1))


@pytest.mark.parametrize("d", [None, 3])
def test_a_thinned_trace_knows_whether_every_step_was_inside_the_moving_band(d):
    projector, rng = SequentialProjector(60, n_features=d, seed=0), np.random.default_rng(0)
    trace, seen = projector.record(max_points=8), []
    for step in range(2500):
        # A few vectors of our own, along the sum, push the distortion to where some δ's band ends.
        total, x = np.atleast_2d(projector.sum)[0], rng.normal(size=d)
        pushed = 300 <= step < 330
        projector.update(
            np.abs(x) if pushed else x, z=total / np.linalg.norm(total) / (3 if d else 1.5) if pushed else None
        )
        seen.append((abs(projector.distortion), projector.log_det))
    answers = set()
    for delta in (0.99, 0.3, 1e-2, 1e-4, 1e-12):
        inside = all(size <= anytime_eps(60, delta, n_features=d, log_det=L) for size, L in seen)
        assert trace.stayed_inside(delta, method="volume") == inside
        answers.add(inside)
    assert answers == {True, False}


def test_a_trace_plots_the_band_that_its_projector_promised():
    projector, promised = SequentialProjector(300, n_features=2, seed=0), []
    trace = projector.record()
    for x in np.random.default_rng(0).normal(size=(20, 2)):
        promised.append(projector.anytime_eps(0.1, "volume"))
        projector.update(x)
    ax = trace.plot(Figure().subplots(), delta=0.1, method="volume")
    assert_allclose(ax.lines[0].get_ydata()[:-1], promised)


def test_certified_agents_take_the_rule_and_arms_share_delta():
    assert LinearHyperAgent.certified(10, 0.5, 0.05, 1000, method="volume").dim == 944
    agent = ContextualHyperAgent.certified(list("abcd"), 3, 0.5, 0.05, 10, ridge=4.0, seed=0)
    assert (agent.arms, agent.dim) == (tuple("abcd"), volume(0.5, 0.05 / 4, 10, 3, x0=2.0))
    agent.update(np.eye(3), list("abc"), np.ones(3))
    agent.drop_arm("d")
    assert (agent.report().guaranteed, agent.report().delta) == (True, 0.05)
    with pytest.warns(GuaranteeWarning, match="arm was added"):
        agent.add_arm("e")
    assert (agent.report().guaranteed, agent.arms) == (False, tuple("abce"))


def test_an_uncertified_report_names_the_smallest_ways_to_be_covered():
    agent = LinearHyperAgent(10, 64, ridge=1, seed=0)
    agent.update(np.tile(np.eye(10), (100, 1)), np.zeros(1000))
    assert "distribution='balanced', at dim=11" in str(agent.report())
    assert "dim=944 would, by method='volume'" in str(agent.report())
    assert agent.report().sufficient_dim == 944
