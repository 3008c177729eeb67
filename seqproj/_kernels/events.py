"""What a step reports back to Python, and the bookkeeping that every kind of stream shares."""

from typing import Any

import numpy as np

from seqproj._kernels.compile import kernel
from seqproj._support.arrays import Ints

# Bits of the value that a step returns. 0, the usual case, needs no attention.
REFUSED = 1  # the input is not finite, or would overflow; nothing has changed
AT_EDGE = 2  # the good event seems to have failed, for the first time
TOO_LARGE = 4  # x² > c_x, by more than rounding
TOO_LATE = 8  # t > horizon
DUE = 16  # a posterior is to look over its data
OVER_BUDGET = 32  # Σ x² > c_x T
SUSPECT = 64  # the reward may be wild; nothing has changed

# Coin vectors land exactly on ε, and a sum of many squares is rounded.
SLACK = 1.0 + 1e-9

# How far x² may pass c_x, as it does where a row was scaled to unit length in float32. docs/theory/proofs.md says when.
ROUNDING = 1.0 + 1e-6

# `tau` is -1 until the good event fails. The three limits are infinite unless a guarantee is being watched, and
# `excess` is the last x² above its limit. `sure` says that every `z` so far was balanced, so that the next must be,
# and the good event cannot fail.
WATCH = np.dtype(
    [("tau", np.int64), *((name, np.float64) for name in ("c_x", "horizon", "budget", "excess")), ("sure", np.int64)]
)


@kernel
def tick(clock: Ints, watch: Any, square: float, mass: float) -> int:
    """Count a step with `x² = square`, which brings `Σ x²` to `mass`, and report the assumptions that it breaks."""
    clock[0] += 1
    events = (TOO_LATE if clock[0] > watch.horizon else 0) | (OVER_BUDGET if mass > watch.budget else 0)
    if square > watch.c_x * ROUNDING:
        watch.excess = square
        return events | TOO_LARGE
    return events
