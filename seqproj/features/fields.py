"""The column encoders: how one column's cells become features, once a sample has said what the column is.

For a dense vector, a field has `names` and can `read` a cell. For a sparse row, `named` gives its features by name.
For a `Reading`, `described` gives its kind and the details.
"""

import bisect
import datetime
import enum
import itertools
import math
import re
from array import array
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NoReturn, Self, TypeAlias

import numpy as np

from seqproj._base import as_numpy, checks, digest, short_repr
from seqproj.features.cells import MISSING, NO_NUMBER
from seqproj.features.frames import cells_of, is_list
from seqproj.features.lists import decimals_in, items_in
from seqproj.features.text import (
    LONGEST_CELL,
    MARKS,
    Zone,
    folded,
    readings,
    require_short,
    seconds_of,
    tidy,
    tzinfo_of,
)
from seqproj.features.words import words_of
from seqproj.types import Floats

# A standardised number is kept as it is up to here. Beyond, it grows only with its logarithm.
FAR = 4.0

# A float holds every whole number below this.
EXACT = 2.0**53

HOUR_NAMES = ("sin 24 h", "cos 24 h", "sin 12 h", "cos 12 h")
DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

# The two spellings of a flag.
AS_DIGITS, AS_FLAGS = {"true": "1", "false": "0"}, {"1": "true", "0": "false"}

# A longer embedding is cut to so many principal components, which are found from at most so many rows.
_COMPONENTS, _MOST_ROWS = 128, 2000

# A field remembers the names of up to so many cells, such as a catalogue's, which saves spelling them again.
_REMEMBERED = 2**12

# A slope counts as at most so many deviations, and is scaled so that it does not drown the row's other features.
_STEEPEST, _SLOPE = 3.0, 0.5
# Sparse names are UTF-8, which has none of these bytes. A name ends with the first if its value is 1, and with the
# second if that is the next of a list. The third ends a cell.
ONE_MARK, VALUE_MARK, CELL_MARK = b"\xff", b"\xfc", b"\xfd"
_LISTS, _LAST = {list}, ONE_MARK + CELL_MARK


@dataclass(frozen=True)
class _Field:
    column: str
    gaps: bool  # whether the sample had missing cells
    # Whether it is the column's second reading, which the data weigh.
    second: bool = field(default=False, kw_only=True)
    # Whether it is from a file before version 6, and so knows no signs and no Turkish capitals.
    old: bool = field(default=False, kw_only=True)

    def named(self, cell: Any, values: "array[float]") -> bytes:
        """A cell's sparse features. Their values, where they are not 1, go to `values`."""
        raise TypeError(f"column {short_repr(self.column)} has no sparse features")

    def all_named(self, cells: Any, values: "array[float]") -> bytes:
        return b"".join([self.named(cell, values) for cell in cells_of(cells)])

    @cached_property
    def _name(self) -> bytes:
        """Its own "=" is escaped, so that no two columns can give one name."""
        return encoded(self.column.replace("\\", "\\\\").replace("=", "\\="))

    @cached_property
    def _missing(self) -> bytes:
        return self._name + b" is missing" + ONE_MARK + CELL_MARK


