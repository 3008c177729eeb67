"""Decide what each column of a pandas frame is: numbers, categories, or something to leave out."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqproj._base import short_repr
from seqproj.features.text import (
    MARKS,
    is_free_text,
    look_alikes,
    option,
    place,
    position_of,
    readings,
    tidy,
    tidy_cells,
)
from seqproj.types import Bools, Floats

if TYPE_CHECKING:
    import pandas as pd

MISSING = {"", "?", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "<NA>", "\\N"}
MISSING |= {"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"}
# Among words these could be a category, but among numbers they can only be a gap.
NO_NUMBER = {"-", "--", "–", "—", ".", "na", "n/a", "n.a.", "nan", "null", "none", "missing"}
# A column such as 2, 4, "more" has at most this many different numbers. One of stray notes has as few words.
_FEW = 20


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["numbers", "categories", "text", "label", "left out"]
    width: int = 0  # entries of a context
    missing: int = 0  # cells
    note: str = ""

    def __str__(self) -> str:
        filling = {"numbers": "set to the mean", "categories": "a category of their own"}.get(self.kind)
        return f"{self.kind}, {self.note}" + (
            f"; {self.missing} missing, {filling}" if self.missing and filling else ""
        )


class Feature(NamedTuple):
    column: Column
    values: Floats | NDArray[np.intp] | None = None  # each row's number, or its category
    notice: str | None = None
    mark: str = "."  # of numbers
    categories: tuple[str, ...] = ()


class Cells:
    """Row i holds `texts[codes[i]]`. Each different text is looked at once."""

    def __init__(self, column: pd.Series) -> None:
        self.column = column
        self.codes, self.texts = tidy_cells(column)
        self.filled: Bools = np.array([text not in MISSING for text in self.texts])
        self._readings = readings(self.texts)
        self._is_number = ~np.isnan(self._readings["."]) | ~np.isnan(self._readings[","])
        self._is_word = self.filled & ~self._is_number
        self._is_word[self._is_word] = [text.lower() not in NO_NUMBER for text in self.chosen(self._is_word)]

    def chosen(self, which: Bools) -> list[str]:
        return [self.texts[position] for position in np.flatnonzero(which)]

    def only_numbers(self) -> bool:
        return bool(self._is_number.any() and not self._is_word.any())

    def require_no_stray_words(self) -> None:
        """One typing slip must not turn a column of measurements into categories."""
        n_numbers, n_words = self._is_number.sum(), self._is_word.sum()
        counts = np.bincount(self.codes)
        a_slip = (counts[self._is_word] == 1).any() and counts[self._is_number].sum() > counts[self._is_word].sum()
        if (n_words <= _FEW or n_numbers > 10 * n_words) and (n_numbers > _FEW or a_slip):
            raise ValueError(
                f"data has numbers in {short_repr(self.column.name)}, but also {self._first(self._is_word)}; "
                f"mend it, or name the column in {option('numbers')} to take such cells as missing, "
                f"in {option('categories')} or in {option('drop')}"
            )

    def marks(self) -> list[str]:
        """The decimal marks under which all of the column's numbers can be read."""
        return [mark for mark, values in self._readings.items() if not np.isnan(values[self._is_number]).any()]

    def numbers(self, mark: str) -> Floats:
        """Each row's number, or NaN."""
        if (unread := self._is_number & np.isnan(self._readings[mark])).any():
            raise ValueError(
                f"data has {self._first(unread)} of {short_repr(self.column.name)}, which is no number with the "
                f"decimal mark {mark!r}; mend it, set {option('decimal')}, "
                f"or name the column in {option('categories')}"
            )
        return self._readings[mark][self.codes]

    def mark(self, shown_elsewhere: Collection[str], commas_delimit: bool) -> str:
        """The decimal mark, which the table has to show."""
        if len(self.marks()) < 2:
            return min(MARKS, key=lambda mark: int(np.isnan(self._readings[mark]).sum()))
        two_ways = self._is_number & (self._readings["."] != self._readings[","])
        # Between commas, 1.234 is just what a clean file has, whatever its other columns hold.
        clean = commas_delimit and not any("," in text for text in self.chosen(two_ways))
        if not two_ways.any() or (clean and "," not in shown_elsewhere):
            return "."
        if len(shown_elsewhere) == 1 and not clean:
            return next(iter(shown_elsewhere))
        point, comma = (self._readings[mark][two_ways][0] for mark in MARKS)
        raise ValueError(
            f"data has {self._first(two_ways)} of {short_repr(self.column.name)}, which is {point:g} with a "
            f"decimal point and {comma:g} with a decimal comma; set {option('decimal')} to '.' or ','"
        )

    def _first(self, which: Bools) -> str:
        row = int(which[self.codes].argmax())
        return f"{short_repr(self.texts[self.codes[row]])} in {place(self.column, row)}"


