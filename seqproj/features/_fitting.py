"""What a sample says about its columns. This imports pandas, which serving does not need."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from seqproj._columns.column import Column, Names
from seqproj._columns.features import Feature, holds_text, read_features
from seqproj._columns.frames import cells_of, is_list
from seqproj._columns.identifiers import among_categories
from seqproj._columns.text import tidy
from seqproj._support import checks
from seqproj._support.arrays import Floats
from seqproj._support.checks import DataWarning, short_repr
from seqproj._support.digests import is_common
from seqproj.features._encoder import Field
from seqproj.features._fields import Category, Number, Time, is_missing, refuse, spelled
from seqproj.features._lists import Embedding, Tags, vector_in
from seqproj.features._sample import frame_of, roles_in
from seqproj.features._times import compact_time, only_zone

# A step costs the square of the width, so rarer values share the place of those never seen.
_MOST_CATEGORIES = 100

# The bulk of a column lacks this share at each end. A number counts as at most so many of its deviations away.
_TAIL, _WILD = 0.025, 30

# Numbers that differ by less than this share differ only by rounding.
_ROUNDING = 2.0**-44


def fields_of(sample: Any, named: dict[str, Names], decimal: str | None) -> tuple[list[Field], list[str]]:
    """The fields, and the names of all the sample's columns."""
    frame = frame_of(sample)
    forced, fields, texts = roles_in(frame, named), list[Field](), []
    whole = [place for place, (_, column) in enumerate(frame.items()) if _are_labels(column, forced.get(place))]
    lists = list_fields(frame, forced | dict.fromkeys(whole, "drop"))
    found = read_sample(frame, forced | dict.fromkeys(lists, "drop"), decimal)
    for position, (name, column) in enumerate(frame.items()):
        feature = found[position]
        fields += [lists[position]] if position in lists else dense_fields(name, column, feature, position in forced)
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


def list_fields(frame: pd.DataFrame, forced: dict[int, str]) -> dict[int, Tags | Embedding]:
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


def read_sample(frame: pd.DataFrame, forced: dict[int, str], decimal: str | None) -> dict[int, Feature]:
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


def dense_fields(name: str, column: pd.Series, feature: Feature, forced: bool) -> Iterator[Field]:
    gaps = feature.column.missing > 0
    if feature.column.kind == "numbers":
        yield Number(name, gaps, *_mean_and_scale(np.asarray(feature.values, dtype=float)), feature.mark, forced)
    elif feature.column.kind == "categories":
        counts = np.bincount(np.asarray(feature.values, dtype=np.intp))[: len(feature.categories)]
        kept = np.argsort(-counts, kind="stable")[: None if forced else _MOST_CATEGORIES]
        values = {spelled(feature.categories[place]) for place in kept} | set(literal_gaps(column) * forced)
        levels = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else ()
        unseen = [level for level in map(spelled, levels) if level not in values and not is_missing(level)]
        common = {spelled(feature.categories[place]) for place in kept if is_common(counts[place], len(column))}
        yield Category(name, gaps, sorted({*values, *unseen[: max(_MOST_CATEGORIES - len(values), 0)]}), sorted(common))
    elif feature.column.note == "timestamps":
        yield from (own := list(_time_fields(name, column)))
        if not own:
            message = f"column {short_repr(name)} is left out; to use it, pass whole dates, as pandas.to_datetime gives"
            checks.warn(message, DataWarning)


def literal_gaps(column: pd.Series) -> list[str]:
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
