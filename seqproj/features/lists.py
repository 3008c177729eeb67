"""Many values in one cell: a list, a list that has been written out as text, or labels with a sign between them."""

import ast
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from seqproj.features.frames import cells_of, is_list
from seqproj.features.text import require_short, tidy
from seqproj.features.words import mean_length

# As Python, JSON, NumPy, torch, Spark and PostgreSQL write one. Round brackets need a comma, and braces no key.
_LIST = re.compile(
    r"""(?:array\(|tensor\()? \[(?P<square>.*)\] (?:,\ ?\w+=[^\]]*\)|\))?
    | \((?P<round>[^,]*+,.*)\) | \{(?P<curly>(?!["'][^"']*["']\ ?:).*)\} | set\(\)""",
    re.X,
)
_SCALAR = re.compile(r"\b(?:np|numpy)\.\w+\(([^()]*)\)")
_QUOTED = r"""(?<![^\s,])(?:"(?:\\.|[^"\\])*+"?|'(?:\\.|[^'\\])*+'?)"""
_ITEMS = {True: re.compile(rf"{_QUOTED}|[^,\s][^,]*"), False: re.compile(rf"{_QUOTED}|\S+")}  # with commas, and without

# Any sign of one of these parts a cell that has the first. The last two are for a URL, and for the words of its slug.
_SEPARATORS = "|", ";", ",", "，", "、", "+", ">", "\\", "/?&#", "/?&#-_"
# Labels are joined if this share of them comes in other cells too.
_SHARED = 0.3
_AMOUNT = re.compile(r"\D*\d{1,3}(,\d{3})+(\.\d+)?\D*")


def list_in(text: str) -> list[Any] | None:
    """The list that a tidy text spells, if it does.

    >>> list_in("[0.12 -4]"), list_in("['a' 'b, c']"), list_in('{7,"x y"}'), list_in("(direct)")
    ([0.12, -4], ['a', 'b, c'], [7, 'x y'], None)
    """
    if not (text.endswith(("]", ")", "}")) and (found := _LIST.fullmatch(text))):
        return None
    inner = _SCALAR.sub(r"\1", found["square"] or found["round"] or found["curly"] or "")
    return list(map(_value, _ITEMS["," in re.sub(_QUOTED, "", inner)].findall(inner)))


def _value(item: str) -> Any:
    for kind in (ast.literal_eval,) if item[0] in "'\"" else (float,) if "." in item else (int, float):
        with suppress(ValueError, SyntaxError):
            return kind(item)
    return item.strip()


def decimals_in(text: str) -> list[float] | None:
    """The numbers of a vector that has been joined with no brackets."""
    with suppress(ValueError):
        return list(map(float, items)) if "." in text and len(items := re.split(r"[\s,;|]+", text)) > 1 else None
    return None


def items_in(cell: Any, separators: str = "") -> list[Any] | None:
    """A cell's values, or None if it is a single one."""
    if isinstance(cell, str):
        if (items := list_in(text := tidy(cell))) is not None or not separators:
            return items
        return parts_of(text, separators)
    if not is_list(cell):
        return None
    require_short(cell)
    return cell if type(cell) is list else cells_of(cell)


def parts_of(text: str, separators: str) -> list[str]:
    return [part for part in map(str.strip, re.split(f"[{re.escape(separators)}]", text)) if part]


def separators_in(texts: Sequence[str]) -> str:
    """The signs that join labels in these different texts, if any do: their parts recur from one text to another."""
    found, texts = {"": 0.0}, texts[:1000]
    for separators in _SEPARATORS:
        split = [set(parts_of(text, separators)) if separators[0] in text else {text} for text in texts]
        joined, counts = [parts for parts in split if len(parts) > 1], Counter(part for each in split for part in each)
        parts = [part for each in joined for part in each]
        lone = [part for part in parts if counts[part] == 1]
        shared = 1 - len(lone) / max(len(parts), 1)
        # Much of a sentence is in phrases that come only once.
        length, lone_length = mean_length(parts), mean_length(lone)
        is_prose = length > 4 or (lone_length >= 1.5 and (1 - shared) * lone_length > _SHARED * length)
        if len(joined) >= len(texts) / 4 and shared >= _SHARED and not is_prose:
            found[separators] = shared * len(joined)
    if sum(bool(_AMOUNT.fullmatch(text)) and not text.replace(",", "").isdigit() for text in texts) > len(texts) / 2:
        found.pop(",", None)  # as in 83,571 km
    return max(found, key=found.__getitem__)


def are_joined_ids(texts: Sequence[str]) -> bool:
    """Whether texts such as 101,102 are no numbers: their parts are all as long, and come first as well as later."""
    split = [text.split(",") for text in texts]
    first, later = {parts[0] for parts in split}, {part for parts in split for part in parts[1:]}
    alike = len(set(map(len, first | later))) == 1 and all(re.fullmatch(r"[1-9]\d\d+", part) for part in first | later)
    return alike and len(first & later) >= max(3, len(later) / 2)
