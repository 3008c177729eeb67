"""Each model's table, solved: `R⁻¹[W | q]`, which is its factor `A/σ` beside its means.

With it a score takes O(dM) in place of O(d² + dM). A row `[x | c]` adds `S⁻¹x (c − xᵀ solved)` to it, where `S`
includes the row. That never magnifies an old error, measured through `R`. The new error is a fresh solution's, times
the factor `√(det S / det S_before)` by which the solution may shrink. Their sum bounds the error.
"""

from typing import NamedTuple

from seqproj._kernels.binding import Handle
from seqproj._kernels.compile import kernel
from seqproj._kernels.dense.linalg import add_scaled, back_substitute, fill, solve
from seqproj._kernels.dense.rotations import turn
from seqproj._kernels.table import Tables
from seqproj._support.arrays import Floats

# At so many times a fresh solution's error a model is solved afresh, which costs about `dim` steps.
MOST_ROUNDING_ERROR = 1024.0


class Cache(NamedTuple):
    solved: Floats  # (models, d, width − d), with zeros to fill the last vector register
    rounding_error: Floats  # (models,)
    poses: Floats  # scratch, four such rows


@kernel
def _refresh(cache: Cache, table: Floats, model: int) -> None:
    solve(table, cache.solved[model])
    cache.rounding_error[model] = 0.0


def refresh(handle: Handle, first: int) -> None:
    """Solve the tables from `first` on."""
    cache, sums = handle.state
    for model in range(first, len(cache.rounding_error)):
        _refresh(cache, sums.tables[model, 0], model)


@kernel
def follow(cache: Cache, sums: Tables, model: int) -> None:
    """Bring one model up to date with the row that its table has just taken. It spends `sums.row`."""
    table, solved, cos, sin = sums.tables[model, 0], cache.solved[model], sums.turns[0], sums.turns[1]
    kept = 1.0
    for k in range(cos.size):
        kept *= cos[k]
    cache.rounding_error[model] += 1.0 / kept
    if not cache.rounding_error[model] < MOST_ROUNDING_ERROR:
        _refresh(cache, table, model)
        return
    x, surprise, gain = sums.row[: cos.size], sums.row[cos.size :], sums.residual
    fill(gain, 0.0)
    turn(gain[: cos.size], 1.0, cos, sin)  # R⁻ᵀx
    back_substitute(table, gain)
    for k in range(x.size):
        add_scaled(surprise, -x[k], solved[k, : surprise.size])
    for k in range(x.size):
        add_scaled(solved[k], gain[k], surprise)
