"""A sparse agent that samples each weight from the diagonal, and ignores the factor. It uses our insides."""

import math

import numba
import numpy as np

from seqproj.agents.bandit.policies import RandomScores
from seqproj.sparse.priors import PRIOR, group_of, stem_of
from seqproj.sparse.rows import U, expand, joined, widest
from seqproj.sparse.store import VARIANCE, find


@numba.njit
def noise(store, batch, n_outputs, priors, draw):
    """`Σ x √v N` for each input and output, where a pair's normal N is the same throughout one `draw`."""
    actions, contexts, inputs = batch
    most, out = widest(batch), np.zeros((len(inputs), n_outputs))
    features, xs = np.empty((most, 3), np.int64), np.empty(most)
    for i in range(len(inputs)):
        for j in range(expand(batch, i, True, features, xs)):
            prior = priors[group_of(stem_of(contexts, features[j, 1]), stem_of(actions, features[j, 2])), PRIOR]
            for output in range(n_outputs):
                key = joined(U(features[j, 0]), U(output))
                row, bits = find(store, key), joined(key, U(draw))
                first, second = ((bits >> U(32)) + 0.5) / 2**32, (bits & U(2**32 - 1)) / 2**32
                normal = math.sqrt(-2 * math.log(first)) * math.cos(2 * math.pi * second)
                out[i, output] += xs[j] * math.sqrt(store.rows[row, VARIANCE] if row >= 0 else prior) * normal
    return out


def from_the_diagonal(agent, seed):
    """Change a new agent from `for_table`, whose arms never change."""
    rng = np.random.default_rng(seed)

    def rule(predictions, scale, index, compact):
        model, mean = predictions.model, predictions.moments()[0]
        terms = model.n_outputs, model.arrays.priors.groups, rng.integers(2**62)
        random = noise(model.pairs.store, predictions.inputs.batch(), *terms).reshape(mean.shape)
        return RandomScores.sure(mean + scale * model.noise_std * random)

    agent._chooser.policy = agent._chooser._rule = rule
    return agent.reseed(seed)
