"""The linear models' short cuts: every option's score under one index, without forming a factor.

A *scorer* is a named tuple whose `score` is compiled into a policy's kernel. It fills `out` with each option's
`mean − offset + exploration · factor @ ξ`, where `index` holds `ξ/√len(ξ)`, or with the deviation in place of
`factor @ ξ`. It returns the offset, or NaN if the observation is not finite.
"""

import math
from typing import NamedTuple

from seqproj._kernels.cache import Cache
from seqproj._kernels.compile import inlined, kernel
from seqproj._kernels.dense.linalg import (
    add_scaled,
    back_substitute,
    dot,
    fill,
    multiply,
    own_row,
    set_scaled,
    whiten_columns,
)
from seqproj._kernels.dense.products import between, between_four
from seqproj._kernels.posterior import (
    FLAT,
    ONE,
    REWARD,
    Models,
    deviation_of_intercept,
    noise_of,
    predict,
    predict_exactly,
    scales,
)
from seqproj._support.arrays import Floats
from seqproj._support.limits import LARGEST_SUM


class ActionSample(NamedTuple):
    """Actions that share one model. The factor is the exact one if there is no projection."""

    models: Models

    def score(self, exploration: float, index: Floats, actions: Floats, out: Floats) -> float:
        models, xi = self.models, index[0]
        centre, noise_std = scales(models)
        scale = exploration * noise_std * math.sqrt(xi.size)
        if models.anchor == FLAT and xi.size:  # draw the intercept, and then θ given that
            along = dot(xi, models.spare[0]) if models.spare.size else xi[-1]
            centre += scale * deviation_of_intercept(models) * along
            xi = xi[: xi.size - (models.spare.size == 0)]
        return _offset(models, centre, _sample_rows(models, centre, scale, xi, actions, out))


class ActionBound(NamedTuple):
    """The same, by their upper confidence bounds."""

    models: Models
    columns: Floats  # scratch, (d + 1, actions at a time)

    def score(self, exploration: float, index: Floats, actions: Floats, out: Floats) -> float:
        centre, noise_std = scales(self.models)
        squares = _sample_rows(self.models, centre, 0.0, index[0], actions, out)
        _add_deviations(self.models, exploration * noise_std, actions, self.columns, out)
        return _offset(self.models, centre, squares)


class CachedSample(NamedTuple):
    """Arms under one index, from the cache."""

    models: Models
    cache: Cache

    def score(self, exploration: float, index: Floats, context: Floats, out: Floats) -> float:
        models, cache = self.models, self.cache
        centre, pooled = scales(models)
        scale = exploration * math.sqrt(index.shape[1])
        for arm in range(out.size):
            out[arm] = noise_of(models, arm, centre, pooled)
        set_scaled(cache.poses[0], scale, index[0])
        for turn in range(out.size):
            arm = _in_turn(models, turn, out.size)
            _weigh_mean(cache.poses[0], index.shape[1], centre, out[arm])
            out[arm] *= between(context, cache.solved[arm], cache.poses[0])
        return _offset(models, centre, dot(context, context))

    def score_four(self, exploration: float, indexes: Floats, contexts: Floats, out: Floats) -> float:
        """`score` for four rows of each array, in one pass through the cache."""
        models, cache, squares = self.models, self.cache, 0.0
        centre, pooled = scales(models)
        for row in range(4):
            set_scaled(cache.poses[row], exploration * math.sqrt(indexes.shape[1]), indexes[row])
            squares += dot(contexts[row], contexts[row])
        for arm in range(out.shape[1]):
            noise_std = noise_of(models, arm, centre, pooled)
            for row in range(4):
                _weigh_mean(cache.poses[row], indexes.shape[1], centre, noise_std)
            found = between_four(contexts, cache.solved[arm], cache.poses)
            for row in range(4):
                out[row, arm] = noise_std * found[row]
        return _offset(models, centre, squares)


