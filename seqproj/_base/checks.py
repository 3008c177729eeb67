"""Checks of single arguments, and of memory. Each error names the argument, its value and what is allowed."""

import math
import numbers
import os
import reprlib
import sys
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

MEMORY_VARIABLE = "SEQPROJ_MAX_GIB"
DEFAULT_GIB = 4.0

# Running sums of squares stay below this, which leaves room to add and scale them in float64.
LARGEST_SUM = 1e300

# The abstract class comes last, because asking it takes as long as a small step.
PLAIN = (float, int)
_REAL = (*PLAIN, numbers.Real)


class DataWarning(UserWarning):
    """The input is legal, but almost surely not what was meant. The message names the cause and the mend."""


class TooLarge(ValueError):
    """A request for more memory than the limit."""


def short_repr(value: object) -> str:
    """A value as an error message quotes it: short, and on one line."""
    return " ".join(reprlib.repr(value.item() if isinstance(value, np.generic) else value).split())


def _unwrapped(value: Any) -> Any:
    """The Python scalar inside a NumPy scalar, or a 0-d array or tensor."""
    return value.item() if getattr(value, "shape", None) == () else value


def integer(name: str, value: object, low: int = 1, high: int | None = None) -> int:
    """A whole number from `low` to `high`. A whole float, such as 1e6, counts."""
    if type(value) is int and low <= value and (high is None or value <= high):
        return value
    number = _unwrapped(value)
    allowed = f"an integer of at least {low}" if high is None else f"an integer from {low} to {high}"
    if isinstance(number, float) and number.is_integer():
        number = int(number)
    if isinstance(number, bool) or not isinstance(number, int):
        raise TypeError(f"{name} must be {allowed}, got {short_repr(value)}")
    if number < low or (high is not None and number > high):
        raise ValueError(f"{name} must be {allowed}, got {short_repr(value)}")
    return number


def real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number from `low` to `high`, both included."""
    given = value if isinstance(value, PLAIN) else _unwrapped(value)
    if not isinstance(given, _REAL):
        raise TypeError(f"{name} must be a real number, got {short_repr(value)}")
    try:
        number = float(given)
    except OverflowError:
        number = math.inf
    if not (math.isfinite(number) and low <= number <= high):
        if high < math.inf:
            allowed = f"from {low:g} to {high:g}"
        else:
            allowed = f"finite and at least {low:g}" if low > -math.inf else "finite"
        raise ValueError(f"{name} must be {allowed}, got {short_repr(value)}")
    return number


def positive(name: str, value: object) -> float:
    """A scale: positive, and far enough from 0 and infinity that its square is safe."""
    number = real(name, value)
    if not 1e-100 <= number <= 1e100:
        raise ValueError(f"{name} must be positive (from 1e-100 to 1e+100), got {short_repr(value)}")
    return number


def fraction(name: str, value: object) -> float:
    """A number strictly between 0 and 1."""
    number = real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must be strictly between 0 and 1, got {short_repr(value)}")
    return number


def discount(name: str, value: object) -> float:
    """A number above 0 and at most 1."""
    number = real(name, value)
    if not 0 < number <= 1:
        raise ValueError(f"{name} must be above 0 and at most 1, got {short_repr(value)}")
    return number


def flag(name: str, value: object) -> bool:
    """True or False; 1 and 0 count."""
    given = _unwrapped(value)
    if not isinstance(given, int | float) or given not in (0, 1):
        raise TypeError(f"{name} must be True or False, got {short_repr(value)}")
    return bool(given)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """One of the `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {short_repr(value)}")
    return str(value)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however deep inside the package we are."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("seqproj."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def memory_limit() -> float:
    """The most bytes that one object, table or file may need."""
    text = os.environ.get(MEMORY_VARIABLE, str(DEFAULT_GIB))
    try:
        gib = float(text)
    except ValueError:
        gib = math.nan
    if not gib > 0:
        raise ValueError(f"{MEMORY_VARIABLE} must be a positive number of GiB, got {text!r}")
    return gib * 2**30


def readable_size(n_bytes: float) -> str:
    """A size in the unit that suits it.

    >>> readable_size(7608), readable_size(5 * 2**30)
    ('7.43 KiB', '5 GiB')
    """
    size = float(min(n_bytes, 10**300))
    for unit in ("B", "KiB", "MiB", "GiB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} TiB"


def require_memory(what: str, n_bytes: float) -> None:
    """Refuse `what` if it would need more than the limit."""
    limit = memory_limit()
    if n_bytes > limit:
        raise TooLarge(
            f"{what} would need {readable_size(n_bytes)}, above the limit of {readable_size(limit)}; "
            f"set the environment variable {MEMORY_VARIABLE} to raise it"
        )
