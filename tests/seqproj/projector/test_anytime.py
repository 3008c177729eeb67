"""The band that needs no horizon."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from seqproj import SequentialProjector, anytime_eps
from tests.oracle import most_failures


@pytest.mark.parametrize(("growth", "eps"), [(1, 0.3187), (1e3, 0.4648), (1e6, 0.5078), (1e9, 0.5324)])
def test_the_band_gives_its_reference_value(growth, eps):
    assert round(anytime_eps(256, 0.05, growth), 4) == eps


@given(
    dim=st.integers(3, 10**12),
    delta=st.floats(1e-300, 0.99),
    growth=st.floats(1, 1e300),
    d=st.sampled_from([None, 3]),
)
def test_the_band_widens_with_growth_and_certainty_and_narrows_with_dim(dim, delta, growth, d):
    eps = anytime_eps(dim, delta, growth, n_features=d)
    assert anytime_eps(2 * dim, delta, growth, n_features=d) < eps < anytime_eps(dim, delta / 2, growth, n_features=d)
    assert eps < anytime_eps(dim, delta, 2 * growth, n_features=d) < math.inf


def test_for_vectors_a_growth_stands_for_the_most_volume_that_it_allows():
    even, narrow = (SequentialProjector(1024, n_features=10, seed=0) for _ in range(2))
    even.extend(np.tile(np.eye(10), (100, 1)))
    narrow.extend(np.eye(10)[[0] * 1000])
    by_growth = anytime_eps(1024, 0.05, growth=1001, n_features=10)
    assert narrow.anytime_eps(0.05) < by_growth == pytest.approx(even.anytime_eps(0.05))


def test_stayed_inside_agrees_with_a_check_at_every_step_for_any_delta():
    verdicts = []
    for seed in range(150):
        # Our own z, some too long, so that runs end on both sides of the band.
        projector, rng, ratios = SequentialProjector(16, x0=2, seed=seed), np.random.default_rng(seed), []
        trace = projector.record(max_points=8)
        for _ in range(30):
            projector.update(projector.S**0.5 / 2, z=rng.normal(scale=0.25 + seed / 1000, size=16))
            ratios.append(
                [abs(projector.distortion) / anytime_eps(16, delta, projector.S / 4) for delta in (0.01, 0.9)]
            )
        expected = list(np.max(ratios, axis=0) <= 1)
        assert [projector.stayed_inside(delta) for delta in (0.01, 0.9)] == expected
        assert [trace.stayed_inside(delta) for delta in (0.01, 0.9)] == expected
        verdicts.append(tuple(expected))
    assert set(verdicts) == {(True, True), (True, False), (False, False)}


@pytest.mark.parametrize("distribution", ["sphere", "coin", "gaussian"])
def test_streams_that_grow_by_1e17_leave_the_moving_band_no_more_than_delta(distribution):
    left = 0
    for seed in range(200):
        projector = SequentialProjector(32, distribution=distribution, seed=seed)
        projector.extend(0.2 * 1.02 ** np.arange(1000))
        left += not projector.stayed_inside(0.1)
    assert left <= most_failures(200, 0.1)


def test_a_projector_promises_the_band_of_its_growth_and_nothing_once_uncovered():
    scalar, vector = SequentialProjector(256, x0=2), SequentialProjector(256, x0=2, n_features=2)
    scalar.extend([2.0] * 999)
    vector.extend([[0.0, 2.0]] * 999)
    assert scalar.anytime_eps(0.05) == anytime_eps(256, 0.05, 1000)
    assert vector.anytime_eps(0.05) == pytest.approx(anytime_eps(256, 0.05, n_features=2, log_det=math.log(1000)))
    scalar.update(1.0, scalar.last_z)
    vector.forget(0.9)
    uncovered = [scalar, vector, SequentialProjector(2, z0=[1.1, 0]), SequentialProjector(2, n_features=3)]
    assert [projector.anytime_eps(0.05) for projector in uncovered] == [math.inf] * 4


def test_a_vector_stream_points_to_its_trace():
    with pytest.raises(ValueError, match="record"):
        SequentialProjector(8, n_features=2).stayed_inside(0.05)


def test_the_plot_can_show_the_moving_band():
    projector = SequentialProjector(256, seed=0)
    trace = projector.record()
    projector.extend(np.ones(999))
    ax = trace.plot(Figure().subplots(), delta=0.05)
    (upper,) = (line for line in ax.lines if "anytime" in line.get_label())
    assert upper.get_ydata()[[0, -1]] == pytest.approx([0.3187, 0.4648], abs=1e-4)


def band_drawn(trace):
    (upper,) = (line for line in trace.plot(Figure().subplots(), delta=0.05).lines if "anytime" in line.get_label())
    return upper.get_ydata()


def test_a_direction_named_in_mid_run_gets_the_band_for_every_direction():
    projector = SequentialProjector(400, n_features=100, seed=0)
    early = projector.record(np.ones(100))
    projector.extend(np.eye(100))
    late = projector.record(projector.worst_direction)
    assert band_drawn(early)[-1] == anytime_eps(400, 0.05, 101)
    assert band_drawn(late)[-1] == projector.anytime_eps(0.05) > abs(projector.distortion)


def test_no_band_is_drawn_or_claimed_where_none_is_promised():
    projector = SequentialProjector(64, seed=0)
    trace = projector.record()
    projector.update(1.0)
    projector.update(1.0, projector.last_z)
    assert list(np.isnan(band_drawn(trace))) == [False, False, True]
    assert not SequentialProjector(2, n_features=3).record().stayed_inside(0.05)
    assert "No guarantee covers this run: z0" in str(SequentialProjector(400, z0=3 * np.eye(400)[0]).report())
