"""The papers' bounds and scales, one function each."""

import math
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

from seqproj._dimension.rules import rounded_up
from seqproj._support import checks
from seqproj._support.arrays import ArrayLike, Floats, finite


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
