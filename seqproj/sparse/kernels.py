"""The sparse model's steps, in the letters of docs/theory/sparse.md. Means and factors are in units of the noise."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from seqproj._base import LARGEST_SUM
from seqproj._jit import Handle, U, add_outer, add_scaled, fill, inlined, kernel, next_word, shared
from seqproj.model import ONE, REWARD, Feedback, centre_and_noise, note_step, own_noise
from seqproj.projector import GIVEN, LEFT_OVER
from seqproj.sparse.priors import (
    LEAST_RIDGE,
    PRIOR,
    Priors,
    fit_priors,
    group_of,
    note_feature,
    note_row,
    root_sum,
    stem_of,
)
from seqproj.sparse.rows import Batch, Rows, expand, joined, widest
from seqproj.sparse.store import (
    FACTOR,
    MEAN,
    RECENT,
    UNIT_MEAN,
    UNNAMED,
    VARIANCE,
    Store,
    add_signs,
    append,
    find,
    give_name,
    name_length,
)
from seqproj.types import Entry, Floats, Ints, Saved, SavedNumber, Words

# Well below so many degrees of freedom, rows are too alike to explore for the agent. It is measured.
_VARIED = 60.0


class Sparse(NamedTuple):
    """The model, as the kernels see it."""

    store: Store
    priors: Saved[Priors]
    serials: Saved[Ints]  # each output's serial number, which it keeps while others come and go
    freedoms: Saved[Floats]  # each output's Σ (1 − λv)
    freedom: Saved[Floats]  # (1,), by `_varied`, of the greatest of those
    squares: Saved[Floats]  # (1, 2, 2, 2), as in `Tables`: of the reward and the constant 1, and of their errors
    n_rows: Saved[Floats]  # (1,)
    residuals: Saved[Floats]  # (outputs, 2, 2), each output's part of the errors' squares
    counts: Saved[Floats]  # each output's part of `n_rows`
    summaries: Floats  # these two are of the rewards
    activity: Floats
    drift: Saved[
        Floats
    ]  # (2,): how far the errors have followed their pairs' recent ones, and the deviation of that sum
    needed: Ints  # (2,): the most pairs, and bytes of names, that a row of the last batch could add
    origin: SavedNumber[Floats]  # (1,); NaN until the first reward, if rewards are centred
    clock: Ints
    rng: Annotated[Words, Entry("z_generator")]
    prior_key: Saved[Words]  # (1,), from which each pair's first z comes
    ridge: float  # 0 if learned
    noise_std: float  # 0 if learned
    centred: bool
    intercept: bool  # whether rows come from a table: then each has the constant as a feature, and unit length


@shared
def scales_of(model: Sparse) -> tuple[float, float]:
    """The rewards' centre, and the pooled σ."""
    return centre_and_noise(model, model.centred, model.noise_std, math.inf)


@shared
def noise_of(model: Sparse, output: int, centre: float, pooled: float) -> float:
    return own_noise(model.summaries, output, model.residuals[output], model.counts[output], centre, pooled)


def predict(handle: Handle, batch: Batch, mean: Floats, factor: Floats) -> None:
    """Fill in the mean, less the offset, and add the factor to its zeros, for each input and output."""
    most = widest(batch)
    _predict(handle.state, batch, mean, factor, np.empty((most, 5), np.int64), np.empty((2, most)))


@kernel
def _predict(model: Sparse, batch: Batch, mean: Floats, factor: Floats, features: Ints, numbers: Floats) -> None:
    store, (centre, pooled), xs, prior_stds = model.store, scales_of(model), numbers[0], numbers[1]
    for i in range(len(batch.inputs)):
        n, found = expand(batch, i, model.intercept, features, xs), features[:, 3:]
        fill(prior_stds[:n], 0.0)  # each is worked out when it is first needed
        for output in range(model.serials.size):
            total, out, noise_std = 0.0, factor[i, output], noise_of(model, output, centre, pooled)
            # The look-ups come first, so that their waits for memory overlap.
            for j in range(n):
                found[j, 0] = joined(U(features[j, 0]), U(model.serials[output]))
                found[j, 1] = find(store, U(found[j, 0]))
            for j in range(n):
                if found[j, 1] < 0:
                    if prior_stds[j] == 0.0:
                        group = group_of(
                            stem_of(batch.contexts, features[j, 1]), stem_of(batch.actions, features[j, 2])
                        )
                        prior_stds[j] = pooled * math.sqrt(model.priors.groups[group, PRIOR])
                    add_signs(U(found[j, 0]) ^ model.prior_key[0], prior_stds[j] * xs[j], out)
                else:
                    row = store.rows[found[j, 1]]
                    total += xs[j] * (row[MEAN] - centre * row[UNIT_MEAN])
                    add_scaled(out, noise_std * xs[j], row[FACTOR:])
            mean[i, output] = total


