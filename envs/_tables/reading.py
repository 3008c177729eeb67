"""Find a table's features and labels, in a DataFrame, a CSV file or the digits."""

import os
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import BinaryIO, TypeAlias

import pandas as pd

from seqproj._support.checks import shown
from seqproj._support.limits import require_memory

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

# A cell can be 2 bytes in the file and 8 in memory, and the parser holds it twice.
_BYTES_PER_FILE_BYTE = 8
_COLUMNS_LISTED = 12
_MISSING = ["", "?", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None"]


def read(data: Source, label: Hashable | None) -> tuple[pd.DataFrame, pd.Series]:
    """The feature columns of `data`, and its label column."""
    if not isinstance(label, Hashable):
        raise TypeError(f"label must be the name of one column, got {shown(label)}")
    name = "label" if label is None else label
    if isinstance(data, pd.DataFrame):
        return _split(data, name)
    if not isinstance(data, str | os.PathLike):
        raise TypeError(f"data must be 'digits', the path of a CSV file or a DataFrame, got {shown(data)}")
    return _split(_digits() if data == "digits" else _csv(Path(data), name), name)


def _digits() -> pd.DataFrame:
    from sklearn.datasets import load_digits  # slow to import, and no other table needs it

    return load_digits(as_frame=True).frame.rename(columns={"target": "label"})


def _csv(path: Path, label: Hashable) -> pd.DataFrame:
    path = path.expanduser()
    if not path.is_file():
        raise ValueError(f"data must be 'digits' or the path of a CSV file, but {str(path)!r} is no file")
    require_memory(f"data {str(path)!r}", _BYTES_PER_FILE_BYTE * path.stat().st_size)
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            # Rows longer than the header would lose their last cells, with only a warning.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return _parse(file, label)
    except (OSError, ValueError, pd.errors.ParserWarning) as error:
        reason = " ".join(str(error).split())
        raise ValueError(
            f"data must be a comma-separated UTF-8 file with a header row, but {str(path)!r} gave: {reason}"
        ) from error


def _parse(file: BinaryIO, label: Hashable) -> pd.DataFrame:
    """Labels stay as they are written: among them "NA" is not missing, and "007" is not 7."""
    header = pd.read_csv(file, header=None, nrows=1, dtype=str, na_filter=False).iloc[0].tolist()
    file.seek(0)
    frame = pd.read_csv(
        file,
        index_col=False,
        dtype={label: str},
        keep_default_na=False,
        na_values={position: _MISSING for position, name in enumerate(header) if name != label},
        low_memory=False,
    )
    # pandas renames a repeated column, which would let a second copy of the label pass as a feature.
    return frame.set_axis(header, axis="columns")


def _split(frame: pd.DataFrame, label: Hashable) -> tuple[pd.DataFrame, pd.Series]:
    names = list(frame.columns)
    if names.count(label) != 1:
        listed = [shown(name) for name in names]
        if len(listed) > _COLUMNS_LISTED:
            listed[_COLUMNS_LISTED - 2 : -1] = ["..."]
        raise ValueError(f"label must name exactly one of the columns {', '.join(listed)}; got {shown(label)}")
    if len(names) == 1:
        raise ValueError(f"data must have a column besides the label {shown(label)}, got none")
    return frame.drop(columns=[label]), frame[label]
