"""A labelled table, played as a contextual bandit."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from seqproj._columns.column import Names
from seqproj._support import checks
from seqproj.envs._bandit import Bandit, Observation
from seqproj.envs._tables.options import Options

if TYPE_CHECKING:
    from seqproj.envs._tables.reading import Source


class ClassificationBandit(Bandit):
    """Each step shows one row's context. Each label is an arm, which pays 1 if it is the row's and else 0.

    Of the columns that no argument names, identifiers and timestamps are left out, with a warning.

    Args:
        data: "digits", the path of a CSV file, or a DataFrame.
        label: The column to predict, by default the one called "label".
        horizon: The rows that an episode plays, in a random order and none twice. By default, or if there are
            fewer, it plays every row.
        encoding: A file's encoding. Like the next three, it is detected unless given.
        delimiter: The character between a file's cells.
        decimal: The decimal mark, "." or ",".
        header_line: The line of a file's header, counted from 1.
        numbers: Columns to read as numbers.
        categories: Columns to read as categories.
        drop: Columns to leave out.

    Attributes:
        labels: Arm `k` stands for `labels[k]`.
        reading: What became of each column.

    Raises:
        ValueError: If the table cannot be read or would pass the memory limit, a named column is missing, or the
            label is not a column of at least two classes.

    >>> env = ClassificationBandit("digits")
    >>> env.n_actions, env.n_features, env.horizon
    (10, 65, 1797)
    """

    # A context has no place for free text, but a subclass may read it.
    _KEEPS_TEXT = False

    def __init__(
        self,
        data: "Source" = "digits",
        label: Hashable | None = None,
        horizon: int | None = None,
        *,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        header_line: int | None = None,
        numbers: Names = (),
        categories: Names = (),
        drop: Names = (),
    ) -> None:
        from seqproj.envs._tables.reading import load  # pandas is slow to import, and only tables need it

        limit = None if horizon is None else checks.integer("horizon", horizon)
        label = "label" if label is None else label
        options = Options(label, encoding, delimiter, decimal, header_line, numbers, categories, drop, self._KEEPS_TEXT)
        self._contexts, self._answers, self.labels, self.reading, self._texts = load(data, options)
        for notice in self.reading.notices:
            checks.warn(notice, UserWarning)
        n_rows, self.n_features = self._contexts.shape
        bound = float(max(self._contexts.max(), -self._contexts.min()))
        super().__init__(len(self.labels), min(limit or n_rows, n_rows), (self.n_features,), bound)

    def _begin(self) -> None:
        self._order = self.np_random.permutation(len(self._answers))

    def _observe(self) -> Observation:
        # Gymnasium wants an observation after the last step too, when no row may be left.
        return np.array(self._contexts[self._order[self._t % len(self._order)]])

    def _pull(self, action: int) -> tuple[float, float]:
        reward = float(action == self._answers[self._order[self._t]])
        return reward, 1.0 - reward
