"""The rules for masks, values, ties, probing and the floor, which every kernel that decides has from here."""

import math
from typing import NamedTuple

import numpy as np

from seqproj._kernels.compile import inlined, kernel
from seqproj._kernels.draws import draw
from seqproj._kernels.events import SLACK
from seqproj._kernels.rewards import is_probed, probing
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
    summaries: Floats  # of the arms' rewards; empty unless it probes


@inlined
def n_allowed(mask: Bools, n_options: int) -> int:
    for i in range(mask.size):
        n_options -= not mask[i]
    return n_options


@kernel
def select(policy: Chooser, index: Floats, offset: float, mask: Bools, values: Floats, scores: Floats) -> int:
    """The best allowed option by `values · (offset + scores)`, unless the floor or probing picks another."""
    if math.isnan(offset):
        return BAD_INPUT
    for i in range(values.size):
        scores[i] = values[i] * (offset + scores[i])
    chosen, ties = best_of(scores, mask)
    if not ties:
        return BAD_SCORES
    chance, n_probed = probing(policy.summaries, mask)
    if policy.floor > 0.0 or chance > 0.0:
        lucky = _by_luck(policy, mask, scores.size, chance / max(n_probed, 1))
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
def _by_luck(policy: Chooser, mask: Bools, n_options: int, probe: float) -> int:
    """Each allowed option with its `least_chance`, and otherwise `n_options`."""
    spare = 1.0 - policy.floor * n_allowed(mask, n_options)
    if spare < 1.0 - SLACK:
        return BAD_FLOOR
    left = policy.rng.random()
    for i in range(n_options):
        left -= least_chance(policy, mask, i, policy.floor, max(spare, 0.0) * probe)
        if left < 0.0:
            return i
    return n_options


@inlined
def least_chance(policy: Chooser, mask: Bools, option: int, floor: float, probe: float) -> float:
    """An option's chance, whatever its score."""
    return floor * (mask.size == 0 or mask[option]) + probe * is_probed(policy.summaries, mask, option)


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
