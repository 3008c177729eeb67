"""Which rule covers which case, the dimension that it asks for, and what a given dimension can promise.

The inverses bisect `required_dim`, and err on the safe side. Balanced vectors allow an ε and a δ of 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict, Unpack

import numpy as np

from seqproj._base import checks
from seqproj.dimension import exit_time, formulas

INDEPENDENT_KINDS = ("sphere", "coin", "gaussian")
KINDS = (*INDEPENDENT_KINDS, "balanced")
BANDS = ("sharp", "volume")  # the methods that have a band with no horizon
METHODS = ("theorem", *BANDS)
LONGEST_HORIZON = 10**100


@dataclass(frozen=True)
class Rule:
    """A method, with all that it depends on but ε, δ and the horizon."""

    x0: float
    c_x: float
    c0: float
    distribution: str
    n_features: int | None
    method: str

    @classmethod
    def checked(
        cls,
        x0: float = 1.0,
        c_x: float = 1.0,
        c0: float = 1.0,
        distribution: str = "sphere",
        n_features: int | None = None,
        method: str | None = None,
    ) -> "Rule":
        """The rule for a user's arguments."""
        checks.choice("distribution", distribution, KINDS)
        if n_features is not None:
            n_features = checks.integer("n_features", n_features, 1, 10**12)
        method = chosen_method(method, distribution, n_features)
        x0, c_x, c0 = checks.positive("x0", x0), checks.positive("c_x", c_x), checks.positive("c0", c0)
        return cls(x0, c_x, 1.0 if distribution == "gaussian" else c0, distribution, n_features, method)

    def dim(self, eps: float, delta: float, horizon: int) -> int:
        """The least dimension that the rule covers."""
        enough = rounded_up(self._closed_form(eps, delta, horizon), eps)
        if not self._is_exact(delta):
            return enough
        return least(lambda dim: self._rarely_exits(dim, eps, delta, horizon), 0, enough, _coarsened)

    def covers(self, dim: int, eps: float, delta: float, horizon: int) -> bool:
        """Whether `dim` is enough."""
        if dim >= self._closed_form(eps, delta, horizon):
            return True
        return self._is_exact(delta) and self._rarely_exits(_coarsened(dim), eps, delta, horizon)

    def _closed_form(self, eps: float, delta: float, horizon: int) -> float:
        if self.distribution == "balanced":
            return least_balanced_dim(self.n_features)
        if self.method == "volume":
            d = self.n_features or 1
            return formulas.volume_dim(eps, delta, formulas.largest_log_det(self._log_mass(horizon), d), d, self.c0)
        case = (eps, delta, self._log_growth(horizon))
        if self.method == "theorem":
            return formulas.theorem_dim(*case, self.c0)
        return formulas.sharp_dim(*case, self.c0)

    def _is_exact(self, delta: float) -> bool:
        return self.method == "sharp" and self.distribution == "gaussian" and delta >= exit_time.SMALLEST_DELTA

    def _rarely_exits(self, dim: int, eps: float, delta: float, horizon: int) -> bool:
        return exit_time.exit_probability(dim, eps, self._log_growth(horizon)) <= delta

    def _log_growth(self, horizon: int) -> float:
        """`log(1 + c_x T / x0²)`"""
        return float(np.logaddexp(0, self._log_mass(horizon)))

    def _log_mass(self, horizon: int) -> float:
        return math.log(self.c_x) + math.log(horizon) - 2 * math.log(self.x0)


def chosen_method(method: str | None, distribution: str, n_features: int | None) -> str:
    """The rule that a user's `method` stands for, on this kind of stream."""
    if method is None:
        method = "sharp" if distribution == "gaussian" or n_features is not None else "theorem"
    if checks.choice("method", method, METHODS) != "theorem":
        return chosen_band(method, n_features)
    if n_features is not None and distribution != "balanced":
        raise ValueError(
            f"method='theorem' covers one direction, not all of n_features={n_features}; "
            "leave method out for the volume rule, or n_features for one direction that is fixed in advance"
        )
    if distribution == "gaussian":
        raise ValueError("method='theorem' does not cover distribution='gaussian'; leave method out")
    return method


def chosen_band(method: str | None, n_features: int | None) -> str:
    """The same for a band with no horizon. Only the volume rule covers every direction."""
    method = "sharp" if method is None else checks.choice("method", method, BANDS)
    return method if n_features is None else "volume"


def least_balanced_dim(n_features: int | None) -> int:
    """The least dimension with a unit vector that is orthogonal to the sum."""
    return (n_features or 1) + 1


