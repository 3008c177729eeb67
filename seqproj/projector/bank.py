"""Many scalar streams in one array."""

from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from seqproj._base import (
    Saveable,
    as_floats,
    as_numpy,
    atomic,
    checked_positions,
    checks,
    exclusive,
    read_only,
    require_memory,
    require_room,
    seeds,
    shaped,
    sum_of_squares,
    value_in,
)
from seqproj._jit import DISTRIBUTIONS, Bound, Handle, draw
from seqproj.dimension import epoch_eps, epoch_of
from seqproj.projector.guarantee import (
    DEFAULT_DELTA,
    SLACK,
    Assumptions,
    Guarantee,
    GuaranteeWarning,
    Projection,
    metrics_of,
    tick,
)
from seqproj.projector.scalar import add_and_square, balance, draw_unit_rows
from seqproj.types import ArrayLike, Bools, Entry, Floats, Ints, Saved, Seed, State, Words


class Bank(NamedTuple):
    """A bank, as the kernel sees it."""

    sum: Saved[Floats]  # (streams, M)
    S: Saved[Floats]  # (streams,)
    steps: Saved[Ints]
    tau: Saved[Ints]  # -1 where none
    rng: Annotated[Words, Entry("z_generator")]
    z: Floats  # (M,), scratch
    limits: NDArray[Any]  # one LIMITS record, for every stream
    kind: int
    edge: float  # ε, with its slack
    S0: float


def _steps(handle: Handle, streams: Ints, xs: Floats) -> tuple[int, int]:
    """Take checked steps until one has events. Returns how many were taken, and those events."""
    bank = handle.state
    for i in range(streams.size):
        stream, x = streams[i], xs[i]
        draw(bank.rng, bank.kind, bank.z)
        if bank.limits[0].sure:
            balance(bank.z, bank.sum[stream : stream + 1], slice(None), bank.S[stream])
        bank.S[stream] += x * x
        events = tick(bank.steps[stream:], bank.limits[0], x * x, bank.S[stream] - bank.S0 * SLACK)
        distortion = add_and_square(bank.sum[stream], x, bank.z) / bank.S[stream] - 1.0
        if bank.tau[stream] < 0 and abs(distortion) > bank.edge:
            bank.tau[stream], bank.limits[0].tau = bank.steps[stream], bank.steps[stream]
        if events:
            return i + 1, events
    return streams.size, 0


