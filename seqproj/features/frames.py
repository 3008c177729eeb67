"""Rows and columns by name, from pandas, Polars, Arrow and plain dicts, and which context goes with which action."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, Protocol, TypeAlias

import numpy as np

from seqproj._base import short_repr


class Frame(Protocol):
    """A table of pandas, Polars or Arrow."""

    @property
    def columns(self) -> Any: ...


class Series(Protocol):
    """A pandas Series, which names its cells."""

    def keys(self) -> Any: ...


Row: TypeAlias = Mapping[Any, Any] | Series
Table: TypeAlias = Frame | Sequence[Row] | Mapping[Any, Any]  # a mapping holds a column under each name


_PLAIN = (np.ndarray, list, tuple, str)
_SINGLE = (str, int, float)


def is_list(cell: Any) -> bool:
    """Whether a cell holds many values."""
    if type(cell) in _SINGLE:
        return False
    return (
        isinstance(cell, list | tuple | set | frozenset | range)
        or bool(getattr(cell, "shape", ()))
        or hasattr(cell, "to_pylist")
    )


def row_of(given: Any) -> Mapping[Any, Any] | None:
    """`given` as a mapping from names to cells, if it is one named row."""
    if type(given) is dict or isinstance(given, Mapping):
        for cell in given.values():  # one that holds only lists is a table
            if type(cell) in _SINGLE or not is_list(cell):
                return given
        return None if given else given
    if getattr(given, "ndim", None) == 1 and hasattr(given, "keys"):  # a pandas Series
        return dict(zip(_distinct(given.keys()), given.tolist(), strict=True))
    return None


def columns_of(given: Any) -> dict[str, Any] | None:
    """The columns of a table, or of a dict of columns. None for anything else.

    A column is a NumPy array of numbers, or else a list of Python's own values.
    """
    if isinstance(given, _PLAIN):
        return None
    if isinstance(given, Mapping) or (hasattr(given, "iloc") and given.ndim == 2):
        names, cells = _distinct(given.keys()), [_cells(column) for _, column in given.items()]
        if len(set(lengths := list(map(len, cells)))) > 1:
            raise ValueError(f"a table's columns must be equally long, got lengths {short_repr(lengths)}")
        return dict(zip(names, cells, strict=True))
    if not hasattr(given, "schema"):
        return None
    import narwhals

    frame = narwhals.from_native(given, eager_only=True, pass_through=True)
    if not isinstance(frame, narwhals.DataFrame):
        return given.to_pydict() if hasattr(given, "to_pydict") else None
    plain = (narwhals.Float64, narwhals.Float32, narwhals.Int64, narwhals.Int32)
    columns: dict[str, Any] = {}
    for each in frame.iter_columns():
        rounded = each.dtype.is_integer() and each.null_count()  # NumPy would make floats of them
        columns[each.name] = each.to_numpy() if each.dtype in plain and not rounded else each.to_list()
    return columns


def rows_of(given: Any) -> Sequence[Mapping[Any, Any]] | None:
    """A list of named rows as mappings. None for anything else."""
    if not isinstance(given, list | tuple):
        return None
    rows = []
    for item in given:
        if (row := item if isinstance(item, dict | Mapping) else row_of(item)) is None:
            return None
        rows.append(row)
    return rows


def holds_rows(item: Any, depth: int = 2) -> bool:
    """Whether an item of a list has names of its own: a Series, a table, or a list of named rows."""
    if isinstance(item, list | tuple):
        return bool(item) and (isinstance(item[0], Mapping) or (depth > 0 and holds_rows(item[0], depth - 1)))
    return hasattr(item, "iloc") or hasattr(item, "schema")


def cells_of(column: Any) -> list[Any]:
    """A column's values, from any library."""
    if getattr(getattr(column, "dtype", None), "kind", None) in ("m", "M"):
        return list(column)  # `tolist` would turn nanoseconds into integers
    method = next((name for name in ("to_pylist", "to_list", "tolist") if hasattr(column, name)), None)
    return list(getattr(column, method)() if method else column)


def _cells(column: Any) -> Any:
    dtype = getattr(column, "dtype", None)
    return np.asarray(column) if isinstance(dtype, np.dtype) and dtype.kind in "iuf" else cells_of(column)


def _distinct(keys: Any) -> list[str]:
    names = [str(key) for key in keys]
    if len(set(names)) < len(names):
        raise ValueError(f"columns must have distinct names, got {short_repr(max(names, key=names.count))} twice")
    return names


class InContext(NamedTuple):
    """What an agent hands its model in place of the actions, where the caller passed `context=`."""

    actions: Any
    context: Any


def in_context(actions: Any, context: Any) -> Any:
    return actions if context is None else InContext(actions, context)


def decision_shape(actions: tuple[int, ...], contexts: tuple[int, ...], most_axes: int) -> tuple[int, ...]:
    """The shape of the inputs, for one set of actions or many, and one context or one for each decision."""
    if contexts == (1,) and (most_axes < 2 or len(actions) == 2):
        return actions
    if contexts and most_axes < 2:
        raise ValueError(f"context must be one row, got {contexts[0]}; act_batch takes a table")
    if contexts and len(actions) == 2 and contexts != actions[:1]:
        raise ValueError(f"context must be one row, or one for each of the {actions[0]} sets, got {contexts[0]}")
    return (*(contexts or actions[:-1]), *actions[-1:])


def require_paired(actions: tuple[int, ...], contexts: tuple[int, ...]) -> None:
    """In an update, each action has its own context, or all have the same."""
    if contexts not in ((), (1,), actions):
        raise ValueError(
            f"context must be one row, or one for each of the {sum(actions) or 1} actions, got {contexts[0]}"
        )


def refuse_context(wanted: bool) -> NoReturn:
    if wanted:
        raise TypeError("context must be given, since this agent was built with a sample of contexts")
    raise TypeError("context needs an agent that was built by for_table(..., context=a_sample_of_contexts)")
