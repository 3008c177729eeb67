"""What each output's rewards have been, whatever the model: enough to spot a wild one, and an arm worth probing.

`summaries` is `(outputs, copies, 5)`, and empty where the noise is given. A shard's copy 1 has its own rewards alone.
"""

import math

import numpy as np

from seqproj._kernels.compile import entry, inlined, kernel
from seqproj._support.arrays import Bools, Floats, Ints

# SPREAD is the sum of squares about the mean.
COUNT, MEAN, SPREAD, LOW, HIGH = range(5)

# No reward within so many deviations is wild.
LEAST_REACH = 10.0

# In a batch, so many of an output's highest rewards, and of its lowest, are judged by the rest.
_EXTREMES = 3


def pool(summary: Floats, count: float, mean: float, spread: float, low: float, high: float) -> None:
    """Add more rewards, given by their own summary."""
    if summary[COUNT] == 0.0:
        summary[MEAN], summary[LOW], summary[HIGH] = mean, low, high
    share, gap = count / (summary[COUNT] + count), mean - summary[MEAN]
    summary[SPREAD] = min(summary[SPREAD] + spread + summary[COUNT] * share * gap * gap, 1e308)
    summary[COUNT] += count
    summary[MEAN] += share * gap
    summary[LOW], summary[HIGH] = min(summary[LOW], low), max(summary[HIGH], high)


_pool = inlined(pool)


@inlined
def note(summaries: Floats, output: int, reward: float, count: float) -> None:
    for copy in range(summaries.shape[1] if summaries.size else 0):
        _pool(summaries[output, copy], count, reward, 0.0, reward, reward)


@entry
def note_all(summaries: Floats, outputs: Ints, rewards: Floats, weights: Floats, counts: Floats) -> None:
    for i in range(outputs.size):
        if weights[i] > 0.0:
            note(summaries, outputs[i], rewards[i], counts[i])


@inlined
def is_suspect(summaries: Floats, output: int, reward: float, count: float) -> bool:
    """Whether one reward lies far outside all that an output has had, once those have varied.

    A few rewards say little of their deviation, so the reach then grows as the tails of Student's t do.
    """
    if summaries.size == 0 or count != 1.0:
        return False
    own = summaries[output, 0]
    if own[LOW] <= reward <= own[HIGH] or own[LOW] == own[HIGH] or own[COUNT] < 2.0:
        return False
    reach = max(LEAST_REACH, 1e6 ** (1.0 / (own[COUNT] - 1.0)))
    return bool(abs(reward - own[MEAN]) > reach * math.sqrt(own[SPREAD] / own[COUNT]))


@entry
def suspects(summaries: Floats, outputs: Ints, rewards: Floats, weights: Floats, counts: Floats, found: Ints) -> int:
    """List a batch's suspect rows, the least extreme first, and return how many. It overwrites `summaries`.

    The extremes are set aside, and then come back one by one. So no wild row moves the spread that it is judged by.
    """
    aside, n_aside, n_found = np.zeros(outputs.size, np.bool_), 0, 0
    order, extreme = np.empty(outputs.size, np.int64), np.empty(len(summaries), np.int64)
    for turn in range(2 * _EXTREMES):
        sign = 1.0 - 2.0 * (turn % 2)
        for output in range(extreme.size):
            extreme[output] = -1
        for i in range(outputs.size):
            best = extreme[outputs[i]]
            if weights[i] > 0.0 and counts[i] == 1.0 and not aside[i]:
                extreme[outputs[i]] = i if best < 0 or sign * rewards[i] > sign * rewards[best] else best
        for best in extreme:
            if best >= 0:
                aside[best], order[n_aside], n_aside = True, best, n_aside + 1
    for i in range(outputs.size):
        if weights[i] > 0.0 and not aside[i]:
            note(summaries, outputs[i], rewards[i], counts[i])
    for place in range(n_aside - 1, -1, -1):
        i = order[place]
        if is_suspect(summaries, outputs[i], rewards[i], 1.0):
            found[n_found], n_found = i, n_found + 1
        else:
            note(summaries, outputs[i], rewards[i], 1.0)
    n_left = 0
    for place in range(n_found):  # the middle of a few rows has too small a spread, so ask again
        if is_suspect(summaries, outputs[found[place]], rewards[found[place]], 1.0):
            found[n_left], n_left = found[place], n_left + 1
    return n_left


@inlined
def has_varied(summaries: Floats, output: int) -> bool:
    """Until an output's rewards have, it has the pooled noise: by its own, one that never paid would look certain."""
    return bool(summaries[output, 0, LOW] < summaries[output, 0, HIGH])


@inlined
def is_probed(summaries: Floats, mask: Bools, arm: int) -> bool:
    """Whether an arm is allowed, and its rewards have never varied."""
    return bool(summaries.size > 0 and not has_varied(summaries, arm) and (mask.size == 0 or mask[arm]))


@kernel
def probing(summaries: Floats, mask: Bools) -> tuple[float, int]:
    """The chance of playing one of the arms that are probed, and how many they are.

    It is `min(0.2, 2/√t)` times `h · min(1, 2h)²`, where `h` is the share of the rewards' range that lies above their
    mean. That is near 1 where large payments are rare, and is the rate of mistakes where rewards are right or wrong.
    """
    n_probed = 0
    for arm in range(len(summaries)):
        n_probed += is_probed(summaries, mask, arm)
    t, low, high, shortfall = 0.0, math.inf, -math.inf, 0.0
    for arm in range(len(summaries) if n_probed else 0):
        if summaries[arm, 0, COUNT] > 0.0:
            low, high = min(low, summaries[arm, 0, LOW]), max(high, summaries[arm, 0, HIGH])
            t += summaries[arm, 0, COUNT]
    if not low < high:
        return 0.0, 0
    for arm in range(len(summaries)):
        shortfall += summaries[arm, 0, COUNT] * (high - summaries[arm, 0, MEAN])
    h = shortfall / (t * (high - low))
    return min(0.2, 2.0 / math.sqrt(t)) * h * min(1.0, 2.0 * h) ** 2, n_probed


@entry
def add_probing(summaries: Floats, mask: Bools, out: Floats) -> float:
    """Give each arm that is probed its part of the chance, which is returned."""
    chance, n_probed = probing(summaries, mask)
    for arm in range(out.size):
        if chance > 0.0 and is_probed(summaries, mask, arm):
            out[arm] += chance / n_probed
    return chance
