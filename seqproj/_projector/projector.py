"""The streaming projector."""

import weakref
from collections.abc import Callable
from typing import Any, NoReturn, Self, TypeAlias

import numpy as np

from seqproj._dimension.formulas import epoch_eps
from seqproj._dimension.rules import chosen_method
from seqproj._kernels.events import AT_EDGE, SLACK
from seqproj._projector.report import Report, report_of
from seqproj._projector.scalar import ScalarStream
from seqproj._projector.settings import DEFAULT_DELTA, Guarantee, Settings
from seqproj._projector.trace import Trace
from seqproj._projector.vector import VectorStream
from seqproj._sums.table import unit
from seqproj._support import archive, checks, seeds
from seqproj._support.archive import FilePath, State
from seqproj._support.arrays import ArrayLike, Floats, finite, require_room, sum_of_squares
from seqproj._support.history import History
from seqproj._support.learning import Learner, ReadOnly
from seqproj._support.locking import Guarded, exclusive
from seqproj._support.saving import checking_contents
from seqproj._support.seeds import Seed

OnViolation: TypeAlias = str | Callable[[Report], object]


class GoodEventViolated(RuntimeError):
    """The distortion left its band, under `on_violation="raise"`. The step was applied.

    Args:
        report: The projector's report at τ. It is kept as `report`.
    """

    def __init__(self, report: Report) -> None:
        super().__init__(report)
        self.report = report

    def __str__(self) -> str:
        return _violation(self.report)


class GoodEventWarning(UserWarning):
    """The distortion left its band, under `on_violation="warn"`."""


