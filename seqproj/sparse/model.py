"""The sparse model's state, and all changes to it but a single step's."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from seqproj._base import (
    History,
    checked_positions,
    checks,
    entries_of,
    finite,
    memory_limit,
    readable_size,
    require_memory,
    seeds,
    shaped,
    state_of,
    uninterrupted,
    value_in,
)
from seqproj._jit import Bound
from seqproj.features import Columns, Reading
from seqproj.model import Factored, Feedback, Model, Rewards, Shortcut, is_one, offset_of, one_row
from seqproj.sparse import kernels
from seqproj.sparse.journal import Journal
from seqproj.sparse.priors import FIRST, PRIOR, SEEN, Priors
from seqproj.sparse.reader import SparseReader, shown_name
from seqproj.sparse.rows import Batch, Inputs, Scratch
from seqproj.sparse.shortcuts import SparseSample, learn_one
from seqproj.sparse.store import MEAN, RECENT, UNIT_MEAN, VARIANCE, Learned, Pairs
from seqproj.types import ArrayLike, Floats, Given, Ints, Saved, State

# A discount this deep is always obeyed. A milder one, as a routine, waits for so many deviations of drift.
_DEEP, _DRIFT = 0.5, 2.0

# The last rows count for most. So a sorted batch is learned in steps of this share of it, which mix it evenly.
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class SparsePrior:
    """Each weight is `N(0, σ²/ridge)`. None is learned. If `centred`, rewards are measured from their mean."""

    dim: int
    ridge: float | None
    noise_std: float | None
    centred: bool

    @classmethod
    def checked(cls, dim: int, ridge: float | None, noise_std: float | None, centred: bool | None) -> Self:
        dim = checks.integer("dim", dim)
        noise_std = None if noise_std is None else checks.positive("noise_std", noise_std)
        require_memory(f"dim={dim}", 2**11 * dim)
        centred = noise_std is None if centred is None else checks.flag("centre", centred)
        return cls(dim, None if ridge is None else checks.positive("ridge", ridge), noise_std, centred)


@dataclass(frozen=True)
class SparseReport:
    """A sparse agent's state at one moment. It prints as a few sentences.

    Attributes:
        t: Steps so far.
        dim: M.
        n_weights: The pairs of a feature and an output that have been learned.
        n_bytes: Their memory, with their names and the room to spare.
        noise_std: The σ in use.
        exploration: The scale of the random part, now.
        forgot: Whether `forget` or `prune` has changed the model.
        guaranteed: Always False, since no band is promised or watched.
    """

    t: int
    dim: int
    n_weights: int
    n_bytes: int
    noise_std: float
    exploration: float
    forgot: bool
    guaranteed: bool = False

    def as_dict(self) -> dict[str, int | float | bool]:
        """Every field, fit for JSON."""
        return asdict(self)

    def __str__(self) -> str:
        proved = (
            "After forget() or prune(), nothing is proved of the error bars."
            if self.forgot
            else "Proved, if the prior and the noise are right and the rows depend on neither rewards nor the factor, "
            "as in a fixed policy's log: on average, the factor gives the true covariance of the mean's error."
        )
        return (
            f"Step {self.t}, dim={self.dim}: {self.n_weights} weights in {readable_size(self.n_bytes)}, "
            f"noise {self.noise_std:.3g}, exploration {self.exploration:.2g}.\n{proved}\n"
            "Not proved: anything about an agent that acts on its own factor. No guarantee covers this run, "
            "and no band is watched."
        )


class SparseModel(Model[Inputs]):
    """A step costs O(nnz · M) for each output. A pair that was never learned takes no memory: its prior is a hash."""

    prior: Given[SparsePrior]
    history: Saved[History]
    reader: Saved[SparseReader]
    pairs: Saved[Pairs]
    rewards: Saved[Rewards]
    arrays: Saved[kernels.Sparse]
    forgot: Saved[bool]
    _journal: Saved[Journal | None]
    _next_serial: Saved[int]
    _asked_to_forget_at: Saved[int | None]

    def __init__(self, prior: SparsePrior, reader: SparseReader, n_outputs: int, history: History) -> None:
        super().__init__(history, n_outputs)
        self.prior, self.reader = prior, reader
        self.dim, self.pairs, self.n_terms, self.freedom = prior.dim, Pairs(prior.dim), prior.dim + 1, np.zeros(1)
        self.forgot, self._asked_to_forget_at, self._next_serial = False, None, n_outputs
        self._journal, self._scratch = Journal() if history.is_shard else None, Scratch.of(0)
        self.rewards = Rewards(n_outputs, prior.noise_std is None, history.is_shard)
        self.arrays = kernels.Sparse(
            store=self.pairs.store,
            priors=Priors.of(1 / (prior.ridge or 1.0)),
            serials=np.arange(n_outputs),
            freedoms=np.zeros(n_outputs),
            freedom=self.freedom,
            squares=np.zeros((1, 2, 2, 2)),
            n_rows=np.zeros(1),
            residuals=np.zeros((n_outputs, 2, 2)),
            counts=np.zeros(n_outputs),
            summaries=self.rewards.summaries,
            activity=self.rewards.activity,
            drift=np.zeros(2),
            needed=np.zeros(2, np.int64),
            origin=np.full(1, math.nan if prior.centred else 0.0),
            clock=history.clock,
            rng=seeds.words(history.entropy, "z"),
            prior_key=np.array([seeds.derive(history.entropy, "prior") % 2**64], np.uint64),
            ridge=prior.ridge or 0.0,
            noise_std=prior.noise_std or 0.0,
            centred=prior.centred,
            intercept=reader.columns is not None,
        )
        self._bind()

    @classmethod
    def built_for(cls, state: State, n_outputs: int) -> Self:
        """One that `restore` can fill in."""
        reader = SparseReader(*(value_in(state, name, Columns | None) for name in ("columns", "context")))
        return cls(value_in(state, "prior", SparsePrior), reader, n_outputs, History.restored(state))

    @property
    def priors(self) -> Saved[Floats | None]:
        """For each group that has data, its number and its row."""
        seen = np.flatnonzero((groups := self.arrays.priors.groups)[:, SEEN])
        return np.column_stack([seen, groups[seen]])

    @priors.setter
    def priors(self, seen: Floats) -> None:
        (groups, totals, _), seen = self.arrays.priors, shaped("priors", seen, ("n", 6))
        groups[:, PRIOR] = totals[FIRST]
        groups[checked_positions("priors", seen[:, 0].astype(np.int64), len(groups))] = seen[:, 1:]

    def read_tables(self, columns: Columns, context: Columns | None = None) -> None:
        """Make this new model one for raw tables."""
        self.reader = SparseReader(columns, context)
        self._bind(intercept=True)

    def _after_restore(self) -> None:
        serials, logged = self.arrays.serials, self._journal.whole.feedback.outputs if self._journal else 0
        if (self.arrays.priors.groups[:, PRIOR] <= 0).any():
            raise ValueError("priors must have positive variances")
        if (np.diff(serials) <= 0).any() or not np.isin(self.pairs.learned.outputs, serials).all():
            raise ValueError("serials must rise, and have every pair's output")
        checks.integer("next_serial", self._next_serial, int(serials[-1]) + 1)
        checked_positions("the journal's outputs", logged, self.n_outputs)
        self._bind()

    def _bind(self, **replaced: Any) -> None:
        """To these arrays, and to those that its parts have now."""
        self.arrays = arrays = self.arrays._replace(
            store=self.pairs.store, summaries=self.rewards.summaries, activity=self.rewards.activity, **replaced
        )
        self._predict, self._learn = Bound(kernels.predict, arrays), Bound(kernels.learn, arrays)
        self._check, self._forget = Bound(kernels.check, arrays), Bound(kernels.forget, arrays)
        self._learn_one, self._count_freedom = Bound(learn_one, arrays), Bound(kernels.count_freedom, arrays)
        self.version += 1

    # What an agent shows of it

    def describe(self) -> str:
        return f"dim={self.dim}, n_weights={len(self.pairs)}"

    @property
    def noise_std(self) -> float:
        return float(kernels.scales_of(self.arrays)[1])

    @property
    def ridge(self) -> float:
        return self.prior.ridge or 1 / float(self.arrays.priors.totals[FIRST])

    @property
    def offset(self) -> float:
        return offset_of(self.arrays.origin, kernels.scales_of(self.arrays)[0])

    @property
    def reading(self) -> Reading | None:
        return self.reader.reading

    @property
    def n_weights(self) -> int:
        return len(self.pairs)

    def report(self, exploration: float) -> SparseReport:
        sizes = self.history.t, self.dim, len(self.pairs), self.pairs.n_bytes
        return SparseReport(*sizes, self.noise_std, exploration, self.forgot)

    def _weights(self) -> Floats:
        rows = self.pairs.learned.rows
        return np.asarray(rows[:, MEAN] - kernels.scales_of(self.arrays)[0] * rows[:, UNIT_MEAN])

    def largest_weights(self, n: int) -> list[dict[str | int, float]]:
        """For each output, by name."""
        weights, outputs = self._weights(), self.pairs.learned.outputs
        order = np.lexsort((-np.abs(weights), outputs))
        bounds = np.searchsorted(outputs[order], [self.arrays.serials, self.arrays.serials + 1]).T
        tops = [order[start:stop][:n] for start, stop in bounds]
        names = map(shown_name, self.pairs.names(np.concatenate(tops)))
        return [{next(names): weight for weight in weights[top].tolist()} for top in tops]

    # What it predicts

    def read(self, name: str, given: Any, axes: int, or_batch: bool = False) -> Inputs:
        return self.reader.read(name, given, axes, or_batch)

    def factored(self, inputs: Inputs, part: slice, compact: bool) -> Factored:
        return Factored(*self._predicted(inputs.batch(), part))

    def _predicted(self, batch: Batch, part: slice) -> tuple[Floats, Floats]:
        batch = batch._replace(inputs=batch.inputs[part])
        shape = len(batch.inputs), self.n_outputs
        if shape[0] > 256:
            require_memory(f"scoring {math.prod(shape)} options", 8 * math.prod(shape) * self.n_terms)
        mean, factor = np.empty(shape), np.zeros((*shape, self.dim))
        self._predict.run(batch, mean, factor)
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

    def shortcut(self, policy: str, per_arm: bool, index: str, explores: bool) -> Shortcut | None:
        samples = policy == "thompson" and explores
        return Shortcut(SparseSample.of(self.arrays), (1, self.dim), self._observation) if samples else None

    def _observation(self, inputs: Inputs) -> Any:
        observation = inputs.observation(self._scratch)
        self._scratch = observation[3]
        return observation

    # Learning

    def learn(
        self, name: str, given: Any, outputs: int | Ints, reward: ArrayLike, weight: ArrayLike, count: ArrayLike
    ) -> None:
        if self.reader.watch.wants_rewards:
            with self.reader.watch.learning(given, reward):
                self._read_and_learn(name, given, outputs, reward, weight, count)
        else:
            self._read_and_learn(name, given, outputs, reward, weight, count)

    def _read_and_learn(self, name: str, given: Any, outputs: int | Ints, reward: Any, weight: Any, count: Any) -> None:
        if is_one(reward):
            inputs = self.reader.read_played(name, given, True)
            numbers = one_row(name, outputs, reward, weight, count)
            # The long way makes room, holds a wild reward, or says what is wrong.
            if self._journal or not self._learn_one.run(self._observation(inputs), outputs, *numbers):
                self._take(name, inputs.batch(), Feedback.of_one(outputs, *numbers))
        else:
            self._learn_batch(name, given, outputs, reward, weight, count)

    def _learn_batch(
        self, name: str, given: Any, outputs: int | Ints, reward: ArrayLike, weight: ArrayLike, count: ArrayLike
    ) -> None:
        batch = self.reader.read_played(name, given, False).batch()
        feedback = Feedback.checked((name, "reward"), len(batch.inputs), outputs, reward, weight, count)
        feedback = feedback._replace(rewards=finite("reward", feedback.rewards, ("n",)).copy())
        if mixed := _is_sorted(feedback.outputs, feedback.rewards):
            order = np.argsort(np.arange(len(batch.inputs)) * _GOLDEN % 1.0)
            batch = batch._replace(inputs=batch.inputs[order])
            feedback = Feedback._make(each[order] for each in feedback)
        self._take(name, batch, feedback, in_order=not mixed)

    @uninterrupted
    def _take(self, name: str, batch: Batch, feedback: Feedback, in_order: bool = True) -> None:
        """Learn rows that have been read. A refusal comes before the first."""
        self._require_room(name, batch, feedback)

        def predict(row: int) -> tuple[float, float, float]:
            (mean, factor), output = self._predicted(batch, slice(row, row + 1)), feedback.outputs[row]
            noise_std = kernels.noise_of(self.arrays, output, *kernels.scales_of(self.arrays))
            return self.offset + mean[0, output], math.hypot(*factor[0, output]), noise_std

        learned = []
        try:
            for own, rewards in self.rewards.screened(*feedback, predict, in_order):
                part = Feedback._make(column[own] for column in feedback)._replace(rewards=rewards)
                self._learn_rows(Batch(batch.actions, batch.contexts, batch.inputs[own]), part)
                learned.append((batch.inputs[own], *part))
        finally:  # the batch may be cut short, or the warning about a wild reward raised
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
        if not self._check.run(batch, feedback):
            raise ValueError(f"{name} or reward is too large: with its weight, the sum of squares would overflow")

    def _learn_rows(self, batch: Batch, feedback: Feedback) -> None:
        done = 0
        while (done := self._learn.run(batch, feedback, done)) < len(batch.inputs):
            n_pairs, n_bytes = self.arrays.needed.tolist()
            dropped = self.pairs.make_room(n_pairs, n_bytes, self._budget, self._ranking)
            self._bind()
            if dropped:
                self._count_freedom.run()
                self.forgot = True

    # Changes to many pairs at once

    def forget(self, gamma: float) -> None:
        """Most features are rare, so a routine discount would leave them at the prior. It waits for drift to show."""
        arrays, t = self.arrays, self.history.t
        is_routine = gamma > _DEEP and self._asked_to_forget_at not in (None, t)
        if not is_routine or arrays.drift[0] > _DRIFT * arrays.drift[1]:
            self._forget.run(gamma)
            for sums in (arrays.squares, arrays.n_rows, self.arrays.residuals, self.arrays.counts):
                sums *= gamma
            self.rewards.forget(gamma)
            self.forgot = True
        self.pairs.learned.rows[:, RECENT] *= gamma
        arrays.drift[:] *= gamma
        self._asked_to_forget_at = t

    def _ranking(self) -> Ints:
        """The pairs, from the one whose posterior is furthest from its prior by the Kullback–Leibler divergence."""
        with np.errstate(all="ignore"):
            priors = self.arrays.priors.groups[self.pairs.learned.groups, PRIOR]
            left = self.pairs.learned.rows[:, VARIANCE] / priors
            return np.argsort(np.log(left) - left - (self._weights() / self.noise_std) ** 2 / priors, kind="stable")

    def prune(self, n: int) -> None:
        self.history.require_parent("prune")
        if n < len(self.pairs):
            self.pairs.keep(self._ranking()[:n])
            self._bind()
            self._count_freedom.run()
            self.forgot = True

    def add_output(self) -> None:
        self._resize(lambda array: np.concatenate([array, np.zeros_like(array[:1])]))
        self.arrays.serials[-1], self._next_serial = self._next_serial, self._next_serial + 1

    def drop_output(self, position: int) -> None:
        self.pairs.keep(np.flatnonzero(self.pairs.learned.outputs != self.arrays.serials[position]))
        self._resize(lambda array: np.delete(array, position, axis=0))
        self._count_freedom.run()

    def _resize(self, change: Callable[[Floats], Floats]) -> None:
        self.rewards.resize(change)
        self._bind(
            **{name: change(getattr(self.arrays, name)) for name in ("serials", "freedoms", "residuals", "counts")}
        )
        self.n_outputs = len(self.arrays.serials)

    def reseed(self) -> None:
        """The prior's key stays, so that shards agree on a pair that none has learned."""
        self.arrays.rng[:] = seeds.words(self.history.entropy, "z")

    def make_shards(self, twins: list[Self]) -> None:
        for twin in twins:
            twin._journal = Journal()
            twin.rewards.keep_data_apart()
            twin._bind()

    def merge(self, shard: Self, pairs: list[tuple[int, int]]) -> None:
        assert shard._journal
        (batch, feedback), ours, t = shard._journal.whole, np.full(shard.n_outputs, -1), self.history.t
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

    def file_state(self, checkpoint: bool) -> State:
        return state_of(self) | ({} if checkpoint else entries_of("pairs", self.pairs.nameless(), Learned))


def _is_sorted(outputs: Ints, rewards: Floats) -> bool:
    """Whether some output's rewards come in runs: each is like the one before, far beyond chance."""
    order = np.argsort(outputs, kind="stable")
    for own in np.split(rewards[order], np.flatnonzero(np.diff(outputs[order])) + 1):
        gaps = own - own.mean() if len(own) > 30 and np.ptp(own) else np.zeros(1)
        if gaps[1:] @ gaps[:-1] > max(0.5, 5 / math.sqrt(len(gaps))) * (gaps @ gaps):
            return True
    return False
