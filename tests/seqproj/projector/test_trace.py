import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from seqproj import SequentialProjector


@pytest.mark.parametrize("max_points", [8, 50, 1000])
def test_a_trace_is_bounded_and_keeps_the_extremes_the_ends_and_tau(max_points):
    xs = np.random.default_rng(0).normal(size=5000)
    recorded, plain = (SequentialProjector(16, seed=1) for _ in "ab")
    trace = recorded.record(max_points=max_points)
    recorded.extend(xs)
    history = np.array([plain.distortion] + [(plain.update(x), plain.distortion)[1] for x in xs])
    assert_array_equal(recorded.sum, plain.sum)
    assert max_points // 5 <= len(trace.t) <= max_points
    assert (np.diff(trace.t) > 0).all()
    assert_array_equal(trace.distortion, history[trace.t])
    assert {0, 5000, history.argmin(), history.argmax(), plain.tau} <= set(trace.t)
    assert trace.tau == plain.tau


def test_traces_follow_a_fixed_direction_and_the_worst_one():
    projector, v = SequentialProjector(16, n_features=3, seed=0), np.array([1.0, 2.0, 0.0])
    fixed, worst = projector.record(v), projector.record()
    along, anywhere = [0.0], [0.0]
    v[:] = 0
    for x in np.random.default_rng(0).normal(size=(40, 3)):
        projector.update(x)
        along.append(projector.distortion_along([1, 2, 0]))
        anywhere.append(projector.distortion)
    assert_allclose(fixed.distortion, along, atol=1e-12)
    assert_allclose(worst.distortion, anywhere, atol=1e-12)


def test_plots_share_one_band_and_mark_each_tau():
    ax, taus = Figure().subplots(), []
    for seed in range(2):
        projector = SequentialProjector(4, eps=0.2, seed=seed)
        trace = projector.record()
        projector.extend(np.ones(100))
        assert trace.plot(ax, lw=2) is ax
        taus.append(projector.tau)
    assert len(ax.patches) == 1
    assert [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "X"] == taus
    assert ax.get_xlabel()
    assert ax.get_ylabel()
