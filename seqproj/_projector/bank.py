"""Many scalar streams in one array."""

from typing import Self

import numpy as np

from seqproj._projector.settings import DEFAULT_DELTA, Guarantee
from seqproj._projector.streams import ScalarStreams
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import (
    ArrayLike,
    Bools,
    Floats,
    Ints,
    as_floats,
    as_numpy,
    positions,
    require_room,
    shaped,
    sum_of_squares,
)
from seqproj._support.locking import exclusive
from seqproj._support.saving import Saveable
from seqproj._support.seeds import Seed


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

    __slots__ = ("_streams",)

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
        self._streams = ScalarStreams.started(n_streams, dim, eps, x0, distribution, seed)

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
        settings = bank._streams.settings
        bank._streams.guarantee = None if settings.balanced else guarantee.on(settings)
        return bank

    @exclusive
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
        indexes, values = positions("streams", streams, self.n_streams), as_floats("xs", xs)
        if values.ndim == 0:
            values = np.full(indexes.shape, checks.real("xs", values))
        elif as_numpy("streams", streams).ndim == 0:
            indexes = np.full(values.size, indexes[0])
        values = shaped("xs", values, indexes.shape)
        require_room(
            "xs",
            values,
            self._streams.arrays.S[indexes].max(initial=0) + sum_of_squares(values),
            self._streams.settings.room,
        )
        self._streams.advance(indexes, values)
        return self._streams.n_failed == 0

    @property
    def n_streams(self) -> int:
        """The number of streams."""
        return len(self._streams.arrays.S)

    @property
    def dim(self) -> int:
        """M."""
        return self._streams.settings.dim

    @property
    def eps(self) -> float:
        """Half the width of the band."""
        return self._streams.settings.eps

    @property
    def sum(self) -> Floats:
        """Each stream's `x0 z0 + Σ x z`, of shape `(n_streams, M)`."""
        return self._streams.arrays.sum.copy()

    @property
    def S(self) -> Floats:
        """Each stream's `x0² + Σ x²`."""
        return self._streams.arrays.S.copy()

    @property
    def t(self) -> Ints:
        """The number of steps that each stream has taken."""
        return self._streams.arrays.steps.copy()

    @property
    def tau(self) -> Ints:
        """The first of its own steps at which each stream was outside the band, or -1."""
        return self._streams.arrays.tau.copy()

    @property
    @exclusive
    def distortion(self) -> Floats:
        """Each stream's `‖sum‖²/S − 1`."""
        return self._streams.distortion

    @property
    def good(self) -> Bools:
        """Whether each stream is inside the band now."""
        return np.abs(self._streams.distortion) <= self._streams.settings.edge

    @property
    def guaranteed(self) -> bool:
        """Whether its vectors are balanced, or `for_guarantee` built it and no assumption has been broken since."""
        return self._streams.guaranteed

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
        return self._streams.metrics(delta)

    @exclusive
    def reseed(self, seed: Seed = None) -> Self:
        """Take a new random stream, and keep the sums.

        Args:
            seed: None, an integer, a `SeedSequence` or a `Generator`.

        Returns:
            This bank.
        """
        self._streams.reseed(seed)
        return self

    def __repr__(self) -> str:
        sizes = f"n_streams={self.n_streams}, dim={self.dim}"
        return f"<ProjectorBank {sizes}, eps={self.eps:g}, {self._streams.n_failed} failed>"

    def _state(self) -> State:
        return self._streams.state()

    def _restore(self, state: State) -> None:
        self._streams = ScalarStreams.restored(state)


def bank_of(streams: ScalarStreams) -> ProjectorBank:
    bank = ProjectorBank.__new__(ProjectorBank)
    bank._streams = streams
    return bank
