"""Places for the categories that a sample lacked."""

from typing import Self, TypeAlias

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.checks import short_repr
from seqproj._support.digests import digest, is_common

# A column, and a value's text.
Newcomer: TypeAlias = tuple[str, str]

# A value gets a place at its third update, so that stray ones take none. So many wait for that at once.
_SIGHTINGS, _MOST_WAITING = 3, 1000


class Newcomers:
    """All columns share `size` spare features. A newcomer keeps its column's `<other>` too, and so starts from that.

    They go by digests, so that a model's file can leave their names out.
    """

    def __init__(self, size: int) -> None:
        self.size, self.places, self._waiting = size, dict[str, int](), dict[str, int]()
        self._names, self._counts, self.n_rows = list[str | None](), list[int](), 0

    @property
    def names(self) -> list[str]:
        placed = (name or f"<rare newcomer {place}>" for place, name in enumerate(self._names))
        return [*placed, *(f"spare {place}" for place in range(len(self.places), self.size))]

    def place_of(self, newcomer: Newcomer) -> int | None:
        return self.places.get(digest(*newcomer))

    def sight(self, newcomer: Newcomer) -> str | None:
        """Count one that has just been learned from. Returns a warning, if it has found no place left."""
        if (place := self.places.get(key := digest(*newcomer))) is not None:
            self._names[place], self._counts[place] = "=".join(newcomer), self._counts[place] + 1
            return None
        if len(self._waiting) >= _MOST_WAITING and key not in self._waiting:
            del self._waiting[next(iter(self._waiting))]
        self._waiting[key] = count = self._waiting.get(key, 0) + 1
        if count < _SIGHTINGS:
            return None
        del self._waiting[key]
        if len(self.places) < self.size:
            self.places[key] = len(self.places)
            self._names.append("=".join(newcomer))
            self._counts.append(count)
            return None
        return (
            f"column {short_repr(newcomer[0])} has the new value {short_repr(newcomer[1])}, but all {self.size} places "
            "for new categories are taken, so it counts as <other>; a sparse agent's for_table takes any number"
        )

    def state(self, anonymous: bool) -> State:
        placed = [
            [key, None if anonymous and not is_common(count, self.n_rows) else name, count]
            for key, name, count in zip(self.places, self._names, self._counts, strict=True)
        ]
        return {"size": self.size, "placed": placed, "waiting": dict(self._waiting), "n_rows": self.n_rows}

    @classmethod
    def restored(cls, saved: State) -> Self:
        own = cls(checks.integer("size", saved["size"], len(saved["placed"])))
        for place, (key, name, count) in enumerate(saved["placed"]):
            own.places[str(key)] = place
            own._names.append(name and str(name))
            own._counts.append(int(count))
        own._waiting = {str(key): int(count) for key, count in dict(saved["waiting"]).items()}
        own.n_rows = checks.integer("n_rows", saved["n_rows"], 0)
        return own