def learn(handle: Handle, batch: Batch, feedback: Feedback, start: int) -> int:
    """Learn the rows from `start` on, while the store has room for what is `needed`. Returns where it stopped."""
    model, most = handle.state, widest(batch)
    features, xs, errors = np.empty((most, 3), np.int64), np.empty(most), np.empty(model.store.rows.shape[1])
    return learn_rows(model, batch, feedback, start, features, xs, errors)


@kernel
def learn_rows(
    model: Sparse, batch: Batch, feedback: Feedback, start: int, features: Ints, xs: Floats, errors: Floats
) -> int:
    """`learn`, with its scratch."""
    store, needed, (outputs, rewards, weights, counts) = model.store, model.needed, feedback
    for i in range(start, outputs.size):
        if store.size[0] + needed[0] > store.keys.size or store.size[1] + needed[1] > store.names.size:
            return i
        model.clock[0] += 1
        if weights[i] > 0.0:
            n = expand(batch, i, model.intercept, features, xs)
            if model.ridge == 0.0 and n > 0 and note_row(model.priors, xs[:n]):
                fit_priors(model.priors, store, model.serials.size, scales_of(model)[1])
                _count_freedom(model)
            _find_rows(model, batch.actions, batch.contexts, outputs[i], features[:n])
            _step(model, outputs[i], features[:n, 0], xs[:n], rewards[i], weights[i], counts[i], errors)
    return outputs.size


def check(handle: Handle, batch: Batch, feedback: Feedback) -> bool:
    """Whether no sum would overflow. It also notes what is `needed`, so it comes before `learn`."""
    most = widest(batch)
    return check_rows(handle.state, batch, feedback, np.empty((most, 3), np.int64), np.empty(most))


@kernel
def check_rows(model: Sparse, batch: Batch, feedback: Feedback, features: Ints, xs: Floats) -> bool:
    """`check`, with its scratch."""
    (actions, contexts, inputs), (_, rewards, weights, _) = batch, feedback
    origin, squares = model.origin[0], model.squares[0, GIVEN, REWARD, REWARD]
    most_mass = LARGEST_SUM * (min(model.ridge, 1.0) if model.ridge > 0.0 else LEAST_RIDGE)
    model.needed[0] = model.needed[1] = 0
    for i in range(len(inputs)):
        n, mass, n_bytes = expand(batch, i, model.intercept, features, xs), 0.0, 0
        for j in range(n):
            mass += xs[j] * xs[j]
            n_bytes += name_length(contexts, features[j, 1], actions, features[j, 2])
        model.needed[0], model.needed[1] = max(model.needed[0], n), max(model.needed[1], n_bytes)
        origin = rewards[i] if math.isnan(origin) else origin
        squares += weights[i] * (rewards[i] - origin) ** 2
        if not (weights[i] * mass <= most_mass and squares <= LARGEST_SUM and rewards[i] ** 2 <= LARGEST_SUM):
            return False
    return True


@kernel
def _find_rows(model: Sparse, actions: Rows, contexts: Rows, output: int, features: Ints) -> None:
    """Put each feature's row in place of its key. One that has none gets one, at the prior."""
    store, serial = model.store, model.serials[output]
    for j in range(len(features)):
        key, c, a = joined(U(features[j, 0]), U(serial)), features[j, 1], features[j, 2]
        row = find(store, key)
        if row < 0:
            group = group_of(stem_of(contexts, c), stem_of(actions, a))
            row, variance = append(store, key, serial, group), model.priors.groups[group, PRIOR]
            fill(store.rows[row], 0.0)
            store.rows[row, VARIANCE] = variance
            add_signs(key ^ model.prior_key[0], math.sqrt(variance), store.rows[row, FACTOR:])
        if store.name_starts[row] == UNNAMED:
            give_name(store, row, contexts, c, actions, a)
        features[j, 0] = row


