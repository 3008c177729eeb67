"""The step of ridge regression, fused with its projector's, and what the models then predict.

A table's two extra columns are the targets. A *mean* here is measured from the rewards' centre, and a *deviation* is in
units of σ.
"""

import math
from typing import NamedTuple

from seqproj._base import LARGEST_SUM
from seqproj._jit import (
    Handle,
    add_scaled,
    apply_rotations,
    back_substitute,
    dot,
    eliminate,
    fill,
    inlined,
    kernel,
    set_scaled,
    shared,
)
from seqproj.linear.prior import FLAT
from seqproj.model import N_TARGETS, ONE, REWARD, centre_and_noise, is_suspect, note_reward, note_step, own_noise
from seqproj.projector import DUE, GIVEN, LEFT_OVER, REFUSED, SUSPECT, Tables, Vectors, add_row, project, skip
from seqproj.types import Floats, Ints, Saved

# At so many times a fresh solution's error, a model's cache is solved afresh, which costs about `dim` steps.
_MOST_ROUNDING_ERROR = 1024.0


class Models(NamedTuple):
    """A posterior, as the kernels see it, but for its projector and its cache."""

    sums: Tables
    origin: Floats  # (1,); NaN until the first reward, if rewards are centred
    clock: Ints  # these two are the history's
    events: Ints
    due: Ints  # (1,), the step after which to report DUE
    work: Floats  # scratch, as wide as a table
    spare: Floats  # the projector's
    summaries: Floats  # these two are of the rewards
    activity: Floats
    recent: Floats  # (n, d), a ring of the latest inputs; empty unless M < d
    n_offered: Ints  # (1,); once actions that were on offer fill that ring, learned rows stay out of it
    noise_std: float  # 0 if learned
    centred: bool
    anchor: float  # the precision, over the noise's, that holds the intercept to the mean reward
    room: float  # the most that a mass may reach


class Cache(NamedTuple):
    """Each model's table, solved: its factor `A/σ = R⁻¹W`, and its means `R⁻¹q`. It has no models unless it is kept.

    With it a score takes O(dM) in place of O(d² + dM). It is saved, since its rounding depends on the way that it came.
    """

    cached_factors: Saved[Floats]  # (models, d · M), feature by feature
    cached_means: Saved[Floats]  # (models, targets · d), target by target
    rounding_error: Saved[Floats]  # (models,), over a fresh solution's
    means: Floats  # scratch, (models,)
    outer: Floats  # scratch, as long as a row of the first two


@inlined
def _learn(
    models: Models,
    projector: Vectors | None,
    cache: Cache | None,
    model: int,
    x: Floats,
    reward: float,
    weight: float,
    count: float,
) -> int:
    """Add the row `[x | z | y | 1]`. The weight, which includes the count, scales all of it but `z`."""
    sums, root, square, events = models.sums, math.sqrt(weight), weight * dot(x, x), 0
    if weight > 0.0 and math.isnan(models.origin[0]):
        models.origin[0] = reward
    targets = sums.row[sums.layout.extra]
    set_scaled(sums.row, root, x)
    targets[REWARD], targets[ONE] = root * (reward - models.origin[0]), root
    if projector is None:
        models.clock[0] += 1
        if weight > 0.0:
            add_row(sums, model, square, count)
    else:
        events = project(projector, sums, model, square, count, True) if weight > 0.0 else skip(projector)
    if weight > 0.0:  # what the rotations left of a row is its prediction's error, shrunk where that was unsure
        left = sums.residual[sums.layout.extra]
        error = left[REWARD] - centre_and_noise(sums, models.centred, 1.0, models.anchor)[0] * left[ONE]
        note_step(models.activity, model, models.clock[0], reward, count, count, error)
    if models.recent.size and not models.n_offered[0]:
        set_scaled(models.recent[models.clock[0] % len(models.recent)], 1.0, x)
    if cache is not None and weight > 0.0:
        _follow(cache, sums, model)
    # One row with a large count can be most of the data.
    due = models.clock[0] >= models.due[0] or (count > 1.0 and 4.0 * count > sums.n_rows[0])
    models.events[0] |= events | (DUE if due else 0)
    return int(models.events[0])


def learn(handle: Handle, model: int, x: Floats, reward: float, weight: float, count: float) -> int:
    """Take one step, if there is room for it. Returns its events."""
    models, projector, cache = handle.state
    y = 0.0 if math.isnan(models.origin[0]) else reward - models.origin[0]
    fits = (
        models.sums.mass[model, 0] + weight * dot(x, x) <= models.room
        and models.sums.squares[0, GIVEN, REWARD, REWARD] + weight * y * y <= LARGEST_SUM
        and reward * reward <= LARGEST_SUM
    )
    if not fits:
        return REFUSED
    if weight > 0.0:
        if is_suspect(models.summaries, model, reward, count):
            return SUSPECT
        note_reward(models.summaries, model, reward, count)
    return _learn(models, projector, cache, model, x, reward, weight, count)


def learn_all(handle: Handle, xs: Floats, which: Ints, rewards: Floats, weights: Floats, counts: Floats) -> int:
    """Take screened steps until one has events. Returns how many were taken."""
    models, projector, cache = handle.state
    for i in range(which.size):
        if _learn(models, projector, cache, which[i], xs[i], rewards[i], weights[i], counts[i]):
            return i + 1
    return which.size


