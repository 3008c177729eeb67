"""The linear models' short cuts: every option's score under one index, without forming a factor.

A *scorer* is a named tuple whose `score` is compiled into a policy's kernel. It fills `out` with each option's
`mean − offset + exploration · factor @ ξ`, where `index` holds `ξ/√len(ξ)`, or with the deviation in place of
`factor @ ξ`. It returns the offset, or NaN if the observation is not finite.
"""

import math
from typing import NamedTuple

from seqproj._kernels.cache import Cache
from seqproj._kernels.compile import inlined, kernel
from seqproj._kernels.dense.linalg import back_substitute, dot, fill, multiply, own_row, set_scaled, whiten_columns
from seqproj._kernels.dense.products import between, between_four
from seqproj._kernels.posterior import ONE, REWARD, Models, predict, scales
from seqproj._support.arrays import Floats
from seqproj._support.limits import LARGEST_SUM


class ActionSample(NamedTuple):
    """Actions that share one model. The factor is the exact one if there is no projection."""

    models: Models

    def score(self, exploration: float, index: Floats, actions: Floats, out: Floats) -> float:
        centre, scale = _sampling_scales(self.models, exploration, index)
        return _offset(self.models, centre, _sample_rows(self.models, centre, scale, index[0], actions, out))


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
        centre, scale = _sampling_scales(models, exploration, index)
        _pose_cached(cache.poses[0], centre, scale, index[0])
        for turn in range(out.size):
            arm = _in_turn(models, turn, out.size)
            out[arm] = between(context, cache.solved[arm], cache.poses[0])
        return _offset(models, centre, dot(context, context))

    def score_four(self, exploration: float, indexes: Floats, contexts: Floats, out: Floats) -> float:
        """`score` for four rows of each array, in one pass through the cache."""
        models, cache, squares = self.models, self.cache, 0.0
        centre, scale = _sampling_scales(models, exploration, indexes)
        for row in range(4):
            _pose_cached(cache.poses[row], centre, scale, indexes[row])
            squares += dot(contexts[row], contexts[row])
        for arm in range(out.shape[1]):
            out[0, arm], out[1, arm], out[2, arm], out[3, arm] = between_four(contexts, cache.solved[arm], cache.poses)
        return _offset(models, centre, squares)


class ArmSample(NamedTuple):
    """Arms from their tables: through the projection, or with none by a normal for each arm times its deviation."""

    models: Models

    def score(self, exploration: float, index: Floats, context: Floats, out: Floats) -> float:
        models, loadings = self.models, self.models.work[self.models.sums.layout.z]
        centre, scale = _sampling_scales(models, exploration, index)
        for turn in range(out.size):
            arm = _in_turn(models, turn, out.size)
            mean, deviation = predict(models, centre, arm, context)
            random = -dot(index[own_row(index, arm)], loadings) if loadings.size else deviation * index[0, arm]
            out[arm] = mean + scale * random
        return _offset(models, centre, dot(context, context))


class ArmBound(NamedTuple):
    """Arms by their upper confidence bounds."""

    models: Models

    def score(self, exploration: float, index: Floats, context: Floats, out: Floats) -> float:
        centre, noise_std = scales(self.models)
        for turn in range(out.size):
            arm = _in_turn(self.models, turn, out.size)
            mean, deviation = predict(self.models, centre, arm, context)
            out[arm] = mean + exploration * noise_std * deviation
        return _offset(self.models, centre, dot(context, context))


@inlined
def _sampling_scales(models: Models, exploration: float, index: Floats) -> tuple[float, float]:
    centre, noise_std = scales(models)
    return centre, exploration * noise_std * math.sqrt(index.shape[1])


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
def _pose_cached(pose: Floats, centre: float, scale: float, index: Floats) -> None:
    """Set `pose` to the vector that turns a model's cache into its θ."""
    set_scaled(pose, scale, index)
    pose[index.size + REWARD], pose[index.size + ONE] = 1.0, -centre


@kernel
def _add_deviations(models: Models, scale: float, xs: Floats, columns: Floats, out: Floats) -> None:
    """Add `scale` times the only model's deviation at each row. `columns` is scratch, `(d + 1, rows at a time)`."""
    d = xs.shape[1]
    for start in range(0, len(xs), columns.shape[1]):
        n = min(columns.shape[1], len(xs) - start)
        for i in range(n):
            columns[d, i] = 0.0
            for k in range(d):
                columns[k, i] = xs[start + i, k]
        whiten_columns(models.sums.tables[0, 0], columns, n)
        for k in range(d):
            for i in range(n):
                columns[d, i] += columns[k, i] * columns[k, i]
        for i in range(n):
            out[start + i] += scale * math.sqrt(columns[d, i])
