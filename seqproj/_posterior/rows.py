"""A user's rewards and rows of data, in the shapes that the kernels need."""

from typing import Any, NamedTuple

import numpy as np

from seqproj._support import checks
from seqproj._support.arrays import ArrayLike, Floats, Ints, as_floats, finite, shaped
from seqproj._support.limits import LARGEST_SUM

HEAVIEST, MOST_REPEATS = 1e100, 2**53


class Feedback(NamedTuple):
    """All of an update but its inputs."""

    outputs: Ints
    rewards: Floats
    weights: Floats  # times the counts
    counts: Floats

    @classmethod
    def checked(
        cls, names: tuple[str, str], n: int, outputs: int | Ints, y: ArrayLike, weight: ArrayLike, count: ArrayLike
    ) -> "Feedback":
        """For `n` inputs. `names` are the caller's for them and for `y`, whose values are not checked here."""
        if not isinstance(outputs, int) and len(outputs) != n:
            raise ValueError(f"arm must have one entry for each of the {n} rows of {names[0]}, got {len(outputs)}")
        rewards, weights = _column(names[1], y, n), _amounts("weight", weight, n, HEAVIEST)
        counts = _amounts("count", count, n, MOST_REPEATS)
        if (counts % 1).any():
            checks.integer("count", counts[np.argmax(counts % 1)], 0)
        return cls(np.full(n, outputs, dtype=np.int64), rewards, weights * counts, counts)

    @classmethod
    def of_one(cls, output: int | Ints, reward: float, weight: float, count: float) -> "Feedback":
        """For what `one_row` has checked. The two are several times as quick as `checked`."""
        numbers = np.array((reward, weight, count))
        return cls(np.array([output]), numbers[:1], numbers[1:2], numbers[2:])


def one_row(name: str, output: int | Ints, reward: Any, weight: Any, count: Any) -> tuple[float, float, float]:
    """The reward, the weight times the count, and the count, of an update for one input."""
    if type(output) is not int:
        raise ValueError(f"arm must be one label for one {name} and one reward, got {np.size(output)}")
    reward = reward if type(reward) is float else checks.real("reward", reward)
    if not reward * reward <= LARGEST_SUM:
        finite("reward", reward, ())
    if type(weight) is float and weight == 1.0 and type(count) is int and count == 1:
        return reward, 1.0, 1.0
    count = checks.integer("count", count, 0, MOST_REPEATS)
    return reward, checks.real("weight", weight, 0, HEAVIEST) * count, float(count)


def is_one(reward: Any) -> bool:
    """Whether an update is for one input."""
    return isinstance(reward, checks.PLAIN) or as_floats("reward", reward).ndim == 0


class Rows(NamedTuple):
    xs: Floats
    models: Ints
    rewards: Floats
    weights: Floats
    counts: Floats

    @classmethod
    def shaped(
        cls,
        names: tuple[str, str],
        d: int,
        models: int | Ints,
        x: Floats,
        y: ArrayLike,
        weight: ArrayLike,
        count: ArrayLike,
    ) -> "Rows":
        """`names` are the caller's for `x` and `y`, whose values are not checked here."""
        xs = shaped(names[0], x[None] if x.shape == (d,) else x, ("n", d))
        return cls(xs, *Feedback.checked(names, len(xs), models, y, weight, count))


def _amounts(name: str, value: ArrayLike, n: int, most: float) -> Floats:
    """One number for each row, or one for all."""
    given = as_floats(name, value)
    amounts = np.full(n, given) if given.ndim == 0 else _column(name, given, n)
    for extreme in (amounts.min(initial=0), amounts.max(initial=0)):
        checks.real(name, extreme, 0, most)
    return amounts


def _column(name: str, value: ArrayLike, n: int) -> Floats:
    """One number for each row. A table's single column counts."""
    array = as_floats(name, value)
    return shaped(name, array[:, 0] if array.shape == (n, 1) else array, (n,))
