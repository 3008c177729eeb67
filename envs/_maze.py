"""A maze with continuous actions, whose only reward lies at its far end."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from seqproj._base import finite
from seqproj.types import ArrayLike

_MAP = (
    "S...#..",
    ".##.#..",
    "..#....",
    "#####.#",
    "G.#...#",
    "..#.###",
    "....###",
)
_SPEED = 0.4  # in cells a step


class Maze(gymnasium.Env[NDArray[np.float32], ArrayLike]):
    """Steer a point through a maze of 7 × 7 cells. Reaching the goal pays 1 and ends the episode; nothing else pays.

    The observation is the point's row and column. The action is its velocity, each part from −1 to 1. The shortest
    way takes about 35 steps, and "seqproj/Maze-v0" allows 200, in which random actions almost never find it.

    Attributes:
        walls: A boolean for each cell.
        goal: The goal's cell.

    >>> env = Maze()
    >>> _ = env.reset(seed=0)
    >>> env.step([0.0, 1.0])[1:3]
    (0.0, False)
    """

    def __init__(self) -> None:
        cells = np.array([list(row) for row in _MAP])
        self.walls, self.goal = cells == "#", tuple(np.argwhere(cells == "G")[0].tolist())
        self.observation_space = gymnasium.spaces.Box(0, len(_MAP), (2,), np.float32)
        self.action_space = gymnasium.spaces.Box(-1, 1, (2,), np.float32)
        self._place: list[float] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Go back to a random point of the top left cell.

        Args:
            seed: It seeds `np_random`.
            options: Ignored.

        Returns:
            The first observation, and an empty `info`.
        """
        super().reset(seed=seed)
        self._place = self.np_random.uniform(0.25, 0.75, 2).tolist()
        return np.array(self._place, np.float32), {}

    def step(self, action: ArrayLike) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        """Move. A wall stops the part of the move that would enter it.

        Args:
            action: Two numbers, which are clipped to their range.

        Returns:
            The next observation, the reward, `terminated`, `truncated` (never) and an empty `info`.

        Raises:
            ResetNeeded: Before the first `reset`.
            ValueError: If the action is not two finite numbers.
        """
        velocity = finite("action", action, (2,)).tolist()
        if not self._place:
            raise gymnasium.error.ResetNeeded("no episode is running; call reset()")
        for axis in range(2):
            moved = self._place.copy()
            # Rounded now, so that the observation never lies in a wall.
            moved[axis] = float(np.float32(moved[axis] + _SPEED * min(max(velocity[axis], -1.0), 1.0)))
            if 0 <= moved[axis] < len(_MAP) and not self.walls[int(moved[0]), int(moved[1])]:
                self._place = moved
        arrived = tuple(map(int, self._place)) == self.goal
        return np.array(self._place, np.float32), float(arrived), arrived, False, {}
