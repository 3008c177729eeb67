"""Propensities: the chance that each option has the best score, when the scores are linear in a random index."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from seqproj._base import require_finite, seeds
from seqproj._jit import INDEXES, Handle, dot, draw_rows, entry, fill, inlined, kernel, own_row, uniform
from seqproj.agents.bandit.choice import BAD_FLOOR, BAD_SCORES, COST, VALUE, Rules, draw_next, least_chance, n_allowed
from seqproj.agents.bandit.constraints import Constraints
from seqproj.agents.bandit.policies import Exploration, RandomScores
from seqproj.model import add_probing, probing
from seqproj.projector import SLACK
from seqproj.types import Bools, Floats, Ints

# Numbers in one block of indexes or of scores.
_BLOCK = 2**20
# The draws whose scores are held at once.
_TILE = 512

# The allowed options share at least this chance evenly, so that a log has no holes.
_LEAST_EVEN_SHARE = 1e-3

# A matrix product may round equal scores apart.
_TIE = 1e-13


def estimated(
    scores: RandomScores,
    offset: float,
    constraints: Constraints,
    settings: Exploration,
    summaries: Floats,
    n_samples: int,
) -> Floats:
    """Each row's propensities. `summaries` are for probing. Rows that share a mask are estimated together."""
    scores, found = _valued(scores, offset, constraints), np.zeros(scores.fixed.shape)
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


