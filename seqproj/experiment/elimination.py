"""Successive elimination by betting. docs/theory/experiment.md has the proof and the letters.

Rewards are on [0, 1] here. Side 0 of a variant's bets is on `r − b`, for the baseline `b`, and side 1 on `b − r`.
"""

import math
import zlib
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from seqproj._jit import Handle, add_scaled, fill, inlined, kernel
from seqproj.evaluation import BETS, GROWTH, LOG_WEIGHTS, N_BETS, N_POINTS, refutes, root
from seqproj.types import Floats, Ints, Saved

# The chance that an even split is ever refused.
FALSE_ALARM = 1e-4

# A bet's factors lie from 0.1 to 1.9, so a float holds the product of so many.
_FACTORS = 256

USERS, REWARDS, BASELINES = range(3)
T, POINTS, WINNER, DONE_AT = range(4)


class Trial(NamedTuple):
    """An experiment, as the kernels see it."""

    log_wealth: Saved[Floats]  # (K, 2, N_BETS)
    sums: Saved[Floats]  # (K, 3), by the three names above
    pair_log_wealth: Saved[Floats]  # (K, 2, N_BETS), of the bets on a variant against the first, and on the reverse
    pair_sums: Saved[Floats]  # (K, 2, 2): the users and rewards that those took, of the variant and of the first
    dropped_at: Saved[Ints]  # (K,), 0 while it is active
    counts: Saved[Ints]  # by the four names above; DONE_AT is 0 until there is a WINNER
    times: Saved[Floats]  # (N_POINTS,)
    history: Saved[Floats]  # (N_POINTS, K, 3): each mean, and its interval
    tilt: Floats  # (N_BETS,), the log of each bet's weight in a decision, over its usual one
    delta: float
    margin: float

    @classmethod
    def of(cls, k: int, delta: float, margin: float) -> Self:
        sums = map(np.zeros, [(k, 2, N_BETS), (k, 3), (k, 2, N_BETS), (k, 2, 2)])
        counts, history = (np.zeros(n, np.int64) for n in (k, 4)), map(np.zeros, [(N_POINTS,), (N_POINTS, k, 3)])
        # A bet below the margin is too small to tell any gap that matters. The others share the weight evenly.
        useful = min(margin, BETS[0]) <= BETS
        tilt = np.where(useful, -LOG_WEIGHTS - math.log(useful.sum()), -1e100) * (margin > 0)
        return cls._make([*sums, *counts, *history, tilt, delta, margin])


class Rows(NamedTuple):
    """So many `users` saw a variant and gave a reward."""

    variants: Ints
    rewards: Floats
    users: Ints

    @classmethod
    def tallied(cls, variants: Ints, rewards: Floats) -> Self:
        """From a row for each user. Nothing is left of their order."""
        if len(variants) < 2:
            return cls(variants, rewards, np.ones(len(variants), np.int64))
        groups = np.split(rewards[variants.astype(np.int16).argsort(kind="stable")], np.bincount(variants).cumsum())
        values, users = zip(*(np.unique(group, return_counts=True) for group in groups), strict=True)
        return cls(np.arange(len(groups)).repeat(list(map(len, values))), np.concatenate(values), np.concatenate(users))


def rounds(rows: Rows, t: int) -> Iterator[Rows]:
    """A period, in parts that each take their baseline from the earlier ones.

    One that dwarfs the `t` users before it is split at random, since its own order may be that of the rewards.
    """
    if rows.users.sum() <= 1 + 4 * t:
        yield rows
        return
    rng = np.random.default_rng([t, zlib.crc32(np.array(rows, "<f8")[:, rows.users > 0].tobytes())])
    while (left := int(rows.users.sum())) > 1 + 4 * t:
        yield rows._replace(users=(part := rng.binomial(rows.users, (1 + 4 * t) / left)))
        rows, t = rows._replace(users=rows.users - part), t + int(part.sum())
    yield rows