def roles_of(named: Iterable[tuple[str, Hashable]], names: Sequence[Hashable]) -> dict[int, str]:
    """The option under which the user named a column, by the column's position."""
    roles: dict[int, str] = {}
    for role, name in named:
        if (other := roles.setdefault(position_of(role, name, names), role)) != role:
            raise ValueError(f"{other} and {role} must name different columns, got {short_repr(name)} in both")
    return roles


def read_features(
    columns: Mapping[int, pd.Series], forced: Mapping[int, str], decimal: str | None, commas_delimit: bool
) -> dict[int, Feature]:
    """A feature for each column. `forced` has the option under which the user named a column."""
    features: dict[int, Feature] = {}
    written: dict[int, Cells] = {}
    for position, column in columns.items():
        found = _read(column, forced.get(position))
        if isinstance(found, Cells):
            written[position] = found
        else:
            features[position] = found
    # Numbers in text come last, since one column's 0,5 says how to read another's 1.234.
    marks = {cells.marks()[0] for cells in written.values() if len(cells.marks()) == 1}
    for position, cells in written.items():
        mark = decimal or cells.mark(marks, commas_delimit)
        features[position] = _numbers(cells.column, cells.numbers(mark), position in forced)._replace(mark=mark)
    return features


def holds_text(column: pd.Series) -> bool:
    """Whether a column is free text, which only the sparse agents can use."""
    if column.dtype.kind != "O" or column.dtype.name == "category":
        return False
    cells = Cells(column)
    texts, n_filled = cells.chosen(cells.filled), int(cells.filled[cells.codes].sum())
    named = among_texts(column.name, texts, n_filled)
    return not named and not cells.only_numbers() and is_free_text(texts, n_filled)


def _read(column: pd.Series, forced: str | None) -> Feature | Cells:
    """The column's feature, or its cells if they are numbers that wait for a decimal mark."""
    from pandas.api.types import is_any_real_numeric_dtype

    if forced == "drop":
        return Feature(Column(_name(column.name), "left out", note="as asked"))
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    if forced != "categories" and is_any_real_numeric_dtype(column):
        return _numbers(column, column.to_numpy(dtype=np.float64, na_value=np.nan), forced is not None)
    cells = Cells(column)
    if forced:
        return cells if forced == "numbers" else _categories(cells)
    declared = column.dtype.name == "category"
    if cells.only_numbers() and not declared:
        return cells
    texts, n_filled = cells.chosen(cells.filled), int(cells.filled[cells.codes].sum())
    if not texts:
        return _empty(column)
    if reason := among_texts(column.name, texts, n_filled):
        return _left_out(column, reason, "categories")
    if not declared:
        cells.require_no_stray_words()
    if reason := among_categories(len(texts), n_filled):
        return _left_out(column, reason, "categories")
    return _categories(cells)


def _numbers(column: pd.Series, values: Floats, forced: bool) -> Feature:
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise ValueError(f"data must be finite, got {values[row]} in {place(column, row)} of {short_repr(column.name)}")
    known = values[~np.isnan(values)]
    if not known.size and forced:
        raise ValueError(f"numbers must name columns that hold numbers, but {short_repr(column.name)} has none")
    if not known.size:
        return _empty(column)
    with np.errstate(over="ignore"):  # the step between two huge numbers
        reason = None if forced else among_numbers(column.name, known)
    if reason:
        return _left_out(column, reason, "numbers")
    note = f"from {known.min():g} to {known.max():g}"
    return Feature(Column(_name(column.name), "numbers", 1, len(values) - len(known), note), values)


def _categories(cells: Cells) -> Feature:
    """Categories go by alphabet, and missing cells make one more at the end."""
    texts = cells.chosen(cells.filled)
    if {text.lower() for text in texts} <= {"true", "false"}:
        texts = [text.lower() for text in texts]
    ranks = {text: rank for rank, text in enumerate(sorted(set(texts)))}
    codes = np.full(len(cells.texts), len(ranks), dtype=np.intp)
    codes[cells.filled] = [ranks[text] for text in texts]
    name, missing = _name(cells.column.name), int((~cells.filled[cells.codes]).sum())
    column = Column(name, "categories", len(ranks) + bool(missing), missing, f"{len(ranks)} different")
    pair = look_alikes(ranks)
    notice = (
        f"{short_repr(pair[0])} and {short_repr(pair[1])} in {short_repr(name)} are two categories" if pair else None
    )
    return Feature(column, codes[cells.codes], notice, categories=tuple(ranks))


def _left_out(column: pd.Series, reason: str, keep_as: str) -> Feature:
    name = _name(column.name)
    notice = f"column {short_repr(name)} is left out ({reason}); to keep it, name it in {option(keep_as)}"
    return Feature(Column(name, "left out", note=reason), notice=notice)


def _empty(column: pd.Series) -> Feature:
    """A column without even a name comes from a delimiter at the end of each line, and needs no notice."""
    name = _name(column.name)
    notice = f"column {short_repr(name)} is left out (empty)" if name else None
    return Feature(Column(name, "left out", missing=len(column), note="empty"), notice=notice)


