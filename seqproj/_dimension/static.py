"""The Johnson-Lindenstrauss dimension, for data that do not depend on the projection."""

import math

from seqproj._dimension.rules import INDEPENDENT, least, rounded_up
from seqproj._support import checks

METHODS = ("theorem", "sharp")


def jl_dim(
    eps: float, delta: float, *, n_points: int | None = None, distribution: str = "sphere", method: str = "sharp"
) -> int:
    """The dimension at which a squared norm stays within `1 ± eps`, with probability at least `1 − delta`.

    Args:
        eps: The relative error, between 0 and 1.
        delta: The chance of a larger one, between 0 and 1.
        n_points: None for one fixed vector, or `n >= 2` for all squared distances among `n` fixed points.
        distribution: "sphere", "coin" or "gaussian".
        method: "sharp", or "theorem" for Propositions 7 and 14 of Li's unified analysis.

    Returns:
        M, for data that do not depend on the projection.

    Raises:
        ValueError: If an argument is out of range.

    >>> jl_dim(0.1, 0.01), jl_dim(0.1, 0.01, method="theorem")
    (2544, 33910)
    >>> jl_dim(0.1, 0.05, n_points=1000, distribution="gaussian")
    5806
    """
    eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
    checks.choice("distribution", distribution, INDEPENDENT)
    surprise = surprise_among(2 if n_points is None else checks.integer("n_points", n_points, 2), delta)
    if checks.choice("method", method, METHODS) == "theorem":
        if distribution == "gaussian":
            # The proposition prints log(2/δ), but its proof has two pairs of tails.
            return rounded_up(8 * (1 + 2 * math.sqrt(2)) ** 2 / eps / eps * (surprise + math.log(2)), eps)
        return rounded_up(64 / eps / eps * surprise, eps)
    martingale, moments = 4 * (1 + 2 * eps) / eps / eps * surprise, achlioptas_dim(eps, surprise)
    if distribution != "gaussian":
        return rounded_up(martingale if distribution == "sphere" else min(martingale, moments), eps)
    enough = rounded_up(moments, eps)
    # SciPy's tails underflow past the first bound, and lose accuracy past the second.
    if surprise > 650 or enough > 10**9:
        return enough
    return least(lambda dim: _chi_square_tails(dim, eps) <= 2 * math.exp(-surprise), 0, enough)


def surprise_among(n_points: int, delta: float) -> float:
    """`log(2/δ)` for each pair's share of δ. One vector is the difference of two points."""
    return math.log(2 * math.comb(n_points, 2)) - math.log(delta)


def achlioptas_dim(eps: float, surprise: float) -> float:
    """For independent entries whose moments are at most a Gaussian's; `surprise` is `log(2/δ)`."""
    return 2 / (1 / 2 - eps / 3) / eps / eps * surprise


def _chi_square_tails(dim: int, eps: float) -> float:
    """The chance that `χ²_M / M` is outside `1 ± ε`."""
    from scipy.special import chdtr, chdtrc

    return float(chdtr(float(dim), dim * (1 - eps)) + chdtrc(float(dim), dim * (1 + eps)))
