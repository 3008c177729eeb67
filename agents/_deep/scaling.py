"""Observations in a unit of their own, so that neither their offset, their size nor a wild reading matters."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.saving import restore_array
from seqproj.agents._deep.spaces import Spaces

QUANTILE = 0.95
USUAL = 1.5  # the size that this quantile of an input's deviations gets
RARE = 4.0  # the size of an input that seldom leaves its median, as in a one-hot observation
FARTHEST = 10.0
FITS_REMEMBERED = 25


class Scaling:
    """Centres each input on its median, and divides it by a quantile of its deviations. Both follow the data slowly.

    Pixels are only divided, by the least of 1, 3, 7, …, 255 that none has passed. With `all_pixels`, so is any Box of
    bytes, and otherwise only images are.
    """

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

    def state(self) -> State:
        names = "started", "n_fits", "brightest", "all_pixels"
        return {"scaling": {name: getattr(self, f"_{name}") for name in names}, "scaling.figures": self._figures}

    def restore(self, state: State) -> None:
        saved = state["scaling"]
        self._started, self._all_pixels = (checks.flag(name, saved[name]) for name in ("started", "all_pixels"))
        self._n_fits = checks.integer("n_fits", saved["n_fits"], 0)
        self._brightest = checks.integer("brightest", saved["brightest"], 1, 255)
        restore_array(state, "scaling.figures", self._figures)
        if (self._figures[1] < 0).any():
            raise ValueError("scaling.figures must have no negative spread")
        self._refresh()