def rounded_up(bound: float, eps: float) -> int:
    """The dimension that reaches `bound`."""
    if not math.isfinite(bound):
        raise ValueError(f"eps={eps:g} is too small: the dimension would overflow float64")
    return max(math.ceil(bound), 1)


def _coarsened(dim: int) -> int:
    """`dim`, rounded down to 14 bits: finer steps would follow the solver's rounding, not the problem."""
    spare = max(dim.bit_length() - 14, 0)
    return dim >> spare << spare


def least(holds: Callable[[int], bool], low: int, high: int, snap: Callable[[int], int] = int) -> int:
    """The least `n` above `low` for which `holds(snap(n))`, or `high` if none below it does."""
    known: dict[int, bool] = {}
    while high - low > 1:
        middle = (low + high) // 2
        tried = snap(middle)
        if tried not in known:
            known[tried] = holds(tried)
        low, high = (low, middle) if known[tried] else (middle, high)
    return high


def checked_dim(dim: int) -> int:
    """A user's dimension, which no memory has to hold."""
    checks.real("dim", dim, 1, 1e300)
    return checks.integer("dim", dim)


def checked_horizon(horizon: int) -> int:
    """A user's horizon."""
    checks.real("horizon", horizon, 1, float(LONGEST_HORIZON))
    return checks.integer("horizon", horizon)


def required_dim(
    eps: float,
    delta: float,
    horizon: int,
    *,
    x0: float = 1.0,
    c_x: float = 1.0,
    c0: float = 1.0,
    distribution: str = "sphere",
    n_features: int | None = None,
    method: str | None = None,
) -> int:
    """The dimension M at which the good event holds at every step, with probability at least `1 − delta`.

    It holds even if each `x_t` is chosen after seeing everything before it.

    Args:
        eps: Half the width of the band, between 0 and 1.
        delta: The chance of ever leaving the band, between 0 and 1.
        horizon: The number of steps, T.
        x0: The stream's start; `S` starts at `x0²`.
        c_x: The largest `x_t²`, or `‖x_t‖²`.
        c0: The vectors are `√(c0/M)`-sub-Gaussian. It is 1 for the built-in ones, and always for Gaussian ones.
            No unit vectors have less, so the formulas' values below 1 guarantee nothing.
        distribution: "sphere", "coin" or "gaussian". Or "balanced", which needs only `n_features + 1`, or 2,
            whatever the other arguments.
        n_features: For a vector stream, its d. The guarantee then covers every direction.
        method: The rule. A scalar stream takes "theorem" by default, which is Theorem 6 as published; this project's
            "sharp" asks for a quarter of that or less, and is the default for Gaussian vectors, which the theorem
            does not cover. A vector stream takes this project's "volume", and "sharp" means the same there.

    Returns:
        The least M that the rule covers.

    Raises:
        ValueError: If an argument is out of range, or "theorem" is asked to cover Gaussian vectors, or `n_features`
            without balanced ones.

    >>> required_dim(0.5, 0.05, 1000)
    951
    >>> required_dim(0.5, 0.05, 1000, method="sharp")
    161
    >>> required_dim(0.5, 0.05, 1000, distribution="gaussian")
    98
    >>> required_dim(0.5, 0.05, 1000, n_features=10)
    944
    """
    rule = Rule.checked(x0, c_x, c0, distribution, n_features, method)
    return rule.dim(checks.fraction("eps", eps), checks.fraction("delta", delta), checked_horizon(horizon))


def anytime_eps(
    dim: int,
    delta: float,
    growth: float | None = None,
    *,
    c0: float = 1.0,
    n_features: int | None = None,
    log_det: float | None = None,
) -> float:
    """The band that holds for ever, with probability at least `1 − delta`.

    It needs no horizon and no bound on `x_t`, and widens slowly.

    Args:
        dim: M.
        delta: The chance of ever leaving the band, between 0 and 1.
        growth: `S_t / x0²`, or with `n_features`, `1 + Σ‖x_t‖² / x0²`.
        c0: As for `required_dim`.
        n_features: For a vector stream, its d. The band is then the volume rule's, and covers every direction.
        log_det: `log det(S_t / x0²)`, in place of `growth`, which stands for the largest that it allows. For a
            scalar stream it gives the volume rule's band in place of the sharp one: choose before the run.

    Returns:
        Half the band's width at that point of the run. It is infinite if `dim < n_features`.

    Raises:
        TypeError: Unless exactly one of `growth` and `log_det` is given.
        ValueError: If an argument is out of range.

    >>> round(anytime_eps(256, 0.05, growth=1e6), 4)
    0.5078
    >>> round(anytime_eps(1024, 0.05, n_features=10, log_det=math.log(1001)), 4)
    0.3075
    """
    if (growth is None) == (log_det is None):
        raise TypeError(f"anytime_eps needs one of growth and log_det, got {'neither' if growth is None else 'both'}")
    dim, delta, c0 = checked_dim(dim), checks.fraction("delta", delta), checks.positive("c0", c0)
    d = None if n_features is None else checks.integer("n_features", n_features, 1, 10**12)
    if growth is None:
        return formulas.volume_eps(dim, delta, checks.real("log_det", log_det, 0, 1e100), d or 1, c0)
    growth = checks.real("growth", growth, 1.0)
    if d is None:
        return formulas.epoch_eps(dim, delta, formulas.epoch_of(growth), c0)
    return formulas.volume_eps(dim, delta, formulas.log_det_at(growth, d), d, c0)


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
    checks.choice("distribution", distribution, INDEPENDENT_KINDS)
    surprise = surprise_among(2 if n_points is None else checks.integer("n_points", n_points, 2), delta)
    if checks.choice("method", method, ("theorem", "sharp")) == "theorem":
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


