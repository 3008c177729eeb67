"""How a linear model on a raw table goes on fitting its prior and its features to the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np

from seqproj._base import checks, memory_limit, require_memory, shaped
from seqproj.features import Encoder, GaussianKernel, adapted, mapping_between
from seqproj.linear.posterior import Posterior, Rows
from seqproj.model import is_one
from seqproj.types import Entry, Floats, Given, Ints, Saved

# It keeps so many rows, or as many as take this much memory, or a tenth of the limit.
_MOST_ROWS, _MOST_BYTES = 8000, 2**25

# The kernel's weights are learned from no fewer rows.
_FEWEST_ROWS = 100

# Nor unless the kept rows are this share of the data: once the ring is full, and before that, as in a loaded model.
_NEARLY_ALL, _LEAST_SHARE = 0.99, 1 / 3
# A refit is due when the rows have grown by this factor, or the rewards' sum of squares about their mean has. The
# second is for a log whose rewards come late.
_MORE_ROWS, _MORE_SPREAD, _FIRST_DUE = 1.6, 3.0, 4

# Under steady forgetting the data are always new. So refits are earned, one in so many rows, and so many can be saved.
_ROWS_A_REFIT, _MOST_CREDIT = 1000, 30.0

# It looks after each eighth of its rows, and at least this often.
_LONGEST_WAIT = 500.0

# The columns before a row's features. The output of an arm that has been dropped is -1.
_OUTPUT, _REWARD, _WEIGHT, _COUNT, _FEATURES = range(5)


@dataclass
class Schedule:
    """When a refit is due. Rows count with their repeats, and `rows` and `spread` are discounted as the data are."""

    automatic: bool  # if not, only `refit` refits
    rows: float = 0.0  # at the last refit
    spread: float = 0.0
    credit: float = _MOST_CREDIT
    wait: float = 1.0  # rows between the last look and the next
    seen: float = 0.0  # since the last look

    def is_due(self, rows: float, spread: float) -> bool:
        grown = rows >= _MORE_ROWS * self.rows or spread > _MORE_SPREAD * self.spread
        return grown and rows >= _FIRST_DUE and self.credit >= 1

    def look(self, rows: float) -> None:
        self.credit = min(self.credit + self.seen / _ROWS_A_REFIT, _MOST_CREDIT)
        self.wait, self.seen = _wait(rows), 0.0

    def note_refit(self, rows: float, spread: float) -> None:
        self.rows, self.spread, self.credit = rows, spread, max(self.credit - 1, 0.0)

    def forget(self, gamma: float, rows_left: float) -> None:
        self.rows, self.spread = gamma * self.rows, gamma * self.spread
        self.wait = min(self.wait, self.seen + _wait(rows_left))


def _wait(rows: float) -> float:
    return min(rows // 8 + 1, _LONGEST_WAIT)


class KeptRows:
    """A ring of `capacity` rows. Of each vector of length `d` it keeps all but the part that can be `remade`."""

    def __init__(self, capacity: int, d: int, remade: slice) -> None:
        self._d, self._kept = d, np.delete(np.arange(d), remade)
        self._ring, self._n_added = np.zeros((capacity, _FEATURES + len(self._kept))), 0

    @property
    def most_kept(self) -> Given[int]:
        return len(self._ring)

    @property
    def kept_rows(self) -> Saved[Floats | None]:
        """Oldest first."""
        return self._ordered()

    @kept_rows.setter
    def kept_rows(self, table: Floats) -> None:
        checks.integer("the number of kept_rows", len(table), 0, len(self._ring))
        if (shaped("kept_rows", table, ("n", self._ring.shape[1]))[:, _WEIGHT:_FEATURES] < 0).any():
            raise ValueError("kept_rows must have no negative weight")
        self._add(table)

    def _ordered(self) -> Floats:
        full = self._n_added > len(self._ring)
        return np.roll(self._ring, -self._n_added, axis=0) if full else self._ring[: self._n_added]

    @property
    def weight(self) -> float:
        return float(self._ring[: self._n_added, _WEIGHT].sum())

    @property
    def is_full(self) -> bool:
        return self._n_added >= len(self._ring)

    def rows(self) -> Rows:
        """Oldest first, with zeros for what is to be remade."""
        table = self._ordered()
        table = table[(table[:, _OUTPUT] >= 0) & (table[:, _WEIGHT] > 0)]
        xs = np.zeros((len(table), self._d))
        xs[:, self._kept] = table[:, _FEATURES:]
        return Rows(xs, table[:, _OUTPUT].astype(np.int64), *table[:, _REWARD:_FEATURES].T.copy())

    def add_one(self, x: Floats, *feedback: float) -> None:
        if len(self._ring) and feedback[_WEIGHT]:
            row = self._ring[self._n_added % len(self._ring)]
            row[:_FEATURES], row[_FEATURES:] = feedback, x[self._kept]
            self._n_added += 1

    def add(self, rows: Rows) -> None:
        own = np.flatnonzero(rows.weights)[::-1][: len(self._ring)][::-1]
        self._add(np.column_stack([*(column[own] for column in rows[1:]), rows.xs[own][:, self._kept]]))

    def _add(self, table: Floats) -> None:
        if len(table):
            self._ring[(self._n_added + np.arange(len(table))) % len(self._ring)] = table
            self._n_added += len(table)

    def merge(self, shard: "KeptRows", outputs: Ints) -> None:
        """`outputs` has ours for each of the shard's, or -1."""
        table = shard._ordered().copy()
        table[:, _OUTPUT] = outputs[table[:, _OUTPUT].astype(np.int64)]
        self._add(table)

    def blank(self, features: Ints) -> None:
        """These are counted among the ones that it keeps."""
        self._ring[: self._n_added, _FEATURES + features] = 0.0

    def clear(self) -> None:
        self._n_added = 0

    def forget(self, gamma: float) -> None:
        self._ring[: self._n_added, _WEIGHT:_FEATURES] *= gamma

    def drop_output(self, position: int) -> None:
        outputs = self._ring[: self._n_added, _OUTPUT]
        outputs[:] = np.where(outputs == position, -1, outputs - (outputs > position))


