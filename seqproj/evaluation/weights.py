"""A log's test of itself: importance weights average 1, whatever the policy. docs/theory/policy-value.md has the proof.

It bets on the weights of the policy that is judged, of the even one, and of each that always takes one position.
"""

import math

import numpy as np

from seqproj._jit import inlined, kernel, own_row
from seqproj.types import Floats, Ints

# The chance that a right log is ever refused.
FALSE_ALARM = 1e-4
# For rounding, weights may be too high by the first share. They, and a floor, may be too low by the second.
_EXCESS, SLACK = 0.001, 0.02

_N_BETS = 8
_BETS = 0.5 / 3.0 ** np.arange(_N_BETS)
_MOST_GAIN = 10.0  # of a bet on one row, so that a stray propensity refutes nothing
_LEFT = (1.0 - _BETS) ** np.arange(64)[:, None]  # after so many rows with the weight 0

# After a test's wealth for each bet: the rows that it has seen, those that it has bet on, and their weights.
ROWS, _ROUNDS, WEIGHTS, _EXPECTED, _N_COLUMNS = range(_N_BETS, _N_BETS + 5)
TOO_HIGH, TOO_LOW, EVEN, POSITIONS = range(4)  # the tests, of which there is one for each position


def new_tests(n_options: int) -> Floats:
    return np.zeros((POSITIONS + n_options, _N_COLUMNS))


@kernel
def first_refuted(tests: Floats, t: int, actions: Ints, p: Floats, whole: bool, floor: float, policy: Floats) -> int:
    """Bet on rows that follow `t` others. Returns the first test to refute the log, or −1."""
    high, low = 1.0 + _EXCESS, 1.0 - SLACK
    for i in range(actions.size):
        own_p, own, a = p[own_row(p, i)], policy[own_row(policy, i)], actions[i]
        inverse = 1.0 / max(own_p[a if whole else 0], 1e-100)
        # The mean of the policy's weight, and the most that it can be. With neither `whole` nor a floor, the mean may
        # be anything up to 1, since options may have been masked.
        mean = most = 0.0
        for b in range(own.size):
            chance = own_p[b] if whole else floor
            if own[b] > 0.0 and chance > 0.0:
                mean, most = mean + own[b], max(most, own[b] / chance)
        weight, top, n_missed = own[a] * inverse, mean if whole else 1.0, t + i - int(tests[POSITIONS + a, ROWS])
        if _bet(tests[EVEN], t + i, 0, inverse / own.size / high - 1.0, inverse / own.size, 1.0, 6.0):
            return EVEN
        if top > 0.0 and _bet(tests[TOO_HIGH], t + i, 0, weight / top / high - 1.0, weight, top, 6.0):
            return TOO_HIGH
        if mean > 0.0 and _bet(tests[TOO_LOW], t + i, 0, max((low * mean - weight) / most, -1.0), weight, mean, 6.0):
            return TOO_LOW
        parts = 2.0 * (a + 1) * (a + 2)
        if _bet(tests[POSITIONS + a], t + i, n_missed, inverse / high - 1.0, inverse, n_missed + 1.0, parts):
            return int(POSITIONS + a)
    return -1


@inlined
def _bet(test: Floats, t: int, n_missed: int, gain: float, weight: float, expected: float, parts: float) -> bool:
    """Lose `n_missed` rows and then gain. Each round adds a new stake, so that a fault that starts late shows too.

    The test has one of so many `parts` of the chance of a false alarm.
    """
    stake, total = 1.0 / ((test[_ROUNDS] + 1.0) * (test[_ROUNDS] + 2.0)), 0.0
    for j in range(_N_BETS):
        left = _LEFT[n_missed, j] if 0 <= n_missed < len(_LEFT) else math.pow(_LEFT[1, j], float(n_missed))
        test[j] = (test[j] + stake) * left * min(1.0 + _BETS[j] * gain, _MOST_GAIN)
        total += test[j]
    test[ROWS], test[_ROUNDS] = t + 1.0, test[_ROUNDS] + 1.0
    test[WEIGHTS], test[_EXPECTED] = test[WEIGHTS] + weight, test[_EXPECTED] + expected
    return bool(total > _N_BETS * parts / FALSE_ALARM)


def refusal(tests: Floats, test: int) -> str:
    weights, expected = tests[test, [WEIGHTS, _EXPECTED]].tolist()
    subject = f"position {test - POSITIONS}" if test >= POSITIONS else "the policy that is judged"
    subject = "an even choice" if test == EVEN else subject
    mean = f"{weights / expected:.3g}" if abs(weights / expected - 1) > 0.005 else "off, if only of late or by a little"
    return (
        f"propensity must be the chance with which the log played each position, but the mean importance weight of "
        f"{subject} is {mean}, where it must be 1, and chance does not explain that. Look for probabilities in "
        "another order than the options, as when sorted by rank; a position that is a slot on the page, and not the "
        "option's place; too few digits; rows that were sorted or left out; or a floor that masks broke. Any rows that "
        "were added before have that fault too, so start afresh"
    )
