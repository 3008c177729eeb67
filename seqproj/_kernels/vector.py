"""The step of a vector stream, which is also a step of ridge regression.

One state holds any number of models. Each has a table (see `linalg`) with two target columns: the reward,
measured from `origin`, and the constant 1. The second lets rewards be centred afterwards on any value.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqproj._kernels.band import advance_margins
from seqproj._kernels.compile import Handle, entry, kernel
from seqproj._kernels.dense.linalg import dot, set_scaled
from seqproj._kernels.dense.rotations import insert_row
from seqproj._kernels.draws import draw
from seqproj._kernels.events import AT_EDGE, REFUSED, tick
from seqproj._support.arrays import Floats, Ints
from seqproj._support.limits import LARGEST_SUM

N_TARGETS = 2

# Sums over all models' rows. `y` is a reward less the origin; `e` and `f` are the residuals of `y` and of 1.
TOTALS = np.dtype([(name, np.float64) for name in ("count", "weight", "y", "yy", "ee", "ef", "ff")])


class Vectors(NamedTuple):
    """A vector stream, as the kernels see it.

    The first axis of `tables` and `totals` is the *ledger*. Ledger 0 is the state. A shard has a ledger 1
    too, which starts at zero and holds only what the shard has seen since it was spawned.
    """

    tables: Floats  # (ledgers, models, d, d + M + N_TARGETS)
    totals: NDArray[Any]  # (ledgers,) TOTALS records
    mass: Floats  # (ledgers, models), Σ ‖x‖²
    origin: Floats  # (1,); NaN until the first reward, if rewards are centred
    margins: Floats  # (models, 2, d, d), see `band`; empty if M < d
    z: Floats  # (M,), the last one used
    clock: NDArray[Any]  # one CLOCK record
    row: Floats  # scratch, as wide as a table
    work: Floats  # scratch, rows of length d
    rng: np.random.Generator
    kind: int
    edge: float  # ε, with its slack
    room: float  # the most that a mass may reach


@kernel
def _count_residuals(totals: Any, row: Floats) -> None:
    e, f = row[-2], row[-1]
    totals.ee += e * e
    totals.ef += e * f
    totals.ff += f * f


@kernel
def _learn(stream: Vectors, ledger: int, model: int, x: Floats, y: float, weight: float) -> None:
    """Add the row `[x | z | y | 1]` to one table. The weight scales all of it but `z`."""
    row, totals, root = stream.row, stream.totals[ledger], math.sqrt(weight)
    set_scaled(row, root, x)
    set_scaled(row[x.size :], 1.0, stream.z)
    row[-2], row[-1] = root * y, root
    insert_row(stream.tables[ledger, model], row, stream.work[0], stream.work[1])
    _count_residuals(totals, row)
    totals.count += weight > 0.0
    totals.weight += weight
    totals.y += weight * y
    totals.yy += weight * y * y


@kernel
def _step(stream: Vectors, model: int, x: Floats, reward: float, weight: float, fresh_z: bool) -> int:
    z, clock, work, d = stream.z, stream.clock[0], stream.work, x.size
    if fresh_z:
        draw(stream.rng, stream.kind, z)
    if weight == 0.0:
        return tick(clock, 0.0)
    if math.isnan(stream.origin[0]):
        stream.origin[0] = reward
    live, square = clock.tau < 0, weight * dot(x, x)
    if live:
        for k in range(d):
            work[2, k] = dot(z, stream.tables[0, model, k, d:])
    # Ledger 0 comes last, which leaves its rotations in `work` for the margins.
    for ledger in range(stream.tables.shape[0] - 1, -1, -1):
        _learn(stream, ledger, model, x, reward - stream.origin[0], weight)
        stream.mass[ledger, model] += square
    events = tick(clock, square)
    if live and not advance_margins(stream.margins[model], stream.edge, work[2], dot(z, z), work[0], work[1], work[3:]):
        events |= AT_EDGE
    return events


@entry
def step(handle: Handle, model: int, x: Floats, reward: float, weight: float, fresh_z: bool) -> int:
    """Take one step, with a fresh `z` or the one in place. Returns its events."""
    stream = handle.state
    y = 0.0 if math.isnan(stream.origin[0]) else reward - stream.origin[0]
    fits = (
        stream.mass[0, model] + weight * dot(x, x) <= stream.room
        and stream.totals[0].yy + weight * y * y <= LARGEST_SUM
        and reward * reward <= LARGEST_SUM
    )
    return _step(stream, model, x, reward, weight, fresh_z) if fits else REFUSED


@entry
def steps(handle: Handle, models: Ints, xs: Floats, rewards: Floats, weights: Floats) -> tuple[int, int]:
    """Take checked steps until one has events. Returns how many were taken, and those events."""
    stream = handle.state
    for i in range(models.size):
        events = _step(stream, models[i], xs[i], rewards[i], weights[i], models.size > 0)
        if events:
            return i + 1, events
    return models.size, 0


@entry
def absorb(handle: Handle, model: int, rows: Floats) -> None:
    """Add ready-made rows of a table to every ledger of one model, without a check."""
    stream = handle.state
    for ledger in range(stream.tables.shape[0]):
        for i in range(rows.shape[0]):
            set_scaled(stream.row, 1.0, rows[i])
            insert_row(stream.tables[ledger, model], stream.row, stream.work[0], stream.work[1])
            _count_residuals(stream.totals[ledger], stream.row)


def fitted_noise(totals: Any, centred: bool) -> tuple[float, float]:
    """The centre of the rewards, from the origin, and the noise scale: 1 until its estimate is positive.

    Plain Python, which `compiled_noise` compiles, so that both sides share one formula.
    """
    centre = totals["y"] / totals["weight"] if centred and totals["weight"] > 0.0 else 0.0
    residual = totals["ee"] - 2.0 * centre * totals["ef"] + centre * centre * totals["ff"]
    known = residual > 0.0 and totals["count"] > 0.0
    return centre, math.sqrt(residual) / math.sqrt(totals["count"]) if known else 1.0


compiled_noise = kernel(fitted_noise)
