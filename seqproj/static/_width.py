"""Gaussian width, `w(T) = E sup_{y in T} ⟨g, y⟩`, estimated by simulation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seqproj._support import checks, seeds
from seqproj._support.arrays import ArrayLike, Floats, finite
from seqproj._support.limits import require_memory
from seqproj._support.seeds import Seed

_BLOCK = 2**21


class Estimate(NamedTuple):
    """A simulated mean."""

    value: float
    standard_error: float


def gaussian_width(points: ArrayLike, *, n_samples: int = 1000, seed: Seed = None) -> Estimate:
    """The Gaussian width of a finite set.

    Args:
        points: A row for each, of shape `(n, d)`.
        n_samples: The Gaussian vectors to average over, at least 2.
        seed: None, an integer, a `SeedSequence` or a `Generator`.

    Returns:
        The `value` and its `standard_error`.

    Raises:
        ValueError: If `points` is empty or not a finite matrix, or `n_samples` is out of range.

    >>> round(gaussian_width([[1.0], [-1.0]], n_samples=10**5, seed=0).value, 1)  # √(2/π)
    0.8
    """
    rows = finite("points", points, ("n", "d"))
    if rows.size == 0:
        raise ValueError(f"points must not be empty, got shape {rows.shape}")
    return _simulate(lambda g: (g @ rows.T).max(axis=1), rows.shape[1], max(rows.shape), n_samples, seed)


def subspace_width(basis: ArrayLike, *, n_samples: int = 1000, seed: Seed = None) -> Estimate:
    """The width of a subspace's unit sphere. The other arguments are those of `gaussian_width`.

    Args:
        basis: Rows that span the subspace, of shape `(k, d)`.

    Returns:
        The `value`, which is about `√rank`, and its `standard_error`.

    Raises:
        ValueError: If `basis` is not a finite matrix, or `n_samples` is out of range.
    """
    rows = finite("basis", basis, ("k", "d"))
    rank = int(np.linalg.matrix_rank(rows)) if rows.size else 0
    # The supremum is the length of g's projection, which is a Gaussian vector of the subspace.
    return _simulate(lambda g: np.linalg.norm(g, axis=1), rank, rank, n_samples, seed)


def sparse_width(n_features: int, n_nonzero: int, *, n_samples: int = 1000, seed: Seed = None) -> Estimate:
    """The width of the sparse unit vectors. The other arguments are those of `gaussian_width`.

    Args:
        n_features: Their length.
        n_nonzero: The most non-zero entries that one has, from 1 to `n_features`.

    Returns:
        The `value` and its `standard_error`.

    Raises:
        ValueError: If an argument is out of range.
    """
    n = checks.integer("n_features", n_features)
    s = checks.integer("n_nonzero", n_nonzero, 1, n)
    return _simulate(lambda g: np.sqrt(np.partition(g * g, n - s)[:, n - s :].sum(axis=1)), n, n, n_samples, seed)


def _simulate(supremum: Callable[[Floats], Floats], length: int, cost: int, n_samples: int, seed: Seed) -> Estimate:
    """Average `supremum` over Gaussian vectors of a `length`, each of which takes `cost` numbers of memory."""
    n = checks.integer("n_samples", n_samples, 2)
    require_memory(f"n_samples={n} in {length} dimensions", 24 * (n + cost))
    rng, step = seeds.stream(seeds.entropy(seed, "width"), "g"), max(_BLOCK // max(cost, 1), 1)
    values = np.concatenate([supremum(rng.standard_normal((min(step, n - at), length))) for at in range(0, n, step)])
    return Estimate(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(n))
