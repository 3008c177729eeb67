"""What the projector, the factor and the bandit agents have in common."""

from typing import Generic, Self, TypeVar

from seqproj._projector.lineage import Lineage
from seqproj._projector.scalar import ScalarStream
from seqproj._projector.vector import VectorStream
from seqproj._support import checks
from seqproj._support.limits import require_memory
from seqproj._support.saving import Saveable

AnyStream = TypeVar("AnyStream", bound=ScalarStream | VectorStream)


class Learner(Saveable, Generic[AnyStream]):
    """An object that keeps its knowledge in one stream."""

    _stream: AnyStream

    @property
    def t(self) -> int:
        """The number of steps so far."""
        return self._stream.t

    def forget(self, gamma: float) -> None:
        """Weigh all data so far by `gamma`, above 0 and at most 1. The prior keeps its full weight.

        No guarantee covers a run that forgets. A call costs about as much as `n_features` updates a model.
        """
        self._stream.forget(gamma)

    def spawn(self, n: int) -> list[Self]:
        """`n` shards: each knows what this object knows now, and draws random vectors of its own."""
        n, state = checks.integer("n", n), self._state()
        size = 2**14 + sum(getattr(value, "nbytes", 0) for value in state.values())
        require_memory(f"n={n} shards", 2 * n * size)
        shards = [self._from_state(state) for _ in range(n)]
        for shard in shards:
            shard._become_shard(self._stream.lineage.issue())
        return shards

    def merge(self, shard: Self) -> None:
        """Add what a shard from this object's `spawn` has seen since then. Each shard merges once.

        A guarantee covers the result only if what you merge, and when, does not depend on the outcome of any
        shard that is still unmerged. That cannot be checked.
        """
        if not isinstance(shard, Learner) or shard._file_kind() != self._file_kind():
            raise TypeError(f"shard must be a {self._file_kind()} from spawn(), got a {type(shard).__name__}")
        self._stream.lineage.require_own(shard._stream.lineage)
        self._take(shard)

    def _become_shard(self, lineage: Lineage) -> None:
        self._stream.become_shard(lineage)

    def _take(self, shard: Self) -> None:
        self._stream.merge(shard._stream)  # type: ignore[arg-type]
