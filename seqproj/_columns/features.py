"""Decide what each column is: numbers, categories, or something to leave out."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqproj._columns import identifiers
from seqproj._columns.cells import Cells
from seqproj._columns.column import Column, option
from seqproj._columns.text import look_alikes, place, position_of, tidy
from seqproj._columns.words import is_free_text
from seqproj._support.arrays import Floats
from seqproj._support.checks import short_repr


class Feature(NamedTuple):
    column: Column
    values: Floats | NDArray[np.intp] | None = None  # each row's number, or its category
    notice: str | None = None
    mark: str = "."  # of numbers
    categories: tuple[str, ...] = ()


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
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    cells = Cells(column)
    texts, n_filled = cells.chosen(cells.filled), int(cells.filled[cells.codes].sum())
    named = identifiers.among_texts(column.name, texts, n_filled)
    return not named and not cells.only_numbers() and is_free_text(texts, n_filled)


def _read(column: pd.Series, forced: str | None) -> Feature | Cells:
    """The column's feature, or its cells if they are numbers that wait for a decimal mark."""
    if forced == "drop":
        return Feature(Column(_name(column.name), "left out", note="as asked"))
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    if forced != "categories" and pd.api.types.is_any_real_numeric_dtype(column):
        return _numbers(column, column.to_numpy(dtype=np.float64, na_value=np.nan), forced is not None)
    cells = Cells(column)
    if forced:
        return cells if forced == "numbers" else _categories(cells)
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    if cells.only_numbers() and not declared:
        return cells
    texts, n_filled = cells.chosen(cells.filled), int(cells.filled[cells.codes].sum())
    if not texts:
        return _empty(column)
    if reason := identifiers.among_texts(column.name, texts, n_filled):
        return _left_out(column, reason, "categories")
    if not declared:
        cells.require_no_stray_words()
    if reason := identifiers.among_categories(len(texts), n_filled):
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
        reason = None if forced else identifiers.among_numbers(column.name, known)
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
