"""Turn the columns that were read into a vector for each row."""

import numpy as np

from seqproj._columns.column import option
from seqproj._columns.features import Feature
from seqproj._columns.text import listed
from seqproj._support.arrays import Floats
from seqproj._support.checks import short_repr
from seqproj._support.limits import require_memory


def contexts_of(features: list[Feature], n_rows: int) -> Floats:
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
