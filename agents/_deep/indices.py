"""The index that each row of the environment follows, and whether its episode explores."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from seqproj._support.archive import State
from seqproj._support.saving import restore_array
from seqproj.agents._deep.rollout import Outcome
from seqproj.agents._deep.saving import restore_tensor
from seqproj.agents._deep.spaces import Spaces

LONGEST_PATH = 1000  # steps, which count as a whole episode


class Indices:
    """One for each row's episode. Only the default rule calls `move`, which keeps the rest.

    Attributes:
        exploring: Whether each row's episode explores. Such episodes get half of the steps, and the others are greedy.
            By turns they would get nearly all, where an episode that goes well is short.
        looped: Whether each row's last step led to where its episode had been. Even a greedy one then explores a step.
    """

    def __init__(self, spaces: Spaces, dim: int, device: torch.device, draw: Callable[[], Tensor]) -> None:
        self.current = torch.zeros(spaces.rows, dim, dtype=torch.float32, device=device)
        self.exploring, self.looped = np.ones(spaces.rows, dtype=bool), np.zeros(spaces.rows, dtype=bool)
        self._lead = np.zeros(spaces.rows, np.int64)  # the steps in exploring episodes, less those in others
        self._paths: list[set[int]] = [set() for _ in range(spaces.rows)]  # digests of each episode's observations
        self._draw = draw

    def followed(self, rewarded: bool) -> list[int]:
        """The rows that follow their index at this step. Until the first reward there is nothing to be greedy for."""
        rows: list[int] = (self.exploring | self.looped | (not rewarded)).nonzero()[0].tolist()
        return rows

    def restart(self, row: int) -> None:
        self.current[row], self.exploring[row], self.looped[row] = self._draw(), self._lead[row] <= 0, False
        self._paths[row].clear()

    def move(self, step: Outcome) -> bool:
        """Note a step, and return whether it closed a loop.

        A loop brings a new index, since a fixed index is a fixed policy, which would go round until its time ran out.
        """
        path = self._paths[step.row]
        path.add(_digest(step.before))
        self._lead[step.row] += 1 if self.exploring[step.row] else -1
        self.looped[step.row] = looped = not step.terminated and _digest(step.after) in path
        if not step.over and step.episode_length % LONGEST_PATH == 0:
            self.restart(step.row)
        elif looped:
            self.current[step.row] = self._draw()
        return looped

    def state(self) -> State:
        visits = [(row, digest) for row, path in enumerate(self._paths) for digest in sorted(path)]
        return {
            "index": self.current.numpy(force=True),
            "exploring": self.exploring,
            "looped": self.looped,
            "lead": self._lead,
            "visits": np.array(visits, np.int64).reshape(-1, 2),
        }

    def restore(self, state: State) -> None:
        restore_tensor(state, "index", self.current)
        restore_array(state, "exploring", self.exploring)
        restore_array(state, "looped", self.looped)
        restore_array(state, "lead", self._lead)
        restore_array(state, "visits", visits := np.zeros((len(state["visits"]), 2), np.int64))
        for row, digest in visits.tolist():
            self._paths[row].add(digest)


def _digest(observation: NDArray[Any]) -> int:
    return int.from_bytes(hashlib.blake2b(observation.tobytes(), digest_size=7).digest())