class SequentialProjector(Learner):
    """Keeps `sum = Σ x_t z_t` and `S = Σ x_t²`, and checks at every step that `‖sum‖²` is within `1 ± eps` of `S`.

    Each random vector `z_t` is drawn after `x_t` arrives, so `x_t` may depend on everything before it.

    Args:
        dim: M, the length of the random vectors. `for_guarantee` chooses it for you.
        eps: Half the width of the band, between 0 and 1.
        x0: The stream's start: `S = x0²` and `sum = x0 z0`.
        n_features: d, for a stream of vectors. The sums are then `Σ x_t z_tᵀ` and `Σ x_t x_tᵀ`, and every
            direction is checked.
        distribution: "sphere", "coin" or "gaussian", which are independent of the past. Or "balanced": each `z` is
            orthogonal to the sum, so the distortion stays 0. That needs only `dim > n_features`, or 2, and is
            `guaranteed` with no horizon.
        z0: The first vector, of shape `(M,)` or `(d, M)`. By default it is random, with no distortion if `M >= d`.
        on_violation: What happens at τ, once: "record", "warn", "raise", or a function that takes the report.
        seed: None, an integer, a `SeedSequence` or a `Generator`.

    Raises:
        ValueError: If an argument is out of range, `z0` does not fit, or the sums would pass the memory limit.

    >>> projector = SequentialProjector.for_guarantee(eps=0.5, delta=0.05, horizon=1000, seed=0)
    >>> for _ in range(1000):
    ...     inside = projector.update(1.0 if projector.distortion > 0 else 0.5)
    >>> projector.dim, projector.t, projector.tau, projector.guaranteed
    (951, 1000, None, True)
    """

    __slots__ = ("_on_violation", "_stream")

    def __init__(
        self,
        dim: int,
        *,
        eps: float = 0.5,
        x0: float = 1.0,
        n_features: int | None = None,
        distribution: str = "sphere",
        z0: ArrayLike | None = None,
        on_violation: OnViolation = "record",
        seed: Seed = None,
    ) -> None:
        settings = Settings.checked(dim, eps, x0, n_features, distribution)
        kind = _stream_for(settings)
        start = None if z0 is None else _checked_start(z0, settings)
        on_violation = _checked_reaction(on_violation)
        self._stream = kind(settings, History(seeds.entropy(seed, "projector")))
        self._stream.start(start)
        self._stream.exact_start = start is None or _start_error(start) <= SLACK - 1
        self._react_with(on_violation)
        self._stream.attend(AT_EDGE)

    @classmethod
    def for_guarantee(
        cls,
        eps: float,
        delta: float,
        horizon: int,
        *,
        x0: float = 1.0,
        c_x: float = 1.0,
        c0: float = 1.0,
        distribution: str = "sphere",
        n_features: int | None = None,
        method: str | None = None,
        z0: ArrayLike | None = None,
        on_violation: OnViolation = "record",
        seed: Seed = None,
    ) -> Self:
        """A projector of dimension `required_dim(...)`, which watches the assumptions of that rule.

        A step with `x² > c_x`, a step past the horizon, a `z` from the caller or `forget` ends
        `guaranteed`, with one `GuaranteeWarning`. One assumption cannot be watched: `x` must not depend on a
        copy, a reloaded save or a run with the same seed that has already seen the coming `z`.

        The arguments are those of `required_dim`, and `z0`, `on_violation` and `seed` those of the constructor.

        Returns:
            A projector that is `guaranteed`.

        Raises:
            ValueError: As those two do, or if `c0 < 1`, or `z0` has more distortion than the rule allows.
        """
        guarantee = Guarantee.checked(delta, horizon, c_x, c0, method)
        dim = guarantee.dim(eps, x0, distribution, n_features)
        if z0 is not None:
            method = chosen_method(method, distribution, n_features)
            error = _start_error(_checked_start(z0, Settings.checked(dim, eps, x0, n_features, distribution)))
            allowed = max(eps / 2 * SLACK if method == "theorem" else 0.0, SLACK - 1)
            if error > allowed:
                needs = "|‖z0‖² − 1| <= eps/2" if method == "theorem" else "norm 1 (with n_features, orthonormal rows)"
                raise ValueError(f"z0 must have {needs} for method={method!r}, got a distortion of {error:.3g}")
        projector = cls(
            dim,
            eps=eps,
            x0=x0,
            n_features=n_features,
            distribution=distribution,
            z0=z0,
            on_violation=on_violation,
            seed=seed,
        )
        projector._stream.watch(guarantee)
        return projector

    def update(self, x: ArrayLike, z: ArrayLike | None = None) -> bool:
        """Take one step.

        Args:
            x: A number, or for a vector stream of shape `(d,)`.
            z: A vector of shape `(M,)` to use in place of a fresh one. No guarantee covers that, and a balanced
                projector draws from the sphere afterwards. `last_z` shows the one that a step used.

        Returns:
            Whether `tau` is still None.

        Raises:
            ValueError: If a shape is wrong, or a value is not finite. No step is taken then.
            GoodEventViolated: At τ, under `on_violation="raise"`.
        """
        self._call_guard.acquire()
        try:
            stream = self._stream
            # The usual scalar step is little more than a microsecond, so it goes straight to its kernel.
            if type(x) is float and z is None and type(stream) is ScalarStream:
                if (events := stream.step.run(x, True)) or stream.traces:
                    stream.conclude(events, x)
            else:
                stream.update(x, z)
            return stream.tau is None
        finally:
            self._call_guard.release()

    @exclusive
    def extend(self, xs: ArrayLike, zs: ArrayLike | None = None) -> bool:
        """Take many steps, as a loop of `update` would.

        Args:
            xs: Of shape `(n,)`, or for a vector stream `(n, d)`.
            zs: Your own vector for each step, `(n, M)`. See `update`.

        Returns:
            Whether `tau` is still None.

        Raises:
            ValueError: As `update` does. The batch is checked whole before any step is taken.
            GoodEventViolated: At τ, under `on_violation="raise"`. The steps after τ are not taken.
        """
        self._stream.extend(xs, zs)
        return self._stream.tau is None

    @property
    def dim(self) -> int:
        """M."""
        return self._stream.settings.dim

    @property
    def eps(self) -> float:
        """Half the width of the band."""
        return self._stream.settings.eps

    @property
    def x0(self) -> float:
        """The stream's start."""
        return self._stream.settings.x0

    @property
    def n_features(self) -> int | None:
        """d, or None for a scalar stream."""
        return self._stream.settings.n_features

    @property
    def distribution(self) -> str:
        """The kind of random vector."""
        return self._stream.settings.distribution

    @property
    def tau(self) -> int | None:
        """The first step outside the band, or None. It never resets."""
        return self._stream.tau

    @property
    @exclusive
    def last_z(self) -> Floats | None:
        """The vector that the last step used. Before the first: `z0`, or None for a vector stream."""
        return None if self.n_features and self.t == 0 else self._stream.z.copy()

    @property
    @exclusive
    def sum(self) -> Floats:
        """`x0 z0 + Σ x_t z_t`, of shape `(M,)` or `(d, M)`."""
        stream = self._stream
        return stream.sum.copy() if isinstance(stream, ScalarStream) else stream.sums[self._model].sum

    @property
    @exclusive
    def S(self) -> Any:
        """`x0² + Σ x_t²`: a float, or of shape `(d, d)`."""
        stream = self._stream
        return stream.S if isinstance(stream, ScalarStream) else stream.sums[self._model].S

    @property
    @exclusive
    def log_det(self) -> float:
        """`log det(S/x0²)`: the volume of the data, which the volume rule pays for."""
        return self._stream.log_det(self._model)

    @property
    @exclusive
    def distortion(self) -> float:
        """`‖sum‖²/S − 1`. For vectors it is the signed value in the worst direction, and costs O(d²M)."""
        return self._stream.distortion(None, self._model)

    @exclusive
    def distortion_along(self, v: ArrayLike) -> float:
        """The distortion of a vector stream in one direction.

        Args:
            v: Any vector of shape `(d,)` but 0.

        Returns:
            `‖vᵀ sum‖² / vᵀSv − 1`.

        Raises:
            ValueError: If the stream is scalar, or `v` is 0, not finite or of the wrong shape.
        """
        return self._stream.distortion(self._direction("v", v), self._model)

    @property
    @exclusive
    def worst_direction(self) -> Floats:
        """For a vector stream, the unit vector along which the distortion is `distortion`."""
        return self._vector_stream("worst_direction").sums[self._model].worst_direction()

    @property
    @exclusive
    def good(self) -> bool:
        """Whether the distortion is inside the band now."""
        return self.tau is None or abs(self.distortion) <= self._stream.settings.edge

    @property
    def guaranteed(self) -> bool:
        """Whether it is balanced or was built by `for_guarantee`, and no assumption has been broken since."""
        return self._stream.guaranteed

    @exclusive
    def anytime_eps(self, delta: float, method: str | None = None) -> float:
        """The band that this `dim` can promise now, as one of a sequence that holds for ever.

        For vectors it covers every direction. Choose `delta` and `method` before looking at the run.

        Args:
            delta: The promise fails with at most this probability.
            method: For a scalar stream "sharp", the default, or "volume". A vector stream always takes the volume rule.

        Returns:
            Half the band's width. It is 0 for balanced vectors. It is infinite where nothing can be promised: after a
            caller's `z` or `forget`, from a `z0` with distortion, and if `dim < n_features`.

        Raises:
            ValueError: If `delta` is not between 0 and 1, or `method` is unknown.
        """
        return self._stream.band(checks.fraction("delta", delta), method, self._model)

    @exclusive
    def metrics(self, delta: float = DEFAULT_DELTA) -> dict[str, float]:
        """The monitor, for a logger: the same keys at every call, and only floats.

        Args:
            delta: The chance of ever leaving `band`.

        Returns:
            `band` is `anytime_eps(delta)`, and `inside` says whether `distortion` is within it.
            `t`, `eps`, `good`, `tau` (−1 for none) and `guaranteed` are the projector's own.

        Raises:
            ValueError: If `delta` is not between 0 and 1.
        """
        return self._stream.metrics(delta, self._model)

    @exclusive
    def stayed_inside(self, delta: float) -> bool:
        """Check a scalar stream's whole run against the moving band of `anytime_eps`.

        This is a measurement. It is also a promise only while `anytime_eps` is finite.
        For vectors it takes an eigenvalue problem at every step: call `record()` first, and ask the trace.

        Args:
            delta: As for `anytime_eps`.

        Returns:
            Whether every step so far was inside.

        Raises:
            ValueError: If this is a vector stream, or `delta` is not between 0 and 1.
        """
        delta = checks.fraction("delta", delta)
        if not isinstance(self._stream, ScalarStream):
            raise ValueError(
                f"stayed_inside needs a scalar stream, got n_features={self.n_features}; "
                "take trace = projector.record() before the run, and ask trace.stayed_inside(delta)"
            )
        peaks = enumerate(np.trim_zeros(self._stream.peaks, "b"))
        return all(peak <= epoch_eps(self.dim, delta, epoch) * SLACK for epoch, peak in peaks)

    @exclusive
    def report(self) -> Report:
        """What has been measured, and what is guaranteed.

        Returns:
            A snapshot, which later steps do not change. It prints as a few sentences.
        """
        return report_of(self._stream, self._model)

    @exclusive
    def record(self, direction: ArrayLike | None = None, *, max_points: int = 1000) -> Trace:
        """Record the distortion from now on.

        Recording changes no result, and ends when you let go of the trace. Saves and copies do not include it.

        Args:
            direction: For a vector stream, the direction to follow, of shape `(d,)`. By default it is the worst one,
                which costs O(d²M) a step.
            max_points: The most points that the trace holds, at least 8. They keep its extremes.

        Returns:
            The trace, which grows with the run.

        Raises:
            ValueError: If `distortion_along` would refuse `direction`, or `max_points` is too small.
        """
        along = None if direction is None else self._direction("direction", direction)
        stream = self._stream
        trace = Trace(stream.settings, along is None, self.t, checks.integer("max_points", max_points, 8))
        stream.feed(trace, along, self._model)
        stream.traces[weakref.ref(trace)] = along, self._model
        return trace

    def __repr__(self) -> str:
        features = f", n_features={self.n_features}" if self.n_features else ""
        return f"<SequentialProjector dim={self.dim}, eps={self.eps:g}{features}, t={self.t}, tau={self.tau}>"

    @property
    def _history(self) -> History:
        return self._stream.history

    @property
    def _model(self) -> int:
        """Which of the stream's models this is."""
        return 0

    def _vector_stream(self, name: str) -> VectorStream:
        if not isinstance(self._stream, VectorStream):
            raise ValueError(f"{name} needs a vector stream, got a projector with n_features=None")
        return self._stream

    def _direction(self, name: str, value: ArrayLike) -> Floats:
        direction = finite(name, value, (self._vector_stream(name).d,))
        if not direction.any():
            raise ValueError(f"{name} must be a direction, got the zero vector")
        return unit(direction)

    def _react_with(self, on_violation: OnViolation) -> None:
        self._on_violation = on_violation
        self._stream.on_stop = None if on_violation == "record" else self._react

    def _react(self) -> None:
        report = self.report()
        if callable(self._on_violation):
            self._on_violation(report)
        elif self._on_violation == "warn":
            checks.warn(_violation(report), GoodEventWarning)
        else:
            raise GoodEventViolated(report)

    def _discount(self, gamma: float) -> None:
        self._stream.discount(gamma)
        self._stream.note_forgetting()

    def _take_seed(self) -> None:
        self._stream.reseed()

    def _make_shards(self, twins: list[Self]) -> None:
        for twin in twins:
            twin._stream.keep_data_apart()

    def _take(self, shard: Self) -> None:
        self._stream.add(shard._stream)  # type: ignore[arg-type]
        self._history.redeem(shard._history)
        self._stream.note_merge(shard._stream)

    def _state(self) -> State:
        state = self._stream.whole_state() if isinstance(self._stream, VectorStream) else self._stream.state()
        return state | self._history.state() | {"on_violation": self._on_violation}

    def _file_state(self) -> State:
        return self._state() | ({"on_violation": "callable"} if callable(self._on_violation) else {})

    def _restore(self, state: State) -> None:
        settings = Settings.checked(**state["settings"])
        self._stream = _stream_for(settings)(settings, History.restored(state))
        if isinstance(self._stream, VectorStream):
            self._stream.sums.restore(state)
        self._stream.restore(state)
        self._react_with(_checked_reaction(state["on_violation"]))

    @classmethod
    def load(cls, path: FilePath, *, on_violation: OnViolation | None = None) -> Self:
        """Read a checkpoint. Nothing is unpickled.

        Args:
            path: A path, or an open binary file.
            on_violation: Replaces the saved one. A file cannot hold a function, so give such a one again.

        Returns:
            A projector that goes on as the saved one would have.

        Raises:
            ValueError: If the file is damaged, of another class or from a newer release, or if it was saved with a
                function and `on_violation` is not given.
        """
        state = archive.read(path, cls._file_kind())
        if on_violation is not None:
            state["on_violation"] = _checked_reaction(on_violation)
        elif state.get("on_violation") == "callable":
            raise ValueError(f"{path} was saved with a function as on_violation; pass on_violation= to load")
        with checking_contents(path):
            return cls._from_state(state)


