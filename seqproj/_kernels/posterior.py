"""The step of ridge regression, fused with its projector's, and what the models then predict.

A table's two extra columns are the reward, measured from `origin`, and the constant 1. The second lets rewards be
centred afterwards on any value. A *mean* here is measured from that centre, and a *deviation* is in units of σ.
"""

import math
from typing import NamedTuple, Protocol

from seqproj._kernels.binding import Handle
from seqproj._kernels.cache import Cache, follow
from seqproj._kernels.compile import inlined
from seqproj._kernels.dense.linalg import dot, eliminate, set_scaled
from seqproj._kernels.events import DUE, REFUSED
from seqproj._kernels.table import GIVEN, LEFT_OVER, Tables, add_row
from seqproj._kernels.vector import Vectors, project, skip
from seqproj._support.arrays import Floats, Ints
from seqproj._support.limits import LARGEST_SUM

N_TARGETS = 2
REWARD, ONE = range(N_TARGETS)


class Models(NamedTuple):
    """A posterior, as the kernels see it, but for its projector and its cache."""

    sums: Tables
    origin: Floats  # (1,); NaN until the first reward, if rewards are centred
    clock: Ints  # (1,), the steps so far
    due: Ints  # (1,), the step after which to report DUE
    work: Floats  # scratch, as wide as a table
    noise_std: float  # 0 if learned
    centred: bool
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
    return _learn(models, projector, cache, model, x, reward, weight, count) if fits else REFUSED


def learn_all(
    handle: Handle, xs: Floats, which: Ints, rewards: Floats, weights: Floats, counts: Floats
) -> tuple[int, int]:
    """Take checked steps until one has events. Returns how many were taken, and those events."""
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


def centre_and_noise(sums: _Squares, centred: bool, noise_std: float) -> tuple[float, float]:
    """The centre of the rewards, from the origin, and σ: as given, or else 1 until its estimate is positive.

    Plain Python, which `scales` compiles, so that both sides share one formula.
    """
    squares, count = sums.squares, sums.n_rows[0]
    weight = squares[0, GIVEN, ONE, ONE]
    centre = squares[0, GIVEN, REWARD, ONE] / weight if centred and weight > 0.0 else 0.0
    if noise_std > 0.0:
        return centre, noise_std
    left = squares[0, LEFT_OVER]
    residual = left[REWARD, REWARD] - 2.0 * centre * left[REWARD, ONE] + centre * centre * left[ONE, ONE]
    return centre, math.sqrt(residual) / math.sqrt(count) if residual > 0.0 and count > 0.0 else 1.0


_centre_and_noise = inlined(centre_and_noise)


@inlined
def scales(models: Models) -> tuple[float, float]:
    return _centre_and_noise(models.sums, models.centred, models.noise_std)


@inlined
def predict(models: Models, centre: float, model: int, x: Floats) -> tuple[float, float]:
    """The mean and the deviation of `⟨x, θ⟩`. It leaves `[R⁻ᵀx | −Aᵀx/σ | …]` in `work`."""
    row, layout = models.work, models.sums.layout
    eliminate(models.sums.tables[model, 0], x, row)
    return centre * row[layout.extra][ONE] - row[layout.extra][REWARD], math.sqrt(dot(row[layout.x], row))


def describe(handle: Handle, xs: Floats, mean: Floats, deviation: Floats, loadings: Floats) -> None:
    """`predict` for each row and model, in the rewards' units. Unless it is empty, `loadings` gets each `Aᵀx`.

    Without a projection that is the exact `σR⁻ᵀx`.
    """
    models = handle.state
    (centre, noise_std), layout = scales(models), models.sums.layout
    projected = models.work[layout.z].size > 0
    part, scale = models.work[layout.z if projected else layout.x], -noise_std if projected else noise_std
    for model in range(mean.shape[1]):
        for i in range(len(xs)):
            mean[i, model], size = predict(models, centre, model, xs[i])
            deviation[i, model] = noise_std * size
            if loadings.size:
                set_scaled(loadings[i, model], scale, part)
