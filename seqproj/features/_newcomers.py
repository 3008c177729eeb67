"""Places for the categories that a sample lacked."""

from typing import Self, TypeAlias

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.checks import short_repr

# A column, and a value's text.
Newcomer: TypeAlias = tuple[str, str]

# A value gets a place at its third update, so that stray ones take none. So many wait for that at once.
_SIGHTINGS, _MOST_WAITING = 3, 1000


class Newcomers:
    """All columns share `size` spare features. A newcomer keeps its column's `<other>` too, and so starts from that."""

    def __init__(self, size: int) -> None:
        self.size, self.places, self._waiting = size, dict[Newcomer, int](), dict[Newcomer, int]()

    @property
    def names(self) -> list[str]:
        return [*map("=".join, self.places), *(f"spare {place}" for place in range(len(self.places), self.size))]

    def sight(self, newcomer: Newcomer) -> str | None:
        """Count one that has just been learned from. Returns a warning, if it has found no place left."""
        if newcomer in self.places:
            return None
        if len(self._waiting) >= _MOST_WAITING and newcomer not in self._waiting:
            del self._waiting[next(iter(self._waiting))]
        self._waiting[newcomer] = count = self._waiting.get(newcomer, 0) + 1
        if count < _SIGHTINGS:
            return None
        del self._waiting[newcomer]
        if len(self.places) < self.size:
            self.places[newcomer] = len(self.places)
            return None
        return (
            f"column {short_repr(newcomer[0])} has the new value {short_repr(newcomer[1])}, but all {self.size} places "
            "for new categories are taken, so it counts as <other>; a sparse agent's for_table takes any number"
        )

    def state(self) -> State:
        waiting = [[*newcomer, count] for newcomer, count in self._waiting.items()]
        return {"size": self.size, "placed": [list(newcomer) for newcomer in self.places], "waiting": waiting}

    @classmethod
    def restored(cls, saved: State) -> Self:
        own = cls(checks.integer("size", saved["size"], len(saved["placed"])))
        own.places = {(str(column), str(text)): place for place, (column, text) in enumerate(saved["placed"])}
        own._waiting = {(str(column), str(text)): int(count) for column, text, count in saved["waiting"]}
        return own
