"""What an operator watches: each output's recent rows, rewards and prediction errors.

`activity` has a row for each output, which fades only when it is next written or read. So a step costs the same for any
number of outputs.
"""

import math

import numpy as np

from seqproj._jit import Handle, inlined
from seqproj.types import Floats, Ints

# A row's weight falls by a factor of e in so many steps.
_WINDOW = 200.0

# The rows that had a prediction are *judged*. The columns from _ROWS to _ERRORS fade.
_STEP, _ROWS, _REWARDS, _JUDGED, _ERRORS, _ALL_JUDGED, _ALL_ERRORS, N_COLUMNS = range(8)
_FADING = slice(_ROWS, _ERRORS + 1)


@inlined
def note_step(activity: Floats, output: int, t: int, reward: float, count: float, judged: float, error: float) -> None:
    """`error` is that of all `count` rows together: its square is their sum of squares."""
    own, square = activity[output], min(error * error, 1e280)
    left, own[_STEP] = math.exp(min(own[_STEP] - t, 0.0) / _WINDOW), t
    own[_ROWS], own[_REWARDS] = left * own[_ROWS] + count, left * own[_REWARDS] + count * reward
    own[_JUDGED], own[_ERRORS] = left * own[_JUDGED] + judged, left * own[_ERRORS] + square
    own[_ALL_JUDGED] += judged
    own[_ALL_ERRORS] += square


def note_steps(handle: Handle, outputs: Ints, rewards: Floats, weights: Floats, counts: Floats, means: Floats) -> None:
    """The latest steps of a model that has no kernel. `means` has each one's predictions, unless it is empty."""
    activity, clock = handle.state
    for i in range(outputs.size):
        if weights[i] > 0.0:
            error = math.sqrt(weights[i]) * (rewards[i] - means[i, outputs[i]]) if means.size else 0.0
            t, judged = clock[0] - outputs.size + i + 1, counts[i] * (means.size > 0)
            note_step(activity, outputs[i], t, rewards[i], counts[i], judged, error)


def note_one(handle: Handle, output: int, reward: float, weight: float, count: float) -> None:
    """The same for one step with no prediction, and quicker."""
    activity, clock = handle.state
    if weight > 0.0:
        note_step(activity, output, clock[0], reward, count, 0.0, 0.0)


def faded(activity: Floats, t: float) -> Floats:
    """A copy, as it stands at step `t`."""
    now = activity.copy()
    now[:, _FADING] *= np.exp(np.minimum(now[:, _STEP, None] - t, 0.0) / _WINDOW)
    now[:, _STEP] = t
    return now


def pooled(ours: Floats, theirs: Floats) -> Floats:
    """Rows of two that are `faded`, at our step."""
    return np.column_stack([ours[:, _STEP], (ours + theirs)[:, _ROWS:]])


def figures(activity: Floats, t: int) -> tuple[float, float, list[float]]:
    """The mean reward, the root mean squared error over its long-run value, and the shares. With no data 0, 1, even."""
    now = faded(activity, t)
    _, rows, rewards, judged, errors, all_judged, all_errors = now.sum(axis=0).tolist()
    error = math.sqrt(errors / all_errors) * math.sqrt(all_judged) / math.sqrt(judged) if all_errors and judged else 1.0
    shares = now[:, _ROWS] / rows if rows else np.full(len(now), 1 / len(now))
    return rewards / rows if rows else 0.0, error, shares.tolist()
