"""What each column of a table is. The dense agents, the sparse agents and the environment all go by this."""

from __future__ import annotations

import enum
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from seqproj._base import short_repr
from seqproj.features.cells import MISSING, Cells
from seqproj.features.fields import EXACT, is_missing, refuse, refuse_rounded, vector_in
from seqproj.features.frames import is_list
from seqproj.features.identifiers import among_categories, among_numbers, among_texts, named_like_a_code, often_repeat
from seqproj.features.lists import are_joined_ids, decimals_in, items_in, list_in, parts_of, separators_in
from seqproj.features.text import labels_in, option, place, position_of, require_short, tidy
from seqproj.features.words import mean_length
from seqproj.types import Floats

if TYPE_CHECKING:
    import pandas as pd

# Whole numbers may be codes if they have so many different values, which each come so often on average.
_CODES, _REPEATS = range(3, 65), 3

# Longer lists of whole numbers are not ids.
_MOST_IDS = 64


@dataclass(frozen=True)
class Feature:
    """A reading of a column."""

    kind: Literal["numbers", "categories", "lists", "embedding", "times", "text", "identifiers", "left out"]
    cells: pd.Series
    values: Any = None  # for each row: its number or NaN, its place among `categories`, or its list or None
    missing: int = 0
    note: str = ""  # why it is none of the first four kinds; or what categories are, such as "codes"
    mark: str = "."  # of numbers
    categories: tuple[str, ...] = ()  # by alphabet. A missing cell has the place after them
    separators: str = ""  # of labels that are joined
    wordy: bool = False  # whether categories are long enough to be read word by word
    also: Feature | None = None  # a reading that holds beside this one
    maybe: Feature | None = None  # and one that is for the data to weigh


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
    found = {position: _read(column, forced.get(position)) for position, column in columns.items()}
    # Numbers in text come last, since one column's 0,5 says how to read another's 1.234.
    marks = {each.marks()[0] for each in found.values() if isinstance(each, Cells) and len(each.marks()) == 1}

    def numbers(cells: Cells, role: str | None) -> Feature:
        mark = decimal or cells.mark(marks, commas_delimit)
        padded = any(re.fullmatch(r"0\d+", text) for text in cells.texts)
        feature = _numbers(cells.column, values := cells.numbers(mark), role, mark, padded)
        if feature.kind == "numbers" and not role and _are_versions(cells, values):
            return replace(feature, also=_categories(cells), maybe=None)
        return feature

    return {key: numbers(each, forced.get(key)) if isinstance(each, Cells) else each for key, each in found.items()}


def _are_versions(cells: Cells, values: Floats) -> bool:
    """Whether one number has two spellings that are both common, as 1.1 and 1.10 do."""
    common = np.flatnonzero((np.bincount(cells.codes) >= _REPEATS)[cells.codes] & (np.nan_to_num(values) % 1 > 0))
    return len(cells.texts) in _CODES and len(set(cells.codes[common])) > len(set(values[common]))


def series_of(cells: Iterable[Any]) -> pd.Series:
    """Beside a gap, pandas would make floats of integers, and so round the long ones."""
    import pandas as pd

    if isinstance(cells, np.ndarray) and cells.ndim == 1:
        return pd.Series(cells)
    cells = [cell.value if isinstance(cell, enum.Enum) else cell for cell in cells]
    exact = any(isinstance(cell, int | np.integer) and abs(int(cell)) > EXACT for cell in cells)
    if exact or any(is_list(cell) or isinstance(cell, str) for cell in cells):
        return pd.Series(np.fromiter(cells, object, len(cells)), dtype=object)
    return pd.Series(cells)


def _plain(column: pd.Series) -> pd.Series:
    """The same, whichever backend holds it."""
    import pandas as pd

    if hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type"):  # a dictionary
        plain = column.array.__arrow_array__().to_pandas()
    elif column.dtype == object or (isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "O"):
        plain = series_of([None if cell is pd.NA else cell for cell in column.tolist()])
    else:
        plain = column
    return plain.set_axis(column.index).rename(column.name)


def _read(column: pd.Series, role: str | None) -> Feature | Cells:
    """The column's feature, or its cells if they are numbers that wait for a decimal mark."""
    from pandas.api.types import is_any_real_numeric_dtype

    if role == "drop":
        return Feature("left out", column, note="as asked")
    column = _plain(column.dt.total_seconds() if column.dtype.kind == "m" else column)
    if role == "text":
        return Feature("text", column, missing=int(column.isna().sum()))
    if is_any_real_numeric_dtype(column):
        return _numbers(column, column.to_numpy(dtype=np.float64, na_value=np.nan), role)
    for cell in column.tolist() if column.dtype.kind == "O" else ():
        if isinstance(cell, str | bytes) or is_list(cell):
            require_short(cell, column.name)
    if not role and column.dtype == object and any(isinstance(cell, dict) for cell in column):
        return Feature("left out", column, note="dicts, which pandas.json_normalize can make into columns")
    if column.dtype == object and any(map(is_list, column)) and not _are_labels(column, role):
        return _lists(column, [items_in(cell) if is_list(cell) else _alone(cell) for cell in column], role)
    return _read_texts(Cells(column), role)