class ProjectorBank(Saveable):
    """Many scalar projectors, each with its own sums, its own check at every step, and its own τ.

    The other arguments are those of `SequentialProjector`.

    Args:
        n_streams: How many. A stream takes `8 (dim + 3)` bytes.

    Raises:
        ValueError: If an argument is out of range, or the bank would pass the memory limit.

    >>> bank = ProjectorBank(n_streams=3, dim=256, seed=0)
    >>> bank.update([0, 2, 2], [1.0, 2.0, 2.0])
    True
    >>> bank.S, bank.tau
    (array([2., 1., 9.]), array([-1, -1, -1]))
    """

    __slots__ = ("_arrays", "_assumptions", "_projection", "_steps")
    _projection: Annotated[Projection, Entry("settings", given=True)]
    _assumptions: Saved[Assumptions]
    _arrays: Saved[Bank]
    _steps: Bound

    def __init__(
        self,
        n_streams: int,
        dim: int,
        *,
        eps: float = 0.5,
        x0: float = 1.0,
        distribution: str = "sphere",
        seed: Seed = None,
    ) -> None:
        self._allocate(checks.integer("n_streams", n_streams), Projection.checked(dim, eps, x0, None, distribution))
        self._arrays.rng[:] = seeds.words(seeds.entropy(seed, "ProjectorBank"), "z")
        start = draw_unit_rows(self._arrays.rng, distribution, *self._arrays.sum.shape)
        np.multiply(start, self._projection.x0, out=self._arrays.sum)

    def _allocate(self, n: int, projection: Projection) -> None:
        require_memory(f"n_streams={n} with dim={projection.dim}", 8 * n * (projection.dim + 3))
        self._projection, self._assumptions, S0 = projection, Assumptions(projection), projection.x0**2
        each = np.zeros((n, projection.dim)), np.full(n, S0), np.zeros(n, np.int64), np.full(n, -1, np.int64)
        common = np.zeros(4, np.uint64), np.zeros(projection.dim), self._assumptions.limits
        self._arrays = Bank(*each, *common, DISTRIBUTIONS[projection.distribution], projection.edge, S0)
        self._steps = Bound(_steps, self._arrays)

    @classmethod
    def for_guarantee(
        cls,
        n_streams: int,
        eps: float,
        delta: float,
        horizon: int,
        *,
        x0: float = 1.0,
        c_x: float = 1.0,
        c0: float = 1.0,
        distribution: str = "sphere",
        method: str | None = None,
        seed: Seed = None,
    ) -> Self:
        """A bank in which all streams stay in their band at once, with probability at least `1 − delta`.

        The choice of stream may adapt too. The other arguments, and the errors, are those of
        `SequentialProjector.for_guarantee`.

        Args:
            n_streams: How many streams. Each gets `delta / n_streams`.
            horizon: The steps that each may take.

        Returns:
            A bank that is `guaranteed`.

        >>> ProjectorBank.for_guarantee(100, eps=0.5, delta=0.05, horizon=1000, method="sharp").dim
        279
        """
        share = checks.fraction("delta", delta) / checks.integer("n_streams", n_streams, 1, 2**62)
        guarantee = Guarantee.checked(share, horizon, c_x, c0, method)
        dim = guarantee.dim(eps, x0, distribution, None)
        bank = cls(n_streams, dim, eps=eps, x0=x0, distribution=distribution, seed=seed)
        bank._assumptions.watch(guarantee)
        return bank

    @atomic
    def update(self, streams: ArrayLike, xs: ArrayLike) -> bool:
        """Take steps, in order. Each is checked.

        Args:
            streams: Which stream takes each step, or one for all. A stream may repeat.
            xs: The `x` of each step, or one for all.

        Returns:
            Whether no stream has ever failed.

        Raises:
            ValueError: If a stream does not exist, or a value is not finite. No step is taken then.
        """
        indexes, values = checked_positions("streams", streams, self.n_streams), as_floats("xs", xs)
        if values.ndim == 0:
            values = np.full(indexes.shape, checks.real("xs", values))
        elif as_numpy("streams", streams).ndim == 0:
            indexes = np.full(values.size, indexes[0])
        values = shaped("xs", values, indexes.shape)
        most = self._arrays.S[indexes].max(initial=0) + sum_of_squares(values)
        require_room("xs", values, most, self._projection.room)
        advance(self, indexes, values)
        return bool(self._arrays.limits["tau"][0] < 0)

    dim: int = read_only("_projection.dim", "M.")
    eps: float = read_only("_projection.eps", "Half the width of the band.")
    sum: Floats = read_only("_arrays.sum", "Each stream's `x0 z0 + Σ x z`, of shape `(n_streams, M)`.")
    S: Floats = read_only("_arrays.S", "Each stream's `x0² + Σ x²`.")
    t: Ints = read_only("_arrays.steps", "The number of steps that each stream has taken.")
    tau: Ints = read_only("_arrays.tau", "The first of its own steps at which each stream was outside the band, or -1.")
    guaranteed: bool = read_only(
        "_assumptions.guaranteed",
        "Whether its vectors are balanced, or `for_guarantee` built it and no assumption has been broken since.",
    )

    @property
    def n_streams(self) -> int:
        """The number of streams."""
        return len(self._arrays.S)

    @property
    @exclusive
    def distortion(self) -> Floats:
        """Each stream's `‖sum‖²/S − 1`."""
        return np.asarray(np.einsum("ij,ij->i", self._arrays.sum, self._arrays.sum) / self._arrays.S - 1)

    @property
    def good(self) -> Bools:
        """Whether each stream is inside the band now."""
        return np.abs(self.distortion) <= self._projection.edge

    @exclusive
    def metrics(self, delta: float = DEFAULT_DELTA) -> dict[str, float]:
        """The monitor of all streams at once, for a logger.

        Args:
            delta: The chance that any stream ever leaves `band`. Each takes an equal share.

        Returns:
            The keys of `SequentialProjector.metrics`: all the streams' steps, and the worst of each other figure.

        Raises:
            ValueError: If `delta` is not between 0 and 1.
        """
        share, arrays, projection = checks.fraction("delta", delta) / self.n_streams, self._arrays, self._projection
        band = 0.0 if projection.balanced else epoch_eps(self.dim, share, epoch_of(arrays.S.max() / arrays.S0))
        distortion, failed = self.distortion, arrays.tau[arrays.tau >= 0]
        worst, tau = float(distortion[np.abs(distortion).argmax()]), int(failed.min()) if failed.size else None
        return metrics_of(int(arrays.steps.sum()), worst, band, self.eps, tau, self.guaranteed)

    @atomic
    def reseed(self, seed: Seed = None) -> Self:
        """Take a new random stream, and keep the sums.

        Args:
            seed: None, an integer, a `SeedSequence` or a `Generator`.

        Returns:
            This bank.
        """
        entropy = seeds.fresh_entropy(seed, "ProjectorBank", int(self._arrays.steps.sum()))
        self._arrays.rng[:] = seeds.words(entropy, "z")
        return self

    def __repr__(self) -> str:
        sizes = f"n_streams={self.n_streams}, dim={self.dim}"
        return f"<ProjectorBank {sizes}, eps={self.eps:g}, {np.sum(self._arrays.tau >= 0)} failed>"

    def _build_for(self, state: State) -> None:
        self._allocate(len(state["S"]), value_in(state, "settings", Projection))

    def _after_restore(self) -> None:
        self._arrays.limits["tau"] = self._arrays.tau.max()


def advance(bank: ProjectorBank, streams: Ints, xs: Floats) -> None:
    """Take checked steps. A warning waits until all are taken, since it may be raised."""
    done, warning = 0, None
    while done < len(xs):
        taken, events = bank._steps.run(streams[done:], xs[done:])
        done += taken
        if events:
            stream = streams[done - 1]
            news = bank._assumptions.note(events, bank._arrays.steps[stream], place=f"in stream {stream}, ")
            warning = warning or news
    if warning:
        checks.warn(warning, GuaranteeWarning)


def arrays_of(bank: ProjectorBank) -> Bank:
    """For reading, by an owner that cannot afford a copy at each step."""
    return bank._arrays
