"""A scalar stream: `sum = Σ x z` and `S = Σ x²`."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from seqproj._base import History, checks, require_room, sum_of_squares
from seqproj._jit import (
    COIN,
    DISTRIBUTIONS,
    SPHERE,
    Bound,
    Handle,
    add_scaled,
    dot,
    draw,
    draw_rows,
    inlined,
    kernel,
    reciprocal,
    set_scaled,
)
from seqproj.dimension import epoch_of
from seqproj.projector.guarantee import AT_EDGE, REFUSED, SLACK, Projection, tick
from seqproj.projector.stream import ALL_MODELS, Stream
from seqproj.types import ArrayLike, Floats, Ints, Saved, SavedNumber, Words

# S/x0² is a float64, so it doubles fewer times than this.
_N_EPOCHS = 1024


class Scalars(NamedTuple):
    """A scalar stream, as the kernels see it."""

    sum: Saved[Floats]  # (M,)
    S: SavedNumber[Floats]
    distortion: SavedNumber[Floats]
    pairs: SavedNumber[Floats]  # Σ x_i² S_{i−1} / S_t², the sum in Claim 11 in a form that cannot overflow
    peaks: Saved[Floats]  # the largest |distortion| while 2^j <= S/S0 < 2^(j+1), for each j
    z: Floats  # (M,), the last one used
    clock: Ints  # these two are the history's
    events: Ints
    limits: NDArray[Any]  # one LIMITS record
    rng: Words
    kind: int
    edge: float  # ε, with its slack
    S0: float
    room: float  # the most that S may reach


@kernel
def balance(z: Floats, rows: Floats, columns: slice, square: float) -> None:
    """Make `z` a unit vector orthogonal to `rows[:, columns]`, which are orthogonal and of squared norm `square`.

    It takes two passes. After one, the rows' rounding is left in `z`, and would grow from step to step.
    """
    for _ in range(2):
        for k in range(len(rows)):
            add_scaled(z, -dot(z, rows[k, columns]) / square, rows[k, columns])
    set_scaled(z, reciprocal(math.sqrt(dot(z, z))), z)


@kernel
def add_and_square(total: Floats, x: float, z: Floats) -> float:
    """`total += x z`. Returns the new `‖total‖²`."""
    square = 0.0
    for i in range(z.size):
        total[i] += x * z[i]
        square += total[i] * total[i]
    return square


@inlined
def _draw(stream: Scalars) -> None:
    draw(stream.rng, stream.kind, stream.z)
    if stream.limits[0].sure:
        balance(stream.z, stream.sum[None, :], slice(None), stream.S[0])


def _redraw(handle: Handle) -> None:
    """Put a fresh `z` in place, and take no step."""
    _draw(handle.state)


@kernel
def _advance(stream: Scalars, x: float, fresh_z: bool) -> int:
    if fresh_z:
        _draw(stream)
    S, limits = stream.S[0] + x * x, stream.limits[0]
    kept, distortion = stream.S[0] / S, add_and_square(stream.sum, x, stream.z) / S - 1.0
    stream.S[0], stream.distortion[0], stream.pairs[0] = S, distortion, (stream.pairs[0] * kept + x * x / S) * kept
    epoch = max(math.frexp(S / stream.S0)[1] - 1, 0)
    stream.peaks[epoch] = max(stream.peaks[epoch], abs(distortion))
    left = limits.tau < 0 and abs(distortion) > stream.edge
    stream.events[0] |= tick(stream.clock, limits, x * x, S - stream.S0 * SLACK) | (AT_EDGE if left else 0)
    return int(stream.events[0])


@inlined
def _advance_if_room(stream: Scalars, x: float, fresh_z: bool) -> int:
    return _advance(stream, x, fresh_z) if stream.S[0] + x * x <= stream.room else REFUSED


def _step(handle: Handle, x: float, fresh_z: bool) -> int:
    """Take one step, with a fresh `z` or the one in place. Returns its events."""
    return _advance_if_room(handle.state, x, fresh_z)  # with a branch here, numba would count a reference to each array


def _steps(handle: Handle, xs: Floats) -> int:
    """Take checked steps until one has events. Returns how many were taken."""
    stream = handle.state
    for i in range(xs.size):
        if _advance(stream, xs[i], xs.size > 0):
            return i + 1
    return xs.size


def draw_unit_rows(rng: Words, distribution: str, n_rows: int, dim: int) -> Floats:
    """The `z0` of scalar streams. They have norm 1 even for Gaussian streams: the sharp rules need an exact start."""
    return draw_rows(rng, COIN if distribution == "coin" else SPHERE, n_rows, dim)


class Snapshot(NamedTuple):
    """A scalar stream at one moment."""

    sum: Floats
    S: float
    pairs: float  # Σ x_i² S_{i−1} / S²


def scalar_bytes(dim: int) -> int:
    """The memory of a scalar stream: its sum, its last `z`, the sum at τ, and a peak for each epoch."""
    return 8 * (3 * dim + _N_EPOCHS)


class ScalarStream(Stream):
    arrays: Saved[Scalars]
    stopped: Saved[Snapshot | None]
    at_spawn: Saved[Snapshot | None]

    def __init__(self, projection: Projection, history: History) -> None:
        super().__init__(projection, history)
        self.stopped = self.at_spawn = None
        own = map(np.zeros, (projection.dim, 1, 1, 1, _N_EPOCHS))
        common = self.z, history.clock, history.events, self.assumptions.limits, self.rng
        fixed = DISTRIBUTIONS[projection.distribution], projection.edge, projection.x0**2, projection.room
        self.arrays = Scalars._make([*own, *common, *fixed])
        self.step, self.steps, self._redraw = (Bound(each, self.arrays) for each in (_step, _steps, _redraw))

    def start(self, z0: Floats | None) -> None:
        """Take the step at t = 0."""
        self.z[:] = self._draw_start() if z0 is None else z0
        self._set(Snapshot(self.projection.x0 * self.z, self.projection.x0**2, 0.0))

    def _draw_start(self) -> Floats:
        return draw_unit_rows(self.rng, self.projection.distribution, 1, self.z.size).ravel()

    def _balanced(self) -> Floats:
        """A unit vector orthogonal to the sum, for a row that is no step."""
        last = self.z.copy()
        self._redraw.run()
        fresh, self.z[:] = self.z.copy(), last
        return fresh

    @property
    def S(self) -> float:
        return float(self.arrays.S.item())

    def growth(self, model: int = ALL_MODELS) -> float:
        return max(self.S / self.projection.x0**2, 1.0)

    def log_det(self, model: int = ALL_MODELS) -> float:
        return math.log(self.growth())

    def distortion(self, direction: Floats | None = None, model: int = ALL_MODELS) -> float:
        return float(self.arrays.distortion.item())

    def snapshot(self) -> Snapshot:
        return Snapshot(self.arrays.sum.copy(), self.S, self.arrays.pairs.item())

    def _set(self, now: Snapshot) -> None:
        self.arrays.sum[:] = now.sum
        distortion = sum_of_squares(self.arrays.sum) / now.S - 1
        self.arrays.S[0], self.arrays.distortion[0], self.arrays.pairs[0] = now.S, distortion, now.pairs
        epoch = epoch_of(self.growth())
        self.arrays.peaks[epoch] = max(self.arrays.peaks[epoch], abs(distortion))

    def _confirm(self, model: int) -> bool:
        if self._stop_if_outside(self.distortion()):
            self.stopped = self.snapshot()
        return self.stopped is not None

    def checked_x(self, x: ArrayLike) -> float:
        return x if type(x) is float else checks.real("x", x)

    def _require_room(self, name: str, xs: Floats) -> None:
        require_room(name, xs, self.S + sum_of_squares(xs), self.projection.room)

    def discount(self, gamma: float) -> None:
        now, restored = self.snapshot(), (1 - gamma) * self.projection.x0**2
        fresh = self._balanced() if self.assumptions.sure else self._draw_start()
        total = math.sqrt(gamma) * now.sum + math.sqrt(restored) * fresh
        self._set(Snapshot(total, gamma * now.S + restored, now.pairs))

    def keep_data_apart(self) -> None:
        self.at_spawn = self.snapshot()

    def add(self, shard: Self) -> None:
        assert shard.at_spawn is not None
        ours, theirs, base = self.snapshot(), shard.snapshot(), shard.at_spawn
        added = theirs.S - base.S
        S = ours.S + added
        require_room("shard", np.array([math.sqrt(added)]), S, self.projection.room)
        # Laid after our steps, each of the shard's has an S before it that is larger by `ours.S − base.S`.
        pairs = sum(sign * part.pairs * (part.S / S) ** 2 for sign, part in ((1, ours), (1, theirs), (-1, base)))
        pairs += added / S * (ours.S - base.S) / S
        increment = math.sqrt(added) * self._balanced() if self.assumptions.sure else theirs.sum - base.sum
        self._set(Snapshot(ours.sum + increment, S, max(pairs, 0.0)))

    def _after_restore(self) -> None:
        super()._after_restore()
        checks.real("S", self.S, self.projection.x0**2 / 2, 2 * self.projection.room)
        for snapshot, needed in ((self.stopped, self.tau is not None), (self.at_spawn, self.history.is_shard)):
            if (snapshot and snapshot.sum.shape) != (self.z.shape if needed else None):
                raise ValueError("stopped and at_spawn must have a sum of length dim, after τ and in a shard")
