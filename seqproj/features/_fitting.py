"""What a sample says about its columns. This imports pandas and scikit-learn, which serving does not need."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from seqproj._columns.column import Names, names_in
from seqproj._columns.features import Feature, read_features, roles_of
from seqproj._columns.frames import columns_of, is_list, rows_of
from seqproj._columns.text import position_of
from seqproj._support import checks
from seqproj._support.arrays import Floats
from seqproj._support.checks import DataWarning, short_repr
from seqproj.features._fields import Category, Field, Number, Time, spelled

# A step costs the square of the width, so rarer values share the place of those never seen.
_MOST_CATEGORIES = 100

# The bulk of a column lacks this share at each end. A number counts as at most so many of its deviations away.
_TAIL, _WILD = 0.025, 30

# The kernel is exp(−‖a − b‖²/s), where s is this many times the median squared distance between landmarks.
_REACH = 0.7


def fields_of(sample: Any, named: dict[str, Names], decimal: str | None) -> tuple[list[Field], list[str]]:
    """The fields, and the names of all the sample's columns."""
    frame = frame_of(sample)
    forced, fields = roles_in(frame, named), list[Field]()
    found = read_sample(frame, forced, decimal)
    for position, (name, column) in enumerate(frame.items()):
        feature = found[position]
        fields += dense_fields(name, column, feature, position in forced)
        if feature.notice and feature.column.note != "timestamps":
            checks.warn(_without_flags(feature.notice), DataWarning)
    return sorted(fields, key=lambda field: isinstance(field, Time)), list(frame.columns)


def roles_in(frame: pd.DataFrame, named: dict[str, Names]) -> dict[int, str]:
    return roles_of([(role, name) for role, given in named.items() for name in names_in(given)], list(frame.columns))


def shared_out(named: dict[str, Names], samples: list[Any]) -> list[dict[str, Names]]:
    """For each sample, those of the named columns that it has. Each must be in at least one."""
    columns = [list(frame_of(sample).columns) for sample in samples]
    every = list(dict.fromkeys(name for own in columns for name in own))
    found = {role: [every[position_of(role, name, every)] for name in names_in(given)] for role, given in named.items()}
    return [{role: [name for name in names if name in own] for role, names in found.items()} for own in columns]


def read_sample(frame: pd.DataFrame, forced: dict[int, str], decimal: str | None) -> dict[int, Feature]:
    decimal = None if decimal is None else checks.choice("decimal", decimal, (".", ","))
    try:
        return read_features(dict(enumerate(column for _, column in frame.items())), forced, decimal, True)
    except ValueError as error:
        raise ValueError(_without_flags(str(error)).replace("data", "sample", 1)) from None


def frame_of(sample: Any) -> pd.DataFrame:
    if isinstance(sample, pd.DataFrame):
        frame = sample.set_axis(list(columns_of(sample.iloc[:0]) or ()), axis=1)
    elif (rows := rows_of(sample)) is not None:
        frame = pd.DataFrame([{str(name): cell for name, cell in row.items()} for row in rows])
    elif not isinstance(sample, dict) or all(map(is_list, sample.values())):
        frame = pd.DataFrame(columns_of(sample))
    else:
        frame = pd.DataFrame()
    if frame.index.empty:
        raise ValueError(f"sample must be a table or a list of dicts, with at least one row, got {short_repr(sample)}")
    return frame.infer_objects().set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))


def _without_flags(message: str) -> str:
    return re.sub(r" \(--[\w-]+\)", "", message)


def dense_fields(name: str, column: pd.Series, feature: Feature, forced: bool) -> Iterator[Field]:
    gaps = feature.column.missing > 0
    if feature.column.kind == "numbers":
        yield Number(name, gaps, *_mean_and_scale(np.asarray(feature.values, dtype=float)), feature.mark, forced)
    elif feature.column.kind == "categories":
        counts = np.bincount(np.asarray(feature.values, dtype=np.intp))[: len(feature.categories)]
        common = np.argsort(-counts, kind="stable")[: None if forced else _MOST_CATEGORIES]
        yield Category(name, gaps, sorted({spelled(feature.categories[place]) for place in common}))
    elif feature.column.note == "timestamps":
        yield from (own := list(_time_fields(name, column)))
        if not own:
            message = f"column {short_repr(name)} is left out; to use it, pass whole dates, as pandas.to_datetime gives"
            checks.warn(message, DataWarning)


def _time_fields(name: str, column: pd.Series) -> Iterator[Field]:
    """A time that came as a number stays one too. Other text than ISO's could have its day and month either way."""
    gaps = bool(column.isna().any())
    if pd.api.types.is_numeric_dtype(column):
        yield Number(name, gaps, *_mean_and_scale(column.to_numpy(dtype=np.float64, na_value=np.nan)))
    with suppress(ValueError):
        time = Time(name, gaps)
        for cell in column:
            time.read(cell)
        yield time


def _mean_and_scale(values: Floats) -> tuple[float, float]:
    """Of the numbers with their outliers pulled in, so that a few wild ones do not flatten the rest."""
    known = np.sort(values[~np.isnan(values)])
    trimmed = max(int(_TAIL * len(known)), int(len(known) >= 10))
    mean, scale = _moments(np.clip(known, known[trimmed], known[-1 - trimmed]))
    mean, scale = _moments(np.clip(known, mean - _WILD * scale, mean + _WILD * scale) if scale else known)
    return mean, scale or abs(mean) or 1.0


def _moments(ordered: Floats) -> tuple[float, float]:
    if ordered[0] == ordered[-1]:
        return float(ordered[0]), 0.0
    size = float(np.abs(ordered).max())  # so that no square overflows or vanishes
    return float((ordered / size).mean()) * size, float((ordered / size).std()) * size


def landmarks_of(points: Floats, n: int, seed: int) -> tuple[Floats, Floats, float]:
    """Up to `n` distinct points, a triangle that whitens their kernel, and the kernel's `1/s`."""
    from sklearn.kernel_approximation import Nystroem  # slow to import

    order = np.random.default_rng(seed).permutation(len(points))[: 100 * n]
    chosen = points[order[np.sort(np.unique(points[order], axis=0, return_index=True)[1])[:n]]]
    if len(chosen) < 2:
        return points[:0], np.zeros((0, 0)), 1.0
    gamma = 1 / (_REACH * max(float(np.median(pdist(chosen, "sqeuclidean"))), 1e-12))
    fitted = Nystroem(gamma=gamma, n_components=len(chosen), random_state=0).fit(chosen)
    # Turning the features changes no product between them, and a triangle takes half the time.
    return fitted.components_, np.linalg.qr(fitted.normalization_).R, gamma
