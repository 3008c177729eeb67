"""The closed-form rules, one function each. They are proved in docs/theory/proofs.md.

Each returns the real number that the dimension must reach. `log_growth` is `log G`, where `G` is the most
that `S` can grow: `G` itself may overflow.
"""

import functools
import math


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