def _name(name: Hashable) -> str:
    return tidy(str(name))


# Identifiers say which row this is, or when it was, and nothing of what it is like. Each function gives the reason to
# leave a column out, or None for a feature.

# Up to this many distinct values, a column is taken for categories however short the table is.
_FEW_CATEGORIES = 100
# Fewer cells than these could count up, or all differ, by chance.
_SHORTEST_COUNTER = 5
_SHORTEST_UNIQUE = 10

# These match a name's words, in lower case with a space between them.
_ID_NAME = re.compile(
    r"(.* )?(id|uuid|guid|identifier)|id .*|(user|customer|client|session|order|item|product|patient|row|record)id"
)
_KEY_NAME = re.compile(r"|unnamed \d+|index|idx|row|rownum|key|serial|(.* )?(no|nr)|(row|serial|case|order) number")
_DATE_NAME = re.compile(r"(.* )?(date|datetime|timestamp)( .*)?")
_TIME_NAME = re.compile(r"(.* )?(time|ts|epoch|created|updated|modified)( .*)?|.* at")

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?( ?(z|[a-z]{3,4}|[+-]\d\d(:?\d\d)?))?"
_DATES = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",
    r"\d\d?[-/.] ?\d\d?[-/.] ?\d{4}",
    r"\d\d?/\d\d?/\d\d|\d\d[-.]\d\d[-.]\d\d",
    r"(19|20)\d\d[-/](0\d|1[0-2])",
    rf"\d\d?\.?[- ]{_MONTH}[- ]\d\d(\d\d)?",
    rf"{_MONTH} (\d\d?,? )?\d{{4}}",
)
_TIMESTAMP = re.compile(rf"([a-z]{{3,9}},? )?({'|'.join(_DATES)})((t|,? ){_CLOCK})?|{_CLOCK}", re.I)
_UUID = re.compile(r"\{?[\da-f]{8}(-?[\da-f]{4}){3}-?[\da-f]{12}\}?", re.I)

# From 2000 to 2050 in Unix seconds, and then in its thousandths, millionths and billionths.
_UNIX_TIMES = [(9.46e8 * 1000**power, 2.53e9 * 1000**power) for power in range(4)]
# From 1954 to 2064 as a spreadsheet counts days, and dates written as 20240131.
_DAY_NUMBERS = [(20_000.0, 60_000.0), (19_000_101.0, 21_001_231.0)]


def among_numbers(name: Hashable, values: Floats) -> str | None:
    """Being all different is no evidence here, since measurements are too: it takes a name or an order."""
    words, steps = _words(name), np.diff(values)
    if _DATE_NAME.fullmatch(words) and _within(values, _UNIX_TIMES + _DAY_NUMBERS):
        return "timestamps"
    if _TIME_NAME.fullmatch(words) and _within(values, _UNIX_TIMES):
        return "timestamps"
    if (values != np.round(values)).any():
        return None
    n_different = len(np.unique(values))
    if _named_like_an_id(words, n_different, len(values)):
        return "named like an identifier"
    if _KEY_NAME.fullmatch(words) and n_different == len(values):
        return "row numbers"
    # A few gaps are what deleted rows leave behind.
    if len(values) >= _SHORTEST_COUNTER and (steps > 0).all() and np.mean(steps == 1) >= 0.9:
        return "a row counter"
    if n_different >= _SHORTEST_UNIQUE and (steps >= 0).all() and _within(values, _UNIX_TIMES):
        return "timestamps"
    return None


def among_texts(name: Hashable, texts: Sequence[str], n_cells: int) -> str | None:
    """Judge a column by its name and the different `texts` in its `n_cells` filled cells."""
    if _named_like_an_id(_words(name), len(texts), n_cells):
        return "named like an identifier"
    sample = texts[:1000]
    for pattern, reason in ((_TIMESTAMP, "timestamps"), (_UUID, "UUIDs")):
        if sum(bool(pattern.fullmatch(text)) for text in sample) > len(sample) / 2:
            return reason
    return None


def among_categories(n_different: int, n_cells: int) -> str | None:
    if seldom_repeat(n_different, n_cells) or n_different >= max(_SHORTEST_UNIQUE, 0.9 * n_cells):
        return f"identifiers or free text, {n_different} different values in {n_cells} cells"
    return None


def seldom_repeat(n_different: int, n_cells: int) -> bool:
    """Nothing can be learned of a value that never comes again."""
    return n_different > max(_FEW_CATEGORIES, n_cells / 2)


def _named_like_an_id(words: str, n_different: int, n_cells: int) -> bool:
    """Two values that repeat are a yes or a no, as under "has_id"."""
    return bool(_ID_NAME.fullmatch(words)) and (n_different > 2 or n_different == n_cells)


def _words(name: Hashable) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    return " ".join(re.findall(r"[^\W_]+", spaced)).lower()


def _within(values: Floats, ranges: list[tuple[float, float]]) -> bool:
    return any(low <= values.min() and values.max() <= high for low, high in ranges)
