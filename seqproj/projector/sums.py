"""The sums of a vector stream, held as one table for each model.

A table `[R | W | q]` is the top `d` rows of the QR factorisation of the rows `[x | z | extra]` seen so far. So
`RᵀR = Σ x xᵀ`, `RᵀW = Σ x zᵀ` and `Rᵀq = Σ x extraᵀ`, and no sum of squares is ever formed. A projector fills `z`, a
posterior fills `extra`, and either may have no columns. One pass of rotations serves both.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from seqproj._base import LARGEST_SUM
from seqproj._jit import Bound, Handle, add_outer, aligned_zeros, inlined, insert_row, kernel, set_scaled
from seqproj.types import Floats, Saved

# Two sums of `extra extraᵀ` over all models' rows: as they came, and as the rotations left them.
GIVEN, LEFT_OVER = range(2)


class Layout(NamedTuple):
    """Where the parts of a row, and so of a table, lie."""

    x: slice
    z: slice
    extra: slice

    @classmethod
    def of(cls, d: int, dim: int, n_extra: int) -> "Layout":
        return cls(slice(0, d), slice(d, d + dim), slice(d + dim, d + dim + n_extra))


class Tables(NamedTuple):
    """The sums of any number of models, as the kernels see them.

    *Copy* 0 is the state. A copy 1 starts at zero, and holds the data apart from the prior. A shard has one for
    what it has seen since it was spawned, and a posterior that learns its prior has one for all that it has seen.
    """

    tables: Saved[Floats]  # (models, copies, d, width)
    mass: Saved[Floats]  # (models, copies), Σ ‖x‖²
    squares: Saved[Floats]  # (copies, 2, extra, extra)
    n_rows: Saved[Floats]  # (copies,)
    left_over: Saved[Floats]  # (models, copies, extra, extra), each model's part of that in `squares`
    counts: Saved[Floats]  # (models, copies), and its part of `n_rows`
    row: Floats  # (width,), the row to add
    residual: Floats  # (width,), what the rotations into copy 0 left of it
    rotations: Floats  # (2, d), the cosines and sines that took the last row into copy 0
    layout: Layout


# Those with a model on their first axis.
_OF_EACH_MODEL = "tables", "mass", "left_over", "counts"


@kernel
def rotate_in(sums: Tables, model: int, is_data: bool) -> None:
    """Rotate `sums.row` into one model: into every copy, or if it belongs to the prior only into the state."""
    for copy in range(sums.n_rows.size - 1 if is_data else 0, -1, -1):
        set_scaled(sums.residual, 1.0, sums.row)
        insert_row(sums.tables[model, copy], sums.residual, sums.rotations[0], sums.rotations[1])
        add_outer(sums.squares[copy, LEFT_OVER], sums.residual[sums.layout.extra], 1.0)
        add_outer(sums.left_over[model, copy], sums.residual[sums.layout.extra], 1.0)


@inlined
def add_row(sums: Tables, model: int, square: float, count: float) -> None:
    """Add `sums.row`, whose `‖x‖²` is `square`, for `count` rows of data."""
    rotate_in(sums, model, True)
    for copy in range(sums.n_rows.size):
        sums.mass[model, copy] += square
        sums.n_rows[copy] += count
        sums.counts[model, copy] += count
        add_outer(sums.squares[copy, GIVEN], sums.row[sums.layout.extra], 1.0)


def _absorb(handle: Handle, model: int, rows: Floats, is_data: bool) -> None:
    """Rotate in the rows of a prior, or of another table."""
    sums = handle.state
    for i in range(len(rows)):
        set_scaled(sums.row, 1.0, rows[i])
        rotate_in(sums, model, is_data)


class QRTable(NamedTuple):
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

    def filled(self) -> "QRTable":
        """Without its rows of zeros. A table with no prior has one for each direction that its data lack."""
        return QRTable(self.array[self.array.diagonal() > 0], self.layout)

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
        return unit_vector(self.solve(vectors[:, -1 if values[-1] >= -values[0] else 0]))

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
        """The factors that a vector stream's check keeps.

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


def unit_vector(vector: Floats) -> Floats:
    scaled = vector / np.abs(vector).max()
    return np.asarray(scaled / np.linalg.norm(scaled))


# Takes a model, a table of rows for it, and whether they are data. A projector passes its own, to give them their `z`.
Absorb: TypeAlias = Callable[[int, QRTable, bool], None]


