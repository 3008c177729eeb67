"""The rules for masks, values, ties and the floor, which every kernel that decides has from here."""

import math
from typing import NamedTuple

import numpy as np

from seqproj._kernels.compile import inlined, kernel
from seqproj._kernels.draws import draw
from seqproj._kernels.events import SLACK
from seqproj._support.arrays import Bools, Floats

# What a decision returns in place of an option.
BAD_INPUT, BAD_SCORES, BAD_FLOOR = -1, -2, -3


class Chooser(NamedTuple):
    """A policy, as the kernels see it, but for its index.

    That is `ξ/√len(ξ)` as a row, or one for each arm. It is drawn ahead, so that a refusal draws nothing.
    """

    rng: np.random.Generator
    kind: int  # of index
    floor: float
    exploration: float
    taper: float
    freedom: Floats  # (1,), the model's
    per_arm: bool


@inlined
def n_allowed(mask: Bools, n_options: int) -> int:
    for i in range(mask.size):
        n_options -= not mask[i]
    return n_options


@kernel
def select(policy: Chooser, index: Floats, offset: float, mask: Bools, values: Floats, scores: Floats) -> int:
    """The best allowed option by `values · (offset + scores)`, or by the floor's chance any allowed one."""
    if math.isnan(offset):
        return BAD_INPUT
    for i in range(values.size):
        scores[i] = values[i] * (offset + scores[i])
    chosen, ties = best_of(scores, mask)
    if not ties:
        return BAD_SCORES
    if policy.floor > 0.0:
        lucky = _by_floor(policy, mask, scores.size)
        if lucky == BAD_FLOOR:
            return BAD_FLOOR
        if lucky < scores.size:
            chosen, ties = lucky, 1
    best, skip = scores[chosen], int(policy.rng.random() * ties) if ties > 1 else 0
    while skip:
        chosen -= 1
        skip -= scores[chosen] == best and (mask.size == 0 or mask[chosen])
    draw_next(policy, index)
    return chosen


@kernel
def _by_floor(policy: Chooser, mask: Bools, n_options: int) -> int:
    """Each allowed option with the chance `floor`, and otherwise `n_options`."""
    if policy.floor * n_allowed(mask, n_options) > SLACK:
        return BAD_FLOOR
    left = policy.rng.random()
    for i in range(n_options):
        left -= policy.floor if mask.size == 0 or mask[i] else 0.0
        if left < 0.0:
            return i
    return n_options


@inlined
def draw_next(policy: Chooser, index: Floats) -> None:
    for i in range(len(index) if index.size else 0):
        draw(policy.rng, policy.kind, index[i])


@kernel
def best_of(scores: Floats, mask: Bools) -> tuple[int, int]:
    """The last of the best allowed options, and how many they are: 0 if a score is not finite."""
    best, chosen, ties, check = -math.inf, 0, 0, 0.0
    # Which option wins is hard to predict, so these loops are written to need no jump.
    for i in range(scores.size):
        check += scores[i] * 0.0
        score = scores[i] if mask.size == 0 or mask[i] else -math.inf
        best = score if score > best else best
    for i in range(scores.size):
        tied = (scores[i] == best) & (mask.size == 0 or mask[i])
        ties += tied
        chosen = max(chosen, i * tied)
    return chosen, 0 if math.isnan(check) else ties
