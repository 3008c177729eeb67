"""The index that each row of the environment follows."""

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

LONGEST_PATH = 1000


class Indices:
    """One for each row's episode.

    A fixed index is a fixed policy, so an episode that comes back to an observation would go round that loop until
    its time ran out. If `redrawn`, it gets a new index then, and `LONGEST_PATH` steps count as a whole episode.

    Attributes:
        deep: Whether each row's episode may explore deeply. Every other one does, and the rest test what was learned.
    """

    def __init__(self, rows: int, dim: int, device: torch.device, redrawn: bool) -> None:
        self.current = torch.zeros(rows, dim, dtype=torch.float32, device=device)
        self.deep = np.zeros(rows, dtype=bool)
        self._redrawn = redrawn
        self._paths: list[set[int]] = [set() for _ in range(rows)]

    def restart(self, row: int, draw: Callable[[], Tensor]) -> None:
        self.current[row], self.deep[row] = draw(), not self.deep[row]
        self._paths[row].clear()

    def move(self, step: Outcome, draw: Callable[[], Tensor]) -> bool:
        """Note a step, and return whether it closed a loop."""
        if not self._redrawn:
            return False
        path = self._paths[step.row]
        path.add(_digest(step.before))
        looped = not step.terminated and _digest(step.after) in path
        if not step.over and step.episode_length % LONGEST_PATH == 0:
            self.restart(step.row, draw)
        elif looped:
            self.current[step.row] = draw()
        return looped

    def state(self) -> State:
        pairs = [(row, digest) for row, path in enumerate(self._paths) for digest in sorted(path)]
        visits = np.array(pairs, dtype=np.int64).reshape(-1, 2)
        return {"index": self.current.numpy(force=True), "deep": self.deep, "visits": visits}

    def restore(self, state: State) -> None:
        restore_tensor(state, "index", self.current)
        restore_array(state, "deep", self.deep)
        restore_array(state, "visits", visits := np.zeros((len(state["visits"]), 2), np.int64))
        for row, digest in visits.tolist():
            self._paths[row].add(digest)


def _digest(observation: NDArray[Any]) -> int:
    return int.from_bytes(hashlib.blake2b(observation.tobytes(), digest_size=7).digest())
