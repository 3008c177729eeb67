"""A sample of any library's, as the one pandas frame that its values would make."""

import enum
import re
from typing import Any

import numpy as np
import pandas as pd

from seqproj._columns.column import Names, names_in
from seqproj._columns.features import roles_of
from seqproj._columns.frames import columns_of, is_list, rows_of
from seqproj._columns.text import position_of
from seqproj._support.checks import short_repr


def frame_of(sample: Any) -> pd.DataFrame:
    if isinstance(sample, pd.DataFrame):
        names = list(columns_of(sample.iloc[:0]) or ())
        columns = {name: _from_pandas(column) for name, (_, column) in zip(names, sample.items(), strict=True)}
        n_rows = len(sample)
    elif (rows := rows_of(sample)) is not None:
        rows, n_rows = [{str(name): cell for name, cell in row.items()} for row in rows], len(rows)
        names = list(dict.fromkeys(name for row in rows for name in row))
        columns = {name: _series([row.get(name) for row in rows]) for name in names}
    else:
        found = columns_of(sample) if not isinstance(sample, dict) or all(map(is_list, sample.values())) else None
        columns = {name: _series(cells) for name, cells in (found or {}).items()} | _declared(sample if found else None)
        n_rows = len(next(iter(columns.values()), ()))
    if not n_rows:
        raise ValueError(f"sample must be a table or a list of dicts, with at least one row, got {short_repr(sample)}")
    return pd.DataFrame(columns, pd.RangeIndex(n_rows)).set_axis(pd.RangeIndex(1, n_rows + 1, name="row"))


def _from_pandas(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "O":
        return _series(column.tolist())
    return _series(column.tolist()) if column.dtype == object else column.reset_index(drop=True)


def _series(cells: Any) -> pd.Series:
    """Beside a gap, pandas would make floats of integers, and so round the long ones."""
    if isinstance(cells, np.ndarray) and cells.ndim == 1:
        return pd.Series(cells)
    cells = [cell.value if isinstance(cell, enum.Enum) else cell for cell in cells]
    exact = any(isinstance(cell, int | np.integer) and abs(int(cell)) > 2**53 for cell in cells)
    if any(map(is_list, cells)) or (exact and not all(isinstance(cell, int | np.integer) for cell in cells)):
        return pd.Series(np.fromiter(cells, object, len(cells)), dtype=object)
    return pd.Series(cells)


def _declared(sample: Any) -> dict[str, pd.Series]:
    """The columns that Polars or Arrow hold as categories. A Polars `Categorical` declares no levels of its own."""
    import narwhals

    frame, found = narwhals.from_native(sample, eager_only=True, pass_through=True), {}
    for column in frame.iter_columns() if isinstance(frame, narwhals.DataFrame) else ():
        if column.dtype in (narwhals.Categorical, narwhals.Enum):
            native = column.to_native()
            arrows = [level for chunk in getattr(native, "chunks", ()) for level in chunk.dictionary.to_pylist()]
            levels = column.dtype.categories if isinstance(column.dtype, narwhals.Enum) else arrows
            every = dict.fromkeys(cell for cell in [*levels, *column.to_list()] if cell is not None)
            found[column.name] = pd.Series(pd.Categorical(column.to_list(), list(every)))
    return found


def roles_in(frame: pd.DataFrame, named: dict[str, Names]) -> dict[int, str]:
    """What the user said of each column. The index that Arrow saves of a pandas frame is dropped."""
    saved = {place: "drop" for place, name in enumerate(frame) if re.fullmatch(r"__index_level_\d+__", name)}
    pairs = [(role, name) for role, given in named.items() for name in names_in(given)]
    return saved | roles_of(pairs, list(frame.columns))


def shared_out(named: dict[str, Names], samples: list[Any]) -> list[dict[str, Names]]:
    """For each sample, those of the named columns that it has. Each must be in at least one."""
    columns = [list(frame_of(sample).columns) for sample in samples]
    every = list(dict.fromkeys(name for own in columns for name in own))
    found = {role: [every[position_of(role, name, every)] for name in names_in(given)] for role, given in named.items()}
    return [{role: [name for name in names if name in own] for role, names in found.items()} for own in columns]
