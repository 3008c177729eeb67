"""What the projector, the factor and the bandit agents share: forgetting, reseeding and shards."""

from abc import abstractmethod
from typing import ClassVar, NoReturn, Self

from seqproj._support import checks, seeds
from seqproj._support.history import History
from seqproj._support.limits import require_memory
from seqproj._support.locking import exclusive
from seqproj._support.saving import Saveable
from seqproj._support.seeds import Seed


class Learner(Saveable):
    """An object that learns step by step."""

    @property
    @abstractmethod
    def _history(self) -> History: ...

    @abstractmethod
    def _discount(self, gamma: float) -> None:
        """`forget`, with its argument checked."""

    @abstractmethod
    def _make_shards(self, twins: list[Self]) -> None:
        """Have these copies of it keep what they learn from now on apart."""

    @abstractmethod
    def _take_seed(self) -> None:
        """Take new random streams from the history."""

    @abstractmethod
    def _take(self, shard: Self) -> None:
        """`merge`, for a shard that is known to be ours."""

    @property
    def t(self) -> int:
        """The number of steps so far. A batch counts each of its rows."""
        return self._history.t

    @exclusive
    def forget(self, gamma: float) -> None:
        """Discount all data so far, for a non-stationary world. The prior keeps its full weight.

        It ends a guarantee, unless vectors are balanced. A call costs about as much as `n_features` updates a model.

        Args:
            gamma: The weight that the data keep, above 0 and at most 1.

        Raises:
            ValueError: If `gamma` is out of range, or this is a shard.
        """
        gamma = checks.discount("gamma", gamma)
        if self._history.is_shard:
            raise ValueError("a shard cannot forget: merge it, and call forget() on the merged object")
        if gamma < 1:
            self._discount(gamma)

    @exclusive
    def reseed(self, seed: Seed = None) -> Self:
        """Take new random streams, and keep all that is known.

        Args:
            seed: None, an integer, a `SeedSequence` or a `Generator`.

        Returns:
            This object.
        """
        self._history.reseed(seed, self._file_kind())
        self._take_seed()
        return self

    def _diverge(self) -> None:
        if seeds.is_unseeded(self._history.entropy):
            Learner.reseed(self)

    @exclusive
    def spawn(self, n: int) -> list[Self]:
        """Make shards, which learn elsewhere and come back through `merge`.

        Args:
            n: How many.

        Returns:
            The shards. Each knows what this object knows now, and draws random vectors of its own.

        Raises:
            ValueError: If they would pass the memory limit.
        """
        n, state = checks.integer("n", n), self._state()
        size = 2**14 + sum(getattr(value, "nbytes", 0) for value in state.values())
        require_memory(f"n={n} shards", 2 * n * size)
        shards = [self._twin(state) for _ in range(n)]
        self._make_shards(shards)
        for shard in shards:
            self._history.issue(shard._history)
            shard._take_seed()
        return shards

    @exclusive
    def merge(self, shard: Self) -> None:
        """Add what a shard has seen since it was spawned.

        A guarantee covers the result only if what you merge, and when, does not depend on the outcome of any
        shard that is still unmerged. That cannot be checked.

        Args:
            shard: One from the `spawn` of this object, or of a copy or a file of it, which nothing else is using.

        Raises:
            ValueError: If it is a copy, another object's shard, or one that has been merged before.
        """
        if not isinstance(shard, Learner) or shard._file_kind() != self._file_kind():
            raise TypeError(f"shard must be a {self._file_kind()} from spawn(), got a {type(shard).__name__}")
        self._history.require_own(shard._history)
        self._take(shard)


class ReadOnly:
    """Put before a learner's class, it makes a view that only its owner can change."""

    _REFUSAL: ClassVar[str]

    def update(self, *arguments: object, **options: object) -> NoReturn:
        raise TypeError(self._REFUSAL)

    def forget(self, *arguments: object, **options: object) -> NoReturn:
        raise TypeError(self._REFUSAL)

    def reseed(self, *arguments: object, **options: object) -> NoReturn:
        raise TypeError(self._REFUSAL)

    def spawn(self, *arguments: object, **options: object) -> NoReturn:
        raise TypeError(self._REFUSAL)

    def merge(self, *arguments: object, **options: object) -> NoReturn:
        raise TypeError(self._REFUSAL)
