"""What a shard has learned since it was spawned, as hashed rows. Its parent learns them at `merge`."""

import numpy as np

from seqproj._kernels.sparse.rows import END, START, Rows
from seqproj._posterior.rows import Feedback
from seqproj._sparse.batch import NO_CONTEXT, Batch, Inputs, concatenated
from seqproj._support.archive import State
from seqproj._support.saving import restore_array

# Single rows are joined once there are so many, since each array has a hundred bytes of its own.
_MOST_LOOSE = 256


class Journal:
    def __init__(self) -> None:
        nothing = Feedback(np.zeros(0, np.int64), *np.zeros((3, 0)))
        self._pieces, self._loose, self.n_bytes = (
            [(Inputs([NO_CONTEXT], NO_CONTEXT, (0,), 1, False).batch(), nothing)],
            0,
            0,
        )

    @staticmethod
    def size_of(batch: Batch) -> int:
        return sum(array.nbytes for array in (*batch.actions, *batch.contexts)) + 48 * len(batch.inputs)

    def add(self, batch: Batch, feedback: Feedback) -> None:
        self._pieces.append((batch, feedback))
        self._loose, self.n_bytes = self._loose + 1, self.n_bytes + self.size_of(batch)
        if self._loose == _MOST_LOOSE:
            self._pieces[-self._loose :], self._loose = [_joined(self._pieces[-self._loose :])], 0

    def whole(self) -> tuple[Batch, Feedback]:
        if len(self._pieces) > 1:
            self._pieces, self._loose = [_joined(self._pieces)], 0
        return self._pieces[0]

    def state(self) -> State:
        return _named(*self.whole())

    def restore(self, state: State, n_outputs: int) -> None:
        """The kernels trust every number here that points somewhere, so each is checked."""
        arrays = {}
        for name, like in self.state().items():
            arrays[name] = np.zeros((len(state[name]), *like.shape[1:]), like.dtype)
            restore_array(state, name, arrays[name])
        actions, contexts = (Rows(*(arrays[f"journal.{side}.{part}"] for part in Rows._fields)) for side in _SIDES)
        feedback, inputs = Feedback(*(arrays[f"journal.{part}"] for part in Feedback._fields)), arrays["journal.inputs"]
        limits = np.array([len(actions.starts) - 1, len(contexts.starts) - 1])
        if not (
            _is_whole(actions)
            and _is_whole(contexts)
            and all(len(column) == len(inputs) for column in feedback)
            and ((inputs >= 0) & (inputs < limits)).all()
            and ((feedback.outputs >= 0) & (feedback.outputs < n_outputs)).all()
        ):
            raise ValueError("the journal's arrays must fit each other")
        batch = Batch(actions, contexts, inputs)
        self._pieces, self.n_bytes = [(batch, feedback)], self.size_of(batch)


_SIDES = ("actions", "contexts")


def _joined(pieces: list[tuple[Batch, Feedback]]) -> tuple[Batch, Feedback]:
    batches, feedback = zip(*pieces, strict=True)
    return concatenated(batches), Feedback(*map(np.concatenate, zip(*feedback, strict=True)))


def _named(batch: Batch, feedback: Feedback) -> State:
    rows = {f"{side}.{part}": array for side in _SIDES for part, array in getattr(batch, side)._asdict().items()}
    return {f"journal.{name}": array for name, array in (rows | {"inputs": batch.inputs} | feedback._asdict()).items()}


def _is_whole(rows: Rows) -> bool:
    start, end, starts = rows.entries[:, START], rows.entries[:, END], rows.starts
    spans = ((start >= 0) & (start <= end) & (end <= len(rows.names))).all()
    return bool(spans and starts[0] == 0 and (np.diff(starts) > 0).all() and starts[-1] == len(rows.values) == len(end))
