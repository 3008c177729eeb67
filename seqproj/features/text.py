"""Names, numbers and times as people write them, without the differences that nobody can see."""

from __future__ import annotations

import datetime
import re
import unicodedata
import zoneinfo
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqproj._base import checks, short_repr
from seqproj.types import Floats

if TYPE_CHECKING:
    import pandas as pd

# One column's name, or several.
Names: TypeAlias = Hashable | Iterable[Hashable]

_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\u200b\ufeff"))
_NAMES_LISTED = 12

# A cell's characters, or the values in its list.
LONGEST_CELL = 10**6


def require_short(cell: Any, column: Hashable = None) -> None:
    if (length := max(len(cell), getattr(cell, "size", 0))) > LONGEST_CELL:
        what = "a cell" + f" of column {short_repr(column)}" * (column is not None)
        raise ValueError(f"{what} must have at most {LONGEST_CELL:,} characters or values, got {length:,}")


def tidy(text: str) -> str:
    """`text` with single plain spaces, none at its ends, and one spelling of each accent."""
    if len(text) > LONGEST_CELL:
        require_short(text)
    if not text.isprintable():
        text = text.translate(_INVISIBLE)
    return " ".join(unicodedata.normalize("NFC", text).split())


def folded(name: object, turkish: bool = True) -> str:
    """What is left of a name when spaces and letter case do not count."""
    return caseless(tidy(str(name)), turkish)


def caseless(text: str, turkish: bool = True) -> str:
    """By Unicode's folding. It cannot know the language, so I and i, with a dot or without, all become i."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return text.replace("ı", "i").replace("i\u0307", "i") if turkish else text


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


def labels_in(column: pd.Series) -> tuple[NDArray[np.intp], list[str]]:
    """`tidy_cells`, with one label for all the ways to type it: the commonest.

    A single letter that is common in both cases is two labels, as among handwritten letters.
    """
    codes, texts = tidy_cells(column)
    counts, first = np.bincount(codes, minlength=len(texts)), dict[str, int]()
    for own in sorted(range(len(texts)), key=lambda own: (-counts[own], texts[own])):
        usual = first.setdefault(re.sub(r"(?<=\d)[.,]00?$|(?<=\w)\.$", "", folded(texts[own])), own)
        if len(texts[own]) > 1 or counts[own] < max(5, counts[usual] / 4):
            texts[own] = texts[usual]
    merged, labels = distinct(texts)
    return merged[codes], labels


def natural_order(texts: Sequence[str]) -> NDArray[np.intp]:
    """Numbers by value and then words by alphabet, so that the order of the rows does not matter."""
    return np.lexsort((np.array(texts, dtype=object), readings([text.replace(",", ".") for text in texts])["."]))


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


# Numbers, with either decimal mark

MARKS = ".,"

_PLAIN_SIGNS = str.maketrans("−–－＋．，’", "---+.,'", "$€£¥")
_ACCOUNTANTS_MINUS = re.compile(r"\(([\d., ]+)\)|([\d., ]+)-")


def _pattern(mark: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?|inf(?:inity)?)", re.I)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_FOR_FLOAT = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def readings(texts: Sequence[str]) -> dict[str, Floats]:
    """The value of each text under each decimal mark, or NaN where it is no number.

    >>> readings(["1.234", "1.234,5", "(2)", "50%", "tall"])[","].tolist()
    [1234.0, 1234.5, -2.0, 0.5, nan]
    """
    plain = [text if text[-1:].isdigit() and text.isascii() and "$" not in text else _plain(text) for text in texts]
    return {mark: np.array([_value(text, mark) for text in plain], dtype=np.float64) for mark in MARKS}


def _plain(text: str) -> str:
    """Without a currency, and with its sign and percentage as `float` wants them."""
    text = text.translate(_PLAIN_SIGNS).strip()
    if negative := _ACCOUNTANTS_MINUS.fullmatch(text):
        return f"-{negative[1] or negative[2]}"
    return f"{text[:-1].rstrip()}e-2" if text.endswith("%") else text


def _value(text: str, mark: str) -> float:
    return float(text.translate(_FOR_FLOAT[mark])) if _PATTERNS[mark].fullmatch(text) else np.nan


# Times, from any of the forms that they come in

_1970 = datetime.datetime(1970, 1, 1)

# Such as 20260302, 202603021430 or 20260302143000. No Unix time from 1974 to 2600 has as many digits, in any unit.
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?(?:\.0)?")

# A zone's name, its fixed offset in seconds, or None for each time's own.
Zone = str | float | None


def seconds_of(cell: Any, zone: datetime.tzinfo | None = None) -> float:
    """Since 1970, by the clock of `zone`, or else by its own. A Unix time's own is UTC."""
    if isinstance(cell := _parsed(cell), datetime.datetime):
        there = cell.astimezone(zone) if zone and cell.tzinfo else cell
        return (there.replace(tzinfo=None) - _1970).total_seconds()
    if isinstance(cell, datetime.date):
        return 86400.0 * (cell - _1970.date()).days
    if isinstance(cell, np.datetime64):
        return float(cell.astype("datetime64[us]").astype(np.int64)) / 1e6
    seconds = checks.real("time", float(cell), low=1e8)  # a smaller one is more likely a count of days
    while abs(seconds) > 1e11:  # in thousandths, or finer
        seconds /= 1000
    return seconds_of(datetime.datetime.fromtimestamp(seconds, zone)) if zone else seconds


def _parsed(cell: Any) -> Any:
    if isinstance(cell, datetime.date | np.datetime64):
        return cell
    if isinstance(cell, str) and not cell.strip().replace(".", "", 1).isdigit():
        return datetime.datetime.fromisoformat(tidy(cell).replace(" UTC", "Z"))
    return compact_time(cell) or cell


def compact_time(cell: Any) -> datetime.datetime | None:
    """The time that is written as these digits, if one is."""
    if found := _COMPACT.fullmatch(str(cell).strip()):
        try:
            return datetime.datetime(*(int(part or 0) for part in found.groups()))  # type: ignore[arg-type]
        except ValueError:
            pass
    return None


def only_zone(cells: Iterable[Any]) -> Zone:
    """The zone of all these times, if they have one and the same."""
    zones = set[Zone]()
    for time in map(_parsed, cells):
        own = getattr(time, "tzinfo", None)
        name = getattr(own, "key", None) or getattr(own, "zone", None)  # as zoneinfo and pytz call it
        zones.add(None if own is None else name if name and name != "UTC" else time.utcoffset().total_seconds())
    return zones.pop() if len(zones) == 1 else None


def tzinfo_of(zone: Zone) -> datetime.tzinfo | None:
    if isinstance(zone, str):
        return zoneinfo.ZoneInfo(zone)
    return None if zone is None else datetime.timezone(datetime.timedelta(seconds=zone))
