"""An agent's decision: score the actions under one random index, and take the best."""

import math
from typing import NamedTuple

import numpy as np

from seqproj._kernels.compile import Handle, entry, inlined, kernel
from seqproj._kernels.dense.linalg import back_substitute, dot, eliminate, fill, multiply, set_scaled, whiten_columns
from seqproj._kernels.draws import draw
from seqproj._kernels.vector import compiled_noise
from seqproj._support.arrays import Bools, Floats
from seqproj._support.limits import LARGEST_SUM

# What is added to an action's mean: ⟨x, Aξ⟩; exact Gaussian noise; or its deviation.
PROJECTED, EXACT, OPTIMISTIC = range(3)

# What `act` returns in place of an action.
BAD_INPUT, BAD_SCORES = -1, -2

ARMS_AT_ONCE = 4


class Policy(NamedTuple):
    """An agent, as the kernels see it."""

    tables: Floats  # (models, d, width), its stream's ledger 0
    totals: np.ndarray  # its stream's totals
    xi: Floats  # ξ/√len(ξ) for the next decision, drawn ahead so that a refusal draws nothing
    rows: Floats  # scratch, as wide as a table: one for each model, up to ARMS_AT_ONCE
    rng: np.random.Generator
    kind: int  # of index
    bonus: int
    exploration: float
    noise_std: float  # 0 if learned
    centred: bool


@kernel
def _scales(policy: Policy) -> tuple[float, float]:
    """The centre of the rewards, and what a whitened bonus is multiplied by."""
    centre, fitted = compiled_noise(policy.totals[0], policy.centred)
    scale = policy.exploration * (policy.noise_std if policy.noise_std > 0.0 else fitted)
    return centre, scale if policy.bonus == OPTIMISTIC else scale * math.sqrt(policy.xi.size)


@kernel
def _pose(policy: Policy, centre: float, scale: float, row: Floats) -> None:
    """Set `row` so that back substitution gives `θ = R⁻¹(q + σWξ)`, or `R⁻¹(q + σξ)` for an exact sample."""
    d = policy.tables.shape[1]
    fill(row[:d], 0.0)
    if policy.bonus == PROJECTED:
        set_scaled(row[d:], -scale, policy.xi)
    else:
        set_scaled(row, scale, policy.xi)
    row[-2], row[-1] = -1.0, centre


@kernel
def _add_deviations(table: Floats, actions: Floats, scale: float, columns: Floats, scores: Floats) -> None:
    """An optimist's bonus, `scale · ‖R⁻ᵀx‖`, for all actions at once. `columns` is scratch: `(d + 1, K)`."""
    n_actions, d = actions.shape
    for i in range(n_actions):
        columns[d, i] = 0.0
        for k in range(d):
            columns[k, i] = actions[i, k]
    whiten_columns(table, columns)
    for k in range(d):
        for i in range(n_actions):
            columns[d, i] += columns[k, i] * columns[k, i]
    for i in range(n_actions):
        scores[i] += scale * math.sqrt(columns[d, i])


@inlined
def _in_turn(policy: Policy, turn: int, n_turns: int) -> int:
    """Every other step starts from the last arms, whose tables are still in the cache."""
    return n_turns - 1 - turn if int(policy.totals[0].count) % 2 else turn


@kernel
def _score_projected_arms(policy: Policy, context: Floats, scores: Floats) -> None:
    """`⟨x, θ⟩` for each arm's sampled `θ`, solving for as many at once as there are scratch rows."""
    centre, scale = _scales(policy)
    rows, together = policy.rows, len(policy.rows)
    for i in range(together):
        _pose(policy, centre, scale, rows[i])
    n_groups = (scores.size + together - 1) // together
    for turn in range(n_groups):
        first = together * _in_turn(policy, turn, n_groups)
        tables = policy.tables[first : first + together]
        back_substitute(tables, rows)
        for i in range(len(tables)):
            scores[first + i] = dot(context, rows[i])
            fill(rows[i, : context.size], 0.0)


@kernel
def _score_exact_arms(policy: Policy, context: Floats, scores: Floats) -> None:
    """Each arm's mean, plus its deviation: as it is for an optimist, or times a normal."""
    centre, scale = _scales(policy)
    row = policy.rows[0]
    for turn in range(scores.size):
        arm = _in_turn(policy, turn, scores.size)
        eliminate(policy.tables[arm], context, row)
        bonus = scale * math.sqrt(dot(row[: context.size], row))
        if policy.bonus == EXACT and policy.xi.size:
            bonus *= policy.xi[arm]
        scores[arm] = centre * row[-1] - row[-2] + bonus


@kernel
def _decide(policy: Policy, scores: Floats, mask: Bools) -> int:
    """The best allowed action, with ties broken at random. Draws the next index."""
    best, chosen, ties, check = -math.inf, BAD_SCORES, 0, 0.0
    for i in range(scores.size):
        check += scores[i] * 0.0
        if scores[i] >= best and (mask.size == 0 or mask[i]):
            ties = ties + 1 if scores[i] == best else 1
            best, chosen = scores[i], i
    if math.isnan(check):
        return BAD_SCORES
    if ties > 1:
        skip = int(policy.rng.random() * ties)
        while skip:
            chosen -= 1
            skip -= scores[chosen] == best and (mask.size == 0 or mask[chosen])
    draw(policy.rng, policy.kind, policy.xi)
    return chosen


@entry
def choose_action(handle: Handle, actions: Floats, mask: Bools, scores: Floats) -> int:
    """Decide among the rows of `actions`, leaving their `scores`. An empty mask allows them all."""
    policy = handle.state
    centre, scale = _scales(policy)
    _pose(policy, centre, scale, policy.rows[0])
    back_substitute(policy.tables, policy.rows)
    if not multiply(actions, policy.rows[0], scores) <= LARGEST_SUM:
        return BAD_INPUT
    if policy.bonus == OPTIMISTIC:
        _add_deviations(policy.tables[0], actions, scale, np.empty((actions.shape[1] + 1, scores.size)), scores)
    return _decide(policy, scores, mask)


@entry
def choose_arm(handle: Handle, context: Floats, mask: Bools, scores: Floats) -> int:
    """Decide among the models, leaving their `scores`. An empty mask allows them all."""
    if not dot(context, context) <= LARGEST_SUM:
        return BAD_INPUT
    policy = handle.state
    if policy.bonus == PROJECTED:
        _score_projected_arms(policy, context, scores)
    else:
        _score_exact_arms(policy, context, scores)
    return _decide(policy, scores, mask)


@entry
def eliminate_all(tables: Floats, xs: Floats, out: Floats) -> None:
    """`eliminate` for every model and row, into `out` of shape `(models · rows, width)`."""
    for model in range(tables.shape[0]):
        for i in range(xs.shape[0]):
            eliminate(tables[model], xs[i], out[model * xs.shape[0] + i])