def _valued(scores: RandomScores, offset: float, constraints: Constraints) -> RandomScores:
    """With the scale and the payoffs worked in."""
    with np.errstate(all="ignore"):
        fixed, loadings = constraints.net(scores.fixed, offset), scores.scale * scores.loadings
        if constraints.payoffs.size:
            loadings = loadings * constraints.payoffs[..., VALUE, None]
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
    (n_rows, n_options), length = (
        scores.fixed.shape,
        (scores.loadings if scores.basis is None else scores.basis).shape[-1],
    )
    wins = np.zeros((n_rows, n_options))
    if not scores.loadings.any():
        _add_wins(scores._replace(loadings=np.zeros((n_rows, n_options, 1)), basis=None), np.zeros((1, 1, 1)), wins)
    elif index == "coordinate" and not scores.independent:
        members = scores.loadings.swapaxes(0, 1)
        members = np.ascontiguousarray(members if scores.basis is None else members @ scores.basis)
        _count_wins(np.ascontiguousarray(scores.fixed), np.full(wins.shape, math.sqrt(length)), members, wins)
    else:
        # Every option starts with a share of one win, so that a logged propensity is never 0.
        wins[scores.loadings.any(axis=(1, 2))] = 1 / n_options
        n_indexes, n = n_options if scores.independent else 1, (n_samples + 1) // 2
        most = max(_BLOCK // max(n_indexes * length, n_options), 1)
        for number, start in enumerate(range(0, n, most)):
            _add_wins(scores, _index_block(index, n_indexes, length, min(most, n - start), number), wins)
    return np.asarray(wins / wins.sum(axis=1, keepdims=True))


def _add_wins(scores: RandomScores, indexes: Floats, wins: Floats) -> None:
    """Under `indexes`, of shape `(options or 1, len(ξ), draws)`, and under their negatives."""
    (n_rows, n_options, r), fixed = scores.loadings.shape, np.ascontiguousarray(scores.fixed)
    if r == 1 and scores.basis is None:  # each score is a multiple of one draw, so no product need be formed
        _count_wins(fixed, np.ascontiguousarray(scores.loadings[..., 0]), indexes, wins)
        return
    weights, step = scores.loadings.swapaxes(0, 1), max(_BLOCK // (4 * _TILE * n_options), 1)
    for start in range(0, indexes.shape[-1], _TILE):
        draws = indexes[..., start : start + _TILE]
        draws = draws if scores.basis is None else scores.basis @ draws
        for rows in (slice(top, top + step) for top in range(0, n_rows, step)):
            random = (weights[:, rows].reshape(len(draws), -1, r) @ draws).reshape(n_options, -1, draws.shape[-1])
            _count_wins(fixed[rows], np.ones(random.shape[1::-1]), random, wins[rows])


@functools.lru_cache(maxsize=4)
def _index_block(index: str, n_indexes: int, length: int, n: int, number: int) -> Floats:
    """The same draws at every call: asking twice gives one answer, and uses no agent's random stream."""
    draws = draw_rows(seeds.words(number, "probabilities"), INDEXES[index], n * n_indexes, length)
    return np.ascontiguousarray(math.sqrt(length) * draws.reshape(n, n_indexes, length).transpose(1, 2, 0))


@entry
def _count_wins(fixed: Floats, scales: Floats, random: Floats, wins: Floats) -> None:
    """Add the wins of the scores `fixed[row, option] ± scales[row, option] · random[option, row, draw]`.

    The first two axes of `random` may have length 1.
    """
    tops, counts = np.empty((2, _TILE)), np.empty(fixed.shape[1], np.int64)
    for start in range(0, random.shape[2], _TILE):
        for row in range(len(fixed)):
            _count_tile(fixed[row], scales[row], random, row % random.shape[1], start, tops, counts, wins[row])


@kernel
def _count_tile(
    fixed: Floats, scales: Floats, random: Floats, row: int, start: int, tops: Floats, counts: Ints, wins: Floats
) -> None:
    """For one row, and up to `_TILE` draws from `start` on. Ties are shared."""
    n, up, down, total = min(_TILE, random.shape[2] - start), tops[0], tops[1], 0
    fill(up, -math.inf)
    fill(down, -math.inf)
    for option in range(0, fixed.size, 2):  # two at a time, which halves the stores
        other = min(option + 1, fixed.size - 1)
        mean, scale, draws = fixed[option], scales[option], random[own_row(random, option), row, start:]
        mean2, scale2, draws2 = fixed[other], scales[other], random[own_row(random, other), row, start:]
        for j in range(n):
            high = _larger(mean + scale * draws[j], mean2 + scale2 * draws2[j])
            low = _larger(mean - scale * draws[j], mean2 - scale2 * draws2[j])
            up[j], down[j] = _larger(high, up[j]), _larger(low, down[j])
    for j in range(n):
        up[j], down[j] = up[j] - _TIE * abs(up[j]), down[j] - _TIE * abs(down[j])
    for option in range(fixed.size):
        mean, scale, draws, count = fixed[option], scales[option], random[own_row(random, option), row, start:], 0
        for j in range(n):
            count += (mean + scale * draws[j] >= up[j]) + (mean - scale * draws[j] >= down[j])
        counts[option], total = count, total + count
    if total == 2 * n:
        for option in range(fixed.size):
            wins[option] += counts[option]
        return
    for j in range(start, start + n):  # some draw has two winners
        _count_one(fixed, scales, random[:, row, j], 1.0, wins)
        _count_one(fixed, scales, random[:, row, j], -1.0, wins)


@inlined
def _larger(first: float, second: float) -> float:
    """One instruction, which `max` is not, since it looks for NaN."""
    return first if first > second else second


@kernel
def _count_one(fixed: Floats, scales: Floats, random: Floats, sign: float, wins: Floats) -> None:
    best, tied = -math.inf, 0
    for option in range(fixed.size):
        best = max(best, fixed[option] + sign * scales[option] * random[own_row(random, option)])
    best -= _TIE * abs(best)
    for last in range(2):  # first to count the winners, and then to share the win
        for option in range(fixed.size):
            if fixed[option] + sign * scales[option] * random[own_row(random, option)] >= best:
                tied += 1 - last
                wins[option] += last / tied


def decide(
    handle: Handle, scores: Any, basis: Floats, independent: bool, mask: Bools, payoffs: Floats, n: int, out: Floats
) -> int:
    """Fill in each share of the wins under `n` fresh indexes, mix in probing and the floor, and draw from that.

    The scores are those of `choose_predicted` for one row, with `basis @ ξ` for ξ unless `basis` is empty. Every second
    index is the negative of the one before, which has the same law. `out` starts at 0.
    """
    rules, (fixed, loadings, scale, offset) = handle.state, scores
    n_options, r = loadings.shape
    size = n_allowed(mask, n_options)
    floor = max(rules.floor, _LEAST_EVEN_SHARE / size)
    spare = 1.0 - floor * size
    if spare < 1.0 - SLACK:
        return BAD_FLOOR
    index = np.empty((n_options if independent else 1, basis.shape[1] if basis.size else r))
    allowed, counts, terms, tops = (
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty((1, r)),
        np.empty((2, _TILE)),
    )
    own, scales, wins = np.empty(size), np.empty(size), np.zeros(size)
    _gather(fixed, scale * math.sqrt(index.shape[1]), offset, mask, payoffs, allowed, own, scales)
    n = left = n if r else 1
    while left:
        random = np.empty((size, 1, max(min(left // 2, _TILE), 1)))
        if not _draw_parts(rules, index, basis, terms, loadings, allowed, own, scales, random):
            return BAD_SCORES
        if left == 1:
            _count_one(own, scales, random[:, 0, 0], 1.0, wins)
        else:
            _count_tile(own, scales, random, 0, 0, tops, counts, wins)
        left -= min(2 * random.shape[2], left)
    (probe, n_probed), spare, luck, chosen = probing(rules.summaries, mask), max(spare, 0.0), uniform(rules.rng), 0
    for i in range(size):
        least = least_chance(rules, mask, allowed[i], floor, spare * probe / max(n_probed, 1))
        out[allowed[i]] = chance = min(least + spare * (1.0 - probe) * (wins[i] / n), 1.0)
        if luck >= 0.0:
            luck, chosen = luck - chance, allowed[i]
    return chosen


@kernel
def _gather(
    fixed: Floats, scale: float, offset: float, mask: Bools, payoffs: Floats, allowed: Ints, own: Floats, scales: Floats
) -> None:
    """List the allowed options, each with the fixed part of its score and the scale of the rest."""
    n = 0
    for option in range(fixed.size):
        if mask.size == 0 or mask[option]:
            allowed[n] = option
            own[n], scales[n] = fixed[option], scale
            if payoffs.size:
                own[n] = payoffs[option, VALUE] * (offset + own[n]) - payoffs[option, COST]
                scales[n] *= payoffs[option, VALUE]
            n += 1


@kernel
def _draw_parts(
    rules: Rules,
    index: Floats,
    basis: Floats,
    product: Floats,
    loadings: Floats,
    allowed: Ints,
    own: Floats,
    scales: Floats,
    random: Floats,
) -> bool:
    """Fill in each allowed option's `loadings @ ξ` under fresh indexes. False if a score overflows."""
    terms, check = product if basis.size else index, 0.0
    for draw in range(random.shape[2]):
        draw_next(rules, index)
        for k in range(len(basis)):
            product[0, k] = dot(basis[k], index[0])
        for i in range(allowed.size):
            random[i, 0, draw] = part = dot(loadings[allowed[i]], terms[own_row(terms, allowed[i])])
            check = check if abs(own[i]) + abs(scales[i] * part) < math.inf else math.nan
    return not math.isnan(check)
