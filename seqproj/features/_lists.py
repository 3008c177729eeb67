"""Fields whose cells are lists: of labels, or of the numbers of an embedding."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from seqproj._columns.frames import cells_of, is_list
from seqproj._kernels.encoding import FAR
from seqproj._support.arrays import Floats
from seqproj.features._fields import Labels, is_missing, refuse

# A longer embedding is cut to so many principal components, which are found from at most so many rows.
_COMPONENTS, _MOST_ROWS = 128, 2000


class Tags(Labels):
    """A 1 for each label in a list."""

    def write(self, cell: Any, out: Floats) -> None:
        labels = [each for each in cells_of(cell) if not is_missing(each)] if is_list(cell) else [cell]
        out[[int(self.read(label)) for label in labels]] = 1.0


@dataclass(frozen=True, eq=False)
class Embedding:
    """A vector, centred and scaled as a whole, since its meaning lies in angles. A missing one is the mean."""

    column: str
    gaps: bool
    scale: float  # of the centred vectors; 0 where the sample's were all as long, and each then gets unit length
    mean: Floats
    components: Floats  # (n, length), or empty to keep every entry

    def __post_init__(self) -> None:
        if self.mean.ndim != 1 or self.components.shape[1:] != self.mean.shape:
            raise ValueError("an embedding's mean and components must be equally long")

    @classmethod
    def fitted(cls, column: str, gaps: bool, vectors: Floats) -> Self:
        mean, components = vectors.mean(axis=0), vectors[:0]
        centred, lengths = vectors - mean, np.linalg.norm(vectors, axis=1)
        if len(mean) > _COMPONENTS:
            # Faint random rows supply the directions that a small sample lacks.
            filler = 1e-6 * centred.std() * np.random.default_rng(0).normal(size=(_COMPONENTS, len(mean)))
            components = np.linalg.svd(np.vstack([centred[:_MOST_ROWS], filler]), full_matrices=False)[2][:_COMPONENTS]
            centred = centred @ components.T
        scale = float(np.median(np.linalg.norm(centred, axis=1))) * (np.ptp(lengths) > 0.01 * lengths.max())
        return cls(column, gaps, float(scale), mean, components.copy())

    @property
    def names(self) -> list[str]:
        if len(self.components):
            return [f"{self.column} component {number}" for number in range(len(self.components))]
        return [f"{self.column}[{number}]" for number in range(len(self.mean))]

    def read(self, cell: Any) -> Floats:
        if not is_list(cell) and is_missing(cell):
            return np.zeros(len(self.components) or len(self.mean))
        if (vector := vector_in(cell)) is None or vector.shape != self.mean.shape or not np.abs(vector).max() < 1e150:
            refuse(self.column, f"lists of {len(self.mean)} finite numbers", cell)
        vector = self.components @ (vector - self.mean) if len(self.components) else vector - self.mean
        length = float(np.linalg.norm(vector))
        return vector / ((max(self.scale, length / FAR) if self.scale else length) or 1.0)

    def write(self, cell: Any, out: Floats) -> None:
        out[:] = self.read(cell)


def vector_in(cell: Any) -> Floats | None:
    """A cell's numbers, if it is a list of nothing else."""
    if not is_list(cell) or isinstance(cell, set | frozenset):
        return None
    try:
        vector = np.asarray(cell if isinstance(cell, np.ndarray | list) else cells_of(cell))
    except ValueError:
        return None
    return vector.astype(np.float64) if vector.ndim == 1 and vector.size and vector.dtype.kind in "iuf" else None
