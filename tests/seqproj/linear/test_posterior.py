import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from seqproj import PosteriorFactor
from tests.oracle import refused, ridge_by_qr


def data(n, d, noise=1.0, seed=0):
    rng = np.random.default_rng(seed)
    xs = rng.normal(size=(n, d))
    return xs, xs @ rng.normal(size=d) + noise * rng.normal(size=n)


@pytest.mark.parametrize("distribution", ["sphere", "coin", "gaussian"])
@pytest.mark.parametrize("dim", [3, 32])
def test_the_factor_is_equation_11_computed_in_one_batch(dim, distribution):
    ridge, sigma, (xs, ys) = 0.3, 2.0, data(200, 5)
    posterior = PosteriorFactor(5, dim, ridge=ridge, noise_std=sigma, distribution=distribution, seed=0)
    Z0 = posterior.projector.sum / np.sqrt(ridge)
    zs = np.array([(posterior.update(x, y), posterior.projector.last_z)[1] for x, y in zip(xs, ys, strict=True)])
    prior_precision = ridge / sigma**2
    covariance = np.linalg.inv(prior_precision * np.eye(5) + xs.T @ xs / sigma**2)
    assert_allclose(posterior.covariance, covariance, atol=1e-12)
    assert_allclose(posterior.mean, covariance @ xs.T @ ys / sigma**2)
    assert_allclose(posterior.factor, covariance @ (np.sqrt(prior_precision) * Z0 + xs.T @ zs / sigma), atol=1e-12)


def test_the_distortion_is_how_far_the_factor_is_from_the_covariance():
    posterior = PosteriorFactor(4, 20, noise_std=3, seed=0)
    posterior.update(*data(100, 4))
    ratios = linalg.eigvalsh(posterior.factor @ posterior.factor.T, posterior.covariance)
    assert posterior.projector.distortion == pytest.approx(max(ratios - 1, key=abs))


def test_noise_std_is_a_deviation_not_a_variance():
    posterior = PosteriorFactor(3, 2000, noise_std=3, eps=0.2, seed=0)
    posterior.update(*data(50, 3))
    samples = posterior.sample(4000)
    assert posterior.projector.good
    assert_allclose(linalg.eigvalsh(np.cov(samples.T), 9 * np.linalg.inv(posterior.projector.S)), 1, atol=0.2)
    assert (np.abs(samples.mean(axis=0) - posterior.mean) < 5 * samples.std(axis=0) / np.sqrt(4000)).all()


def test_the_learned_noise_is_the_mean_of_the_squared_errors_over_their_leverage():
    (xs, ys), total = data(2000, 3, noise=0.3), 0.0
    posterior = PosteriorFactor(3, 4, noise_std=None, seed=0)
    assert posterior.noise_std == 1
    for x, y in zip(xs, ys, strict=True):
        total += (y - x @ posterior.mean) ** 2 / (1 + x @ np.linalg.solve(posterior.projector.S, x))
        posterior.update(x, y)
    assert posterior.noise_std == pytest.approx(np.sqrt(total / 2000))
    assert posterior.noise_std == pytest.approx(0.3, rel=0.07)


def test_sampling_changes_no_later_z():
    looked, left = (PosteriorFactor(3, 8, seed=0) for _ in "ab")
    looked.sample(5)
    for posterior in (looked, left):
        posterior.update(*data(10, 3))
    assert_array_equal(looked.factor, left.factor)


@pytest.mark.parametrize("position", [0, 100, 199])
def test_one_huge_row_leaves_the_mean_with_a_qr_solution(position):
    xs, ys = data(200, 6)
    xs[position] *= 1e8
    ys[position] *= 1e8
    posterior = PosteriorFactor(6, 400, seed=0)
    posterior.update(xs, ys)
    assert_allclose(posterior.mean, ridge_by_qr(xs, ys), rtol=1e-10)
    assert posterior.projector.tau is None


def test_a_million_nearly_collinear_rows_leave_the_mean_with_a_qr_solution():
    rng = np.random.default_rng(0)
    xs = rng.normal(size=(10**6, 1)) + 1e-6 * rng.normal(size=(10**6, 4))
    ys = xs @ [1, -2, 3, 0.5] + 1e-3 * rng.normal(size=10**6)
    posterior = PosteriorFactor(4, 8, ridge=1e-6, seed=0)
    posterior.update(xs, ys)
    assert_allclose(posterior.mean, ridge_by_qr(xs, ys, 1e-6), rtol=1e-6)
    assert np.linalg.eigvalsh(posterior.projector.S)[0] > 0


def test_a_result_that_overflows_is_an_error():
    posterior = PosteriorFactor(1, 4, ridge=1e-100, noise_std=None)
    posterior.update([0.0], 1e140)
    with pytest.raises(FloatingPointError, match="covariance overflowed"):
        posterior.covariance  # noqa: B018


@pytest.mark.parametrize(
    ("method", "argument"), [("update", [1, 1]), ("extend", [[1, 1]]), ("forget", 0.5), ("spawn", 1)]
)
def test_its_projector_cannot_be_stepped_from_outside(method, argument):
    posterior = PosteriorFactor(2, 4, seed=0)
    with refused(posterior, "for reading only"):
        getattr(posterior.projector, method)(argument)


def test_arrays_handed_out_are_snapshots():
    posterior = PosteriorFactor(2, 4, seed=0)
    posterior.update([1, 2], 3)
    for name in ("mean", "factor", "covariance"):
        getattr(posterior, name)[...] = 7
        assert (getattr(posterior, name) != 7).all()


@pytest.mark.parametrize("dim", [2, 40])
def test_distortion_at_is_the_sampled_variance_over_the_exact_one(dim):
    rng, posterior = np.random.default_rng(0), PosteriorFactor(5, dim, seed=0)
    posterior.update(rng.normal(size=(30, 5)) * [1, 10, 1, 0.1, 1], rng.normal(size=30))
    xs = rng.normal(size=(4, 5))
    ratios = np.sum((xs @ posterior.factor) ** 2, axis=1) / np.sum(xs @ posterior.covariance * xs, axis=1)
    assert_allclose(posterior.distortion_at(xs), ratios - 1)
    assert_allclose(posterior.distortion_at([1e-300 * xs[0], 1e140 * xs[0], 0 * xs[0]]), [ratios[0] - 1] * 2 + [0])
    assert posterior.distortion_at(xs[0]) == pytest.approx(ratios[0] - 1)


@pytest.mark.parametrize("dim", [None, 2])
def test_std_is_the_deviation_of_the_samples(dim):
    posterior, xs = PosteriorFactor(3, dim, noise_std=2.0, seed=0), np.random.default_rng(0).normal(size=(6, 3))
    posterior.update(xs, xs[:, 0])
    # The deviation of 40,000 draws errs by 0.35%, so 2% is over five such errors.
    assert_allclose(posterior.std(xs), (posterior.sample(40_000) @ xs.T).std(axis=0), rtol=0.02)
    assert posterior.std(xs[0]) == pytest.approx(posterior.std(xs)[0])
    with pytest.raises(ValueError, match="x must be finite"):
        posterior.std([0, np.nan, 0])
    for bad in (np.ones(4), [np.nan] * 5, np.ones((1, 1, 5))):
        with pytest.raises(ValueError, match=r"^x must"):
            posterior.distortion_at(bad)
