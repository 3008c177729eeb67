"""A confidence sequence for a policy's value, by betting. docs/theory/policy-value.md has the proof and the letters.

Rewards are on [0, 1] here. Side 0 bets on `Δ`, for the lower end, and side 1 on `−Δ`, for the upper.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from seqproj._jit import Handle, inlined, kernel, own_row
from seqproj.evaluation.weights import first_refuted
from seqproj.types import Entry, Floats, Ints, Saved

N_BETS = 32
STAKE = 0.9  # the most of its wealth that a bet can lose on one row
BETS = STAKE * 2.0 ** (-np.arange(N_BETS) / 2)  # λ, times n
_WEIGHTS = 1.0 / (np.arange(N_BETS) + 4.0) ** 2
LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum())

# A smaller propensity counts as this, and a smaller floor as 0. That only lowers an estimate that is bet on.
_TINY = 1e-100

# Up to this gain, eight terms of the logarithm's series are as exact as a float, and quicker.
_SMALL = 0.015

# The history has a point whenever the rows have grown by this much, and so room for 2⁵³ rows.
GROWTH, N_POINTS = 1.03, 1250

SUM_D, SUM_U = range(2)
ROWS, POINTS, NEXT_POINT, FIRST_DECIDED = range(4)


class Bets(NamedTuple):
    """A confidence sequence, as the kernels see it."""

    G: Annotated[Floats, Entry("log_wealth")]  # (2, N_BETS), each bet's log wealth
    sums: Saved[Floats]  # Σ D and Σ u(r̂)
    counts: Saved[Ints]  # by the four names above; FIRST_DECIDED is 0 until the interval has left out 0
    rewards: Saved[Floats]  # (positions, 2), each one's sum of rewards and count of rows
    history: Saved[Floats]  # (N_POINTS, 4): t, low, estimate, high
    weight_tests: Saved[Floats]  # (3 + positions, …), the log's test of itself
    n: float  # the most that Σ|Δ| can be: 1 for a value, 2 for a comparison
    threshold: float  # log(2/δ)
    floor: float  # as promised


def learn(
    handle: Handle,
    actions: Ints,
    rewards: Floats,
    p: Floats,
    whole: bool,
    deltas: Floats,
    policy: Floats,
    predictions: Floats,
    tests: Floats,
) -> int:
    """Take checked rows. Each table has a row for each, or one for all, and `predictions` may have none.

    `p` has every option's probability if `whole`, and otherwise only the propensity. `tests` is a copy of the weights'
    tests. If one of them refutes the log, it is returned and nothing is taken. Otherwise −1 is.
    """
    bets = handle.state
    refuted = first_refuted(tests, bets.counts[ROWS], actions, p, whole, bets.floor, policy)
    if refuted >= 0:
        return refuted
    for test in range(len(tests)):
        for j in range(tests.shape[1]):
            bets.weight_tests[test, j] = tests[test, j]
    for i in range(actions.size):
        own_p, delta = p[own_row(p, i)], deltas[own_row(deltas, i)]
        guess = predictions[own_row(predictions, i)]
        floor = _least_ratio(own_p, delta) if whole else bets.floor
        _bet(bets, actions[i], rewards[i], own_p[actions[i] if whole else 0], floor, delta, guess)
        bets.rewards[actions[i], 0] += rewards[i]
        bets.rewards[actions[i], 1] += 1.0
        _count(bets)
    return -1


@inlined
def _least_ratio(p: Floats, delta: Floats) -> float:
    least = math.inf
    for b in range(delta.size):
        if delta[b] != 0.0 and p[b] < least * abs(delta[b]):
            least = p[b] / abs(delta[b])
    return least


@inlined
def _prediction(bets: Bets, given: Floats, b: int) -> float:
    """`r̂(b)`. By default it is the position's mean reward, from ½ with the weight of one row."""
    return float(given[b] if given.size else (0.5 + bets.rewards[b, 0]) / (1.0 + bets.rewards[b, 1]))


