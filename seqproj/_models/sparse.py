"""The sparse reward model: a mean, a step size and a row of the factor for each pair of a feature and an output."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from seqproj._kernels.binding import Bound, Slot
from seqproj._kernels.posterior import centre_and_noise
from seqproj._kernels.sparse import model as kernels
from seqproj._kernels.sparse import shortcuts
from seqproj._kernels.sparse.store import MEAN, UNIT_MEAN, VARIANCE
from seqproj._models.model import Factored, Model, Shortcut
from seqproj._posterior.rows import Feedback, is_one, one_row
from seqproj._sparse.advice import is_sorted
from seqproj._sparse.batch import Batch, Inputs
from seqproj._sparse.journal import Journal
from seqproj._sparse.pairs import Pairs
from seqproj._support import checks, seeds
from seqproj._support.archive import State
from seqproj._support.arrays import ArrayLike, Bools, Floats, Ints, finite
from seqproj._support.history import History
from seqproj._support.limits import require_memory
from seqproj._support.saving import generator_state, restore_array, restore_generator
from seqproj.features._names import shown_name
from seqproj.features._sparse_reader import SparseReader


@dataclass(frozen=True)
class SparsePrior:
    """Each weight is `N(0, σ²/ridge)`. If `centred`, rewards are measured from their mean."""

    dim: int
    ridge: float
    noise_std: float | None
    centred: bool

    @classmethod
    def checked(cls, dim: int, ridge: float, noise_std: float | None, centred: bool | None) -> Self:
        dim, noise_std = (
            checks.integer("dim", dim),
            None if noise_std is None else checks.positive("noise_std", noise_std),
        )
        require_memory(f"dim={dim}", 2**11 * dim)
        centred = noise_std is None if centred is None else checks.flag("centre", centred)
        return cls(dim, checks.positive("ridge", ridge), noise_std, centred)


class SparseModel(Model[Inputs]):
    """A step costs O(nnz · M) for each output. A pair that was never learned takes no memory: its prior is a hash."""

    def __init__(self, prior: SparsePrior, reader: SparseReader, n_outputs: int, history: History) -> None:
        self.prior, self.reader, self.n_outputs, self.history = prior, reader, n_outputs, history
        self.pairs, self.n_terms, self.freedom = Pairs(prior.dim), prior.dim + 1, np.zeros(1)
        self.forgot = self._warned = False
        self._serials, self._next_serial = Slot(np.arange(n_outputs)), n_outputs
        self._freedoms, self._journal = Slot(np.zeros(n_outputs)), Journal() if history.is_shard else None
        self._arrays = kernels.Sparse(
            self.pairs.kernel_state,
            self._serials.live,
            self._freedoms.live,
            self.freedom,
            np.zeros((1, 2, 2, 2)),
            np.zeros(1),
            np.full(1, math.nan if prior.centred else 0.0),
            history.clock,
            seeds.stream(history.entropy, "z"),
            np.array([seeds.derive(history.entropy, "prior") % 2**64], np.uint64),
            prior.ridge,
            prior.noise_std or 0.0,
            prior.centred,
            reader.encoder is not None,
        )
        self._predict, self._learn = Bound(kernels.predict, self._arrays), Bound(kernels.learn, self._arrays)
        self._list_new, self._forget = Bound(kernels.list_new, self._arrays), Bound(kernels.forget, self._arrays)
        self._scratch, self._room = Slot(shortcuts.Scratch.of(0)), 0
        self._learn_one = Bound(shortcuts.learn_one, (self._arrays, self._scratch.live))

    def describe(self) -> str:
        return f"dim={self.prior.dim}, n_weights={len(self.pairs)}"

    # What it predicts

    @property
    def noise_std(self) -> float:
        return float(centre_and_noise(self._arrays, self.prior.centred, self._arrays.noise_std)[1])

    @property
    def _centre(self) -> float:
        return float(centre_and_noise(self._arrays, self.prior.centred, noise_std=1.0)[0])

    @property
    def offset(self) -> float:
        return self._centre + (0.0 if math.isnan(origin := self._arrays.origin.item()) else float(origin))

    def read(self, name: str, given: Any, axes: int, or_batch: bool = False) -> Inputs:
        return self.reader.read(name, given, axes, or_batch)

    def shape(self, inputs: Inputs) -> tuple[int, ...]:
        return inputs.shape

    def factored(self, inputs: Inputs, part: slice, compact: bool) -> Factored:
        actions, contexts, pairs = inputs.batch()
        shape = len(pairs := pairs[part]), self.n_outputs
        if shape[0] > 256:
            require_memory(f"scoring {math.prod(shape)} options", 8 * math.prod(shape) * self.n_terms)
        mean, factor = np.empty(shape), np.zeros((*shape, self.prior.dim))
        self._predict.run(actions, contexts, pairs, mean, factor)
        return Factored(mean, factor)

    def moments(self, inputs: Inputs, part: slice) -> tuple[Floats, Floats]:
        rows, step = range(math.prod(inputs.shape))[part], max(2**20 // (self.n_outputs * self.n_terms), 1)
        mean, deviation = np.empty((2, len(rows), self.n_outputs))
        for start in range(0, len(rows), step):
            own = rows[start : start + step]
            mean[start : start + step], factor, _ = self.factored(inputs, slice(own.start, own.stop), False)
            with np.errstate(all="ignore"):
                deviation[start : start + step] = np.sqrt(np.einsum("nom,nom->no", factor, factor))
        return mean, deviation

    def sampler(self, per_arm: bool, index: str, explores: bool) -> Shortcut | None:
        scorer = shortcuts.SparseSample(self._arrays, self._scratch.live)
        return Shortcut(scorer, (1, self.prior.dim), self._observation) if explores else None

    def _observation(self, inputs: Inputs) -> shortcuts.Observation:
        observation = inputs.observation()
        # Each entry and each row takes a byte or more, but for two constants. That bound saves a count.
        if (size := observation[0].size + 2) > self._room and (size := inputs.most_entries()) > self._room:
            self._room = max(2 * size, 2**12)
            self._scratch.value = shortcuts.Scratch.of(self._room)
        return observation

    def _weights(self) -> Floats:
        return self.pairs.rows[:, MEAN] - self._centre * self.pairs.rows[:, UNIT_MEAN]

    def largest_weights(self, n: int) -> list[dict[str | int, float]]:
        """For each output, by name."""
        weights, outputs = self._weights(), self.pairs.outputs
        order = np.lexsort((-np.abs(weights), outputs))
        bounds = np.searchsorted(outputs[order], [self._serials.value, self._serials.value + 1]).T
        tops = (order[start:stop][:n].tolist() for start, stop in bounds)
        return [{shown_name(self.pairs.name(row)): float(weights[row]) for row in top} for top in tops]

    # Learning

    def learn(
        self, name: str, given: Any, outputs: int | Ints, reward: ArrayLike, weight: ArrayLike, count: ArrayLike
    ) -> None:
        if is_one(reward):
            inputs = self.reader.read_played(name, given, True)
            numbers = one_row(name, outputs, reward, weight, count)
            observation = self._observation(inputs)  # before `run` is looked up, since it may replace the scratch
            # What the short cut will not take goes the long way, which makes room, or says what is wrong.
            if self._journal or self._learn_one.run(observation, outputs, *numbers) != kernels.LEARNED:
                self._take(name, inputs.batch(), Feedback.of_one(outputs, *numbers))
        else:
            self._learn_batch(name, given, outputs, reward, weight, count)
        if self.reader.watch.leaks:
            self.reader.watch.note_rewards(given, reward)

    def _learn_batch(
        self, name: str, given: Any, outputs: int | Ints, reward: ArrayLike, weight: ArrayLike, count: ArrayLike
    ) -> None:
        batch = self.reader.read_played(name, given, False).batch()
        feedback = Feedback.checked((name, "reward"), len(batch.inputs), outputs, reward, weight, count)
        feedback = feedback._replace(rewards=finite("reward", feedback.rewards, ("n",)).copy())
        self._take(name, batch, feedback)
        if not self._warned and is_sorted(feedback.outputs, feedback.rewards):
            self._warned = True
            checks.warn(
                "reward is sorted, and a sparse agent learns mostly from the last rows of such a log; shuffle it, "
                "keep it in time order, or pass each aggregate as one row with its mean reward and a count",
                checks.DataWarning,
            )

    def _take(self, name: str, batch: Batch, feedback: Feedback) -> None:
        """Learn checked rows, all or none."""
        rows, journal = (batch.actions, batch.contexts, batch.inputs), self._journal
        kept = journal.n_bytes + journal.size_of(batch) if journal else 0
        if journal:
            require_memory("a shard with the rows that it has learned", kept + self.pairs.n_bytes)
        if (status := self._learn.run(*rows, *feedback, False)) == kernels.NO_ROOM:
            self.pairs.reserve(*self._count_new(batch, feedback), kept)
            status = self._learn.run(*rows, *feedback, True)
        if status == kernels.TOO_LARGE:
            raise ValueError(f"{name} or reward is too large: with its weight, the sum of squares would overflow")
        if journal:
            journal.add(batch, feedback)

    def _count_new(self, batch: Batch, feedback: Feedback) -> tuple[int, int]:
        """How many pairs these rows would add, and the length of their names."""
        actions, contexts, (inputs, outputs) = (
            *batch[:2],
            (each[feedback.weights > 0] for each in (batch.inputs, feedback.outputs)),
        )
        most = int(np.diff(actions.starts)[inputs[:, 0]] @ np.diff(contexts.starts)[inputs[:, 1]])
        require_memory(f"a batch of {most} features", 16 * most)
        new = np.empty((most, 2), np.int64)
        new = new[: self._list_new.run(actions, contexts, inputs, outputs, new)]
        firsts = np.unique(new[:, 0], return_index=True)[1]
        return len(firsts), int(new[firsts, 1].sum())

    # Changes to many pairs at once

    def forget(self, gamma: float) -> None:
        self._forget.run(gamma)
        self._arrays.squares[:] *= gamma
        self._arrays.n_rows[:] *= gamma
        self.forgot = True
        self._count_freedom()

    def prune(self, n: int) -> None:
        """Keep the `n` pairs whose posterior is furthest from the prior, by the Kullback–Leibler divergence."""
        if n < len(self.pairs):
            with np.errstate(all="ignore"):
                left = self.prior.ridge * self.pairs.rows[:, VARIANCE]
                divergence = self.prior.ridge * (self._weights() / self.noise_std) ** 2 + left - np.log(left)
            kept = np.zeros(len(self.pairs), bool)
            kept[np.argsort(-divergence, kind="stable")[:n]] = True
            self._keep(kept)
            self.forgot = True

    def _keep(self, kept: Bools) -> None:
        self.pairs.keep(kept)
        self._count_freedom()

    def _count_freedom(self) -> None:
        positions = np.searchsorted(self._serials.value, self.pairs.outputs)
        learned = 1 - self.prior.ridge * self.pairs.rows[:, VARIANCE]
        self._freedoms.value = np.bincount(positions, learned, self.n_outputs).astype(np.float64)
        self.freedom[0] = self._freedoms.value.max()

    def add_output(self) -> None:
        self._serials.value = np.append(self._serials.value, self._next_serial)
        self._freedoms.value = np.append(self._freedoms.value, 0.0)
        self._next_serial, self.n_outputs = self._next_serial + 1, self.n_outputs + 1

    def drop_output(self, position: int) -> None:
        kept = self.pairs.outputs != self._serials.value[position]
        self._serials.value, self.n_outputs = np.delete(self._serials.value, position), self.n_outputs - 1
        self._keep(kept)

    def reseed(self) -> None:
        """The prior's key stays, so that shards agree on a pair that none has learned."""
        seeds.reseed(self._arrays.rng, self.history.entropy, "z")

    def make_shards(self, twins: list[Self]) -> None:
        for twin in twins:
            twin._journal = Journal()

    def merge(self, shard: Self, pairs: list[tuple[int, int]]) -> None:
        assert shard._journal
        (batch, feedback), ours, t = shard._journal.whole(), np.full(shard.n_outputs, -1), self.history.t
        for own, theirs in pairs:
            ours[theirs] = own
        outputs = ours[feedback.outputs]
        # The rows of an arm that has been dropped meanwhile count for nothing.
        self._take(
            "shard", batch, feedback._replace(outputs=outputs.clip(0), weights=feedback.weights * (outputs >= 0))
        )
        self.history.clock[0] = t
        self.history.redeem(shard.history)

    # Saving

    def _own_arrays(self) -> State:
        arrays = self._arrays
        own = {"serials": self._serials.value, "freedoms": self._freedoms.value}
        return own | {"squares": arrays.squares, "n_rows": arrays.n_rows, "prior_key": arrays.prior_key}

    def state(self) -> State:
        origin = None if math.isnan(self._arrays.origin[0]) else float(self._arrays.origin[0])
        own = {"prior": asdict(self.prior), "origin": origin, "next_serial": self._next_serial, "forgot": self.forgot}
        parts = self.history.state() | self.reader.state() | self.pairs.state() | self._own_arrays()
        return (
            own
            | parts
            | {"z_generator": generator_state(self._arrays.rng)}
            | (self._journal.state() if self._journal else {})
        )

    @classmethod
    def restored(cls, state: State, n_outputs: int) -> Self:
        model = cls(
            SparsePrior.checked(**state["prior"]), SparseReader.restored(state), n_outputs, History.restored(state)
        )
        model.pairs.restore(state)
        for name, array in model._own_arrays().items():
            restore_array(state, name, array)
        serials, model.freedom[0] = model._serials.value, model._freedoms.value.max()
        if (np.diff(serials) <= 0).any() or not np.isin(model.pairs.outputs, serials).all():
            raise ValueError("serials must rise, and have every pair's output")
        model._next_serial = checks.integer("next_serial", state["next_serial"], int(serials[-1]) + 1)
        model.forgot = bool(state["forgot"])
        if state["origin"] is not None:
            model._arrays.origin[0] = checks.real("origin", state["origin"])
        restore_generator(state, "z_generator", model._arrays.rng)
        if model._journal:
            model._journal.restore(state, n_outputs)
        return model
