"""How each column of a table was read, for the user to see."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Column:
    """One column's reading.

    Attributes:
        name: The column's.
        kind: "numbers", "categories", "lists", "embedding", "times", "text", "label" or "left out". Two
            readings are joined by "and".
        width: Its entries in a dense vector.
        missing: Its missing cells, in an environment's table.
        note: The details, or why it is left out.
    """

    name: str
    kind: str
    width: int = 0
    missing: int = 0
    note: str = ""

    def __str__(self) -> str:
        filling = {"numbers": "set to the mean", "categories": "a category of their own"}.get(self.kind)
        gaps = f"; {self.missing} missing, {filling}" if self.missing and filling else ""
        return self.kind + f", {self.note}" * bool(self.note) + gaps


@dataclass(frozen=True, repr=False)
class Reading:
    """What became of each column. It prints as a table, and `pandas.DataFrame` takes its `columns`.

    Attributes:
        columns: In the table's order.
        rows: Those of an environment's table.
        notices: What the user should know of it.
        encoding: A file's.
        delimiter: A file's.
        header_line: A file's.
    """

    columns: tuple[Column, ...]
    rows: int | None = None
    notices: tuple[str, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None
    header_line: int | None = None

    def as_dict(self) -> dict[str, Any]:
        """Every field, fit for JSON."""
        return asdict(self)

    def __repr__(self) -> str:
        file = f" ({self.encoding}, split at {self.delimiter!r}, header in line {self.header_line})"
        names = [repr(column.name) for column in self.columns]
        width = min(max(map(len, names), default=0), 40)
        count = f"{self.rows} rows" if self.rows else f"{len(names)} column{'s' * (len(names) != 1)}"
        lines = [f"Read {count}{file if self.encoding else ''}:"]
        lines += [f"  {name:<{width}}  {column}" for name, column in zip(names, self.columns, strict=True)]
        return "\n".join(lines + [f"Notice: {notice}" for notice in self.notices])