class ArmSample(NamedTuple):
    """Arms from their tables, through the projection. Where the factor is exact, one normal for each arm is as good."""

    models: Models
    by_normals: bool

    def score(self, exploration: float, index: Floats, context: Floats, out: Floats) -> float:
        models, loadings = self.models, self.models.work[self.models.sums.layout.z]
        (centre, pooled), scale = scales(models), exploration * math.sqrt(index.shape[1])
        for turn in range(out.size):
            arm = _in_turn(models, turn, out.size)
            if self.by_normals:
                mean, deviation = predict_exactly(models, centre, arm, context)
                random = deviation * index[0, arm]
            else:
                mean = predict(models, centre, arm, context)[0]
                random = -dot(index[own_row(index, arm)], loadings)
            out[arm] = mean + scale * noise_of(models, arm, centre, pooled) * random
        return _offset(models, centre, dot(context, context))


class ArmBound(NamedTuple):
    """Arms by their upper confidence bounds."""

    models: Models

    def score(self, exploration: float, index: Floats, context: Floats, out: Floats) -> float:
        centre, pooled = scales(self.models)
        for turn in range(out.size):
            arm = _in_turn(self.models, turn, out.size)
            mean, deviation = predict(self.models, centre, arm, context)
            out[arm] = mean + exploration * noise_of(self.models, arm, centre, pooled) * deviation
        return _offset(self.models, centre, dot(context, context))


@inlined
def _offset(models: Models, centre: float, squares: float) -> float:
    if not squares <= LARGEST_SUM:
        return math.nan
    return centre if math.isnan(models.origin[0]) else float(centre + models.origin[0])


@inlined
def _in_turn(models: Models, turn: int, n_models: int) -> int:
    """Every other step starts from the last models, which the processor still holds."""
    return n_models - 1 - turn if models.clock[0] % 2 else turn


@inlined
def _sample_rows(models: Models, centre: float, scale: float, index: Floats, xs: Floats, out: Floats) -> float:
    """`xs @ θ` for `θ = R⁻¹(q + scale · Wξ)`, or with no `W` for `R⁻¹(q + scale · ξ)`.

    Returns at least the sum of the squares of `xs`.
    """
    pose, layout = models.work, models.sums.layout
    fill(pose[layout.x], 0.0)
    projected = pose[layout.z].size > 0
    set_scaled(pose[layout.z] if projected else pose, -scale if projected else scale, index)
    pose[layout.extra][REWARD], pose[layout.extra][ONE] = -1.0, centre
    back_substitute(models.sums.tables[0, 0], pose)
    return multiply(xs, pose, out)


@inlined
def _weigh_mean(vector: Floats, dim: int, centre: float, noise_std: float) -> None:
    """After `dim` entries for the index, set those that turn a model's cache into its mean, in units of its noise."""
    vector[dim + REWARD], vector[dim + ONE] = 1.0 / noise_std, -centre / noise_std


@kernel
def _add_deviations(models: Models, scale: float, xs: Floats, columns: Floats, out: Floats) -> None:
    """Add `scale` times the only model's deviation at each row. `columns` is scratch, `(d + 1, rows at a time)`."""
    d, table, unsure = xs.shape[1], models.sums.tables[0, 0], deviation_of_intercept(models)
    for start in range(0, len(xs), columns.shape[1]):
        n = min(columns.shape[1], len(xs) - start)
        for i in range(n):
            columns[d, i] = unsure
            for k in range(d):
                columns[k, i] = xs[start + i, k]
        whiten_columns(table, columns, n)
        for k in range(d if unsure else 0):
            add_scaled(columns[d], -unsure * table[k, models.sums.layout.extra][ONE], columns[k, :n])
        for i in range(n):
            columns[d, i] *= columns[d, i]
        for k in range(d):
            for i in range(n):
                columns[d, i] += columns[k, i] * columns[k, i]
        for i in range(n):
            out[start + i] += scale * math.sqrt(columns[d, i])
