"""Small dense linear algebra, in place.

A *table* is `[R | W | q]`: the top `d` rows of the QR factorisation of the rows `[x | z | y]` seen so far.
So `RᵀR = Σ x xᵀ`, `RᵀW = Σ x zᵀ` and `Rᵀq = Σ x y`, and no sum of squares is ever formed.
"""

import math

from seqproj._kernels.compile import kernel
from seqproj._support.arrays import Floats

# Beside the smallest prior (1e-100) an entry below this is nothing, and its square would lose digits.
_NEGLIGIBLE = 1e-150


@kernel
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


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


@kernel
def back_substitute(table: Floats, vector: Floats) -> None:
    """Turn `vector = [b | c]` into `[θ | c]`, where `table @ [θ | c] = b`."""
    for k in range(table.shape[0] - 1, -1, -1):
        vector[k] = (vector[k] - dot(table[k, k + 1 :], vector[k + 1 :])) / table[k, k]


@kernel
def eliminate(table: Floats, x: Floats, out: Floats) -> None:
    """`out = [v | −Wᵀv | −qᵀv]` with `v = R⁻ᵀx`: all that a table says about one `x`."""
    set_scaled(out, 1.0, x)
    fill(out[x.size :], 0.0)
    for k in range(x.size):
        out[k] /= table[k, k]
        add_scaled(out[k + 1 :], -out[k], table[k, k + 1 :])


@kernel
def whiten_columns(table: Floats, columns: Floats) -> None:
    """`columns ← R⁻ᵀ columns`, for many columns at once."""
    for k in range(table.shape[0]):
        set_scaled(columns[k], 1.0 / table[k, k], columns[k])
        for later in range(k + 1, table.shape[0]):
            add_scaled(columns[later], -table[k, later], columns[k])
