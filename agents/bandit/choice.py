"""A decision's kernels: score the options under one random index, take the best, and draw the next index.

Scores come from any model's predictions through `choose_predicted`, or from a built-in model's short cut. All end in
`_select`, which has the rules for masks, values, costs, ties, probing and the floor.
"""

import math
from typing import Any, NamedTuple

from seqproj._jit import Handle, dot, draw, inlined, kernel, method, own_row, shared, uniform
from seqproj.model import is_probed, probing
from seqproj.projector import SLACK
from seqproj.types import Bools, Floats, Ints, Words

# What a decision returns in place of an option.
BAD_INPUT, BAD_SCORES, BAD_FLOOR = -1, -2, -3

VALUE, COST = range(2)  # an option's payoffs

_score = method("score")


class Rules(NamedTuple):
    """A chooser, as the kernels see it, but for its index.

    That is `ξ/√len(ξ)` as a row, or one for each arm. It is drawn in advance, so that a refusal draws nothing.
    """

    rng: Words
    kind: int  # of index
    floor: float
    exploration: float
    taper: float
    freedom: Floats  # (1,), the model's
    per_arm: bool
    summaries: Floats  # of the arms' rewards; empty unless it probes


@shared
def tapered(rules: Rules, n_options: int) -> float:
    """The exploration in use. It falls to the share `taper` as each option gains degrees of freedom.

    An option with one needs all of Thompson sampling's spread, or it locks in. With many, the contexts' own variety
    explores, and the full spread only makes mistakes. The constant is measured.
    """
    freedom = rules.freedom[0] if rules.per_arm else rules.freedom[0] / n_options
    share = math.sqrt(2.0 / freedom) if freedom > 2.0 else 1.0
    return float(rules.exploration * (share if share > rules.taper else rules.taper))


def choose(handle: Handle, observation: Any, n_options: int, masked: bool, valued: bool) -> int:
    """Decide among the rows of a matrix, or among the arms for a vector. The flags say what the scratch holds."""
    return _choose(handle.state, observation, n_options, masked, valued)


@inlined
def _choose(state: Any, observation: Floats, n_options: int, masked: bool, valued: bool) -> int:
    rules, scorer, index, (scores, mask, payoffs) = state
    offset = _score(scorer, tapered(rules, n_options), index, observation, scores[:n_options])
    return _select(rules, index, offset, mask[: n_options * masked], payoffs[: n_options * valued], scores[:n_options])


def choose_all(
    handle: Handle, observations: Floats, masks: Bools, payoffs: Floats, scores: Floats, chosen: Ints
) -> int:
    """Decide for each observation, by its row of `masks` and `payoffs`, or their only one. Returns 0 or a refusal."""
    rules, scorer, index = handle.state
    for i in range(chosen.size):
        offset = _score(scorer, tapered(rules, scores.size), index, observations[i], scores)
        chosen[i] = _select(rules, index, offset, masks[own_row(masks, i)], payoffs[own_row(payoffs, i)], scores)
        if chosen[i] < 0:
            return int(chosen[i])
    return 0


def choose_predicted(
    handle: Handle, random: Any, index: Floats, masks: Bools, payoffs: Floats, scores: Floats, chosen: Ints
) -> int:
    """`choose_all` for the scores `offset + fixed[row, option] + scale · loadings[row, option] @ ξ`."""
    rules, (fixed, loadings, scale, offset) = handle.state, random
    scale *= math.sqrt(index.shape[1])
    for i in range(chosen.size):
        for option in range(scores.size):
            scores[option] = fixed[i, option] + scale * dot(loadings[i, option], index[own_row(index, option)])
        chosen[i] = _select(rules, index, offset, masks[own_row(masks, i)], payoffs[own_row(payoffs, i)], scores)
        if chosen[i] < 0:
            return int(chosen[i])
    return 0


@inlined
def n_allowed(mask: Bools, n_options: int) -> int:
    for i in range(mask.size):
        n_options -= not mask[i]
    return n_options


@kernel
def _select(rules: Rules, index: Floats, offset: float, mask: Bools, payoffs: Floats, scores: Floats) -> int:
    """The best allowed option by `value · (offset + score) − cost`, unless the floor or probing picks another."""
    if math.isnan(offset):
        return BAD_INPUT
    for i in range(len(payoffs)):
        scores[i] = payoffs[i, VALUE] * (offset + scores[i]) - payoffs[i, COST]
    chosen, ties = _best_of(scores, mask)
    if not ties:
        return BAD_SCORES
    chance, n_probed = probing(rules.summaries, mask)
    if rules.floor > 0.0 or chance > 0.0:
        lucky = _by_luck(rules, mask, scores.size, chance / max(n_probed, 1))
        if lucky == BAD_FLOOR:
            return BAD_FLOOR
        if lucky < scores.size:
            chosen, ties = lucky, 1
    best, skip = scores[chosen], int(uniform(rules.rng) * ties) if ties > 1 else 0
    while skip:
        chosen -= 1
        skip -= scores[chosen] == best and (mask.size == 0 or mask[chosen])
    draw_next(rules, index)
    return chosen


@kernel
def _by_luck(rules: Rules, mask: Bools, n_options: int, probe: float) -> int:
    """Each allowed option with its `least_chance`, and otherwise `n_options`."""
    spare = 1.0 - rules.floor * n_allowed(mask, n_options)
    if spare < 1.0 - SLACK:
        return BAD_FLOOR
    left = uniform(rules.rng)
    for i in range(n_options):
        left -= least_chance(rules, mask, i, rules.floor, max(spare, 0.0) * probe)
        if left < 0.0:
            return i
    return n_options


@inlined
def least_chance(rules: Rules, mask: Bools, option: int, floor: float, probe: float) -> float:
    """An option's chance, whatever its score."""
    return floor * (mask.size == 0 or mask[option]) + probe * is_probed(rules.summaries, mask, option)


@inlined
def draw_next(rules: Rules, index: Floats) -> None:
    for i in range(len(index) if index.size else 0):
        draw(rules.rng, rules.kind, index[i])


@kernel
def _best_of(scores: Floats, mask: Bools) -> tuple[int, int]:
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