class _ProjectorView(ReadOnly, SequentialProjector):
    """A projector on a stream that its `owner` steps. `locate` finds its model, if there are many."""

    __slots__ = ("_locate",)
    _REFUSAL = "this projector is for reading only; call the method on the factor or agent that owns it"

    def __init__(self, stream: ScalarStream | VectorStream, owner: Guarded, locate: Callable[[], int] | None) -> None:
        self._stream, self._on_violation, self._locate = stream, "record", locate
        self._share_guard(owner)

    def extend(self, *arguments: object, **options: object) -> NoReturn:
        raise TypeError(self._REFUSAL)

    @property
    def _model(self) -> int:
        return self._locate() if self._locate else 0

    def _state(self) -> State:
        if self._locate:
            raise TypeError("an arm's projector cannot be saved or copied apart from its agent")
        return super()._state()

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._locate = None


class _Spectator(_ProjectorView):
    _REFUSAL = "a strategy may read the projector, but not step, copy or save it; return the next x instead"

    def _state(self) -> NoReturn:
        raise TypeError(self._REFUSAL)


def view_of(stream: VectorStream, owner: Guarded, locate: Callable[[], int] | None) -> SequentialProjector:
    """A read-only projector on the stream of a factor or an agent."""
    return _ProjectorView(stream, owner, locate)


