import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.spatial.distance import pdist
from sklearn.datasets import load_digits, load_sample_image
from sklearn.exceptions import DataDimensionalityWarning
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from seqproj import jl_dim
from seqproj.static import RandomProjection
from tests.oracle import most_failures


def uniform(rng, shape):
    return rng.uniform(-math.sqrt(3), math.sqrt(3), shape)


CONSTRUCTIONS = {
    **{name: {"distribution": name} for name in ("sphere", "coin", "gaussian", "sparse", "ternary")},
    "thin ternary": {"distribution": "ternary", "density": 0.08},
    "own sampler": {"distribution": uniform},
}
every_construction = pytest.mark.parametrize("options", CONSTRUCTIONS.values(), ids=CONSTRUCTIONS)


def matrix(projection):
    return sparse.csr_array(projection.components_).toarray()


@every_construction
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataDimensionalityWarning", "ignore:Skipping check")
def test_it_passes_scikit_learns_checks(options):
    check_estimator(RandomProjection(**options, eps=0.1 if options["distribution"] == "sphere" else 0.9))


@every_construction
def test_all_distances_among_image_patches_stay_within_eps_at_the_auto_dimension(options):
    patches = extract_patches_2d(load_sample_image("china.jpg"), (48, 48), max_patches=100, random_state=0)
    X = patches.reshape(100, -1).astype(float)
    projected = RandomProjection(**options, eps=0.25, random_state=0).fit_transform(X)
    assert projected.shape[1] < X.shape[1]
    assert np.abs(pdist(projected, "sqeuclidean") / pdist(X, "sqeuclidean") - 1).max() <= 0.25


@every_construction
@pytest.mark.parametrize("n_hot", [1, 2, 50])
def test_the_auto_dimension_fails_no_more_often_than_delta_and_an_eighth_of_it_does(options, n_hot):
    # Each row has features of its own, so one fit gives independent trials.
    trials = 600
    X = sparse.kron(sparse.eye(trials), np.full((1, n_hot), n_hot**-0.5), format="csr")
    dim = RandomProjection(**options, eps=0.4, delta=0.1).fit(np.ones((2, 1000))).n_components_

    def failures(dim):
        projected = RandomProjection(dim, **options, eps=0.4, random_state=0).fit_transform(X)
        return np.sum(np.abs((projected**2).sum(axis=1) - 1) > 0.4)

    # The Gaussian rule is exact, so its failures scatter around δ.
    assert failures(dim) <= (most_failures(trials, 0.1) if options["distribution"] == "gaussian" else 0.1 * trials)
    if n_hot == 50 and "density" not in options:
        assert failures(dim // 8) > most_failures(trials, 0.1)


@pytest.mark.parametrize("distribution", ["sphere", "coin", "gaussian"])
def test_auto_is_resolved_by_jl_dim_and_names_the_outputs(distribution):
    X = pd.DataFrame(np.ones((30, 400))).add_prefix("f")
    projection = RandomProjection(distribution=distribution, eps=0.5).set_output(transform="pandas")
    projected = projection.fit_transform(X)
    dim = jl_dim(0.5, 0.05, n_points=30, distribution=distribution)
    assert (projection.n_components, projection.n_components_, projection.components_.shape) == (
        "auto",
        dim,
        (dim, 400),
    )
    assert list(projected.columns) == [f"randomprojection{number}" for number in range(dim)]


@pytest.mark.parametrize(("distribution", "n_features"), [("sphere", 20_000), ("coin", 20_000), ("sparse", 200_000)])
def test_one_hot_rows_keep_their_norm(distribution, n_features):
    X = sparse.eye(n_features, format="csr")[:: n_features // 2000]
    projected = RandomProjection(1000, distribution=distribution, random_state=0).fit_transform(X)
    assert_allclose(np.linalg.norm(projected, axis=1), 1, rtol=1e-14)


def test_sparse_columns_have_exactly_s_signs_in_uniform_places():
    entries = matrix(RandomProjection(5, distribution="sparse", n_nonzero=2, random_state=0).fit(np.ones((1, 20_000))))
    assert set(np.count_nonzero(entries, axis=0)) == {2}
    _, counts = np.unique(entries, axis=1, return_counts=True)
    assert len(counts) == 10 * 4
    assert stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.parametrize("density", [0.01, 1 / 3, 1])
def test_ternary_entries_are_independent_with_the_given_density(density):
    projection = RandomProjection(100, distribution="ternary", density=density, random_state=0)
    entries = matrix(projection.fit(np.ones((1, 5000))))
    assert_allclose(np.abs(entries[entries != 0]), (100 * density) ** -0.5)
    counts = np.count_nonzero(entries, axis=0)
    assert stats.binomtest(int(counts.sum()), entries.size, density).pvalue > 1e-4
    assert counts.var() == pytest.approx(100 * density * (1 - density), rel=0.12)
    assert stats.binomtest(int(np.sum(entries > 0)), int(counts.sum())).pvalue > 1e-4


@every_construction
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.coo_array])
def test_the_inputs_form_does_not_matter_and_float32_is_kept(options, form):
    X = np.random.default_rng(0).integers(3, size=(6, 40)).astype(float)
    projection = RandomProjection(10, **options, random_state=0).fit(X)
    expected = X @ matrix(projection).T
    single = form(X.astype(np.float32))
    for projected in (projection.transform(single), projection.fit_transform(single)):
        assert (type(projected), projected.dtype) == (np.ndarray, np.float32)
        assert_allclose(projected, expected, atol=1e-4)


