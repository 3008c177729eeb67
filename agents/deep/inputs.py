"""What the default rule makes of observations before its networks see them."""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from seqproj._base import checks
from seqproj.agents.deep.networks import NetworkFactory
from seqproj.agents.deep.spaces import Spaces
from seqproj.types import Bools, Entry, Floats, Saved

QUANTILE = 0.95
USUAL = 1.5  # the size that this quantile of an input's deviations gets
RARE = 4.0  # the size of an input that seldom leaves its median, as in a one-hot observation
FARTHEST = 10.0
FITS_REMEMBERED = 25
# Random Fourier features (Tancik and others, 2020), with which a small network can tell close observations apart.
N_FEATURES = 32
MOST_INPUTS = 32  # with more, distinct observations are far apart as they are
HIGHEST_FREQUENCY = 16.0  # the lowest is 1

LEAST_EXPLAINED = 0.1  # of an input's variance, by the step before


class Scaling:
    """Centres each input on its median, and divides it by a quantile of its deviations. Both follow the data slowly.

    So neither an offset, a unit nor a wild reading matters.

    Pixels are only divided, by the least of 1, 3, 7, …, 255 that none has passed. With `all_pixels`, so is any Box of
    bytes, and otherwise only images are.
    """

    _started: Saved[bool]
    _all_pixels: Saved[bool]
    _n_fits: Saved[int]
    _brightest: Saved[int]
    _figures: Annotated[Floats, Entry("scaling.figures")]

    def __init__(self, spaces: Spaces, all_pixels: bool) -> None:
        self._spaces, self._all_pixels = spaces, all_pixels
        self._started, self._n_fits, self._brightest = False, 0, 1
        self._figures = np.zeros((2, math.prod(spaces.input_shape)))  # the centre, and the spread or 0 if none is known
        self._refresh()

    def observe(self, observations: NDArray[Any]) -> None:
        if not self._started:
            self._started, self._figures[0] = True, self._numbers(observations)[0]
            self._refresh()
        if self._may_brighten:
            most = int(self._numbers(observations)[:, self._pixels].max())
            if most > self._brightest:
                self._brightest = min(2 ** most.bit_length() - 1, 255)
                self._refresh()

    def fit(self, sample: NDArray[Any]) -> None:
        """Move towards the figures of a sample of stored observations."""
        columns = np.sort(np.ascontiguousarray(self._numbers(sample).T[~self._pixels]))
        n, median = columns.shape[1], columns[:, columns.shape[1] // 2]
        deviations = np.sort(np.abs(columns - median[:, None]))
        n_moved = np.count_nonzero(deviations, axis=1)
        when_moved = deviations[np.arange(len(columns)), n - 1 - np.ceil((1 - QUANTILE) * (n_moved - 1)).astype(int)]
        found = np.maximum(deviations[:, int(QUANTILE * (n - 1))] / USUAL, when_moved / RARE, dtype=np.float64)

        self._n_fits += 1
        share, (centre, spread) = 1 / min(self._n_fits, FITS_REMEMBERED), self._figures[:, ~self._pixels]
        blended = np.where(spread * found > 0, spread ** (1 - share) * found**share, spread + found)
        self._figures[:, ~self._pixels] = centre + share * (median - centre), blended
        self._refresh()

    def inputs(self, observations: NDArray[Any]) -> NDArray[np.float32]:
        """Of shape `(n, inputs)`."""
        scaled = self._numbers(observations) - self._centre
        np.minimum(scaled, self._reach, out=scaled)
        np.maximum(scaled, -self._reach, out=scaled)
        scaled *= self._gain
        inputs: NDArray[np.float32] = scaled.astype(np.float32, copy=False)
        return inputs

    def _numbers(self, observations: NDArray[Any]) -> NDArray[Any]:
        numbers = self._spaces.inputs(observations) if self._spaces.kind == "discrete" else observations
        return numbers.reshape(-1, self._figures.shape[1]).astype(np.result_type(numbers, np.float32), copy=False)

    def _refresh(self) -> None:
        """Derive what `inputs` needs. An input with no spread yet gives only the sign of its deviation."""
        self._pixels = np.full(self._figures.shape[1], self._all_pixels and self._spaces.kind == "pixel")
        for start, *shape in self._spaces.images:
            self._pixels[start : start + math.prod(shape)] = True
        self._may_brighten = self._brightest < 255 and self._pixels.any()
        centre, spread = np.where(self._pixels, [[0], [self._brightest]], self._figures)
        limit, spread = np.where(spread > 0, FARTHEST, RARE), np.maximum(spread, 1e-30)
        dtype = np.float64 if self._spaces.double else np.float32
        self._centre, self._gain, self._reach = np.array([centre, 1 / spread, limit * spread], dtype)

    def _after_restore(self) -> None:
        checks.integer("brightest", self._brightest, 1, 255)
        if (self._figures[1] < 0).any():
            raise ValueError("scaling.figures must have no negative spread")
        self._refresh()


def draw_frequencies(factory: NetworkFactory) -> NDArray[np.float32]:
    """A column for each feature, whose last entry is its phase. There are none where they would not help."""
    spaces, settings, n_inputs = factory.spaces, factory.settings, math.prod(factory.spaces.input_shape)
    wanted = settings.fourier and settings.hidden is not None and spaces.kind != "discrete" and n_inputs <= MOST_INPUTS
    n_features = N_FEATURES * wanted
    frequencies = factory.normal(n_inputs + 1, n_features)
    frequencies[:-1] *= HIGHEST_FREQUENCY ** ((np.arange(n_features) + 0.5) / n_features) / math.sqrt(n_inputs)
    frequencies[-1] *= math.pi
    return frequencies


def with_fourier_features(inputs: NDArray[np.float32], frequencies: NDArray[np.float32]) -> NDArray[np.float32]:
    if not frequencies.size:
        return inputs
    return np.concatenate([inputs, np.sin(inputs @ frequencies[:-1] + frequencies[-1])], axis=1)


def fresh_inputs(before: NDArray[Any], actions: NDArray[np.int64], after: NDArray[Any]) -> tuple[Bools, float]:
    """Mark the real-valued inputs that the last observation and action do not predict, and give their share of such.

    The test is the adjusted R² of a linear regression on ranks, so that a wild reading does not sway it.
    """
    real = np.array([2 * len(np.unique(column)) > len(column) for column in after.T])
    causes = np.column_stack([_ranks(before), actions[:, None] == np.unique(actions)])
    effects = _ranks(after)
    weights, _, n_causes, _ = np.linalg.lstsq(causes, effects)
    unexplained = np.square(effects - causes @ weights).sum(0) / max(len(after) - int(n_causes), 1)
    fresh = real & (unexplained > (1 - LEAST_EXPLAINED) * effects.var(0, ddof=1))
    return fresh, fresh.sum() / max(real.sum(), 1)


def _ranks(rows: NDArray[Any]) -> Floats:
    return np.array([np.searchsorted(np.sort(column), column) for column in rows.T], dtype=np.float64).T