@kernel
def _follow(cache: Cache, sums: Tables, model: int) -> None:
    """Bring one model's cache up to date with the row that its table has just taken. It overwrites `sums.row`.

    A row `[x | c]` adds `S⁻¹x (c − xᵀ solved)`, where `S` includes the row. That never magnifies an old error, measured
    through `R`. The new error is a fresh solution's, times the factor `√(det S / det S_before)` by which the solution
    may shrink. Their sum bounds the error.
    """
    cos, sin, shrinkage = sums.rotations[0], sums.rotations[1], 1.0
    for k in range(cos.size):
        shrinkage *= cos[k]
    cache.rounding_error[model] += 1.0 / shrinkage
    if not cache.rounding_error[model] < _MOST_ROUNDING_ERROR:
        _solve(cache, sums, model)
        return
    x, error, gain = sums.row[sums.layout.x], sums.row[sums.layout.z], sums.residual
    fill(gain, 0.0)
    apply_rotations(gain[: x.size], 1.0, cos, sin)  # R⁻ᵀx
    back_substitute(sums.tables[model, 0], gain)
    factor, dim = cache.cached_factors[model], error.size
    for k in range(x.size if dim else 0):
        add_scaled(error, -x[k], factor[k * dim : (k + 1) * dim])
    for k in range(x.size if dim else 0):
        add_scaled(factor[k * dim : (k + 1) * dim], gain[k], error)
    for target in range(N_TARGETS):
        mean = cache.cached_means[model, target * x.size :]
        add_scaled(mean, sums.row[sums.layout.extra][target] - dot(x, mean), gain[: x.size])


@kernel
def _solve(cache: Cache, sums: Tables, model: int) -> None:
    d, dim, vector = sums.layout.x.stop, sums.layout.z.stop - sums.layout.z.start, sums.residual
    for column in range(dim + N_TARGETS):
        fill(vector, 0.0)
        vector[d + column] = -1.0
        back_substitute(sums.tables[model, 0], vector)
        for k in range(d):
            if column < dim:
                cache.cached_factors[model, k * dim + column] = vector[k]
            else:
                cache.cached_means[model, (column - dim) * d + k] = vector[k]
    cache.rounding_error[model] = 0.0


def solve_from(handle: Handle, first: int) -> None:
    """Fill the cache, from the model `first` on."""
    models, _, cache = handle.state
    for model in range(first, len(cache.rounding_error)):
        _solve(cache, models.sums, model)


@shared
def intercept_deviation(models: Models) -> float:
    """0 unless the intercept is left to the data, and there are some."""
    precision, anchor = models.sums.squares[0, LEFT_OVER, ONE, ONE], models.anchor
    return 1.0 / math.sqrt(precision + anchor) if anchor == FLAT and precision > 0.0 else 0.0


@inlined
def scales(models: Models) -> tuple[float, float]:
    return centre_and_noise(models.sums, models.centred, models.noise_std, models.anchor)


@shared
def noise_of(models: Models, model: int, centre: float, pooled: float) -> float:
    sums = models.sums
    return own_noise(models.summaries, model, sums.left_over[model, 0], sums.counts[model, 0], centre, pooled)


@inlined
def predict(models: Models, centre: float, model: int, x: Floats) -> tuple[float, float]:
    """The mean and the deviation of `⟨x, θ⟩`, given the intercept. It leaves `[R⁻ᵀx | −Aᵀx/σ | …]` in `work`."""
    row, layout = models.work, models.sums.layout
    eliminate(models.sums.tables[model, 0], x, row)
    return centre * row[layout.extra][ONE] - row[layout.extra][REWARD], math.sqrt(dot(row[layout.x], row))


@inlined
def predict_exactly(models: Models, centre: float, model: int, x: Floats) -> tuple[float, float]:
    """`predict`, without reading `W`."""
    table, whitened, first, mean = models.sums.tables[model, 0], models.work[: x.size], models.sums.layout.z.stop, 0.0
    if first == x.size:
        return predict(models, centre, model, x)
    eliminate(table, x, whitened)
    for k in range(x.size):
        mean += whitened[k] * (table[k, first + REWARD] - centre * table[k, first + ONE])
    return mean, math.sqrt(dot(whitened, whitened))


def describe(handle: Handle, xs: Floats, mean: Floats, deviation: Floats, loadings: Floats) -> None:
    """`predict` for each row and model, in the rewards' units. Unless it is empty, `loadings` gets each `Aᵀx`.

    Without a projection that is the exact `σR⁻ᵀx`. The intercept's part lies along the spare vector, or else last.
    """
    models = handle.state[0]
    (centre, pooled), layout, unsure = scales(models), models.sums.layout, intercept_deviation(models)
    projected = models.work[layout.z].size > 0
    part = models.work[layout.z if projected else layout.x]
    for model in range(mean.shape[1]):
        noise_std = noise_of(models, model, centre, pooled)
        for i in range(len(xs)):
            if loadings.size or unsure:
                mean[i, model], size = predict(models, centre, model, xs[i])
            else:
                mean[i, model], size = predict_exactly(models, centre, model, xs[i])
            by_intercept = unsure * (1.0 + models.work[layout.extra][ONE]) if unsure else 0.0
            deviation[i, model] = noise_std * (math.hypot(size, by_intercept) if unsure else size)
            if loadings.size:
                fill(loadings[i, model, part.size :], noise_std * by_intercept)
                set_scaled(loadings[i, model], -noise_std if projected else noise_std, part)
                if unsure and projected:
                    add_scaled(loadings[i, model], noise_std * by_intercept, models.spare[model])
