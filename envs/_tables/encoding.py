"""Turn a frame's features into contexts, and its labels into arms."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqproj._support.arrays import Floats
from seqproj._support.checks import shown
from seqproj._support.limits import require_memory
from seqproj.envs._tables.columns.features import Feature, read_features
from seqproj.envs._tables.columns.labels import playable, read_arms
from seqproj.envs._tables.options import Options, option
from seqproj.envs._tables.report import Column, Reading
from seqproj.envs._tables.text import listed, position_of, tidy


class Table(NamedTuple):
    contexts: Floats  # (rows, features)
    answers: NDArray[np.intp]  # each row's right arm
    labels: tuple[Hashable, ...]  # each arm's label
    reading: Reading


def encode(frame: pd.DataFrame, options: Options, *, commas_delimit: bool = True) -> Table:
    """Encode a frame whose index says where the user finds each row."""
    names = list(frame.columns)
    label = position_of("label", options.label, names)
    if len(names) == 1:
        raise ValueError(f"data must have a column besides the label {shown(options.label)}, got none")
    forced = _forced(options, names, label)
    frame, notices = playable(frame, label)
    columns = {position: column for position, (_, column) in enumerate(frame.items())}
    arms = read_arms(columns.pop(label))
    found = read_features(columns, forced, options.decimal, commas_delimit)
    found[label] = Feature(Column(tidy(str(names[label])), "label", note=f"{len(arms.labels)} arms"))
    features = [found[position] for position in range(len(names))]
    notices += arms.notices + [feature.notice for feature in features if feature.notice]
    reading = Reading(len(frame), tuple(feature.column for feature in features), tuple(notices))
    return Table(_contexts(features, len(frame)), arms.answers, arms.labels, reading)


def _forced(options: Options, names: list[Hashable], label: int) -> dict[int, str]:
    """The option under which the user named a column, by the column's position."""
    roles = {label: "label"}
    for role, name in options.forced():
        if (other := roles.setdefault(position_of(role, name, names), role)) != role:
            raise ValueError(f"{other} and {role} must name different columns, got {shown(name)} in both")
    return roles


def _contexts(features: list[Feature], n_rows: int) -> Floats:
    """The standardised number columns, then the one-hot categories, then a constant 1."""
    kept = [(column, values) for column, values, _ in features if values is not None]
    if not kept:
        left_out = [column for column, _, _ in features if column.kind == "left out"]
        raise ValueError(
            f"data must have a feature, but {listed([column.name for column in left_out])} is all left out "
            f"({left_out[0].note}); name a column in {option('numbers')} or {option('categories')} to keep it"
        )
    width = sum(column.width for column, _ in kept) + 1
    widest = max((column for column, _ in kept), key=lambda column: column.width)
    blame = f" ({widest.width} for {shown(widest.name)})" if widest.width > width / 2 else ""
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
