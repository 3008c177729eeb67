"""The sums, the distortion and τ, held against the definitions."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from seqproj import GoodEventViolated, GoodEventWarning, SequentialProjector
from tests.oracle import PlainProjector

DISTRIBUTIONS = ["sphere", "coin", "gaussian"]
both_streams = pytest.mark.parametrize("d", [None, 3])


def rows(d, n, seed=0):
    return np.random.default_rng(seed).normal(size=n if d is None else (n, d))


def run_beside_oracle(projector, xs):
    oracle = PlainProjector(projector.sum, projector.x0, projector.eps)
    for x in xs:
        inside = projector.update(x)
        oracle.update(x, projector.last_z)
        assert (projector.t, projector.tau, inside) == (oracle.t, oracle.tau, oracle.tau is None)
    return oracle


@given(
    d=st.none() | st.integers(1, 6),
    dim=st.integers(1, 300),
    eps=st.floats(0.05, 0.95),
    x0=st.floats(0.1, 10),
    distribution=st.sampled_from(DISTRIBUTIONS),
    seed=st.integers(0, 2**32),
)
def test_sums_distortion_and_tau_agree_with_the_oracle(d, dim, eps, x0, distribution, seed):
    projector = SequentialProjector(dim, eps=eps, x0=x0, n_features=d, distribution=distribution, seed=seed)
    xs = rows(d, 80, seed)
    xs[rows(d, 80, seed + 1) > 1] = 0
    oracle = run_beside_oracle(projector, (xs.T * np.exp(rows(None, 80, seed + 2))).T)
    assert_allclose(np.atleast_2d(projector.sum), oracle.sum, atol=1e-9)
    assert_allclose(np.atleast_2d(projector.S), oracle.S, atol=1e-9)
    assert projector.distortion == pytest.approx(oracle.distortion, abs=1e-8)
    assert projector.good == oracle.good
    report = projector.report()
    total, S, distortion = oracle.stopped or (oracle.sum, oracle.S, oracle.distortion)
    assert_allclose(np.atleast_2d(report.stopped_sum), total, atol=1e-9)
    assert_allclose(np.atleast_2d(report.stopped_S), S, atol=1e-9)
    assert abs(report.stopped_distortion) == pytest.approx(abs(distortion), abs=1e-8)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize(("d", "dim"), [(None, 30), (4, 110)])
def test_tau_is_the_first_step_outside_the_band_in_runs_that_fail_and_runs_that_do_not(d, dim, distribution):
    taus = [
        run_beside_oracle(
            SequentialProjector(dim, n_features=d, distribution=distribution, seed=seed), rows(d, 150, seed)
        ).tau
        for seed in range(30)
    ]
    assert 3 <= taus.count(None) <= 27


@pytest.mark.parametrize("size", [1e8, 1e30])
def test_a_huge_row_neither_hides_tau_nor_fakes_it(size):
    taus = []
    for seed in range(20):
        projector = SequentialProjector(90, n_features=3, seed=seed)
        xs = rows(3, 200, seed)
        xs[5] *= size
        history = []
        for x in xs:
            projector.update(x)
            history.append(abs(projector.distortion) > 0.5)
        assert projector.tau == (history.index(True) + 1 if any(history) else None)
        taus.append(projector.tau)
    assert 2 <= taus.count(None) <= 18


@pytest.mark.parametrize("d", [None, 1])
def test_a_step_that_lands_exactly_on_the_edge_is_good(d):
    z0, z = np.array([1, 1, 1, 1]) / 2, np.array([1, 1, 1, -1]) / 2
    projector = SequentialProjector(4, n_features=d, z0=z0 if d is None else [z0])
    assert projector.update(1 if d is None else [1], z)
    assert projector.distortion == pytest.approx(0.5)
    assert not projector.update(1e-3 if d is None else [1e-3], z)


@both_streams
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize("n_batches", [1, 10])
def test_extend_equals_a_loop_of_update(d, distribution, n_batches):
    one, many = (SequentialProjector(20, eps=0.3, n_features=d, distribution=distribution, seed=1) for _ in "ab")
    for x in rows(d, 100):
        one.update(x)
    for batch in np.split(rows(d, 100), n_batches):
        inside = many.extend(batch)
    assert one.tau is not None
    assert (many.t, many.tau, inside) == (100, one.tau, False)
    assert_array_equal(many.sum, one.sum)
    assert_array_equal(many.last_z, one.last_z)
    assert many.report() == one.report()


@both_streams
def test_an_empty_batch_changes_nothing(d):
    projector = SequentialProjector(8, n_features=d, seed=0)
    assert projector.extend([])
    assert projector.t == 0


def test_a_vector_stream_starts_exact_unless_dim_is_below_d():
    assert SequentialProjector(5, n_features=5, seed=0).distortion == pytest.approx(0, abs=1e-12)
    short = SequentialProjector(4, n_features=5, x0=2, seed=0)
    assert (short.tau, short.good) == (0, False)
    assert_allclose(np.linalg.norm(short.sum, axis=1), 2)


def test_distortion_along_a_direction_is_that_of_the_scalar_stream():
    projector = SequentialProjector(16, n_features=3, seed=0)
    projector.extend(rows(3, 50))
    v = np.array([1.0, -2.0, 0.5])
    expected = np.sum((v @ projector.sum) ** 2) / (v @ projector.S @ v) - 1
    assert projector.distortion_along(v) == pytest.approx(expected)
    assert projector.distortion_along(1e-200 * v) == pytest.approx(expected)
    assert projector.distortion_along(projector.worst_direction) == pytest.approx(projector.distortion)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_the_vectors_have_their_distribution(distribution):
    dim, n = 70, 4000
    projector = SequentialProjector(dim, distribution=distribution, seed=0)
    assert np.linalg.norm(projector.sum) == pytest.approx(1)
    zs = np.array([(projector.update(1.0), projector.last_z)[1] for _ in range(n)])
    # Each of the 4900 entries is within 6 deviations, but for a chance of 1e-5.
    assert np.abs(dim * zs.T @ zs / n - np.eye(dim)).max() < 6 * math.sqrt(2 / n)
    assert np.abs(zs.mean(axis=0)).max() < 5 / math.sqrt(n * dim)
    if distribution == "gaussian":
        assert stats.kstest(dim * (zs**2).sum(axis=1), stats.chi2(dim).cdf).pvalue > 1e-4
    elif distribution == "sphere":
        assert_allclose(np.linalg.norm(zs, axis=1), 1)
        assert stats.kstest((zs[:, -1] + 1) / 2, stats.beta((dim - 1) / 2, (dim - 1) / 2).cdf).pvalue > 1e-4
    else:
        assert_allclose(np.abs(zs), 1 / math.sqrt(dim))


def test_the_report_has_claim_11s_variance_and_theorem_12s_bound_stopped_at_tau():
    dim, eps, x0, xs = 20, 0.3, 2.0, rows(None, 400)
    projector = SequentialProjector(dim, eps=eps, x0=x0, seed=3)
    projector.extend(xs)
    assert 1 < projector.tau < 400
    squares = xs[: projector.tau] ** 2
    V = 4 * (1 + eps) / dim * squares @ (x0**2 + np.cumsum(squares) - squares)
    L = 2 * (1 + eps) * x0**4 / dim
    report = projector.report()
    assert report.variance == pytest.approx(V)
    assert report.bound == pytest.approx(math.sqrt(2 * (V + L) * math.log(math.sqrt((V + L) / L) / 0.05)))
    assert report.bound_proved
    assert not SequentialProjector(dim, distribution="gaussian").report().bound_proved


@both_streams
def test_the_report_is_flat_and_prints_tau(d):
    projector = SequentialProjector(4, eps=0.1, n_features=d, seed=0)
    projector.extend(rows(d, 50))
    flat = projector.report().as_dict()
    assert json.loads(json.dumps(flat)) == flat
    assert flat["tau"] == projector.tau
    assert f"τ = {projector.tau}" in str(projector.report())


@both_streams
def test_raise_applies_step_tau_and_stops_a_batch_there(d):
    quiet, loud = (SequentialProjector(12, n_features=d, on_violation=how, seed=2) for how in ("record", "raise"))
    quiet.extend(rows(d, 300))
    with pytest.raises(GoodEventViolated, match=f"step {quiet.tau}") as caught:
        loud.extend(rows(d, 300))
    assert loud.t == loud.tau == caught.value.report.t == quiet.tau
    loud.extend(rows(d, 300)[loud.t :])
    assert_array_equal(loud.sum, quiet.sum)


@both_streams
def test_a_warning_or_a_callback_fires_once_at_tau(d):
    reports = []
    projector = SequentialProjector(12, n_features=d, on_violation=reports.append, seed=2)
    projector.extend(rows(d, 300))
    assert [(report.t, report.good) for report in reports] == [(projector.tau, False)]
    with pytest.warns(GoodEventWarning) as caught:
        SequentialProjector(12, n_features=d, on_violation="warn", seed=2).extend(rows(d, 300))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("options", [{"z0": [2, 0]}, {"n_features": 3}])
def test_a_bad_start_fires_in_the_constructor(options):
    with pytest.raises(GoodEventViolated, match="step 0"):
        SequentialProjector(2, on_violation="raise", **options)


@both_streams
def test_arrays_handed_out_are_snapshots(d):
    projector, twin = (SequentialProjector(4, eps=0.1, n_features=d, seed=0) for _ in "ab")
    for each in (projector, twin):
        each.extend(rows(d, 20))
    for array in (projector.sum, projector.last_z, projector.report().stopped_sum, np.asarray(projector.S)):
        array[...] = 7
    assert_array_equal(projector.sum, twin.sum)
    assert_array_equal(projector.S, twin.S)
    assert_array_equal(projector.last_z, twin.last_z)
    assert_array_equal(projector.report().stopped_sum, twin.report().stopped_sum)
