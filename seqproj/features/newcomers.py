"""Places in a dense vector for categories that the sample lacked, in any column."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

from seqproj._base import checks, digest
from seqproj.features.fields import is_common

# A value takes a free place at its first update. With none left, so many wait at once.
_MOST_WAITING = 1000

# Every so many rows, one takes the place of a value that has lately been far rarer: by a factor, and by a count.
_REVIEW, _FACTOR, _LEAD = 100, 2, 4
_HALF_LIFE = 500  # of the recent counts

# A column, and a value's text.
Newcomer: TypeAlias = tuple[str, str]


@dataclass
class Newcomers:
    """A newcomer keeps its column's `<other>` too, and so starts from that.

    They go by digests, so that a model's file can leave their names out.
    """

    size: int = 0
    placed: list[list[Any]] = field(default_factory=list)  # each one's digest, name and count
    waiting: dict[str, int] = field(default_factory=dict)  # their recent counts
    n_rows: int = 0
    recent: dict[str, int] = field(default_factory=dict)  # those of the ones that are placed

    def __post_init__(self) -> None:
        checks.integer("size", self.size, len(self.placed))
        self.places = {key: place for place, (key, _, _) in enumerate(self.placed)}  # a new dict at each change

    @property
    def names(self) -> list[str]:
        placed = (name or f"<rare newcomer {place}>" for place, (_, name, _) in enumerate(self.placed))
        return [*placed, *(f"spare {place}" for place in range(len(self.places), self.size))]

    def has_room_for(self, newcomer: Newcomer) -> bool:
        return len(self.placed) < self.size and digest(*newcomer) not in self.places

    def count(self, newcomer: Newcomer) -> None:
        """Count one that has just been learned from."""
        key = digest(*newcomer)
        if self.has_room_for(newcomer):
            self.placed.append([key, None, self.waiting.pop(key, 0)])
            self.__post_init__()
        if (place := self.places.get(key)) is not None:
            self.placed[place] = [key, "=".join(newcomer), self.placed[place][2] + 1]
            self.recent[key] = self.recent.get(key, 0) + 1
        else:
            self.waiting[key] = self.waiting.pop(key, 0) + 1
            if len(self.waiting) > _MOST_WAITING:
                del self.waiting[next(iter(self.waiting))]

    def advance(self, n_rows: int) -> list[int]:
        """Count rows that have been learned. Returns the places that have changed hands."""
        before, self.n_rows = self.n_rows, self.n_rows + n_rows
        if self.n_rows // _REVIEW == before // _REVIEW:
            return []
        changed = []
        if self.waiting:
            rarest = sorted(self.places, key=lambda key: (self.recent.get(key, 0), self.places[key]))
            for old, (new, count) in zip(rarest, Counter(self.waiting).most_common(self.size), strict=False):
                if count >= _FACTOR * self.recent.get(old, 0) + _LEAD:
                    self.placed[self.places[old]], self.recent[new] = [new, None, count], self.waiting.pop(new)
                    changed.append(self.places[old])
            self.__post_init__()
        if self.n_rows // _HALF_LIFE > before // _HALF_LIFE:
            self.recent = {key: self.recent.get(key, 0) // 2 for key in self.places}
            self.waiting = {key: count // 2 for key, count in self.waiting.items() if count > 1}
        return changed

    def anonymous(self) -> Self:
        placed = [[key, name if is_common(count, self.n_rows) else None, count] for key, name, count in self.placed]
        return replace(self, placed=placed)
