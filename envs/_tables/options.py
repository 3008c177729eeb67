"""What a user can say about a table, where the table itself leaves it open."""

from collections.abc import Hashable
from dataclasses import dataclass

from seqproj._columns.column import Names, names_in
from seqproj._support import checks
from seqproj._support.checks import short_repr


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
