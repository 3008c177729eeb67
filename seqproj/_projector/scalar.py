"""The sums of a scalar stream."""

import math
from typing import NamedTuple, Self

import numpy as np

from seqproj._dimension.formulas import epoch_of
from seqproj._kernels import scalar as kernels
from seqproj._kernels.binding import Bound
from seqproj._kernels.draws import DISTRIBUTIONS, draw_unit_rows
from seqproj._kernels.events import REFUSED
from seqproj._projector.settings import Settings
from seqproj._projector.stream import ALL_MODELS, Stream
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import ArrayLike, Floats, require_room, shaped, sum_of_squares
from seqproj._support.history import History
from seqproj._support.limits import require_memory
from seqproj._support.saving import restore_array

# S/x0² is a float64, so it doubles fewer times than this.
_N_EPOCHS = 1024
_MOMENTS = kernels.MOMENTS.names or ()


class Snapshot(NamedTuple):
    """A scalar stream at one moment."""

    sum: Floats
    S: float
    pairs: float  # Σ x_i² S_{i−1} / S²


def scalar_bytes(dim: int) -> int:
    """The memory of a scalar stream: its sum, its last `z`, the sum at τ, and a peak for each epoch."""
    return 8 * (3 * dim + _N_EPOCHS)


class ScalarStream(Stream):
    """`sum = Σ x z` and `S = Σ x²`."""

    def __init__(self, settings: Settings, history: History) -> None:
        super().__init__(settings, history)
        self.sum = np.zeros(settings.dim)
        self.moments = np.zeros(1, kernels.MOMENTS)
        self._S, self._distortion = self.moments["S"], self.moments["distortion"]
        self.peaks = np.zeros(_N_EPOCHS)
        self.stopped: Snapshot | None = None
        self.at_spawn: Snapshot | None = None
        state = kernels.Scalars(
            self.sum,
            self.z,
            self.moments,
            history.clock,
            self.limits,
            self.peaks,
            self.rng,
            DISTRIBUTIONS[settings.distribution],
            settings.edge,
            settings.x0**2,
            settings.room,
        )
        self.step, self._steps = Bound(kernels.step, state, 0.0, True), Bound(kernels.steps, state)
        self._redraw = Bound(kernels.redraw, state)

    @staticmethod
    def require_memory(settings: Settings) -> None:
        require_memory(f"a projector with dim={settings.dim}", scalar_bytes(settings.dim))

    def start(self, z0: Floats | None) -> None:
        """Take the step at t = 0."""
        self.z[:] = self._draw_start() if z0 is None else z0
        self._set(Snapshot(self.settings.x0 * self.z, self.settings.x0**2, 0.0))

    def _draw_start(self) -> Floats:
        return draw_unit_rows(self.rng, self.settings.distribution, 1, self.z.size).ravel()

    def _balanced(self) -> Floats:
        """A unit vector orthogonal to the sum, for a row that is no step."""
        last = self.z.copy()
        self._redraw.run()
        fresh, self.z[:] = self.z.copy(), last
        return fresh

    @property
    def S(self) -> float:
        return float(self._S.item())

    def growth(self, model: int = ALL_MODELS) -> float:
        return max(self.S / self.settings.x0**2, 1.0)

    def log_det(self, model: int = ALL_MODELS) -> float:
        return math.log(self.growth())

    def distortion(self, direction: Floats | None = None, model: int = ALL_MODELS) -> float:
        return float(self._distortion.item())

    def snapshot(self) -> Snapshot:
        return Snapshot(self.sum.copy(), self.S, float(self.moments["pairs"][0]))

    def _set(self, now: Snapshot) -> None:
        self.sum[:] = now.sum
        distortion = sum_of_squares(self.sum) / now.S - 1
        self.moments[0] = (now.S, distortion, now.pairs)
        epoch = epoch_of(self.growth())
        self.peaks[epoch] = max(self.peaks[epoch], abs(distortion))

    def _confirm(self, model: int) -> bool:
        if self._stop_if_outside(self.distortion()):
            self.stopped = self.snapshot()
        return self.stopped is not None

    def update(self, x: ArrayLike, z: ArrayLike | None = None) -> None:
        if type(x) is not float:
            x = checks.real("x", x)
        if z is not None:
            self._require_room("x", np.array([x]))
            self.place_z(z, x * x)
            self.attend(self.step.run(x, False), broken=("z",))
            return
        self.conclude(self.step.run(x, True), x)

    def conclude(self, events: int, x: float) -> None:
        """Deal with what a step on `x` reported."""
        if events == REFUSED:
            self._require_room("x", np.array([x]))
        if events or self.traces:
            self.attend(events)

    def extend(self, xs: ArrayLike, zs: ArrayLike | None = None) -> None:
        batch = shaped("xs", xs, ("n",))
        self._require_room("xs", batch)
        if zs is None:
            self.run(lambda part: self._steps.run(batch[part]), len(batch))
        else:
            self.run_with(batch, zs)

    def _require_room(self, name: str, xs: Floats) -> None:
        require_room(name, xs, self.S + sum_of_squares(xs), self.settings.room)

    def discount(self, gamma: float) -> None:
        now, restored = self.snapshot(), (1 - gamma) * self.settings.x0**2
        total = math.sqrt(gamma) * now.sum + math.sqrt(restored) * (
            self._balanced() if self.sure else self._draw_start()
        )
        self._set(Snapshot(total, gamma * now.S + restored, now.pairs))

    def keep_data_apart(self) -> None:
        self.at_spawn = self.snapshot()

    def add(self, shard: Self) -> None:
        assert shard.at_spawn is not None
        ours, theirs, base = self.snapshot(), shard.snapshot(), shard.at_spawn
        added = theirs.S - base.S
        S = ours.S + added
        require_room("shard", np.array([math.sqrt(added)]), S, self.settings.room)
        # Laid after our steps, each of the shard's has an S before it that is larger by `ours.S − base.S`.
        pairs = sum(sign * part.pairs * (part.S / S) ** 2 for sign, part in ((1, ours), (1, theirs), (-1, base)))
        pairs += added / S * (ours.S - base.S) / S
        increment = math.sqrt(added) * self._balanced() if self.sure else theirs.sum - base.sum
        self._set(Snapshot(ours.sum + increment, S, max(pairs, 0.0)))

    def state(self) -> State:
        state = super().state() | {
            "sum": self.sum,
            "moments": {name: float(self.moments[name][0]) for name in _MOMENTS},
            "peaks": np.trim_zeros(self.peaks, "b"),
        }
        for name, snapshot in (("stopped", self.stopped), ("at_spawn", self.at_spawn)):
            if snapshot is not None:
                state |= {f"{name}_sum": snapshot.sum, name: {"S": snapshot.S, "pairs": snapshot.pairs}}
        return state

    def restore(self, state: State) -> None:
        super().restore(state)
        restore_array(state, "sum", self.sum)
        restore_array(state, "peaks", self.peaks[: len(state["peaks"])])
        self.moments[0] = tuple(checks.real(name, state["moments"][name]) for name in _MOMENTS)
        checks.real("S", self.S, self.settings.x0**2 / 2, 2 * self.settings.room)

        def snapshot(name: str) -> Snapshot:
            total = np.zeros_like(self.sum)
            restore_array(state, f"{name}_sum", total)
            return Snapshot(total, checks.real("S", state[name]["S"], 0), checks.real("pairs", state[name]["pairs"]))

        self.stopped = None if self.tau is None else snapshot("stopped")
        self.at_spawn = snapshot("at_spawn") if self.history.is_shard else None
