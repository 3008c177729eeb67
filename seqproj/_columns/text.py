"""Cells and names, without the differences that nobody can see."""

from __future__ import annotations

import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from seqproj._support.checks import short_repr

if TYPE_CHECKING:
    import pandas as pd

_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\u200b\ufeff"))
_NAMES_LISTED = 12


def tidy(text: str) -> str:
    """`text` with single plain spaces, none at its ends, and one spelling of each accent."""
    if not text.isprintable():
        text = text.translate(_INVISIBLE)
    return " ".join(unicodedata.normalize("NFC", text).split())


def folded(name: object) -> str:
    """What is left of a name when spaces and letter case do not count."""
    return unicodedata.normalize("NFKC", tidy(str(name))).casefold()


def distinct(texts: Iterable[str]) -> tuple[NDArray[np.intp], list[str]]:
    """Each text's position among the different ones, and those in the order that they first come."""
    positions: dict[str, int] = {}
    codes = np.fromiter((positions.setdefault(text, len(positions)) for text in texts), dtype=np.intp)
    return codes, list(positions)


def tidy_cells(column: pd.Series) -> tuple[NDArray[np.intp], list[str]]:
    """`distinct` of a column's tidied cells. A cell that pandas holds as missing is empty."""
    codes, written = distinct(map(str, column.astype(object).where(column.notna(), "").tolist()))
    merged, texts = distinct(map(tidy, written))
    return merged[codes], texts


def look_alikes(texts: Iterable[str]) -> tuple[str, str] | None:
    """Two of `texts` that may be one value typed in two ways, such as "Yes" and "yes."."""
    seen: dict[str, str] = {}
    for text in texts:
        if (first := seen.setdefault(folded(text).removesuffix(".0").removesuffix("."), text)) != text:
            return first, text
    return None


def position_of(argument: str, name: Hashable, names: Sequence[Hashable], hint: str = "") -> int:
    """The column that `name` means. Spaces and letter case count only where they tell two columns apart."""
    for spelling in (str, lambda text: tidy(str(text)), folded):
        found = [position for position, other in enumerate(names) if spelling(other) == spelling(name)]
        if len(found) == 1:
            return found[0]
    raise ValueError(f"{argument} must name exactly one of the columns {listed(names)}; got {short_repr(name)}{hint}")


def listed(names: Sequence[Hashable]) -> str:
    texts = [short_repr(name) for name in names]
    if len(texts) > _NAMES_LISTED:
        texts[_NAMES_LISTED - 2 : -1] = ["..."]
    return ", ".join(texts)


def place(column: pd.Series, row: int) -> str:
    """Where the user finds a row: a line of the file, or a row of the DataFrame."""
    return f"{column.index.name} {column.index[row]}"
