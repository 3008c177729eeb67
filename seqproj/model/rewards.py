"""What each output's rewards have been, whatever the model: their centre and noise, a wild one, an arm worth probing.

A model fits two *targets*: the reward, measured from an origin, and the constant 1. The second lets rewards be centred
afterwards on any value, and gives an intercept that is no feature.

`summaries` is `(outputs, copies, 5)`, and empty where the noise is given. A shard's copy 1 has its own rewards alone.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any, Self

import numpy as np

from seqproj._base import BATCH_ROWS, checks, handle_signals
from seqproj._jit import aligned_zeros, entry, inlined, kernel, shared
from seqproj.model import activity
from seqproj.projector import GIVEN, LEFT_OVER
from seqproj.types import Bools, Entry, Floats, Ints, Saved

N_TARGETS = 2
REWARD, ONE = range(N_TARGETS)

# The pooled noise counts as so many of an output's own rows.
_POOLED_ROWS = 4.0

# _SPREAD is the sum of squares about the mean.
_COUNT, _MEAN, _SPREAD, _LOW, _HIGH = range(5)

# No reward within so many deviations is wild.
_LEAST_REACH = 10.0

# In a batch, so many of an output's highest rewards, and of its lowest, are judged by the rest.
_EXTREMES = 3

# With fewer rows a model may be sure and wrong, and has little to lose.
_FEWEST_ROWS = 30

# For a row of a batch: the reward that the model now expects, the deviation of that, and its output's noise.
Predict = Callable[[int], tuple[float, float, float]]


@shared
def centre_and_noise(sums: Any, centred: bool, noise_std: float, anchor: float) -> tuple[float, float]:
    """The centre of the rewards, from the origin, and the pooled σ: as given, or else 1 until its estimate is positive.

    The centre is the posterior mean of an intercept, whose prior lies at the mean reward with the precision `anchor`.
    `sums` has `squares` and `n_rows`, as `Tables` has.
    """
    squares, count = sums.squares, sums.n_rows[0]
    weight, left, centre = squares[0, GIVEN, ONE, ONE], squares[0, LEFT_OVER], 0.0
    if centred and weight > 0.0:
        centre = squares[0, GIVEN, REWARD, ONE] / weight
        centre += (left[REWARD, ONE] - centre * left[ONE, ONE]) / (left[ONE, ONE] + anchor)
    if noise_std > 0.0:
        return centre, noise_std
    residual = _residual(left, centre)
    return centre, math.sqrt(residual) / math.sqrt(count) if residual > 0.0 and count > 0.0 else 1.0


@shared
def own_noise(summaries: Floats, output: int, left: Floats, count: float, centre: float, pooled: float) -> float:
    """One output's σ, from its residuals' squares and its rows, shrunk towards the pooled σ.

    Until its rewards have varied it has the pooled one: by its own, an arm that never paid would look certain.
    """
    if len(summaries) <= 1 or not _has_varied(summaries, output):
        return pooled
    residual = _residual(left, centre)
    if residual <= 0.0 and pooled == 1.0:  # that 1 is no estimate
        return 1.0
    return math.sqrt((max(residual, 1e-290) + _POOLED_ROWS * pooled * pooled) / (count + _POOLED_ROWS))


@shared
def _residual(left: Floats, centre: float) -> Any:
    return left[REWARD, REWARD] - 2.0 * centre * left[REWARD, ONE] + centre * centre * left[ONE, ONE]


@shared
def _has_varied(summaries: Floats, output: int) -> Any:
    return summaries[output, 0, _LOW] < summaries[output, 0, _HIGH]


@shared
def offset_of(origin: Floats, centre: float) -> float:
    """The intercept, which every mean has. The origin is NaN until the first reward, if rewards are centred."""
    return float(centre if math.isnan(origin[0]) else centre + origin[0])


@shared
def _pool(summary: Floats, count: float, mean: float, spread: float, low: float, high: float) -> None:
    """Add more rewards, given by their own summary."""
    if summary[_COUNT] == 0.0:
        summary[_MEAN], summary[_LOW], summary[_HIGH] = mean, low, high
    share, gap = count / (summary[_COUNT] + count), mean - summary[_MEAN]
    summary[_SPREAD] = min(summary[_SPREAD] + spread + summary[_COUNT] * share * gap * gap, 1e308)
    summary[_COUNT] += count
    summary[_MEAN] += share * gap
    summary[_LOW], summary[_HIGH] = min(summary[_LOW], low), max(summary[_HIGH], high)


@inlined
def note_reward(summaries: Floats, output: int, reward: float, count: float) -> None:
    for copy in range(summaries.shape[1] if summaries.size else 0):
        _pool(summaries[output, copy], count, reward, 0.0, reward, reward)


@entry
def _note_all(summaries: Floats, outputs: Ints, rewards: Floats, weights: Floats, counts: Floats) -> None:
    for i in range(outputs.size):
        if weights[i] > 0.0:
            note_reward(summaries, outputs[i], rewards[i], counts[i])


@inlined
def is_suspect(summaries: Floats, output: int, reward: float, count: float) -> bool:
    """Whether one reward lies far outside all that an output has had, once those have varied.

    A few rewards say little of their deviation, so the reach then grows as the tails of Student's t do.
    """
    if summaries.size == 0 or count != 1.0:
        return False
    own = summaries[output, 0]
    if own[_LOW] <= reward <= own[_HIGH] or own[_LOW] == own[_HIGH] or own[_COUNT] < 2.0:
        return False
    reach = max(_LEAST_REACH, 1e6 ** (1.0 / (own[_COUNT] - 1.0)))
    return bool(abs(reward - own[_MEAN]) > reach * math.sqrt(own[_SPREAD] / own[_COUNT]))


@entry
def _suspects(summaries: Floats, outputs: Ints, rewards: Floats, weights: Floats, counts: Floats, found: Ints) -> int:
    """List a batch's suspect rows, the least extreme first, and return how many. It overwrites `summaries`.

    The extremes are set aside, and then come back one by one. So no wild row moves the spread that it is judged by.
    """
    aside, n_aside, n_found = np.zeros(outputs.size, np.bool_), 0, 0
    order, extreme = np.empty(outputs.size, np.int64), np.empty(len(summaries), np.int64)
    for sweep in range(2 * _EXTREMES):
        sign = 1.0 - 2.0 * (sweep % 2)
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
            note_reward(summaries, outputs[i], rewards[i], counts[i])
    for place in range(n_aside - 1, -1, -1):
        i = order[place]
        if is_suspect(summaries, outputs[i], rewards[i], 1.0):
            found[n_found], n_found = i, n_found + 1
        else:
            note_reward(summaries, outputs[i], rewards[i], 1.0)
    n_left = 0
    for place in range(n_found):  # the middle of a few rows has too small a spread, so ask again
        if is_suspect(summaries, outputs[found[place]], rewards[found[place]], 1.0):
            found[n_left], n_left = found[place], n_left + 1
    return n_left


@inlined
def is_probed(summaries: Floats, mask: Bools, arm: int) -> bool:
    """Whether an arm is allowed, and its rewards have never varied."""
    return bool(summaries.size > 0 and not _has_varied(summaries, arm) and (mask.size == 0 or mask[arm]))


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
        if summaries[arm, 0, _COUNT] > 0.0:
            low, high = min(low, summaries[arm, 0, _LOW]), max(high, summaries[arm, 0, _HIGH])
            t += summaries[arm, 0, _COUNT]
    if not low < high:
        return 0.0, 0
    for arm in range(len(summaries)):
        shortfall += summaries[arm, 0, _COUNT] * (high - summaries[arm, 0, _MEAN])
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


class Rewards:
    """The recent activity; and where the noise is `learned`, the summaries and the guard against a wild reward."""

    summaries: Annotated[Floats, Entry("rewards")]
    activity: Saved[Floats]

    def __init__(self, n_outputs: int, learned: bool, is_shard: bool) -> None:
        self.summaries, self._warned = aligned_zeros((n_outputs * learned, 1 + is_shard, 5)), False
        self._learned, self.activity = learned, aligned_zeros((n_outputs, activity.N_COLUMNS))

    def recent(self, t: int) -> tuple[float, float, list[float]]:
        return activity.figures(self.activity, t)

    def screened(
        self, outputs: Ints, rewards: Floats, weights: Floats, counts: Floats, predict: Predict, in_order: bool = True
    ) -> Iterator[tuple[slice | Ints, Floats]]:
        """The parts of a checked batch, each as its rows and their rewards. Learn each before asking for the next.

        Suspect rows come last, each held within reach of what the model expects.
        """
        found = np.empty(len(rewards), np.int64)
        n_found = _suspects(self.summaries.copy(), outputs, rewards, weights, counts, found) if self._learned else 0
        rest = np.delete(np.arange(len(rewards)), found[:n_found]) if n_found else None
        for start in range(0, len(rewards) - n_found, BATCH_ROWS):
            part = slice(start, start + BATCH_ROWS) if rest is None else rest[start : start + BATCH_ROWS]
            yield part, rewards[part]
            _note_all(self.summaries, outputs[part], rewards[part], weights[part], counts[part])
            if rest is None and in_order and start + BATCH_ROWS < len(rewards):  # the rows so far are the first ones
                handle_signals()
        notice = None
        for row in found[:n_found].tolist():
            (mean, deviation, noise_std), own = predict(row), slice(row, row + 1)
            t = self.summaries[:, 0, _COUNT].sum()
            n_deviations = max(_LEAST_REACH, math.sqrt(t)) if t >= _FEWEST_ROWS else math.inf
            reach = n_deviations * math.hypot(deviation, noise_std / math.sqrt(weights[row]))
            yield own, (held := rewards[own].clip(mean - reach, mean + reach))
            _note_all(self.summaries, outputs[own], held, weights[own], counts[own])
            if held != rewards[own]:
                notice = (
                    f"reward {rewards[row]:g} is over {n_deviations:.0f} deviations from the {mean:.3g} expected, so "
                    f"it counts as {held[0]:.3g}; rewards of that size come to count in full if they recur"
                )
        if notice and not self._warned:
            self._warned = True
            checks.warn(notice, checks.DataWarning)

    def forget(self, gamma: float) -> None:
        self.summaries[..., [_COUNT, _SPREAD]] *= gamma

    def keep_data_apart(self) -> None:
        """Start a shard's own copy."""
        self.summaries = np.stack([self.summaries[:, 0], np.zeros_like(self.summaries[:, 0])], axis=1)
        self.activity[:] = 0.0

    def merge_activity(self, shard: Self, pairs: Sequence[tuple[int, int]], t: int, shards_t: int) -> None:
        """The shard's latest steps count as ours, at step `t`."""
        ours, theirs = np.array(pairs, np.int64).reshape(-1, 2).T
        now = activity.faded(self.activity, t)[ours], activity.faded(shard.activity, shards_t)[theirs]
        self.activity[ours] = activity.pooled(*now)

    def merge(self, shard: Self, pairs: Sequence[tuple[int, int]]) -> None:
        """Each pair is an output of ours and the same output of the shard's."""
        for ours, theirs in pairs if self._learned else ():
            for summary in self.summaries[ours] if shard.summaries[theirs, 1, _COUNT] else ():
                with np.errstate(over="ignore"):
                    _pool(summary, *shard.summaries[theirs, 1])

    def resize(self, change: Callable[[Floats], Floats]) -> None:
        self.activity = change(self.activity)
        if self._learned:
            self.summaries = change(self.summaries)
