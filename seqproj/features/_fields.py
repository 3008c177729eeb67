"""How one column's cells are read, once a sample has said what the column is."""

import datetime
import enum
import math
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from seqproj._columns.cells import MISSING, NO_NUMBER
from seqproj._columns.numerals import MARKS, readings
from seqproj._columns.text import folded, tidy
from seqproj._kernels.encoding import DAY_NAMES, HOUR_NAMES
from seqproj._support import checks
from seqproj._support.checks import short_repr
from seqproj._support.digests import digest
from seqproj.features._times import Zone, seconds_of, tzinfo_of

# The two spellings of a flag.
AS_DIGITS, AS_FLAGS = {"true": "1", "false": "0"}, {"1": "true", "0": "false"}


@dataclass(frozen=True)
class Number:
    """A standardised number, and if the sample had gaps, whether it is missing."""

    column: str
    gaps: bool
    mean: float
    scale: float
    mark: str = "."
    lenient: bool = False  # whether a word counts as missing
    dated: bool = False  # whether its cells are times, which count as their seconds

    def __post_init__(self) -> None:
        (
            checks.real("mean", self.mean),
            checks.real("scale", self.scale, 5e-324),
            checks.choice("mark", self.mark, MARKS),
        )

    @property
    def names(self) -> list[str]:
        return [self.column, *[f"{self.column} is missing"] * bool(self.gaps)]

    def read(self, cell: Any) -> float:
        if self.dated:
            return _time_in(self.column, cell, datetime.UTC)
        if isinstance(cell, str):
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


@dataclass(frozen=True)
class Labels:
    """One-hot. A value that the sample lacked has a place, which a missing cell shares unless the sample had gaps."""

    column: str
    gaps: bool
    values: list[str] = field(default_factory=list)
    common: list[str] = field(default_factory=list)  # the values that a model's file may name
    hidden: list[tuple[str, int]] = field(default_factory=list)  # in such a file, the others' digests and places
    numeric: bool | None = None  # and whether all the values are numbers

    @property
    def names(self) -> list[str]:
        return [f"{self.column}={value}" for value in (*self.values, "<other>", *["<missing>"] * bool(self.gaps))]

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
        return (self._all_numbers and "." in text and as_number(text)) or folded(text).removesuffix(".")

    def key(self, cell: Any) -> str:
        """One text for a value that has no place here, whichever type it comes in."""
        return (self._all_numbers and as_number(spelled(cell))) or folded(spelled(cell))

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
        if (place := self._find(text := spelled(cell))) is None:
            number = not isinstance(cell, str) and as_number(text)
            place = self._find(f"\0{number}" if number else self._loosely(text))
        return other if place is None else place


class Category(Labels):
    """One label in each cell."""


@dataclass(frozen=True)
class Time:
    """The hour as two waves, and the weekday one-hot, by the clock of `zone`. A missing time is all 0."""

    column: str
    gaps: bool
    zone: Zone = None

    def __post_init__(self) -> None:
        tzinfo_of(self.zone)

    @property
    def names(self) -> list[str]:
        hours = [f"{self.column} hour, {name}" for name in HOUR_NAMES]
        return hours + [f"{self.column} weekday={name}" for name in DAY_NAMES]

    def read(self, cell: Any) -> float:
        return _time_in(self.column, cell, tzinfo_of(self.zone))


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
