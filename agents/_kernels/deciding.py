"""A decision whose propensity is exact."""

import math

import numpy as np

from seqproj._kernels.binding import Handle
from seqproj._kernels.compile import kernel
from seqproj._kernels.dense.linalg import dot, own_row
from seqproj._kernels.events import SLACK
from seqproj._kernels.rewards import probing
from seqproj._support.arrays import Bools, Floats, Ints
from seqproj.agents._kernels.selection import BAD_FLOOR, BAD_SCORES, Chooser, draw_next, least_chance, n_allowed
from seqproj.agents._kernels.wins import count_one, count_pairs

# Indexes whose scores are held at once.
_BLOCK = 128

# The allowed options share at least this chance evenly, so that a log has no holes.
_LEAST_EVEN_SHARE = 1e-3


def decide(
    handle: Handle,
    fixed: Floats,
    loadings: Floats,
    basis: Floats,
    scale: float,
    offset: float,
    independent: bool,
    mask: Bools,
    values: Floats,
    n_samples: int,
    probabilities: Floats,
) -> int:
    """Fill in each option's share of the wins under fresh indexes, mix in probing and the floor, and draw from that.

    The scores are those of `choice.choose_predicted` for one row, with `basis @ ξ` for ξ unless `basis` is empty. Every
    second index is the negative of the one before, which has the same law. `probabilities` starts at 0.
    """
    policy, (n_options, r) = handle.state, loadings.shape
    floor = max(policy.floor, _LEAST_EVEN_SHARE / n_allowed(mask, n_options))
    spare = 1.0 - floor * n_allowed(mask, n_options)
    if spare < 1.0 - SLACK:
        return BAD_FLOOR
    index = np.empty((n_options if independent else 1, basis.shape[1] if basis.size else r))
    allowed = np.empty(n_allowed(mask, n_options), np.int64)
    own, scales, wins = np.empty((1, allowed.size)), np.empty(allowed.size), np.zeros((1, allowed.size))
    _gather(fixed, scale * math.sqrt(index.shape[1]), offset, mask, values, allowed, own[0], scales)
    turned, won, n_samples = np.empty((1, r)), np.empty(allowed.size, np.int64), n_samples if r else 1
    left = n_samples
    while left:
        random = np.empty((allowed.size, 1, max(min(left // 2, _BLOCK), 1)))
        if not _draw_parts(policy, index, basis, turned, loadings, allowed, own[0], scales, random):
            return BAD_SCORES
        if left == 1:
            count_one(own[0], random[:, 0, 0], 1.0, wins[0])
        else:
            count_pairs(own, random, won, wins)
        left -= min(2 * random.shape[2], left)
    (probe, n_probed), spare, luck, chosen = probing(policy.summaries, mask), max(spare, 0.0), policy.rng.random(), 0
    for i in range(allowed.size):
        least = least_chance(policy, mask, allowed[i], floor, spare * probe / max(n_probed, 1))
        probabilities[allowed[i]] = chance = min(least + spare * (1.0 - probe) * (wins[0, i] / n_samples), 1.0)
        if luck >= 0.0:
            luck, chosen = luck - chance, allowed[i]
    return chosen


@kernel
def _gather(
    fixed: Floats, scale: float, offset: float, mask: Bools, values: Floats, allowed: Ints, own: Floats, scales: Floats
) -> None:
    """List the allowed options, each with the fixed part of its score and the scale of the rest."""
    n = 0
    for option in range(fixed.size):
        if mask.size == 0 or mask[option]:
            allowed[n] = option
            own[n] = values[option] * (offset + fixed[option]) if values.size else fixed[option]
            scales[n] = values[option] * scale if values.size else scale
            n += 1


@kernel
def _draw_parts(
    policy: Chooser,
    index: Floats,
    basis: Floats,
    turned: Floats,
    loadings: Floats,
    allowed: Ints,
    own: Floats,
    scales: Floats,
    random: Floats,
) -> bool:
    """Fill in the random part of each allowed option's score under fresh indexes. False if a score overflows."""
    terms, check = turned if basis.size else index, 0.0
    for draw in range(random.shape[2]):
        draw_next(policy, index)
        for k in range(len(basis)):
            turned[0, k] = dot(basis[k], index[0])
        for i in range(allowed.size):
            random[i, 0, draw] = part = scales[i] * dot(loadings[allowed[i]], terms[own_row(terms, allowed[i])])
            check = check if abs(own[i]) + abs(part) < math.inf else math.nan
    return not math.isnan(check)