@dataclass(frozen=True)
class Number(_Field):
    """A standardised number, and whether it is missing. A sparse row also has the bin that it falls in."""

    mean: float
    scale: float
    mark: str = "."
    lenient: bool = False  # whether a word counts as missing
    dated: bool = False  # whether its cells are times, which count as their seconds
    edges: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        checks.real("scale", self.scale, 5e-324)
        checks.choice("mark", self.mark, MARKS)

    @property
    def names(self) -> list[str]:
        return [self.column, *[f"{self.column} is missing"] * bool(self.gaps)]

    def described(self) -> tuple[str, str]:
        return "times" if self.dated else "numbers", f"a slope and {len(self.edges) + 1} bins" * bool(self.edges)

    def read(self, cell: Any) -> float:
        if self.dated:
            return _time_in(self.column, cell, datetime.UTC)
        if type(cell) is float:
            value = cell
        elif isinstance(cell, str):
            text = tidy(cell)
            value = float(readings([text])[self.mark][0])
            if math.isnan(value) and not (self.lenient or text in MISSING or text.lower() in NO_NUMBER):
                refuse(self.column, "numbers", cell)
        elif isinstance(cell, datetime.timedelta | np.timedelta64):
            value = float(cell / np.timedelta64(1, "s"))
        else:
            try:
                value = float(cell)
            except (TypeError, ValueError, OverflowError):
                return math.nan if is_missing(cell) else refuse(self.column, "numbers", cell)
        return refuse(self.column, "finite numbers", cell) if math.isinf(value) else value

    @cached_property
    def _bins(self) -> list[bytes]:
        if self.second:  # beside a feature for each value
            return [self._name + VALUE_MARK + CELL_MARK]
        ends = [f"{edge:.10g}" for edge in (-math.inf, *self.edges, math.inf)]
        spans = (encoded(f"=[{low}, {high})") for low, high in itertools.pairwise(ends))
        return [self._name + VALUE_MARK + self._name + span + ONE_MARK + CELL_MARK for span in spans]

    def named(self, cell: Any, values: "array[float]") -> bytes:
        if math.isnan(number := self.read(cell)):
            return self._missing
        values.append(_SLOPE * min(max((number - self.mean) / self.scale, -_STEEPEST), _STEEPEST))
        return self._bins[bisect.bisect_right(self.edges, number)]


