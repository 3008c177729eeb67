"""What a sample says about its columns: their fields. Pandas is imported late, since serving does not need it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from seqproj._base import DataWarning, checks, short_repr
from seqproj.features.columns import Columns
from seqproj.features.fields import (
    Category,
    Code,
    Embedding,
    Field,
    Identifier,
    Number,
    Tags,
    Text,
    Time,
    exactly,
    is_common,
    is_gap_in_a_list,
    is_missing,
    spelled,
)
from seqproj.features.frames import columns_of, is_list, rows_of
from seqproj.features.kinds import Feature, read_features, roles_of, series_of
from seqproj.features.text import Names, folded, labels_in, names_in, only_zone, position_of
from seqproj.types import Floats

if TYPE_CHECKING:
    import pandas as pd

# A step costs the square of the width, so rarer values share the place of those never seen.
_MOST_CATEGORIES = 100
# And all the second readings together get at most so many features.
_MOST_SECONDS = 100

# The bulk of a column lacks this share at each end. A number counts as at most so many of its deviations away.
_TAIL, _WILD = 0.025, 30

# Numbers that differ by less than this share differ only by rounding.
_ROUNDING = 2.0**-44
_BINS = 10  # of a number in a sparse row


def _frame_of(sample: Any) -> pd.DataFrame:
    import pandas as pd

    if isinstance(sample, pd.DataFrame):
        names = list(columns_of(sample.iloc[:0]) or ())
        columns = {name: column.reset_index(drop=True) for name, (_, column) in zip(names, sample.items(), strict=True)}
        n_rows = len(sample)
    elif (rows := rows_of(sample)) is not None:
        rows, n_rows = [{str(name): cell for name, cell in row.items()} for row in rows], len(rows)
        names = list(dict.fromkeys(name for row in rows for name in row))
        columns = {name: series_of([row.get(name) for row in rows]) for name in names}
    else:
        found = columns_of(sample) if not isinstance(sample, dict) or all(map(is_list, sample.values())) else None
        columns = {name: series_of(cells) for name, cells in found.items()} | _declared(sample) if found else {}
        n_rows = len(next(iter(columns.values()), ()))
    if not n_rows:
        raise ValueError(f"sample must be a table or a list of dicts, with at least one row, got {short_repr(sample)}")
    return pd.DataFrame(columns, pd.RangeIndex(n_rows)).set_axis(pd.RangeIndex(1, n_rows + 1, name="row"))


def _declared(sample: Any) -> dict[str, pd.Series]:
    """The columns that Polars or Arrow hold as categories. A Polars `Categorical` declares no levels of its own."""
    if hasattr(sample, "column_names"):
        pairs = zip(sample.column_names, sample.columns, strict=True)
        return {name: column.to_pandas() for name, column in pairs if hasattr(column.type, "index_type")}
    import narwhals
    import pandas as pd

    frame, found = narwhals.from_native(sample, eager_only=True, pass_through=True), {}
    for column in frame.iter_columns() if isinstance(frame, narwhals.DataFrame) else ():
        if column.dtype in (narwhals.Categorical, narwhals.Enum):
            levels = column.dtype.categories if isinstance(column.dtype, narwhals.Enum) else None
            found[column.name] = pd.Series(pd.Categorical(column.to_list(), levels))
    return found


def _roles_in(frame: pd.DataFrame, named: dict[str, Names]) -> dict[int, str]:
    """What the user said of each column. The index that Arrow saves of a pandas frame is dropped."""
    saved = {place: "drop" for place, name in enumerate(frame) if re.fullmatch(r"__index_level_\d+__", name)}
    pairs = [(role, name) for role, given in named.items() for name in names_in(given)]
    return saved | roles_of(pairs, list(frame.columns))


def _shared_out(named: dict[str, Names], frames: list[pd.DataFrame]) -> list[dict[str, Names]]:
    """For each sample, those of the named columns that it has. Each must be in at least one."""
    columns = [list(frame.columns) for frame in frames]
    every = list(dict.fromkeys(name for own in columns for name in own))
    found = {role: [every[position_of(role, name, every)] for name in names_in(given)] for role, given in named.items()}
    return [{role: [name for name in names if name in own] for role, names in found.items()} for own in columns]


def columns_for(samples: list[Any], named: dict[str, Names], decimal: str | None, sparse: bool) -> list[Columns]:
    """For a sample, and perhaps one of contexts. A column that the user has `named` may be in either."""
    decimal = None if decimal is None else checks.choice("decimal", decimal, (".", ","))
    frames = list(map(_frame_of, samples))
    roles = _shared_out(named, frames) if frames[1:] else [named]
    return [_columns_for(frame, own, decimal, sparse) for frame, own in zip(frames, roles, strict=True)]


def _columns_for(frame: pd.DataFrame, named: dict[str, Names], decimal: str | None, sparse: bool) -> Columns:
    roles, fields, unused, notices = _roles_in(frame, named), list[Field](), dict[str, str](), list[str]()
    try:
        found = read_features(dict(enumerate(column for _, column in frame.items())), roles, decimal, True)
    except ValueError as error:
        raise ValueError(re.sub(r" \(--[\w-]+\)", "", re.sub("^data", "sample", str(error)))) from None
    for position, feature in found.items():
        readings = filter(None, [feature, feature.also, feature.maybe if sparse or feature.kind == "times" else None])
        own = [field for each in readings for field in (_sparse if sparse else dense_fields)(each, position in roles)]
        fields += own
        if not own:
            unused[name := frame.columns[position]] = feature.note
            notices += [f"column {short_repr(name)} is left out {_why(feature)}"] * bool(name and position not in roles)
    if not fields and (sparse or "free text" in unused.values()):
        cause = "".join(f", but {notice}" for notice in notices[:1]) or f", got only {short_repr(list(unused))}"
        raise ValueError(f"sample must have a column that can be used{cause}")
    for notice in notices:
        checks.warn(notice, DataWarning)
    if not sparse:
        fields.sort(key=lambda field: (type(field) is Embedding, type(field) is Time))
        fields += _second_readings([each.maybe for each in found.values() if each.maybe and each.kind != "times"])
    return Columns(fields, list(frame.columns), unused)


def _why(feature: Feature) -> str:
    advice = {
        "text": "to use it, build a ContextualSparseHyperAgent or a SparseHyperAgent with for_table",
        "identifiers": "to keep it, name it in categories= or numbers=",
        "times": "to use it, pass whole dates, as pandas.to_datetime gives",
    }
    return f"({feature.note})" + (f"; {advice[feature.kind]}" if feature.kind in advice else "")


def _second_readings(features: list[Feature]) -> Iterator[Field]:
    """As many as there is room for. Codes are spread more evenly than measurements, so the evenest go first."""

    def evenness(feature: Feature) -> float:
        if feature.kind != "categories":
            return 1.0
        shares = np.unique(feature.values, return_counts=True)[1] / len(feature.values)
        return float(1 / (shares @ shares) / len(shares))

    room = _MOST_SECONDS
    for feature in sorted(features, key=evenness, reverse=True):
        (field,) = dense_fields(feature, False)
        if len(field.names) <= room:
            room -= len(field.names)
            yield replace(field, second=True)


def dense_fields(feature: Feature, forced: bool) -> Iterator[Any]:
    column, name, gaps = feature.cells, str(feature.cells.name), feature.missing > 0
    most = None if forced else _MOST_CATEGORIES
    if feature.kind == "numbers":
        yield Number(name, gaps, *_mean_and_scale(feature.values), feature.mark, forced)
    elif feature.kind == "embedding":
        yield Embedding.fitted(name, gaps, np.array([each for each in feature.values if each is not None], float))
    elif feature.kind == "times":
        yield from _time_fields(name, column)
    elif feature.kind in ("categories", "lists"):
        counts = _counts(feature)
        values = sorted(counts, key=lambda value: (-counts[value], value))[:most]
        common = sorted(value for value in values if is_common(counts[value], len(column)))
        if feature.kind == "lists":
            yield Tags(name, gaps, sorted(values), common, separators=feature.separators)
        elif feature.note.endswith("codes"):
            yield Code(name, gaps, sorted(values), common, mark=feature.mark)
        else:
            levels = column.cat.categories if column.dtype.name == "category" else ()
            known = set(map(folded, counts))
            unseen = [level for level in map(spelled, levels) if folded(level) not in known and not is_missing(level)]
            yield Category(name, gaps, sorted({*values, *unseen[: max(_MOST_CATEGORIES - len(values), 0)]}), common)


def _counts(feature: Feature) -> Counter[str]:
    """Of each category, or of each label in the lists, under its commonest spelling."""
    if feature.kind == "categories":
        return Counter(dict(zip(map(spelled, feature.categories), np.bincount(feature.values).tolist(), strict=False)))
    items = (item for items in feature.values for item in items or () if not is_gap_in_a_list(item))
    codes, labels = labels_in(series_of(exactly(str(feature.cells.name), item) for item in items))
    return Counter(dict(zip(labels, np.bincount(codes).tolist(), strict=True)))


def _time_fields(name: str, column: pd.Series) -> Iterator[Field]:
    """A time is a number too, for its trend. Other text than ISO's could have its day and month either way."""
    gaps, numeric = bool(column.isna().any()), column.dtype.kind in "iuf"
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


