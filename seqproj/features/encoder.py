"""From named cells to a dense vector, by the fields and the kernel that a sample gave."""

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Annotated, Any, NamedTuple, Self, cast

import numpy as np

from seqproj._base import Saveable, as_floats, checks, digest, require_memory, seeds, value_in
from seqproj._jit import entry, kernel
from seqproj.features.columns import Columns, reading_of
from seqproj.features.fields import FAR, Category, Code, Embedding, Number, Tags, Time, is_missing
from seqproj.features.fitting import columns_for
from seqproj.features.frames import (
    InContext,
    Row,
    Table,
    decision_shape,
    holds_rows,
    in_context,
    refuse_context,
    require_paired,
)
from seqproj.features.kernel import GaussianKernel
from seqproj.features.newcomers import Newcomer, Newcomers
from seqproj.features.reading import Reading
from seqproj.features.text import Names
from seqproj.types import Entry, Floats, Seed, State

_NUMBER, _CATEGORY, _TIME = range(3)
_CODES = {Number: _NUMBER, Category: _CATEGORY, Code: _CATEGORY, Time: _TIME}
# The columns of a plan. `_GAP` is the feature that is 1 where a number is missing, or -1.
_KIND, _START, _GAP, _MEAN, _SCALE = range(5)
# A step costs the square of the width, and a refit its cube.
_MOST_CROSSES = 1000

# Cells of these types cannot change.
_FIXED = {str, int, float, bool, type(None)}


@entry
def _encode(fields: Floats, values: Floats, out: Floats) -> None:
    """Fill in the zeros of `out`. A value is a number, a category's place, or seconds since 1970; NaN if missing."""
    for row in range(len(values)):
        for i in range(len(fields)):
            field, value, start = fields[i], values[row, i], int(fields[i, _START])
            if math.isnan(value):
                if field[_GAP] >= 0:
                    out[row, int(field[_GAP])] = 1.0
            elif field[_KIND] == _NUMBER:
                score = (value - field[_MEAN]) / field[_SCALE]
                size = min(abs(score), 1e300)
                out[row, start] = score if size <= FAR else math.copysign(FAR + math.log1p(size - FAR), score)
            elif field[_KIND] == _CATEGORY:
                out[row, start + int(value)] = 1.0
            else:
                _hour_and_weekday(value / 86400.0, out[row, start:])


@kernel
def _hour_and_weekday(days: float, out: Floats) -> None:
    angle = 2.0 * math.pi * (days % 1.0)
    out[0], out[1], out[2], out[3] = math.sin(angle), math.cos(angle), math.sin(2.0 * angle), math.cos(2.0 * angle)
    out[4 + (math.floor(days) + 3) % 7] = 1.0  # 1970 began on a Thursday


class Sizes(NamedTuple):
    """The runs of features in a vector, in their order. The intercept follows."""

    columns: int  # of numbers, categories and lists of labels
    times: int
    embeddings: int
    seconds: tuple[int, ...]  # each second reading
    kernel: int
    spare: int
    crosses: int

    @property
    def plain(self) -> int:
        return self.columns + self.times + self.embeddings + sum(self.seconds)


