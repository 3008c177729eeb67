"""Small dense linear algebra, in place. A *table* is `[R | C]`, where `R` is square and upper triangular."""

import numpy as np

from seqproj._kernels.compile import as_written, inlined, kernel
from seqproj._kernels.dense.fours import dot_four, dot_four_with_squares
from seqproj._support.arrays import Bools, Floats


@inlined
def own_row(rows: Floats | Bools, i: int) -> int:
    """Row `i`, or the only one."""
    return i if len(rows) > 1 else 0


@kernel
def dot(a: Floats, b: Floats) -> float:
    result = 0.0
    for i in range(a.size):
        result += a[i] * b[i]
    return result


@kernel
def multiply(matrix: Floats, vector: Floats, out: Floats) -> float:
    """`out = matrix @ vector`. Returns a sum with every entry's square in it.

    Equal rows give equal results, so that they tie: the odd rows at the end overlap the four before them.
    """
    n_rows, squares = len(matrix), 0.0
    if min(matrix.shape) < 4:
        for i in range(n_rows):
            out[i] = dot(matrix[i], vector)
            squares += dot(matrix[i], matrix[i])
        return squares
    for start in range(0, n_rows, 4):
        i = min(start, n_rows - 4)
        (out[i], out[i + 1], out[i + 2], out[i + 3]), more = dot_four_with_squares(matrix, i, vector)
        squares += more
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
def reciprocal(value: float) -> float:
    """For scaling a vector. Left free, the compiler would divide each entry, which is slower and rounds otherwise."""
    return 1.0 / value


@as_written
def _over(value: float, pivot: float) -> float:
    """`value / pivot`. In a substitution each value waits for the one before it, but a reciprocal need not."""
    return value * (1.0 / pivot)


@inlined
def _four_from(k: int) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """Unsigned, so that no use of them is tested for counting from the end."""
    return np.uint64(k), np.uint64(k + 1), np.uint64(k + 2), np.uint64(k + 3)


@kernel
def back_substitute(table: Floats, vector: Floats) -> None:
    """Turn `vector` from `[b | c]` into `[θ | c]`, where `table @ [θ | c] = b`."""
    d = len(table)
    for k in range(d - 1, d - d % 4 - 1, -1):
        vector[k] = _over(vector[k] - dot(table[k, k + 1 :], vector[k + 1 :]), table[k, k])
    for k in range(d - d % 4 - 4, -1, -4):
        _substitute_four(table, k, vector)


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
    """`out = [v | −Cᵀv]` with `v = R⁻ᵀx`: all that a table says about one `x`, as far as `out` is long."""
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
        add_scaled(out[k + 1 :], -out[k], table[k, k + 1 : out.size])


@kernel
def whiten_columns(table: Floats, columns: Floats, n: int) -> None:
    """`columns ← R⁻ᵀ columns`, for the first `n` columns at once."""
    for k in range(table.shape[0]):
        set_scaled(columns[k], reciprocal(table[k, k]), columns[k, :n])
        for later in range(k + 1, table.shape[0]):
            add_scaled(columns[later], -table[k, later], columns[k, :n])


@kernel
def solve(table: Floats, out: Floats) -> None:
    """`out = R⁻¹C`"""
    d = len(table)
    for k in range(d - 1, -1, -1):
        set_scaled(out[k], 1.0, table[k, d:])
        for later in range(k + 1, d):
            if table[k, later]:
                add_scaled(out[k], -table[k, later], out[later])
        set_scaled(out[k], reciprocal(table[k, k]), out[k])
