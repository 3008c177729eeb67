"""How often a replay buffer holds each pair of an observation and an action."""

import zlib

import numpy as np
from numpy.typing import NDArray

_BUCKETS = 2**18  # two pairs that share one seem commoner


class Counts:
    """A hash table of a fixed size, so that a whole batch is looked up at once."""

    def __init__(self, n_slots: int) -> None:
        self._buckets = np.zeros(n_slots, np.int32)
        self._table = np.zeros(_BUCKETS, np.int32)

    def add(self, slot: int, observation: bytes, action: int) -> None:
        self._buckets[slot] = bucket = zlib.crc32(observation, action) % _BUCKETS
        self._table[bucket] += 1

    def remove(self, slot: int) -> None:
        self._table[self._buckets[slot]] -= 1

    def at(self, slots: NDArray[np.int64]) -> NDArray[np.int32]:
        """Slots past the last go on from the first."""
        return self._table.take(self._buckets.take(slots, mode="wrap"))
