"""The streaming projector."""

import weakref
from collections.abc import Callable
from typing import Any, NoReturn, Self, TypeAlias

import numpy as np

from seqproj._base import (
    History,
    Saveable,
    archive,
    atomic,
    checks,
    exclusive,
    finite,
    read_only,
    require_memory,
    require_room,
    restore,
    seeds,
    state_of,
    sum_of_squares,
    value_in,
)
from seqproj.dimension import chosen_method, epoch_eps
from seqproj.projector.guarantee import DEFAULT_DELTA, SLACK, Guarantee, Projection
from seqproj.projector.report import Report, report_of
from seqproj.projector.scalar import ScalarStream, scalar_bytes
from seqproj.projector.sums import unit_vector
from seqproj.projector.trace import Trace
from seqproj.projector.vector import VectorStream, vector_bytes
from seqproj.types import ArrayLike, FilePath, Floats, Seed, State

OnViolation: TypeAlias = str | Callable[[Report], object]

_READ_ONLY = "this projector is for reading only; call the method on the factor or agent that owns it"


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


class SequentialProjector(Saveable):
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

    __slots__ = ("_locate", "_on_violation", "_stream")
    _stream: ScalarStream | VectorStream
    _on_violation: OnViolation
    _locate: Callable[[], int]  # which of the stream's models this is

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
        projection = Projection.checked(dim, eps, x0, n_features, distribution)
        kind = _stream_for(projection)
        start = None if z0 is None else _checked_start(z0, projection)
        on_violation = _checked_reaction(on_violation)
        self._stream = kind(projection, History(seeds.entropy(seed, "projector")))
        self._stream.start(start)
        self._stream.exact_start = start is None or _start_error(start) <= SLACK - 1
        self._react_with(on_violation)
        self._stream.check_all()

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
            error = _start_error(_checked_start(z0, Projection.checked(dim, eps, x0, n_features, distribution)))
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
        projector._stream.assumptions.watch(guarantee)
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
        with self._call_guard:
            stream = self._stream
            try:
                if z is not None:
                    stream.update_with(x, z)
                elif type(x) is not float or type(stream) is not ScalarStream:
                    stream.update(x)
                elif (events := stream.step.run(x, True)) or stream.traces:  # the same, in a microsecond
                    stream.conclude(events, x)
            except BaseException:
                if stream.history.events[0]:  # Ctrl-C came just after the kernel
                    stream.handle_events()
                raise
            return stream.tau is None

    @atomic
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

    @atomic
    def forget(self, gamma: float) -> None:
        """Discount all data so far, for a non-stationary world. The prior keeps its full weight.

        It ends a guarantee, unless vectors are balanced. A call costs about as much as `n_features` updates.

        Args:
            gamma: The weight that the data keep, above 0 and at most 1.

        Raises:
            ValueError: If `gamma` is out of range, or this is a shard.
        """
        gamma = checks.discount("gamma", gamma)
        self._stream.history.require_parent("forget")
        if gamma < 1:
            self._stream.discount(gamma)
            self._stream.check_all("forget")

    @atomic
    def reseed(self, seed: Seed = None) -> Self:
        """Take new random streams, and keep all that is known.

        Args:
            seed: None, an integer, a `SeedSequence` or a `Generator`.

        Returns:
            This object.
        """
        self._stream.history.reseed(seed, self._file_kind())
        self._stream.reseed()
        return self

    @atomic
    def spawn(self, n: int) -> list[Self]:
        """Make shards, which learn elsewhere and come back through `merge`.

        Args:
            n: How many.

        Returns:
            The shards. Each knows what this object knows now, and draws random vectors of its own.

        Raises:
            ValueError: If they would pass the memory limit.
        """
        shards = self._twins(n)
        for shard in shards:
            shard._stream.keep_data_apart()
            self._stream.history.issue(shard._stream.history)
            shard._stream.reseed()
        return shards

    @atomic
    def merge(self, shard: Self) -> None:
        """Add what a shard has seen since it was spawned.

        A guarantee covers the result only if what you merge, and when, does not depend on the outcome of any
        shard that is still unmerged. That cannot be checked.

        Args:
            shard: One from the `spawn` of this object, or of a copy or a file of it, which nothing else is using.

        Raises:
            ValueError: If it is a copy, another object's shard, or one that has been merged before.
        """
        self._require_kin(shard)
        self._stream.history.require_own(shard._stream.history)
        self._stream.add(shard._stream)  # type: ignore[arg-type]
        self._stream.history.redeem(shard._stream.history)
        self._stream.note_merge(shard._stream)

    t: int = read_only("_stream.history.t", "The number of steps so far. A batch counts each of its rows.")
    dim: int = read_only("_stream.projection.dim", "M.")
    eps: float = read_only("_stream.projection.eps", "Half the width of the band.")
    x0: float = read_only("_stream.projection.x0", "The stream's start.")
    n_features: int | None = read_only("_stream.projection.n_features", "d, or None for a scalar stream.")
    distribution: str = read_only("_stream.projection.distribution", "The kind of random vector.")
    tau: int | None = read_only("_stream.tau", "The first step outside the band, or None. It never resets.")
    guaranteed: bool = read_only(
        "_stream.assumptions.guaranteed",
        "Whether it is balanced or was built by `for_guarantee`, and no assumption has been broken since.",
    )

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
        return stream.arrays.sum.copy() if isinstance(stream, ScalarStream) else stream.sums[self._locate()].sum

    @property
    @exclusive
    def S(self) -> Any:
        """`x0² + Σ x_t²`: a float, or of shape `(d, d)`."""
        stream = self._stream
        return stream.S if isinstance(stream, ScalarStream) else stream.sums[self._locate()].S

    @property
    @exclusive
    def log_det(self) -> float:
        """`log det(S/x0²)`: the volume of the data, which the volume rule pays for."""
        return self._stream.log_det(self._locate())

    @property
    @exclusive
    def distortion(self) -> float:
        """`‖sum‖²/S − 1`. For vectors it is the signed value in the worst direction, and costs O(d²M)."""
        return self._stream.distortion(None, self._locate())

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
        return self._stream.distortion(self._direction("v", v), self._locate())

    @property
    @exclusive
    def worst_direction(self) -> Floats:
        """For a vector stream, the unit vector along which the distortion is `distortion`."""
        return self._vector_stream("worst_direction").sums[self._locate()].worst_direction()

    @property
    @exclusive
    def good(self) -> bool:
        """Whether the distortion is inside the band now."""
        return self.tau is None or abs(self.distortion) <= self._stream.projection.edge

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
        return self._stream.band(checks.fraction("delta", delta), method, self._locate())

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
        return self._stream.metrics(delta, self._locate())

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
        peaks = enumerate(np.trim_zeros(self._stream.arrays.peaks, "b"))
        return all(peak <= epoch_eps(self.dim, delta, epoch) * SLACK for epoch, peak in peaks)

    @exclusive
    def report(self) -> Report:
        """What has been measured, and what is guaranteed.

        Returns:
            A snapshot, which later steps do not change. It prints as a few sentences.
        """
        return report_of(self._stream, self._locate())

    @atomic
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
        trace = Trace(stream.projection, along is None, self.t, checks.integer("max_points", max_points, 8))
        stream.feed(trace, along, self._locate())
        stream.traces[weakref.ref(trace)] = along, self._locate()
        return trace

    def __repr__(self) -> str:
        features = f", n_features={self.n_features}" if self.n_features else ""
        return f"<SequentialProjector dim={self.dim}, eps={self.eps:g}{features}, t={self.t}, tau={self.tau}>"

    def _vector_stream(self, name: str) -> VectorStream:
        if not isinstance(self._stream, VectorStream):
            raise ValueError(f"{name} needs a vector stream, got a projector with n_features=None")
        return self._stream

    def _direction(self, name: str, value: ArrayLike) -> Floats:
        direction = finite(name, value, (self._vector_stream(name).d,))
        if not direction.any():
            raise ValueError(f"{name} must be a direction, got the zero vector")
        return unit_vector(direction)

    def _react_with(self, on_violation: OnViolation) -> None:
        self._on_violation, self._locate = on_violation, int
        self._stream.on_violation = None if on_violation == "record" else self._react

    def _react(self) -> None:
        report = self.report()
        if callable(self._on_violation):
            self._on_violation(report)
        elif self._on_violation == "warn":
            checks.warn(_violation(report), GoodEventWarning)
        else:
            raise GoodEventViolated(report)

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
        with archive.checking_contents(path):
            return cls._from_state(state)

    def _diverge(self) -> None:
        if seeds.is_unseeded(self._stream.history.entropy):
            SequentialProjector.reseed(self)

    def _state(self) -> State:
        stream = self._stream
        state = stream.state_apart() if isinstance(stream, VectorStream) else state_of(stream)
        return state | {"on_violation": self._on_violation}

    def _write(self, path: FilePath, state: State) -> None:
        super()._write(path, state | ({"on_violation": "callable"} if callable(self._on_violation) else {}))

    def _build_for(self, state: State) -> None:
        projection = value_in(state, "settings", Projection)
        self._stream = _stream_for(projection)(projection, History.restored(state))
        restore(self._stream, state)
        self._react_with(_checked_reaction(state["on_violation"]))


