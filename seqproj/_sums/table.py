"""Reading one model's table, which `_kernels.table` defines."""

import math
from typing import NamedTuple

import numpy as np

from seqproj._kernels.table import Layout
from seqproj._support.arrays import Floats


class Table(NamedTuple):
    """A view of the array, with names for its parts. It writes nothing."""

    array: Floats
    layout: Layout

    @property
    def R(self) -> Floats:
        """Upper triangular, with `RᵀR = S`."""
        return self.array[:, self.layout.x]

    @property
    def W(self) -> Floats:
        """`R⁻ᵀ sum`. The good event says that its singular values are within `√(1 ± ε)`."""
        return self.array[:, self.layout.z]

    @property
    def q(self) -> Floats:
        """`R⁻ᵀ Σ x extraᵀ`"""
        return self.array[:, self.layout.extra]

    @property
    def S(self) -> Floats:
        return self.R.T @ self.R

    @property
    def sum(self) -> Floats:
        return self.R.T @ self.W

    def filled(self) -> "Table":
        """Without its rows of zeros. A table with no prior has one for each direction that its data lack."""
        return Table(self.array[self.array.diagonal() > 0], self.layout)

    def solve(self, right: Floats) -> Floats:
        """`R⁻¹ right`"""
        from scipy.linalg import solve_triangular

        return np.asarray(solve_triangular(self.R, right, check_finite=False))

    def log_det(self, prior: Floats) -> float:
        """`log det(S/x0²)`, where `prior` has each feature's `x0`."""
        return max(2 * sum(map(math.log, (self.array.diagonal() / prior).tolist())), 0.0)

    def excess(self) -> Floats:
        """`WWᵀ − I`, whose eigenvalues are the distortions in its principal directions."""
        return self.W @ self.W.T - np.eye(len(self.array))

    def worst_distortion(self) -> float:
        """The signed distortion of largest size."""
        d, dim = (W := self.W).shape
        # With fewer columns some direction is lost entirely, and the rest of the spectrum is the smaller product's.
        squares = _eigenvalues(W.T @ W if dim < d else W @ W.T)
        low, high = -1.0 if dim < d else squares[0] - 1, squares[-1] - 1
        return float(high if high >= -low else low)

    def worst_direction(self) -> Floats:
        """The unit vector along which the distortion is `worst_distortion()`."""
        values, vectors = np.linalg.eigh(self.excess())
        return unit(self.solve(vectors[:, -1 if values[-1] >= -values[0] else 0]))

    def distortion_along(self, direction: Floats) -> float:
        """`direction` is a unit vector, so no square here can overflow or vanish."""
        whitened = self.R @ direction
        projected = whitened / math.sqrt(whitened @ whitened) @ self.W
        return float(projected @ projected - 1)

    def distortion_at(self, xs: Floats) -> Floats:
        """The variance of each `⟨x, θ⟩` through `W` over the exact one, less 1. For a row of zeros both are 0."""
        from scipy.linalg import solve_triangular

        def scaled(rows: Floats) -> Floats:
            sizes = np.abs(rows).max(axis=1, keepdims=True)
            return np.asarray(rows / np.where(sizes > 0, sizes, 1.0))

        whitened = scaled(solve_triangular(self.R, scaled(xs).T, trans="T", check_finite=False).T)
        exact, sampled = np.sum(whitened**2, axis=1), np.sum((whitened @ self.W) ** 2, axis=1)
        return np.asarray(np.divide(sampled, exact, out=np.ones(len(xs)), where=exact > 0) - 1)

    def margins(self, edge: float) -> Floats:
        """The factors that `_kernels.band` keeps.

        Exactly on the edge there are none. Zeros then fail the next step's check, which brings us back here.
        """
        excess, band = self.excess(), edge * np.eye(len(self.array))
        try:
            return np.asarray(np.linalg.cholesky(np.stack([band - excess, band + excess]), upper=True))
        except np.linalg.LinAlgError:
            return np.zeros((2, *excess.shape))


def _eigenvalues(symmetric: Floats) -> list[float]:
    """In rising order. A trace asks at every step, and NumPy's wrapper would take longer than LAPACK does."""
    from scipy.linalg.lapack import dsyevd

    values, _, failed = dsyevd(symmetric, compute_v=False)
    return list((np.linalg.eigvalsh(symmetric) if failed else values).tolist())


def unit(vector: Floats) -> Floats:
    scaled = vector / np.abs(vector).max()
    return np.asarray(scaled / np.linalg.norm(scaled))
