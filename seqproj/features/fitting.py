"""What a sample says about its columns: their fields. This imports pandas, which serving does not need."""

import enum
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from seqproj._base import DataWarning, checks, short_repr
from seqproj.features.fields import (
    Category,
    Embedding,
    Field,
    Identifier,
    Number,
    Tags,
    Text,
    Time,
    is_common,
    is_missing,
    refuse,
    spelled,
    vector_in,
)
from seqproj.features.frames import cells_of, columns_of, is_list, rows_of
from seqproj.features.kinds import Column, Feature, among_categories, holds_text, read_features, roles_of
from seqproj.features.text import Names, compact_time, names_in, only_zone, position_of, tidy
from seqproj.types import Floats

# A step costs the square of the width, so rarer values share the place of those never seen.
_MOST_CATEGORIES = 100

# The bulk of a column lacks this share at each end. A number counts as at most so many of its deviations away.
_TAIL, _WILD = 0.025, 30

# Numbers that differ by less than this share differ only by rounding.
_ROUNDING = 2.0**-44
_BINS = 10  # of a number in a sparse row


def _frame_of(sample: Any) -> pd.DataFrame:
    if isinstance(sample, pd.DataFrame):
        names = list(columns_of(sample.iloc[:0]) or ())
        columns = {name: _from_pandas(column) for name, (_, column) in zip(names, sample.items(), strict=True)}
        n_rows = len(sample)
    elif (rows := rows_of(sample)) is not None:
        rows, n_rows = [{str(name): cell for name, cell in row.items()} for row in rows], len(rows)
        names = list(dict.fromkeys(name for row in rows for name in row))
        columns = {name: _series([row.get(name) for row in rows]) for name in names}
    else:
        found = columns_of(sample) if not isinstance(sample, dict) or all(map(is_list, sample.values())) else None
        columns = {name: _series(cells) for name, cells in (found or {}).items()} | _declared(sample if found else None)
        n_rows = len(next(iter(columns.values()), ()))
    if not n_rows:
        raise ValueError(f"sample must be a table or a list of dicts, with at least one row, got {short_repr(sample)}")
    return pd.DataFrame(columns, pd.RangeIndex(n_rows)).set_axis(pd.RangeIndex(1, n_rows + 1, name="row"))


