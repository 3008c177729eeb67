"""A maze with continuous actions, whose only reward lies at its far end."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from seqproj._base import checks, finite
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
_PIXELS = 32  # along a cell


class Maze(gymnasium.Env[NDArray[np.float32], ArrayLike]):
    """Steer a point through a maze of 7 × 7 cells. Reaching the goal pays 1 and ends the episode; nothing else pays.

    The observation is the point's row and column. The action is its velocity, each part from −1 to 1. The shortest
    way takes about 35 steps, and "seqproj/Maze-v0" allows 200, in which random actions almost never find it.

    Args:
        render_mode: None, or "rgb_array".

    Attributes:
        walls: A boolean for each cell.
        goal: The goal's cell.

    >>> env = Maze()
    >>> _ = env.reset(seed=0)
    >>> env.step([0.0, 1.0])[1:3]
    (0.0, False)
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 15}  # noqa: RUF012, as Gymnasium has it

    def __init__(self, render_mode: str | None = None) -> None:
        self.render_mode = render_mode and checks.choice("render_mode", render_mode, ["rgb_array"])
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

    def render(self) -> Any:
        """A picture with dark walls, a green goal and a blue point, or None without a `render_mode`."""
        cells = np.where(self.walls[..., None], 64, np.full(3, 255, np.uint8))
        cells[self.goal] = 0, 158, 115
        picture = cells.repeat(_PIXELS, axis=0).repeat(_PIXELS, axis=1)
        if self._place:
            row, column = (int(_PIXELS * each) for each in self._place)
            picture[max(row - 3, 0) : row + 4, max(column - 3, 0) : column + 4] = 0, 114, 178
        return picture if self.render_mode else None
