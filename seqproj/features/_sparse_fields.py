"""How one column's cells become named features, once a sample has said what the column is.

Each field turns a column into a cell of names for each row, in the form of `_kernels.sparse.rows`.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from seqproj._columns.frames import cells_of, is_list
from seqproj._columns.words import words_of
from seqproj._kernels.encoding import DAY_NAMES
from seqproj.features._fields import Number, Time, is_missing, refuse, spelled
from seqproj.features._names import CELL, ONE, VALUED, encoded

# A field remembers the names of so many cells that it has learned from, which saves spelling them again.
_REMEMBERED = 2**15

# A slope counts as at most so many deviations, and is scaled so that it does not drown the row's other features.
_FAR, _SLOPE = 3.0, 0.5


@dataclass(frozen=True)
class _Field:
    column: str
    gaps: bool

    @cached_property
    def _name(self) -> bytes:
        """Its own "=" is escaped, so that no two columns can give one name."""
        return encoded(self.column.replace("\\", "\\\\").replace("=", "\\="))

    @cached_property
    def _missing(self) -> bytes:
        return self._name + b" is missing" + ONE + CELL


@dataclass(frozen=True)
class Labels(_Field):
    """A feature for a category or an identifier, or for each one in a list."""

    flags: bool = False  # whether the sample held booleans, whose names 1 and 0 then take

    @cached_property
    def _remembered(self) -> dict[Any, bytes]:
        return {}

    def names(self, cells: Sequence[Any], values: list[float], played: bool) -> list[bytes]:
        known = self._remembered.get
        try:
            return [known(tuple(cell) if type(cell) is list else cell) or self._new(cell, played) for cell in cells]
        except TypeError:  # a cell has no hash
            return [self._new(cell, False) for cell in cells]

    def _new(self, cell: Any, played: bool) -> bytes:
        if is_list(cell):
            labels = sorted({self._label(each) for each in cells_of(cell) if is_list(each) or not is_missing(each)})
            found = b"".join(labels) + CELL
        elif isinstance(cell, dict):
            refuse(self.column, "labels, or lists of them", cell)
        else:
            found = self._missing if is_missing(cell) else self._label(cell) + CELL
        items = cell if type(cell) is list else [cell]
        if played and all(type(each) in (str, int) for each in items):
            if len(self._remembered) >= _REMEMBERED:
                self._remembered.clear()
            self._remembered[tuple(cell) if items is cell else cell] = found
        return found

    def _label(self, cell: Any) -> bytes:
        if is_list(cell) or isinstance(cell, dict):
            refuse(self.column, "labels, or lists of them", cell)
        text = spelled(cell)
        return self._name + b"=" + encoded((_AS_FLAGS if self.flags else _AS_DIGITS).get(text, text)) + ONE


_AS_FLAGS, _AS_DIGITS = {"1": "true", "0": "false"}, {"true": "1", "false": "0"}


@dataclass(frozen=True)
class Words(_Field):
    """A feature for each different word of a free text."""

    def names(self, cells: Sequence[Any], values: list[float], played: bool) -> list[bytes]:
        return [self._words(cell) for cell in cells]

    def _words(self, cell: Any) -> bytes:
        if type(cell) is not str:
            if is_list(cell) or isinstance(cell, dict | bytes):
                refuse(self.column, "text", cell)
            cell = "" if is_missing(cell) else spelled(cell)
        if not (words := words_of(cell)):
            return self._missing
        return self._name + b"=" + (ONE + self._name + b"=").join(dict.fromkeys(words)) + ONE + CELL


@dataclass(frozen=True)
class Binned(_Field):
    """A number's slope, and a feature for the bin that it falls in."""

    mean: float
    scale: float
    mark: str
    lenient: bool
    edges: list[float]

    @cached_property
    def _number(self) -> Number:
        return Number(self.column, self.gaps, self.mean, self.scale, self.mark, self.lenient)

    @cached_property
    def _bins(self) -> list[bytes]:
        ends = [f"{edge:.10g}" for edge in (-math.inf, *self.edges, math.inf)]
        spans = (encoded(f"=[{low}, {high})") for low, high in zip(ends, ends[1:], strict=False))
        return [self._name + VALUED + self._name + span + ONE + CELL for span in spans]

    def names(self, cells: Sequence[Any], values: list[float], played: bool) -> list[bytes]:
        found = []
        for number in map(self._number.read, cells):
            if math.isnan(number):
                found.append(self._missing)
            else:
                values.append(_SLOPE * min(max((number - self.mean) / self.scale, -_FAR), _FAR))
                found.append(self._bins[bisect.bisect_right(self.edges, number)])
        return found


@dataclass(frozen=True)
class Clock(_Field):
    """A feature for a time's hour, and one for its weekday."""

    def names(self, cells: Sequence[Any], values: list[float], played: bool) -> list[bytes]:
        return [
            self._missing if math.isnan(each) else self._at(each)
            for each in map(Time(self.column, self.gaps).read, cells)
        ]

    def _at(self, seconds: float) -> bytes:
        days, hour = divmod(int(seconds // 3600), 24)
        weekday = DAY_NAMES[(days + 3) % 7]  # 1970 began on a Thursday
        return self._name + encoded(f" hour={hour}") + ONE + self._name + encoded(f" weekday={weekday}") + ONE + CELL


SparseField: TypeAlias = Labels | Words | Binned | Clock
