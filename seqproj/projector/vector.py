"""A stream of vectors: it gives each row its `z`, and checks the good event in every direction, in O(d²) a step.

With `W = R⁻ᵀ sum`, the event says that both *margins* `εI ∓ (WWᵀ − I)` are positive definite. We keep a
Cholesky factor of each. Being whitened, their eigenvalues lie in `[0, 2ε]` however ill-conditioned `S` is.

A step turns `[W; zᵀ]` into `[W'; residual]` by Givens rotations. Write `[T | g]` for the top `d` rows of their
product, so that `W' = TW + g zᵀ` and `TTᵀ + ggᵀ = I`. Then a margin `P` becomes

    T P Tᵀ + g uᵀ + u gᵀ,   where   u = ∓T W z + (ε ∓ (‖z‖² − 1)) g/2.

`T` is lower triangular, so it keeps the factor triangular, and the rest is one update and one downdate.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from seqproj._base import FLOAT, History, checks, require_room, shaped, state_of, sum_of_squares
from seqproj._jit import (
    DISTRIBUTIONS,
    SPHERE,
    Bound,
    Handle,
    aligned_zeros,
    apply_rotations,
    dot,
    draw,
    draw_rows,
    fill,
    inlined,
    insert_row,
    kernel,
    reciprocal,
    remove_row,
    set_scaled,
    uniform,
)
from seqproj.projector.guarantee import AT_EDGE, REFUSED, Projection, tick
from seqproj.projector.scalar import balance
from seqproj.projector.stream import ALL_MODELS, Stream
from seqproj.projector.sums import QRTable, Sums, Tables, add_row, rotate_in
from seqproj.types import ArrayLike, Floats, Ints, Saved, State, Words


class Vectors(NamedTuple):
    """A vector stream, as the kernels see it, but for its sums."""

    margins: Saved[Floats]  # (models, 2, d, d); empty if M < d
    spare: Saved[Floats]  # (models, M) or empty: a unit vector beside each W, and orthogonal to it if that is balanced
    z: Floats  # (M,), the last one used
    clock: Ints  # these two are the history's
    events: Ints
    limits: NDArray[Any]  # one LIMITS record
    work: Floats  # scratch, seven rows of length d
    rng: Words
    kind: int
    edge: float  # ε, with its slack


@kernel
def _advance_margins(margins: Floats, edge: float, Wz: Floats, zz: float, rotations: Floats, work: Floats) -> bool:
    """Carry both factors `(2, d, d)` through a step. False if either may have stopped being definite.

    `Wz` is from before the step, and is overwritten. `rotations` has the cosines and sines of the step's rotations.
    """
    g, u, cos, sin = work[0], work[1], rotations[0], rotations[1]
    fill(g, 0.0)
    apply_rotations(g, 1.0, cos, sin)
    apply_rotations(Wz, 0.0, cos, sin)
    for side in range(2):
        sign = 2.0 * side - 1.0
        for i in range(g.size):
            u[i] = sign * Wz[i] + (edge + sign * (zz - 1.0)) * g[i] / 2.0
            apply_rotations(margins[side, i, i:], 0.0, cos[i:], sin[i:])
        if not _add_symmetric(margins[side], g, u, work[2:]):
            return False
    return True


@kernel
def _add_symmetric(factor: Floats, g: Floats, u: Floats, work: Floats) -> bool:
    """Add `g uᵀ + u gᵀ`, as the difference of two squares of equal size."""
    gg, uu = dot(g, g), dot(u, u)
    if gg == 0.0 or uu == 0.0:
        return True
    balance = math.sqrt(math.sqrt(uu) / math.sqrt(gg))
    along_g, along_u = math.sqrt(0.5) * balance, math.sqrt(0.5) / balance
    plus, minus = work[0], work[1]
    for i in range(g.size):
        plus[i] = along_g * g[i] + along_u * u[i]
        minus[i] = along_g * g[i] - along_u * u[i]
    insert_row(factor, plus, work[2], work[3])
    return remove_row(factor, minus)


@inlined
def skip(stream: Vectors) -> int:
    """A step that adds nothing. It uses up a `z`, so that the later ones do not depend on it."""
    draw(stream.rng, stream.kind, stream.z)
    return tick(stream.clock, stream.limits[0], 0.0, 0.0)


@inlined
def project(stream: Vectors, sums: Tables, model: int, square: float, count: float, fresh_z: bool) -> int:
    """Give `sums.row` a fresh `z`, or the one in place, and add it. Returns the step's events."""
    z, limits, Wz, table = stream.z, stream.limits[0], stream.work[0], sums.tables[model, 0]
    if fresh_z and limits.sure and z.size == len(table) + 1:  # no other direction is left
        set_scaled(z, 1.0 if uniform(stream.rng) < 0.5 else -1.0, stream.spare[model])
    elif fresh_z:
        draw(stream.rng, stream.kind, z)
        if limits.sure:
            balance(z, table, sums.layout.z, 1.0)
    set_scaled(sums.row[sums.layout.z], 1.0, z)
    live = limits.tau < 0 and not limits.sure
    if live:
        for k in range(Wz.size):
            Wz[k] = dot(z, table[k, sums.layout.z])
    add_row(sums, model, square, count)
    _keep_spare(stream, sums, model)
    events = tick(stream.clock, limits, square, sums.mass[model, 0])
    if live and not _advance_margins(
        stream.margins[model], stream.edge, Wz, dot(z, z), sums.rotations, stream.work[1:]
    ):
        events |= AT_EDGE
    return events


