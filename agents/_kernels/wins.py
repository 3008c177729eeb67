"""Counting how often each option has the best score."""

import math
from typing import Any

import numpy as np

from seqproj._kernels.compile import entry, inlined, kernel
from seqproj._kernels.dense.lanes import (
    WIDTH,
    count_at_least,
    larger,
    load,
    minus,
    plus,
    spread,
    times,
)
from seqproj._kernels.dense.products import multiply_matrices
from seqproj._support.arrays import Floats, Ints

# A matrix product may round equal scores apart.
_TIE = 1e-13


@entry
def count_wins(fixed: Floats, random: Floats, wins: Floats) -> None:
    """Add the wins of the scores `fixed[row, option] ± random[option, row, draw]`. Ties are shared."""
    count_pairs(fixed, random, np.empty(len(random), np.int64), wins)


@entry
def count_products(fixed: Floats, weights: Floats, draws: Floats, wins: Floats) -> None:
    """`count_wins` for `random[option] = weights[option] @ draws[option]`, which never leaves the processor's cache.

    `weights` is `(fours of rows, options, 4, r)`. `draws` is `(tiles, options or 1, r, a multiple of 8)`.
    """
    n_options = fixed.shape[1]
    random, won = np.empty((n_options, 4, draws.shape[3])), np.empty(n_options, np.int64)
    for tile in range(len(draws)):
        for group in range(len(weights)):
            for option in range(n_options):
                multiply_matrices(weights[group, option], draws[tile, option % draws.shape[1]], random[option])
            count_pairs(fixed[4 * group : 4 * group + 4], random, won, wins[4 * group : 4 * group + 4])


@kernel
def count_pairs(fixed: Floats, random: Floats, won: Ints, wins: Floats) -> None:
    """`count_wins`, with its scratch."""
    n_draws = random.shape[2]
    for row in range(len(fixed)):
        done = n_draws - n_draws % (2 * WIDTH)
        won[:] = 0
        for draw in range(0, done, 2 * WIDTH):
            _count_eight(fixed[row], random, row * n_draws + draw, won)
        if won.sum() == 2 * done:
            for option in range(len(won)):
                wins[row, option] += won[option]
        else:  # some draw has two winners
            done = 0
        for draw in range(done, n_draws):
            count_one(fixed[row], random[:, row, draw], 1.0, wins[row])
            count_one(fixed[row], random[:, row, draw], -1.0, wins[row])


@inlined
def _scores(fixed: Floats, random: Floats, option: int, start: int) -> Any:
    """One option's scores under eight draws, and under their negatives."""
    at = option * random.shape[1] * random.shape[2] + start
    mean, first, second = spread(fixed[option]), load(random, at), load(random, at + WIDTH)
    return plus(mean, first), plus(mean, second), minus(mean, first), minus(mean, second)


@inlined
def _count_eight(fixed: Floats, random: Floats, start: int, won: Ints) -> None:
    a = b = c = d = spread(-math.inf)
    for option in range(fixed.size):
        p, q, r, s = _scores(fixed, random, option, start)
        a, b, c, d = larger(a, p), larger(b, q), larger(c, r), larger(d, s)
    a, b, c, d = _lowered(a), _lowered(b), _lowered(c), _lowered(d)
    for option in range(fixed.size):
        p, q, r, s = _scores(fixed, random, option, start)
        won[option] += count_at_least(p, a) + count_at_least(q, b) + count_at_least(r, c) + count_at_least(s, d)


@inlined
def _lowered(best: Any) -> Any:
    return minus(best, larger(times(best, spread(_TIE)), times(best, spread(-_TIE))))


@kernel
def count_one(fixed: Floats, random: Floats, sign: float, wins: Floats) -> None:
    """Count one draw."""
    best, tied = -math.inf, 0
    for option in range(fixed.size):
        best = max(best, fixed[option] + sign * random[option])
    best -= _TIE * abs(best)
    for option in range(fixed.size):
        tied += fixed[option] + sign * random[option] >= best
    for option in range(fixed.size):
        wins[option] += (fixed[option] + sign * random[option] >= best) / tied