@dataclass
class Encoder:
    """`TableFeatures` describes it.

    With a `context`, an action's features are followed by the context's plain ones, and then by the products of both
    sides' plain ones.
    """

    columns: Columns
    kernel: GaussianKernel = field(default_factory=GaussianKernel.none)
    newcomers: Newcomers = field(default_factory=Newcomers)
    context: "Encoder | None" = None

    def __post_init__(self) -> None:
        self._fields = cast(list[Any], self.columns.fields)
        *starts, self._n_plain = 0, *accumulate(len(each.names) for each in self._fields)
        # The kernel `_encode` does the single values, by a plan. It takes a list for a missing cell with no feature.
        self._plan, self._lists = np.zeros((len(starts), 5)), []
        for place, (each, start) in enumerate(zip(self._fields, starts, strict=True)):
            self._plan[place, :3] = _CODES.get(type(each), -1), start, -1
            if isinstance(each, Number):
                self._plan[place, _GAP:] = start + 1 if each.gaps else -1, each.mean, each.scale
            elif isinstance(each, Tags | Embedding):
                self._lists.append((place, slice(start, start + len(each.names))))
        self._readers: list[Any] = [
            each.read if type(each) in _CODES else lambda cell: math.nan for each in self._fields
        ]
        # Each category's place among the fields, and that of its <other> among the features.
        grow = [type(each) in (Category, Code) and not each.second for each in self._fields]
        others = [(k, starts[k] + len(each.values)) for k, each in enumerate(self._fields) if grow[k]]
        self._categories, self._others = np.array(others, np.intp).reshape(-1, 2).T
        self._last: tuple[Any, ...] = (), None, None, None  # a row's cells, what its vector rests on, and that
        self._own_width = self._n_plain + len(self.kernel) + self.newcomers.size + 1
        n_context = self.context.width - 1 if self.context else 0
        self.width: int = self._own_width + n_context * (1 + self._n_plain)
        if self.kernel and self.kernel.landmarks.shape[1] != self._n_plain:
            raise ValueError(f"landmarks must have {self._n_plain} features, got {self.kernel.landmarks.shape}")
        if n_context * self._n_plain > _MOST_CROSSES:
            raise ValueError(
                f"context must give at most {_MOST_CROSSES} crosses, got {n_context} features by the actions' "
                f"{self._n_plain}; use SparseHyperAgent.for_table, or drop a column"
            )

    @classmethod
    def fitted(
        cls, samples: list[Any], named: dict[str, Names], decimal: str | None, landmarks: int, seed: Seed, n_spare: int
    ) -> "Encoder":
        """For a sample, and perhaps one of contexts. A column that the user has `named` may be in either."""
        landmarks = checks.integer("landmarks", landmarks, 0)
        sides = columns_for(samples, named, decimal, sparse=False)
        if sides[1:] and math.prod(cls(each)._n_plain for each in sides) > _MOST_CROSSES:
            sides = [replace(each, fields=[own for own in each.fields if not own.second]) for each in sides]
        own, *context = map(cls, sides)
        kernel = GaussianKernel.none()
        if landmarks:
            points = own._encode(*own.columns.of_table(samples[0], "sample", True), "sample")[:, :-1].copy()
            points[:, own._n_plain - sum(own.sizes.seconds) :] = 0.0  # second readings would blur the distances
            require_memory(f"landmarks={landmarks}", 32 * min(landmarks, len(points)) ** 2)
            kernel = GaussianKernel.fitted(points, landmarks, seeds.entropy(seed, "TableFeatures"))
        return cls(own.columns, kernel, Newcomers(n_spare * bool(own._others.size)), *context)

    def anonymous(self) -> "Encoder":
        """One that reads every cell alike, and names only common values."""
        fields = [each.anonymous() if isinstance(each, Category) else each for each in self._fields]
        context = self.context and self.context.anonymous()
        return Encoder(replace(self.columns, fields=fields), self.kernel, self.newcomers.anonymous(), context)

    @property
    def names(self) -> tuple[str, ...]:
        plain = [name for each in self._fields for name in each.names]
        own = *plain, *(f"kernel {n}" for n in range(len(self.kernel))), *self.newcomers.names
        theirs = self.context.names[:-1] if self.context else ()
        crosses = (f"{first} × {second}" for first in theirs for second in plain)
        return (*own, *(f"context {name}" for name in theirs), *crosses, "intercept")

    @property
    def sizes(self) -> Sizes:
        firsts, seconds = [f for f in self._fields if not f.second], [len(f.names) for f in self._fields if f.second]
        times, embeddings = (sum(len(f.names) for f in firsts if type(f) is kind) for kind in (Time, Embedding))
        others = tuple(seconds), len(self.kernel), self.newcomers.size, self.width - self._own_width
        return Sizes(self._n_plain - times - embeddings - sum(seconds), times, embeddings, *others)

    @property
    def reading(self) -> Reading:
        return reading_of(self.columns, self.context.columns if self.context else None, dense=True)

    def transform(self, given: Any, argument: str, axes: int | None = None) -> Floats:
        """A row, a table, or those `InContext`.

        For decisions with up to so many `axes`, a context faces a set of actions. With None, it goes with one action.
        """
        if (type(given) is InContext) != (self.context is not None):
            refuse_context(wanted=self.context is not None)
        if self.context is None:
            return self._vectors(given, argument)
        if isinstance(given.actions, list | tuple) and given.actions and holds_rows(given.actions[0]):
            actions = as_floats(argument, [self._vectors(each, argument) for each in given.actions])
        else:
            actions = self._vectors(given.actions, argument)
        contexts = self.context.transform(given.context, "context")
        users, shape = contexts.shape[:-1], actions.shape[:-1]
        if axes is None:
            require_paired(shape, users)
        else:
            shape = decision_shape(shape, users, axes)
        contexts = contexts[0] if users == (1,) else contexts[:, None] if users and axes else contexts
        require_memory(f"{argument} crossed with context", 16 * np.prod(shape, dtype=float) * self.width)
        crosses = contexts[..., :-1, None] * actions[..., None, : self._n_plain]
        parts = actions[..., :-1], contexts[..., :-1], crosses.reshape(*shape, crosses.shape[-2] * self._n_plain), [1.0]
        return np.concatenate([np.broadcast_to(part, (*shape, np.shape(part)[-1])) for part in parts], axis=-1)

    def _vectors(self, rows: Any, argument: str) -> Floats:
        if (row := self.columns.row_in(rows)) is None:
            return self._encode(*self.columns.of_table(rows, argument), argument)
        cells, (last, kernel, places, vector) = self.columns.of_row(row, argument), self._last
        # A row is read for a decision, and again for its update.
        if kernel is not self.kernel or places is not self.newcomers.places or any(map(operator.is_not, cells, last)):
            values = np.array([list(map(operator.call, self._readers, cells))], dtype=np.float64)
            vector = self._from_values(values, zip(cells))[0]
            if _FIXED.issuperset(map(type, cells)):
                self._last = cells, self.kernel, self.newcomers.places, vector
        return cast(Floats, vector).copy()

    def _encode(self, n_rows: int, columns: Sequence[Any], argument: str) -> Floats:
        require_memory(f"{argument} with {n_rows} rows", 8 * n_rows * self._own_width)
        values = np.empty((n_rows, len(self._fields)))
        for place, (each, cells) in enumerate(zip(self._fields, columns, strict=False)):
            ready = isinstance(each, Number) and not each.dated and isinstance(cells, np.ndarray) and cells.ndim == 1
            values[:, place] = cells if ready and not np.isinf(cells).any() else list(map(self._readers[place], cells))
        return self._from_values(values, columns) if n_rows else np.zeros((0, self._own_width))

    def _from_values(self, values: Floats, columns: Any) -> Floats:
        """With the lists' features, the newcomers', the kernel's and the intercept."""
        _encode(self._plan, values, out := np.zeros((len(values), self._own_width)))
        if self._lists or self.newcomers.places:
            columns = list(columns)
            for place, part in self._lists:
                for cell, row in zip(columns[place], out, strict=True):
                    self._fields[place].write(cell, row[part])
            for number, newcomer in self._newcomers_in(out, columns) if self.newcomers.places else ():
                self.mark(out[number], newcomer)
        self.kernel.write(out)
        out[:, -1] = 1.0
        return out

    # Categories that the sample lacked

    def newcomers_in(self, xs: Floats, given: Any) -> list[tuple[int, Newcomer]]:
        """Each with its row, in order. `xs` are the vectors of `given`, which may be one row for them all."""
        if not (self.newcomers.size and np.count_nonzero(xs.take(self._others, 1))) or isinstance(given, np.ndarray):
            return []
        columns = self.columns.by_name(given)
        return list(self._newcomers_in(xs, [columns[name] for name in self.columns.names]))

    def _newcomers_in(self, xs: Floats, columns: Sequence[Any]) -> Iterator[tuple[int, Newcomer]]:
        for row, category in zip(*np.nonzero(xs[:, self._others]), strict=True):
            cells = columns[place := self._categories[category]]
            if not is_missing(cell := cells[row % len(cells)]):
                yield int(row), (self._fields[place].column, self._fields[place].key(cell))

    def mark(self, x: Floats, newcomer: Newcomer) -> None:
        if (place := self.newcomers.places.get(digest(*newcomer))) is not None:
            x[self._n_plain + len(self.kernel) + place] = 1.0


