"""The step of a vector stream: draw `z`, add the row, check the good event."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqproj._kernels.band import advance_margins
from seqproj._kernels.binding import Handle
from seqproj._kernels.compile import inlined
from seqproj._kernels.dense.linalg import dot, reciprocal, set_scaled
from seqproj._kernels.draws import balance, draw
from seqproj._kernels.events import AT_EDGE, REFUSED, tick
from seqproj._kernels.table import Tables, add_row, rotate_in
from seqproj._support.arrays import Floats, Ints


class Vectors(NamedTuple):
    """A vector stream, as the kernels see it, but for its sums."""

    margins: Floats  # (models, 2, d, d), see `band`; empty if M < d
    spare: Floats  # (models, M) or empty: a unit vector beside each model's W, and orthogonal to it if that is balanced
    z: Floats  # (M,), the last one used
    clock: Ints  # (1,), the steps so far
    watch: NDArray[Any]  # one WATCH record
    work: Floats  # scratch, rows of length d
    rng: np.random.Generator
    kind: int
    edge: float  # ε, with its slack


@inlined
def skip(stream: Vectors) -> int:
    """A step that adds nothing. It uses up a `z`, so that the later ones do not depend on it."""
    draw(stream.rng, stream.kind, stream.z)
    return tick(stream.clock, stream.watch[0], 0.0, 0.0)


@inlined
def project(stream: Vectors, sums: Tables, model: int, square: float, count: float, fresh_z: bool) -> int:
    """Give `sums.row` a fresh `z`, or the one in place, and add it. Returns the step's events."""
    z, watch, Wz, table = stream.z, stream.watch[0], stream.work[0], sums.tables[model, 0]
    if fresh_z and watch.sure and z.size == len(table) + 1:  # no other direction is left
        set_scaled(z, 1.0 if stream.rng.random() < 0.5 else -1.0, stream.spare[model])
    elif fresh_z:
        draw(stream.rng, stream.kind, z)
        if watch.sure:
            balance(z, table, sums.layout.z, 1.0)
    set_scaled(sums.row[sums.layout.z], 1.0, z)
    live = watch.tau < 0 and not watch.sure
    if live:
        for k in range(Wz.size):
            Wz[k] = dot(z, table[k, sums.layout.z])
    add_row(sums, model, square, count)
    _keep_spare(stream, sums, model)
    events = tick(stream.clock, watch, square, sums.mass[model, 0])
    if live and not advance_margins(stream.margins[model], stream.edge, Wz, dot(z, z), sums.turns, stream.work[1:]):
        events |= AT_EDGE
    return events


@inlined
def _keep_spare(stream: Vectors, sums: Tables, model: int) -> None:
    """Rotations keep rows orthogonal, so what they leave of a balanced `z` is orthogonal to the new `W`."""
    left = sums.residual[sums.layout.z]
    square = dot(left, left) if stream.spare.size else 0.0
    if square > 0.0:
        set_scaled(stream.spare[model], reciprocal(math.sqrt(square)), left)


def step(handle: Handle, x: Floats, fresh_z: bool) -> int:
    """Take one step, if there is room for it."""
    stream, sums, room = handle.state
    square = dot(x, x)
    if not sums.mass[0, 0] + square <= room:
        return REFUSED
    set_scaled(sums.row, 1.0, x)
    return project(stream, sums, 0, square, 1.0, fresh_z)


def steps(handle: Handle, xs: Floats) -> tuple[int, int]:
    """Take checked steps until one has events. Returns how many were taken, and those events."""
    stream, sums, _ = handle.state
    for i in range(len(xs)):
        set_scaled(sums.row, 1.0, xs[i])
        events = project(stream, sums, 0, dot(xs[i], xs[i]), 1.0, True)
        if events:
            return i + 1, events
    return len(xs), 0


def absorb_balanced(handle: Handle, model: int, rows: Floats, is_data: bool) -> None:
    """Rotate in the rows of a prior, or of another table, each with a balanced `z` in place of its own."""
    stream, sums, _ = handle.state
    for i in range(len(rows)):
        set_scaled(sums.row, 1.0, rows[i])
        draw(stream.rng, stream.kind, sums.row[sums.layout.z])
        balance(sums.row[sums.layout.z], sums.tables[model, 0], sums.layout.z, 1.0)
        rotate_in(sums, model, is_data)
        _keep_spare(stream, sums, model)