class Sums:
    """`S = x0² I + Σ x xᵀ`, `Σ x zᵀ` and `Σ x extraᵀ` for each model. It knows nothing of where the rows come from."""

    arrays: Saved[Tables]

    def __init__(self, x0: float, d: int, dim: int, n_extra: int, n_models: int = 1, n_copies: int = 1) -> None:
        self.x0, self.d, self.layout = x0, d, Layout.of(d, dim, n_extra)
        self.prior = np.full(d, x0)  # the diagonal of R before any data
        each, square, width = (n_models, n_copies), (n_extra, n_extra), d + dim + n_extra
        shapes = (*each, d, width), each, (n_copies, 2, *square), (n_copies,), (*each, *square), each
        self._hold(Tables._make([*map(aligned_zeros, (*shapes, (width,), (width,), (2, d))), self.layout]))
        self.arrays.tables[:, 0, range(d), range(d)] = x0

    def _hold(self, arrays: Tables) -> None:
        self.arrays, self._absorb = arrays, Bound(_absorb, arrays)

    def __len__(self) -> int:
        return len(self.arrays.tables)

    def __getitem__(self, model: int) -> QRTable:
        return QRTable(self.arrays.tables[model, 0], self.layout)

    def __iter__(self) -> Iterator[QRTable]:
        return map(self.__getitem__, range(len(self)))

    @property
    def room(self) -> float:
        """The most that a mass may reach, so that neither it nor its growth overflows."""
        return LARGEST_SUM * min(self.x0**2, 1.0)

    def statistics(self, data_only: bool = False) -> Tables:
        """Views of the state, or of the copy that holds the data alone, without the axis of copies."""
        copy = int(data_only)
        views = {name: getattr(self.arrays, name)[:, copy] for name in _OF_EACH_MODEL}
        return self.arrays._replace(squares=self.arrays.squares[copy], n_rows=self.arrays.n_rows[copy, ...], **views)

    def busiest(self, n: int) -> list[int]:
        """Up to `n` models that have data, those with the most first."""
        mass = self.statistics().mass
        return [model for model in np.argsort(-mass)[:n].tolist() if mass[model] > 0]

    def absorb(self, model: int, rows: QRTable, is_data: bool) -> None:
        """Add rows as they are."""
        self._absorb.run(model, rows.array, is_data)

    def discount(self, gamma: float, absorb: Absorb) -> None:
        """Scale the data by `gamma`, and make the prior whole again."""
        tables, *totals = self.arrays[:6]
        tables[..., self.layout.x] *= math.sqrt(gamma)
        tables[..., self.layout.extra] *= math.sqrt(gamma)
        for total in totals:
            total *= gamma
        prior = QRTable(np.zeros(tables.shape[2:]), self.layout)
        np.fill_diagonal(prior.R, math.sqrt(1 - gamma) * self.prior)
        for model in range(len(self)):
            absorb(model, prior, False)

    def clear(self) -> None:
        """Take every row out of the tables, for the same data to be absorbed in another form. The counts stay."""
        arrays = self.arrays
        arrays.squares[:, LEFT_OVER] -= arrays.left_over.sum(axis=0)  # which leaves the dropped models'
        arrays.tables[:] = arrays.left_over[:] = 0.0
        for table in self:
            np.fill_diagonal(table.R, self.prior)

    def rebuild(self) -> None:
        """Make the state again from the data and `prior`, which has changed. `W` is kept, and so is the distortion."""
        now, data = self.statistics(), self.statistics(data_only=True)
        now.squares[LEFT_OVER], now.left_over[:] = data.squares[LEFT_OVER], data.left_over
        for model, table in enumerate(self):
            W, table.array[:] = table.W.copy(), 0.0
            np.fill_diagonal(table.R, self.prior)
            self.absorb(model, QRTable(data.tables[model], self.layout).filled(), False)
            table.W[:] = W

    def keep_data_apart(self) -> None:
        """Start to keep what is added from now on apart, as a shard must."""
        axes = zip(self.statistics()[:6], (1, 1, 0, 0, 1, 1), strict=True)
        doubled = (np.stack([array, np.zeros_like(array)], axis) for array, axis in axes)
        self._hold(Tables._make([*doubled, *self.arrays[6:]]))

    def add(self, added: Tables, pairs: Sequence[tuple[int, int]], absorb: Absorb) -> None:
        """Add a shard's data, or refuse it. Each pair is a model of ours and the same model of the shard's."""
        now = self.statistics()
        mass = max((now.mass[ours] + added.mass[theirs] for ours, theirs in pairs), default=0.0)
        if not (mass <= self.room and (now.squares + added.squares <= LARGEST_SUM).all()):
            raise ValueError("shard is too large: the merged sums of squares would overflow")
        self.arrays.squares[:] += added.squares
        self.arrays.n_rows[:] += added.n_rows
        for ours, theirs in pairs:
            absorb(ours, QRTable(added.tables[theirs], self.layout), True)
            self.arrays.mass[ours] += added.mass[theirs]
            self.arrays.left_over[ours] += added.left_over[theirs]
            self.arrays.counts[ours] += added.counts[theirs]

    def resize(self, change: Callable[[Floats], Floats]) -> None:
        """Replace each array that has a model on its first axis."""
        changed: dict[str, Any] = {name: change(getattr(self.arrays, name)) for name in _OF_EACH_MODEL}
        self._hold(self.arrays._replace(**changed))

    def _after_restore(self) -> None:
        if not (np.diagonal(self.statistics().tables, axis1=1, axis2=2) > 0).all():
            raise ValueError("tables must have positive diagonals")
