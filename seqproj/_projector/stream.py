"""What scalar and vector streams share: τ, the watch on the guarantee, and traces."""

import math
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from seqproj._dimension.formulas import epoch_eps, epoch_of
from seqproj._dimension.rules import chosen_band
from seqproj._dimension.volume import volume_eps
from seqproj._kernels.events import AT_EDGE, OVER_BUDGET, SLACK, TOO_LARGE, TOO_LATE, WATCH
from seqproj._projector.metrics import metrics_of
from seqproj._projector.settings import ASSUMPTIONS, Guarantee, Settings, warn_ended
from seqproj._projector.trace import Trace, add_point, needs_log_det
from seqproj._support import checks, seeds
from seqproj._support.archive import State
from seqproj._support.arrays import ArrayLike, Floats, finite, require_room, shaped, sum_of_squares
from seqproj._support.history import History
from seqproj._support.saving import generator_state, restore_generator

# In place of a model's number, for all of them.
ALL_MODELS = -1


class Stream(ABC):
    """The state behind a projector. Subclasses hold the sums and call the kernels."""

    def __init__(self, settings: Settings, history: History) -> None:
        self.settings = settings
        self.history = history
        self.rng = seeds.stream(history.entropy, "z")
        self.limits = np.array([(-1, math.inf, math.inf, math.inf, 0.0, settings.balanced)], dtype=WATCH)
        self.z = np.zeros(settings.dim)
        self.tau: int | None = None
        self.stopped_distortion: float | None = None
        self.guarantee: Guarantee | None = None
        self.broken: list[str] = []
        self._rounding_is_covered = False  # found out only once it matters
        self.exact_start = True
        self.shares = 1  # the models among which δ is divided, or 0 once one has come too late for a share
        self.unchecked_steps = 0
        self.on_stop: Callable[[], None] | None = None
        # Each trace's direction, or None for the worst, and its model. One that its user has let go costs no time.
        self.traces: dict[weakref.ref[Trace], tuple[Floats | None, int]] = {}

    @property
    def sure(self) -> bool:
        """Whether every `z` so far was balanced."""
        return self.settings.balanced and "z" not in self.broken

    @property
    def guaranteed(self) -> bool:
        return self.sure or (self.guarantee is not None and not self.broken)

    @property
    def covered(self) -> bool:
        """Whether the results that need no horizon and no bound on `x` apply."""
        return self.exact_start and {"z", "forget", "ridge", "twins"}.isdisjoint(self.broken)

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
        dim, d, shares = self.settings.dim, self.settings.n_features, self.shares if model == ALL_MODELS else 1
        method = chosen_band(method, d)
        if self.sure or not (self.covered and shares):
            return 0.0 if self.sure else math.inf
        if method == "volume":
            return volume_eps(dim, delta / shares, self.log_det(model), d or 1)
        return epoch_eps(dim, delta / shares, epoch_of(self.growth(model)))

    def metrics(self, delta: float, model: int = ALL_MODELS) -> dict[str, float]:
        band = self.band(checks.fraction("delta", delta), None, model)
        distortion = self.distortion(None, model)
        return metrics_of(self.history.t, distortion, band, self.settings.eps, self.tau, self.guaranteed)

    @abstractmethod
    def _confirm(self, model: int) -> bool:
        """If the good event has really failed, stop here and keep the values of the stopped process."""

    def watch(self, guarantee: Guarantee) -> None:
        """From now on, have the kernels report a step that breaks the guarantee's assumptions, if it has any."""
        self.guarantee = None if self.settings.balanced else guarantee.on(self.settings)
        self._set_limits()

    def _set_limits(self) -> None:
        self.limits["sure"] = self.sure
        if self.guarantee is not None:
            self.limits["c_x"] = math.inf if "size" in self.broken else self.guarantee.c_x
            self.limits["horizon"] = math.inf if "horizon" in self.broken else float(self.guarantee.horizon)
            self.limits["budget"] = math.inf if self.broken or self._rounding_is_covered else self.guarantee.budget

    def place_z(self, z: ArrayLike, square: float) -> None:
        """Check a caller's `z` for a step with `x² = square`, and put it where the kernel will use it."""
        self.z[:] = self._checked_z("z", z, square)
        if self.sure:  # the check has been asleep
            self.limits["sure"] = False
            self._confirm(ALL_MODELS)

    def _checked_z(self, name: str, z: ArrayLike, square: float) -> Floats:
        given = finite(name, z, self.z.shape)
        require_room(name, given, sum_of_squares(given), min(1e100, 1e300 / max(square, 1.0)))
        return given

    @abstractmethod
    def update(self, x: ArrayLike, z: ArrayLike | None = None) -> None: ...

    def run_with(self, xs: Floats, zs: ArrayLike) -> None:
        """Take a checked batch, with the caller's vectors."""
        vectors = finite("zs", shaped("zs", zs, ("n", self.z.size)), (len(xs), self.z.size))
        for x, z in zip(xs, vectors, strict=True):
            self._checked_z("zs", z, sum_of_squares(x))
        for x, z in zip(xs, vectors, strict=True):
            self.update(x, z)

    def attend(self, events: int, model: int = 0, broken: tuple[str, ...] = ()) -> None:
        """Deal with what a step reported. The state is settled before a warning or a callback can raise."""
        if not (events or broken):
            self._feed_traces()
            return
        excess = self._excess(events)
        broken += ("size",) * bool(excess) + ("horizon",) * bool(events & TOO_LATE)
        news = [name for name in broken if name not in self.broken]
        ended = self.guaranteed and bool(news)
        self.broken += news
        self._set_limits()
        stopped = bool(events & AT_EDGE) and self.tau is None and self._confirm(model)
        self._feed_traces()
        try:
            if ended:
                warn_ended(news[0], self.guarantee, excess * (news[0] == "size"))
        finally:
            if stopped and self.on_stop is not None:
                self.on_stop()

    def _excess(self, events: int) -> str:
        """How a step has passed `c_x`, if it has done so by more than the proof allows."""
        if self.guarantee is None or not events & (TOO_LARGE | OVER_BUDGET):
            return ""
        if events & TOO_LARGE:
            return self.guarantee.excess(self.history.t, float(self.limits["excess"][0]))
        self._rounding_is_covered = self.guarantee.covers_rounding(self.settings, self.shares)
        return "" if self._rounding_is_covered or events & TOO_LATE else self.guarantee.excess(self.history.t, None)

    def _stop_if_outside(self, distortion: float) -> bool:
        if abs(distortion) <= self.settings.edge:
            return False
        self.tau = self.limits["tau"] = self.history.t
        self.stopped_distortion = distortion
        return True

    def _feed_traces(self) -> None:
        for reference, subject in list(self.traces.items()):
            trace = reference()
            if trace is None:
                del self.traces[reference]
            else:
                self.feed(trace, *subject)

    def feed(self, trace: Trace, direction: Floats | None, model: int) -> None:
        log_det = self.log_det(model) if needs_log_det(trace) else 0.0
        add_point(trace, self.history.t, self.distortion(direction, model), self.growth(model), log_det, self.covered)

    def run(self, steps: Callable[[slice], tuple[int, int]], n_steps: int) -> None:
        """Take a checked batch in as few kernel calls as its events, and any traces, allow."""
        done = 0
        while done < n_steps:
            taken, events = steps(slice(done, done + 1 if self.traces else n_steps))
            done += taken
            if events or self.traces:
                self.attend(events)

    def reseed(self) -> None:
        """Take a new random stream from the history."""
        seeds.reseed(self.rng, self.history.entropy, "z")

    def note_forgetting(self) -> None:
        """Check the sums, which have been discounted."""
        self.attend(AT_EDGE, ALL_MODELS, () if self.sure else ("forget",))

    def note_merge(self, shard: "Stream") -> None:
        """Check the sums, to which those of `shard` have been added."""
        self.unchecked_steps += max(shard.history.own_steps - 1, 0)
        late = self.history.t > self.limits["horizon"][0]
        over = (self.growth() - SLACK) * self.settings.x0**2 > self.limits["budget"][0]
        self.attend(
            AT_EDGE | TOO_LATE * bool(late) | OVER_BUDGET * bool(over),
            ALL_MODELS,
            () if self.sure else tuple(shard.broken) + ("twins",) * self.history.has_merged_twins,
        )

    def state(self) -> State:
        return {
            "settings": asdict(self.settings),
            "guarantee": self.guarantee and asdict(self.guarantee),
            "broken": list(self.broken),
            "exact_start": self.exact_start,
            "tau": self.tau,
            "stopped_distortion": self.stopped_distortion,
            "unchecked_steps": self.unchecked_steps,
            "z": self.z,
            "z_generator": generator_state(self.rng),
        }

    def restore(self, state: State) -> None:
        t = self.history.t
        if state["tau"] is not None:
            self.tau = self.limits["tau"] = checks.integer("tau", state["tau"], 0, t)
            self.stopped_distortion = checks.real("stopped_distortion", state["stopped_distortion"])
        self.broken = [checks.choice("broken", name, ASSUMPTIONS) for name in state["broken"]]
        self.exact_start = bool(state["exact_start"])
        self.unchecked_steps = checks.integer("unchecked_steps", state["unchecked_steps"], 0, t)
        if state["guarantee"]:
            saved = Guarantee.checked(**state["guarantee"])
            terms = saved.on(self.settings)
            # Up to format 3, "sharp" was another rule for vectors. Such a file keeps what the volume rule proves.
            if terms == saved or self.broken or terms.covers(self.settings, state.get("shares", 1)):
                self.guarantee = terms
        self._set_limits()
        self.z[:] = finite("z", state["z"], self.z.shape)
        restore_generator(state, "z_generator", self.rng)
