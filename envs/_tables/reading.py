"""Load a table from a DataFrame, a file or the digits."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from seqproj._columns.column import option
from seqproj._support.checks import short_repr
from seqproj._support.limits import TooLarge, require_memory
from seqproj.envs._tables.encoding import Table, encode
from seqproj.envs._tables.file import decoding, layout
from seqproj.envs._tables.options import Options

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

# While it is read, a file is held as bytes, as text, as lines and as cells, and each cell is a Python object.
_BYTES_PER_FILE_BYTE = 8
_BYTES_PER_FILE_CELL = 100
_CELLS_PER_LINE_END = 3
_BYTES_PER_FRAME_CELL = 8


def load(data: Source, options: Options) -> Table:
    """Read `data` and encode it."""
    if isinstance(data, pd.DataFrame):
        return _from_frame(data, options)
    if not isinstance(data, str | os.PathLike):
        raise TypeError(f"data must be 'digits', the path of a CSV file or a DataFrame, got {short_repr(data)}")
    return _from_frame(_digits(), options) if data == "digits" else _from_file(Path(data).expanduser(), options)


def _digits() -> pd.DataFrame:
    from sklearn.datasets import load_digits  # slow to import, and no other table needs it

    return load_digits(as_frame=True).frame.rename(columns={"target": "label"})


def _from_frame(frame: pd.DataFrame, options: Options) -> Table:
    options.require_none_for_files()
    n_rows, n_columns = frame.shape
    layout.require_few_columns(n_columns)
    require_memory(f"data with {n_rows} rows and {n_columns} columns", _BYTES_PER_FRAME_CELL * frame.size)
    return encode(frame.infer_objects().set_axis(pd.RangeIndex(1, n_rows + 1, name="row")), options)


def _from_file(path: Path, options: Options) -> Table:
    """Where the encoding is a guess, it stands only if every likely one gives the same run."""
    content = _content(path, options)
    encodings = [options.encoding] if options.encoding else decoding.likely_encodings(content)
    best, refusals = None, []
    for encoding in encodings:
        try:
            table = _from_bytes(content, encoding, options)
        except TooLarge:
            raise
        except ValueError as refusal:  # as when the label's name is garbled, which rules this encoding out
            refusals.append(refusal)
            continue
        best = best or table
        if not (np.array_equal(best.answers, table.answers) and np.array_equal(best.contexts, table.contexts)):
            raise ValueError(
                f"data is not UTF-8, and could be {best.reading.encoding} or {encoding}, "
                f"which give different runs; set {option('encoding')}"
            )
    if best is None:
        raise refusals[0]
    return best


def _content(path: Path, options: Options) -> bytes:
    if not path.is_file():
        raise ValueError(f"data must be 'digits' or the path of a CSV file, but {str(path)!r} is no file")
    need = _BYTES_PER_FILE_BYTE * path.stat().st_size
    require_memory(f"data {str(path)!r}", need)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise ValueError(f"data must be a file that can be read, but {str(path)!r} gave: {error.strerror}") from error
    n_lines = max(content.count(b"\n"), content.count(b"\r"))
    n_delimiters = max(content.count(delimiter.encode()) for delimiter in options.delimiter or layout.DELIMITERS)
    need += _BYTES_PER_FILE_CELL * (n_delimiters + _CELLS_PER_LINE_END * n_lines)
    require_memory(f"data {str(path)!r}, with about {n_delimiters + n_lines} cells,", need)
    return content


def _from_bytes(content: bytes, encoding: str, options: Options) -> Table:
    lines = decoding.decode(content, encoding).split("\n")
    found = layout.find_layout(lines, options)
    table = encode(layout.parse(lines, found, options), options, commas_delimit=found.delimiter == ",")
    notices = table.reading.notices
    if options.encoding is None and not encoding.startswith(("utf", "cp1252")):
        notices = (f"the encoding {encoding} is a guess; if words look wrong, set {option('encoding')}", *notices)
    return table._replace(reading=replace(table.reading, notices=notices, encoding=encoding, **found._asdict()))
