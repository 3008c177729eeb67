"""How one column's cells become named features, once a sample has said what the column is.

Each field turns a column into a cell of names for each row, in the form of `_kernels.sparse.rows`.
"""

import bisect
import itertools
import math
from abc import ABC, abstractmethod
from array import array
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from seqproj._columns.frames import cells_of, is_list
from seqproj._columns.text import tidy
from seqproj._columns.words import words_of
from seqproj._kernels.encoding import DAY_NAMES
from seqproj._support.arrays import Floats
from seqproj.features._fields import AS_DIGITS, AS_FLAGS, Number, Time, as_number, is_missing, refuse, spelled
from seqproj.features._lists import Embedding
from seqproj.features._names import CELL, ONE, VALUED, encoded
from seqproj.features._times import Zone

# A field remembers the names of up to so many cells, such as a catalogue's, which saves spelling them again.
_REMEMBERED = 2**12

# A slope counts as at most so many deviations, and is scaled so that it does not drown the row's other features.
_FAR, _SLOPE = 3.0, 0.5


@dataclass(frozen=True)
class SparseField(ABC):
    column: str
    gaps: bool

    @abstractmethod
    def one(self, cell: Any, values: "array[float]") -> bytes:
        """A cell's names. Values other than 1 go to `values`."""

    def many(self, cells: Any, values: "array[float]") -> bytes:
        return b"".join([self.one(cell, values) for cell in cells_of(cells)])

    @cached_property
    def _name(self) -> bytes:
        """Its own "=" is escaped, so that no two columns can give one name."""
        return encoded(self.column.replace("\\", "\\\\").replace("=", "\\="))

    @cached_property
    def _missing(self) -> bytes:
        return self._name + b" is missing" + ONE + CELL


@dataclass(frozen=True)
class Labels(SparseField):
    """A feature for a category or an identifier, or for each one in a list."""

    flags: bool = False  # whether the sample held booleans, whose names 1 and 0 then take
    lists: bool = False  # whether it held lists
    digits: int = 0  # the length to which its whole numbers were padded with zeros
    literal: list[str] = field(default_factory=list)  # texts that are labels here, and no gaps

    @cached_property
    def _remembered(self) -> dict[Any, bytes]:
        return {}

    def one(self, cell: Any, values: "array[float]") -> bytes:
        key = tuple(cell) if type(cell) is list else cell
        try:
            found = self._remembered.get(key)
        except TypeError:  # it has no hash
            return self._new(cell)
        if found is None:
            found = self._new(cell)
            if set(map(type, key if type(key) is tuple else [key])) <= _EXACT:
                if len(self._remembered) >= _REMEMBERED:
                    self._remembered.clear()
                self._remembered[key] = found
        return found

    def many(self, cells: Any, values: "array[float]") -> bytes:
        try:
            lists = type(cells) is list and type(cells[0]) is list and set(map(type, cells)) == _LISTS
            found: Any = map(self._remembered.get, map(tuple, cells) if lists else cells)
            return b"".join(found)
        except TypeError:  # one is new, or has no hash
            return b"".join([self.one(cell, values) for cell in cells_of(cells)])

    def _new(self, cell: Any) -> bytes:
        if type(cell) is int and not (self.flags or self.digits):
            return b"%b=%d%b" % (self._name, cell, _LAST)
        if is_list(cell):
            labels = {self._label(each) for each in (cell if type(cell) is list else cells_of(cell))}
            return b"".join(sorted(labels)) + CELL
        return label + CELL if (label := self._label(cell)) else self._missing

    def _label(self, cell: Any) -> bytes:
        """Nothing for a missing one."""
        if type(cell) is str and len(cell) > 5 and cell.isascii() and cell.isalnum():  # it needs no tidying
            return self._name + b"=" + cell.encode() + ONE
        if is_list(cell) or isinstance(cell, dict):
            refuse(self.column, "labels, or lists of them", cell)
        if is_missing(cell) and not (isinstance(cell, str) and tidy(cell) in self.literal):
            return b""
        text = spelled(cell)
        if not isinstance(cell, str):
            text = (as_number(text) or text).zfill(self.digits * text.isdigit())
        return self._name + b"=" + encoded((AS_FLAGS if self.flags else AS_DIGITS).get(text, text)) + ONE


_EXACT, _LISTS, _LAST = {str, int}, {list}, ONE + CELL


@dataclass(frozen=True)
class Words(SparseField):
    """A feature for each different word of a free text."""

    def one(self, cell: Any, values: "array[float]") -> bytes:
        if type(cell) is not str:
            if is_list(cell) or isinstance(cell, dict | bytes):
                refuse(self.column, "text", cell)
            cell = "" if is_missing(cell) else spelled(cell)
        if not (words := words_of(cell)):
            return self._missing
        return self._name + b"=" + (ONE + self._name + b"=").join(dict.fromkeys(words)) + _LAST


@dataclass(frozen=True)
class Binned(SparseField):
    """A number's slope, and a feature for the bin that it falls in."""

    mean: float
    scale: float
    mark: str
    lenient: bool
    dated: bool
    edges: list[float]

    @cached_property
    def _number(self) -> Number:
        return Number(self.column, self.gaps, self.mean, self.scale, self.mark, self.lenient, self.dated)

    @cached_property
    def _bins(self) -> list[bytes]:
        ends = [f"{edge:.10g}" for edge in (-math.inf, *self.edges, math.inf)]
        spans = (encoded(f"=[{low}, {high})") for low, high in itertools.pairwise(ends))
        return [self._name + VALUED + self._name + span + ONE + CELL for span in spans]

    def one(self, cell: Any, values: "array[float]") -> bytes:
        if math.isnan(number := self._number.read(cell)):
            return self._missing
        values.append(_SLOPE * min(max((number - self.mean) / self.scale, -_FAR), _FAR))
        return self._bins[bisect.bisect_right(self.edges, number)]


@dataclass(frozen=True)
class Clock(SparseField):
    """A feature for a time's hour, and one for its weekday."""

    zone: Zone

    @cached_property
    def _time(self) -> Time:
        return Time(self.column, self.gaps, self.zone)

    def one(self, cell: Any, values: "array[float]") -> bytes:
        if math.isnan(seconds := self._time.read(cell)):
            return self._missing
        days, hour = divmod(int(seconds // 3600), 24)
        weekday = DAY_NAMES[(days + 3) % 7]  # 1970 began on a Thursday
        return self._name + encoded(f" hour={hour}") + ONE + self._name + encoded(f" weekday={weekday}") + ONE + CELL


@dataclass(frozen=True, eq=False)
class Components(SparseField):
    """A feature for each entry of an embedding, as `Embedding` gives them."""

    scale: float
    mean: Floats
    components: Floats

    @cached_property
    def _embedding(self) -> Embedding:
        return Embedding(self.column, self.gaps, self.scale, self.mean, self.components)

    @cached_property
    def _names(self) -> bytes:
        ends = (encoded(name.removeprefix(self.column)) for name in self._embedding.names)
        return b"".join(self._name + end + VALUED for end in ends) + CELL

    def one(self, cell: Any, values: "array[float]") -> bytes:
        values.frombytes(self._embedding.read(cell).tobytes())
        return self._names