class _View(SequentialProjector):
    """A projector on a stream that its owner steps."""

    __slots__ = ("_copy_refusal", "_refusal")
    _refusal: str
    _copy_refusal: str

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise TypeError(getattr(self, "_refusal", _READ_ONLY))

    update = extend = forget = reseed = spawn = merge = _refuse

    def _state(self) -> State:
        if hasattr(self, "_copy_refusal"):
            raise TypeError(self._copy_refusal)
        return super()._state()


def projector_on(stream: ScalarStream | VectorStream, owner: Saveable, locate: Callable[[], int] | None) -> _View:
    """A read-only projector on the stream of a factor or an agent. `locate` finds its model, if there are many."""
    view = _View.__new__(_View)._share_guard(owner)
    view._stream, view._on_violation, view._locate = stream, "record", locate or int
    if locate:
        view._copy_refusal = "an arm's projector cannot be saved or copied apart from its agent"
    return view


def spectator_of(projector: SequentialProjector) -> SequentialProjector:
    """The projector as an audit's strategy sees it. It cannot be copied, since a copy would draw the same next z."""
    view = projector_on(projector._stream, projector, None)
    view._refusal = "a strategy may read the projector, but not step, copy or save it; return the next x instead"
    view._copy_refusal = view._refusal
    return view