def _alone(cell: Any) -> list[Any] | None:
    return None if is_missing(cell) else [cell] if (items := items_in(cell)) is None else items


def _are_labels(column: pd.Series, role: str | None) -> bool:
    """Tuples that repeat, such as a grid's cells, are each one category."""
    cells = (tidy(cell) if isinstance(cell, str) else cell for cell in column)
    lists = (cell for cell in cells if is_list(cell) or (isinstance(cell, str) and list_in(cell) is not None))
    if not all(isinstance(cell, tuple | frozenset) or (isinstance(cell, str) and cell[0] == "(") for cell in lists):
        return False
    return role == "categories" or not among_categories(len(set(map(str, column))), len(column))


def _read_texts(cells: Cells, role: str | None) -> Feature | Cells:
    column, texts, n_filled = cells.column, cells.chosen(cells.filled), int(cells.counts.sum())
    declared, n_missing = column.dtype.name == "category", len(column) - n_filled

    def each_row(values: list[Any]) -> list[Any]:
        return [values[code] if cells.filled[code] else None for code in cells.codes.tolist()]

    if texts and not declared and all(list_in(text) is not None for text in texts[:100]):
        if not _are_labels(column, role):
            return _lists(column, each_row(list(map(_alone, cells.texts))), role)
        return _categories(cells)
    if role in (None, "numbers") and not (declared or cells.only_numbers()) and texts and all(map(decimals_in, texts)):
        vectors = each_row(list(map(decimals_in, cells.texts)))
        if len({len(vector) for vector in vectors if vector}) == 1:
            return _lists(column, vectors, role)
    is_numeric = cells.only_numbers() and not are_joined_ids(texts)
    if role == "numbers" or (is_numeric and not (declared or role)):
        return cells
    if role:
        return _categories(cells)
    if not texts:
        return Feature("left out", column, missing=len(column), note="empty")
    if (reason := among_texts(column.name, texts, n_filled)) == "timestamps":
        hours = len(texts) in _CODES and all(re.fullmatch(r"\d\d?(:\d\d){1,2}( ?[apAP][mM])?", text) for text in texts)
        return Feature("times", column, missing=n_missing, note=reason, maybe=_categories(cells) if hours else None)
    separators = separators_in(texts)
    words = texts if cells.only_numbers() and not is_numeric else cells.chosen(cells.is_word)
    if separators and any(len(parts_of(word, separators)) > 1 for word in words):  # 2,5 alone is a number
        parts = [parts_of(text, separators) for text in cells.texts]
        # The whole says more than its parts where their order differs, as on a route.
        ordered = len(set(map(frozenset, parts))) < len(parts) <= _CODES.stop and often_repeat(cells.counts)
        whole = _categories(cells) if ordered else None
        return Feature("lists", column, each_row(parts), n_missing, separators=separators, maybe=whole)
    if reason:
        return _identifiers(cells, reason)
    wordy = not declared and mean_length(texts) >= (1.5 if len(texts) > n_filled / 2 else 3)
    if not (declared or wordy):
        cells.require_no_stray_words()
    if reason := among_categories(len(texts), n_filled):
        return Feature("text" if wordy else "identifiers", column, None, n_missing, "free text" if wordy else reason)
    return replace(_categories(cells), wordy=wordy)


