"""Learning the prior's scale, by the evidence that the data give for each ridge.

With the data's own factor `X` and targets `y`, and a ridge λ, the targets have the covariance `σ²(I + XXᵀ/λ)`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seqproj._support.arrays import Floats

# Too wide a prior costs a little, and too narrow a one locks in. So we take the widest that is this near the best.
_TOLERANCE = 0.5
_STEPS_A_DECADE = 8


class Group(NamedTuple):
    """Features in a row that share a ridge: how many, its start and bounds, and whether they are optional.

    A prior's only group has its bounds in units of the rows' mean `‖x‖²`.
    """

    size: int
    first: float = 0.1
    least: float = 1e-7
    most: float = 1e3
    optional: bool = False  # if so, the others do the exploring, and it takes the narrowest that is as near


class Data(NamedTuple):
    """The rows that stand for each model's data, and what lies outside their span."""

    rows: list[tuple[Floats, Floats]]  # each model's X and y
    left_over: float  # the rest of the targets' sum of squares
    n_rows: float


def without_intercept(X: Floats, targets: Floats, left_over: Floats, n_rows: float) -> Data:
    """One model's data, less all that a free intercept can explain. The targets are the reward and the constant 1."""
    squares, directions = np.linalg.eigh(left_over)
    y, one = np.vstack([targets, np.sqrt(squares.clip(0))[:, None] * directions.T]).T
    rows, one = np.column_stack([np.pad(X, ((0, 2), (0, 0))), y]), one / np.linalg.norm(one)
    rows -= np.outer(one, one @ rows)
    return Data([(rows[:, :-1], rows[:, -1])], 0.0, n_rows - 1)


def best_ridges(groups: Sequence[Group], ridges: Sequence[float], data: Data, noise_std: float | None) -> list[float]:
    """Refit each group's ridge in turn, holding the others."""
    ridges, owner = list(ridges), np.repeat(range(len(groups)), [group.size for group in groups])
    for number, group in enumerate(groups):
        if group.size == 0 or group.least == group.most:
            continue
        grid = np.geomspace(group.least, group.most, 1 + round(_STEPS_A_DECADE * np.log10(group.most / group.least)))
        own, scales = owner == number, np.array(ridges)[owner] ** -0.5
        misfit, log_det = np.full(len(grid), data.left_over), np.zeros(len(grid))
        for X, y in data.rows:
            squares, parts, rest = _spectrum(X[:, own], (X * scales)[:, ~own], y)
            growth = 1 + squares[:, None] / grid
            misfit += rest + parts @ (1 / growth)
            log_det += np.log(growth).sum(axis=0)
        if noise_std is not None:
            evidence = -(misfit / noise_std**2 + log_det) / 2
        elif misfit.min() > 0:
            evidence = -(data.n_rows * np.log(misfit) + log_det) / 2
        else:  # every reward was the same, which says nothing of the scale
            continue
        near = grid[~(evidence < evidence.max() - _TOLERANCE)]
        ridges[number] = float(near[-1 if group.optional else 0])
    return ridges


def _spectrum(own: Floats, others: Floats, y: Floats) -> tuple[Floats, Floats, float]:
    """With the other features as noise: the eigenvalues of `XXᵀ`, and the squares of `y` along and outside them."""
    from scipy.linalg import cholesky, solve_triangular  # slow to import

    if others.size:
        root = cholesky(np.eye(len(y)) + others @ others.T, lower=True)
        own, y = solve_triangular(root, own, lower=True), solve_triangular(root, y, lower=True)
    directions, sizes, _ = np.linalg.svd(own, full_matrices=False)
    along = y @ directions
    return sizes**2, along**2, float(np.sum((y - directions @ along) ** 2))
