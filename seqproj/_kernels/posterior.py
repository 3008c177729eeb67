"""The step of ridge regression, fused with its projector's, and what the models then predict.

A table's two extra columns are the reward, measured from `origin`, and the constant 1. The second lets rewards be
centred afterwards on any value, and gives an intercept that is no feature. A *mean* here is measured from that centre,
and a *deviation* is in units of σ.
"""

import math
from typing import NamedTuple, Protocol

from seqproj._kernels.binding import Handle
from seqproj._kernels.cache import Cache, follow
from seqproj._kernels.compile import inlined
from seqproj._kernels.dense.linalg import add_scaled, dot, eliminate, fill, set_scaled
from seqproj._kernels.events import DUE, REFUSED, SUSPECT
from seqproj._kernels.rewards import has_varied, is_suspect, note
from seqproj._kernels.table import GIVEN, LEFT_OVER, Tables, add_row
from seqproj._kernels.vector import Vectors, project, skip
from seqproj._support.arrays import Floats, Ints
from seqproj._support.limits import LARGEST_SUM

N_TARGETS = 2
REWARD, ONE = range(N_TARGETS)

# The pooled noise counts as so many of an output's own rows.
_POOLED_ROWS = 4.0

# The anchor that leaves the intercept to the data. It is not 0, so that rounding never decides it.
FLAT = 1e-8


class Models(NamedTuple):
    """A posterior, as the kernels see it, but for its projector and its cache."""

    sums: Tables
    origin: Floats  # (1,); NaN until the first reward, if rewards are centred
    clock: Ints  # (1,), the steps so far
    due: Ints  # (1,), the step after which to report DUE
    work: Floats  # scratch, as wide as a table
    spare: Floats  # the projector's
    summaries: Floats  # see `rewards`
    recent: Floats  # (n, d), a ring of the latest inputs; empty unless M < d
    n_offered: Ints  # (1,); once actions that were on offer fill that ring, learned rows stay out of it
    noise_std: float  # 0 if learned
    centred: bool
    anchor: float  # the precision, over the noise's, that holds the intercept to the mean reward
    room: float  # the most that a mass may reach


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
    if models.recent.size and not models.n_offered[0]:
        set_scaled(models.recent[models.clock[0] % len(models.recent)], 1.0, x)
    if cache is not None and weight > 0.0:
        follow(cache, sums, model)
    # One row with a large count can be most of the data.
    due = models.clock[0] >= models.due[0] or (count > 1.0 and 4.0 * count > sums.n_rows[0])
    return events | (DUE if due else 0)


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
        note(models.summaries, model, reward, count)
    return _learn(models, projector, cache, model, x, reward, weight, count)


def learn_all(
    handle: Handle, xs: Floats, which: Ints, rewards: Floats, weights: Floats, counts: Floats
) -> tuple[int, int]:
    """Take screened steps until one has events. Returns how many were taken, and those events."""
    models, projector, cache = handle.state
    for i in range(which.size):
        events = _learn(models, projector, cache, which[i], xs[i], rewards[i], weights[i], counts[i])
        if events:
            return i + 1, events
    return which.size, 0


class _Squares(Protocol):
    @property
    def squares(self) -> Floats: ...
    @property
    def n_rows(self) -> Floats: ...


def centre_and_noise(sums: _Squares, centred: bool, noise_std: float, anchor: float = math.inf) -> tuple[float, float]:
    """The centre of the rewards, from the origin, and the pooled σ: as given, or else 1 until its estimate is positive.

    The centre is the posterior mean of an intercept, whose prior lies at the mean reward with the precision `anchor`.
    These formulas are plain Python, which the kernels compile, so that both sides share them.
    """
    squares, count = sums.squares, sums.n_rows[0]
    weight, left, centre = squares[0, GIVEN, ONE, ONE], squares[0, LEFT_OVER], 0.0
    if centred and weight > 0.0:
        centre = squares[0, GIVEN, REWARD, ONE] / weight
        centre += (left[REWARD, ONE] - centre * left[ONE, ONE]) / (left[ONE, ONE] + anchor)
    if noise_std > 0.0:
        return centre, noise_std
    residual = left[REWARD, REWARD] - 2.0 * centre * left[REWARD, ONE] + centre * centre * left[ONE, ONE]
    return centre, math.sqrt(residual) / math.sqrt(count) if residual > 0.0 and count > 0.0 else 1.0


def own_noise(left: Floats, count: float, centre: float, pooled: float) -> float:
    """One output's σ, from its residuals' squares and its rows, shrunk towards the pooled σ."""
    residual = left[REWARD, REWARD] - 2.0 * centre * left[REWARD, ONE] + centre * centre * left[ONE, ONE]
    if residual <= 0.0 and pooled == 1.0:  # no reward has varied, and that 1 is no estimate
        return 1.0
    return math.sqrt((max(residual, 1e-290) + _POOLED_ROWS * pooled * pooled) / (count + _POOLED_ROWS))


def intercept_deviation(squares: Floats, anchor: float) -> float:
    """0 unless the intercept is left to the data, and there are some."""
    precision = squares[0, LEFT_OVER, ONE, ONE]
    return 1.0 / math.sqrt(precision + anchor) if anchor == FLAT and precision > 0.0 else 0.0


_centre_and_noise, _own_noise = inlined(centre_and_noise), inlined(own_noise)
_intercept_deviation = inlined(intercept_deviation)


@inlined
def scales(models: Models) -> tuple[float, float]:
    return _centre_and_noise(models.sums, models.centred, models.noise_std, models.anchor)


@inlined
def noise_of(models: Models, model: int, centre: float, pooled: float) -> float:
    if models.noise_std > 0.0 or len(models.sums.counts) == 1 or not has_varied(models.summaries, model):
        return pooled
    return _own_noise(models.sums.left_over[model, 0], models.sums.counts[model, 0], centre, pooled)


@inlined
def deviation_of_intercept(models: Models) -> float:
    return _intercept_deviation(models.sums.squares, models.anchor)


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
    models = handle.state
    (centre, pooled), layout, unsure = scales(models), models.sums.layout, deviation_of_intercept(models)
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
