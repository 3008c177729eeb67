"""Random Fourier features (Tancik and others, 2020), with which a small network can tell close observations apart."""

import math

import numpy as np
from numpy.typing import NDArray

from seqproj.agents._deep.factory import NetworkFactory

N_FEATURES = 32
MOST_INPUTS = 32  # with more, distinct observations are far apart as they are
HIGHEST_FREQUENCY = 16.0  # the lowest is 1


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
