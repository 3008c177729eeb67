"""How well a fitted projection keeps the distances in a data set."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.extmath import row_norms, safe_sparse_dot
from sklearn.utils.validation import check_is_fitted, validate_data

from seqproj._base import checks, require_memory
from seqproj.types import ArrayLike, Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLOCK = 512  # rows on each side of a block of pairs
_CLOSE = 1e-6  # below this share of their squared norms, a pair's distance has lost too many digits

# Ratios are counted in bins that are 0.01% wide, from e⁻¹⁰ to e¹⁰.
_BIN, _MIDDLE = 1e-4, 100_000


@dataclass(frozen=True)
class DistortionReport:
    """The ratios `‖Π(a − b)‖² / ‖a − b‖²` over all pairs of different rows.

    Attributes:
        n_pairs: The number of those pairs.
        n_identical: The pairs of equal rows, which have no ratio.
        lowest: The least ratio.
        highest: The largest ratio.
        eps: The projection's `eps`.
        n_outside: The pairs whose ratio is outside `1 ± eps`.
    """

    n_pairs: int
    n_identical: int
    lowest: float
    highest: float
    eps: float
    n_outside: int
    _counts: Ints = field(repr=False, compare=False)

    @property
    def worst(self) -> float:
        """The signed distortion, `ratio − 1`, of largest size."""
        return max(self.lowest - 1, self.highest - 1, key=abs)

    def quantile(self, q: float) -> float:
        """A quantile of the ratios.

        Args:
            q: A share of the pairs, from 0 to 1.

        Returns:
            The ratio that this share does not exceed, to within 0.01%.

        Raises:
            ValueError: If `q` is out of range.
        """
        q = checks.real("q", q, 0, 1)
        if q in (0, 1):
            return self.highest if q else self.lowest
        return float(self._ratios()[np.searchsorted(np.cumsum(self._counts), q * self.n_pairs)])

    def histogram(self, bins: int = 50) -> tuple[Ints, Floats]:
        """Count the ratios in equal bins, from the lowest to the highest.

        Args:
            bins: How many, from 1 to a million.

        Returns:
            The counts and the edges, as `numpy.histogram` gives them.

        Raises:
            ValueError: If `bins` is out of range.
        """
        span = self.lowest - _BIN, self.highest + _BIN
        return np.histogram(self._ratios(), checks.integer("bins", bins, 1, 10**6), span, weights=self._counts)

    def plot(self, ax: "Axes | None" = None, bins: int = 50) -> "Axes":
        """Draw the histogram in its band, on a log scale that shows the tails.

        Args:
            ax: Where to draw; by default a new figure.
            bins: As for `histogram`.

        Returns:
            The axes.

        Raises:
            ValueError: If `bins` is out of range.
        """
        counts, edges = self.histogram(bins)
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(layout="constrained")[1]
        ax.axvspan(1 - self.eps, 1 + self.eps, color="0.9", zorder=0, label=f"band, ε = {self.eps:g}")
        ax.stairs(counts, edges, fill=True, label=f"{self.n_pairs:,} pairs; the worst is off by {self.worst:+.3f}")
        ax.set(xlabel="squared distance, projected over original", ylabel="pairs", yscale="log")
        ax.legend(loc="lower center", fontsize="small")
        return ax

    def __str__(self) -> str:
        quantiles = ", ".join(f"{q:.0%} {self.quantile(q):.3f}" for q in (0.01, 0.25, 0.5, 0.75, 0.99))
        return (
            f"{self.n_pairs:,} pairs: the worst distortion is {self.worst:+.3f}, "
            f"and {self.n_outside:,} are outside ±{self.eps:g}.\n"
            f"Ratios of squared distances: lowest {self.lowest:.3f}, {quantiles}, highest {self.highest:.3f}."
        )

    def _ratios(self) -> Floats:
        """The ratio that stands for each bin."""
        return np.asarray(np.clip(np.exp((np.arange(len(self._counts)) - _MIDDLE) * _BIN), self.lowest, self.highest))


def distortion_report(projection: BaseEstimator, X: ArrayLike) -> DistortionReport:
    """Measure a projection on every pair of rows of `X`.

    Time grows with the number of pairs. Memory does not: it holds the data, their projection and one block.

    Args:
        projection: A fitted `RandomProjection`, or one of scikit-learn's.
        X: Of shape `(n, n_features)`, dense or sparse.

    Returns:
        The ratios of squared distances, projected over original.

    Raises:
        NotFittedError: If `projection` has not been fitted.
        ValueError: If `X` has the wrong shape, a value that is not finite or no two different rows, or its
            projection would pass the memory limit.

    >>> from seqproj.static import RandomProjection
    >>> X = np.eye(2000)[:40]
    >>> report = distortion_report(RandomProjection(eps=0.5, random_state=0).fit(X), X)
    >>> report.n_pairs, report.n_outside
    (780, 0)
    """
    check_is_fitted(projection, "components_")
    data = validate_data(projection, X, reset=False, accept_sparse="csr", dtype=np.float64)
    n, rows = data.shape[0], projection.components_.T.astype(np.float64, copy=False)
    require_memory(f"the projection of {n} rows", 8 * n * rows.shape[1])
    counts = np.zeros(2 * _MIDDLE + 1, dtype=np.int64)
    lowest, highest, outside = math.inf, 0.0, 0
    for ratios in _ratios(data, rows):
        lowest, highest = float(ratios.min(initial=lowest)), float(ratios.max(initial=highest))
        outside += int(np.count_nonzero(np.abs(ratios - 1) > projection.eps))
        places = np.clip(np.rint(np.log(np.maximum(ratios, 1e-300)) / _BIN), -_MIDDLE, _MIDDLE) + _MIDDLE
        counts += np.bincount(places.astype(np.int64), minlength=len(counts))
    n_pairs = int(counts.sum())
    if n_pairs == 0:
        raise ValueError(f"X must have at least two different rows, got {n} that are all alike")
    return DistortionReport(n_pairs, math.comb(n, 2) - n_pairs, lowest, highest, projection.eps, outside, counts)


def _ratios(data: Any, rows: Any) -> Iterator[Floats]:
    """The ratios of all pairs of different rows, a block at a time."""
    # Ratios depend on neither the data's scale nor their origin. A power of two scales without rounding.
    scale = 2.0 ** -max(math.frexp(max(data.max(), -data.min()))[1], -1000)
    shifted = data * scale
    if not sparse.issparse(data):
        shifted -= shifted.mean(axis=0)
    projected, n = safe_sparse_dot(shifted, rows, dense_output=True), data.shape[0]
    for first in range(0, n, _BLOCK):
        for second in range(first, n, _BLOCK):
            blocks = slice(first, first + _BLOCK), slice(second, second + _BLOCK)
            (before, sizes), (after, _) = _squared_distances(shifted, *blocks), _squared_distances(projected, *blocks)
            wanted = np.triu(np.ones(before.shape, dtype=bool), 1 if first == second else -_BLOCK)
            far = before > _CLOSE * sizes
            yield np.maximum(after[wanted & far], 0) / before[wanted & far]
            close = np.argwhere(wanted & ~far) + np.array([first, second])
            for start in range(0, len(close), _BLOCK):
                a, b = close[start : start + _BLOCK].T
                yield _ratios_of_gaps(data[a] * scale - data[b] * scale, rows)


def _squared_distances(points: Any, first: slice, second: slice) -> tuple[Floats, Floats]:
    """Between two blocks of rows, with the sums of squared norms that they were computed from."""
    a, b = points[first], points[second]
    sizes = row_norms(a, squared=True)[:, None] + row_norms(b, squared=True)
    return sizes - 2 * safe_sparse_dot(a, b.T, dense_output=True), sizes


def _ratios_of_gaps(gaps: Any, rows: Any) -> Floats:
    before = row_norms(gaps, squared=True)
    different = np.flatnonzero(before > 0)
    after = safe_sparse_dot(gaps[different], rows, dense_output=True) if different.size else np.zeros((0, 1))
    return np.asarray(row_norms(after, squared=True) / before[different])
