"""The sparse reward model: a mean, a step size and a row of the factor for each pair of a feature and an output."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from seqproj._kernels.binding import Bound, Slot
from seqproj._kernels.posterior import centre_and_noise, own_noise
from seqproj._kernels.sparse import model as kernels
from seqproj._kernels.sparse import shortcuts
from seqproj._kernels.sparse.priors import FIRST, N_COLUMNS, PRIOR, SEEN, Priors
from seqproj._kernels.sparse.store import MEAN, RECENT, UNIT_MEAN, VARIANCE
from seqproj._models.model import Factored, Model, Shortcut
from seqproj._posterior.rewards import Rewards
from seqproj._posterior.rows import Feedback, is_one, one_row
from seqproj._sparse.advice import is_sorted
from seqproj._sparse.batch import Batch, Inputs
from seqproj._sparse.journal import Journal
from seqproj._sparse.pairs import Pairs
from seqproj._support import checks, seeds
from seqproj._support.archive import State
from seqproj._support.arrays import ArrayLike, Floats, Ints, finite
from seqproj._support.history import History
from seqproj._support.limits import memory_limit, require_memory
from seqproj._support.saving import generator_state, restore_array, restore_generator
from seqproj.features._names import shown_name
from seqproj.features._sparse_reader import SparseReader

# A discount this deep is always obeyed. A milder one, as a routine, waits for so many deviations of drift.
_DEEP, _DRIFT = 0.5, 2.0


@dataclass(frozen=True)
class SparsePrior:
    """Each weight is `N(0, σ²/ridge)`. None is learned. If `centred`, rewards are measured from their mean."""

    dim: int
    ridge: float | None
    noise_std: float | None
    centred: bool

    @classmethod
    def checked(cls, dim: int, ridge: float | None, noise_std: float | None, centred: bool | None) -> Self:
        dim, noise_std = (
            checks.integer("dim", dim),
            None if noise_std is None else checks.positive("noise_std", noise_std),
        )
        require_memory(f"dim={dim}", 2**11 * dim)
        centred = noise_std is None if centred is None else checks.flag("centre", centred)
        return cls(dim, None if ridge is None else checks.positive("ridge", ridge), noise_std, centred)


class SparseModel(Model[Inputs]):
    """A step costs O(nnz · M) for each output. A pair that was never learned takes no memory: its prior is a hash."""

    def __init__(self, prior: SparsePrior, reader: SparseReader, n_outputs: int, history: History) -> None:
        self.prior, self.reader, self.n_outputs, self.history = prior, reader, n_outputs, history
        self.pairs, self.n_terms, self.freedom = Pairs(prior.dim), prior.dim + 1, np.zeros(1)
        self.forgot = self._warned = False
        self._asked_to_forget_at: int | None = None
        self._serials, self._next_serial = Slot(np.arange(n_outputs)), n_outputs
        self._freedoms, self._journal = Slot(np.zeros(n_outputs)), Journal() if history.is_shard else None
        self._residuals, self._counts = Slot(np.zeros((n_outputs, 2, 2))), Slot(np.zeros(n_outputs))
        self.rewards = Rewards(n_outputs, prior.noise_std is None, history.is_shard)
        self._arrays = kernels.Sparse(
            self.pairs.kernel_state,
            Priors.of(1 / (prior.ridge or 1.0)),
            self._serials.live,
            self._freedoms.live,
            self.freedom,
            np.zeros((1, 2, 2, 2)),
            np.zeros(1),
            self._residuals.live,
            self._counts.live,
            self.rewards.kernel_state,
            np.zeros(2),
            np.zeros(2, np.int64),
            np.full(1, math.nan if prior.centred else 0.0),
            history.clock,
            seeds.stream(history.entropy, "z"),
            np.array([seeds.derive(history.entropy, "prior") % 2**64], np.uint64),
            prior.ridge or 0.0,
            prior.noise_std or 0.0,
            prior.centred,
            reader.encoder is not None,
        )
        self._predict, self._learn = Bound(kernels.predict, self._arrays), Bound(kernels.learn, self._arrays)
        self._count_freedom = Bound(kernels.count_freedom, self._arrays)
        self._check, self._forget = Bound(kernels.check, self._arrays), Bound(kernels.forget, self._arrays)
        self._scratch, self._room = Slot(shortcuts.Scratch.of(0)), 0
        self._learn_one = Bound(shortcuts.learn_one, (self._arrays, self._scratch.live))

    def describe(self) -> str:
        return f"dim={self.prior.dim}, n_weights={len(self.pairs)}"

    # What it predicts

    @property
    def noise_std(self) -> float:
        return float(centre_and_noise(self._arrays, self.prior.centred, self._arrays.noise_std)[1])

    @property
    def ridge(self) -> float:
        return self.prior.ridge or 1 / float(self._arrays.priors.totals[FIRST])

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
        return Factored(*self._predicted(inputs.batch(), part))

    def _predicted(self, batch: Batch, part: slice) -> tuple[Floats, Floats]:
        actions, contexts, pairs = batch
        shape = len(pairs := pairs[part]), self.n_outputs
        if shape[0] > 256:
            require_memory(f"scoring {math.prod(shape)} options", 8 * math.prod(shape) * self.n_terms)
        mean, factor = np.empty(shape), np.zeros((*shape, self.prior.dim))
        self._predict.run(actions, contexts, pairs, mean, factor)
        return mean, factor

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
        tops = [order[start:stop][:n] for start, stop in bounds]
        names = map(shown_name, self.pairs.names(np.concatenate(tops)))
        return [{next(names): weight for weight in weights[top].tolist()} for top in tops]

    # Learning

    def learn(
        self, name: str, given: Any, outputs: int | Ints, reward: ArrayLike, weight: ArrayLike, count: ArrayLike
    ) -> None:
        if is_one(reward):
            inputs = self.reader.read_played(name, given, True)
            numbers = one_row(name, outputs, reward, weight, count)
            observation = self._observation(inputs)  # before `run` is looked up, since it may replace the scratch
            # The long way makes room, holds a wild reward, or says what is wrong.
            if self._journal or not self._learn_one.run(observation, outputs, *numbers):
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
        """Learn rows that have been read. A refusal comes before the first."""
        self._require_room(name, batch, feedback)

        def predict(row: int) -> tuple[float, float, float]:
            (mean, factor), output = self._predicted(batch, slice(row, row + 1)), feedback.outputs[row]
            noise_std = own_noise(
                self._residuals.value[output], self._counts.value[output], self._centre, self.noise_std
            )
            return self.offset + mean[0, output], math.hypot(*factor[0, output]), noise_std

        learned = []
        try:
            for own, rewards in self.rewards.screened(*feedback, predict):
                part = Feedback._make(column[own] for column in feedback)._replace(rewards=rewards)
                self._learn_rows(Batch(batch.actions, batch.contexts, batch.inputs[own]), part)
                learned.append((batch.inputs[own], *part))
        finally:  # the warning about a wild reward may be raised
            if self._journal and learned:
                inputs, *columns = map(np.concatenate, zip(*learned, strict=True))
                self._journal.add(batch._replace(inputs=inputs), Feedback._make(columns))

    @property
    def _budget(self) -> float:
        """The store's. A shard leaves half to its journal, which can drop nothing."""
        return memory_limit() / (2 if self._journal else 1)

    def _require_room(self, name: str, batch: Batch, feedback: Feedback) -> None:
        if journal := self._journal:
            kept = journal.n_bytes + journal.size_of(batch)
            require_memory("a shard with the rows that it has learned", kept + min(self.pairs.n_bytes, self._budget))
        if not self._check.run(*batch, feedback.rewards, feedback.weights):
            raise ValueError(f"{name} or reward is too large: with its weight, the sum of squares would overflow")

    def _learn_rows(self, batch: Batch, feedback: Feedback) -> None:
        done = 0
        while (done := self._learn.run(*batch, *feedback, done)) < len(batch.inputs):
            n_pairs, n_bytes = self._arrays.needed.tolist()
            if self.pairs.make_room(n_pairs, n_bytes, self._budget, self._ranking):
                self._count_freedom.run()
                self.forgot = True

    # Changes to many pairs at once

    def forget(self, gamma: float) -> None:
        """Most features are rare, so a routine discount would leave them at the prior. It waits for drift to show."""
        arrays, t = self._arrays, self.history.t
        is_routine = gamma > _DEEP and self._asked_to_forget_at not in (None, t)
        if not is_routine or arrays.drift[0] > _DRIFT * arrays.drift[1]:
            self._forget.run(gamma)
            for sums in (arrays.squares, arrays.n_rows, self._residuals.value, self._counts.value):
                sums *= gamma
            self.rewards.forget(gamma)
            self.forgot = True
        self.pairs.rows[:, RECENT] *= gamma
        arrays.drift[:] *= gamma
        self._asked_to_forget_at = t

    def _ranking(self) -> Ints:
        """The pairs, from the one whose posterior is furthest from its prior by the Kullback–Leibler divergence."""
        with np.errstate(all="ignore"):
            priors = self._arrays.priors.groups[self.pairs.groups, PRIOR]
            left = self.pairs.rows[:, VARIANCE] / priors
            return np.argsort(np.log(left) - left - (self._weights() / self.noise_std) ** 2 / priors, kind="stable")

    def prune(self, n: int) -> None:
        if n < len(self.pairs):
            self.pairs.keep(self._ranking()[:n])
            self._count_freedom.run()
            self.forgot = True

    def add_output(self) -> None:
        self._serials.value = np.append(self._serials.value, self._next_serial)
        for slot in (self._freedoms, self._residuals, self._counts):
            slot.value = np.insert(slot.value, self.n_outputs, 0.0, axis=0)
        self.rewards.add_model(self.n_outputs + 1)
        self._next_serial, self.n_outputs = self._next_serial + 1, self.n_outputs + 1

    def drop_output(self, position: int) -> None:
        self.pairs.keep(np.flatnonzero(self.pairs.outputs != self._serials.value[position]))
        self._serials.value, self.n_outputs = np.delete(self._serials.value, position), self.n_outputs - 1
        for slot in (self._freedoms, self._residuals, self._counts):
            slot.value = np.delete(slot.value, position, axis=0)
        self.rewards.drop_model(position)
        self._count_freedom.run()

    def reseed(self) -> None:
        """The prior's key stays, so that shards agree on a pair that none has learned."""
        seeds.reseed(self._arrays.rng, self.history.entropy, "z")

    def make_shards(self, twins: list[Self]) -> None:
        for twin in twins:
            twin._journal = Journal()
            twin.rewards.keep_data_apart()

    def merge(self, shard: Self, pairs: list[tuple[int, int]]) -> None:
        assert shard._journal
        (batch, feedback), ours, t = shard._journal.whole(), np.full(shard.n_outputs, -1), self.history.t
        for own, theirs in pairs:
            ours[theirs] = own
        outputs = ours[feedback.outputs]
        # The rows of an arm that has been dropped meanwhile count for nothing.
        feedback = feedback._replace(outputs=outputs.clip(0), weights=feedback.weights * (outputs >= 0))
        self._require_room("shard", batch, feedback)
        self._learn_rows(batch, feedback)
        if self._journal:
            self._journal.add(batch, feedback)
        self.rewards.merge(shard.rewards, pairs)
        self.history.clock[0] = t
        self.history.redeem(shard.history)

    # Saving

    def _own_arrays(self) -> State:
        arrays = self._arrays
        return {
            "serials": self._serials.value,
            "freedoms": self._freedoms.value,
            "residuals": self._residuals.value,
            "counts": self._counts.value,
            "prior_totals": arrays.priors.totals,
        } | {name: getattr(arrays, name) for name in ("freedom", "squares", "n_rows", "drift", "prior_key")}

    def state(self) -> State:
        origin = None if math.isnan(self._arrays.origin[0]) else float(self._arrays.origin[0])
        own: State = {"prior": asdict(self.prior), "origin": origin, "next_serial": self._next_serial}
        seen = np.flatnonzero((groups := self._arrays.priors.groups)[:, SEEN])
        own |= {"forgot": self.forgot, "asked_to_forget_at": self._asked_to_forget_at}
        own |= {"seen_groups": seen.tolist(), "priors": groups[seen]}
        parts = (
            self.history.state() | self.reader.state() | self.pairs.state() | self.rewards.state() | self._own_arrays()
        )
        return (
            own
            | parts
            | {"z_generator": generator_state(self._arrays.rng)}
            | (self._journal.state() if self._journal else {})
        )

    def shipped_state(self) -> State:
        return self.state() | self.pairs.nameless_state()

    @classmethod
    def restored(cls, state: State, n_outputs: int) -> Self:
        model = cls(
            SparsePrior.checked(**state["prior"]), SparseReader.restored(state), n_outputs, History.restored(state)
        )
        model.pairs.restore(state)
        model.rewards.restore(state)
        for name, array in model._own_arrays().items():
            restore_array(state, name, array)
        (groups, totals, _), serials = model._arrays.priors, model._serials.value
        groups[:, PRIOR] = totals[FIRST]
        seen = [checks.integer("seen_groups", group, 0, len(groups) - 1) for group in state["seen_groups"]]
        groups[seen] = finite("priors", state["priors"], (len(seen), N_COLUMNS))
        if (groups[:, PRIOR] <= 0).any():
            raise ValueError("priors and prior_totals must have positive variances")
        if (np.diff(serials) <= 0).any() or not np.isin(model.pairs.outputs, serials).all():
            raise ValueError("serials must rise, and have every pair's output")
        model._next_serial = checks.integer("next_serial", state["next_serial"], int(serials[-1]) + 1)
        model.forgot = bool(state["forgot"])
        if state["asked_to_forget_at"] is not None:
            model._asked_to_forget_at = checks.integer("asked_to_forget_at", state["asked_to_forget_at"], 0)
        if state["origin"] is not None:
            model._arrays.origin[0] = checks.real("origin", state["origin"])
        restore_generator(state, "z_generator", model._arrays.rng)
        if model._journal:
            model._journal.restore(state, n_outputs)
        return model
