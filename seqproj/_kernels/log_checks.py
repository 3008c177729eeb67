"""The checks of a log's values. They are compiled, since a log often comes a row at a time."""

import math

from seqproj._kernels.compile import entry, kernel
from seqproj._kernels.dense.linalg import own_row
from seqproj._support.arrays import Floats

# Probabilities may have been through float32.
ROUNDING = 1e-5

FINE, POSITION, REWARD, RANGE, SUM, PLAYED, FLOOR, NO_ROOM = range(8)


@entry
def check_distributions(table: Floats, sign: float, total: Floats) -> tuple[int, int, float]:
    """The first fault, its row and its value. It adds `sign` times each row, scaled to sum to 1, to `total`."""
    for i in range(len(table)):
        row_sum = 0.0
        for p in table[i]:
            if not 0.0 <= p <= 1.0 + ROUNDING:
                return RANGE, i, p
            row_sum += p
        if abs(row_sum - 1.0) > ROUNDING:
            return SUM, i, row_sum
        for row in range(i, min(i + 1, len(total))) if len(table) > 1 else range(len(total)):
            for b in range(table.shape[1]):
                total[row, b] += sign * table[i, b] / row_sum
    return FINE, 0, 0.0


@entry
def check_rows(
    positions: Floats, rewards: Floats, low: float, high: float, p: Floats, whole: bool, floor: float, takes: Floats
) -> tuple[int, int, float]:
    """The first fault, its row and its value. `takes` is positive where a policy that is judged can take an option."""
    for i in range(positions.size):
        if not (0.0 <= positions[i] < takes.shape[1] and math.floor(positions[i]) == positions[i]):
            return POSITION, i, positions[i]
        if not low <= rewards[i] <= high:
            return REWARD, i, rewards[i]
        fault, value = _check_propensity(int(positions[i]), p[own_row(p, i)], whole, floor, takes[own_row(takes, i)])
        if fault:
            return fault, i, value
    return FINE, 0, 0.0


@kernel
def _check_propensity(played: int, p: Floats, whole: bool, floor: float, takes: Floats) -> tuple[int, float]:
    chosen, least = p[played if whole else 0], floor * (1.0 - ROUNDING)
    if not 0.0 < chosen <= 1.0 + ROUNDING * whole:
        return PLAYED, chosen
    left = 1.0 + ROUNDING - chosen
    for b in range(takes.size if floor else 0):
        if takes[b] > 0.0:
            if (whole or b == played) and p[b if whole else 0] < least:
                return FLOOR, p[b if whole else 0]
            left -= least * (b != played)
    return FINE if left >= 0.0 else NO_ROOM, chosen
