"""The step of a scalar stream."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqproj._kernels.binding import Handle
from seqproj._kernels.compile import inlined, kernel
from seqproj._kernels.draws import balance, draw
from seqproj._kernels.events import AT_EDGE, REFUSED, SLACK, tick
from seqproj._support.arrays import Floats, Ints

# `pairs` is Σ x_i² S_{i−1} / S_t², the sum in Claim 11 in a form that cannot overflow.
MOMENTS = np.dtype([("S", np.float64), ("distortion", np.float64), ("pairs", np.float64)])


class Scalars(NamedTuple):
    """A scalar stream, as the kernels see it."""

    sum: Floats  # (M,)
    z: Floats  # (M,), the last one used
    moments: NDArray[Any]  # one MOMENTS record
    clock: Ints  # (1,), the steps so far
    watch: NDArray[Any]  # one WATCH record
    peaks: Floats  # the largest |distortion| while 2^j <= S/S0 < 2^(j+1), for each j
    rng: np.random.Generator
    kind: int
    edge: float  # ε, with its slack
    S0: float
    room: float  # the most that S may reach


@kernel
def accumulate(total: Floats, x: float, z: Floats) -> float:
    """`total += x z`. Returns the new `‖total‖²`."""
    square = 0.0
    for i in range(z.size):
        total[i] += x * z[i]
        square += total[i] * total[i]
    return square


@inlined
def _draw(stream: Scalars) -> None:
    draw(stream.rng, stream.kind, stream.z)
    if stream.watch[0].sure:
        balance(stream.z, stream.sum[None, :], slice(None), stream.moments[0].S)


def redraw(handle: Handle) -> None:
    """Put a fresh `z` in place, and take no step."""
    _draw(handle.state)


@kernel
def _step(stream: Scalars, x: float, fresh_z: bool) -> int:
    now, watch = stream.moments[0], stream.watch[0]
    if fresh_z:
        _draw(stream)
    S = now.S + x * x
    kept = now.S / S
    now.pairs = (now.pairs * kept + x * x / S) * kept
    now.distortion = accumulate(stream.sum, x, stream.z) / S - 1.0
    now.S = S
    epoch = max(math.frexp(S / stream.S0)[1] - 1, 0)
    stream.peaks[epoch] = max(stream.peaks[epoch], abs(now.distortion))
    left = watch.tau < 0 and abs(now.distortion) > stream.edge
    return tick(stream.clock, watch, x * x, S - stream.S0 * SLACK) | (AT_EDGE if left else 0)


@inlined
def _step_if_room(stream: Scalars, x: float, fresh_z: bool) -> int:
    return _step(stream, x, fresh_z) if stream.moments[0].S + x * x <= stream.room else REFUSED


def step(handle: Handle, x: float, fresh_z: bool) -> int:
    """Take one step, with a fresh `z` or the one in place. Returns its events."""
    return _step_if_room(handle.state, x, fresh_z)  # with a branch here, numba would count a reference to each array


def steps(handle: Handle, xs: Floats) -> tuple[int, int]:
    """Take checked steps until one has events. Returns how many were taken, and those events."""
    stream = handle.state
    for i in range(xs.size):
        events = _step(stream, xs[i], xs.size > 0)
        if events:
            return i + 1, events
    return xs.size, 0
