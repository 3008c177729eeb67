"""How much `for_env` explores. The *spread* is how far an index moves the value of a familiar action."""

import math

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj.agents._deep.replay import Replay

EXPLORING_SHARE = 0.07  # of the actions; the spread rises while fewer explore
LEAST_SPREAD, MOST_SPREAD = 0.002, 2.0  # as a share of the values' size
ADAPT_OVER = 100  # steps
DEEP_SPREAD = 0.1  # what a deep episode adds, as a share of the largest return
DEEP_STEPS = 80  # for each distinct observation and each action, after which deep exploration fades
REPEAT_PENALTY = 0.03  # of the values' size, for each time that an episode has taken an action at its observation


class Exploration:
    """`scale` multiplies all of it. `depth` is how much of deep exploration is in force, from 0 to 1."""

    def __init__(self, scale: float, n_actions: int) -> None:
        self._scale, self._n_actions = scale, n_actions
        self._spread, self.depth = LEAST_SPREAD, 0.0

    def spread(self, size: float, largest_return: float, deep: bool) -> float:
        """In reward, for values of this size."""
        return self._scale * (self._spread * size + deep * self.depth * DEEP_SPREAD * max(size, largest_return))

    def repeat_penalty(self, size: float) -> float:
        """In reward. It leads an episode out of a loop that the values favour, as they do where places look alike."""
        return self._scale * REPEAT_PENALTY * size * self.depth

    def note_choice(self, greedy: bool) -> None:
        """Raise the spread while too few actions explore, and let it sink back otherwise."""
        shortfall = EXPLORING_SHARE * min(self._scale, 1) - (not greedy)
        self._spread = min(max(self._spread * math.exp(shortfall / ADAPT_OVER), LEAST_SPREAD), MOST_SPREAD)

    def note_replay(self, replay: Replay) -> None:
        """Observations that recur can be tried out one by one. Others may have no end, and would be chased for ever."""
        enough = DEEP_STEPS * (replay.n_distinct + self._n_actions)
        self.depth = replay.recurrence * min(enough / len(replay), 1.0) ** 2

    def state(self) -> State:
        return {"spread": self._spread, "depth": self.depth}

    def restore(self, state: State) -> None:
        self._spread = checks.real("spread", state["spread"], 0)
        self.depth = checks.real("depth", state["depth"], 0, 1)
