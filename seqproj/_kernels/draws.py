"""The random vectors. Each kind has mean 0, and all but balanced ones have `E z zᵀ = I/M`."""

import math

import numpy as np

from seqproj._kernels.compile import entry, kernel
from seqproj._kernels.dense.linalg import add_scaled, dot, fill, reciprocal, set_scaled
from seqproj._kernels.normals import fill_normal, next_word
from seqproj._support.arrays import Floats, Ints

SPHERE, COIN, GAUSSIAN, COORDINATE = range(4)
INDEPENDENT = {"sphere": SPHERE, "coin": COIN, "gaussian": GAUSSIAN}
DISTRIBUTIONS = INDEPENDENT | {"balanced": SPHERE}  # what is drawn before `balance`
INDEXES = {"gaussian": GAUSSIAN, "sphere": SPHERE, "coordinate": COORDINATE}


@kernel
def draw(rng: np.random.Generator, kind: int, z: Floats) -> None:
    """Fill `z` with a fresh vector."""
    if kind == COIN:
        _draw_signs(rng, 1.0 / math.sqrt(z.size), z)
    elif kind == COORDINATE:
        fill(z, 0.0)
        slot = int(rng.random() * 2 * z.size)
        z[slot // 2] = 1.0 if slot % 2 else -1.0
    else:
        fill_normal(rng, z)
        scale = reciprocal(math.sqrt(dot(z, z) if kind == SPHERE else z.size))
        for i in range(z.size):
            z[i] *= scale


@kernel
def balance(z: Floats, rows: Floats, columns: slice, square: float) -> None:
    """Make `z` a unit vector orthogonal to `rows[:, columns]`, which are orthogonal and of squared norm `square`.

    It takes two passes. After one, the rows' rounding is left in `z`, and would grow from step to step.
    """
    for _ in range(2):
        for k in range(len(rows)):
            add_scaled(z, -dot(z, rows[k, columns]) / square, rows[k, columns])
    set_scaled(z, reciprocal(math.sqrt(dot(z, z))), z)


@kernel
def _draw_signs(rng: np.random.Generator, size: float, z: Floats) -> None:
    """Fill `z` with `±size`, taking 64 signs from each random word."""
    for start in range(0, z.size, 64):
        word = next_word(rng)
        block = z[start : start + 64]
        for bit in range(block.size):
            block[bit] = size if (word >> np.uint64(bit)) & np.uint64(1) else -size


@entry
def _draw_rows(rng: np.random.Generator, kind: int, rows: Floats) -> None:
    for i in range(rows.shape[0]):
        draw(rng, kind, rows[i])


def draw_rows(rng: np.random.Generator, kind: int, n_rows: int, dim: int) -> Floats:
    """Independent vectors, as the rows of an `(n_rows, dim)` array."""
    rows = np.empty((n_rows, dim))
    _draw_rows(rng, kind, rows)
    return rows


@entry
def draw_supports(rng: np.random.Generator, starts: Ints, pool: Ints, places: Ints) -> None:
    """Fill each stretch `places[starts[i] : starts[i + 1]]` with distinct members of `pool`, drawn uniformly."""
    for row in range(starts.size - 1):
        # The first steps of a shuffle. They work from any order, so the pool is never put back.
        for k in range(starts[row + 1] - starts[row]):
            other = k + int(rng.random() * (pool.size - k))
            pool[k], pool[other] = pool[other], pool[k]
            places[starts[row] + k] = pool[k]


def draw_unit_rows(rng: np.random.Generator, distribution: str, n_rows: int, dim: int) -> Floats:
    """The `z0` of scalar streams. They have norm 1 even for Gaussian streams: the sharp rules need an exact start."""
    return draw_rows(rng, COIN if distribution == "coin" else SPHERE, n_rows, dim)


def draw_start(rng: np.random.Generator, n_rows: int, dim: int) -> Floats:
    """A `Z0`: random orthonormal rows, or rows of norm 1 where there are too many for that."""
    rows = rng.standard_normal((n_rows, dim))
    if n_rows > dim:
        return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    basis, triangle = np.linalg.qr(rows.T)
    # LAPACK's choice of signs would bias the rows.
    return np.asarray((basis * np.copysign(1.0, np.diag(triangle))).T)
