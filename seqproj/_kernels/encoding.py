"""From one number for each of a row's fields to its features."""

import math

from seqproj._kernels.compile import entry, kernel
from seqproj._kernels.dense.linalg import add_scaled, dot, fill
from seqproj._support.arrays import Floats

NUMBER, CATEGORY, TIME = range(3)

# The columns of `fields`. `GAP` is the feature that is 1 where a number is missing, or -1.
KIND, START, GAP, MEAN, SCALE = range(5)

# A standardised number is kept as it is up to here. Beyond, it grows only with its logarithm.
FAR = 4.0

HOUR_NAMES = ("sin 24 h", "cos 24 h", "sin 12 h", "cos 12 h")
DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


@entry
def encode(fields: Floats, values: Floats, out: Floats) -> None:
    """Fill in the zeros of `out`. A value is a number, a category's place, or seconds since 1970; NaN if missing."""
    for row in range(len(values)):
        for i in range(len(fields)):
            field, value, start = fields[i], values[row, i], int(fields[i, START])
            if math.isnan(value):
                if field[GAP] >= 0:
                    out[row, int(field[GAP])] = 1.0
            elif field[KIND] == NUMBER:
                score = (value - field[MEAN]) / field[SCALE]
                size = min(abs(score), 1e300)
                out[row, start] = score if size <= FAR else math.copysign(FAR + math.log1p(size - FAR), score)
            elif field[KIND] == CATEGORY:
                out[row, start + int(value)] = 1.0
            else:
                _hour_and_weekday(value / 86400.0, out[row, start:])


@kernel
def _hour_and_weekday(days: float, out: Floats) -> None:
    angle = 2.0 * math.pi * (days % 1.0)
    out[0], out[1], out[2], out[3] = math.sin(angle), math.cos(angle), math.sin(2.0 * angle), math.cos(2.0 * angle)
    out[4 + (math.floor(days) + 3) % 7] = 1.0  # 1970 began on a Thursday


@entry
def set_kernel_features(
    weighted: Floats, halves: Floats, whitener: Floats, gamma: float, metric: Floats, out: Floats
) -> None:
    """After each row's plain features put `whitener @ exp(−gamma ‖plain − landmark‖²)`.

    `metric` has each feature's weight in that norm, and its two bounds. `weighted` has a column for each landmark,
    times the weights, `halves` is half their squared norms, and `whitener` is upper triangular.
    """
    n_plain, n = weighted.shape
    for row in range(len(out)):
        near, half = out[row, n_plain : n_plain + n], 0.0
        fill(near, 0.0)
        for k in range(n_plain):
            value = min(max(out[row, k], metric[1, k]), metric[2, k])
            if value:
                add_scaled(near, value, weighted[k])
                half += metric[0, k] * value * value / 2.0
        for i in range(n):
            near[i] = math.exp(2.0 * gamma * min(near[i] - halves[i] - half, 0.0))
        for i in range(n):
            near[i] = dot(whitener[i, i:], near[i:])
