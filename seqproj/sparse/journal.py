"""What a shard has learned since it was spawned, as hashed rows. Its parent learns them at `merge`."""

from typing import Annotated, NamedTuple

import numpy as np

from seqproj.model import Feedback
from seqproj.sparse.rows import END, NO_CONTEXT, START, Batch, Inputs, Rows, concatenated
from seqproj.types import Entry

# Single rows are joined once there are so many, since each array has a hundred bytes of its own.
_MOST_LOOSE = 256


class Piece(NamedTuple):
    batch: Batch
    feedback: Feedback


class Journal:
    _pieces: list[Piece]
    _loose: int  # how many of the last pieces have not been joined
    n_bytes: int

    def __init__(self) -> None:
        nothing = Inputs([NO_CONTEXT], NO_CONTEXT, (0,), 1, False).batch()
        self.whole = Piece(nothing, Feedback(np.zeros(0, np.int64), *np.zeros((3, 0))))

    @staticmethod
    def size_of(batch: Batch) -> int:
        return sum(array.nbytes for array in (*batch.actions, *batch.contexts)) + 48 * len(batch.inputs)

    def add(self, batch: Batch, feedback: Feedback) -> None:
        self._pieces.append(Piece(batch, feedback))
        self._loose, self.n_bytes = self._loose + 1, self.n_bytes + self.size_of(batch)
        if self._loose == _MOST_LOOSE:
            self._pieces[-self._loose :], self._loose = [_joined(self._pieces[-self._loose :])], 0

    @property
    def whole(self) -> Annotated[Piece, Entry("journal")]:
        if len(self._pieces) > 1:
            self._pieces, self._loose = [_joined(self._pieces)], 0
        return self._pieces[0]

    @whole.setter
    def whole(self, piece: Piece) -> None:
        """The kernels trust every number here that points somewhere, so each is checked."""
        (actions, contexts, inputs), limits = piece.batch, [len(rows.starts) - 1 for rows in piece.batch[:2]]
        fits = all(column.shape == inputs.shape[:1] for column in piece.feedback) and inputs.shape[1:] == (2,)
        if not (fits and _is_whole(actions) and _is_whole(contexts) and ((inputs >= 0) & (inputs < limits)).all()):
            raise ValueError("the journal's arrays must fit each other")
        self._pieces, self._loose, self.n_bytes = [piece], 0, self.size_of(piece.batch)


def _joined(pieces: list[Piece]) -> Piece:
    batches, feedback = zip(*pieces, strict=True)
    return Piece(concatenated(batches), Feedback(*map(np.concatenate, zip(*feedback, strict=True))))


def _is_whole(rows: Rows) -> bool:
    start, end, starts = rows.entries[:, START], rows.entries[:, END], rows.starts
    spans = ((start >= 0) & (start <= end) & (end <= len(rows.names))).all()
    return bool(spans and starts[0] == 0 and (np.diff(starts) > 0).all() and starts[-1] == len(rows.values) == len(end))
