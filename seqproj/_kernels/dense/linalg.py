"""Small dense linear algebra, in place.

A *table* is `[R | W | q]`: the top `d` rows of the QR factorisation of the rows `[x | z | y]` seen so far.
So `RᵀR = Σ x xᵀ`, `RᵀW = Σ x zᵀ` and `Rᵀq = Σ x y`, and no sum of squares is ever formed.
"""

import numpy as np

from seqproj._kernels.compile import as_written, inlined, kernel
from seqproj._kernels.dense.fours import dot_four, dot_four_with_squares
from seqproj._support.arrays import Floats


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


@as_written
def _over(value: float, pivot: float) -> float:
    """`value / pivot`. In a substitution each value waits for the one before it, but a reciprocal need not."""
    return value * (1.0 / pivot)


@inlined
def _four_from(k: int) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """Unsigned, so that no use of them is tested for counting from the end."""
    return np.uint64(k), np.uint64(k + 1), np.uint64(k + 2), np.uint64(k + 3)


@kernel
def back_substitute(tables: Floats, vectors: Floats) -> None:
    """For each table, turn its vector `[b | c]` into `[θ | c]`, where `table @ [θ | c] = b`.

    The tables advance together, so that the processor has other work while one waits for its last result.
    """
    n_tables, d = tables.shape[:2]
    for k in range(d - 1, d - d % 4 - 1, -1):
        for i in range(n_tables):
            table, vector = tables[i], vectors[i]
            vector[k] = _over(vector[k] - dot(table[k, k + 1 :], vector[k + 1 :]), table[k, k])
    for k in range(d - d % 4 - 4, -1, -4):
        for i in range(n_tables):
            _substitute_four(tables[i], k, vectors[i])


@inlined
def _substitute_four(table: Floats, k: int, vector: Floats) -> None:
    known = dot_four(table, k, k + 4, vector)
    a, b, c, e = _four_from(k)
    vector[e] = z = _over(vector[e] - known[3], table[e, e])
    vector[c] = y = _over(vector[c] - known[2] - table[c, e] * z, table[c, c])
    vector[b] = x = _over(vector[b] - known[1] - table[b, e] * z - table[b, c] * y, table[b, b])
    vector[a] = _over(vector[a] - known[0] - table[a, e] * z - table[a, c] * y - table[a, b] * x, table[a, a])


@kernel
def eliminate(table: Floats, x: Floats, out: Floats) -> None:
    """`out = [v | −Wᵀv | −qᵀv]` with `v = R⁻ᵀx`: all that a table says about one `x`."""
    d = x.size
    set_scaled(out, 1.0, x)
    fill(out[d:], 0.0)
    for k in range(0, d - 3, 4):
        a, b, c, e = _four_from(k)
        out[a] = p = _over(out[a], table[a, a])
        out[b] = q = _over(out[b] - table[a, b] * p, table[b, b])
        out[c] = r = _over(out[c] - table[a, c] * p - table[b, c] * q, table[c, c])
        out[e] = s = _over(out[e] - table[a, e] * p - table[b, e] * q - table[c, e] * r, table[e, e])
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
