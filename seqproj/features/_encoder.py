"""From named cells to a dense vector, by the fields and the kernel that a sample gave."""

import operator
from dataclasses import asdict
from typing import Any, Self

import numpy as np

from seqproj._columns.column import Names
from seqproj._columns.frames import row_of
from seqproj._kernels import encoding
from seqproj._support import checks, seeds
from seqproj._support.archive import State
from seqproj._support.arrays import Floats
from seqproj._support.limits import require_memory
from seqproj._support.saving import restore_array
from seqproj._support.seeds import Seed
from seqproj.features._fields import Category, Field, Number, Time
from seqproj.features._named import NamedCells

# In the order of the kernel's kinds.
_KINDS: dict[str, type[Field]] = {"Number": Number, "Category": Category, "Time": Time}


class Encoder:
    """`TableFeatures` describes it. `known` has the names of all the sample's columns."""

    def __init__(self, fields: list[Field], known: list[str]) -> None:
        self._fields, self._cells, self._n_plain = fields, NamedCells(fields, known), 0
        self._plan = np.zeros((len(fields), 5))
        for row, field in zip(self._plan, fields, strict=True):
            row[:3] = list(_KINDS.values()).index(type(field)), self._n_plain, -1
            if isinstance(field, Number):
                row[encoding.GAP :] = self._n_plain + 1 if field.gaps else -1, field.mean, field.scale
            self._n_plain += len(field.names)
        self._readers = [field.read for field in fields]
        self._set_kernel(np.zeros((0, self._n_plain)), np.zeros((0, 0)), 1.0)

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
    ) -> Self:
        from seqproj.features._fitting import fields_of, landmarks_of  # slow to import

        landmarks = checks.integer("landmarks", landmarks, 0)
        encoder = cls(*fields_of(sample, {"numbers": numbers, "categories": categories, "drop": drop}, decimal))
        if landmarks:
            points = encoder._encode(encoder._values(sample, "sample", absent_is_missing=True))[:, :-1].copy()
            require_memory(f"landmarks={landmarks}", 32 * min(landmarks, len(points)) ** 2)
            encoder._set_kernel(*landmarks_of(points, landmarks, seeds.entropy(seed, "TableFeatures")))
        return encoder

    def _set_kernel(self, landmarks: Floats, whitener: Floats, gamma: float) -> None:
        self._landmarks, self._whitener = np.asfortranarray(landmarks), np.ascontiguousarray(whitener)
        self.width = self._n_plain + len(landmarks) + 1
        self._gamma, self._halves = gamma, np.sum(self._landmarks**2, axis=1) / 2

    @property
    def names(self) -> tuple[str, ...]:
        plain = (name for field in self._fields for name in field.names)
        return (*plain, *(f"kernel {number}" for number in range(self.landmarks)), "intercept")

    @property
    def landmarks(self) -> int:
        return len(self._landmarks)

    @property
    def sizes(self) -> tuple[int, int, int]:
        """How many features there are of numbers and categories, of times, and of the kernel."""
        times = sum(len(field.names) for field in self._fields if isinstance(field, Time))
        return self._n_plain - times, times, self.landmarks

    def transform(self, rows: Any, argument: str) -> Floats:
        if (row := row_of(rows)) is not None:
            values = list(map(operator.call, self._readers, self._cells.of_row(row, argument)))
            return np.asarray(self._encode(np.array([values], dtype=np.float64))[0])
        return self._encode(self._values(rows, argument))

    def _encode(self, values: Floats) -> Floats:
        out = np.zeros((len(values), self.width))
        encoding.encode(self._plan, values, out)
        if len(self._landmarks):
            encoding.add_kernel_features(self._landmarks.T, self._halves, self._whitener, self._gamma, out)
        out[:, -1] = 1.0
        return out

    def _values(self, table: Any, argument: str, absent_is_missing: bool = False) -> Floats:
        """A number for each row and field."""
        n_rows, columns = self._cells.of_table(table, argument, absent_is_missing)
        require_memory(f"{argument} with {n_rows} rows", 8 * n_rows * self.width)
        values = np.empty((n_rows, len(self._fields)))
        for place, (field, cells) in enumerate(zip(self._fields, columns, strict=False)):
            ready = isinstance(field, Number) and isinstance(cells, np.ndarray) and not np.isinf(cells).any()
            values[:, place] = cells if ready else [field.read(cell) for cell in cells]
        return values

    def state(self) -> State:
        fields = [[type(field).__name__, asdict(field)] for field in self._fields]
        features = {"fields": fields, "known": list(self._cells.known), "gamma": self._gamma}
        return {"features": features, "landmarks": self._landmarks, "whitener": self._whitener}

    @classmethod
    def of_fields(cls, saved: State) -> Self:
        """Without its kernel."""
        return cls([_KINDS[kind](**own) for kind, own in saved["fields"]], list(saved["known"]))

    @classmethod
    def restored(cls, state: State) -> Self:
        saved, n = state["features"], len(state["whitener"])
        encoder = cls.of_fields(saved)
        landmarks, whitener = np.zeros((n, encoder._n_plain)), np.zeros((n, n))
        restore_array(state, "whitener", whitener)
        restore_array(state, "landmarks", landmarks)
        encoder._set_kernel(landmarks, whitener, checks.positive("gamma", saved["gamma"]))
        return encoder
