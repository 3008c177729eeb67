"""The sub-Gaussian norm."""

import math
from typing import Any, Protocol

import numpy as np
from scipy import optimize, special

from seqproj._support.arrays import ArrayLike, Floats, finite

# A distribution is integrated out to this many deviations from its median; its tails beyond are only probed.
_REACH = 200
_N_CELLS = 200_000


class Distribution(Protocol):
    """A frozen one of `scipy.stats`."""

    def ppf(self, q: float, /) -> Any: ...


def psi2_norm(X: Distribution | ArrayLike, weights: ArrayLike | None = None) -> float:
    """The sub-Gaussian norm of a random variable.

    Args:
        X: A frozen distribution of `scipy.stats`, a sample, or values with their `weights`. A sample lacks the rarest
            values, so its norm tends to be too small.
        weights: One for each value, at least 0. They need not sum to 1.

    Returns:
        The least `t` with `E exp(X²/t²) <= 2`; infinite if `X` is not sub-Gaussian.

    Raises:
        ValueError: If the values are empty or not finite, the weights do not fit them, or the distribution has
            invalid parameters or is discrete with a deviation above 50,000.

    >>> from scipy import stats
    >>> round(psi2_norm(stats.norm()) ** 2, 4), round(psi2_norm([-1, 1]) ** -2, 4)
    (2.6667, 0.6931)
    """
    if hasattr(X, "ppf") and weights is None:
        with np.errstate(all="ignore"):
            return _of_distribution(X)
    values = finite("X", X, ("n",))
    chances = np.ones(len(values)) if weights is None else finite("weights", weights, values.shape)
    if values.size == 0 or chances.min() < 0 or not chances.any():
        raise ValueError("X must have at least one value, and weights must be at least 0 with a positive sum")
    return _solve(values[chances > 0], np.log(chances[chances > 0]) - math.log(chances.sum()))


def _solve(values: Floats, log_chances: Floats) -> float:
    largest = float(np.abs(values).max())
    if largest == 0:
        return 0.0
    squares = (values / largest) ** 2

    def excess(log_rate: float) -> float:
        return float(special.logsumexp(math.exp(log_rate) * squares + log_chances)) - math.log(2)

    # The rate is (largest/t)². Below log 2 no term reaches 2, and above the other end the largest does alone.
    high = math.log(1 - log_chances[squares.argmax()])
    return largest * math.exp(-optimize.brentq(excess, math.log(0.5), high, xtol=1e-14) / 2)


def _of_distribution(law: Any) -> float:
    listed = getattr(law, "dist", law)
    if hasattr(listed, "xk"):
        return psi2_norm(listed.xk + (law.support()[0] - listed.xk[0]), listed.pk)
    (low, high), centre, spread = law.support(), float(law.median()), float(law.std())
    if math.isnan(centre):
        raise ValueError("X must be a distribution with valid parameters, got one whose median is NaN")
    if not math.isfinite(spread):
        return math.inf
    if hasattr(law, "logpmf"):
        log_density, steps = law.logpmf, math.ceil(_REACH * max(spread, 1))
        if steps > 10**7:
            raise ValueError(f"X must have a deviation of at most 50,000 if it is discrete, got {spread:g}")
        values = centre + np.arange(-steps, steps + 1)
        log_chances = log_density(values)
    else:
        log_density = law.logpdf
        edges = np.linspace(max(low, centre - _REACH * spread), min(high, centre + _REACH * spread), _N_CELLS + 1)
        values, chances = (edges[1:] + edges[:-1]) / 2, np.diff(law.cdf(edges))
        # Differences of the distribution function survive a singular density, but not the far tails.
        log_chances = np.where(chances > 1e-9, np.log(chances), log_density(values) + np.log(np.diff(edges)))
    norm = _solve(values[np.isfinite(log_chances)], log_chances[np.isfinite(log_chances)])
    far = np.round(np.outer([-1, 1], max(spread, 1) * np.geomspace(_REACH, 1e50, 200)).ravel()) + centre
    far = far[(low <= far) & (far <= high)]
    return math.inf if norm and np.any((far / (1.01 * norm)) ** 2 + log_density(far) > 0) else norm
