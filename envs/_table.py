"""From a DataFrame, a file or the digits to the arrays of a bandit. This imports pandas."""

import os
from collections.abc import Hashable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqproj._base import require_memory, short_repr
from seqproj.features import (
    Column,
    Dialect,
    Feature,
    Names,
    holds_text,
    labels_in,
    listed,
    look_alikes,
    names_in,
    natural_order,
    option,
    place,
    position_of,
    read_csv,
    read_features,
    require_few_columns,
    roles_of,
    seldom_repeat,
    tidy,
    tidy_cells,
    without_units_and_totals,
)
from seqproj.types import Floats

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

_BYTES_PER_FRAME_CELL = 8

# These may be real classes, so they stay.
_LIKE_A_GAP = {"?", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"}


@dataclass(frozen=True)
class Options:
    label: Hashable
    dialect: Dialect
    numbers: Names
    categories: Names
    drop: Names
    keep_text: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.label, Hashable):
            raise TypeError(f"label must be the name of one column, got {short_repr(self.label)}")

    def forced(self) -> list[tuple[str, Hashable]]:
        """Each column that the user has named, after the option that names it."""
        return [(key, name) for key in ("numbers", "categories", "drop") for name in names_in(getattr(self, key))]


@dataclass(frozen=True)
class Reading:
    """What became of each column, and what the user should know. The last three fields are a file's."""

    rows: int
    columns: tuple[Column, ...]
    notices: tuple[str, ...]
    encoding: str | None = None
    delimiter: str | None = None
    header_line: int | None = None

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        file = f" ({self.encoding}, split at {self.delimiter!r}, header in line {self.header_line})"
        names = [repr(column.name) for column in self.columns]
        width = min(max(map(len, names)), 40)
        lines = [f"Read {self.rows} rows{file if self.encoding else ''}:"]
        lines += [f"  {name:<{width}}  {column}" for name, column in zip(names, self.columns, strict=True)]
        return "\n".join(lines + [f"Notice: {notice}" for notice in self.notices])


class Dataset(NamedTuple):
    contexts: Floats  # (rows, features)
    answers: NDArray[np.intp]  # each row's right arm
    labels: tuple[Hashable, ...]  # each arm's label
    reading: Reading
    texts: dict[str, list[str]]  # the columns of free text, if the options keep them


def load(data: Source, options: Options) -> Dataset:
    """Read `data` and encode it."""
    if isinstance(data, pd.DataFrame):
        return _from_frame(data, options)
    if not isinstance(data, str | os.PathLike):
        raise TypeError(f"data must be 'digits', the path of a CSV file or a DataFrame, got {short_repr(data)}")
    return _from_frame(_digits(), options) if data == "digits" else _from_file(Path(data).expanduser(), options)


def _digits() -> pd.DataFrame:
    from sklearn.datasets import load_digits  # slow to import, and no other table needs it

    return load_digits(as_frame=True).frame.rename(columns={"target": "label"})


def _from_frame(frame: pd.DataFrame, options: Options) -> Dataset:
    options.dialect.require_none_for_files()
    n_rows, n_columns = frame.shape
    require_few_columns(n_columns)
    require_memory(f"data with {n_rows} rows and {n_columns} columns", _BYTES_PER_FRAME_CELL * frame.size)
    return _encode(frame.infer_objects().set_axis(pd.RangeIndex(1, n_rows + 1, name="row")), options)


def _from_file(path: Path, options: Options) -> Dataset:
    if not path.is_file():
        raise ValueError(f"data must be 'digits' or the path of a CSV file, but {str(path)!r} is no file")
    frame, encoding, found = read_csv(path, options.dialect, [options.label])
    hint = f"; set {option('label')}, or if the header is misread, {option('delimiter')} or {option('header_line')}"
    position_of("label", options.label, list(frame.columns), hint)
    table = _encode(frame, options, commas_delimit=found.delimiter == ",")
    return table._replace(reading=replace(table.reading, encoding=encoding, **found._asdict()))


