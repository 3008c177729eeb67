"""From the bytes of a file to a frame of text cells: its encoding, its delimiter, its header and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, TypeAlias

import charset_normalizer
import pandas as pd

from seqproj._base import checks, short_repr
from seqproj.features import Names, folded, names_in, option, position_of, tidy

DELIMITERS = ",;\t|"
MAX_COLUMNS = 50_000
_ROWS_SEARCHED = 100

# The line on which a row starts, and its cells.
_Row: TypeAlias = tuple[int, list[str]]
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1\x15": "a Parquet file",
}
# Left to itself, charset_normalizer takes a short Western file for Big5.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


@dataclass(frozen=True)
class Options:
    label: Hashable
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header_line: int | None
    numbers: Names
    categories: Names
    drop: Names
    keep_text: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.label, Hashable):
            raise TypeError(f"label must be the name of one column, got {short_repr(self.label)}")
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

    def forced(self) -> list[tuple[str, Hashable]]:
        """Each column that the user has named, after the option that names it."""
        return [(key, name) for key in ("numbers", "categories", "drop") for name in names_in(getattr(self, key))]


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


def decode(content: bytes, encoding: str | None) -> tuple[list[str], str]:
    """The lines of a file, and its encoding."""
    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise ValueError(f"data must be a text file, got {kind}; save it as CSV, or pass a DataFrame")
    if encoding is None:
        if (found := charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS).best()) is None:
            raise ValueError(f"data is neither Unicode nor Western text in Windows-1252; set {option('encoding')}")
        encoding = found.encoding.replace("_", "-")
    try:
        return re.split("\r\n|\r|\n", content.decode(encoding).removeprefix("\ufeff")), encoding
    except UnicodeDecodeError as error:
        where = f"line {len(content[: error.start + 1].splitlines())} has the byte {content[error.start]:#04x}"
        raise ValueError(f"data is not all {encoding}: {where}; mend that line, or set {option('encoding')}") from None


def find_layout(lines: list[str], options: Options) -> Layout:
    """The header is the first row that names the label and is as wide as the rows below it."""
    start = options.header_line or 1
    samples = {delimiter: _sample(lines, Layout(delimiter, start)) for delimiter in options.delimiter or DELIMITERS}
    naming = [
        (not _covers(cells, rows[position + 1 :]), line, -len(cells), delimiter)
        for delimiter, rows in samples.items()
        for position, (line, cells) in enumerate(rows[: 1 if options.header_line else None])
        if folded(options.label) in map(folded, cells)
    ]
    if naming:
        _, line, _, delimiter = min(naming)
        return Layout(delimiter, line)
    # The label is not there. The likeliest header lets the refusal list the columns.
    delimiter = max(samples, key=lambda delimiter: _usual_width(samples[delimiter]))
    rows = samples[delimiter]
    full = (line for line, cells in rows if _used_width(cells) >= _usual_width(rows))
    return Layout(delimiter, options.header_line or next(full, start))


def parse(lines: list[str], layout: Layout, options: Options) -> pd.DataFrame:
    """The cells as text, indexed by their line in the file."""
    rows = _rows(lines, layout, strict=True)
    _, header = next(rows, (0, []))
    if not header:
        raise ValueError(f"data must have a header row, got nothing from line {layout.header_line} on")
    require_few_columns(len(header))
    hint = f"; set {option('label')}, or if the header is misread, {option('delimiter')} or {option('header_line')}"
    position_of("label", options.label, header, hint)
    # Files that were joined end to end repeat their header.
    body = {line: _fitted(line, cells, header, layout) for line, cells in rows if cells != header}
    return pd.DataFrame(list(body.values()), pd.Index(list(body), name="line"), header, dtype=object)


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