@dataclass(frozen=True)
class Time(_Field):
    """The hour and the weekday, by the clock of `zone`. In a vector the hour is two waves, and a missing time all 0."""

    zone: Zone = None

    def __post_init__(self) -> None:
        tzinfo_of(self.zone)

    @property
    def names(self) -> list[str]:
        hours = [f"{self.column} hour, {name}" for name in HOUR_NAMES]
        return hours + [f"{self.column} weekday={name}" for name in DAY_NAMES]

    def described(self) -> tuple[str, str]:
        return "times", "the hour and the weekday" + f" in {self.zone}" * isinstance(self.zone, str)

    def read(self, cell: Any) -> float:
        return _time_in(self.column, cell, tzinfo_of(self.zone))

    def named(self, cell: Any, values: "array[float]") -> bytes:
        if math.isnan(seconds := self.read(cell)):
            return self._missing
        days, hour = divmod(int(seconds // 3600), 24)
        weekday = DAY_NAMES[(days + 3) % 7]  # 1970 began on a Thursday
        return self._name + b" hour=%d" % hour + ONE_MARK + self._name + b" weekday=" + weekday.encode() + _LAST


@dataclass(frozen=True, eq=False)
class Embedding(_Field):
    """A vector, centred and scaled as a whole, since its meaning lies in angles. A missing one is the mean."""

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

    def described(self) -> tuple[str, str]:
        return "embedding", f"{len(self.mean)} entries" + f", as {_COMPONENTS} components" * bool(len(self.components))

    def read(self, cell: Any) -> Floats:
        if not is_list(cell) and is_missing(cell):
            return np.zeros(len(self.components) or len(self.mean))
        vector = vector_in(items_in(cell) or decimals_in(tidy(cell)) if isinstance(cell, str) else cell)
        if vector is None or vector.shape != self.mean.shape or not np.abs(vector).max() < 1e150:
            refuse(self.column, f"lists of {len(self.mean)} finite numbers", cell)
        vector = self.components @ (vector - self.mean) if len(self.components) else vector - self.mean
        length = float(np.linalg.norm(vector))
        return vector / ((max(self.scale, length / FAR) if self.scale else length) or 1.0)

    def write(self, cell: Any, out: Floats) -> None:
        out[:] = self.read(cell)

    @cached_property
    def _names(self) -> bytes:
        ends = (encoded(name.removeprefix(self.column)) for name in self.names)
        return b"".join(self._name + end + VALUE_MARK for end in ends) + CELL_MARK

    def named(self, cell: Any, values: "array[float]") -> bytes:
        values.frombytes(self.read(cell).tobytes())
        return self._names


@dataclass(frozen=True)
class Category(_Field):
    """One-hot. A value that the sample lacked has a place, which a missing cell shares unless the sample had gaps."""

    values: list[str] = field(default_factory=list)
    common: list[str] = field(default_factory=list)  # the values that a model's file may name
    hidden: list[Any] = field(default_factory=list)  # in such a file, the others' digests and places
    numeric: bool | None = None  # and whether all the values are numbers

    @property
    def names(self) -> list[str]:
        return [f"{self.column}={value}" for value in (*self.values, "<other>", *["<missing>"] * bool(self.gaps))]

    def described(self) -> tuple[str, str]:
        return "categories", f"{len(self.values)} different"

    @cached_property
    def _hidden(self) -> dict[str, int]:
        return {text: checks.integer("hidden", place, 0, len(self.values) - 1) for text, place in self.hidden}

    @cached_property
    def _places(self) -> dict[str, int]:
        """By a value's text, and after a NUL by the number that it spells, where no other spells that too.

        Among words, as in a column of versions, 1.10 is not 1.1.
        """
        places = {value: place for place, value in enumerate(self.values)}
        flags = {other: places[word] for word, other in (AS_DIGITS | AS_FLAGS).items() if word in places}
        counts = Counter(texts := [as_number(value) for value in self.values])
        numbers = {f"\0{text}": place for place, text in enumerate(texts) if text and counts[text] == 1}
        found = numbers | flags | {self._loosely(value): place for value, place in places.items()} | places
        return {text: place for text, place in found.items() if not (self.hidden and digest(text) in self._hidden)}

    def _find(self, text: str) -> int | None:
        return self._hidden.get(digest(text)) if self.hidden and text not in self._places else self._places.get(text)

    @cached_property
    def _all_numbers(self) -> bool:
        return all(map(as_number, self.values)) if self.numeric is None else self.numeric

    def anonymous(self) -> Self:
        """A field that reads every cell alike, and names only the common values."""
        common = set(self.common)
        values = [value if value in common else f"<rare {place}>" for place, value in enumerate(self.values)]
        rare = [(digest(text), place) for text, place in self._places.items() if self.values[place] not in common]
        return replace(self, values=values, common=values, hidden=[*self.hidden, *rare], numeric=self._all_numbers)

    def _loosely(self, text: str) -> str:
        """One spelling for a word in any case, and among numbers, for a decimal that came padded with zeros."""
        return (self._all_numbers and "." in text and as_number(text)) or folded(text, not self.old).removesuffix(".")

    def key(self, cell: Any) -> str:
        """One text for a value that has no place here, whichever type it comes in."""
        return (self._all_numbers and as_number(spelled(cell))) or folded(spelled(cell), not self.old)

    def read(self, cell: Any) -> float:
        places, other = self._places, len(self.values)
        if type(cell) is str and cell in places:
            return places[cell]
        if isinstance(cell, enum.Enum):
            return self.read(cell.value) if (place := self._find(str(cell))) is None else place
        if isinstance(cell, list | dict | set | np.ndarray):
            refuse(self.column, "single values", cell)
        if is_missing(cell):
            literal = self._find(tidy(cell)) if isinstance(cell, str) else None
            is_value = literal is not None and (self.values[literal] == tidy(cell) or tidy(cell) not in places)
            return literal if literal is not None and is_value else other + bool(self.gaps)
        if (place := self._find(text := exactly(self.column, cell))) is None:
            number = not isinstance(cell, str) and as_number(text)
            place = self._find(f"\0{number}" if number else self._loosely(text))
        return other if place is None else place


@dataclass(frozen=True)
class Code(Category):
    """Numbers, read as categories."""

    mark: str = "."

    @cached_property
    def _number(self) -> Number:
        return Number(self.column, self.gaps, 0.0, 1.0, self.mark)

    def read(self, cell: Any) -> float:
        if type(cell) is not int:
            cell = int(number) if (number := self._number.read(cell)).is_integer() else number
        place = self._find(str(cell))
        return len(self.values) + (self.gaps and cell != cell) if place is None else place


@dataclass(frozen=True)
class Tags(Category):
    """A 1 for each label in a list."""

    separators: str = ""

    def described(self) -> tuple[str, str]:
        return "lists", f"{len(self.values)} labels" + _joined_by(self.separators)

    def write(self, cell: Any, out: Floats) -> None:
        items = items_in(cell, self.separators) if is_list(cell) or not is_missing(cell) else None
        labels = [cell] if items is None else [each for each in items if not is_gap_in_a_list(each)]
        out[[int(self.read(label)) for label in labels]] = 1.0


@dataclass(frozen=True)
class Identifier(_Field):
    """A sparse feature for a category or an identifier, or for each one in a list."""

    flags: bool = False  # whether the sample held booleans, whose names 1 and 0 then take
    lists: bool = False  # whether it held lists
    digits: int = 0  # the length to which its whole numbers were padded with zeros
    literal: list[str] = field(default_factory=list)  # texts that are labels here, and no gaps
    separators: str = ""
    constant: list[str] = field(default_factory=list)  # parts that every cell had, as of a URL, which are left out
    spellings: list[str] | None = None  # the common values, if letter case does not count. Others go in lower case

    def described(self) -> tuple[str, str]:
        return "lists" if self.lists else "categories", "a feature for each value" + _joined_by(self.separators)

    @cached_property
    def _spellings(self) -> dict[str, str]:
        common = self.spellings or ()
        return {folded(text).removesuffix("."): text for text in common} | {text: text for text in common}

    @cached_property
    def _remembered(self) -> dict[Any, bytes]:
        return {}

    def named(self, cell: Any, values: "array[float]") -> bytes:
        key = tuple(cell) if type(cell) is list and len(cell) <= LONGEST_CELL else cell
        try:
            found = self._remembered.get(key)
        except TypeError:  # it has no hash
            return self._new(cell)
        if found is None:
            found = self._new(cell)
            keys = key if type(key) is tuple else [key]  # no long ids, which a float that has lost digits would find
            if all(type(each) is str or (type(each) is int and abs(each) < EXACT) for each in keys):
                if len(self._remembered) >= _REMEMBERED:
                    self._remembered.clear()
                self._remembered[key] = found
        return found

    def all_named(self, cells: Any, values: "array[float]") -> bytes:
        try:
            lists = type(cells) is list and type(cells[0]) is list and set(map(type, cells)) == _LISTS
            found: Any = map(self._remembered.get, map(tuple, cells) if lists else cells)
            return b"".join(found)
        except TypeError:  # one is new, or has no hash
            return b"".join([self.named(cell, values) for cell in cells_of(cells)])

    def _new(self, cell: Any) -> bytes:
        if type(cell) is int and not (self.flags or self.digits):
            return b"%b=%d%b" % (self._name, cell, _LAST)
        items = items_in(cell, self.separators) if is_list(cell) or (self.lists and not is_missing(cell)) else None
        if items is not None:
            labels = {self._label(each) for each in items if type(each) is not str or each not in self.constant}
            return b"".join(sorted(labels)) + CELL_MARK
        return label + CELL_MARK if (label := self._label(cell)) else self._missing

    def _label(self, cell: Any) -> bytes:
        """Nothing for a missing one."""
        if type(cell) is str and 5 < len(cell) < 99 and cell.isascii() and cell.isalnum() and self.spellings is None:
            return self._name + b"=" + cell.encode() + ONE_MARK  # it needs no tidying
        if is_list(cell) or isinstance(cell, dict):
            refuse(self.column, "labels, or lists of them", cell)
        if is_missing(cell) and not (isinstance(cell, str) and tidy(cell) in self.literal):
            return b""
        text = exactly(self.column, cell)
        if not isinstance(cell.value if isinstance(cell, enum.Enum) else cell, str):
            text = (as_number(text) or text).zfill(self.digits * text.isdigit())
        elif self.spellings is not None and text not in self._spellings:
            text = self._spellings.get(loose := folded(text).removesuffix("."), loose)
        return self._name + b"=" + encoded((AS_FLAGS if self.flags else AS_DIGITS).get(text, text)) + ONE_MARK


@dataclass(frozen=True)
class Text(_Field):
    """A sparse feature for each different word of a free text."""

    def described(self) -> tuple[str, str]:
        return "text", "a feature for each word"

    def named(self, cell: Any, values: "array[float]") -> bytes:
        if type(cell) is not str:
            if is_list(cell) or isinstance(cell, dict | bytes):
                refuse(self.column, "text", cell)
            cell = "" if is_missing(cell) else spelled(cell)
        if len(cell) > LONGEST_CELL:
            require_short(cell, self.column)
        return _named_words(self._name, cell, not self.old) or self._missing


@lru_cache(16)  # a text is read for a decision, and again for its update
def _named_words(name: bytes, text: str, signs: bool) -> bytes:
    words = dict.fromkeys(words_of(text, signs))
    return name + b"=" + (ONE_MARK + name + b"=").join(words) + _LAST if words else b""


Field: TypeAlias = Number | Time | Embedding | Category | Code | Tags | Identifier | Text


def _joined_by(separators: str) -> str:
    return f", split at {' '.join(separators)}" * bool(separators)


def _time_in(column: str, cell: Any, zone: datetime.tzinfo | None) -> float:
    if is_missing(cell):
        return math.nan
    try:
        return seconds_of(cell, zone)
    except (TypeError, ValueError, OverflowError, OSError):
        refuse(column, "dates and times, as objects, ISO text or Unix time", cell)


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return tidy(cell) in MISSING
    return cell is None or type(cell).__name__ == "NAType" or (cell != cell) is True or (cell != cell) is np.True_


def is_gap_in_a_list(item: Any) -> bool:
    return item != "NA" and is_missing(item) if isinstance(item, str) else is_missing(item)


def exactly(column: str, cell: Any) -> str:
    """`spelled`, for a value that may be an id."""
    most = 2.0**24 if isinstance(cell, np.float32) else EXACT
    if isinstance(cell, float | np.floating) and most <= abs(float(cell)) < 1e20:
        refuse_rounded(column, float(cell))
    if isinstance(cell, bytes):
        require_short(cell, column)
    return spelled(cell)


def refuse_rounded(column: str, cell: Any, other_ways: str = "") -> NoReturn:
    raise ValueError(
        f"column {short_repr(column)} must hold ids with all their digits, got {cell}, which has been rounded to a "
        f"float, so that neighbours have merged; read it from its source as text or as integers{other_ways}"
    )


def spelled(cell: Any) -> str:
    """A category's text. One gap turns a column of integers into floats, so 3.0 is 3; and `True` is "true"."""
    text = tidy(str(cell.value if isinstance(cell, enum.Enum) else cell))
    if text.lower() in ("true", "false"):
        return text.lower()
    return text[:-2] if text.endswith(".0") and text[:-2].lstrip("-").isdigit() else text


def as_number(text: str) -> str:
    """One spelling for a number, whether it came padded with zeros or as a float32. Nothing for other text."""
    if not re.fullmatch(r"-?\d{1,30}(\.\d+)?", text):
        return ""
    if "." not in text:
        return str(int(text))
    value = float(text)
    return str(np.float32(value) if float(np.float32(value)) == value and value % 1 else value).removesuffix(".0")


def refuse(column: str, what: str, cell: Any) -> NoReturn:
    raise ValueError(f"column {short_repr(column)} must hold {what}, got {short_repr(cell)}")


def vector_in(cell: Any) -> Floats | None:
    """A cell's numbers, if it is a list of nothing else."""
    if not is_list(cell) or isinstance(cell, set | frozenset):
        return None
    require_short(cell)
    try:
        vector = as_numpy("", cell if isinstance(cell, np.ndarray | list) else cells_of(cell))
    except ValueError:
        return None
    return vector.astype(np.float64) if vector.ndim == 1 and vector.size and vector.dtype.kind in "iuf" else None


def is_common(count: float, n_rows: float) -> bool:
    """Whether a value that so many rows have is a category's name, and not a word or an id of someone's."""
    return count >= max(5, n_rows / 100)


def encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")
