"""From named cells to a dense vector, by the fields and the kernel that a sample gave."""

import operator
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from seqproj._columns.column import Names
from seqproj._kernels import encoding
from seqproj._support import checks, seeds
from seqproj._support.archive import State
from seqproj._support.arrays import Floats
from seqproj._support.limits import require_memory
from seqproj._support.seeds import Seed
from seqproj.features._fields import Category, Labels, Number, Time, is_missing
from seqproj.features._kernel import GaussianKernel
from seqproj.features._lists import Embedding, Tags
from seqproj.features._named import NamedCells
from seqproj.features._newcomers import Newcomer, Newcomers
from seqproj.features._saving import restored_fields, saved_fields

Field: TypeAlias = Number | Category | Time | Tags | Embedding

_KINDS: dict[str, type[Field]] = {kind.__name__: kind for kind in (Number, Category, Time, Tags, Embedding)}
_CODES = {Number: encoding.NUMBER, Category: encoding.CATEGORY, Time: encoding.TIME}


class Sizes(NamedTuple):
    """The runs of features in a vector, in their order. The intercept follows."""

    columns: int  # of numbers, categories and lists of labels
    times: int
    embeddings: int
    kernel: int
    spare: int
    crosses: int = 0

    @property
    def plain(self) -> int:
        return self.columns + self.times + self.embeddings


