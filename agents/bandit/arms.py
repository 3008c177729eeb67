"""A view of each arm's model, by its label."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from seqproj._base import short_repr
from seqproj.features import checked_label, place_of

View = TypeVar("View")


class ByArm(Mapping[Any, View]):
    """A view of each arm's model. `view` is given a function that finds the model, which moves as arms are dropped."""

    def __init__(self, positions: Callable[[], dict[Any, int]], view: Callable[[Callable[[], int]], View]) -> None:
        self._positions, self._view = positions, view

    def __getitem__(self, arm: Any) -> View:
        if checked_label(arm) not in self._positions():
            raise KeyError(f"arm must be one of {short_repr(list(self))}, got {short_repr(arm)}")
        return self._view(lambda: place_of(arm, self._positions()))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._positions())

    def __len__(self) -> int:
        return len(self._positions())
