"""From a DataFrame, a file or the digits to the arrays of a bandit. This imports pandas."""

import os
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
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
    Reading,
    dense_fields,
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
_ENCODED = "numbers", "categories", "lists", "embedding"

# These may be real classes, so they stay.
_LIKE_A_GAP = {"?", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"}


@dataclass(frozen=True)
class Options:
    label: Hashable
    dialect: Dialect
    numbers: Names
    categories: Names
    drop: Names
    keep_cells: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.label, Hashable):
            raise TypeError(f"label must be the name of one column, got {short_repr(self.label)}")

    def forced(self) -> list[tuple[str, Hashable]]:
        """Each column that the user has named, after the option that names it."""
        return [(key, name) for key in ("numbers", "categories", "drop") for name in names_in(getattr(self, key))]


class Dataset(NamedTuple):
    contexts: Floats  # (rows, features)
    answers: NDArray[np.intp]  # each row's right arm
    labels: tuple[Hashable, ...]  # each arm's label
    reading: Reading
    cells: list[tuple[Any, NDArray[Any]]]  # for `for_table`: each reading's kind and cells, if the options keep them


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
    return _encode(frame.set_axis(pd.RangeIndex(1, n_rows + 1, name="row")), options)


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
    blocks = {position: list(_blocks_of(feature, position in forced)) for position, feature in found.items()}
    described = {position: _described(found[position], own, options.keep_cells) for position, own in blocks.items()}
    described[label] = Column(tidy(str(names[label])), "label", note=f"{len(arms.labels)} arms")
    notices += arms.notices + [_notice(own) for key, own in described.items() if _needs_notice(own, key in forced)]
    reading = Reading(tuple(described[position] for position in range(len(names))), len(frame), tuple(notices))
    contexts = _contexts_of([block for own in blocks.values() for block in own], reading)
    readings = [each for feature in found.values() for each in (feature, feature.also) if each and options.keep_cells]
    cells = [(each.kind, _cells_of(each)) for each in readings if each.kind in (*_ENCODED, "text")]
    return Dataset(contexts, arms.answers, arms.labels, reading, cells)


class _Block(NamedTuple):
    """A reading's entries of a context."""

    feature: Feature
    width: int
    field: Any = None  # which writes a list


def _blocks_of(feature: Feature, forced: bool) -> Iterator[_Block]:
    """A context has no prior that could weigh a doubtful second reading, so it has none."""
    for each in filter(None, [feature, feature.also]):
        if each.kind in ("lists", "embedding"):
            yield _Block(each, len((field := next(dense_fields(each, forced))).names), field)
        elif each.kind in _ENCODED:
            yield _Block(each, 1 if each.kind == "numbers" else len(each.categories) + bool(each.missing))


def _described(feature: Feature, blocks: list[_Block], keeps_text: bool) -> Column:
    name = tidy(str(feature.cells.name))
    if feature.kind == "text" and keeps_text:
        return Column(name, "text", note="as words, for the sparse agent alone")
    if not blocks:
        return Column(name, "left out", missing=feature.missing, note=feature.note)
    kind, width = " and ".join(each.feature.kind for each in blocks), sum(each.width for each in blocks)
    return Column(name, kind, width, feature.missing, "; ".join(map(_note, blocks)))


def _note(block: _Block) -> str:
    feature, _, field = block
    if field:
        return str(field.described()[1])
    if feature.kind == "numbers":
        return f"from {np.nanmin(feature.values):g} to {np.nanmax(feature.values):g}"
    return f"{len(feature.categories)} different"


def _needs_notice(column: Column, forced: bool) -> bool:
    """An empty column without even a name comes from a delimiter at the end of each line."""
    return column.kind == "left out" and not forced and bool(column.name or column.note != "empty")


def _notice(column: Column) -> str:
    advice = f"; to keep it, name it in {option('numbers')} or {option('categories')}" * (column.note != "empty")
    return f"column {short_repr(column.name)} is left out ({column.note}){advice}"


def _cells_of(feature: Feature) -> NDArray[Any]:
    if feature.kind == "text":
        return np.asarray(feature.cells.fillna("").astype(str), dtype=object)
    return np.fromiter(feature.values, object) if isinstance(feature.values, list) else np.asarray(feature.values)


def _contexts_of(blocks: list[_Block], reading: Reading) -> Floats:
    """The standardised number columns, then the others, then a constant 1."""
    left_out, n_rows = [column for column in reading.columns if column.kind == "left out"], reading.rows or 0
    if not blocks and not any(column.kind == "text" for column in reading.columns):
        raise ValueError(
            f"data must have a feature, but {listed([column.name for column in left_out])} is all left out "
            f"({left_out[0].note}); name a column in {option('numbers')} or {option('categories')} to keep it"
        )
    width, widest = sum(each.width for each in blocks) + 1, max(reading.columns, key=lambda column: column.width)
    blame = f" ({widest.width} for {short_repr(widest.name)})" if widest.width > width / 2 else ""
    require_memory(f"data with {n_rows} rows and {width} encoded columns{blame}", 8 * n_rows * width)

    contexts, start = np.zeros((n_rows, width)), 0
    for feature, own, field in sorted(blocks, key=lambda block: block.feature.kind != "numbers"):
        if feature.kind == "numbers":
            contexts[:, start] = _standardised(feature.values)
        elif feature.kind == "categories":
            contexts[np.arange(n_rows), start + feature.values] = 1.0
        else:
            for items, row in zip(feature.values, contexts, strict=True):
                field.write(items, row[start : start + own])
        start += own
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