class Refitter:
    """It hands the posterior its rows, in place of `Posterior.learn`."""

    _schedule: Annotated[Schedule, Entry("refits")]
    _kept: Saved[KeptRows]

    def __init__(self, posterior: Posterior, encoder: Encoder, capacity: int, automatic: bool) -> None:
        self._posterior, self._encoder, sizes = posterior, encoder, encoder.sizes
        require_memory(f"{capacity} kept rows", 8 * capacity * (posterior.d - sizes.kernel))
        self._kept = KeptRows(capacity, posterior.d, slice(sizes.plain, sizes.plain + sizes.kernel))
        self._schedule = Schedule(automatic)

    @classmethod
    def started(cls, posterior: Posterior, encoder: Encoder, adapt: bool, automatic: bool) -> Self:
        room = min(_MOST_BYTES, memory_limit() / 10) // (8 * (posterior.d - len(encoder.kernel) + 4))
        return cls(posterior, encoder, int(min(_MOST_ROWS, room)) * (adapt and len(encoder.kernel) > 0), automatic)

    # Learning

    def learn(self, name: str, given: Any, x: Floats, outputs: int | Ints, y: Any, weight: Any, count: Any) -> None:
        """`x` is what was read from `given`, and is ours to change."""
        posterior, names = self._posterior, (name, "reward")
        if type(outputs) is int and is_one(y):
            xs = x.reshape(1, -1)
            found = self._newcomers_in(xs, given) if xs.size == posterior.d else []
            # One that is to get a place goes the long way, which checks the row before it changes anything.
            is_usual = not (found and any(self._encoder.newcomers.has_room_for(each) for _, each in found))
            if is_usual and posterior.learn_one(names, outputs, x, y, weight, count, review=False) is not None:
                self._kept.add_one(xs[0], outputs, float(y), float(weight) * float(count), float(count))
                for _, newcomer in found if weight and count else ():
                    self._encoder.newcomers.count(newcomer)
                self._advance(float(count))
                self._review(1)
                return
            y = np.reshape(y, 1)
        rows = posterior.checked_rows(names, outputs, x, y, weight, count)
        for row, newcomer in self._newcomers_in(rows.xs, given):
            if rows.weights[row]:
                self._encoder.newcomers.count(newcomer)
            self._encoder.mark(rows.xs[row], newcomer)
        first = self._encoder.kernel

        def refresh(xs: Floats) -> None:
            if self._encoder.kernel is not first:
                self._encoder.kernel.write(xs)

        for part in posterior.screened(rows, refresh):
            self._learn_in_runs(part, refresh)
        self._review(len(rows.xs))

    def _learn_in_runs(self, rows: Rows, refresh: Callable[[Floats], None]) -> None:
        """The runs end where single rows would have had a look."""
        seen, start, schedule = rows.counts.cumsum(), 0, self._schedule
        while start < len(seen):
            before = seen[start - 1] if start else 0.0
            stop = max(int(np.searchsorted(seen, before + schedule.wait - schedule.seen)), start) + 1
            run = Rows._make(column[start:stop] for column in rows)
            refresh(run.xs)
            self._posterior.learn_rows(run, review=False)
            self._kept.add(run)
            self._advance(float(run.counts.sum()))
            start = stop

    def _newcomers_in(self, xs: Floats, given: Any) -> list[tuple[int, Any]]:
        """A shard gives none a place, since its parent might give another."""
        return [] if self._posterior.history.is_shard else self._encoder.newcomers_in(xs, given)

    def _review(self, n_rows: int) -> None:
        """Unlearn the features of places that have gone to other categories."""
        if self._posterior.history.is_shard or not (places := self._encoder.newcomers.advance(n_rows)):
            return
        sizes, none = self._encoder.sizes, Rows._make(column[:0] for column in self._kept.rows())
        (mapping := np.eye(self._posterior.d))[:, sizes.plain + sizes.kernel + np.array(places)] = 0.0
        self._kept.blank(sizes.plain + np.array(places))
        self._posterior.change_features(none, none, mapping)

    def _advance(self, count: float) -> None:
        self._schedule.seen += count
        if self._schedule.seen >= self._schedule.wait:
            self._schedule.look(self._posterior.totals.rows)
            if self._schedule.automatic and self.is_due:
                self.refit()

    # Refitting

    @property
    def is_due(self) -> bool:
        totals = self._posterior.totals
        return not self._posterior.history.is_shard and self._schedule.is_due(totals.rows, totals.spread)

    def refit(self) -> None:
        kept, totals = self._kept, self._posterior.totals
        self._schedule.note_refit(totals.rows, totals.spread)
        if kept.weight > totals.weight * (_NEARLY_ALL if kept.is_full else _LEAST_SHARE):
            rows = kept.rows()
            if len(rows.xs) >= _FEWEST_ROWS:
                self.move_to(adapted(self._encoder.kernel, *rows[:4]))
        self._posterior.refit()

    def move_to(self, kernel: GaussianKernel) -> None:
        """Learn the kept rows again in this kernel's features, and carry the sums of any others into them."""
        posterior, old = self._posterior, self._encoder.kernel
        if kernel.is_like(old):
            return
        before, after = self._kept.rows(), self._kept.rows()
        kernel.write(after.xs)
        mapping = None
        if self._kept.weight < (1 - 1e-9) * posterior.weight_apart:
            old.write(before.xs)
            mapping = mapping_between(old, kernel, before.xs)
        self._encoder.kernel = kernel
        posterior.change_features(before, after, mapping)

    @property
    def kernel(self) -> GaussianKernel:
        return self._encoder.kernel

    # Changes to the posterior, which has had them already

    def forget(self, gamma: float) -> None:
        self._kept.forget(gamma)
        self._schedule.forget(gamma, self._posterior.totals.rows)

    def drop_output(self, position: int) -> None:
        self._kept.drop_output(position)

    def become_shard(self) -> None:
        self._kept.clear()

    def merge(self, shard: Self, pairs: list[tuple[int, int]]) -> None:
        outputs = np.full(len(shard._posterior.sums), -1)
        for ours, theirs in pairs:
            outputs[theirs] = ours
        self._kept.merge(shard._kept, outputs)
        self._advance(max(self._schedule.wait, shard._posterior.history.own_steps))

    def _after_restore(self) -> None:
        if (self._kept.rows().models >= len(self._posterior.sums)).any():
            raise ValueError("kept_rows must have this agent's arms")
