"""A step of several environments, from their scores to their bonuses. In NumPy it would add a tenth to PPO's step."""

import math
from typing import NamedTuple, Self

import numpy as np

from seqproj._jit import Handle, dot, kernel, set_scaled
from seqproj.types import Floats, Ints, Saved, SavedNumber

BITS = 32  # in the code of a place
_MEMORY = 1024  # an episode remembers so many of its steps
_CENTRED_OVER = 2048  # steps
_LARGEST = 1e100  # a reward beyond this, or NaN, is passed on but not heeded

# The columns of a step's record that follow its row.
REWARD, CHANGE = -2, -1


class Episodes(NamedTuple):
    """Each environment's episode under way."""

    places: Saved[Ints]  # (environments, memory), a ring of the codes of the places where it has been
    lengths: Saved[Ints]
    returns: Saved[Floats]
    last_rewards: Saved[Floats]

    @classmethod
    def of(cls, n: int) -> Self:
        return cls(np.zeros((n, _MEMORY), np.int64), np.zeros(n, np.int64), np.zeros(n), np.zeros(n))


class Totals(NamedTuple):
    """Each is an array of one number."""

    steps: SavedNumber[Ints]
    skipped: SavedNumber[Ints]  # those whose observation was not finite
    mean_novelty: SavedNumber[Floats]  # NaN until the first score
    mean_size: SavedNumber[Floats]  # of the bonus

    @classmethod
    def of_none(cls) -> Self:
        return cls(np.zeros(1, np.int64), np.zeros(1, np.int64), np.full(1, math.nan), np.zeros(1))


def take_steps(
    handle: Handle,
    envs: Ints,
    rows: Floats,
    features: Floats,
    scores: Floats,
    rewards: Floats,
    weight: float,
    records: Floats,
) -> None:
    """Turn each score into a bonus, which is 0 where the score is NaN. `records` gets `[row | reward | its change]`."""
    (episodes, totals, hyperplanes), total, n_scored = handle.state, 0.0, 0
    for i, env in enumerate(envs):
        reward = rewards[i] if abs(rewards[i]) < _LARGEST else 0.0
        set_scaled(records[i], 1.0, rows[i])
        records[i, REWARD], records[i, CHANGE] = reward, reward - episodes.last_rewards[env]
        if not _is_finite(rows[i]):
            scores[i] = math.nan
            totals.skipped[0] += 1
        if hyperplanes.size and not _is_first_visit(episodes, env, hyperplanes, features[i]):
            scores[i] *= 0.0
        if not math.isnan(scores[i]):
            total, n_scored = total + scores[i], n_scored + 1
        episodes.last_rewards[env] = reward
        episodes.returns[env] += reward
        episodes.lengths[env] += 1

    # Uncentred, the bonus would pay for staying alive. The mean is quick at first, while novelty falls fast.
    share = min(envs.size / min(totals.steps[0] / 8 + envs.size, _CENTRED_OVER), 1.0)
    if n_scored:
        last, now = totals.mean_novelty[0], total / n_scored
        totals.mean_novelty[0] = now if math.isnan(last) else last + share * (now - last)
    totals.mean_size[0] *= 1.0 - share
    for i in range(envs.size):
        scores[i] = 0.0 if math.isnan(scores[i]) or not weight else weight * (scores[i] - totals.mean_novelty[0])
        totals.mean_size[0] += share * abs(scores[i]) / envs.size
    totals.steps[0] += envs.size


@kernel
def _is_finite(row: Floats) -> bool:
    finite = True
    for value in row:
        finite &= math.isfinite(value)
    return finite


@kernel
def _is_first_visit(episodes: Episodes, env: int, hyperplanes: Floats, features: Floats) -> bool:
    """A place is a cell between random hyperplanes (Charikar, 2002), so observations that are near share one.

    With only one hyperplane it is the distance from that, which only equal observations share.
    """
    code, places, length, visits = 0, episodes.places[env], episodes.lengths[env], 0
    for bit in range(len(hyperplanes)):
        distance = dot(hyperplanes[bit], features)
        code = 2 * code + (distance > 0.0) if len(hyperplanes) > 1 else int(distance * 2.0**40)
    for step in range(min(length, _MEMORY)):
        visits += places[step] == code
    places[length % _MEMORY] = code
    return not visits