@inlined
def _keep_spare(stream: Vectors, sums: Tables, model: int) -> None:
    """Rotations keep rows orthogonal, so what they leave of a balanced `z` is orthogonal to the new `W`."""
    left = sums.residual[sums.layout.z]
    square = dot(left, left) if stream.spare.size else 0.0
    if square > 0.0:
        set_scaled(stream.spare[model], reciprocal(math.sqrt(square)), left)


def _step(handle: Handle, x: Floats, fresh_z: bool) -> int:
    """Take one step, if there is room for it. Returns its events."""
    stream, sums, room = handle.state
    square = dot(x, x)
    if not sums.mass[0, 0] + square <= room:
        return REFUSED
    set_scaled(sums.row, 1.0, x)
    stream.events[0] |= project(stream, sums, 0, square, 1.0, fresh_z)
    return int(stream.events[0])


def _steps(handle: Handle, xs: Floats) -> int:
    """Take checked steps until one has events. Returns how many were taken."""
    stream, sums, _ = handle.state
    for i in range(len(xs)):
        set_scaled(sums.row, 1.0, xs[i])
        stream.events[0] |= project(stream, sums, 0, dot(xs[i], xs[i]), 1.0, True)
        if stream.events[0]:
            return i + 1
    return len(xs)


def _absorb_balanced(handle: Handle, model: int, rows: Floats, is_data: bool) -> None:
    """Rotate in the rows of a prior, or of another table, each with a balanced `z` in place of its own."""
    stream, sums, _ = handle.state
    for i in range(len(rows)):
        set_scaled(sums.row, 1.0, rows[i])
        draw(stream.rng, stream.kind, sums.row[sums.layout.z])
        balance(sums.row[sums.layout.z], sums.tables[model, 0], sums.layout.z, 1.0)
        rotate_in(sums, model, is_data)
        _keep_spare(stream, sums, model)


def vector_bytes(dim: int, d: int, n_extra: int = 0, n_models: int = 1) -> int:
    """The memory of a vector stream: its tables, one more for τ, and the margins if they can be live."""
    table, margins = d * (d + dim + n_extra), 2 * d * d * (dim >= d)
    return 8 * ((n_models + 1) * table + n_models * margins)


