"""Turn feature columns into contexts, and labels into arms."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqproj._support.checks import shown
from seqproj._support.limits import require_memory

# Up to this many distinct values, a column is taken for categories however short the table is.
_FEW_CATEGORIES = 100


class Table(NamedTuple):
    contexts: NDArray[np.float64]  # (rows, features)
    answers: NDArray[np.intp]  # each row's right arm
    labels: tuple[Hashable, ...]  # each arm's label


def encode(features: pd.DataFrame, labels: pd.Series) -> Table:
    """Contexts hold the standardised number columns, then the one-hot text columns, then a constant 1."""
    answers, names = _arms(labels)
    columns = [column.infer_objects() for _, column in features.items()]
    numbers = [column for column in columns if _holds_numbers(column)]
    categories = [_category_codes(column) for column in columns if not _holds_numbers(column)]
    n_rows, width = len(answers), len(numbers) + sum(int(codes.max()) + 1 for codes in categories) + 1
    require_memory(f"data with {n_rows} rows and {width} encoded columns", 8 * n_rows * width)

    contexts = np.zeros((n_rows, width))
    for position, column in enumerate(numbers):
        contexts[:, position] = _standardised(column)
    start = len(numbers)
    for codes in categories:
        contexts[np.arange(n_rows), start + codes] = 1.0
        start += int(codes.max()) + 1
    contexts[:, -1] = 1.0
    return Table(contexts, answers, names)


def _holds_numbers(column: pd.Series) -> bool:
    return bool(pd.api.types.is_any_real_numeric_dtype(column))


def _standardised(column: pd.Series) -> NDArray[np.float64]:
    """Mean 0 and deviation 1. A missing cell gets the mean, and a constant column is all 0."""
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    if np.isinf(values).any():
        row = np.isinf(values).argmax()
        raise ValueError(f"data must be finite, got {values[row]} in row {row + 1} of {shown(column.name)}")
    present = ~np.isnan(values)
    known = values[present]
    result = np.zeros(len(values))
    if known.size and known.min() < known.max():
        known = known / np.abs(known).max()  # so that no square overflows or vanishes
        result[present] = (known - known.mean()) / known.std()
    return result


def _category_codes(column: pd.Series) -> NDArray[np.intp]:
    """Each row's category, in alphabetical order. Missing cells are a category of their own."""
    codes, values = pd.factorize(column.astype("string"), sort=True, use_na_sentinel=False)
    _require_repeats(column, len(values), "data must have only number and category columns")
    return np.asarray(codes, dtype=np.intp)


def _arms(column: pd.Series) -> tuple[NDArray[np.intp], tuple[Hashable, ...]]:
    """Each row's arm, and each arm's label."""
    missing = (column.astype("string").fillna("") == "").to_numpy(dtype=bool)
    if missing.any():
        raise ValueError(f"label {shown(column.name)} must be in every row, got none in row {missing.argmax() + 1}")
    codes, values = pd.factorize(column)
    if len(values) < 2:
        raise ValueError(f"label {shown(column.name)} must have at least 2 different values, got {len(values)}")
    _require_repeats(column, len(values), "label must name a column of classes")
    order = _natural_order([str(value) for value in values])
    return np.argsort(order)[codes], tuple(values[order].tolist())


def _natural_order(texts: list[str]) -> NDArray[np.intp]:
    """Numbers by value and then words by alphabet, so that a file and its DataFrame get the same arms."""
    numbers = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(dtype=np.float64)
    return np.lexsort((np.array(texts), numbers))


def _require_repeats(column: pd.Series, n_values: int, rule: str) -> None:
    """Refuse identifiers and the like: nothing can be learned of a value that never comes again."""
    if n_values > max(_FEW_CATEGORIES, len(column) / 2):
        raise ValueError(f"{rule}, but {shown(column.name)} has {n_values} different values in {len(column)} rows")
