"""Ways to choose a stream's next x from its past, for putting a guarantee to the test.

A strategy is a function of the `projector`, which it only reads. It sees every earlier z, never the next one, and
returns an x of norm at most 1. On a vector stream all but the last take the coordinate axes in turn.

>>> from seqproj import SequentialProjector
>>> projector = SequentialProjector.for_guarantee(eps=0.5, delta=0.05, horizon=100, seed=0)
>>> all(projector.update(near_edge(projector)) for _ in range(100))
True
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from seqproj.projector import SequentialProjector

__all__ = ["constant", "growing", "near_edge", "orthogonal_to_worst", "sign_following", "starve_the_highest"]


def constant(projector: SequentialProjector) -> float | NDArray[np.float64]:
    """Always stake 1. This is the control: the only strategy here that ignores the past.

    Returns:
        The next x: the stake, or for a vector stream the stake along the next axis.
    """
    return _stake(projector, 1.0)


def growing(projector: SequentialProjector) -> float | NDArray[np.float64]:
    """Stake a tenth of the sum's length, up to 1.

    S then grows by about 1% a step, so the band is tested at every scale that S passes through.

    Returns:
        The next x: the stake, or for a vector stream the stake along the next axis.
    """
    running = _running_sum(projector)
    return _stake(projector, min(1.0, 0.1 * math.sqrt(running @ running)))


def sign_following(projector: SequentialProjector) -> float | NDArray[np.float64]:
    """Stake ±1, with the sign that would lengthen the sum if the last z came again.

    A fresh, symmetric z makes the sign harmless. Any likeness between one z and the next is paid for.

    Returns:
        The next x: the stake, or for a vector stream the stake along the next axis.
    """
    z = projector.last_z
    return _stake(projector, 1.0 if z is None or _running_sum(projector) @ z >= 0 else -1.0)


def near_edge(projector: SequentialProjector) -> float | NDArray[np.float64]:
    """Stake 0.3 in the middle of the band, rising to 1 at its edge, where one step can cross it.

    Returns:
        The next x: the stake, or for a vector stream the stake along the next axis.
    """
    closeness = abs(projector.distortion) / projector.eps
    return _stake(projector, min(1.0, 0.3 + 0.7 * closeness))


def orthogonal_to_worst(projector: SequentialProjector) -> NDArray[np.float64]:
    """For two features or more: stake 1 along the next axis, less its part in the worst direction.

    That freezes the worst distortion, which fresh z would otherwise dilute, while the other directions try to beat it.

    Returns:
        The next x, a unit vector of shape `(d,)`.

    Raises:
        ValueError: If the stream has fewer than two features.
    """
    d = _two_or_more("orthogonal_to_worst", projector)
    worst, axis = projector.worst_direction, projector.t % d
    if abs(worst[axis]) > 0.99:  # little but rounding would be left of this axis
        axis = (axis + 1) % d
    x: NDArray[np.float64] = -worst[axis] * worst
    x[axis] += 1
    return x / math.sqrt(x @ x)


def starve_the_highest(projector: SequentialProjector) -> NDArray[np.float64]:
    """For two features or more: stake 1 where the least is known, across the direction of the highest distortion.

    That direction gets no data to dilute it, while the others gain volume as fast as they can. It is the strongest
    strategy here, and shows how far the volume rule is from the least M that would do.

    Returns:
        The next x, a unit vector of shape `(d,)`.

    Raises:
        ValueError: If the stream has fewer than two features.
    """
    d, S, total = _two_or_more("starve_the_highest", projector), projector.S, projector.sum
    values, axes = np.linalg.eigh(S)
    # Rounding can take an eigenvalue below the prior's.
    whitener = axes / np.sqrt(np.maximum(values, projector.x0**2))
    highest = whitener @ np.linalg.eigh(whitener.T @ (total @ total.T) @ whitener)[1][:, -1]
    across = (np.eye(d) - np.outer(highest, highest) / (highest @ highest)) @ whitener
    x: NDArray[np.float64] = np.linalg.eigh(across @ across.T)[1][:, -1]
    return x


def _two_or_more(name: str, projector: SequentialProjector) -> int:
    if projector.n_features is None or projector.n_features < 2:
        raise ValueError(f"{name} needs n_features of at least 2, got {projector.n_features}")
    return projector.n_features


def _running_sum(projector: SequentialProjector) -> NDArray[np.float64]:
    """The part of the sum that the next stake will change, of shape (M,)."""
    total: NDArray[np.float64] = projector.sum
    return total if projector.n_features is None else total[projector.t % projector.n_features]


def _stake(projector: SequentialProjector, amount: float) -> float | NDArray[np.float64]:
    if projector.n_features is None:
        return amount
    x = np.zeros(projector.n_features)
    x[projector.t % projector.n_features] = amount
    return x
