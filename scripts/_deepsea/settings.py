"""Everything that the race's numbers depend on."""

import argparse
from dataclasses import dataclass
from typing import Self

from seqproj._support import checks
from seqproj.scripts._flags import chosen

AGENTS = ("tabular", "deep", "dqn", "q-learning")
EPISODES_PER_ROW = 50
QUICK = {"runs": 1, "sizes": (4, 7), "episodes": 300, "hold": 20}


@dataclass(frozen=True)
class Settings:
    seed: int = 0
    runs: int = 3
    sizes: tuple[int, ...] = (4, 8, 12, 16)
    episodes: int | None = None
    hold: int = 100
    agents: tuple[str, ...] | None = None  # None leaves the choice to what is installed

    def __post_init__(self) -> None:
        checks.integer("--seed", self.seed, low=0)
        checks.integer("--runs", self.runs)
        checks.integer("--hold", self.hold)
        for size in self.sizes:
            checks.integer("--sizes", size)
            checks.integer("--episodes", self.budget(size))

    @classmethod
    def from_flags(cls, flags: argparse.Namespace) -> Self:
        return cls(**chosen(cls, QUICK, flags))

    @property
    def criterion(self) -> str:
        return f"from then on, the greedy policy reaches the treasure after each of {self.hold} episodes in a row"

    def budget(self, size: int) -> int:
        """The last episode at which a solution may begin."""
        return EPISODES_PER_ROW * size if self.episodes is None else self.episodes
