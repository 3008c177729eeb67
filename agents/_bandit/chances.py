"""The chance that each option has the best score `mean + loadings @ ξ`."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from seqproj._kernels.draws import INDEXES, draw_rows
from seqproj._support import seeds
from seqproj._support.arrays import Floats

# Numbers in one block of indexes or of scores.
_BLOCK = 2**20


def winning_chances(mean: Floats, loadings: Floats, index: str, n_samples: int) -> Floats:
    """Exact where ξ takes few values or does not matter, and otherwise estimated from `n_samples` draws.

    `loadings` has shape `(K, len(ξ))`, or `(K,)` if each option has a normal of its own.
    """
    if not loadings.any():
        return _wins(mean[None])
    if index == "coordinate":
        spread = math.sqrt(loadings.shape[1]) * loadings.T
        return (_wins(mean + spread) + _wins(mean - spread)) / (2 * len(spread))
    # Every option starts with a share of one win, so that a logged propensity is never 0.
    wins = np.full(len(mean), 1 / len(mean))
    for indexes in _index_blocks(index, loadings.shape[-1], (n_samples + 1) // 2, len(mean)):
        spread = indexes * loadings if loadings.ndim == 1 else indexes @ loadings.T
        wins += _wins(mean + spread) + _wins(mean - spread)
    return np.asarray(wins / wins.sum())


def _wins(scores: Floats) -> Floats:
    """How many rows each column wins. Ties are shared; a matrix product may round equal scores apart."""
    columns = np.ascontiguousarray(scores.T)
    best = columns.max(axis=0)
    tied = columns >= best - 1e-13 * np.abs(best)
    return np.asarray(tied @ (1 / tied.sum(axis=0)))


def _index_blocks(index: str, length: int, n: int, n_options: int) -> Iterator[Floats]:
    rows = max(_BLOCK // max(length, n_options), 1)
    for number, start in enumerate(range(0, n, rows)):
        yield _index_block(index, length, min(rows, n - start), number)


@functools.lru_cache(maxsize=4)
def _index_block(index: str, length: int, n: int, number: int) -> Floats:
    """The same draws at every call: asking twice gives one answer, and uses no agent's random stream."""
    return math.sqrt(length) * draw_rows(seeds.stream(number, "probabilities"), INDEXES[index], n, length)
