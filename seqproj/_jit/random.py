"""Random numbers and vectors, from the four words of an SFC64 generator. They are NumPy's numbers, up to rounding.

A `Generator` takes 50 µs to pass to a kernel, and its normals take over twice as long as these.
"""

import math
from typing import Any

import numpy as np

from seqproj._jit.compile import entry, inlined, kernel
from seqproj._jit.linalg import U, dot, fill, reciprocal
from seqproj.types import Floats, Ints, Words

SPHERE, COIN, GAUSSIAN, COORDINATE = range(4)
INDEPENDENT = {"sphere": SPHERE, "coin": COIN, "gaussian": GAUSSIAN}
DISTRIBUTIONS = INDEPENDENT | {"balanced": SPHERE}  # what is drawn before `balance`
INDEXES = {"gaussian": GAUSSIAN, "sphere": SPHERE, "coordinate": COORDINATE}


def _ziggurat(tail: float) -> tuple[Floats, Ints, Floats]:
    """Marsaglia and Tsang's 256 layers of equal area under `exp(−x²/2)`. Layer 0 is the base, with the tail.

    Returns each one's width over 2⁵², with either sign; the part of 2⁵² that lies wholly under the curve; and the
    curve's height at its edge.
    """
    area = tail * math.exp(-(tail**2) / 2) + math.sqrt(math.pi / 2) * math.erfc(tail / math.sqrt(2))
    edges = [tail]
    for _ in range(254):
        edges.insert(0, math.sqrt(-2 * math.log(area / edges[0] + math.exp(-(edges[0] ** 2) / 2))))
    widths = np.array([area * math.exp(tail**2 / 2), *edges]) / 2**52
    inside = np.array([tail, 0.0, *edges[:-1]]) / widths
    return np.concatenate([widths, -widths]), inside.astype(np.int64), np.exp(-np.square([0.0, *edges]) / 2)


_TAIL = 3.6541528853610088
_WIDTHS, _INSIDE, _HEIGHTS = _ziggurat(_TAIL)


@inlined
def _advanced(a: Any, b: Any, c: Any, count: Any) -> Any:
    """SFC64's output, and its next four words."""
    word = a + b + count
    return word, b ^ (b >> U(11)), c + (c << U(3)), (c << U(24) | c >> U(40)) + word, count + U(1)


@inlined
def next_word(rng: Words) -> np.uint64:
    """The generator's next 64 bits."""
    word, rng[0], rng[1], rng[2], rng[3] = _advanced(rng[0], rng[1], rng[2], rng[3])
    return U(word)


@inlined
def uniform(rng: Words) -> float:
    return float(np.int64(next_word(rng) >> U(11)) / 2.0**53)


@kernel
def fill_normal(rng: Words, out: Floats) -> None:
    """Nearly every normal takes one word and one look-up. The generator's state stays in registers meanwhile."""
    a, b, c, count = rng[0], rng[1], rng[2], rng[3]
    for i in range(out.size):
        word, a, b, c, count = _advanced(a, b, c, count)
        size = np.int64(word >> U(9)) & (2**52 - 1)
        out[i] = size * _WIDTHS[word & U(511)]
        if size >= _INSIDE[word & U(255)]:
            rng[0], rng[1], rng[2], rng[3] = a, b, c, count
            out[i] = _normal_from(rng, word)
            a, b, c, count = rng[0], rng[1], rng[2], rng[3]
    rng[0], rng[1], rng[2], rng[3] = a, b, c, count


@kernel
def _normal_from(rng: Words, word: np.uint64) -> float:
    """The ziggurat in full, from a first word."""
    while True:
        layer, size = np.int64(word & U(255)), np.int64(word >> U(9)) & (2**52 - 1)
        x = float(size * _WIDTHS[word & U(511)])
        if size < _INSIDE[layer]:
            return x
        while layer == 0:
            x = -math.log1p(-uniform(rng)) / _TAIL
            if -2.0 * math.log1p(-uniform(rng)) > x * x:
                return -(_TAIL + x) if size & 256 else _TAIL + x
        if _HEIGHTS[layer] + uniform(rng) * (_HEIGHTS[layer - 1] - _HEIGHTS[layer]) < math.exp(-x * x / 2.0):
            return x
        word = next_word(rng)


@kernel
def draw(rng: Words, kind: int, z: Floats) -> None:
    """Fill `z` with a fresh vector, for which `E z = 0` and `E z zᵀ = I/M`."""
    if kind == COIN:
        _draw_signs(rng, 1.0 / math.sqrt(z.size), z)
    elif kind == COORDINATE:
        fill(z, 0.0)
        slot = int(uniform(rng) * 2 * z.size)
        z[slot // 2] = 1.0 if slot % 2 else -1.0
    else:
        fill_normal(rng, z)
        scale = reciprocal(math.sqrt(dot(z, z) if kind == SPHERE else z.size))
        for i in range(z.size):
            z[i] *= scale


@kernel
def _draw_signs(rng: Words, size: float, z: Floats) -> None:
    """Fill `z` with `±size`, taking 64 signs from each random word."""
    for start in range(0, z.size, 64):
        word = next_word(rng)
        block = z[start : start + 64]
        for bit in range(block.size):
            block[bit] = size if (word >> U(bit)) & U(1) else -size


@entry
def _draw_rows(rng: Words, kind: int, rows: Floats) -> None:
    for i in range(rows.shape[0]):
        draw(rng, kind, rows[i])


def draw_rows(rng: Words, kind: int, n_rows: int, dim: int) -> Floats:
    """Independent vectors, as the rows of an `(n_rows, dim)` array."""
    rows = np.empty((n_rows, dim))
    _draw_rows(rng, kind, rows)
    return rows


def draw_normals(rng: Words, n_rows: int, dim: int) -> Floats:
    return math.sqrt(dim) * draw_rows(rng, GAUSSIAN, n_rows, dim)
