"""What scalar and vector streams share: their steps, τ, and traces."""

import math
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from seqproj._base import (
    BATCH_ROWS,
    History,
    checks,
    finite,
    handle_signals,
    require_room,
    seeds,
    shaped,
    sum_of_squares,
    uninterrupted,
)
from seqproj._jit import Bound
from seqproj.dimension import chosen_band, epoch_eps, epoch_of, volume_eps
from seqproj.projector.guarantee import (
    AT_EDGE,
    OVER_BUDGET,
    REFUSED,
    SLACK,
    TOO_LATE,
    Assumptions,
    GuaranteeWarning,
    Projection,
    metrics_of,
)
from seqproj.projector.trace import Trace, add_point, needs_log_det
from seqproj.types import ArrayLike, Entry, Floats, Saved, Words

# In place of a model's number, for all of them.
ALL_MODELS = -1


class Stream(ABC):
    """The state behind a projector. Subclasses hold the sums, and bind the kernels `step` and `steps` to them."""

    projection: Annotated[Projection, Entry("settings", given=True)]
    history: Saved[History]
    assumptions: Saved[Assumptions]
    rng: Annotated[Words, Entry("z_generator")]
    z: Saved[Floats]
    tau: Saved[int | None]
    stopped_distortion: Saved[float | None]
    exact_start: Saved[bool]
    unchecked_steps: Saved[int]
    step: Bound
    steps: Bound

    def __init__(self, projection: Projection, history: History, n_models: int = 1) -> None:
        self.projection, self.history, self.assumptions = projection, history, Assumptions(projection, n_models)
        self.rng, self.z = seeds.words(history.entropy, "z"), np.zeros(projection.dim)
        self.tau, self.stopped_distortion, self.exact_start, self.unchecked_steps = None, None, True, 0
        self.on_violation: Callable[[], None] | None = None
        # Each trace's direction, or None for the worst, and its model. One that its user has let go costs no time.
        self.traces: dict[weakref.ref[Trace], tuple[Floats | None, int]] = {}

    @property
    def covered(self) -> bool:
        """Whether the results that need no horizon and no bound on `x` apply."""
        return self.exact_start and {"z", "forget", "ridge", "twins"}.isdisjoint(self.assumptions.broken)

    # A `model` below is one of a vector stream's, or the worst of them.

    @abstractmethod
    def growth(self, model: int = ALL_MODELS) -> float:
        """`1 + Σ‖x‖²/x0²`"""

    @abstractmethod
    def log_det(self, model: int = ALL_MODELS) -> float:
        """`log det(S/x0²)`"""

    @abstractmethod
    def distortion(self, direction: Floats | None = None, model: int = ALL_MODELS) -> float:
        """`‖sum‖²/S − 1` along `direction`, or where it is worst."""

    def band(self, delta: float, method: str | None, model: int = ALL_MODELS) -> float:
        """The band that holds for ever with probability `1 − delta`, for one model or for all at once."""
        dim, d, sure = self.projection.dim, self.projection.n_features, self.assumptions.sure
        shares = self.assumptions.shares if model == ALL_MODELS else 1
        method = chosen_band(method, d)
        if sure or not (self.covered and shares):
            return 0.0 if sure else math.inf
        if method == "volume":
            return volume_eps(dim, delta / shares, self.log_det(model), d or 1)
        return epoch_eps(dim, delta / shares, epoch_of(self.growth(model)))

    def metrics(self, delta: float, model: int = ALL_MODELS) -> dict[str, float]:
        band = self.band(checks.fraction("delta", delta), None, model)
        distortion, guaranteed = self.distortion(None, model), self.assumptions.guaranteed
        return metrics_of(self.history.t, distortion, band, self.projection.eps, self.tau, guaranteed)

    # Steps

    @abstractmethod
    def checked_x(self, x: ArrayLike) -> Any:
        """One step's, as the kernel takes it."""

    @abstractmethod
    def _require_room(self, name: str, xs: Floats) -> None: ...

    def update(self, x: ArrayLike) -> None:
        row = self.checked_x(x)
        if (events := self.step.run(row, True)) or self.traces:
            self.conclude(events, row)

    def conclude(self, events: int, x: float | Floats) -> None:
        """Deal with what a step on `x` has reported."""
        if events == REFUSED:
            self._require_room("x", np.atleast_1d(x))
            raise ValueError("x is too large: the sum of squares would overflow")
        self.handle_events()

    @uninterrupted
    def update_with(self, x: ArrayLike, z: ArrayLike) -> None:
        """A step with the caller's vector."""
        self._require_room("x", rows := np.atleast_1d(row := self.checked_x(x)))
        self.z[:] = self._checked_z("z", z, sum_of_squares(rows))
        if self.assumptions.sure:  # the kernels have skipped the check so far
            self.assumptions.limits["sure"] = False
            self._confirm(ALL_MODELS)
        self.step.run(row, False)
        self.handle_events(broken=("z",))

    def _checked_z(self, name: str, z: ArrayLike, square: float) -> Floats:
        given = finite(name, z, self.z.shape)
        require_room(name, given, sum_of_squares(given), min(1e100, 1e300 / max(square, 1.0)))
        return given

    def extend(self, xs: ArrayLike, zs: ArrayLike | None) -> None:
        """Check a batch, and take it in as few kernel calls as its events, and any traces, allow."""
        d, done = self.projection.n_features, 0
        self._require_room("xs", rows := shaped("xs", xs, ("n", d) if d else ("n",)))
        if zs is not None:
            vectors = finite("zs", shaped("zs", zs, ("n", self.z.size)), (len(rows), self.z.size))
            for x, z in zip(rows, vectors, strict=True):
                self._checked_z("zs", z, sum_of_squares(x))
        while done < len(rows):
            if zs is None:
                done += self.steps.run(rows[done : done + (1 if self.traces else BATCH_ROWS)])
                if self.history.events[0] or self.traces:
                    self.handle_events()
            else:
                self.update_with(rows[done], vectors[done])
                done += 1
            handle_signals()

    @uninterrupted
    def handle_events(self, events: int = 0, model: int = 0, broken: tuple[str, ...] = ()) -> None:
        """Those that steps have reported, and these. The state is settled before a warning or a callback can raise."""
        events |= self.history.take_events()
        warning = self.assumptions.note(events, self.history.t, broken) if events or broken else None
        stopped = bool(events & AT_EDGE) and self.tau is None and self._confirm(model)
        for reference, subject in list(self.traces.items()):
            if (trace := reference()) is None:
                del self.traces[reference]
            else:
                self.feed(trace, *subject)
        try:
            if warning:
                checks.warn(warning, GuaranteeWarning)
        finally:
            if stopped and self.on_violation is not None:
                self.on_violation()

    @abstractmethod
    def _confirm(self, model: int) -> bool:
        """If the good event has really failed, stop here and keep the values of the stopped process."""

    def _stop_if_outside(self, distortion: float) -> bool:
        if abs(distortion) <= self.projection.edge:
            return False
        self.tau = self.assumptions.limits["tau"] = self.history.t
        self.stopped_distortion = distortion
        return True

    def feed(self, trace: Trace, direction: Floats | None, model: int) -> None:
        log_det = self.log_det(model) if needs_log_det(trace) else 0.0
        add_point(trace, self.history.t, self.distortion(direction, model), self.growth(model), log_det, self.covered)

    # Other changes

    def reseed(self) -> None:
        """Take a new random stream from the history."""
        self.rng[:] = seeds.words(self.history.entropy, "z")

    def check_all(self, *broken: str, events: int = 0) -> None:
        """After a change to many rows at once. It has `broken` these assumptions, unless vectors are balanced."""
        self.handle_events(AT_EDGE | events, ALL_MODELS, () if self.assumptions.sure else broken)

    def note_merge(self, shard: "Stream") -> None:
        """Check the sums, to which those of `shard` have been added."""
        self.unchecked_steps += max(shard.history.own_steps - 1, 0)
        late = self.history.t > self.assumptions.limits["horizon"][0]
        over = (self.growth() - SLACK) * self.projection.x0**2 > self.assumptions.limits["budget"][0]
        broken = shard.assumptions.broken + ["twins"] * self.history.has_merged_twins
        self.check_all(*broken, events=TOO_LATE * bool(late) | OVER_BUDGET * bool(over))

    def _after_restore(self) -> None:
        checks.integer("unchecked_steps", self.unchecked_steps, 0, self.history.t)
        if self.tau is not None:
            self.assumptions.limits["tau"] = checks.integer("tau", self.tau, 0, self.history.t)
            checks.real("stopped_distortion", self.stopped_distortion)
