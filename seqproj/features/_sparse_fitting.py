"""What a sample says about its columns, for the sparse agents. They keep all that the dense ones keep, and more."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from seqproj._columns.column import Names
from seqproj._columns.features import Feature, holds_text
from seqproj._support import checks
from seqproj._support.arrays import Floats
from seqproj._support.checks import DataWarning, short_repr
from seqproj.features._fields import Number, Time
from seqproj.features._fitting import dense_fields, list_fields, literal_gaps, read_sample
from seqproj.features._lists import Embedding
from seqproj.features._sample import frame_of, roles_in
from seqproj.features._sparse_fields import Binned, Clock, Components, Labels, SparseField, Words

_BINS = 10


def sparse_fields_of(sample: Any, named: dict[str, Names], decimal: str | None) -> tuple[list[SparseField], list[str]]:
    """The fields, and the names of all the sample's columns."""
    frame = frame_of(sample)
    roles, own = roles_in(frame, named), dict[int, SparseField]()
    lists = list_fields(frame, roles)
    for position, (name, column) in enumerate(frame.items()):
        role, gaps = roles.get(position), bool(column.isna().any())
        if isinstance(dense := lists.get(position), Embedding):
            own[position] = Components(name, gaps, dense.scale, dense.mean, dense.components)
        elif dense:
            own[position] = Labels(name, gaps, lists=True)
        elif role == "text" or (role is None and holds_text(column)):
            own[position] = Words(name, gaps)
    found = read_sample(frame, roles | dict.fromkeys(own, "drop"), decimal)
    fields: list[SparseField] = []
    for position, (name, column) in enumerate(frame.items()):
        if position in own:
            fields.append(own[position])
        elif roles.get(position) != "drop":
            fields += _fields(name, column, found[position], position in roles)
    if not fields:
        raise ValueError(f"sample must have a column that can be used, got only {short_repr(list(frame.columns))}")
    return fields, list(frame.columns)


def _fields(name: str, column: pd.Series, feature: Feature, forced: bool) -> Iterator[SparseField]:
    if (
        feature.column.kind == "numbers" and (forced or not _are_long_ids(column))
    ) or feature.column.note == "timestamps":
        for field in dense_fields(name, column, feature, forced):
            if isinstance(field, Number):
                numbers = np.array([field.read(cell) for cell in column])
                yield Binned(
                    name, field.gaps, field.mean, field.scale, field.mark, field.lenient, field.dated, _edges(numbers)
                )
            elif isinstance(field, Time):
                yield Clock(name, field.gaps, field.zone)
    elif feature.column.note == "empty":
        checks.warn(f"column {short_repr(name)} is left out (empty); to keep it, name it in categories=", DataWarning)
    else:  # categories, and what the dense agents leave out as identifiers
        flags = bool(feature.categories) and set(feature.categories) <= {"true", "false"}
        gaps = bool(feature.column.missing or column.isna().any())
        yield Labels(name, gaps, flags, digits=_padding(column), literal=literal_gaps(column) * forced)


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
