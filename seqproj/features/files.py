"""From the bytes of a file to a frame of text cells: its encoding, its delimiter, its header and its rows."""

from __future__ import annotations

import csv
import gzip
import re
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from seqproj._base import checks, memory_limit, require_memory, short_repr
from seqproj.features.text import folded, option, place, tidy

if TYPE_CHECKING:
    import pandas as pd

DELIMITERS = ",;\t|"
MAX_COLUMNS = 50_000
_ROWS_SEARCHED = 100

# While it is read, a file is held as bytes, as text, as lines and as cells, and each cell is a Python object.
_BYTES_PER_FILE_BYTE = 8
_BYTES_PER_FILE_CELL = 100
_CELLS_PER_LINE_END = 3

TOTAL = re.compile(r"((grand )?totals?|sum):?", re.I)

# The line on which a row starts, and its cells.
_Row: TypeAlias = tuple[int, list[str]]
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1\x15": "a Parquet file",
}
# Left to itself, charset_normalizer takes a short Western file for Big5.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


@dataclass(frozen=True)
class Dialect:
    """What the user says of a file. The rest is detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            _require_codec(self.encoding)
        if self.delimiter is not None and not _can_delimit(self.delimiter):
            raise ValueError(f"delimiter must be one character, such as ';' or a tab, got {short_repr(self.delimiter)}")
        if self.decimal is not None:
            checks.choice("decimal", self.decimal, (".", ","))
        if self.header_line is not None:
            object.__setattr__(self, "header_line", checks.integer("header_line", self.header_line))

    def require_none_for_files(self) -> None:
        for name in ("encoding", "delimiter", "header_line"):
            if (value := getattr(self, name)) is not None:
                raise ValueError(f"{name} is only for data in a file, got {short_repr(value)}")


def _can_delimit(delimiter: object) -> bool:
    return isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n'


def _require_codec(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise ValueError(f"encoding must name a text encoding, such as 'cp1252', got {short_repr(encoding)}") from None


class Layout(NamedTuple):
    delimiter: str
    header_line: int


def read_csv(path: Path, dialect: Dialect, names: Collection[object]) -> tuple[pd.DataFrame, str, Layout]:
    """The cells as text, indexed by their line; the encoding and the layout. The header has one of `names`."""
    lines, encoding = _decoded(_content(path, dialect), dialect.encoding)
    layout = _find_layout(lines, dialect, set(map(folded, names)))
    return _parsed(lines, layout), encoding, layout


def _content(path: Path, dialect: Dialect) -> bytes:
    name = f"data {str(path)!r}"
    try:
        require_memory(name, _BYTES_PER_FILE_BYTE * path.stat().st_size)
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            content = bytearray()
            while _BYTES_PER_FILE_BYTE * len(content) <= memory_limit() and (part := file.read(2**24)):
                content += part
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"data must be a file that can be read, but {str(path)!r} gave: {cause}") from error
    n_lines = max(content.count(b"\n"), content.count(b"\r"))
    n_delimiters = max(content.count(delimiter.encode()) for delimiter in dialect.delimiter or DELIMITERS)
    need = _BYTES_PER_FILE_BYTE * len(content) + _BYTES_PER_FILE_CELL * (n_delimiters + _CELLS_PER_LINE_END * n_lines)
    require_memory(f"{name}, with about {n_delimiters + n_lines} cells,", need)
    return bytes(content)


def _decoded(content: bytes, encoding: str | None) -> tuple[list[str], str]:
    """The lines of a file, and its encoding."""
    import charset_normalizer

    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise ValueError(f"data must be a text file, got {kind}; save it as CSV, or pass a DataFrame")
    # Nothing else is valid UTF-8 by chance, but charset_normalizer takes some for Western. UTF-16 has NULs.
    if encoding is None and 0 not in content and content.decode(errors="replace").encode() == content:
        encoding = "utf-8"
    if encoding is None:
        if (found := charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS).best()) is None:
            raise ValueError(f"data is neither Unicode nor Western text in Windows-1252; set {option('encoding')}")
        encoding = found.encoding.replace("_", "-")
    try:
        return re.split("\r\n|\r|\n", content.decode(encoding).removeprefix("\ufeff")), encoding
    except UnicodeDecodeError as error:
        where = f"line {len(content[: error.start + 1].splitlines())} has the byte {content[error.start]:#04x}"
        raise ValueError(f"data is not all {encoding}: {where}; mend that line, or set {option('encoding')}") from None


def _find_layout(lines: list[str], options: Dialect, names: set[str]) -> Layout:
    """The header is the first row that has one of `names` and is as wide as the rows below it."""
    start = options.header_line or 1
    samples = {delimiter: _sample(lines, Layout(delimiter, start)) for delimiter in options.delimiter or DELIMITERS}
    naming = [
        (not _covers(cells, rows[position + 1 :]), line, -len(cells), delimiter)
        for delimiter, rows in samples.items()
        for position, (line, cells) in enumerate(rows[: 1 if options.header_line else None])
        if names.intersection(map(folded, cells))
    ]
    if naming:
        _, line, _, delimiter = min(naming)
        return Layout(delimiter, line)
    # No name is there. The likeliest header lets the refusal list the columns.
    delimiter = max(samples, key=lambda delimiter: _usual_width(samples[delimiter]))
    rows = samples[delimiter]
    full = (line for line, cells in rows if _used_width(cells) >= _usual_width(rows))
    return Layout(delimiter, options.header_line or next(full, start))


def _parsed(lines: list[str], layout: Layout) -> pd.DataFrame:
    import pandas as pd

    rows = _rows(lines, layout, strict=True)
    _, header = next(rows, (0, []))
    if not header:
        raise ValueError(f"data must have a header row, got nothing from line {layout.header_line} on")
    require_few_columns(len(header))
    # Files that were joined end to end repeat their header.
    body = {line: _fitted(line, cells, header, layout) for line, cells in rows if cells != header}
    return pd.DataFrame(list(body.values()), pd.Index(list(body), name="line"), header, dtype=object)


def without_units_and_totals(frame: pd.DataFrame, label: int) -> tuple[pd.DataFrame, list[str]]:
    """`frame` without such a first or last row, and a notice of each. `label` is a column that every true row fills."""
    notices = []
    if _starts_with_units(frame, label):
        notices.append(f"{place(frame, 0)} is left out (units, or a rule under the header)")
        frame = frame.iloc[1:]
    if _ends_in_totals(frame):
        notices.append(f"{place(frame, -1)} is left out (totals)")
        frame = frame.iloc[:-1]
    return frame, notices


def _starts_with_units(frame: pd.DataFrame, label: int) -> bool:
    """Whether the first row has only dashes for a label or in all, and no other has: "-" can also be a class."""
    if frame.empty or set(tidy(str(frame.iloc[0, label])) or "".join(map(str, frame.iloc[0]))) != {"-"}:
        return False
    return bool((frame.iloc[:, label] == frame.iloc[0, label]).sum() == 1)


def _ends_in_totals(frame: pd.DataFrame) -> bool:
    """Whether the last row, and no other, starts with a word like "Total"."""
    if frame.empty or not TOTAL.fullmatch(tidy(str(frame.iloc[-1, 0]))):
        return False
    return bool((frame.iloc[:, 0] == frame.iloc[-1, 0]).sum() == 1)


def require_few_columns(n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise ValueError(f"data must have at most {MAX_COLUMNS} columns, got {n_columns}")


def _rows(lines: list[str], layout: Layout, *, strict: bool) -> Iterator[_Row]:
    """The rows that are not empty, from the header on."""
    # A strict reader catches a quote that would swallow rows, but it also objects to spaces after a quote.
    padding = re.compile(f'" +(?={re.escape(layout.delimiter)}|$)')
    rest = islice(lines, min(layout.header_line - 1, len(lines)), None)
    source = ((padding.sub('"', text) if '" ' in text else text) + "\n" for text in rest)
    reader = csv.reader(source, delimiter=layout.delimiter, skipinitialspace=True, strict=strict)
    line = layout.header_line
    try:
        for cells in reader:
            if any(map(tidy, cells)):
                yield line, cells
            line = layout.header_line + reader.line_num
    except csv.Error as error:
        raise ValueError(f"data has an unmatched quote or too long a cell in line {line}: {error}") from None


def _sample(lines: list[str], layout: Layout) -> list[_Row]:
    rows: list[_Row] = []
    with suppress(ValueError):  # the delimiter may be the wrong one; if not, `parse` reports the fault
        for row in islice(_rows(lines, layout, strict=False), _ROWS_SEARCHED):
            rows.append(row)
            if len(row[1]) > MAX_COLUMNS:
                break
    return rows


def _used_width(cells: list[str]) -> int:
    """The number of cells up to the last that is filled: spreadsheets pad every row to one length."""
    return next((width for width in range(len(cells), 0, -1) if cells[width - 1].strip()), 0)


def _usual_width(rows: list[_Row]) -> int:
    counts = Counter(_used_width(cells) for _, cells in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _covers(header: list[str], below: list[_Row]) -> bool:
    return bool(below) and _used_width(header) >= max(2, _usual_width(below))


def _fitted(line: int, cells: list[str], header: list[str], layout: Layout) -> list[str]:
    """A row at the header's length. Any difference but trailing delimiters could put cells in wrong columns."""
    if len(cells) == len(header):
        return cells
    if _used_width(cells) <= len(header) and len(cells) >= _used_width(header):
        return (cells + [""] * len(header))[: len(header)]
    raise ValueError(
        f"data must have {len(header)} cells in each row, like its header in line {layout.header_line}, but "
        f"line {line} has {len(cells)} when split at {layout.delimiter!r}; mend that line, "
        f"or set {option('delimiter')} or {option('header_line')}"
    )
