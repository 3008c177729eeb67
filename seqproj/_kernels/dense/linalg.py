"""Small dense linear algebra, in place.

A *table* is `[R | W | q]`: the top `d` rows of the QR factorisation of the rows `[x | z | y]` seen so far.
So `RᵀR = Σ x xᵀ`, `RᵀW = Σ x zᵀ` and `Rᵀq = Σ x y`, and no sum of squares is ever formed.
"""

import math

import numpy as np

from seqproj._kernels.compile import inlined, kernel
from seqproj._kernels.dense.fours import dot_four, dot_four_with_squares
from seqproj._support.arrays import Floats

# Beside the smallest prior (1e-100) an entry below this is nothing, and its square would lose digits.
_NEGLIGIBLE = 1e-150


@kernel
def dot(a: Floats, b: Floats) -> float:
    result = 0.0
    for i in range(a.size):
        result += a[i] * b[i]
    return result


@kernel
def multiply(matrix: Floats, vector: Floats, out: Floats) -> float:
    """`out = matrix @ vector`. Returns the sum of the matrix's squares."""
    n_rows, width = matrix.shape
    in_fours, squares = n_rows - n_rows % 4 if width >= 4 else 0, 0.0
    for i in range(0, in_fours, 4):
        (out[i], out[i + 1], out[i + 2], out[i + 3]), more = dot_four_with_squares(matrix, i, vector)
        squares += more
    for i in range(in_fours, n_rows):
        out[i] = dot(matrix[i], vector)
        squares += dot(matrix[i], matrix[i])
    return squares


@kernel
def fill(out: Floats, value: float) -> None:
    for i in range(out.size):
        out[i] = value


@kernel
def set_scaled(out: Floats, scale: float, a: Floats) -> None:
    """`out[:len(a)] = scale * a`"""
    for i in range(a.size):
        out[i] = scale * a[i]


@kernel
def add_scaled(out: Floats, scale: float, a: Floats) -> None:
    """`out += scale * a`"""
    for i in range(a.size):
        out[i] += scale * a[i]


@kernel
def rotate(a: Floats, b: Floats, cos: float, sin: float) -> None:
    """Turn each pair `(a[i], b[i])` by one Givens rotation."""
    for i in range(a.size):
        a[i], b[i] = cos * a[i] + sin * b[i], cos * b[i] - sin * a[i]


@kernel
def insert_row(table: Floats, row: Floats, cos: Floats, sin: Floats) -> None:
    """Rotate `row` into `table`, and note the rotations. The residuals are left in `row[d:]`."""
    for k in range(table.shape[0]):
        pivot, value = table[k, k], row[k]
        if abs(value) < _NEGLIGIBLE:
            cos[k], sin[k] = 1.0, 0.0
            continue
        length = math.sqrt(pivot * pivot + value * value)
        cos[k], sin[k] = pivot / length, value / length
        table[k, k] = length
        rotate(table[k, k + 1 :], row[k + 1 :], cos[k], sin[k])


@kernel
def remove_row(factor: Floats, row: Floats) -> bool:
    """Downdate `factorᵀ factor` by `row rowᵀ`. False if that is no longer positive definite."""
    for k in range(factor.shape[0]):
        pivot, value = factor[k, k], row[k]
        square = (pivot - value) * (pivot + value)
        if not square > 0.0:
            return False
        length = math.sqrt(square)
        factor[k, k] = length
        cos, sin, secant = length / pivot, value / pivot, pivot / length
        upper, rest = factor[k, k + 1 :], row[k + 1 :]
        # The mixed form of the hyperbolic rotation, which reuses the new entry, is the stable one.
        for i in range(upper.size):
            upper[i] = (upper[i] - sin * rest[i]) * secant
            rest[i] = cos * rest[i] - sin * upper[i]
    return True


@inlined
def _four_from(k: int) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """Unsigned, so that no use of them is tested for counting from the end."""
    return np.uint64(k), np.uint64(k + 1), np.uint64(k + 2), np.uint64(k + 3)


@kernel
def back_substitute(table: Floats, vector: Floats) -> None:
    """Turn `vector = [b | c]` into `[θ | c]`, where `table @ [θ | c] = b`."""
    d = table.shape[0]
    for k in range(d - 1, d - d % 4 - 1, -1):
        vector[k] = (vector[k] - dot(table[k, k + 1 :], vector[k + 1 :])) / table[k, k]
    for k in range(d - d % 4 - 4, -1, -4):
        known = dot_four(table, k, k + 4, vector)
        a, b, c, e = _four_from(k)
        # Each line waits for the one above it, but a reciprocal need not.
        vector[e] = z = (vector[e] - known[3]) * (1.0 / table[e, e])
        vector[c] = y = (vector[c] - known[2] - table[c, e] * z) * (1.0 / table[c, c])
        vector[b] = x = (vector[b] - known[1] - table[b, e] * z - table[b, c] * y) * (1.0 / table[b, b])
        vector[a] = (vector[a] - known[0] - table[a, e] * z - table[a, c] * y - table[a, b] * x) * (1.0 / table[a, a])


@kernel
def eliminate(table: Floats, x: Floats, out: Floats) -> None:
    """`out = [v | −Wᵀv | −qᵀv]` with `v = R⁻ᵀx`: all that a table says about one `x`."""
    d = x.size
    set_scaled(out, 1.0, x)
    fill(out[d:], 0.0)
    for k in range(0, d - 3, 4):
        a, b, c, e = _four_from(k)
        out[a] = p = out[a] * (1.0 / table[a, a])
        out[b] = q = (out[b] - table[a, b] * p) * (1.0 / table[b, b])
        out[c] = r = (out[c] - table[a, c] * p - table[b, c] * q) * (1.0 / table[c, c])
        out[e] = s = (out[e] - table[a, e] * p - table[b, e] * q - table[c, e] * r) * (1.0 / table[e, e])
        for i in range(np.uint64(k + 4), np.uint64(out.size)):
            out[i] -= table[a, i] * p + table[b, i] * q + table[c, i] * r + table[e, i] * s
    for k in range(d - d % 4, d):
        out[k] /= table[k, k]
        add_scaled(out[k + 1 :], -out[k], table[k, k + 1 :])


@kernel
def whiten_columns(table: Floats, columns: Floats) -> None:
    """`columns ← R⁻ᵀ columns`, for many columns at once."""
    for k in range(table.shape[0]):
        set_scaled(columns[k], 1.0 / table[k, k], columns[k])
        for later in range(k + 1, table.shape[0]):
            add_scaled(columns[later], -table[k, later], columns[k])