@kernel
def _step(
    model: Sparse, output: int, found: Ints, xs: Floats, reward: float, weight: float, count: float, errors: Floats
) -> None:
    """Move both means and the factor towards their targets, the reward, 1 and a fresh `z`, by one gain."""
    rows, root, denominator, followed = model.store.rows, math.sqrt(weight), 1.0, 0.0
    if math.isnan(model.origin[0]):
        model.origin[0] = reward
    fill(errors, 0.0)
    errors[MEAN], errors[UNIT_MEAN] = root * (reward - model.origin[0]), root
    add_signs(next_word(model.rng), 1.0, errors[FACTOR:])
    both = errors[MEAN + REWARD : MEAN + ONE + 1]
    add_outer(model.squares[0, GIVEN], both, 1.0)
    for j in range(xs.size):
        denominator += rows[found[j], VARIANCE] * (weight * xs[j] * xs[j])
        add_scaled(errors[MEAN:], -root * xs[j], rows[found[j], MEAN:])
    add_outer(model.squares[0, LEFT_OVER], both, 1.0 / denominator)
    add_outer(model.residuals[output], both, 1.0 / denominator)
    model.n_rows[0] += count
    model.counts[output] += count
    centre = centre_and_noise(model, model.centred, 1.0, math.inf)[0]
    error = errors[MEAN] - centre * errors[UNIT_MEAN]
    note_step(model.activity, output, model.clock[0], reward, count, count, error / math.sqrt(denominator))
    for j in range(xs.size):
        row, x, group = rows[found[j]], root * xs[j], model.store.groups[found[j]]
        v, mean = row[VARIANCE], row[MEAN] - centre * row[UNIT_MEAN]
        others = max(denominator - v * x * x, 1.0)  # it is at least 1, but would round to 0 under a huge x
        if model.ridge == 0.0:
            note_feature(model.priors, group, v, mean, xs[j], weight / others, error / root + xs[j] * mean, count)
        gain = v * x / denominator
        followed += gain * error * row[RECENT]
        row[RECENT] += x / denominator * error
        add_scaled(row[MEAN:], gain, errors[MEAN:])
        row[VARIANCE] = v * (others / denominator)
        model.freedoms[output] += (v - row[VARIANCE]) / model.priors.groups[group, PRIOR]
    model.freedom[0] = max(model.freedom[0], _varied(model.freedoms[output]))
    model.drift[0] += followed
    model.drift[1] = root_sum(model.drift[1], followed)


@inlined
def _varied(freedom: float) -> float:
    """The degrees of freedom that the taper goes by: nearly all of many, and next to none of a few."""
    return freedom * freedom / (freedom + _VARIED)


def count_freedom(handle: Handle) -> None:
    _count_freedom(handle.state)


@kernel
def _count_freedom(model: Sparse) -> None:
    store, serials = model.store, model.serials
    fill(model.freedoms, 0.0)
    for row in range(store.size[0]):
        output, span = 0, serials.size
        while span > 1:  # a binary search, since the serials rise
            output += span // 2 * (serials[output + span // 2] <= store.outputs[row])
            span -= span // 2
        model.freedoms[output] += 1.0 - store.rows[row, VARIANCE] / model.priors.groups[store.groups[row], PRIOR]
    model.freedom[0] = 0.0
    for freedom in model.freedoms:
        model.freedom[0] = max(model.freedom[0], _varied(freedom))


def forget(handle: Handle, gamma: float) -> None:
    """Discount each pair's data. Its factor keeps the size that its variance has, through a fresh `z`."""
    model = handle.state
    for pair in range(model.store.size[0]):
        row, prior = model.store.rows[pair], model.priors.groups[model.store.groups[pair], PRIOR]
        total = gamma + (1.0 - gamma) * row[VARIANCE] / prior  # p′/p
        row[VARIANCE] /= total
        row[MEAN] *= gamma / total
        row[UNIT_MEAN] *= gamma / total
        for k in range(FACTOR, row.size):
            row[k] *= math.sqrt(gamma / total)
        add_signs(next_word(model.rng), math.sqrt((1.0 - gamma) * row[VARIANCE]), row[FACTOR:])
    _count_freedom(model)
