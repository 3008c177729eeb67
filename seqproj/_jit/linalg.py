"""Small dense linear algebra, in place. A *table* is `[R | C]`, where `R` is square and upper triangular."""

import math

import numpy as np

from seqproj._jit.compile import as_written, inlined, kernel
from seqproj._jit.internals import prefetch, rotate_block
from seqproj.types import Bools, Floats

U = np.uint64  # an unsigned index is never tested for counting from the end, so its loop vectorises

_CACHE_LINE = 8  # in entries

# Beside the smallest prior (1e-100) an entry below this is nothing, and its square would lose digits.
_NEGLIGIBLE = 1e-150

# A table with more entries may have left the cache between steps. Four rows at a time then take half as long.
_LARGE = 2**14


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """They start on a cache line. NumPy's may start 16 bytes in, and a load that straddles two lines costs two."""
    memory = np.zeros(math.prod(shape) + _CACHE_LINE)
    start = -(memory.ctypes.data // memory.itemsize) % _CACHE_LINE
    return memory[start : start + math.prod(shape)].reshape(shape)


def with_one_more(array: Floats, capacity: int) -> Floats:
    """The array with a row of zeros after its last. If it has to move, it takes room for `capacity`."""
    shape, memory = (len(array) + 1, *array.shape[1:]), array if array.base is None else array.base
    start = (array.ctypes.data - memory.ctypes.data) // array.itemsize
    if memory.ndim == 1 and memory.size >= start + math.prod(shape):
        grown = memory[start : start + math.prod(shape)].reshape(shape)
    else:
        grown = aligned_zeros((capacity, *shape[1:]))[: shape[0]]
        grown[:-1] = array
    grown[-1] = 0.0
    return grown


def without(array: Floats, row: int) -> Floats:
    """`array` less one row, in the same memory. The shorter side moves, so at either end it takes no time."""
    if 2 * row < len(array):
        array[1 : row + 1] = array[:row]
        return array[1:]
    array[row:-1] = array[row + 1 :]
    return array[:-1]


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


@inlined
def add_outer(total: Floats, vector: Floats, scale: float) -> None:
    for i in range(vector.size):
        for j in range(vector.size):
            total[i, j] += scale * vector[i] * vector[j]


@as_written
def reciprocal(value: float) -> float:
    """For scaling a vector. Left free, the compiler would divide each entry, which is slower and rounds otherwise."""
    return 1.0 / value


@as_written
def _over(value: float, pivot: float) -> float:
    """`value / pivot`. In a substitution each value waits for the one before it, but a reciprocal need not."""
    return value * (1.0 / pivot)


@inlined
def _four_from(k: int) -> tuple[U, U, U, U]:
    return U(k), U(k + 1), U(k + 2), U(k + 3)


@kernel
def multiply(matrix: Floats, vector: Floats, out: Floats) -> float:
    """`out = matrix @ vector`. Returns a sum with every entry's square in it.

    Four rows share each load of the vector, one from each quarter, since memory is read fastest in long runs. The last
    row stands in for those past the end, so that all go the same way and equal rows tie.
    """
    last, quarter, squares = len(matrix) - 1, (len(matrix) + 3) // 4, 0.0
    for top in range(quarter):
        a, b = U(top), U(min(top + quarter, last))
        c, e = U(min(top + 2 * quarter, last)), U(min(top + 3 * quarter, last))
        p = q = r = s = first = second = 0.0
        for i in range(U(matrix.shape[1])):
            p, q = p + matrix[a, i] * vector[i], q + matrix[b, i] * vector[i]
            r, s = r + matrix[c, i] * vector[i], s + matrix[e, i] * vector[i]
            first += matrix[a, i] * matrix[a, i] + matrix[b, i] * matrix[b, i]
            second += matrix[c, i] * matrix[c, i] + matrix[e, i] * matrix[e, i]
        out[a], out[b], out[c], out[e] = p, q, r, s
        squares += first + second
    return squares


@inlined
def dot_four(matrix: Floats, top: int, start: int, vector: Floats) -> tuple[float, float, float, float]:
    """`matrix[top : top + 4, start:] @ vector[start:]`"""
    (a, b, c, e), p, q, r, s = _four_from(top), 0.0, 0.0, 0.0, 0.0
    for i in range(U(start), U(matrix.shape[1])):
        p, q = p + matrix[a, i] * vector[i], q + matrix[b, i] * vector[i]
        r, s = r + matrix[c, i] * vector[i], s + matrix[e, i] * vector[i]
    return p, q, r, s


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
        for i in range(U(k + 4), U(out.size)):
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
def insert_row(table: Floats, row: Floats, cos: Floats, sin: Floats) -> None:
    """Rotate `row` into `table`, and note the rotations. The residuals are left in `row[d:]`."""
    d, width = table.shape
    in_fours = d - d % 4 if table.size > _LARGE else 0
    for top in range(0, in_fours, 4):
        for k in range(top, top + 4):
            cos[k], sin[k] = _pivot(table, k, row[k])
            _rotate(table, k, row, k + 1, top + 4, cos[k], sin[k])
        if sin[top] or sin[top + 1] or sin[top + 2] or sin[top + 3]:
            _rotate_four(table, top, row, cos, sin)
    for k in range(in_fours, d):
        cos[k], sin[k] = _pivot(table, k, row[k])
        if sin[k]:
            _rotate(table, k, row, k + 1, width, cos[k], sin[k])


@inlined
def _pivot(table: Floats, k: int, value: float) -> tuple[float, float]:
    """Rotate `value` into `table[k, k]`. Returns the cosine and the sine that do so."""
    if abs(value) < _NEGLIGIBLE:
        return 1.0, 0.0
    pivot = table[k, k]
    table[k, k] = length = math.sqrt(pivot * pivot + value * value)
    return pivot / length, value / length


@inlined
def _rotate(table: Floats, k: int, row: Floats, start: int, stop: int, cos: float, sin: float) -> None:
    """Rotate the pairs `(table[k, i], row[i])` from `start` to `stop`."""
    upper = table[k]
    for i in range(U(start), U(stop)):
        upper[i], row[i] = cos * upper[i] + sin * row[i], cos * row[i] - sin * upper[i]


@inlined
def _rotate_four(table: Floats, top: int, row: Floats, cos: Floats, sin: Floats) -> None:
    """`_rotate` for four rows of `table`, right of their triangle, in one pass over `row`."""
    width, end = table.shape[1], table.shape[1] - table.shape[1] % 4
    cosines = cos[top], cos[top + 1], cos[top + 2], cos[top + 3]
    sines = sin[top], sin[top + 1], sin[top + 2], sin[top + 3]
    for i in range(top + 4, end, 4):
        for k in range(top + 4, top + 8):
            prefetch(table, k * width + i)
        rotate_block(table, top * width + i, width, row, i, cosines, sines)
    for k in range(top, top + 4):
        _rotate(table, k, row, end, width, cos[k], sin[k])


@kernel
def apply_rotations(vector: Floats, last: float, cos: Floats, sin: Floats) -> None:
    """What the rotations of `insert_row` make of a column `vector`, when the new row's entry is `last`."""
    for k in range(vector.size):
        vector[k], last = cos[k] * vector[k] + sin[k] * last, cos[k] * last - sin[k] * vector[k]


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