_SMALLEST = 1e-300
_PRECISION = 1e-10


class Terms(TypedDict, total=False):
    """The options of `required_dim`."""

    x0: float
    c_x: float
    c0: float
    distribution: str
    n_features: int | None
    method: str | None


def best_eps(dim: int, delta: float, horizon: int, **terms: Unpack[Terms]) -> float | None:
    """The narrowest band that a dimension can guarantee. The other arguments are those of `required_dim`.

    Args:
        dim: The M that you have.

    Returns:
        The least `eps` for which `required_dim` is at most `dim`, or None if there is none below 1.

    Raises:
        ValueError: If an argument is out of range, or `method` does not cover the case.

    >>> round(best_eps(256, delta=0.05, horizon=1000, method="sharp"), 3)
    0.38
    """
    rule = Rule.checked(**terms)
    dim, delta, horizon = checked_dim(dim), checks.fraction("delta", delta), checked_horizon(horizon)
    return _least_fraction(rule, lambda eps: rule.covers(dim, eps, delta, horizon))


def least_delta(dim: int, eps: float, horizon: int, **terms: Unpack[Terms]) -> float | None:
    """The least chance of failure that a dimension can guarantee. The other arguments are those of `required_dim`.

    Args:
        dim: The M that you have.

    Returns:
        The least `delta`, down to 1e-300, for which `required_dim` is at most `dim`, or None if none is below 1.
        It is 0 for balanced vectors with enough dimensions.

    Raises:
        ValueError: If an argument is out of range, or `method` does not cover the case.

    >>> round(least_delta(256, eps=0.5, horizon=1000, method="sharp"), 4)
    0.0012
    """
    rule = Rule.checked(**terms)
    dim, eps, horizon = checked_dim(dim), checks.fraction("eps", eps), checked_horizon(horizon)
    return _least_fraction(rule, lambda delta: rule.covers(dim, eps, delta, horizon))


def longest_horizon(dim: int, eps: float, delta: float, **terms: Unpack[Terms]) -> int | None:
    """The most steps that a dimension can guarantee. The other arguments are those of `required_dim`.

    Args:
        dim: The M that you have.

    Returns:
        The longest `horizon`, up to 1e100, for which `required_dim` is at most `dim`, or None if not even 1.

    Raises:
        ValueError: If an argument is out of range, or `method` does not cover the case.

    >>> longest_horizon(951, eps=0.5, delta=0.05)
    1001
    """
    rule = Rule.checked(**terms)
    dim, eps, delta = checked_dim(dim), checks.fraction("eps", eps), checks.fraction("delta", delta)

    def too_long(horizon: int) -> bool:
        return not rule.covers(dim, eps, delta, horizon)

    if too_long(1):
        return None
    if not too_long(LONGEST_HORIZON):
        return LONGEST_HORIZON
    # First the number of bits, then the leading 40 of them: the rules cannot tell finer steps apart.
    bits = least(lambda n: too_long(2**n), 0, LONGEST_HORIZON.bit_length())
    spare = max(bits - 40, 0)
    return (least(lambda n: too_long(n << spare), 2 ** (bits - 1 - spare), 2 ** (bits - spare)) - 1) << spare


def _least_fraction(rule: Rule, holds: Callable[[float], bool]) -> float | None:
    low, high = _SMALLEST, 1 - _PRECISION
    if not holds(high):
        return None
    if holds(low):
        return 0.0 if rule.distribution == "balanced" else low
    while high > low * (1 + _PRECISION):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
