"""The sparse model's steps, in the letters of docs/theory/sparse.md. Means and factors are in units of the noise."""

import math
from typing import NamedTuple

import numpy as np

from seqproj._kernels.binding import Handle
from seqproj._kernels.compile import inlined, kernel
from seqproj._kernels.dense.linalg import add_scaled, fill
from seqproj._kernels.normals import next_word
from seqproj._kernels.posterior import ONE, REWARD, centre_and_noise
from seqproj._kernels.sparse.rows import Rows, U, expand, joined, widest
from seqproj._kernels.sparse.store import (
    FACTOR,
    MEAN,
    UNIT_MEAN,
    VARIANCE,
    Store,
    Words,
    add_signs,
    append,
    find,
    name_length,
)
from seqproj._kernels.table import GIVEN, LEFT_OVER, add_outer
from seqproj._support.arrays import Floats, Ints
from seqproj._support.limits import LARGEST_SUM

LEARNED, NO_ROOM, TOO_LARGE = range(3)


class Sparse(NamedTuple):
    """The model, as the kernels see it."""

    store: Store
    serials: Ints  # each output's serial number, which it keeps while others come and go
    freedoms: Floats  # each output's Σ (1 − λv)
    freedom: Floats  # (1,), the greatest of those
    squares: Floats  # (1, 2, 2, 2), as in `table.Tables`: of the reward and the constant 1, and of their errors
    n_rows: Floats  # (1,)
    origin: Floats  # (1,); NaN until the first reward, if rewards are centred
    clock: Ints
    rng: np.random.Generator
    prior_key: Words  # (1,), from which each pair's first z comes
    ridge: float
    noise_std: float  # 0 if learned
    centred: bool
    intercept: bool  # whether rows come from a table: then each has the constant as a feature, and unit length


scales_of = inlined(centre_and_noise)


def predict(handle: Handle, actions: Rows, contexts: Rows, inputs: Ints, mean: Floats, factor: Floats) -> None:
    """Fill in the mean, less the offset, and add the factor to its zeros, for each input and output."""
    most = widest(actions, contexts, inputs)
    _predict(handle.state, actions, contexts, inputs, mean, factor, np.empty((most, 3), np.int64), np.empty(most))


@kernel
def _predict(
    model: Sparse, actions: Rows, contexts: Rows, inputs: Ints, mean: Floats, factor: Floats, features: Ints, xs: Floats
) -> None:
    centre, noise_std = scales_of(model, model.centred, model.noise_std)
    store, prior = model.store, noise_std / math.sqrt(model.ridge)
    for i in range(len(inputs)):
        n = expand(actions, contexts, inputs[i], model.intercept, features, xs)
        for output in range(model.serials.size):
            total, out = 0.0, factor[i, output]
            # The look-ups come first, so that their waits for memory overlap.
            for j in range(n):
                features[j, 1] = joined(U(features[j, 0]), U(model.serials[output]))
                features[j, 2] = find(store, U(features[j, 1]))
            for j in range(n):
                if features[j, 2] < 0:
                    add_signs(U(features[j, 1]) ^ model.prior_key[0], prior * xs[j], out)
                else:
                    row = store.rows[features[j, 2]]
                    total += xs[j] * (row[MEAN] - centre * row[UNIT_MEAN])
                    add_scaled(out, noise_std * xs[j], row[FACTOR:])
            mean[i, output] = total


def learn(
    handle: Handle,
    actions: Rows,
    contexts: Rows,
    inputs: Ints,
    outputs: Ints,
    rewards: Floats,
    weights: Floats,
    counts: Floats,
    has_room: bool,
) -> int:
    """Learn all the rows or none. Unless it is told that it `has_room`, it needs room for every pair to be new."""
    model, most = handle.state, widest(actions, contexts, inputs)
    features, xs, errors = np.empty((most, 3), np.int64), np.empty(most), np.empty(model.store.rows.shape[1])
    return learn_rows(
        model, actions, contexts, inputs, outputs, rewards, weights, counts, has_room, features, xs, errors
    )


@kernel
def learn_rows(
    model: Sparse,
    actions: Rows,
    contexts: Rows,
    inputs: Ints,
    outputs: Ints,
    rewards: Floats,
    weights: Floats,
    counts: Floats,
    has_room: bool,
    features: Ints,
    xs: Floats,
    errors: Floats,
) -> int:
    """`learn`, with its scratch."""
    status = _verdict(model, actions, contexts, inputs, rewards, weights, features, xs)
    if status == TOO_LARGE or (status == NO_ROOM and not has_room):
        return status
    for i in range(len(inputs)):
        model.clock[0] += 1
        if weights[i] > 0.0:
            n = expand(actions, contexts, inputs[i], model.intercept, features, xs)
            _find_rows(model, actions, contexts, outputs[i], features[:n])
            _step(model, outputs[i], features[:n, 0], xs[:n], rewards[i], weights[i], errors)
            model.n_rows[0] += counts[i]
    return LEARNED


