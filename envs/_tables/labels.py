"""Turn the label column into arms, and leave out the rows that cannot be played."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqproj._columns.identifiers import seldom_repeat
from seqproj._columns.text import look_alikes, place, tidy, tidy_cells
from seqproj._support.checks import short_repr

_TOTAL = re.compile(r"((grand )?totals?|sum):?", re.I)
# These may be real classes, so they stay.
_LIKE_A_GAP = {"?", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"}


class Arms(NamedTuple):
    answers: NDArray[np.intp]  # each row's right arm
    labels: tuple[Hashable, ...]  # each arm's label
    notices: list[str]


def playable(frame: pd.DataFrame, label: int) -> tuple[pd.DataFrame, list[str]]:
    """`frame` without the rows that hold units or totals or have no label, and a notice of each."""
    notices = []
    if _starts_with_units(frame, label):
        notices.append(f"{place(frame, 0)} is left out (units, or a rule under the header)")
        frame = frame.iloc[1:]
    if _ends_in_totals(frame):
        notices.append(f"{place(frame, -1)} is left out (totals)")
        frame = frame.iloc[:-1]
    codes, texts = tidy_cells(frame.iloc[:, label])
    if "" in texts:
        unlabelled = codes == texts.index("")
        first = place(frame, int(unlabelled.argmax()))
        notices.append(f"rows without a label are left out: {unlabelled.sum()} of {len(frame)}, the first in {first}")
        frame = frame.loc[~unlabelled]
    return frame, notices


def read_arms(column: pd.Series) -> Arms:
    codes, texts = tidy_cells(column)
    name = short_repr(column.name)
    if len(texts) < 2:
        raise ValueError(f"label {name} must have at least 2 different values, got {len(texts)}")
    if seldom_repeat(len(texts), len(column)):
        raise ValueError(
            f"label must name a column of classes, but {name} has {len(texts)} different values in {len(column)} rows"
        )
    order = _natural_order(texts)
    first_rows = np.unique(codes, return_index=True)[1]
    values = column.iloc[first_rows[order]].tolist()
    labels = tuple(tidy(value) if isinstance(value, str) else value for value in values)
    pair = look_alikes(texts)
    notices = [f"the labels {short_repr(pair[0])} and {short_repr(pair[1])} are two arms"] if pair else []
    if gaps := [text for text in texts if text in _LIKE_A_GAP]:
        notices.append(f"the label {short_repr(gaps[0])} is an arm; to leave its rows out, empty those cells")
    return Arms(np.argsort(order)[codes], labels, notices)


def _natural_order(texts: list[str]) -> NDArray[np.intp]:
    """Numbers by value and then words by alphabet, so that a file and its DataFrame get the same arms."""
    with_points = pd.Series([text.replace(",", ".") for text in texts])
    numbers = pd.to_numeric(with_points, errors="coerce").to_numpy(dtype=np.float64)
    return np.lexsort((np.array(texts, dtype=object), numbers))


def _starts_with_units(frame: pd.DataFrame, label: int) -> bool:
    """Whether the first row has only dashes for a label, and no other has: "-" can also be a class."""
    if frame.empty or set(tidy(str(frame.iloc[0, label]))) != {"-"}:
        return False
    return bool((frame.iloc[:, label] == frame.iloc[0, label]).sum() == 1)


def _ends_in_totals(frame: pd.DataFrame) -> bool:
    """Whether the last row, and no other, starts with a word like "Total"."""
    if frame.empty or not _TOTAL.fullmatch(tidy(str(frame.iloc[-1, 0]))):
        return False
    return bool((frame.iloc[:, 0] == frame.iloc[-1, 0]).sum() == 1)
