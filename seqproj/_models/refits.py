"""How a linear model on a raw table goes on fitting its prior and its features to the data."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, Self

import numpy as np

from seqproj._models.kept import KeptRows
from seqproj._models.schedule import Schedule
from seqproj._posterior.posterior import Posterior
from seqproj._posterior.rows import Rows, is_one
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import Floats, Ints
from seqproj._support.limits import memory_limit, require_memory
from seqproj.features._encoder import Encoder
from seqproj.features._kernel import GaussianKernel
from seqproj.features._relevance import adapted, mapping_between

# It keeps so many rows, or as many as take this much memory, or a tenth of the limit.
_MOST_ROWS, _MOST_BYTES = 8000, 2**25

# The kernel's weights are learned from no fewer rows.
_FEWEST_ROWS = 100

# Nor unless the kept rows are this share of the data: once the ring is full, and before that, as in a loaded model.
_NEARLY_ALL, _LEAST_SHARE = 0.99, 1 / 3


class Refitter:
    """It hands the posterior its rows, in place of `Posterior.learn`. Unless it is `automatic`, only `refit` refits."""

    def __init__(self, posterior: Posterior, encoder: Encoder, capacity: int, automatic: bool) -> None:
        self._posterior, self._encoder, self._automatic, sizes = posterior, encoder, automatic, encoder.sizes
        require_memory(f"{capacity} kept rows", 8 * capacity * (posterior.d - sizes.kernel))
        self._kept = KeptRows(capacity, posterior.d, slice(sizes.plain, sizes.plain + sizes.kernel))
        self._schedule = Schedule()

    @classmethod
    def started(cls, posterior: Posterior, encoder: Encoder, adapt: bool, automatic: bool) -> Self:
        room = min(_MOST_BYTES, memory_limit() / 10) // (8 * (posterior.d - len(encoder.kernel) + 4))
        return cls(posterior, encoder, int(min(_MOST_ROWS, room)) * (adapt and len(encoder.kernel) > 0), automatic)

    # Learning

    def learn(
        self, name: str, given: Any, x: Floats, outputs: int | Ints, y: Any, weight: Any, count: Any
    ) -> list[str]:
        """`x` is what was read from `given`, and is ours to change. Returns any warnings, for the caller to give."""
        posterior, names = self._posterior, (name, "reward")
        if type(outputs) is int and is_one(y):
            if posterior.learn_one(names, outputs, x, y, weight, count, review=False) is not None:
                xs = x.reshape(1, -1)
                self._kept.add_one(xs[0], outputs, float(y), float(weight) * float(count), float(count))
                notices = self._admit(xs, given) if weight and count else []
                self._advance(float(count))
                return notices
            y = np.reshape(y, 1)
        rows = posterior.checked_rows(names, outputs, x, y, weight, count)
        notices, first = self._admit(rows.xs, given, rows.weights), self._encoder.kernel

        def refresh(xs: Floats) -> None:
            if self._encoder.kernel is not first:
                self._encoder.kernel.write(xs)

        for part in posterior.screened(rows, refresh):
            self._learn_in_runs(part, refresh)
        return notices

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

    def _admit(self, xs: Floats, given: Any, weights: Floats | None = None) -> list[str]:
        """Count the new categories, row by row. A shard gives none a place, since its parent might give another."""
        encoder, notices = self._encoder, []
        encoder.newcomers.n_rows += len(xs)
        for row, newcomer in () if self._posterior.history.is_shard else encoder.newcomers_in(xs, given):
            encoder.mark(xs[row], newcomer)
            if (weights is None or weights[row]) and (notice := encoder.newcomers.sight(newcomer)):
                notices.append(notice)
        return notices

    def _advance(self, count: float) -> None:
        self._schedule.seen += count
        if self._schedule.seen >= self._schedule.wait:
            self._schedule.look(self._posterior.totals.rows)
            if self._automatic and self.is_due:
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
                self.move_to(adapted(self._encoder.kernel, rows))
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
        outputs = np.full(shard._posterior.n_models, -1)
        for ours, theirs in pairs:
            outputs[theirs] = ours
        self._kept.merge(shard._kept, outputs)
        self._advance(max(self._schedule.wait, shard._posterior.history.own_steps))

    def state(self) -> State:
        return {"refits": asdict(self._schedule) | {"automatic": self._automatic}} | self._kept.state()

    @classmethod
    def restored(cls, state: State, posterior: Posterior, encoder: Encoder) -> Self:
        saved = dict(state["refits"])
        own = cls(posterior, encoder, checks.integer("most_kept", state["most_kept"], 0), bool(saved.pop("automatic")))
        numbers = {name: checks.real(name, value, 0) for name, value in saved.items()}
        own._schedule = Schedule(**numbers)
        own._kept.restore(state, posterior.n_models)
        return own
