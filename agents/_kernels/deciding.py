"""A decision whose propensity is exact."""

import math

import numpy as np

from seqproj._kernels.binding import Handle
from seqproj._kernels.compile import kernel
from seqproj._kernels.dense.linalg import dot, own_row
from seqproj._kernels.events import SLACK
from seqproj._support.arrays import Bools, Floats
from seqproj.agents._kernels.selection import (
    BAD_FLOOR,
    BAD_SCORES,
    apply_values,
    best_of,
    draw_next,
    n_allowed,
)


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
    """Fill in each option's share of the wins under fresh indexes, mix in the floor, and draw an option from that.

    The scores are those of `choice.choose_predicted` for one row, with `basis @ ξ` for ξ unless `basis` is empty. Every
    second index is the negative of the one before, which has the same law. `probabilities` starts at 0.
    """
    policy, (n_options, r) = handle.state, loadings.shape
    spare = 1.0 - policy.floor * n_allowed(mask, n_options)
    if spare < 1.0 - SLACK:
        return BAD_FLOOR
    index = np.empty((n_options if independent else 1, basis.shape[1] if basis.size else r))
    turned, random, scores = np.empty((1, r)), np.empty(n_options), np.empty(n_options)
    scale, n_samples = scale * math.sqrt(index.shape[1]), n_samples if r else 1
    for sample in range(n_samples):
        if sample % 2 == 0:
            draw_next(policy, index)
            _random_parts(loadings, basis, index, turned, random)
        if not _add_win(fixed, random, -scale if sample % 2 else scale, offset, mask, values, scores, probabilities):
            return BAD_SCORES
    left, chosen = policy.rng.random(), 0
    for i in range(n_options):
        if mask.size == 0 or mask[i]:
            probabilities[i] = min(policy.floor + max(spare, 0.0) * (probabilities[i] / n_samples), 1.0)
        if left >= 0.0 and probabilities[i] > 0.0:
            left, chosen = left - probabilities[i], i
    return chosen


@kernel
def _random_parts(loadings: Floats, basis: Floats, index: Floats, turned: Floats, out: Floats) -> None:
    for k in range(len(basis)):
        turned[0, k] = dot(basis[k], index[0])
    terms = turned if basis.size else index
    for option in range(out.size):
        out[option] = dot(loadings[option], terms[own_row(terms, option)])


@kernel
def _add_win(
    fixed: Floats,
    random: Floats,
    scale: float,
    offset: float,
    mask: Bools,
    values: Floats,
    scores: Floats,
    wins: Floats,
) -> bool:
    """Share one win among the best allowed options. False if a score is not finite."""
    for i in range(scores.size):
        scores[i] = fixed[i] + scale * random[i]
    apply_values(offset, values, scores)
    last, ties = best_of(scores, mask)
    for i in range(last if ties == 1 else 0, last + 1 if ties else 0):
        if scores[i] == scores[last] and (mask.size == 0 or mask[i]):
            wins[i] += 1.0 / ties
    return ties > 0
