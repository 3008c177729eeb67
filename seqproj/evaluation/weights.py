"""A log's test of itself: importance weights average 1, whatever the policy. docs/theory/policy-value.md has the proof.

It bets on the weights of the policy that is judged, and of each policy that always takes one position.
"""

import math

import numpy as np

from seqproj._jit import inlined, kernel, own_row
from seqproj.types import Floats, Ints

# The chance that a right log is ever refused, and the error in its weights that passes, as from rounding.
FALSE_ALARM, SLACK = 1e-4, 0.02

_N_BETS = 8
_BETS = 0.5 / 3.0 ** np.arange(_N_BETS)
_MOST_GAIN = 10.0  # of a bet on one row, so that a stray propensity refutes nothing
_LOG_LOSSES = np.log1p(-_BETS)  # of a row with the weight 0

# After a test's wealth for each bet: the rows that it has seen, those that it has bet on, and their weights.
ROWS, _ROUNDS, WEIGHTS, _EXPECTED, _N_COLUMNS = range(_N_BETS, _N_BETS + 5)
TOO_HIGH, TOO_LOW, POSITIONS = range(3)  # the tests, of which there is one for each position


def new_tests(n_options: int) -> Floats:
    return np.zeros((POSITIONS + n_options, _N_COLUMNS))


@kernel
def first_refuted(tests: Floats, t: int, actions: Ints, p: Floats, whole: bool, floor: float, policy: Floats) -> int:
    """Bet on rows that follow `t` others. Returns the first test to refute the log, or −1."""
    for i in range(actions.size):
        own_p, own, a = p[own_row(p, i)], policy[own_row(policy, i)], actions[i]
        chosen = max(own_p[a if whole else 0], 1e-100)
        # The mean of the policy's weight, and the most that it can be. With neither `whole` nor a floor, the mean may
        # be anything up to 1, since options may have been masked.
        mean = most = 0.0
        for b in range(own.size):
            chance = own_p[b] if whole else floor
            if own[b] > 0.0 and chance > 0.0:
                mean, most = mean + own[b], max(most, own[b] / chance)
        weight, high = own[a] / chosen, (mean if whole else 1.0) * (1.0 + SLACK)
        low = mean * (1.0 - SLACK)
        if high > 0.0 and _bet(tests[TOO_HIGH], t + i, 0, weight / high - 1.0, weight, high / (1.0 + SLACK), 4.0):
            return TOO_HIGH
        if low > 0.0 and _bet(tests[TOO_LOW], t + i, 0, max((low - weight) / most, -1.0), weight, mean, 4.0):
            return TOO_LOW
        n_missed, gain = t + i - int(tests[POSITIONS + a, ROWS]), 1.0 / chosen / (1.0 + SLACK) - 1.0
        if _bet(tests[POSITIONS + a], t + i, n_missed, gain, 1.0 / chosen, n_missed + 1.0, 2.0 * (a + 1) * (a + 2)):
            return int(POSITIONS + a)
    return -1


@inlined
def _bet(test: Floats, t: int, n_missed: int, gain: float, weight: float, expected: float, parts: float) -> bool:
    """Lose `n_missed` rows and then gain. Each round adds a new stake, so that a fault that starts late shows too.

    The test has one of so many `parts` of the chance of a false alarm.
    """
    stake, total = 1.0 / ((test[_ROUNDS] + 1.0) * (test[_ROUNDS] + 2.0)), 0.0
    for j in range(_N_BETS):
        left = math.exp(n_missed * _LOG_LOSSES[j]) if n_missed else 1.0
        test[j] = (test[j] + stake) * left * min(1.0 + _BETS[j] * gain, _MOST_GAIN)
        total += test[j]
    test[ROWS], test[_ROUNDS] = t + 1.0, test[_ROUNDS] + 1.0
    test[WEIGHTS], test[_EXPECTED] = test[WEIGHTS] + weight, test[_EXPECTED] + expected
    return bool(total > _N_BETS * parts / FALSE_ALARM)


def refusal(tests: Floats, test: int) -> str:
    weights, expected = tests[test, [WEIGHTS, _EXPECTED]].tolist()
    subject = f"position {test - POSITIONS}" if test >= POSITIONS else "the policy that is judged"
    mean = f"{weights / expected:.3g}" if abs(weights / expected - 1) > SLACK else "far from 1 of late"
    return (
        f"propensity must be the chance with which the log played each position, but the mean importance weight of "
        f"{subject} is {mean}, where it must be 1, and chance does not explain that. Look for probabilities in "
        "another order than the options, as when sorted by rank; a position that is a slot on the page, and not the "
        "option's place; too few digits; rows that were sorted or left out; or a floor that masks broke. Any rows that "
        "were added before have that fault too, so start afresh"
    )
