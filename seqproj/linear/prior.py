"""The prior of a linear model, and how its ridges are learned: by the evidence that the data give for each.

With the data's own factor `X` and targets `y`, and a ridge λ, the targets have the covariance `σ²(I + XXᵀ/λ)`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from seqproj._base import checks
from seqproj.model import N_TARGETS, ONE, REWARD
from seqproj.projector import GIVEN, LEFT_OVER, Projection, QRTable, Sums
from seqproj.types import Floats, Saved, SavedNumber

# Past this M, a model for each arm gets a small independent projection, which scores an arm in O(dM) and not O(d²).
_WIDEST_EXACT, _SMALL_DIM = 64, 16

# The arms' shared intercept is held to the mean reward as by so many rows, which keeps an untried arm in the running.
# Where the features have no constant, the data soon overrule that. With a given ridge it stays there.
_ANCHOR, _FIXED = 10.0, 1e100

# The anchor that leaves the intercept to the data. It is not 0, so that rounding never decides it.
FLAT = 1e-8

# Too wide a prior costs a little, and too narrow a one locks in. So we take the widest that is this near the best.
_TOLERANCE = 0.5
_STEPS_A_DECADE = 8

# One ridge is cheap to fit, and is fitted more often up to this step.
_EARLY = 64


class Group(NamedTuple):
    """Features in a row that share a ridge: how many, its start and bounds, and whether they are optional.

    A prior's only group has its bounds in units of the rows' mean `‖x‖²`.
    """

    size: int
    first: float = 0.1
    least: float = 1e-7
    most: float = 1e3
    optional: bool = False  # if so, the others do the exploring, and it takes the narrowest that is as near


class Groups(tuple[Group, ...]):
    """What `for_table` passes as `ridge`."""


@dataclass(frozen=True)
class Prior:
    """`θ ~ N(0, σ²/ridge · I)`, with σ given or learned.

    If `centred`, an intercept is added to every mean. Its prior lies at the mean reward, with `anchor` for its ridge.
    With `groups`, each group of features learns a ridge of its own. `ridge` is then the first one's start.
    """

    n_features: int
    ridge: float
    noise_std: float | None
    centred: bool
    anchor: float
    groups: tuple[Group, ...]

    def __post_init__(self) -> None:
        scales = self.ridge, self.noise_std or 1.0, self.anchor, *(each for group in self.groups for each in group[1:4])
        for scale in scales:
            checks.positive("prior", scale)

    @classmethod
    def of(
        cls, n_features: int, ridge: Any, noise_std: float | None, centre: bool | None, per_arm: bool = False
    ) -> "Prior":
        """The prior for a user's arguments. `ridge` is a number, None, or our own groups."""
        d = checks.integer("n_features", n_features)
        noise_std = None if noise_std is None else checks.positive("noise_std", noise_std)
        only = Group(d, most=1.0 if per_arm else 10.0)  # a narrower prior would take the options for alike
        groups = (only,) if ridge is None else tuple(ridge) if isinstance(ridge, Groups) else ()
        usual = bool(groups) or (per_arm and noise_std is None)
        centred = usual if centre is None else checks.flag("centre", centre)
        anchor = FLAT if centred and not per_arm else _ANCHOR if groups else _FIXED
        ridge = checks.positive("ridge", groups[0].first if groups else ridge)
        return cls(d, ridge, noise_std, centred, anchor, groups)

    @property
    def x0(self) -> float:
        return math.sqrt(self.ridge)

    @property
    def has_free_intercept(self) -> bool:
        """Whether the intercept is left to the data, and so is drawn with θ."""
        return self.anchor == FLAT

    def projection(self, dim: int | None, eps: float, distribution: str | None, per_arm: bool = False) -> Projection:
        """That of a projector which starts from this prior. What is None gets its default."""
        exact = self.n_features + 1
        if distribution is None:
            distribution = "balanced" if dim is None and not (per_arm and exact > _WIDEST_EXACT) else "sphere"
        if dim is None:
            dim = exact if distribution == "balanced" else _SMALL_DIM if per_arm else _WIDEST_EXACT
        return Projection.checked(dim, eps, self.x0, self.n_features, distribution)