def bet(handle: Handle, rows: Rows) -> None:
    """Take one round."""
    trial = handle.state
    k, baseline = len(trial.sums), _baseline(trial)
    gains, sums = np.empty((k, 2 * N_BETS)), np.empty((k, 3))
    _gather(rows, baseline, gains, sums, np.empty((k, 2 * N_BETS)))
    for i in range(k):
        for side in range(2):
            add_scaled(trial.log_wealth[i, side], 1.0, gains[i, side * N_BETS : (side + 1) * N_BETS])
        add_scaled(trial.sums[i], 1.0, sums[i])
        trial.counts[T] += int(sums[i, USERS])
        if i > 0:
            _pair_with_first(trial, i, gains, sums)


@inlined
def _baseline(trial: Trial) -> float:
    """The active variants' mean reward so far."""
    users = rewards = 0.0
    for i in range(len(trial.sums)):
        if not trial.dropped_at[i]:
            users, rewards = users + trial.sums[i, USERS], rewards + trial.sums[i, REWARDS]
    return rewards / users if users else 0.5


@kernel
def _gather(rows: Rows, baseline: float, gains: Floats, sums: Floats, products: Floats) -> None:
    """Each variant's `Σ log(1 ± λ(r − b))`, and its sums. Single users are multiplied up, which saves their logs."""
    for i in range(len(sums)):
        fill(gains[i], 0.0)
        fill(sums[i], 0.0)
        fill(products[i], 1.0)
    for row in range(rows.users.size):
        i, users, D = rows.variants[row], rows.users[row], rows.rewards[row] - baseline
        if users == 1:
            for j in range(N_BETS):
                products[i, j] *= 1.0 + BETS[j] * D
                products[i, N_BETS + j] *= 1.0 - BETS[j] * D
        elif users > 1:
            for j in range(N_BETS):
                gains[i, j] += users * math.log1p(BETS[j] * D)
                gains[i, N_BETS + j] += users * math.log1p(-BETS[j] * D)
        if (int(sums[i, USERS]) + users) // _FACTORS > int(sums[i, USERS]) // _FACTORS:
            _take_logs(products[i], gains[i])
        sums[i, USERS] += users
        sums[i, REWARDS] += users * rows.rewards[row]
    for i in range(len(sums)):
        sums[i, BASELINES] = sums[i, USERS] * baseline
        if sums[i, USERS]:
            _take_logs(products[i], gains[i])


@kernel
def _take_logs(products: Floats, gains: Floats) -> None:
    for j in range(products.size):
        gains[j], products[j] = gains[j] + math.log(products[j]), 1.0


@kernel
def _pair_with_first(trial: Trial, i: int, gains: Floats, sums: Floats) -> None:
    """Once the two need not get even traffic, the larger group counts only as much as the smaller."""
    is_even = not (trial.dropped_at[i] or trial.dropped_at[0] or trial.counts[DONE_AT])
    matched = min(sums[i, USERS], sums[0, USERS])
    for member in range(2):
        own = 0 if member else i
        share = 1.0 if is_even else matched / max(sums[own, USERS], 1.0)
        add_scaled(trial.pair_sums[i, member], share, sums[own, :BASELINES])
        for side in range(2):
            start = (side ^ member) * N_BETS
            add_scaled(trial.pair_log_wealth[i, side], share, gains[own, start : start + N_BETS])


def look(handle: Handle) -> bool:
    """Drop the losers, name any winner, and note a point of the history if one is due. True if any was dropped."""
    trial = handle.state
    k, counts, dropped = len(trial.sums), trial.counts, False
    losers, G, t = np.empty(k, np.bool_), np.empty(N_BETS), counts[T]
    if not counts[DONE_AT]:
        for j in range(k):
            losers[j] = False
            for i in range(0 if trial.dropped_at[j] else k):
                losers[j] |= i != j and not trial.dropped_at[i] and _beats(trial, i, j, 0.0, G)
        for j in range(k):
            if losers[j]:
                trial.dropped_at[j], dropped = t, True
        _name_winner(trial, G)
    if counts[POINTS] < N_POINTS and (counts[POINTS] == 0 or t > GROWTH * trial.times[counts[POINTS] - 1]):
        for i in range(k):
            _read_mean(trial, i, trial.history[counts[POINTS], i])
        trial.times[counts[POINTS]] = t
        counts[POINTS] += 1
    return dropped


