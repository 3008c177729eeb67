"""A column's cells as text: which are missing, which are numbers, and under which decimal mark."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from seqproj._base import short_repr
from seqproj.features.text import MARKS, option, place, readings, tidy_cells
from seqproj.types import Bools, Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

MISSING = {"", "?", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "<NA>", "\\N"}
MISSING |= {"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"}
# Among words these could be a category, but among numbers they can only be a gap.
NO_NUMBER = {"-", "--", "–", "—", ".", "na", "n/a", "n.a.", "nan", "null", "none", "missing"}
FLAGS = dict.fromkeys(["true", "t", "yes", "y"], "1") | dict.fromkeys(["false", "f", "no", "n"], "0")
# A column such as 2, 4, "more" has at most this many different numbers. One of stray notes has as few words.
_FEW = 20


class Cells:
    """Row i holds `texts[codes[i]]`. Each different text is looked at once."""

    def __init__(self, column: pd.Series) -> None:
        self.column = column
        self.codes, self.texts = tidy_cells(column)
        self.filled: Bools = np.array([text not in MISSING for text in self.texts])
        self._readings = readings(self.texts)
        self._is_number = ~np.isnan(self._readings["."]) | ~np.isnan(self._readings[","])
        self.is_word = self.filled & ~self._is_number
        self.is_word[self.is_word] = [text.lower() not in NO_NUMBER for text in self.chosen(self.is_word)]

    def chosen(self, which: Bools) -> list[str]:
        return [self.texts[position] for position in np.flatnonzero(which)]

    @property
    def counts(self) -> Ints:
        """Of the texts that are filled."""
        return np.bincount(self.codes, minlength=len(self.texts))[self.filled]

    def only_numbers(self) -> bool:
        return bool(self._is_number.any() and not self.is_word.any())

    def require_no_stray_words(self) -> None:
        """One typing slip must not turn a column of measurements into categories."""
        n_numbers, n_words = self._is_number.sum(), self.is_word.sum()
        counts = np.bincount(self.codes)
        a_slip = (counts[self.is_word] == 1).any() and counts[self._is_number].sum() > counts[self.is_word].sum()
        if (n_words <= _FEW or n_numbers > 10 * n_words) and (n_numbers > _FEW or a_slip):
            raise ValueError(
                f"data has numbers in {short_repr(self.column.name)}, but also {self._first(self.is_word)}; "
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