class TableFeatures(Saveable):
    """Turns named columns into a vector: scaled numbers, one-hot text, hours and weekdays, and an intercept.

    Make one with `fit`. It reads pandas, Polars and Arrow tables, and dicts, by column name. Several labels in a cell
    are several categories, and lists of numbers, all of one length, are an embedding.

    >>> features = TableFeatures.fit([{"age": 20, "town": "Bern"}, {"age": 40, "town": "Graz"}])
    >>> features.names
    ('age', 'town=Bern', 'town=Graz', 'town=<other>', 'intercept')
    >>> features.transform({"town": "Oslo", "age": 50})
    array([2., 0., 0., 1., 1.])
    """

    __slots__ = ("_encoder",)
    _encoder: Annotated[Encoder, Entry("features", given=True)]

    def __init__(self) -> None:
        raise TypeError("make features with TableFeatures.fit(sample), or TableFeatures.load(path)")

    @classmethod
    def fit(
        cls,
        sample: Table,
        *,
        landmarks: int = 0,
        numbers: Names = (),
        categories: Names = (),
        drop: Names = (),
        decimal: str | None = None,
        seed: Seed = None,
    ) -> Self:
        """Learn each column's kind and scale. Identifiers that seldom repeat are left out, each with a `DataWarning`.

        Args:
            sample: A table, or a list of dicts, of contexts. It needs no rewards, and must hold none.
            landmarks: The number of kernel features, which let a linear model fit curves and interactions. There
                are no more than the sample has distinct rows.
            numbers: Columns to read as numbers. Other text in them counts as missing.
            categories: Columns to make one-hot.
            drop: Columns to leave out.
            decimal: "." or ",", for numbers in text that could be read either way.
            seed: For the choice of landmarks.

        Returns:
            The fitted features.

        Raises:
            ValueError: If the sample is no table, or a column cannot be read. The message names the column.
        """
        features, named = cls.__new__(cls), {"numbers": numbers, "categories": categories, "drop": drop}
        features._encoder = Encoder.fitted([sample], named, decimal, landmarks, seed, n_spare=0)
        return features

    @property
    def names(self) -> tuple[str, ...]:
        """What each entry of a vector is: the columns' features, then any kernel and spare ones, and the intercept."""
        return self._encoder.names

    @property
    def reading(self) -> Reading:
        """How each column is read. It prints as a table."""
        return self._encoder.reading

    @property
    def landmarks(self) -> int:
        """The number of kernel features."""
        return self._encoder.sizes.kernel

    def transform(self, rows: Row | Table, *, context: Row | Table | None = None) -> Floats:
        """Turn rows into vectors.

        Args:
            rows: A dict or a Series; or a table, or a list of dicts. Columns may come in any order, and others than
                the sample's are ignored. A dict may leave out a key only where the sample had missing cells.
            context: For the features of `for_table(..., context=...)`: one for all rows, or one for each.

        Returns:
            A vector `(d,)` for one row, and `(n, d)` for many.

        Raises:
            ValueError: If a column is lacking, or a cell is not of its column's kind.
        """
        return self._encoder.transform(in_context(rows, context), "rows")

    def __repr__(self) -> str:
        return f"<TableFeatures {len(self.names)} features, landmarks={self.landmarks}>"

    def _build_for(self, state: State) -> None:
        self._encoder = value_in(state, "features", Encoder)


def features_of(encoder: Encoder) -> TableFeatures:
    features = TableFeatures.__new__(TableFeatures)
    features._encoder = encoder
    return features