@kernel
def _beats(trial: Trial, i: int, j: int, margin: float, G: Floats) -> bool:
    """Whether the bets have refuted that `μ_i ≤ μ_j − margin`. `G` is scratch."""
    for n in range(N_BETS):
        G[n] = trial.log_wealth[i, 0, n] + trial.log_wealth[j, 1, n] + trial.tilt[n]
    threshold = math.log(max(len(trial.sums) - 1, 2)) - math.log(trial.delta)
    return refutes(G, 1.0, threshold, -margin * (trial.sums[i, USERS] + trial.sums[j, USERS]) / 2.0)


@kernel
def _name_winner(trial: Trial, G: Floats) -> None:
    """Of those that are shown to be within the margin of every other active variant, the one with the best mean."""
    best = -math.inf
    for i in range(len(trial.sums)):
        wins, mean = not trial.dropped_at[i], trial.sums[i, REWARDS] / max(trial.sums[i, USERS], 1.0)
        for j in range(len(trial.sums)):
            wins = wins and (j == i or trial.dropped_at[j] > 0 or _beats(trial, i, j, trial.margin, G))
        if wins and mean > best:
            best, trial.counts[WINNER], trial.counts[DONE_AT] = mean, i, trial.counts[T]


def read(handle: Handle, out: Floats) -> None:
    """Fill in `(K, 2, 3)`: each variant's mean, and its difference from the first, each with its interval."""
    trial = handle.state
    for i in range(len(out)):
        _read_mean(trial, i, out[i, 0])
        own, first = trial.pair_sums[i, 0], trial.pair_sums[i, 1]
        seen = own[USERS] > 0.0 and first[USERS] > 0.0
        difference = own[REWARDS] / own[USERS] - first[REWARDS] / first[USERS] if seen else 0.0
        n = (own[USERS] + first[USERS]) / 2.0
        _interval(trial.pair_log_wealth[i], trial.delta, n, 0.0, difference, -1.0, out[i, 1])
    fill(out[0, 1], 0.0)


@kernel
def _read_mean(trial: Trial, i: int, out: Floats) -> None:
    n = trial.sums[i, USERS]
    mean = trial.sums[i, REWARDS] / n if n else 0.5
    _interval(trial.log_wealth[i], trial.delta, n, trial.sums[i, BASELINES], mean, 0.0, out)


@kernel
def _interval(G: Floats, delta: float, n: float, centre: float, estimate: float, least: float, out: Floats) -> None:
    """The estimate, and the ends for a mean of `n` terms whose sum, less `centre`, the two sides of `G` bet on."""
    threshold = math.log(2.0) - math.log(delta)
    low = (centre + root(G[0], 1.0, threshold)) / n if n else least
    high = (centre - root(G[1], 1.0, threshold)) / n if n else 1.0
    out[0], out[1], out[2] = estimate, max(min(low, estimate), least), min(max(high, estimate), 1.0)


def mismatch(handle: Handle, rows: Rows) -> tuple[int, int, float, float, bool]:
    """The test for a sample ratio mismatch, of all the users with these rows, and of these rows alone.

    Returns the active variants with the most and the fewest users, those counts, and whether they are of the rows
    alone. The first is −1 if the split passes.
    """
    trial = handle.state
    k, t, users, G = len(trial.sums), trial.counts[T], np.empty(len(trial.sums)), np.empty(N_BETS)
    fill(users, 0.0)
    n = 0.0
    for row in range(rows.users.size):
        users[rows.variants[row]] += rows.users[row]
        n += rows.users[row]
    # Half of the chance is for the running totals. The periods share the rest, by 1/(t + 1) − 1/(t + n + 1).
    threshold = math.log(2.0 * k * (k - 1) / FALSE_ALARM)
    for sweep in range(0 if trial.counts[DONE_AT] else 2):
        alone, most, fewest = sweep == 0, -1, -1
        for i in range(k):
            users[i] += 0.0 if alone else trial.sums[i, USERS]
            if not trial.dropped_at[i]:
                most = i if most < 0 or users[i] > users[most] else most
                fewest = i if fewest < 0 or users[i] < users[fewest] else fewest
        for j in range(N_BETS):
            G[j] = users[most] * math.log1p(BETS[j]) + users[fewest] * math.log1p(-BETS[j])
        if refutes(G, 1.0, threshold + alone * math.log((t + 1.0) * (t + n + 1.0) / n), 0.0):
            return most, fewest, users[most], users[fewest], alone
    return -1, -1, 0.0, 0.0, False