def _stream_for(projection: Projection) -> type[ScalarStream | VectorStream]:
    """The kind of stream that this takes, if there is memory for one."""
    if (d := projection.n_features) is None:
        require_memory(f"a projector with dim={projection.dim}", scalar_bytes(projection.dim))
        return ScalarStream
    require_memory(f"n_features={d} with dim={projection.dim}", vector_bytes(projection.dim, d))
    return VectorStream


def _violation(report: Report) -> str:
    where = f"distortion {report.stopped_distortion:+.3f} is outside ±{report.eps:g}"
    return f"the good event failed at step {report.tau}: {where}"


def _checked_reaction(on_violation: OnViolation) -> OnViolation:
    if callable(on_violation) or (isinstance(on_violation, str) and on_violation in ("record", "warn", "raise")):
        return on_violation
    raise ValueError(
        f"on_violation must be 'record', 'warn', 'raise' or a function, got {checks.short_repr(on_violation)}"
    )


def _checked_start(z0: ArrayLike, projection: Projection) -> Floats:
    start = finite(
        "z0", z0, (projection.dim,) if projection.n_features is None else (projection.n_features, projection.dim)
    )
    require_room("z0", start, sum_of_squares(start), 1e100)
    if projection.balanced and (error := _start_error(start)) > SLACK - 1:
        needs = "norm 1 (with n_features, orthonormal rows) for distribution='balanced'"
        raise ValueError(f"z0 must have {needs}, got a distortion of {error:.3g}")
    return start


def _start_error(z0: Floats) -> float:
    """The size of the distortion at t = 0."""
    rows = np.atleast_2d(z0)
    return float(np.linalg.norm(rows @ rows.T - np.eye(len(rows)), 2))