@kernel
def _bet(bets: Bets, a: int, r: float, p: float, floor: float, delta: Floats, predictions: Floats) -> None:
    D = above = below = 0.0
    for b in range(delta.size):
        D += delta[b] * _prediction(bets, predictions, b)
        above += max(delta[b], 0.0)
        below += min(delta[b], 0.0)
    weight = delta[a] / max(p, _TINY)
    robust = weight * (r - _prediction(bets, predictions, a))
    bets.sums[SUM_D] += D
    bets.sums[SUM_U] += robust
    # u(g₀) for Δ, where g₀ is 1 on the options with Δ < 0; and the same for −Δ.
    safe = weight * (r - (weight < 0.0)) + below - D, -weight * (r - (weight > 0.0)) - above + D
    excess = 1.0 / floor - bets.n if floor > _TINY else math.inf
    reach = max(abs(robust), abs(safe[0]), abs(safe[1])) / bets.n
    n_large = 0
    while n_large < N_BETS and BETS[n_large] * reach > _SMALL:
        n_large += 1
    for j in range(n_large):
        up, down = _gains(BETS[j] / bets.n, bets.n, excess, robust, safe)
        bets.G[0, j] += math.log(1.0 + up)
        bets.G[1, j] += math.log(1.0 + down)
    for j in range(n_large, N_BETS):
        up, down = _gains(BETS[j] / bets.n, bets.n, excess, robust, safe)
        bets.G[0, j] += _log1p(up)
        bets.G[1, j] += _log1p(down)


@inlined
def _gains(bet: float, n: float, excess: float, robust: float, safe: tuple[float, float]) -> tuple[float, float]:
    s = min(max((STAKE / bet - n) / excess, 0.0), 1.0) if excess > 0.0 else 1.0
    return bet * (s * robust + (1.0 - s) * safe[0]), bet * (-s * robust + (1.0 - s) * safe[1])


@inlined
def _log1p(x: float) -> float:
    return x * (1.0 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x * (1 / 6 - x * (1 / 7 - x / 8)))))))


@kernel
def _count(bets: Bets) -> None:
    """Note the row, whether it is the first to decide a comparison's sign, and the history's next point."""
    counts = bets.counts
    counts[ROWS] += 1
    if bets.n > 1.0 and not counts[FIRST_DECIDED]:
        D = bets.sums[SUM_D]
        if refutes(bets.G[0], bets.n, bets.threshold, -D) or refutes(bets.G[1], bets.n, bets.threshold, D):
            counts[FIRST_DECIDED] = counts[ROWS]
    if counts[ROWS] >= counts[NEXT_POINT] and counts[POINTS] < N_POINTS:
        point = bets.history[counts[POINTS]]
        point[0], (point[1], point[2], point[3]) = counts[ROWS], _read(bets)
        counts[POINTS] += 1
        counts[NEXT_POINT] = int(counts[ROWS] * GROWTH) + 1


@kernel
def refutes(G: Floats, n: float, threshold: float, X: float) -> bool:
    """Whether the mixture at `X` is past `exp(threshold)`. One bet must be, which is quicker to see."""
    past = False
    for j in range(N_BETS):
        past |= G[j] - BETS[j] / n * X > threshold
    return past and root(G, n, threshold) > X


@kernel
def root(G: Floats, n: float, threshold: float) -> float:
    """The `X` at which `Σ w exp(G − λX)` is `exp(threshold)`.

    Its logarithm is convex and falls. So Newton's steps from the left never pass the root, and each is a valid bound.
    """
    X = -math.inf
    for j in range(N_BETS):
        X = max(X, (LOG_WEIGHTS[j] + G[j] - threshold) / (BETS[j] / n))
    for _ in range(50):
        total = slope = 0.0
        for j in range(N_BETS):
            # No term is above 1 from here on, but for rounding.
            term = math.exp(min(LOG_WEIGHTS[j] + G[j] - threshold - BETS[j] / n * X, 0.0))
            total += term
            slope += term * BETS[j] / n
        if total <= 1.0 + 1e-12:
            break
        X += math.log(total) * total / slope
    return X


@kernel
def _read(bets: Bets) -> tuple[float, float, float]:
    t, least, D = bets.counts[ROWS], 1.0 - bets.n, bets.sums[SUM_D]
    if t == 0:
        return least, (least + 1.0) / 2.0, 1.0
    low = min(max((D + root(bets.G[0], bets.n, bets.threshold)) / t, least), 1.0)
    high = min(max((D - root(bets.G[1], bets.n, bets.threshold)) / t, least), 1.0)
    low, high = min(low, high), max(low, high)  # they cross only where one has already failed
    return low, min(max((D + bets.sums[SUM_U]) / t, low), high), high


def read(handle: Handle) -> tuple[float, float, float]:
    """The lower end, the doubly robust estimate, and the upper end."""
    return _read(handle.state)
