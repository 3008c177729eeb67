import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, sparse, stats

from seqproj import jl_dim, static


@pytest.mark.parametrize(
    ("distribution", "theorem", "sharp"), [("sphere", 33910, 2544), ("coin", 33910, 2271), ("gaussian", 70253, 1330)]
)
def test_jl_dim_gives_its_reference_values(distribution, theorem, sharp):
    assert jl_dim(0.1, 0.01, distribution=distribution, method="theorem") == theorem
    assert jl_dim(0.1, 0.01, distribution=distribution) == sharp


def test_all_distances_divide_delta_among_the_pairs():
    assert jl_dim(0.1, 0.05, n_points=1000, distribution="gaussian") == 5806
    assert jl_dim(0.1, 0.05, n_points=2) == jl_dim(0.1, 0.05)


@given(
    eps=st.lists(st.floats(1e-9, 0.999), min_size=2, max_size=2).map(sorted),
    delta=st.lists(st.floats(1e-300, 0.999), min_size=2, max_size=2).map(sorted),
    n_points=st.integers(2, 10**30),
    distribution=st.sampled_from(["sphere", "coin", "gaussian"]),
)
def test_jl_dim_is_monotone_and_sharp_is_below_the_theorem(eps, delta, n_points, distribution):
    def dim(eps, delta, n_points, method="sharp"):
        return jl_dim(eps, delta, n_points=n_points, distribution=distribution, method=method)

    hardest = dim(eps[0], delta[0], n_points + 1)
    easier = [dim(eps[0], delta[1], n_points + 1), dim(eps[0], delta[0], n_points)]
    # Achlioptas's bound, and so each sharp rule, falls all the way to ε = 1.
    assert max(*easier, dim(eps[1], delta[0], n_points + 1)) <= hardest < dim(eps[0], delta[0], n_points + 1, "theorem")


@pytest.mark.parametrize("distribution", ["sphere", "coin", "gaussian"])
@pytest.mark.parametrize("scaled", [False, True])
def test_simulated_tails_lie_below_the_hanson_wright_bound(distribution, scaled):
    rng, n, dim, runs = np.random.default_rng(0), 4, 32, 5000
    A, b = rng.normal(size=(n, n)), rng.uniform(0.5, 1, size=(n, dim)) if scaled else None
    projection = static.RandomProjection(dim, distribution=distribution, random_state=0).fit(np.ones((1, runs * n)))
    X = projection.components_.T.reshape(runs, n, dim) * (1 if b is None else b)
    sums = np.abs(np.einsum("ij,rim,rjm->r", A - np.diag(np.diag(A)), X, X))
    bounds = {t: static.hanson_wright_tail(t, A, dim, b=b) for t in np.linspace(0, 15, 31)}
    assert all(np.mean(sums >= t) <= bound for t, bound in bounds.items())
    assert bounds[15] < 0.05


def test_the_tail_has_the_constants_of_the_proof():
    A = np.diag([3.0, 4.0])
    assert static.hanson_wright_tail(500, A, 25, K=1) == pytest.approx(2 * math.exp(-(500**2) / (64 * 25 * 25)))
    assert static.hanson_wright_tail(500, A, 1, K=2) == pytest.approx(2 * math.exp(-500 / (8 * math.sqrt(2) * 4 * 4)))
    assert static.hanson_wright_tail(99, A, 3, b=np.full((2, 3), 2)) == pytest.approx(
        static.hanson_wright_tail(99, 4 * A, 3)
    )
    assert static.hanson_wright_tail(1, np.zeros((2, 2)), 3) == 0


def test_proposition_23_is_corrected_for_its_net_unless_asked_not_to_be():
    printed = 64 / 0.25 * (5 * math.log(9) + math.log(40))
    assert static.nonadaptive_dim(0.5, 0.05, n_features=5, as_printed=True) == math.ceil(printed)
    assert static.nonadaptive_dim(0.5, 0.05, n_features=5) == math.ceil(4 * printed)
    assert static.nonadaptive_dim(0.5, 0.05, n_directions=1) == jl_dim(0.5, 0.05, method="theorem")


