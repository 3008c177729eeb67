"""What became of a column, and how a user names one."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

# One column's name, or several.
Names: TypeAlias = Hashable | Iterable[Hashable]


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["numbers", "categories", "text", "label", "left out"]
    width: int = 0  # entries of a context
    missing: int = 0  # cells
    note: str = ""

    def __str__(self) -> str:
        filling = {"numbers": "set to the mean", "categories": "a category of their own"}.get(self.kind)
        return f"{self.kind}, {self.note}" + (
            f"; {self.missing} missing, {filling}" if self.missing and filling else ""
        )


def option(name: str) -> str:
    """An option as messages name it, for callers of the environment and of the command alike.

    >>> option("header_line")
    'header_line= (--header-line)'
    """
    return f"{name}= (--{name.replace('_', '-')})"


def names_in(names: Names) -> list[Hashable]:
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
