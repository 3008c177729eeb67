"""A sparse agent that samples each weight from the diagonal, and ignores the factor. It uses our insides."""

import math

import numba
import numpy as np

from seqproj._kernels.sparse.priors import PRIOR, group_of, stem_of
from seqproj._kernels.sparse.rows import U, expand, joined, widest
from seqproj._kernels.sparse.store import VARIANCE, find
from seqproj.agents._bandit.exploration import RandomScores


@numba.njit
def noise(store, actions, contexts, inputs, n_outputs, priors, draw):
    """`Σ x √v N` for each input and output, where a pair's normal N is the same throughout one `draw`."""
    most, out = widest(actions, contexts, inputs), np.zeros((len(inputs), n_outputs))
    features, xs = np.empty((most, 3), np.int64), np.empty(most)
    for i in range(len(inputs)):
        for j in range(expand(actions, contexts, inputs[i], True, features, xs)):
            prior = priors[group_of(stem_of(contexts, features[j, 1]), stem_of(actions, features[j, 2])), PRIOR]
            for output in range(n_outputs):
                key = joined(U(features[j, 0]), U(output))
                row, bits = find(store, key), joined(key, U(draw))
                first, second = ((bits >> U(32)) + 0.5) / 2**32, (bits & U(2**32 - 1)) / 2**32
                normal = math.sqrt(-2 * math.log(first)) * math.cos(2 * math.pi * second)
                out[i, output] += xs[j] * math.sqrt(store.rows[row, VARIANCE] if row >= 0 else prior) * normal
    return out


class Diagonal:
    """A rule of exploration, for an agent from `for_table` whose arms never change."""

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)

    def scores(self, predictions, scale, index, compact):
        model, mean = predictions.model, predictions.moments()[0]
        terms = model.n_outputs, model._arrays.priors.groups, self._rng.integers(2**62)
        random = noise(model.pairs.kernel_state.value, *predictions.inputs.batch(), *terms).reshape(mean.shape)
        return RandomScores.sure(mean + scale * model.noise_std * random)

    def shortcut(self, model, per_arm, settings):
        return None
