"""How much the default rule explores. The *spread* is how far an index moves the value of a familiar action."""

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj.agents._deep.replay import Replay

SPREAD = 0.005  # as a share of the values' size
DEEP_SPREAD = 0.1  # what deep exploration adds, as a share of the largest return
DEEP_STEPS = 80  # for each distinct observation and each action, after which deep exploration fades
EPSILON, EPSILON_STEPS = 0.2, 25_000  # the chance of a random action, and the steps after which it fades


class Exploration:
    """`scale` multiplies all of it.

    Attributes:
        depth: How much of deep exploration is in force, from 0 to 1.
        epsilon: The chance of a random action, which takes over from it. A small spread alone never returns to an
            action that looked bad at first, and a large one chases new observations for ever.
    """

    def __init__(self, scale: float, n_actions: int) -> None:
        self._scale, self._n_actions, self.depth = scale, n_actions, 0.0
        self.epsilon = self._first_epsilon = min(scale, 1) * EPSILON

    def spread(self, size: float, largest_return: float) -> float:
        """In reward, for values of this size."""
        return self._scale * (SPREAD * size + self.depth * DEEP_SPREAD * max(size, largest_return))

    def note_replay(self, replay: Replay) -> None:
        """Observations that recur can be tried out one by one. Others may have no end."""
        enough = DEEP_STEPS * (replay.n_distinct + self._n_actions)
        self.depth = replay.recurrence * min(enough / len(replay), 1.0) ** 2
        self.epsilon = self._first_epsilon * (1 - self.depth) * min(EPSILON_STEPS / len(replay), 1.0)

    def state(self) -> State:
        return {"depth": self.depth, "epsilon": self.epsilon}

    def restore(self, state: State) -> None:
        self.depth, self.epsilon = (checks.real(name, state[name], 0, 1) for name in ("depth", "epsilon"))
