"""The linear models' scorers, as `Shortcut` defines one."""

import math
from typing import NamedTuple

from seqproj._base import LARGEST_SUM
from seqproj._jit import (
    add_scaled,
    back_substitute,
    dot,
    fill,
    inlined,
    kernel,
    multiply,
    own_row,
    set_scaled,
    whiten_columns,
)
from seqproj.linear.kernels import Cache, Models, intercept_deviation, noise_of, predict, predict_exactly, scales
from seqproj.linear.prior import FLAT
from seqproj.model import ONE, REWARD, offset_of
from seqproj.types import Floats


class ActionSample(NamedTuple):
    """Actions that share one model. The factor is the exact one if there is no projection."""

    models: Models

    def score(self, exploration: float, index: Floats, actions: Floats, out: Floats) -> float:
        models, xi = self.models, index[0]
        centre, noise_std = scales(models)
        scale = exploration * noise_std * math.sqrt(xi.size)
        if models.anchor == FLAT and xi.size:  # draw the intercept, and then θ given that
            along = dot(xi, models.spare[0]) if models.spare.size else xi[-1]
            centre += scale * intercept_deviation(models) * along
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
        models, cache, d, dim = self.models, self.cache, context.size, index.shape[1]
        (centre, pooled), scale = scales(models), exploration * math.sqrt(dim)
        set_scaled(cache.outer[REWARD * d :], 1.0, context)
        set_scaled(cache.outer[ONE * d :], -centre, context)
        multiply(cache.cached_means, cache.outer, cache.means)
        for k in range(d if dim else 0):  # xᵀAξ is the product of A with x ξᵀ, both laid flat
            set_scaled(cache.outer[k * dim :], scale * context[k], index[0])
        multiply(cache.cached_factors, cache.outer, out)
        for arm in range(out.size):
            out[arm] = cache.means[arm] + noise_of(models, arm, centre, pooled) * out[arm]
        return _offset(models, centre, dot(context, context))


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
    return offset_of(models.origin, centre) if squares <= LARGEST_SUM else math.nan


@inlined
def _in_turn(models: Models, turn: int, n_models: int) -> int:
    """Every other step starts from the last models, which the processor still holds."""
    return n_models - 1 - turn if models.clock[0] % 2 else turn


@inlined
def _sample_rows(models: Models, centre: float, scale: float, index: Floats, xs: Floats, out: Floats) -> float:
    """`xs @ θ` for `θ = R⁻¹(q + scale · Wξ)`, or with no `W` for `R⁻¹(q + scale · ξ)`.

    Returns at least the sum of the squares of `xs`.
    """
    theta, layout = models.work, models.sums.layout
    fill(theta[layout.x], 0.0)
    projected = theta[layout.z].size > 0
    set_scaled(theta[layout.z] if projected else theta, -scale if projected else scale, index)
    theta[layout.extra][REWARD], theta[layout.extra][ONE] = -1.0, centre
    back_substitute(models.sums.tables[0, 0], theta)
    return multiply(xs, theta, out)


@kernel
def _add_deviations(models: Models, scale: float, xs: Floats, columns: Floats, out: Floats) -> None:
    """Add `scale` times the only model's deviation at each row. `columns` is scratch, `(d + 1, rows at a time)`."""
    d, table, unsure = xs.shape[1], models.sums.tables[0, 0], intercept_deviation(models)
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
