"""Least squares on a random sketch of the rows."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse
from sklearn.exceptions import DataDimensionalityWarning

from seqproj._base import as_floats, checks, finite, sum_of_squares
from seqproj.static._projection import RandomProjection, Sampler
from seqproj.types import ArrayLike, Floats


class SketchedSolution(NamedTuple):
    """The minimiser `x` of the sketched problem, `‖Bx − y‖²` on the full one, and the same on the sketch."""

    x: Floats
    cost: float
    sketched_cost: float


def sketched_least_squares(
    B: ArrayLike,
    y: ArrayLike,
    n_rows: int,
    *,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    distribution: str | Sampler = "sparse",
    **options: Any,
) -> SketchedSolution:
    """Minimise `‖Π(Bx − y)‖²` in place of `‖Bx − y‖²`, where Π is a random projection to `n_rows` rows.

    Args:
        B: Of shape `(n, d)`, dense or sparse.
        y: Of shape `(n,)`.
        n_rows: The size of the sketch. Without `bounds` it must be at least `d`.
        bounds: A pair `(lower, upper)` of numbers or arrays, which may be infinite, to keep `x` within.
        distribution: As for `RandomProjection`.
        **options: Its other arguments, such as `random_state`.

    Returns:
        The minimiser `x`, with its `cost` and its `sketched_cost`.

    Raises:
        ValueError: If a shape is wrong, `B` or `y` is not finite, a setting is out of range, or a lower bound is not
            below its upper one.
        FloatingPointError: If the solver for `bounds` does not converge.

    >>> B = np.random.default_rng(0).normal(size=(5000, 2))
    >>> sketched_least_squares(B, B @ [1.0, -2.0], n_rows=50, random_state=0).x.round(6)
    array([ 1., -2.])
    """
    if sparse.issparse(B):
        matrix = sparse.csr_array(B)
        finite("B", matrix.data, ("n",))
        matrix = matrix.astype(np.float64, copy=False)
    else:
        matrix = finite("B", B, ("n", "d"))
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"B must be a matrix that is not empty, got shape {matrix.shape}")
    n, d = matrix.shape
    y, n_rows = finite("y", y, (n,)), checks.integer("n_rows", n_rows, d if bounds is None else 1)
    limits = None if bounds is None else _checked_bounds(bounds, d)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataDimensionalityWarning)  # its advice is about n_components
        projection = RandomProjection(n_rows, distribution=distribution, **options).fit(y[None])
    small_B, small_y = projection.components_ @ matrix, projection.components_ @ y
    small_B = small_B.toarray() if sparse.issparse(small_B) else small_B
    x = linalg.lstsq(small_B, small_y)[0] if limits is None else _bounded(small_B, small_y, limits)
    return SketchedSolution(x, sum_of_squares(matrix @ x - y), sum_of_squares(small_B @ x - small_y))


def _checked_bounds(bounds: tuple[ArrayLike, ArrayLike], d: int) -> tuple[Floats, Floats]:
    try:
        lower, upper = (np.broadcast_to(as_floats("bounds", side), d) for side in bounds)
        if np.all(lower < upper):
            return lower, upper
    except (TypeError, ValueError):
        pass
    allowed = f"(lower, upper), each a number or {d} of them, with lower < upper"
    raise ValueError(f"bounds must be {allowed}, got {checks.short_repr(bounds)}")


def _bounded(B: Floats, y: Floats, limits: tuple[Floats, Floats]) -> Floats:
    # The solver's tolerance is absolute, so bring the problem to unit size.
    scale = float(np.abs(y).max()) or float(np.abs(B).max()) or 1.0
    result = optimize.lsq_linear(B / scale, y / scale, limits, method="bvls", max_iter=100 * B.shape[1])
    if not result.success:
        raise FloatingPointError(f"the bounded solver did not converge: {result.message}")
    return np.asarray(np.clip(result.x, *limits))
