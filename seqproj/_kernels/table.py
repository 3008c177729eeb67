"""The layout of a model's table, and adding a row to it.

A table `[R | W | q]` is the top `d` rows of the QR factorisation of the rows `[x | z | extra]` seen so far. So
`RᵀR = Σ x xᵀ`, `RᵀW = Σ x zᵀ` and `Rᵀq = Σ x extraᵀ`, and no sum of squares is ever formed. A projector fills `z`, a
posterior fills `extra`, and either may have no columns. One pass of rotations serves both.
"""

from typing import NamedTuple

from seqproj._kernels.binding import Handle
from seqproj._kernels.compile import inlined, kernel
from seqproj._kernels.dense.linalg import set_scaled
from seqproj._kernels.dense.rotations import insert_row
from seqproj._support.arrays import Floats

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

    tables: Floats  # (models, copies, d, width)
    mass: Floats  # (models, copies), Σ ‖x‖²
    squares: Floats  # (copies, 2, extra, extra)
    n_rows: Floats  # (copies,)
    left_over: Floats  # (models, copies, extra, extra), each model's part of that in `squares`
    counts: Floats  # (models, copies), and its part of `n_rows`
    row: Floats  # (width,), the row to add
    residual: Floats  # (width,), what the rotations into copy 0 left of it
    turns: Floats  # (2, d), the cosines and sines that took the last row into copy 0
    layout: Layout


@inlined
def add_outer(total: Floats, vector: Floats, scale: float) -> None:
    for i in range(vector.size):
        for j in range(vector.size):
            total[i, j] += scale * vector[i] * vector[j]


@kernel
def rotate_in(sums: Tables, model: int, is_data: bool) -> None:
    """Rotate `sums.row` into one model: into every copy, or if it belongs to the prior only into the state."""
    for copy in range(sums.n_rows.size - 1 if is_data else 0, -1, -1):
        set_scaled(sums.residual, 1.0, sums.row)
        insert_row(sums.tables[model, copy], sums.residual, sums.turns[0], sums.turns[1])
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


def absorb(handle: Handle, model: int, rows: Floats, is_data: bool) -> None:
    """Rotate in the rows of a prior, or of another table."""
    sums = handle.state
    for i in range(len(rows)):
        set_scaled(sums.row, 1.0, rows[i])
        rotate_in(sums, model, is_data)
