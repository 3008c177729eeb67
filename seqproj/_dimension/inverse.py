"""The questions that a fixed budget raises: given M, how narrow, how sure, and for how long?

Each answer inverts `required_dim` by bisection, and errs on the safe side. Balanced vectors allow an ε and a δ of 0.
"""

import math
from collections.abc import Callable

from seqproj._dimension.rules import LONGEST_HORIZON, Rule, checked_dim, checked_horizon, least
from seqproj._support import checks

_SMALLEST = 1e-300
_PRECISION = 1e-10


def best_eps(
    dim: int,
    delta: float,
    horizon: int,
    *,
    x0: float = 1.0,
    c_x: float = 1.0,
    c0: float = 1.0,
    distribution: str = "sphere",
    n_features: int | None = None,
    method: str | None = None,
) -> float | None:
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
    rule = Rule.checked(x0, c_x, c0, distribution, n_features, method)
    dim, delta, horizon = checked_dim(dim), checks.fraction("delta", delta), checked_horizon(horizon)
    return _least_fraction(rule, lambda eps: rule.covers(dim, eps, delta, horizon))


def least_delta(
    dim: int,
    eps: float,
    horizon: int,
    *,
    x0: float = 1.0,
    c_x: float = 1.0,
    c0: float = 1.0,
    distribution: str = "sphere",
    n_features: int | None = None,
    method: str | None = None,
) -> float | None:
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
    rule = Rule.checked(x0, c_x, c0, distribution, n_features, method)
    dim, eps, horizon = checked_dim(dim), checks.fraction("eps", eps), checked_horizon(horizon)
    return _least_fraction(rule, lambda delta: rule.covers(dim, eps, delta, horizon))


def longest_horizon(
    dim: int,
    eps: float,
    delta: float,
    *,
    x0: float = 1.0,
    c_x: float = 1.0,
    c0: float = 1.0,
    distribution: str = "sphere",
    n_features: int | None = None,
    method: str | None = None,
) -> int | None:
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
    rule = Rule.checked(x0, c_x, c0, distribution, n_features, method)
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
