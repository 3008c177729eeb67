"""How one column's cells are read, once a sample has said what the column is."""

import datetime
import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn, TypeAlias

import numpy as np

from seqproj._columns.cells import MISSING, NO_NUMBER
from seqproj._columns.numerals import MARKS, readings
from seqproj._columns.text import folded, tidy
from seqproj._kernels.encoding import DAY_NAMES, HOUR_NAMES
from seqproj._support import checks
from seqproj._support.checks import short_repr

_1970 = datetime.datetime(1970, 1, 1)


@dataclass(frozen=True)
class Number:
    """A standardised number, and if the sample had gaps, whether it is missing."""

    column: str
    gaps: bool
    mean: float
    scale: float
    mark: str = "."
    lenient: bool = False  # whether a word counts as missing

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
class Category:
    """One-hot. A value that the sample lacked has a place, which a missing cell shares unless the sample had gaps."""

    column: str
    gaps: bool
    values: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [f"{self.column}={value}" for value in (*self.values, "<other>", *["<missing>"] * bool(self.gaps))]

    @cached_property
    def _places(self) -> dict[str, int]:
        places = {value: place for place, value in enumerate(self.values)}
        flags = {digit: places[word] for digit, word in (("0", "false"), ("1", "true")) if word in places}
        return flags | {_loosely(value): place for value, place in places.items()} | places

    def read(self, cell: Any) -> float:
        if type(cell) is str and cell in self._places:
            return self._places[cell]
        if is_missing(cell):
            return len(self.values) + bool(self.gaps)
        if isinstance(cell, list | dict | set | np.ndarray):
            refuse(self.column, "single values", cell)
        text = spelled(cell)
        return self._places.get(text, self._places.get(_loosely(text), len(self.values)))


@dataclass(frozen=True)
class Time:
    """The hour as two waves, and the weekday one-hot, by the time's own clock. A missing time is all 0."""

    column: str
    gaps: bool

    @property
    def names(self) -> list[str]:
        hours = [f"{self.column} hour, {name}" for name in HOUR_NAMES]
        return hours + [f"{self.column} weekday={name}" for name in DAY_NAMES]

    def read(self, cell: Any) -> float:
        if is_missing(cell):
            return math.nan
        try:
            return _seconds(cell)
        except (TypeError, ValueError, OverflowError):
            refuse(self.column, "dates and times, as objects, ISO text or Unix time", cell)


Field: TypeAlias = Number | Category | Time


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return tidy(cell) in MISSING
    return cell is None or type(cell).__name__ == "NAType" or (cell != cell) is True or (cell != cell) is np.True_


def spelled(cell: Any) -> str:
    """A category's text. One gap turns a column of integers into floats, so 3.0 is 3; and `True` is "true"."""
    text = tidy(str(cell))
    if text.lower() in ("true", "false"):
        return text.lower()
    return text[:-2] if text.endswith(".0") and text[:-2].lstrip("-").isdigit() else text


def _loosely(text: str) -> str:
    """One spelling for a word in any case, and for a decimal that came padded with zeros or as a float32."""
    if not re.fullmatch(r"-?\d{1,30}\.\d+", text):
        return folded(text).removesuffix(".")
    value = float(text)
    return str(np.float32(value) if float(np.float32(value)) == value and value % 1 else value).removesuffix(".0")


def _seconds(cell: Any) -> float:
    if isinstance(cell, np.datetime64):
        return float(cell.astype("datetime64[us]").astype(np.int64)) / 1e6
    if isinstance(cell, str) and not cell.strip().replace(".", "", 1).isdigit():
        cell = datetime.datetime.fromisoformat(tidy(cell))
    if isinstance(cell, datetime.datetime):
        return (cell.replace(tzinfo=None) - _1970).total_seconds()
    if isinstance(cell, datetime.date):
        return 86400.0 * (cell - _1970.date()).days
    seconds = checks.real("time", float(cell), low=1e8)  # a smaller one is more likely a count of days
    while abs(seconds) > 1e11:  # in thousandths, or finer
        seconds /= 1000
    return seconds


def refuse(column: str, what: str, cell: Any) -> NoReturn:
    raise ValueError(f"column {short_repr(column)} must hold {what}, got {short_repr(cell)}")