@kernel
def _verdict(
    model: Sparse,
    actions: Rows,
    contexts: Rows,
    inputs: Ints,
    rewards: Floats,
    weights: Floats,
    features: Ints,
    xs: Floats,
) -> int:
    store, origin, squares = model.store, model.origin[0], model.squares[0, GIVEN, REWARD, REWARD]
    n_pairs, n_bytes = store.size[0], store.name_starts[store.size[0]]
    for i in range(len(inputs)):
        n, mass = expand(actions, contexts, inputs[i], model.intercept, features, xs), 0.0
        for j in range(n):
            mass += xs[j] * xs[j]
            n_bytes += name_length(contexts, features[j, 1], actions, features[j, 2])
        origin = rewards[i] if math.isnan(origin) else origin
        squares += weights[i] * (rewards[i] - origin) ** 2
        n_pairs += n
        fits = weights[i] * mass <= LARGEST_SUM * min(model.ridge, 1.0)
        if not (fits and squares <= LARGEST_SUM and rewards[i] ** 2 <= LARGEST_SUM):
            return TOO_LARGE
    return LEARNED if n_pairs <= store.keys.size and n_bytes <= store.names.size else NO_ROOM


def list_new(handle: Handle, actions: Rows, contexts: Rows, inputs: Ints, outputs: Ints, new: Ints) -> int:
    """Put the key and the name's length of each pair that has no row into `new`, repeats too. Returns how many."""
    model, most, found = handle.state, widest(actions, contexts, inputs), 0
    features, xs = np.empty((most, 3), np.int64), np.empty(most)
    for i in range(len(inputs)):
        for j in range(expand(actions, contexts, inputs[i], model.intercept, features, xs)):
            key = joined(U(features[j, 0]), U(model.serials[outputs[i]]))
            if find(model.store, key) < 0:
                new[found, 0], new[found, 1] = key, name_length(contexts, features[j, 1], actions, features[j, 2])
                found += 1
    return found


@kernel
def _find_rows(model: Sparse, actions: Rows, contexts: Rows, output: int, features: Ints) -> None:
    """Put each feature's row in place of its key. One that has none gets one, at the prior."""
    store, serial = model.store, model.serials[output]
    for j in range(len(features)):
        key = joined(U(features[j, 0]), U(serial))
        row = find(store, key)
        if row < 0:
            row = append(store, key, serial, contexts, features[j, 1], actions, features[j, 2])
            fill(store.rows[row], 0.0)
            store.rows[row, VARIANCE] = 1.0 / model.ridge
            add_signs(key ^ model.prior_key[0], 1.0 / math.sqrt(model.ridge), store.rows[row, FACTOR:])
        features[j, 0] = row


@kernel
def _step(model: Sparse, output: int, found: Ints, xs: Floats, reward: float, weight: float, errors: Floats) -> None:
    """Move both means and the factor towards their targets, the reward, 1 and a fresh `z`, by one gain."""
    rows, root, denominator = model.store.rows, math.sqrt(weight), 1.0
    if math.isnan(model.origin[0]):
        model.origin[0] = reward
    fill(errors, 0.0)
    errors[MEAN], errors[UNIT_MEAN] = root * (reward - model.origin[0]), root
    add_signs(next_word(model.rng), 1.0, errors[FACTOR:])
    add_outer(model.squares[0, GIVEN], errors[MEAN + REWARD : MEAN + ONE + 1], 1.0)
    for j in range(xs.size):
        denominator += rows[found[j], VARIANCE] * (weight * xs[j] * xs[j])
        add_scaled(errors[MEAN:], -root * xs[j], rows[found[j], MEAN:])
    add_outer(model.squares[0, LEFT_OVER], errors[MEAN + REWARD : MEAN + ONE + 1], 1.0 / denominator)
    for j in range(xs.size):
        row, x = rows[found[j]], root * xs[j]
        v = row[VARIANCE]
        add_scaled(row[MEAN:], v * x / denominator, errors[MEAN:])
        # That is v − g x v. The difference is at least 1, but would round to 0 under a huge x.
        row[VARIANCE] = v * (max(denominator - v * x * x, 1.0) / denominator)
        model.freedoms[output] += model.ridge * (v - row[VARIANCE])
    model.freedom[0] = max(model.freedom[0], model.freedoms[output])


def forget(handle: Handle, gamma: float) -> None:
    """Discount each pair's data. Its factor keeps the size that its variance has, through a fresh `z`."""
    model = handle.state
    for row in model.store.rows[: model.store.size[0]]:
        total = gamma + (1.0 - gamma) * model.ridge * row[VARIANCE]  # p′/p
        row[VARIANCE] /= total
        row[MEAN] *= gamma / total
        row[UNIT_MEAN] *= gamma / total
        for k in range(FACTOR, row.size):
            row[k] *= math.sqrt(gamma / total)
        add_signs(next_word(model.rng), math.sqrt((1.0 - gamma) * row[VARIANCE]), row[FACTOR:])
