"""DeepSea, the test of deep exploration from Osband and others' bsuite."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from seqproj._base import checks, require_memory, seeds

MOVE_COST = 0.01  # of going right all the way


class DeepSea(gymnasium.Env[NDArray[np.float32], int | np.integer[Any]]):
    """Fall through a `size × size` grid from the top left, one row a step, moving left or right.

    Going right costs `0.01/size`, and pays 1 in the last column, which only an unbroken run of rights reaches.
    The observation is one-hot, and all 0 after the last step.

    Args:
        size: The grid's side, and so the steps of an episode.
        mapping_seed: Which action means right is drawn for each cell from this, and no reset changes it. None takes
            a fresh seed.

    Raises:
        ValueError: If an argument is out of range, or the grid would pass the memory limit.

    >>> env = DeepSea(size=3)
    >>> env.reset(seed=0)[0].shape
    (3, 3)
    """

    def __init__(self, size: int = 10, mapping_seed: int | None = 0) -> None:
        self.size = checks.integer("size", size)
        require_memory(f"size={self.size}", 16 * self.size**2)
        if mapping_seed is not None:
            mapping_seed = checks.integer("mapping_seed", mapping_seed, 0)
        shape = (self.size, self.size)
        self._right = seeds.stream(seeds.entropy(mapping_seed, "DeepSea"), "mapping").random(shape) < 0.5
        self.observation_space = gymnasium.spaces.Box(0, 1, shape, np.float32)
        self.action_space = gymnasium.spaces.Discrete(2)
        self._row, self._column = self.size, 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Go back to the top left.

        Args:
            seed: It seeds `np_random`, on which no episode depends.
            options: Ignored.

        Returns:
            The first observation, and an empty `info`.
        """
        super().reset(seed=seed)
        self._row = self._column = 0
        return self._observe(), {}

    def step(self, action: int | np.integer[Any]) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        """Fall one row.

        Args:
            action: 0 or 1.

        Returns:
            The next observation, the reward, `terminated`, `truncated` (never) and `info`. After the last step,
            `info["is_success"]` tells of the treasure.

        Raises:
            ResetNeeded: If no episode is running.
            ValueError: If the action does not exist.
        """
        action = checks.integer("action", action, 0, 1)
        if self._row == self.size:
            raise gymnasium.error.ResetNeeded("no episode is running; call reset()")
        right = bool(action == self._right[self._row, self._column])
        treasure = right and self._column == self.size - 1
        self._row += 1
        self._column = self._column + 1 if right else max(self._column - 1, 0)
        ended = self._row == self.size
        reward = treasure - right * MOVE_COST / self.size
        return self._observe(), reward, ended, False, {"is_success": treasure} if ended else {}

    def _observe(self) -> NDArray[np.float32]:
        grid = np.zeros((self.size, self.size), dtype=np.float32)
        if self._row < self.size:
            grid[self._row, self._column] = 1
        return grid
