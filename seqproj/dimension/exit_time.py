"""Gaussian vectors, exactly: the chance that a diffusion leaves the band.

In the time `u = log(S/x0²)`, the ratio `R = ‖sum‖²/S` follows `dR = (1 − R) du + 2√(R/M) dW` from `R = 1`.
We solve for `ρ = √R`, whose noise is constant: its generator is `(p f')' / (2 M p)`, under the density
`p(ρ) = ρ^(M−1) exp(−Mρ²/2)`.
"""

import math

import numpy as np

from seqproj.types import Floats

# Below this, `1 − survival` has too few digits left, and the martingale rules take over.
SMALLEST_DELTA = 1e-7

_CELLS = 48  # on each side of the start, on the coarsest of three grids
_ROUNDING = 1e-11  # allowed for each unit of time, as an error in the slowest rate builds up

# A narrower band is left sooner, so keeping the lower edge away from the singular point ρ = 0 is safe.
_WIDEST_BELOW = 0.99

# Past this M·ε² the chance is far below rounding and the density would underflow, so the band is narrowed.
_STEEPEST = 280.0


def exit_probability(dim: int, eps: float, log_growth: float) -> float:
    """The chance of leaving `1 ± eps` by `log_growth`, plus a margin for the error of the grid.

    >>> round(exit_probability(98, 0.5, math.log(1001)), 4)
    0.0497
    """
    if dim * eps * eps < 1e-200:  # the rates would overflow
        return 1.0
    eps = min(eps, math.sqrt(_STEEPEST / dim))
    coarse, medium, fine = (_on_grid(dim, eps, log_growth, _CELLS * n) for n in (1, 2, 4))
    # The scheme is of second order. Extrapolate twice, and add the whole gap between the two results,
    # which is about 15 times the error of the better one.
    rough, best = (4 * medium - coarse) / 3, (4 * fine - medium) / 3
    return min(best + abs(best - rough) + _ROUNDING * (1 + log_growth), 1.0)


def _on_grid(dim: int, eps: float, log_growth: float, cells: int) -> float:
    """By finite volumes, which give a symmetric tridiagonal eigenproblem."""
    from scipy.linalg import eigh_tridiagonal

    # Nodes are in units of ε from the start, so that no digits are lost when ε is tiny.
    low, high = (math.expm1(math.log1p(edge) / 2) / eps for edge in (-min(eps, _WIDEST_BELOW), eps))
    nodes = np.concatenate([np.linspace(low, 0, cells + 1), np.linspace(0, high, cells + 1)[1:]])
    gaps = np.diff(nodes)
    conductance = _density(dim, eps * (nodes[:-1] + gaps / 2)) / gaps / (2 * dim * eps * eps)
    mass = _density(dim, eps * nodes[1:-1]) * (gaps[:-1] + gaps[1:]) / 2
    root = np.sqrt(mass)
    diagonal, beside = (conductance[:-1] + conductance[1:]) / mass, -conductance[1:-1] / (root[:-1] * root[1:])
    # The default driver uses threads, which make it ten times slower on a busy machine.
    rates, modes = eigh_tridiagonal(diagonal, beside, lapack_driver="stemr")
    shares = modes[cells - 1] / root[cells - 1] * (root @ modes)
    return float(shares @ -np.expm1(-np.maximum(rates, 0) * log_growth))


def _density(dim: int, offset: Floats) -> Floats:
    """`p(1 + offset) / p(1)`"""
    log = np.log1p(offset)
    series = offset * offset * (-1 / 2 + offset * (1 / 3 - offset / 4))
    curvature = np.where(np.abs(offset) < 1e-4, series, log - offset)
    return np.asarray(np.exp(float(dim) * (curvature - offset * offset / 2) - log))
