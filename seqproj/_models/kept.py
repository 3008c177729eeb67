"""The latest rows that a model has learned, so that it can learn them again with other features."""

import numpy as np

from seqproj._posterior.rows import Rows
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import Floats, Ints
from seqproj._support.saving import restore_array

# The columns before a row's features. The output of an arm that has been dropped is -1.
_OUTPUT, _REWARD, _WEIGHT, _COUNT, _FEATURES = range(5)


class KeptRows:
    """A ring of `capacity` rows. Of each vector of length `d` it keeps all but the part that can be `remade`."""

    def __init__(self, capacity: int, d: int, remade: slice) -> None:
        self._d, self._kept = d, np.delete(np.arange(d), remade)
        self._ring, self._n_added = np.zeros((capacity, _FEATURES + len(self._kept))), 0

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

    def clear(self) -> None:
        self._n_added = 0

    def forget(self, gamma: float) -> None:
        self._ring[: self._n_added, _WEIGHT:_FEATURES] *= gamma

    def drop_output(self, position: int) -> None:
        outputs = self._ring[: self._n_added, _OUTPUT]
        outputs[:] = np.where(outputs == position, -1, outputs - (outputs > position))

    def state(self) -> State:
        return {"kept_rows": self._ordered(), "most_kept": len(self._ring)}

    def restore(self, state: State, n_outputs: int) -> None:
        self._n_added = checks.integer("the number of kept_rows", len(state["kept_rows"]), 0, len(self._ring))
        restore_array(state, "kept_rows", table := self._ordered())
        if not ((table[:, _OUTPUT] < n_outputs).all() and (table[:, _WEIGHT:_FEATURES] >= 0).all()):
            raise ValueError("kept_rows must have this agent's arms, and no negative weight")
