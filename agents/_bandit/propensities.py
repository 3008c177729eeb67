"""Propensities: the chance that each option has the best score, when the scores are linear in a random index."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from seqproj._kernels.dense.aligned import aligned_zeros
from seqproj._kernels.draws import INDEXES, draw_rows
from seqproj._kernels.rewards import add_probing
from seqproj._support import seeds
from seqproj._support.arrays import Bools, Floats, Ints, require_finite
from seqproj.agents._bandit.constraints import Constraints
from seqproj.agents._bandit.exploration import RandomScores, Settings
from seqproj.agents._kernels.wins import count_products, count_wins

# Numbers in one block of indexes or of scores.
_BLOCK = 2**20

# The draws that our own product takes at a time, and the most terms at which it beats the library's.
_TILE, _FEW_TERMS = 32, 32


def estimated(
    scores: RandomScores, offset: float, constraints: Constraints, settings: Settings, summaries: Floats, n_samples: int
) -> Floats:
    """Each row's propensities. `summaries` are for probing. Rows that share a mask are estimated together."""
    scores, found = valued(scores, offset, constraints.values), np.zeros(scores.fixed.shape)
    for allowed, rows in _alike(constraints.mask, found.shape):
        settings.require_room(len(allowed))
        cells = np.ix_(rows, allowed)
        basis = scores.basis if scores.basis is None or len(scores.basis) == 1 else scores.basis[allowed]
        own = scores._replace(fixed=scores.fixed[cells], loadings=scores.loadings[cells], basis=basis)
        require_finite("the scores", own.fixed), require_finite("the scores", own.loadings)
        shares, (probes, mask) = _winning_shares(own, settings.index, n_samples), np.zeros((2, scores.fixed.shape[1]))
        mask[allowed] = 1
        shares = (1 - add_probing(summaries, mask > 0, probes)) * shares + probes[allowed]
        found[cells] = settings.floor + max(1 - settings.floor * len(allowed), 0) * shares
    return found


def valued(scores: RandomScores, offset: float, values: Floats) -> RandomScores:
    """With the scale and the values multiplied in."""
    with np.errstate(all="ignore"):
        fixed, loadings = scores.fixed, scores.scale * scores.loadings
        if values.size:
            fixed, loadings = (fixed + offset) * values, loadings * values[..., None]
    return scores._replace(fixed=fixed, loadings=loadings, scale=1.0)


def _alike(masks: Bools, shape: tuple[int, ...]) -> Iterator[tuple[Ints, Ints]]:
    """The options that each mask allows, and the rows that have it."""
    if masks.ndim == 1:
        yield np.flatnonzero(masks) if masks.size else np.arange(shape[1]), np.arange(shape[0])
        return
    kinds = np.unique(masks, axis=0, return_inverse=True)[1].ravel()
    for rows in np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1]):
        yield np.flatnonzero(masks[rows[0]]), rows


def _winning_shares(scores: RandomScores, index: str, n_samples: int) -> Floats:
    """Exact where ξ takes few values or does not matter, and otherwise estimated from `n_samples` draws."""
    (n_rows, n_options), mean, wins = (
        scores.fixed.shape,
        np.ascontiguousarray(scores.fixed),
        np.zeros(scores.fixed.shape),
    )
    length = (scores.loadings if scores.basis is None else scores.basis).shape[-1]
    if not scores.loadings.any():
        count_wins(mean, np.zeros((n_options, n_rows, 1)), wins)
    elif index == "coordinate" and not scores.independent:
        members = scores.loadings.swapaxes(0, 1)
        members = members if scores.basis is None else members @ scores.basis
        count_wins(mean, np.ascontiguousarray(math.sqrt(length) * members), wins)
    else:
        # Every option starts with a share of one win, so that a logged propensity is never 0.
        wins[scores.loadings.any(axis=(1, 2))] = 1 / n_options
        for indexes in _index_blocks(index, n_options if scores.independent else 1, length, n_samples, n_options):
            _count(mean, scores, indexes, wins)
    return np.asarray(wins / wins.sum(axis=1, keepdims=True))


def _count(mean: Floats, scores: RandomScores, indexes: Floats, wins: Floats) -> None:
    """Add the wins under `indexes`, of shape `(options or 1, len(ξ), draws)`, and under their negatives."""
    n_rows, n_options, r = scores.loadings.shape
    own = r <= _FEW_TERMS and n_rows >= 4
    # An odd number of tiles, or the options' scores would compete for the same lines of the processor's cache.
    step = _TILE * (_BLOCK // (_TILE * n_options * (r if own else 16 * n_rows)) | 1)
    weights = scores.loadings.swapaxes(0, 1).copy()
    fours = np.pad(weights, ((0, 0), (0, -n_rows % 4), (0, 0))).reshape(n_options, -1, 4, r) if own else weights
    for start in range(0, indexes.shape[-1], step):
        draws = indexes[..., start : start + step]
        draws = draws if scores.basis is None else scores.basis @ draws
        if tiled := own * (draws.shape[-1] // _TILE * _TILE):
            tiles = aligned_zeros((tiled // _TILE, len(draws), r, _TILE))
            tiles[:] = np.moveaxis(draws[..., :tiled].reshape(len(draws), r, -1, _TILE), 2, 0)
            count_products(mean, fours.swapaxes(0, 1).copy(), tiles, wins)
        if tiled < draws.shape[-1]:
            random = weights.reshape(len(draws), -1, r) @ draws[..., tiled:]
            count_wins(mean, random.reshape(n_options, n_rows, -1), wins)


def _index_blocks(index: str, n_indexes: int, length: int, n_samples: int, n_options: int) -> Iterator[Floats]:
    n, most = (n_samples + 1) // 2, max(_BLOCK // max(n_indexes * length, n_options), 1)
    for number, start in enumerate(range(0, n, most)):
        yield _index_block(index, n_indexes, length, min(most, n - start), number)


@functools.lru_cache(maxsize=4)
def _index_block(index: str, n_indexes: int, length: int, n: int, number: int) -> Floats:
    """The same draws at every call: asking twice gives one answer, and uses no agent's random stream."""
    draws = draw_rows(seeds.stream(number, "probabilities"), INDEXES[index], n * n_indexes, length)
    return np.ascontiguousarray(math.sqrt(length) * draws.reshape(n, n_indexes, length).transpose(1, 2, 0))