def _numbers(column: pd.Series, values: Floats, role: str | None, mark: str = ".", padded: bool = False) -> Feature:
    known = values[~np.isnan(values)]
    is_long = np.count_nonzero(np.abs(known) >= EXACT) > len(known) / 4 and np.abs(known).max() < 1e40
    if role == "categories":
        return _identifiers(Cells(column), "") if is_long else _categories(Cells(column))
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise ValueError(f"data must be finite, got {values[row]} in {place(column, row)} of {short_repr(column.name)}")
    if not known.size and role:
        raise ValueError(f"numbers must name columns that hold numbers, but {short_repr(column.name)} has none")
    if not known.size:
        return Feature("left out", column, missing=len(column), note="empty")
    numbers = Feature("numbers", column, values, len(values) - len(known), mark=mark)
    with np.errstate(over="ignore"):  # the step between two huge numbers
        reason = None if role else among_numbers(column.name, known)
    if reason == "timestamps":
        return replace(numbers, kind="times", note=reason)
    if role or (known % 1).any():
        return numbers
    # Whole numbers of 64 bits, or longer ones with all their digits, are ids under any name.
    if reason or (is_long and (np.abs(known).max() <= 2.0**64 or not _rounded(Cells(column)))):
        return _identifiers(Cells(column), reason or "long identifiers")
    different, counts = np.unique(known, return_counts=True)
    texts = np.array([str(int(value)) for value in different] if len(different) <= 0.75 * len(known) else [], object)
    if len(texts) < _CODES.start or is_long:
        return numbers
    places = np.append(np.argsort(np.argsort(texts)), len(texts))[np.searchsorted(different, values)]
    codes = replace(numbers, kind="categories", values=places, note="codes", categories=tuple(sorted(texts)))
    if padded or named_like_a_code(column.name):
        return replace(numbers, also=codes)
    recur = len(texts) in _CODES and counts.mean() >= _REPEATS
    return replace(numbers, maybe=replace(codes, note="may be codes")) if recur else numbers


def _rounded(cells: Cells) -> str | None:
    """An id that has been a float too short for it, if there is one."""
    most = 2.0**24 if getattr(cells.column.dtype, "itemsize", 8) == 4 else EXACT
    floats = (text for text in cells.texts if re.fullmatch(r"-?\d+(\.0|([.,]\d+)?[eE]\+?\d+)", text))
    return next((text for text in floats if abs(float(text.replace(",", "."))) >= most), None)


def _identifiers(cells: Cells, reason: str) -> Feature:
    """Those that repeat are categories, as are those with no `reason` to be left out."""
    if cells.only_numbers() and (text := _rounded(cells)):
        refuse_rounded(str(cells.column.name), text, f", or name it in {option('numbers')} or {option('drop')}")
    if not reason or often_repeat(cells.counts):
        return replace(_categories(cells), note=reason)
    return Feature("identifiers", cells.column, missing=len(cells.codes) - int(cells.counts.sum()), note=reason)


def _categories(cells: Cells) -> Feature:
    """One for all the ways to type a value. "NA" is a value beside other codes, and so is "None" beside real gaps."""
    codes, texts = labels_in(cells.column)
    filled = [text for text in texts if text not in MISSING]
    beside_codes = 2 * sum(bool(re.fullmatch("[A-Z]{2,5}", text)) for text in filled) > len(filled)
    filled += [text for text in texts if text in ("NA", "None") and ("" in texts or (text == "NA" and beside_codes))]
    if {text.lower() for text in filled} <= {"true", "false"}:
        texts, filled = ([text.lower() for text in each] for each in (texts, filled))
    ranks = {text: rank for rank, text in enumerate(sorted(filled))}
    places = np.array([ranks.get(text, len(ranks)) for text in texts], np.intp)[codes]
    return Feature("categories", cells.column, places, int((places == len(ranks)).sum()), categories=tuple(ranks))


def _lists(column: pd.Series, lists: list[list[Any] | None], role: str | None) -> Feature:
    """Those of numbers, all of one length, are an embedding, unless the numbers may be ids."""
    name, known = str(column.name), [items for items in lists if items is not None]
    labels = Feature("lists", column, lists, len(lists) - len(known))
    if nested := [items for items in known if any(is_list(item) or isinstance(item, dict) for item in items)]:
        refuse(name, "lists of labels or of numbers", nested[0])
    if cut := [items for items in known if "..." in items[1:-1] and isinstance(items[0], int | float)]:
        refuse(name, 'whole lists, but NumPy wrote "..." for most of one; save each as a list, or use Parquet', cut[0])
    vectors = [vector_in(items) for items in known if role != "categories"]
    if not vectors or any(vector is None or len(vector) != len(known[0]) for vector in vectors):
        if role == "numbers" or any(vector is not None and (vector % 1).any() for vector in vectors):
            refuse(name, "lists of numbers that are all of one length, unless it is named in categories=", known[-1])
        return labels
    if not (np.abs(table := np.array(vectors)) < 1e150).all():
        refuse(name, "finite numbers", table[~(np.abs(table) < 1e150)][0].item())
    embedding, ordered = replace(labels, kind="embedding"), np.sort(table, axis=1)
    # A list of ids seldom has one twice, but for its padding.
    twice = np.mean((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] > 0)) if table.shape[1] > 1 else 0.0
    if role or (table % 1).any() or table.min() < -1 or table.max() < 2 or table.shape[1] > _MOST_IDS or twice > 0.25:
        return embedding
    return labels if table.max() >= EXACT else replace(labels, maybe=embedding)
