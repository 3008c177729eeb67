"""One decision and one update, straight from the names. The kernels `predict` and `learn` say what they must do."""

import math
from typing import NamedTuple

import numpy as np

from seqproj._jit import Handle, U, dot, fill, inlined, kernel, prefetch
from seqproj.model import Feedback, is_suspect, note_reward, offset_of
from seqproj.sparse.kernels import Sparse, check_rows, learn_rows, noise_of, scales_of
from seqproj.sparse.priors import PRIOR, group_of, stem_of
from seqproj.sparse.rows import KEY, ROW, Batch, Observation, Rows, Scratch, joined, make_unit, scan
from seqproj.sparse.store import FACTOR, MEAN, UNIT_MEAN, dot_signs, find
from seqproj.types import Bytes, Floats, Ints

# Actions often share a feature, whose sum over the context is then found once. So many are listed at a time.
_RECENT = 256

# So many look-ups are under way at once, so that their waits for memory overlap.
_QUEUED = 64

# The prior's key, the centre, and what multiplies a learned factor's product with the index, and a prior's.
Terms = tuple[np.uint64, float, float, float]


class SparseSample(NamedTuple):
    """A scorer, as `Shortcut` defines one."""

    model: Sparse
    recent: Ints  # scratch: places among the distinct features, by a key's low bits
    queue: Ints  # scratch: for each look-up a pair's key, its row, its feature's place, and the context's entry

    @classmethod
    def of(cls, model: Sparse) -> "SparseSample":
        return cls(model, np.zeros(_RECENT, np.int64), np.zeros((_QUEUED, 4), np.int64))

    def score(self, exploration: float, index: Floats, observation: Observation, out: Floats) -> float:
        model, scratch = self.model, observation[3]
        centre, pooled = scales_of(model)
        n_rows = out.size // model.serials.size
        first, last = _scan_both(observation, n_rows)
        n_distinct = _list_distinct(scratch, self.recent, observation[0], first, last)
        for output in range(model.serials.size):
            scale = exploration * noise_of(model, output, centre, pooled) * math.sqrt(index.shape[1])
            terms = model.prior_key[0], centre, scale, exploration * pooled
            _sum_over_context(self, scratch, first, n_distinct, model.serials[output], terms, index[0])
            _sum_over_rows(scratch, first, last, model.intercept, out[output : output + n_rows])
        return offset_of(model.origin, centre)


@inlined
def _scan_both(observation: Observation, n_rows: int) -> tuple[int, int]:
    """Returns where the actions' entries begin, with their constant, and where they end."""
    names, values, split, scratch = observation
    first, used = scan(names, 0, split, values, 1, scratch.entries, scratch.values)
    n = scan(names, split, names.size, values[used:], n_rows, scratch.entries[first:], scratch.values[first:])[0]
    return first, first + n


@kernel
def _list_distinct(scratch: Scratch, recent: Ints, names: Bytes, first: int, last: int) -> int:
    """List the actions' features, nearly always without repeats. The constant comes first."""
    n, rows = 0, Rows(scratch.entries, scratch.values, scratch.places, names)
    for c in range(first):
        scratch.stems[c] = stem_of(rows, c)
    for a in range(first, last):
        key = scratch.entries[a, KEY]
        place = recent[key & (_RECENT - 1)]
        if place >= n or scratch.distinct[place] != key:
            place = recent[key & (_RECENT - 1)] = n
            scratch.distinct[n], scratch.stems[first + n], n = key, stem_of(rows, a), n + 1
        scratch.places[a] = place
    return n


@kernel
def _sum_over_context(
    scorer: SparseSample, scratch: Scratch, first: int, n_distinct: int, serial: int, terms: Terms, index: Floats
) -> None:
    """For each listed feature, the sampled weight of its cross with each entry of the context, times that entry."""
    model, queue, waiting = scorer.model, scorer.queue, 0
    for place in range(n_distinct):
        scratch.sums[place] = 0.0
        for c in range(0 if model.intercept or place else 1, first):
            key = joined(joined(U(scratch.entries[c, KEY]), U(scratch.distinct[place])), U(serial))
            queue[waiting, 0], queue[waiting, 2], queue[waiting, 3] = key, place, c
            prefetch(model.store.slots, key & U(model.store.slots.size - 1))
            waiting += 1
            if waiting == _QUEUED:
                _add_weights(model, scratch, first, queue[:waiting], terms, index)
                waiting = 0
    _add_weights(model, scratch, first, queue[:waiting], terms, index)


@kernel
def _add_weights(model: Sparse, scratch: Scratch, first: int, queue: Ints, terms: Terms, index: Floats) -> None:
    store, groups = model.store, model.priors.groups
    prior_key, centre, scale, prior_scale = terms
    for i in range(len(queue)):
        queue[i, 1] = found = find(store, U(queue[i, 0]))
        prefetch(store.rows, found * store.rows.shape[1] + MEAN)
        prefetch(store.rows, (found + 1) * store.rows.shape[1] - 1)
    for i in range(len(queue)):
        if queue[i, 1] < 0:
            group = group_of(scratch.stems[U(queue[i, 3])], scratch.stems[U(first + queue[i, 2])])
            weight = prior_scale * math.sqrt(groups[U(group), PRIOR]) * dot_signs(U(queue[i, 0]) ^ prior_key, index)
        else:
            at, random = U(queue[i, 1]), 0.0
            for k in range(index.size):
                random += index[U(k)] * store.rows[at, U(FACTOR + k)]
            weight = store.rows[at, MEAN] - centre * store.rows[at, UNIT_MEAN] + scale * random
        scratch.sums[U(queue[i, 2])] += scratch.values[U(queue[i, 3])] * weight


@kernel
def _sum_over_rows(scratch: Scratch, first: int, last: int, unit: bool, out: Floats) -> None:
    values, squares = scratch.values, scratch.squares[: out.size]
    fill(out, scratch.sums[0])
    fill(squares, 1.0)
    for a in range(first + 1, last):
        out[scratch.entries[a, ROW]] += values[a] * scratch.sums[scratch.places[a]]
        squares[scratch.entries[a, ROW]] += values[a] * values[a]
    context = dot(values[:first], values)
    for row in range(out.size if unit else 0):
        out[row] /= math.sqrt(context * squares[row])


def learn_one(
    handle: Handle, observation: Observation, output: int, reward: float, weight: float, count: float
) -> bool:
    """`learn` for one input. False, with nothing learned, if the row is refused, suspect or finds no room."""
    model, scratch = handle.state, observation[3]
    first, last = _scan_both(observation, 1)
    if model.intercept:
        make_unit(scratch.values[:first])
        make_unit(scratch.values[first:last])
    # The context and the action serve as rows 0 and 1 of one `Rows`.
    places, most = np.array((0, first, last, 1, 0, output)), first * (last - first)
    rows, numbers = Rows(scratch.entries, scratch.values, places[:3], observation[0]), np.array((reward, weight, count))
    features, xs, errors = np.empty((most, 3), np.int64), np.empty(most), np.empty(model.store.rows.shape[1])
    batch = Batch(rows, rows, places[3:5].reshape(1, 2))
    feedback = Feedback(places[5:], numbers[:1], numbers[1:2], numbers[2:])
    if is_suspect(model.summaries, output, reward, count) or not (
        check_rows(model, batch, feedback, features, xs) and learn_rows(model, batch, feedback, 0, features, xs, errors)
    ):
        return False
    if weight > 0.0:
        note_reward(model.summaries, output, reward, count)
    return True
