"""The papers' bounds for fixed data, and the sub-Gaussian norm and Gaussian widths that they take."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
from scipy import optimize, sparse, special
from scipy.sparse.linalg import svds

from seqproj._base import checks, finite, require_memory, seeds
from seqproj.dimension import rounded_up
from seqproj.types import ArrayLike, Floats, Seed


def hanson_wright_tail(
    t: float, A: ArrayLike, dim: int, *, K: float | None = None, b: ArrayLike | None = None
) -> float:
    """A bound on `P(|Σ_{i≠j} A_ij ⟨X_i, X_j⟩| >= t)`, for independent, centred, K-sub-Gaussian vectors `X_i`.

    This is Theorem 5 of Li's unified analysis, or with `b`, Theorem 10.

    Args:
        t: The threshold, at least 0.
        A: Of shape `(n, n)`.
        dim: The length of each `X_i`.
        K: By default `1/√dim`, which the projector's vectors have.
        b: Of shape `(n, dim)`. Each `X_i` is multiplied entry by entry by `b[i]`.

    Returns:
        The bound, at most 1.

    Raises:
        ValueError: If a shape is wrong, or a number is out of range or not finite.

    >>> x = np.full(4, 0.5)
    >>> round(hanson_wright_tail(0.5, np.outer(x, x), dim=1024), 4)
    0.0366
    """
    t, dim, matrix = checks.real("t", t, 0), checks.integer("dim", dim), finite("A", A, ("n", "n"))
    if matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"A must be square and not empty, got shape {matrix.shape}")
    K = 1 / math.sqrt(dim) if K is None else checks.positive("K", K)
    if b is None:
        frobenius, spectral = _norms(matrix)
        frobenius *= math.sqrt(dim)
    else:
        each = [_norms(matrix * np.outer(column, column)) for column in finite("b", b, (len(matrix), dim)).T]
        frobenius, spectral = math.hypot(*(norms[0] for norms in each)), max(norms[1] for norms in each)
    if spectral == 0:
        return float(t == 0)
    # The paper prints 8 for 8√2, which is what its proof gives.
    gaussian, exponential = t / K / K / (8 * frobenius), t / K / K / (8 * math.sqrt(2) * spectral)
    return min(2 * math.exp(-min(gaussian * gaussian, exponential)), 1.0)


def nonadaptive_dim(
    eps: float,
    delta: float,
    *,
    n_features: int | None = None,
    n_directions: int | None = None,
    as_printed: bool = False,
) -> int:
    """Proposition 23's dimension for a posterior factor, **only for data that do not depend on the random vectors**.

    A bandit's data do: use `required_dim(..., n_features=d)` there.

    Args:
        eps: Half the width of the band, between 0 and 1.
        delta: The chance of being outside it, between 0 and 1.
        n_features: d, to cover every direction.
        n_directions: The size of a fixed finite set of directions, to cover only those.
        as_printed: For every direction the printed formula proves only `2 eps`, so the result is four times as
            much, unless this is True.

    Returns:
        M.

    Raises:
        ValueError: If a number is out of range, or not exactly one of `n_features` and `n_directions` is given.

    >>> nonadaptive_dim(0.5, 0.05, n_directions=10)
    1534
    """
    eps, surprise = checks.fraction("eps", eps), math.log(2) - math.log(checks.fraction("delta", delta))
    if (n_features is None) == (n_directions is None):
        raise ValueError(f"give one of n_features and n_directions, got {n_features} and {n_directions}")
    if n_features is None:
        return rounded_up(64 / eps / eps * (math.log(checks.integer("n_directions", n_directions)) + surprise), eps)
    log_net = checks.integer("n_features", n_features, 1, 10**12) * math.log(9)
    return rounded_up((64 if as_printed else 256) / eps / eps * (log_net + surprise), eps)


def stable_rank(B: ArrayLike) -> float:
    """`‖B‖_F² / ‖B‖₂²`: at most the rank, and blind to tiny singular values.

    Args:
        B: A matrix, dense or sparse.

    Returns:
        The stable rank. It is 0 for a zero matrix.

    Raises:
        ValueError: If `B` is no matrix, or an entry is not finite.

    >>> round(stable_rank(np.diag([2.0, 2.0, 1.0])), 2)
    2.25
    """
    if sparse.issparse(B) and len(shape := np.shape(cast(Any, B))) == 2 and min(shape) > 2:
        matrix = sparse.csr_array(B, copy=True)
        matrix.sum_duplicates()
        largest = np.abs(finite("B", matrix.data, ("n",))).max(initial=0)
        if largest == 0:
            return 0.0
        matrix = matrix.astype(np.float64) / largest
        spectral = svds(matrix, 1, return_singular_vectors=False, random_state=0)[0]
        return float(matrix.data @ matrix.data / spectral**2)
    frobenius, spectral = _norms(finite("B", B, ("m", "n")))
    return (frobenius / spectral) ** 2 if spectral else 0.0


def k_sqrt_log_k(K: float) -> float:
    """How a sub-Gaussian matrix's distortion scales with its rows' ψ₂ norm.

    Theorem 1.1 of Jeong, Li, Plan and Yılmaz bounds the deviation on a set by `C · K √log K · (width + radius)`. It
    does not give the constant `C`, so this is a scale for comparing matrices, and no guarantee.

    Args:
        K: That norm.

    Returns:
        `K √log K`.

    Raises:
        ValueError: If `K` is below 1, or not finite.

    >>> round(k_sqrt_log_k(math.e), 3)
    2.718
    """
    K = checks.real("K", K, 1)
    return K * math.sqrt(math.log(K))


def _norms(matrix: Floats) -> tuple[float, float]:
    """The Frobenius and the spectral norm."""
    values = np.linalg.svd(matrix, compute_uv=False)
    return math.hypot(*values), float(values.max(initial=0))


# A distribution is integrated out to this many deviations from its median; its tails beyond are only probed.
_REACH = 200
_N_CELLS = 200_000


class Distribution(Protocol):
    """A frozen one of `scipy.stats`."""

    def ppf(self, q: float, /) -> Any: ...


def psi2_norm(X: Distribution | ArrayLike, weights: ArrayLike | None = None) -> float:
    """The sub-Gaussian norm of a random variable.

    Args:
        X: A frozen distribution of `scipy.stats`, a sample, or values with their `weights`. A sample lacks the rarest
            values, so its norm tends to be too small.
        weights: One for each value, at least 0. They need not sum to 1.

    Returns:
        The least `t` with `E exp(X²/t²) <= 2`; infinite if `X` is not sub-Gaussian.

    Raises:
        ValueError: If the values are empty or not finite, the weights do not fit them, or the distribution has
            invalid parameters or is discrete with a deviation above 50,000.

    >>> from scipy import stats
    >>> round(psi2_norm(stats.norm()) ** 2, 4), round(psi2_norm([-1, 1]) ** -2, 4)
    (2.6667, 0.6931)
    """
    if hasattr(X, "ppf") and weights is None:
        with np.errstate(all="ignore"):
            return _of_distribution(X)
    values = finite("X", X, ("n",))
    chances = np.ones(len(values)) if weights is None else finite("weights", weights, values.shape)
    if values.size == 0 or chances.min() < 0 or not chances.any():
        raise ValueError("X must have at least one value, and weights must be at least 0 with a positive sum")
    return _solve(values[chances > 0], np.log(chances[chances > 0]) - math.log(chances.sum()))


def _solve(values: Floats, log_chances: Floats) -> float:
    largest = float(np.abs(values).max())
    if largest == 0:
        return 0.0
    squares = (values / largest) ** 2

    def excess(log_rate: float) -> float:
        return float(special.logsumexp(math.exp(log_rate) * squares + log_chances)) - math.log(2)

    # The rate is (largest/t)². Below log 2 no term reaches 2, and above the other end the largest does alone.
    high = math.log(1 - log_chances[squares.argmax()])
    return largest * math.exp(-optimize.brentq(excess, math.log(0.5), high, xtol=1e-14) / 2)


def _of_distribution(law: Any) -> float:
    listed = getattr(law, "dist", law)
    if hasattr(listed, "xk"):
        return psi2_norm(listed.xk + (law.support()[0] - listed.xk[0]), listed.pk)
    (low, high), centre, spread = law.support(), float(law.median()), float(law.std())
    if math.isnan(centre):
        raise ValueError("X must be a distribution with valid parameters, got one whose median is NaN")
    if not math.isfinite(spread):
        return math.inf
    if hasattr(law, "logpmf"):
        log_density, steps = law.logpmf, math.ceil(_REACH * max(spread, 1))
        if steps > 10**7:
            raise ValueError(f"X must have a deviation of at most 50,000 if it is discrete, got {spread:g}")
        values = centre + np.arange(-steps, steps + 1)
        log_chances = log_density(values)
    else:
        log_density = law.logpdf
        edges = np.linspace(max(low, centre - _REACH * spread), min(high, centre + _REACH * spread), _N_CELLS + 1)
        values, chances = (edges[1:] + edges[:-1]) / 2, np.diff(law.cdf(edges))
        # Differences of the distribution function survive a singular density, but not the far tails.
        log_chances = np.where(chances > 1e-9, np.log(chances), log_density(values) + np.log(np.diff(edges)))
    norm = _solve(values[np.isfinite(log_chances)], log_chances[np.isfinite(log_chances)])
    far = np.round(np.outer([-1, 1], max(spread, 1) * np.geomspace(_REACH, 1e50, 200)).ravel()) + centre
    far = far[(low <= far) & (far <= high)]
    return math.inf if norm and np.any((far / (1.01 * norm)) ** 2 + log_density(far) > 0) else norm


_BLOCK = 2**21


class Estimate(NamedTuple):
    """A simulated mean."""

    value: float
    standard_error: float


def gaussian_width(points: ArrayLike, *, n_samples: int = 1000, seed: Seed = None) -> Estimate:
    """The Gaussian width of a finite set.

    Args:
        points: A row for each, of shape `(n, d)`.
        n_samples: The Gaussian vectors to average over, at least 2.
        seed: None, an integer, a `SeedSequence` or a `Generator`.

    Returns:
        The `value` and its `standard_error`.

    Raises:
        ValueError: If `points` is empty or not a finite matrix, or `n_samples` is out of range.

    >>> round(gaussian_width([[1.0], [-1.0]], n_samples=10**5, seed=0).value, 1)  # √(2/π)
    0.8
    """
    rows = finite("points", points, ("n", "d"))
    if rows.size == 0:
        raise ValueError(f"points must not be empty, got shape {rows.shape}")
    return _simulate(lambda g: (g @ rows.T).max(axis=1), rows.shape[1], max(rows.shape), n_samples, seed)


def subspace_width(basis: ArrayLike, *, n_samples: int = 1000, seed: Seed = None) -> Estimate:
    """The width of a subspace's unit sphere. The other arguments are those of `gaussian_width`.

    Args:
        basis: Rows that span the subspace, of shape `(k, d)`.

    Returns:
        The `value`, which is about `√rank`, and its `standard_error`.

    Raises:
        ValueError: If `basis` is not a finite matrix, or `n_samples` is out of range.
    """
    rows = finite("basis", basis, ("k", "d"))
    rank = int(np.linalg.matrix_rank(rows)) if rows.size else 0
    # The supremum is the length of g's projection, which is a Gaussian vector of the subspace.
    return _simulate(lambda g: np.linalg.norm(g, axis=1), rank, rank, n_samples, seed)


def sparse_width(n_features: int, n_nonzero: int, *, n_samples: int = 1000, seed: Seed = None) -> Estimate:
    """The width of the sparse unit vectors. The other arguments are those of `gaussian_width`.

    Args:
        n_features: Their length.
        n_nonzero: The most non-zero entries that one has, from 1 to `n_features`.

    Returns:
        The `value` and its `standard_error`.

    Raises:
        ValueError: If an argument is out of range.
    """
    n = checks.integer("n_features", n_features)
    s = checks.integer("n_nonzero", n_nonzero, 1, n)
    return _simulate(lambda g: np.sqrt(np.partition(g * g, n - s)[:, n - s :].sum(axis=1)), n, n, n_samples, seed)


def _simulate(supremum: Callable[[Floats], Floats], length: int, cost: int, n_samples: int, seed: Seed) -> Estimate:
    """Average `supremum` over Gaussian vectors of a `length`, each of which takes `cost` numbers of memory."""
    n = checks.integer("n_samples", n_samples, 2)
    require_memory(f"n_samples={n} in {length} dimensions", 24 * (n + cost))
    rng, step = seeds.stream(seeds.entropy(seed, "width"), "g"), max(_BLOCK // max(cost, 1), 1)
    values = np.concatenate([supremum(rng.standard_normal((min(step, n - at), length))) for at in range(0, n, step)])
    return Estimate(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(n))