@pytest.mark.parametrize(
    ("X", "norm"),
    [
        (stats.norm(scale=3), 3 * math.sqrt(8 / 3)),
        (stats.norm(scale=1e-6), 1e-6 * math.sqrt(8 / 3)),
        (stats.rayleigh(), 2),
        (
            stats.uniform(-1, 2),
            optimize.brentq(lambda t: integrate.quad(lambda x: math.exp(x * x / t / t), 0, 1)[0] - 2, 0.3, 2),
        ),
        (stats.bernoulli(1e-6), math.log1p(1e6) ** -0.5),
        (stats.rv_discrete(values=([-0.5, 0.5], [0.5, 0.5])), 0.5 / math.sqrt(math.log(2))),
        ([-1, 1], math.log(2) ** -0.5),
        ([0, 0], 0),
        *[(law, math.inf) for law in (stats.expon(), stats.laplace(), stats.t(30), stats.cauchy(), stats.poisson(400))],
    ],
)
def test_psi2_norms_have_their_known_values(X, norm):
    assert static.psi2_norm(X) == pytest.approx(norm, rel=1e-5)


def test_psi2_of_weighted_values_and_of_a_sample():
    assert static.psi2_norm([0, 2, 100], [99, 1, 0]) == pytest.approx(2 * math.log(101) ** -0.5)
    assert static.psi2_norm(np.random.default_rng(0).normal(size=10**5)) == pytest.approx(math.sqrt(8 / 3), rel=0.03)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_stable_rank(form):
    B = np.random.default_rng(0).normal(size=(9, 5))
    assert static.stable_rank(form(B)) == pytest.approx(np.sum(B**2) / np.linalg.eigvalsh(B.T @ B)[-1])
    assert static.stable_rank(form(0 * B)) == 0


@pytest.mark.parametrize(
    ("width", "arguments", "exact"),
    [
        (static.gaussian_width, [np.eye(2)], 1 / math.sqrt(math.pi)),
        (static.subspace_width, [[[1, 1, 0, 0], [0, 0, 5, 0], [1, 1, 5, 0]]], stats.chi(2).mean()),
        (static.sparse_width, [7, 7], stats.chi(7).mean()),
        (static.sparse_width, [2, 1], 2 / math.sqrt(math.pi)),
    ],
)
def test_a_width_is_near_its_exact_value_and_its_error_is_the_spread_of_repeats(width, arguments, exact):
    values, errors = np.transpose([width(*arguments, n_samples=500, seed=seed) for seed in range(200)])
    assert abs(values.mean() - exact) < 4 * errors.mean() / math.sqrt(200)
    assert values.std() == pytest.approx(errors.mean(), rel=0.2)


RNG = np.random.default_rng(0)
B = RNG.normal(size=(4000, 10)) * (RNG.random((4000, 10)) < 0.3)
Y = B @ RNG.normal(size=10) + RNG.normal(size=4000)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_matrix])
@pytest.mark.parametrize("distribution", ["sparse", "gaussian"])
@pytest.mark.parametrize("bounds", [None, (0, np.inf), (-np.ones(10), 0.5)])
def test_a_sketched_solution_is_feasible_and_nearly_optimal_on_the_full_problem(bounds, distribution, form):
    limits = bounds or (-np.inf, np.inf)
    solution = static.sketched_least_squares(form(B), Y, 400, bounds=bounds, distribution=distribution, random_state=0)
    best = 2 * optimize.lsq_linear(B, Y, limits).cost
    assert np.all((limits[0] <= solution.x) & (solution.x <= limits[1]))
    assert solution.cost == pytest.approx(np.sum((B @ solution.x - Y) ** 2))
    assert best * 1.0001 < solution.cost < best * 1.1  # the excess is about d/m = 2.5%


def test_a_bounded_solution_does_not_depend_on_the_unit():
    big, small = (static.sketched_least_squares(u * B, u * Y, 100, bounds=(0, 1), random_state=0).x for u in (1, 1e-9))
    assert_allclose(small, big, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("n_points", lambda: jl_dim(0.1, 0.1, n_points=1)),
        ("distribution", lambda: jl_dim(0.1, 0.1, distribution="sparse")),
        ("A", lambda: static.hanson_wright_tail(1, np.ones((2, 3)), 4)),
        ("b", lambda: static.hanson_wright_tail(1, np.eye(2), 4, b=np.eye(2))),
        ("give one", lambda: static.nonadaptive_dim(0.1, 0.1)),
        ("K", lambda: static.k_sqrt_log_k(0.5)),
        ("X", lambda: static.psi2_norm([])),
        ("X", lambda: static.psi2_norm([np.nan])),
        ("n_nonzero", lambda: static.sparse_width(3, 4)),
        ("n_rows", lambda: static.sketched_least_squares(B, Y, 5)),
        ("y", lambda: static.sketched_least_squares(B, Y[1:], 50)),
        ("bounds", lambda: static.sketched_least_squares(B, Y, 50, bounds=(1, 0))),
    ],
)
def test_a_bad_argument_is_named(name, call):
    with pytest.raises(ValueError, match=f"^{name} "):
        call()