def spectator_of(projector: SequentialProjector) -> SequentialProjector:
    """The projector as an audit's strategy sees it. It cannot be copied, since a copy would draw the same next z."""
    return _Spectator(projector._stream, projector, None)


def _stream_for(settings: Settings) -> type[ScalarStream | VectorStream]:
    """The kind of stream that these settings take, if there is memory for one."""
    kind = ScalarStream if settings.n_features is None else VectorStream
    kind.require_memory(settings)
    return kind


def _violation(report: Report) -> str:
    where = f"distortion {report.stopped_distortion:+.3f} is outside ±{report.eps:g}"
    return f"the good event failed at step {report.tau}: {where}"


def _checked_reaction(on_violation: OnViolation) -> OnViolation:
    if callable(on_violation) or (isinstance(on_violation, str) and on_violation in ("record", "warn", "raise")):
        return on_violation
    raise ValueError(
        f"on_violation must be 'record', 'warn', 'raise' or a function, got {checks.short_repr(on_violation)}"
    )


def _checked_start(z0: ArrayLike, settings: Settings) -> Floats:
    start = finite("z0", z0, (settings.dim,) if settings.n_features is None else (settings.n_features, settings.dim))
    require_room("z0", start, sum_of_squares(start), 1e100)
    if settings.balanced and (error := _start_error(start)) > SLACK - 1:
        needs = "norm 1 (with n_features, orthonormal rows) for distribution='balanced'"
        raise ValueError(f"z0 must have {needs}, got a distortion of {error:.3g}")
    return start


def _start_error(z0: Floats) -> float:
    """The size of the distortion at t = 0."""
    rows = np.atleast_2d(z0)
    return float(np.linalg.norm(rows @ rows.T - np.eye(len(rows)), 2))