class Ridges:
    """One for each of the prior's groups. It sets the prior of `sums`, which must keep their data apart."""

    _ridges: Saved[list[float]]
    freedom: SavedNumber[Floats]  # the busiest model's degrees of freedom, at the last review

    def __init__(self, prior: Prior, sums: Sums) -> None:
        self._prior, self._sums = prior, sums
        self.freedom = np.zeros(1)
        self._set([group.first for group in prior.groups])
        for table in sums if prior.groups else ():
            np.fill_diagonal(table.R, sums.prior)

    def _set(self, ridges: list[float]) -> None:
        self._ridges = ridges
        if self._prior.groups:
            self._sums.prior[:] = np.sqrt(np.repeat(ridges, [group.size for group in self._prior.groups]))

    @property
    def first(self) -> float:
        """The first group's ridge, or the fixed one."""
        return self._ridges[0] if self._ridges else self._prior.ridge

    def next_review(self, t: int) -> int:
        """The first after step `t`. It depends on no data, so that batches, rows and resumed runs agree."""
        step = 4
        while step <= t:
            step = math.ceil(step * (1.3 if step < _EARLY and len(self._ridges) == 1 else 2))
        return step

    def refit(self, centre: float) -> bool:
        """For rewards measured from `centre`. Returns whether the tables have changed."""
        with np.errstate(all="ignore"):
            seen = self._data(centre)
            ridges = _best_ridges(self._groups(), self._ridges, seen, self._prior.noise_std) if seen else self._ridges
        if changed := ridges != self._ridges:
            self._set(ridges)
            self._sums.rebuild()
        return changed

    def _data(self, centre: float) -> "_Data | None":
        data, targets = self._sums.statistics(data_only=True), np.zeros(N_TARGETS)
        targets[REWARD], targets[ONE] = 1.0, -centre
        tables = [table for rows in data.tables if (table := QRTable(rows, self._sums.layout).filled()).array.size]
        if not tables:
            return None
        if self._prior.has_free_intercept:
            return _without_intercept(tables[0].R, tables[0].q, data.squares[LEFT_OVER], float(data.n_rows))
        rows = [(table.R, table.q @ targets) for table in tables]
        return _Data(rows, max(float(targets @ data.squares[LEFT_OVER] @ targets), 0.0), float(data.n_rows))

    def _groups(self) -> Sequence[Group]:
        if len(groups := self._prior.groups) > 1:
            return groups
        now = self._sums.statistics()
        size = 10 ** np.clip(np.round(4 * np.log10(now.mass.sum() / now.squares[GIVEN, ONE, ONE])) / 4, -90, 90)
        # Arms whose rewards have no noise would be fitted by wild extrapolations, look certain, and lock in.
        least = now.n_rows.item() ** -0.5 if len(self._sums) > 1 else 0.0
        least = np.clip(least, groups[0].least, groups[0].most / 2)
        return [groups[0]._replace(least=size * least, most=size * groups[0].most)]

    def count_freedom(self) -> None:
        sums = self._sums
        for model in sums.busiest(1):
            self.freedom[0] = sums.d - np.sum((sums.prior[:, None] * sums[model].solve(np.eye(sums.d))) ** 2)

    def _after_restore(self) -> None:
        self._set([checks.positive("ridges", ridge) for ridge in self._ridges])


class _Data(NamedTuple):
    """The rows that stand for each model's data, and what lies outside their span."""

    rows: list[tuple[Floats, Floats]]  # each model's X and y
    left_over: float  # the rest of the targets' sum of squares
    n_rows: float


def _without_intercept(X: Floats, targets: Floats, left_over: Floats, n_rows: float) -> _Data:
    """One model's data, less all that a free intercept can explain. The targets are the reward and the constant 1."""
    squares, directions = np.linalg.eigh(left_over)
    y, one = np.vstack([targets, np.sqrt(squares.clip(0))[:, None] * directions.T]).T
    rows, one = np.column_stack([np.pad(X, ((0, 2), (0, 0))), y]), one / np.linalg.norm(one)
    rows -= np.outer(one, one @ rows)
    return _Data([(rows[:, :-1], rows[:, -1])], 0.0, n_rows - 1)


def _best_ridges(groups: Sequence[Group], ridges: Sequence[float], data: _Data, noise_std: float | None) -> list[float]:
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