def _encode(frame: pd.DataFrame, options: Options, *, commas_delimit: bool = True) -> Dataset:
    """Encode a frame whose index says where the user finds each row."""
    names = list(frame.columns)
    label = position_of("label", options.label, names)
    if len(names) == 1:
        raise ValueError(f"data must have a column besides the label {short_repr(options.label)}, got none")
    forced = roles_of([("label", options.label), *options.forced()], names)
    frame, notices = _playable(frame, label)
    columns = {position: column for position, (_, column) in enumerate(frame.items())}
    arms = _read_arms(columns.pop(label))
    found = read_features(columns, forced, options.dialect.decimal, commas_delimit)
    texts = {}
    for position, column in columns.items() if options.keep_text else ():
        if found[position].column.kind == "left out" and position not in forced and holds_text(column):
            name = found[position].column.name
            found[position] = Feature(Column(name, "text", note="as words, for the sparse agent alone"))
            texts[f"{position} {name}"] = column.fillna("").astype(str).tolist()
    found[label] = Feature(Column(tidy(str(names[label])), "label", note=f"{len(arms.labels)} arms"))
    features = [found[position] for position in range(len(names))]
    notices += arms.notices + [feature.notice for feature in features if feature.notice]
    reading = Reading(len(frame), tuple(feature.column for feature in features), tuple(notices))
    return Dataset(_contexts_of(features, len(frame)), arms.answers, arms.labels, reading, texts)


def _contexts_of(features: list[Feature], n_rows: int) -> Floats:
    """The standardised number columns, then the one-hot categories, then a constant 1."""
    kept = [(feature.column, feature.values) for feature in features if feature.values is not None]
    if not kept and any(feature.column.kind == "text" for feature in features):
        return np.ones((n_rows, 1))
    if not kept:
        left_out = [feature.column for feature in features if feature.column.kind == "left out"]
        raise ValueError(
            f"data must have a feature, but {listed([column.name for column in left_out])} is all left out "
            f"({left_out[0].note}); name a column in {option('numbers')} or {option('categories')} to keep it"
        )
    width = sum(column.width for column, _ in kept) + 1
    widest = max((column for column, _ in kept), key=lambda column: column.width)
    blame = f" ({widest.width} for {short_repr(widest.name)})" if widest.width > width / 2 else ""
    require_memory(f"data with {n_rows} rows and {width} encoded columns{blame}", 8 * n_rows * width)

    contexts, start = np.zeros((n_rows, width)), 0
    for column, values in sorted(kept, key=lambda pair: pair[0].kind != "numbers"):
        if column.kind == "numbers":
            contexts[:, start] = _standardised(np.asarray(values, dtype=np.float64))
        else:
            contexts[np.arange(n_rows), start + values.astype(np.intp)] = 1.0
        start += column.width
    contexts[:, -1] = 1.0
    return contexts


def _standardised(values: Floats) -> Floats:
    """Mean 0 and deviation 1. A missing cell gets the mean, and a constant column is all 0."""
    present = ~np.isnan(values)
    known = values[present]
    result = np.zeros(len(values))
    if known.min() < known.max():
        known = known / np.abs(known).max()  # so that no square overflows or vanishes
        result[present] = (known - known.mean()) / known.std()
    return result


class _Arms(NamedTuple):
    answers: NDArray[np.intp]  # each row's right arm
    labels: tuple[Hashable, ...]  # each arm's label
    notices: list[str]


def _playable(frame: pd.DataFrame, label: int) -> tuple[pd.DataFrame, list[str]]:
    """`frame` without the rows that hold units or totals or have no label, and a notice of each."""
    frame, notices = without_units_and_totals(frame, label)
    codes, texts = tidy_cells(frame.iloc[:, label])
    if "" in texts:
        unlabelled = codes == texts.index("")
        first = place(frame, int(unlabelled.argmax()))
        notices.append(f"rows without a label are left out: {unlabelled.sum()} of {len(frame)}, the first in {first}")
        frame = frame.loc[~unlabelled]
    return frame, notices


def _read_arms(column: pd.Series) -> _Arms:
    codes, texts = labels_in(column)
    name = short_repr(column.name)
    if len(texts) < 2:
        raise ValueError(f"label {name} must have at least 2 different values, got {len(texts)}")
    if seldom_repeat(len(texts), len(column)):
        raise ValueError(
            f"label must name a column of classes, but {name} has {len(texts)} different values in {len(column)} rows"
        )
    order = natural_order(texts)
    own_codes, own_texts = tidy_cells(column)
    first_rows = dict(zip(own_texts, np.unique(own_codes, return_index=True)[1], strict=True))
    values = column.iloc[[first_rows[texts[arm]] for arm in order]].tolist()
    labels = tuple(tidy(value) if isinstance(value, str) else value for value in values)
    pair = look_alikes(texts)
    notices = [f"the labels {short_repr(pair[0])} and {short_repr(pair[1])} are two arms"] if pair else []
    if gaps := [text for text in texts if text in _LIKE_A_GAP]:
        notices.append(f"the label {short_repr(gaps[0])} is an arm; to leave its rows out, empty those cells")
    return _Arms(np.argsort(order)[codes], labels, notices)
