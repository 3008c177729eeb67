"""The labels of a user's arms or variants, and their positions. `noun` is what the caller calls one."""

import math
from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from seqproj._base import checks, short_repr
from seqproj.features.frames import cells_of, columns_of
from seqproj.types import Ints

# A count, or the labels.
Labels: TypeAlias = int | Iterable[Hashable]

# A label that comes back has the type that its user gave it, which a type checker cannot know.
Label: TypeAlias = Any


def labels_of(given: Labels, noun: str = "arm") -> range | list[Any]:
    """The labels that a count or a collection stands for. A count stays lazy until its size is checked."""
    if isinstance(given, str | bytes | set | frozenset):
        raise TypeError(f"{noun}s must be a count, or labels in a fixed order such as a list, got {short_repr(given)}")
    if isinstance(given, range) and given:
        return given
    if not (isinstance(given, Iterable) or hasattr(given, "shape")) or getattr(given, "shape", None) == ():
        return range(checks.integer(f"{noun}s", given, 1, 2**62))
    labels = [checked_label(label, noun) for label in _items(f"{noun}s", given)]
    if not labels:
        raise ValueError(f"{noun}s must have at least one label, got none")
    seen: set[Any] = set()
    for label in labels:
        if label in seen:
            raise ValueError(f"{noun}s must be distinct, got {short_repr(label)} twice")
        seen.add(label)
    return labels


def checked_label(label: Any, noun: str = "arm") -> Any:
    """A label as it is kept: hashable, equal to itself, and a Python scalar in place of NumPy's."""
    if getattr(label, "shape", None) == ():
        # Python has no time as fine as nanoseconds, and `item` would give their count.
        is_fine_time = isinstance(label, np.datetime64 | np.timedelta64) and isinstance(label.item(), int)
        label = label if is_fine_time else label.item()
    elif hasattr(label, "as_py"):  # Arrow's scalar
        label = label.as_py()
    try:
        hash(label)
    except TypeError:
        raise TypeError(f"each {noun}'s label must be hashable, got {short_repr(label)}") from None
    if isinstance(label, float) and math.isnan(label):
        raise ValueError(f"each {noun}'s label must not be NaN")
    return label


def place_of(label: Any, places: dict[Any, int], noun: str = "arm") -> int:
    place = places.get(checked_label(label, noun))
    if place is None:
        raise ValueError(f"{noun} must be one of {short_repr(list(places))}, got {short_repr(label)}")
    return place


def places_of(given: Any, places: dict[Any, int], noun: str = "arm") -> int | Ints:
    """The place of one label, or of each in a batch. A tuple is a batch unless it is a label."""
    is_batch = isinstance(given, list | range) or bool(getattr(given, "shape", ())) or hasattr(given, "to_pylist")
    if isinstance(given, tuple):
        is_batch = checked_label(given, noun) not in places
    if not is_batch:
        return place_of(given, places, noun)
    labels = _items(noun, given)
    with suppress(KeyError, TypeError):
        return np.fromiter(map(places.__getitem__, labels), np.int64, len(labels))
    return np.array([place_of(label, places, noun) for label in labels], dtype=np.int64)


def require_savable(labels: Iterable[Any]) -> None:
    """Refuse labels that would not come back from JSON as they are."""
    for label in labels:
        if type(label) not in (str, int, float, bool, type(None)) or label in (math.inf, -math.inf):
            raise TypeError(
                f"save needs arm labels that are strings, finite numbers, booleans or None, got {short_repr(label)}"
            )


def _items(name: str, labels: Any) -> list[Any]:
    """The labels in a sequence, or in a table's only column."""
    shape: tuple[int, ...] = getattr(labels, "shape", ())
    if len(shape) == 2:
        if shape[1] != 1:
            raise ValueError(f"{name} must be one column of labels, got a table of shape {shape}")
        labels = labels[:, 0] if isinstance(labels, np.ndarray) else next(iter((columns_of(labels) or {}).values()))
    return cells_of(labels)
