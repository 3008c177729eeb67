"""The limits past which a request is refused before anything is allocated."""

import math
import os

MEMORY_VARIABLE = "SEQPROJ_MAX_GIB"
DEFAULT_GIB = 4.0

# Running sums of squares stay below this, which leaves room to add and scale them in float64.
LARGEST_SUM = 1e300


class TooLarge(ValueError):
    """A request for more memory than the limit."""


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
