"""Arms' labels, and the position of each one's model."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np

from seqproj._base import checks, short_repr
from seqproj.features import cells_of, columns_of
from seqproj.types import Ints

Arms: TypeAlias = int | Iterable[Hashable]

# A label that comes back has the type that its user gave it, which a type checker cannot know.
Label: TypeAlias = Any

View = TypeVar("View")


class ByArm(Mapping[Any, View]):
    """A view of each arm's model. `view` is given a function that finds the model, which moves as arms are dropped."""

    def __init__(self, positions: Callable[[], dict[Any, int]], view: Callable[[Callable[[], int]], View]) -> None:
        self._positions, self._view = positions, view

    def __getitem__(self, arm: Any) -> View:
        if checked_label(arm) not in self._positions():
            raise KeyError(f"arm must be one of {short_repr(list(self))}, got {short_repr(arm)}")
        return self._view(lambda: position_of(arm, self._positions()))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._positions())

    def __len__(self) -> int:
        return len(self._positions())


def labels_of(arms: Arms) -> range | list[Any]:
    """The labels that a count or a collection stands for. A count stays lazy until its size is checked."""
    if isinstance(arms, str | bytes | set | frozenset):
        raise TypeError(f"arms must be a count, or labels in a fixed order such as a list, got {short_repr(arms)}")
    if isinstance(arms, range) and arms:
        return arms
    if not (isinstance(arms, Iterable) or hasattr(arms, "shape")) or getattr(arms, "shape", None) == ():
        return range(checks.integer("arms", arms, 1, 2**62))
    labels = [checked_label(label) for label in _items("arms", arms)]
    if not labels:
        raise ValueError("arms must have at least one label, got none")
    seen: set[Any] = set()
    for label in labels:
        if label in seen:
            raise ValueError(f"arms must be distinct, got {short_repr(label)} twice")
        seen.add(label)
    return labels


def checked_label(label: Any) -> Any:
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
        raise TypeError(f"an arm's label must be hashable, got {short_repr(label)}") from None
    if isinstance(label, float) and math.isnan(label):
        raise ValueError("an arm's label must not be NaN")
    return label


def position_of(arm: Any, positions: dict[Any, int]) -> int:
    """The model of one arm."""
    position = positions.get(checked_label(arm))
    if position is None:
        raise ValueError(f"arm must be one of {short_repr(list(positions))}, got {short_repr(arm)}")
    return position


def positions_of(arm: Any, positions: dict[Any, int]) -> int | Ints:
    """The model of one arm, or of each arm in a batch. A tuple is a batch unless it is a label."""
    is_batch = isinstance(arm, list | range) or bool(getattr(arm, "shape", ())) or hasattr(arm, "to_pylist")
    if isinstance(arm, tuple):
        is_batch = checked_label(arm) not in positions
    if not is_batch:
        return position_of(arm, positions)
    return np.array([position_of(label, positions) for label in _items("arm", arm)], dtype=np.int64)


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
