"""Evened replay: where observations recur, rare transitions are replayed more, since common ones would drown them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from seqproj.agents._deep.replay import Replay

EVENED_SHARE = 0.8  # of a batch, at most
CANDIDATES = 64  # the transitions drawn for each evened place


def even_out(replay: Replay, positions: NDArray[np.int64], integers: Callable[[int, int], NDArray[np.int64]]) -> int:
    """Give the first places of a batch to rare transitions, and return how many."""
    if n_evened := int(EVENED_SHARE * replay.recurrence * len(positions)):
        positions[:n_evened] = evened(replay, integers(len(replay), CANDIDATES * n_evened), n_evened)
    return n_evened


def evened(replay: Replay, positions: NDArray[np.int64], n: int) -> NDArray[np.int64]:
    """Of these random positions, `n` among which every pair of an observation and an action is about as likely."""
    weights = np.cumsum(1 / replay.counts(positions))
    chosen: NDArray[np.intp] = np.searchsorted(weights, (np.arange(n) + 0.5) / n * weights[-1])
    return positions[chosen]