def _sparse(feature: Feature, forced: bool) -> Iterator[Field]:
    column, name, gaps = feature.cells, str(feature.cells.name), feature.missing > 0
    if feature.kind == "text" or feature.wordy:
        yield Text(name, gaps)
    elif feature.kind == "identifiers":
        yield Identifier(name, gaps, digits=_padding(column))
    elif feature.also:
        yield replace(next(dense_fields(feature, forced)), second=True)
    elif feature.kind not in ("categories", "lists"):
        for field in dense_fields(feature, forced):
            binned = isinstance(field, Number) and replace(field, edges=_edges(np.array(list(map(field.read, column)))))
            yield binned or field
    elif feature.note != "may be codes" or len(feature.categories) > _BINS:  # fewer have a bin each
        counts, flags = _counts(feature), bool(feature.categories) and set(feature.categories) <= {"true", "false"}
        common = sorted(value for value in counts if is_common(counts[value], len(column)))
        spellings = common if common and not feature.note else None  # ids keep their case
        literal, lists = sorted(filter(is_missing, counts)), feature.kind == "lists"
        constant = [part for part in common if feature.separators and counts[part] == len(column)]
        digits = 0 if lists else _padding(column)
        yield Identifier(name, gaps, flags, lists, digits, literal, feature.separators, constant, spellings)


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
