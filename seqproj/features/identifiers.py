"""What a column's name and the form of its values say: that it holds identifiers, times or codes."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from seqproj.features.text import compact_time
from seqproj.types import Floats, Ints

# Up to this many distinct values, a column is taken for categories however short the table is.
_FEW_CATEGORIES = 100
# Fewer cells than these could count up, or all differ, by chance.
_SHORTEST_COUNTER = 5
_SHORTEST_UNIQUE = 10

# These match a name's words, in lower case with a space between them.
_ID_NAME = re.compile(
    r"(.* )?(id|uuid|guid|identifier)|id .*|(user|customer|client|session|order|item|product|patient|row|record)id"
)
_KEY_NAME = re.compile(r"|unnamed \d+|index|idx|row|rownum|key|serial|(.* )?(no|nr)|(row|serial|case|order) number")
_CODE_NAME = re.compile(
    r"(.* )?(zip|zipcode|postcode|postal|plz|cep|pincode|zone|code|sku|fips|mcc|region|district|category|type|cluster)"
    r"|store|shop|site|branch|station|city|county|state|country|department|campaign|brand|product|item|user|customer"
)
_DATE_NAME = re.compile(r"(.* )?(date|datetime|timestamp)( .*)?")
_TIME_NAME = re.compile(r"(.* )?(time|ts|epoch|created|updated|modified)( .*)?|.* at")

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?( ?(z|[a-z]{3,4}|[+-]\d\d(:?\d\d)?))?"
_DATES = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",
    r"\d\d?[-/.] ?\d\d?[-/.] ?\d{4}",
    r"\d\d?/\d\d?/\d\d|\d\d[-.]\d\d[-.]\d\d",
    r"(19|20)\d\d[-/](0\d|1[0-2])",
    rf"\d\d?\.?[- ]{_MONTH}[- ]\d\d(\d\d)?",
    rf"{_MONTH} (\d\d?,? )?\d{{4}}",
)
_TIMESTAMP = re.compile(rf"([a-z]{{3,9}},? )?({'|'.join(_DATES)})((t|,? ){_CLOCK})?|{_CLOCK}", re.I)
_UUID = re.compile(r"\{?[\da-f]{8}(-?[\da-f]{4}){3}-?[\da-f]{12}\}?", re.I)

# From 2000 to 2050 in Unix seconds, and then in its thousandths, millionths and billionths.
_UNIX_TIMES = [(9.46e8 * 1000**power, 2.53e9 * 1000**power) for power in range(4)]
# From 1954 to 2064 as a spreadsheet counts days, and dates written as 20240131.
_DAY_NUMBERS = [(20_000.0, 60_000.0), (19_000_101.0, 21_001_231.0)]


# Each of these gives the reason that a column is no measurement, or None.


def among_numbers(name: Hashable, values: Floats) -> str | None:
    """Being all different is no evidence here, since measurements are too: it takes a name or an order."""
    words, steps = _words(name), np.diff(values)
    if _DATE_NAME.fullmatch(words) and _within(values, _UNIX_TIMES + _DAY_NUMBERS):
        return "timestamps"
    if _TIME_NAME.fullmatch(words) and _within(values, _UNIX_TIMES):
        return "timestamps"
    if all(value > 1e11 and compact_time(value) for value in values):  # eight digits could be anything
        return "timestamps"
    if (values != np.round(values)).any():
        return None
    n_different = len(np.unique(values))
    if _named_like_an_id(words, n_different, len(values)):
        return "named like an identifier"
    if _KEY_NAME.fullmatch(words) and n_different == len(values):
        return "row numbers"
    # A few gaps are what deleted rows leave behind.
    if len(values) >= _SHORTEST_COUNTER and (steps > 0).all() and np.mean(steps == 1) >= 0.9:
        return "a row counter"
    if n_different >= _SHORTEST_UNIQUE and (steps >= 0).all() and _within(values, _UNIX_TIMES):
        return "timestamps"
    return None


def among_texts(name: Hashable, texts: Sequence[str], n_cells: int) -> str | None:
    """Judge a column by its name and the different `texts` in its `n_cells` filled cells."""
    sample = texts[:1000]
    for pattern, reason in ((_TIMESTAMP, "timestamps"), (_UUID, "UUIDs")):
        if sum(bool(pattern.fullmatch(text)) for text in sample) > len(sample) / 2:
            return reason
    return "named like an identifier" if _named_like_an_id(_words(name), len(texts), n_cells) else None


def among_categories(n_different: int, n_cells: int) -> str | None:
    if seldom_repeat(n_different, n_cells) or n_different >= max(_SHORTEST_UNIQUE, 0.9 * n_cells):
        return f"identifiers or free text, {n_different} different values in {n_cells} cells"
    return None


def seldom_repeat(n_different: int, n_cells: int) -> bool:
    """Nothing can be learned of a value that never comes again."""
    return n_different > max(_FEW_CATEGORIES, n_cells / 2)


def often_repeat(counts: Ints) -> bool:
    """Whether identifiers with these counts are worth a place each: the commonest recur, and cover half the rows."""
    common = np.sort(counts)[-_FEW_CATEGORIES:]
    return bool(2 * common.sum() >= counts.sum() and common.mean() >= (1.5 if len(counts) <= 40 else 5))


def named_like_a_code(name: Hashable) -> bool:
    return bool(_CODE_NAME.fullmatch(_words(name)))


def _named_like_an_id(words: str, n_different: int, n_cells: int) -> bool:
    """Two values that repeat are a yes or a no, as under "has_id"."""
    return bool(_ID_NAME.fullmatch(words)) and (n_different > 2 or n_different == n_cells)


def _words(name: Hashable) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    return " ".join(re.findall(r"[^\W_]+", spaced)).lower()


def _within(values: Floats, ranges: list[tuple[float, float]]) -> bool:
    return any(low <= values.min() and values.max() <= high for low, high in ranges)