def test_sparse_input_is_never_made_dense():
    X = sparse.eye(2000, 200_000, format="csr")  # 3.2 GB if dense
    projection = RandomProjection(50, distribution="sparse", dense_output=False, random_state=0).fit(X)
    tracemalloc.start()
    projected = projection.transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (projected.nnz, peak < 5e7) == (2000 * 8, True)


def test_it_works_in_a_pipeline():
    X, y = load_digits(return_X_y=True)
    pipeline = make_pipeline(RandomProjection(32, random_state=0), KNeighborsClassifier())
    assert pipeline.fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.9


@pytest.mark.parametrize("make", [int, np.random.RandomState, np.random.default_rng, np.random.SeedSequence])
def test_every_kind_of_random_state_repeats(make):
    first, again, other = (RandomProjection(2, random_state=make(n)).fit_transform(np.eye(3)) for n in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_dimension_that_reduces_nothing_is_warned_of():
    with pytest.warns(DataDimensionalityWarning, match="more than the 3 features"):
        RandomProjection().fit(np.eye(3))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[("n_components", {"n_components": value}) for value in (0, 1.5, "all", 10**12)],
        ("n_components", {"n_components": 10**12, "distribution": "sparse"}),
        ("eps", {"eps": 1}),
        ("delta", {"delta": 0}),
        ("random_state", {"random_state": -1}),
        ("distribution", {"distribution": "cauchy"}),
        ("distribution", {"distribution": lambda rng, shape: rng.random(shape)}),
        ("distribution", {"distribution": lambda rng, shape: rng.normal(0, 2, shape)}),
        ("distribution", {"distribution": lambda rng, shape: rng.normal(size=3)}),
        ("density", {"density": 0.5}),
        ("density", {"distribution": "ternary", "density": 0}),
        ("n_nonzero", {"distribution": "sparse", "n_nonzero": 3}),
    ],
)
def test_a_refused_fit_leaves_the_last_one_whole(name, options):
    projection = RandomProjection(2, random_state=0).fit(np.eye(3)).set_params(**options)
    with pytest.raises((ValueError, TypeError), match=f"^{name}"):
        projection.fit(np.eye(5))
    assert projection.transform(np.eye(3)).shape == (3, 2)