class VectorStream(Stream):
    """There is one τ: the first step at which any model leaves the band.

    Whoever passes in `sums` saves them, and takes the steps, with `project` in a fused kernel. Otherwise it has its
    own. It keeps spare vectors if it is balanced, or if that owner asks for them.
    """

    _own_sums: Saved[Sums | None]
    arrays: Saved[Vectors]
    stopped_table: Saved[Floats | None]

    def __init__(self, projection: Projection, history: History, sums: Sums | None = None, spare: bool = False) -> None:
        self.d = d = checks.integer("n_features", projection.n_features)
        self.sums = Sums(projection.x0, d, projection.dim, 0, 1, 1 + history.is_shard) if sums is None else sums
        super().__init__(projection, history, n := len(self.sums))
        self._own_sums, self.stopped_table, self._shape = self.sums if sums is None else None, None, (d,)
        checked, n_spare = d * (projection.dim >= d), projection.dim * (spare or projection.balanced)
        own = aligned_zeros((n, 2, checked, checked)), aligned_zeros((n, n_spare))
        common = self.z, history.clock, history.events, self.assumptions.limits, np.zeros((7, d)), self.rng
        self.arrays = Vectors._make([*own, *common, DISTRIBUTIONS[projection.distribution], projection.edge])
        self.bind()

    def bind(self) -> None:
        """To the arrays that it and the sums have now."""
        state = self.arrays, self.sums.arrays, self.sums.room
        self.step, self.steps, self._absorb = (Bound(each, state) for each in (_step, _steps, _absorb_balanced))

    def resize(self, change: Callable[[Floats], Floats]) -> None:
        """As the sums have just been."""
        self.arrays = self.arrays._replace(margins=change(self.arrays.margins), spare=change(self.arrays.spare))
        self.bind()

    def start(self, z0: Floats | None = None, first: int = 0) -> None:
        """Give the models from `first` on their `Z0`."""
        for model in range(first, len(self.sums)):
            table = self.sums[model]
            table.W[:] = self._draw_start() if z0 is None else z0
            if self.arrays.margins.size:
                self.arrays.margins[model] = table.margins(self.projection.edge)
            self._find_spare(model)

    def _draw_start(self) -> Floats:
        """A `Z0`: random orthonormal rows, or rows of norm 1 where there are too many for that."""
        rows = draw_rows(self.rng, SPHERE, self.d, self.projection.dim)
        if self.d > self.projection.dim:
            return rows
        basis, triangle = np.linalg.qr(rows.T)
        # LAPACK's choice of signs would bias the rows.
        return np.asarray((basis * np.copysign(1.0, np.diag(triangle))).T)

    def _find_spare(self, model: int) -> None:
        """The axis that `W` reaches least, less its part along `W` if that is balanced."""
        if self.arrays.spare.size:
            W, spare = self.sums[model].W, self.arrays.spare[model]
            spare[:] = np.arange(spare.size) == np.einsum("ij,ij->j", W, W).argmin()
            for _ in range(2 * self.assumptions.sure):
                spare -= W.T @ (W @ spare)
            spare /= np.linalg.norm(spare)

    def drop_traces(self, model: int) -> None:
        traces = self.traces.items()
        self.traces = {trace: (along, own - (own > model)) for trace, (along, own) in traces if own != model}

    # The monitor

    def growth(self, model: int = ALL_MODELS) -> float:
        mass = self.sums.arrays.mass[:, 0]
        return 1 + float(mass.max() if model == ALL_MODELS else mass[model]) / self.projection.x0**2

    def log_det(self, model: int = ALL_MODELS) -> float:
        return max(self.sums[each].log_det(self.sums.prior) for each in self._models(model))

    def distortion(self, direction: Floats | None = None, model: int = ALL_MODELS) -> float:
        if direction is not None:
            return self.sums[model].distortion_along(direction)
        return max((self.sums[each].worst_distortion() for each in self._models(model)), key=abs)

    def _models(self, model: int) -> range:
        return range(len(self.sums)) if model == ALL_MODELS else range(model, model + 1)

    def _confirm(self, model: int) -> bool:
        """Rounding alone can fail the kernel's check, so eigenvalues decide."""
        for suspect in self._models(model):
            table = self.sums[suspect]
            if self._stop_if_outside(table.worst_distortion()):
                self.stopped_table = table.array.copy()
                return True
            self.arrays.margins[suspect] = table.margins(self.projection.edge)
        return False

    # Steps of its own sums

    def checked_x(self, x: ArrayLike) -> Any:
        # `shaped` would hand such an array back, but its call is a tenth of a small step.
        ready = type(x) is np.ndarray and x.dtype is FLOAT and x.flags.carray and x.shape == self._shape
        return x if ready else shaped("x", x, self._shape)

    def _require_room(self, name: str, xs: Floats) -> None:
        require_room(name, xs, self.sums.arrays.mass[0, 0] + sum_of_squares(xs), self.sums.room)

    # Changes to many rows at once

    def absorb(self, model: int, rows: QRTable, is_data: bool) -> None:
        """Take in a shard's rows."""
        if self.assumptions.sure:
            self._absorb.run(model, rows.array, is_data)
        else:
            self.sums.absorb(model, rows, is_data)

    def absorb_prior(self, model: int, prior: QRTable, is_data: bool) -> None:
        """Take in the rows of a prior, and give them a fresh `Z0`."""
        if not self.assumptions.sure:
            prior.W[:] = self._draw_start()
        self.absorb(model, prior, is_data)

    def discount(self, gamma: float) -> None:
        self.sums.discount(gamma, self.absorb_prior)

    def keep_data_apart(self) -> None:
        self.sums.keep_data_apart()
        self.bind()

    def add(self, shard: Self) -> None:
        self.sums.add(shard.sums.statistics(data_only=True), [(0, 0)], self.absorb)

    def state_apart(self) -> State:
        """That of a stream with sums of its own: without the columns and the copy that an owner keeps there."""
        arrays, copies, columns = self.sums.arrays, slice(1 + self.history.is_shard), slice(self.sums.layout.z.stop)
        sums = {"tables": arrays.tables[:, copies, :, columns], "n_rows": arrays.n_rows[copies]}
        sums |= {"mass": arrays.mass[:, copies], "counts": arrays.counts[:, copies]}
        stopped = {} if self.stopped_table is None else {"stopped_table": self.stopped_table[:, columns]}
        return state_of(self) | sums | stopped

    def _after_restore(self) -> None:
        super()._after_restore()
        for model in range(0 if self.arrays.spare.any() else len(self.sums)):  # a file before version 4 has none
            self._find_spare(model)
        if self.tau is not None:
            shaped("stopped_table", self.stopped_table, self.sums[0].array.shape)
        elif self.projection.dim < self.d:
            raise ValueError("tau must be 0 where dim < n_features")
