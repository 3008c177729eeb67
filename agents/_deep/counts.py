"""How often a replay buffer holds each transition."""

import zlib

import numpy as np
from numpy.typing import NDArray

_BUCKETS = 2**18  # two transitions that share one seem commoner


class Counts:
    """Counts each observation and action, and each of those with its outcome, in a table of a fixed size."""

    def __init__(self, n_slots: int) -> None:
        self._buckets = np.zeros((n_slots, 2), np.int32)
        self._table = np.zeros(2 * _BUCKETS, np.int32)

    def add(self, slot: int, observation: bytes, action: int, outcome: bytes) -> None:
        tried = zlib.crc32(observation, action)
        self._buckets[slot] = tried % _BUCKETS, _BUCKETS + zlib.crc32(outcome, tried) % _BUCKETS
        self._table[self._buckets[slot]] += 1

    def remove(self, slot: int) -> None:
        self._table[self._buckets[slot]] -= 1

    def at(self, slots: NDArray[np.int64]) -> NDArray[np.int32]:
        return self._table[self._buckets[slots]]
