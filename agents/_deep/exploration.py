"""How much `for_env` explores. The *spread* is how far an index moves the value of a familiar action."""

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj.agents._deep.replay import Replay

SPREAD = 0.005  # as a share of the values' size
DEEP_SPREAD = 0.1  # what a deep episode adds, as a share of the largest return
DEEP_STEPS = 80  # for each distinct observation and each action, after which deep exploration fades


class Exploration:
    """`scale` multiplies all of it. `depth` is how much of deep exploration is in force, from 0 to 1."""

    def __init__(self, scale: float, n_actions: int) -> None:
        self._scale, self._n_actions, self.depth = scale, n_actions, 0.0

    def spread(self, size: float, largest_return: float, deep: bool) -> float:
        """In reward, for values of this size."""
        return self._scale * (SPREAD * size + deep * self.depth * DEEP_SPREAD * max(size, largest_return))

    def note_replay(self, replay: Replay) -> None:
        """Observations that recur can be tried out one by one. Others may have no end, and would be chased for ever."""
        enough = DEEP_STEPS * (replay.n_distinct + self._n_actions)
        self.depth = replay.recurrence * min(enough / len(replay), 1.0) ** 2

    def state(self) -> State:
        return {"depth": self.depth}

    def restore(self, state: State) -> None:
        self.depth = checks.real("depth", state["depth"], 0, 1)