class Encoder:
    """`TableFeatures` describes it. `known` has the names of all the sample's columns."""

    def __init__(self, fields: list[Field], known: list[str]) -> None:
        self._fields, starts = fields, [0, *accumulate(len(field.names) for field in fields)]
        singles = [(f, start) for f, start in zip(fields, starts) if isinstance(f, Number | Category | Time)]  # noqa: B905
        self._lists = [(f, slice(*starts[k : k + 2])) for k, f in enumerate(fields) if isinstance(f, Tags | Embedding)]
        self._singles, self._n_plain = [field for field, _ in singles], starts[-1]
        lists = [field for field, _ in self._lists]
        self.cells = NamedCells([*self._singles, *lists], known, [field.column for field in lists])
        self._plan = np.zeros((len(singles), 5))
        for row, (field, start) in zip(self._plan, singles, strict=True):
            row[:3] = _CODES[type(field)], start, -1
            if isinstance(field, Number):
                row[encoding.GAP :] = start + 1 if field.gaps else -1, field.mean, field.scale
        self._readers = [field.read for field in self._singles]
        # Each category's place among the single fields, and that of its <other> among the features.
        others = [(k, start + len(f.values)) for k, (f, start) in enumerate(singles) if isinstance(f, Category)]
        self._categories, self._others = np.array(others, np.intp).reshape(-1, 2).T
        self.kernel, self.newcomers = GaussianKernel.none(self._n_plain), Newcomers(0)

    @classmethod
    def fitted(
        cls,
        sample: Any,
        landmarks: int,
        seed: Seed,
        numbers: Names = (),
        categories: Names = (),
        drop: Names = (),
        decimal: str | None = None,
        n_spare: int = 0,
    ) -> Self:
        from seqproj.features._fitting import fields_of  # slow to import

        landmarks = checks.integer("landmarks", landmarks, 0)
        named = {"numbers": numbers, "categories": categories, "drop": drop}
        encoder = cls(*fields_of(sample, named, decimal))
        if landmarks:
            points = encoder._encode(*encoder.cells.of_table(sample, "sample", True), "sample")[:, :-1].copy()
            require_memory(f"landmarks={landmarks}", 32 * min(landmarks, len(points)) ** 2)
            encoder.kernel = GaussianKernel.fitted(points, landmarks, seeds.entropy(seed, "TableFeatures"))
        encoder.newcomers = Newcomers(n_spare * bool(encoder._others.size))
        return encoder

    @property
    def actions(self) -> Self:
        """The encoder that has the kernel and the spare places."""
        return self

    @property
    def width(self) -> int:
        return self._n_plain + len(self.kernel.landmarks) + self.newcomers.size + 1

    @property
    def names(self) -> tuple[str, ...]:
        plain = (name for field in self._fields for name in field.names)
        return (*plain, *(f"kernel {n}" for n in range(len(self.kernel))), *self.newcomers.names, "intercept")

    @property
    def sizes(self) -> Sizes:
        times, embeddings = (sum(len(f.names) for f in self._fields if type(f) is kind) for kind in (Time, Embedding))
        return Sizes(self._n_plain - times - embeddings, times, embeddings, len(self.kernel), self.newcomers.size)

    def transform(self, rows: Any, argument: str) -> Floats:
        if (row := self.cells.row_in(rows)) is None:
            return self._encode(*self.cells.of_table(rows, argument), argument)
        cells = self.cells.of_row(row, argument)
        out = self._from_values(np.array([list(map(operator.call, self._readers, cells))], dtype=np.float64))
        return np.asarray(self._finished(out, zip(cells))[0])

    def _encode(self, n_rows: int, columns: Sequence[Any], argument: str) -> Floats:
        require_memory(f"{argument} with {n_rows} rows", 8 * n_rows * self.width)
        values = np.empty((n_rows, len(self._singles)))
        for place, (field, cells) in enumerate(zip(self._singles, columns, strict=False)):
            ready = isinstance(field, Number) and not field.dated and isinstance(cells, np.ndarray) and cells.ndim == 1
            values[:, place] = cells if ready and not np.isinf(cells).any() else [field.read(cell) for cell in cells]
        return self._finished(self._from_values(values), columns) if n_rows else np.zeros((0, self.width))

    def _from_values(self, values: Floats) -> Floats:
        out = np.zeros((len(values), self.width))
        encoding.encode(self._plan, values, out)
        return out

    def _finished(self, out: Floats, columns: Any) -> Floats:
        """With the lists' features, the newcomers', the kernel's and the intercept."""
        if self._lists or self.newcomers.places:
            columns = list(columns)
            for (field, part), cells in zip(self._lists, columns[len(self._singles) :], strict=True):
                for cell, row in zip(cells, out, strict=True):
                    field.write(cell, row[part])
            for number, newcomer in self._newcomers_in(out, columns) if self.newcomers.places else ():
                self.mark(out[number], newcomer)
        self.kernel.write(out)
        out[:, -1] = 1.0
        return out

    # Categories that the sample lacked

    def newcomers_in(self, xs: Floats, given: Any) -> list[tuple[int, Newcomer]]:
        """Each with its row, in order. `xs` are the vectors of `given`, which may be one row for them all."""
        if not (self.newcomers.size and np.count_nonzero(xs[:, self._others])) or isinstance(given, np.ndarray):
            return []
        columns = self.cells.by_name(given)
        return list(self._newcomers_in(xs, [columns[name] for name in self.cells.names]))

    def _newcomers_in(self, xs: Floats, columns: Sequence[Any]) -> Iterator[tuple[int, Newcomer]]:
        for row, category in zip(*np.nonzero(xs[:, self._others]), strict=True):
            cells = columns[place := self._categories[category]]
            if isinstance(field := self._singles[place], Category) and not is_missing(cell := cells[row % len(cells)]):
                yield int(row), (field.column, field.key(cell))

    def mark(self, x: Floats, newcomer: Newcomer) -> None:
        if (place := self.newcomers.place_of(newcomer)) is not None:
            x[self._n_plain + len(self.kernel) + place] = 1.0

    # Saving

    def state(self, prefix: str = "fields", anonymous: bool = False) -> State:
        """If `anonymous`, it names only common values."""
        shown = (each.anonymous() if anonymous and isinstance(each, Labels) else each for each in self._fields)
        fields, arrays = saved_fields(shown, prefix)
        own = {
            "known": list(self.cells.known),
            "gamma": self.kernel.gamma,
            "centres": self.kernel.centres,
            "newcomers": self.newcomers.state(anonymous),
        }
        return {"features": {"fields": fields} | own} | self.kernel.state() | arrays

    @classmethod
    def of_fields(cls, saved: State, state: State) -> Self:
        """Without its kernel."""
        return cls(restored_fields(saved["fields"], state, _KINDS), list(saved["known"]))

    @classmethod
    def restored(cls, state: State) -> Self:
        encoder = cls.of_fields(state["features"], state)
        encoder.kernel = GaussianKernel.restored(state, encoder._n_plain)
        encoder.newcomers = Newcomers.restored(state["features"]["newcomers"])
        return encoder