def _from_pandas(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "O":
        return _series(column.tolist())
    return _series(column.tolist()) if column.dtype == object else column.reset_index(drop=True)


def _series(cells: Any) -> pd.Series:
    """Beside a gap, pandas would make floats of integers, and so round the long ones."""
    if isinstance(cells, np.ndarray) and cells.ndim == 1:
        return pd.Series(cells)
    cells = [cell.value if isinstance(cell, enum.Enum) else cell for cell in cells]
    exact = any(isinstance(cell, int | np.integer) and abs(int(cell)) > 2**53 for cell in cells)
    if any(map(is_list, cells)) or (exact and not all(isinstance(cell, int | np.integer) for cell in cells)):
        return pd.Series(np.fromiter(cells, object, len(cells)), dtype=object)
    return pd.Series(cells)


def _declared(sample: Any) -> dict[str, pd.Series]:
    """The columns that Polars or Arrow hold as categories. A Polars `Categorical` declares no levels of its own."""
    import narwhals

    frame, found = narwhals.from_native(sample, eager_only=True, pass_through=True), {}
    for column in frame.iter_columns() if isinstance(frame, narwhals.DataFrame) else ():
        if column.dtype in (narwhals.Categorical, narwhals.Enum):
            native = column.to_native()
            arrows = [level for chunk in getattr(native, "chunks", ()) for level in chunk.dictionary.to_pylist()]
            levels = column.dtype.categories if isinstance(column.dtype, narwhals.Enum) else arrows
            every = dict.fromkeys(cell for cell in [*levels, *column.to_list()] if cell is not None)
            found[column.name] = pd.Series(pd.Categorical(column.to_list(), list(every)))
    return found


def _roles_in(frame: pd.DataFrame, named: dict[str, Names]) -> dict[int, str]:
    """What the user said of each column. The index that Arrow saves of a pandas frame is dropped."""
    saved = {place: "drop" for place, name in enumerate(frame) if re.fullmatch(r"__index_level_\d+__", name)}
    pairs = [(role, name) for role, given in named.items() for name in names_in(given)]
    return saved | roles_of(pairs, list(frame.columns))


def shared_out(named: dict[str, Names], samples: list[Any]) -> list[dict[str, Names]]:
    """For each sample, those of the named columns that it has. Each must be in at least one."""
    columns = [list(_frame_of(sample).columns) for sample in samples]
    every = list(dict.fromkeys(name for own in columns for name in own))
    found = {role: [every[position_of(role, name, every)] for name in names_in(given)] for role, given in named.items()}
    return [{role: [name for name in names if name in own] for role, names in found.items()} for own in columns]


def fields_of(sample: Any, named: dict[str, Names], decimal: str | None) -> tuple[list[Field], list[str]]:
    """The fields, and the names of all the sample's columns."""
    frame = _frame_of(sample)
    forced, fields, texts = _roles_in(frame, named), list[Field](), []
    whole = [place for place, (_, column) in enumerate(frame.items()) if _are_labels(column, forced.get(place))]
    lists = _list_fields(frame, forced | dict.fromkeys(whole, "drop"))
    found = _read_sample(frame, forced | dict.fromkeys(lists, "drop"), decimal)
    for position, (name, column) in enumerate(frame.items()):
        feature = found[position]
        fields += [lists[position]] if position in lists else _dense_fields(name, column, feature, position in forced)
        if feature.notice and feature.column.kind == "left out" and holds_text(column):
            texts.append(
                f"column {short_repr(name)} is left out (free text); to use it, build a ContextualSparseHyperAgent or "
                "a SparseHyperAgent with for_table"
            )
        elif feature.notice and feature.column.note != "timestamps":
            checks.warn(_without_flags(feature.notice), DataWarning)
    if texts and not fields:
        raise ValueError(f"sample must have a column that can be used, but {texts[0]}")
    for notice in texts:
        checks.warn(notice, DataWarning)
    return sorted(fields, key=lambda field: (type(field) is Embedding, type(field) is Time)), list(frame.columns)


def _are_labels(column: pd.Series, role: str | None) -> bool:
    """Tuples that repeat, such as a grid's cells, are each one category."""
    if column.dtype != object or not all(isinstance(cell, tuple | frozenset) for cell in filter(is_list, column)):
        return False
    return role == "categories" or not among_categories(len(set(map(str, column))), len(column))


def _list_fields(frame: pd.DataFrame, forced: dict[int, str]) -> dict[int, Tags | Embedding]:
    """For the columns that hold lists, by position. Those of numbers, all of one length, are embeddings."""
    found = dict[int, Tags | Embedding]()
    for position, (name, column) in enumerate(frame.items()):
        role = forced.get(position)
        if column.dtype != object or role in ("drop", "text") or not any(map(is_list, column)):
            continue
        cells = [cell for cell in column if is_list(cell) or not is_missing(cell)]
        gaps, vectors = len(cells) < len(column), [vector_in(cell) for cell in cells if role != "categories"]
        if vectors and all(vector is not None and len(vector) == len(cells[0]) for vector in vectors):
            if not (np.abs(table := np.array(vectors)) < 1e150).all():
                refuse(name, "finite numbers", table[~(np.abs(table) < 1e150)][0].item())
            found[position] = Embedding.fitted(name, gaps, table)
        elif role == "numbers" or any(vector is not None and (vector % 1).any() for vector in vectors):
            refuse(name, "lists of numbers that are all of one length, unless it is named in categories=", cells[-1])
        else:
            labels = [label for cell in cells for label in (cells_of(cell) if is_list(cell) else [cell])]
            counts = Counter(spelled(label) for label in labels if not is_missing(label))
            kept = sorted(counts, key=lambda label: (-counts[label], label))[: None if role else _MOST_CATEGORIES]
            common = [label for label in kept if is_common(counts[label], len(column))]
            found[position] = Tags(name, gaps, sorted(kept), sorted(common))
    return found


def _read_sample(frame: pd.DataFrame, forced: dict[int, str], decimal: str | None) -> dict[int, Feature]:
    decimal = None if decimal is None else checks.choice("decimal", decimal, (".", ","))
    try:
        found = read_features(dict(enumerate(column for _, column in frame.items())), forced, decimal, True)
    except ValueError as error:
        raise ValueError(_without_flags(str(error)).replace("data", "sample", 1)) from None
    for position, feature in found.items():
        if feature.column.kind == "numbers" and position not in forced and _are_compact_times(feature.values):
            found[position] = Feature(Column(feature.column.name, "left out", note="timestamps"))
    return found


def _are_compact_times(values: Any) -> bool:
    """With a clock: eight digits could be anything, unless the column is named as a date."""
    return all(value > 1e11 and compact_time(value) for value in values[~np.isnan(values)])


def _without_flags(message: str) -> str:
    return re.sub(r" \(--[\w-]+\)", "", message)


def _dense_fields(name: str, column: pd.Series, feature: Feature, forced: bool) -> Iterator[Field]:
    gaps = feature.column.missing > 0
    if feature.column.kind == "numbers":
        yield Number(name, gaps, *_mean_and_scale(np.asarray(feature.values, dtype=float)), feature.mark, forced)
    elif feature.column.kind == "categories":
        counts = np.bincount(np.asarray(feature.values, dtype=np.intp))[: len(feature.categories)]
        kept = np.argsort(-counts, kind="stable")[: None if forced else _MOST_CATEGORIES]
        values = {spelled(feature.categories[place]) for place in kept} | set(_literal_gaps(column) * forced)
        levels = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else ()
        unseen = [level for level in map(spelled, levels) if level not in values and not is_missing(level)]
        common = {spelled(feature.categories[place]) for place in kept if is_common(counts[place], len(column))}
        yield Category(name, gaps, sorted({*values, *unseen[: max(_MOST_CATEGORIES - len(values), 0)]}), sorted(common))
    elif feature.column.note == "timestamps":
        yield from (own := list(_time_fields(name, column)))
        if not own:
            message = f"column {short_repr(name)} is left out; to use it, pass whole dates, as pandas.to_datetime gives"
            checks.warn(message, DataWarning)


def _literal_gaps(column: pd.Series) -> list[str]:
    """Texts such as Namibia's "NA", in a column that has another way to say that a cell is missing."""
    texts = {tidy(cell) for cell in column if isinstance(cell, str)} if column.isna().any() else set()
    return sorted(text for text in texts if text and is_missing(text))


def _time_fields(name: str, column: pd.Series) -> Iterator[Field]:
    """A time is a number too, for its trend. Other text than ISO's could have its day and month either way."""
    gaps, numeric = bool(column.isna().any()), pd.api.types.is_numeric_dtype(column)
    seconds = None
    with suppress(ValueError):
        seconds = np.array(list(map(Number(name, gaps, 0.0, 1.0, dated=True).read, column)))
    if seconds is None:
        if numeric:
            yield Number(name, gaps, *_mean_and_scale(column.to_numpy(dtype=np.float64, na_value=np.nan)))
        return
    yield Number(name, gaps, *_mean_and_scale(seconds), dated=True)
    yield Time(name, gaps, only_zone(column[~np.isnan(seconds)]))


def _mean_and_scale(values: Floats) -> tuple[float, float]:
    """Of the numbers with their outliers pulled in, so that a few wild ones do not flatten the rest."""
    known = np.sort(values[~np.isnan(values)])
    trimmed = max(int(_TAIL * len(known)), int(len(known) >= 10))
    mean, scale = _moments(np.clip(known, known[trimmed], known[-1 - trimmed]))
    mean, scale = _moments(np.clip(known, mean - _WILD * scale, mean + _WILD * scale) if scale else known)
    return mean, scale or abs(mean) or 1.0


def _moments(ordered: Floats) -> tuple[float, float]:
    if _is_constant(ordered):
        return float(ordered[0]), 0.0
    size = float(np.abs(ordered).max())  # so that no square overflows or vanishes
    return float((ordered / size).mean()) * size, float((ordered / size).std()) * size


def _is_constant(ordered: Floats) -> bool:
    """But for rounding, in arithmetic or to a float32."""
    ends = ordered[[0, -1], None]
    with np.errstate(over="ignore"):
        near = np.abs(ordered - ends) <= _ROUNDING * np.abs(ends)
        return bool((near | ((ordered == ends.astype(np.float32)) & (ends % 1 != 0))).all(axis=1).any())


# The sparse agents keep all that the dense ones keep, and more.


def sparse_fields_of(sample: Any, named: dict[str, Names], decimal: str | None) -> tuple[list[Field], list[str]]:
    """The fields, and the names of all the sample's columns."""
    frame = _frame_of(sample)
    roles, own = _roles_in(frame, named), dict[int, Field]()
    lists = _list_fields(frame, roles)
    for position, (name, column) in enumerate(frame.items()):
        role, gaps = roles.get(position), bool(column.isna().any())
        if isinstance(dense := lists.get(position), Embedding):
            own[position] = replace(dense, gaps=gaps)
        elif dense:
            own[position] = Identifier(name, gaps, lists=True)
        elif role == "text" or (role is None and holds_text(column)):
            own[position] = Text(name, gaps)
    found = _read_sample(frame, roles | dict.fromkeys(own, "drop"), decimal)
    fields: list[Field] = []
    for position, (name, column) in enumerate(frame.items()):
        if position in own:
            fields.append(own[position])
        elif roles.get(position) != "drop":
            fields += _sparse_fields(name, column, found[position], position in roles)
    if not fields:
        raise ValueError(f"sample must have a column that can be used, got only {short_repr(list(frame.columns))}")
    return fields, list(frame.columns)


def _sparse_fields(name: str, column: pd.Series, feature: Feature, forced: bool) -> Iterator[Field]:
    are_numbers = feature.column.kind == "numbers" and (forced or not _are_long_ids(column))
    if are_numbers or feature.column.note == "timestamps":
        for field in _dense_fields(name, column, feature, forced):
            binned = isinstance(field, Number) and replace(field, edges=_edges(np.array(list(map(field.read, column)))))
            yield binned or field
    elif feature.column.note == "empty":
        checks.warn(f"column {short_repr(name)} is left out (empty); to keep it, name it in categories=", DataWarning)
    else:  # categories, and what the dense agents leave out as identifiers
        flags = bool(feature.categories) and set(feature.categories) <= {"true", "false"}
        gaps = bool(feature.column.missing or column.isna().any())
        yield Identifier(name, gaps, flags, digits=_padding(column), literal=_literal_gaps(column) * forced)


def _are_long_ids(column: pd.Series) -> bool:
    """Whole numbers that a float cannot tell apart."""
    return all(isinstance(cell, int | np.integer) and abs(int(cell)) > 2**53 for cell in column.dropna())


def _padding(column: pd.Series) -> int:
    """The length of codes such as "02134", if all have one, and some begin with a zero."""
    codes = [cell for cell in column if isinstance(cell, str) and cell.isdigit()]
    return len(codes[0]) if len(set(map(len, codes))) == 1 and min(codes).startswith("0") else 0


def _edges(numbers: Floats) -> list[float]:
    """Between the sample's values, so that rounding moves none across. The bins are about equally full."""
    known = np.sort(numbers[~np.isnan(numbers)])
    values = np.unique(known)
    tops = values if len(values) <= _BINS else np.unique(known[np.arange(1, _BINS) * len(known) // _BINS])
    below = np.searchsorted(values, tops[tops < values[-1]])
    low, high = values[below], values[below + 1]
    return [float(edge) for edge in (low / 2 + high / 2)[high - low > 1e-6 * np.abs(high)]]
