"""The rules for unit vectors, one function each. They are proved in docs/theory/proofs.md.

A `_dim` is the real number that the dimension must reach. `log_growth` is `log G`, where `G` is the most
that `S` can grow: `G` itself may overflow.
"""

import functools
import math
from collections.abc import Callable

import numpy as np


def theorem_dim(eps: float, delta: float, log_growth: float, c0: float = 1.0) -> float:
    """Theorem 6, as published.

    >>> math.ceil(theorem_dim(eps=0.5, delta=0.05, log_growth=math.log(1001)))
    951
    """
    return 16 * c0 * (1 + eps) / eps / eps * (log_growth - math.log(delta))


def mixture_dim(eps: float, delta: float, log_growth: float, c0: float = 1.0) -> float:
    """The same mixture of martingales, from an exact start.

    >>> math.ceil(mixture_dim(eps=0.5, delta=0.05, log_growth=math.log(1001)))
    238
    """
    return 4 * c0 * (1 + eps) / eps / eps * (log_growth - math.log(delta))


def stitched_dim(eps: float, delta: float, log_growth: float, c0: float = 1.0) -> float:
    """One martingale for each of the best number of epochs.

    >>> math.ceil(stitched_dim(eps=0.5, delta=0.05, log_growth=math.log(1001)))
    161
    """
    return c0 * (1 + eps) / eps / eps * _stitching_cost(-math.log(delta), log_growth)


def sharp_dim(eps: float, delta: float, log_growth: float, c0: float = 1.0) -> float:
    """The smaller of those two."""
    return min(mixture_dim(eps, delta, log_growth, c0), stitched_dim(eps, delta, log_growth, c0))


def epoch_of(growth: float) -> int:
    """The `j` with `2^j <= growth < 2^(j+1)`."""
    return max(math.frexp(growth)[1] - 1, 0)


@functools.lru_cache(maxsize=1024)
def epoch_eps(dim: int, delta: float, epoch: int, c0: float = 1.0) -> float:
    """The band of epoch `j`, which spends `δ/((j+1)(j+2))`.

    >>> round(epoch_eps(dim=256, delta=0.05, epoch=0), 4)
    0.3187
    """
    surprise = math.log((epoch + 1) * (epoch + 2)) - math.log(delta)
    return solve_for_eps(4.5 * c0 / dim * (math.log(2) + surprise))


def solve_for_eps(a: float) -> float:
    """The positive root of `ε² = a (1 + ε)`."""
    return (a + math.sqrt(a) * math.sqrt(a + 4)) / 2


def _stitching_cost(surprise: float, log_growth: float) -> float:
    """The least `(1+η)²/η · log(2n/δ)` over `n` epochs, with `η = G^(1/n)` and `surprise = log(1/δ)`."""

    def cost(n: int) -> float:
        return (2 + 2 * math.cosh(min(log_growth / n, 600))) * (math.log(2 * n) + surprise)

    # From n = 2 on the cost falls and then rises, so bisect on the sign of its slope.
    low, high = 1, math.ceil(3 + log_growth * math.sqrt(surprise + 50))
    while high - low > 1:
        n = (low + high + 1) // 2
        falling = math.tanh(log_growth / (2 * n)) * log_growth / n * (math.log(2 * n) + surprise) > 1
        low, high = (n, high) if falling else (low, n)
    return min(cost(1), cost(low), cost(high))


# The volume rule. `log_det` is `L = log det(S/x0²)`, and `r = Mε²/(4 c0 (1+ε))`.


def h(r: float, d: int) -> float:
    """A lower bound on `log(Ψ(E)/Ψ(0))` where `E` leaves the band. From `r = d/2` on, its slope is at least ½."""
    from scipy.special import gammainc  # slow to import

    kept = float(gammainc((d - 1) / 2, 4 * r)) if d > 1 else 1.0
    sphere = math.lgamma(d / 4) - math.lgamma(d / 2)
    root = math.sqrt(r)
    return r - (d - 1) / 2 * math.log(4 * root) - sphere - math.log(root + 1 / math.sqrt(math.pi)) / 2 + math.log(kept)


def largest_log_det(log_mass: float, d: int) -> float:
    """The most that `L` can be, where `log_mass` is the logarithm of `Σ‖x‖²/x0²`."""
    return d * float(np.logaddexp(0, log_mass - math.log(d)))


def log_det_at(growth: float, d: int) -> float:
    """The same, where `growth` is `1 + Σ‖x‖²/x0²`."""
    return d * math.log1p((growth - 1) / d)


def volume_dim(eps: float, delta: float, log_det: float, d: int, c0: float = 1.0) -> float:
    """The real number that M must reach, for every direction to hold while `L <= log_det`.

    >>> math.ceil(volume_dim(eps=0.5, delta=0.05, log_det=10 * math.log(101), d=10))
    944
    """
    r = _least(lambda r: h(r, d) - log_det / 2 - _surprise(delta), d / 2)
    return max(d, 4 * c0 * (1 + eps) / eps / eps * r)


def volume_eps(dim: int, delta: float, log_det: float, d: int, c0: float = 1.0) -> float:
    """The band that holds for ever, where `L` is `log_det`.

    >>> round(volume_eps(dim=1024, delta=0.05, log_det=0.0, d=10), 4)
    0.2665
    """
    if dim < d:
        return math.inf
    return _eps_at(_least(lambda r: _evidence(r, dim, log_det, d, c0) - _surprise(delta), d / 2), dim, c0)


def refuting_delta(dim: int, distortion: float, log_det: float, d: int) -> float:
    """`distortion` is outside the band of `volume_eps` for every δ above this."""
    r = dim * abs(distortion) / 4 * (abs(distortion) / (1 + abs(distortion)))
    return 1.0 if r <= d / 2 or dim < d else 2 * math.exp(-max(_evidence(r, dim, log_det, d, 1.0), math.log(2)))


def _evidence(r: float, dim: int, log_det: float, d: int, c0: float) -> float:
    """The logarithm of twice what the mixture is worth, at least, when the distortion reaches the ε of `r`."""
    return h(r, d) - log_det / 2 - d / 4 * math.log1p(_eps_at(r, dim, c0))


def _eps_at(r: float, dim: int, c0: float) -> float:
    return solve_for_eps(4 * c0 * r / dim)


def _surprise(delta: float) -> float:
    return math.log(2) - math.log(delta)


def _least(rising: Callable[[float], float], low: float) -> float:
    """The least point from `low` on where `rising` is at least 0, to twelve digits and never below."""
    from scipy.optimize import brentq  # slow to import

    if (short := -rising(low)) <= 0:
        return low
    high = low + 2 * short
    while rising(high) < 0:
        high *= 2
    return float(brentq(rising, low, high, xtol=1e-300, rtol=1e-14)) * (1 + 1e-12)
