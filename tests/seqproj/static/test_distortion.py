import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.random_projection import SparseRandomProjection

from seqproj.static import RandomProjection, distortion_report


def plain_ratios(projection, X):
    first, second = np.triu_indices(len(X), 1)
    gaps = X[first] - X[second]
    gaps = gaps[gaps.any(axis=1)]
    return ((projection.components_ @ gaps.T) ** 2).sum(axis=0) / (gaps**2).sum(axis=1)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize(
    "projection",
    [RandomProjection(6, eps=0.5, random_state=0), SparseRandomProjection(6, density=0.9, eps=0.5, random_state=0)],
)
def test_the_report_agrees_with_every_pair_even_across_blocks_and_for_rows_that_nearly_coincide(projection, form):
    X = 5 + np.random.default_rng(0).normal(size=(700, 8))
    X[600], X[601], X[2] = X[0], X[1] + 1e-11 * X[5], X[3] + 1e-9 * X[6]
    report, ratios = distortion_report(projection.fit(X), form(X)), plain_ratios(projection, X)
    assert (report.n_pairs, report.n_identical) == (len(ratios), 1)
    assert (report.lowest, report.highest) == pytest.approx((ratios.min(), ratios.max()))
    assert report.worst == pytest.approx(max(ratios - 1, key=abs))
    assert report.n_outside == np.sum(np.abs(ratios - 1) > 0.5)
    levels = [0, 0.01, 0.5, 0.99, 1]
    expected = np.quantile(ratios, levels, method="inverted_cdf")
    assert [report.quantile(q) for q in levels] == pytest.approx(expected, rel=1e-4)
    counts, edges = report.histogram(10)
    assert counts.sum() == len(ratios)
    assert counts == pytest.approx(np.histogram(ratios, edges)[0], abs=30)


@pytest.mark.parametrize(("scale", "origin"), [(1e-200, 0), (1e200, 0), (1, 2.0**40)])
def test_the_datas_scale_and_origin_do_not_matter(scale, origin):
    X = np.random.default_rng(0).integers(100, size=(30, 8)).astype(float)
    projection = RandomProjection(4, random_state=0).fit(X)
    assert distortion_report(projection, X * scale + origin).worst == pytest.approx(
        distortion_report(projection, X).worst
    )


def test_it_prints_and_plots():
    report = distortion_report(RandomProjection(20, random_state=0).fit(np.eye(40)), np.eye(40))
    assert f"780 pairs: the worst distortion is {report.worst:+.3f}" in str(report)
    ax = report.plot(Figure().subplots())
    assert ax.patches[1].get_data().values.sum() == 780


def test_bad_input_is_refused():
    with pytest.raises(NotFittedError):
        distortion_report(RandomProjection(2), np.eye(3))
    projection = RandomProjection(2).fit(np.eye(3))
    for X, cause in [
        (np.ones((4, 3)), "two different rows"),
        (np.eye(4), "features"),
        (np.full((2, 3), np.nan), "NaN"),
    ]:
        with pytest.raises(ValueError, match=cause):
            distortion_report(projection, X)
