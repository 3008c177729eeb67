"""Features' names as the sparse kernels take them, from dicts and from matrices, and back again."""

import math
from array import array
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from seqproj._kernels.sparse import rows as kernels
from seqproj._sparse.batch import Named
from seqproj._support import checks
from seqproj._support.arrays import Floats, Ints, finite
from seqproj._support.checks import short_repr
from seqproj._support.limits import LARGEST_SUM

ONE, VALUED, CELL = bytes([kernels.ONE]), bytes([kernels.VALUED]), bytes([kernels.CELL])

# An integer's name has seven of its bits in each byte, so that none is taken for a mark.
_SHIFTS = 7 * np.arange(9)


def encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")


def from_dicts(argument: str, rows: Sequence[Mapping[Any, Any]]) -> Named:
    """Rows that give each feature's value under its name."""
    try:
        cells = [VALUED.join([*map(str.encode, row), CELL]) for row in rows]
    except (TypeError, UnicodeError):
        cells = [VALUED.join([*(_name(argument, name) for name in row), CELL]) for row in rows]
    try:
        values = array("d", [value for row in rows for value in row.values()])
    except (TypeError, OverflowError):
        values = array("d", [math.nan])
    if not math.hypot(*values) <= math.sqrt(LARGEST_SUM):
        values = array("d", finite(argument, [_value(argument, *item) for row in rows for item in row.items()], ("n",)))
    return b"".join(cells), values, len(rows)


def _name(argument: str, name: Any) -> bytes:
    if isinstance(name, str):
        return encoded(name)
    if not isinstance(name, int | np.integer) or not 0 <= name < 2**63:
        raise TypeError(f"{argument} must name its features by text or by integers from 0 on, got {short_repr(name)}")
    return bytes(_integer_names(np.array([name], np.int64))[0, :-1])


def _value(argument: str, name: Any, value: Any) -> float:
    try:
        return checks.real(f"{argument} under {short_repr(name)}", value)
    except TypeError as error:
        raise TypeError(f"{error}; for raw columns, build the agent with for_table") from None


def from_matrix(argument: str, matrix: Any) -> Named:
    """Rows whose features are named by their columns' numbers. It is a SciPy sparse matrix, or finite floats."""
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        values: Floats = matrix[rows, columns]
        ends = np.bincount(rows, minlength=len(matrix)).cumsum()
    else:
        (matrix := matrix.tocsr(copy=True)).sum_duplicates()
        columns, values, ends = matrix.indices, finite(argument, matrix.data, ("n",)), matrix.indptr[1:]
    names = _integer_names(columns.astype(np.int64))
    cells = np.insert(names.ravel(), ends.astype(np.int64) * names.shape[1], kernels.CELL)
    return cells.tobytes(), array("d", values.tobytes()), matrix.shape[0]


def _integer_names(numbers: Ints) -> Any:
    names = np.empty((len(numbers), len(_SHIFTS) + 2), np.uint8)
    names[:, 0], names[:, 1:-1], names[:, -1] = kernels.INTEGER, numbers[:, None] >> _SHIFTS & 127, kernels.VALUED
    return names


def shown_name(stored: bytes) -> str | int:
    """As the user gave it. A context's feature is marked as such, or joined to the action's that it is crossed with."""
    context, cross, action = stored.rpartition(bytes([kernels.CROSS]))
    if not cross:
        return _decoded(action) if action else "intercept"
    return f"{_decoded(context)} × {_decoded(action)}" if action else f"context {_decoded(context)}"


def _decoded(name: bytes) -> str | int:
    if name[0] == kernels.INTEGER:
        return sum(byte << 7 * place for place, byte in enumerate(name[1:]))
    return name.decode("utf-8", "replace")
