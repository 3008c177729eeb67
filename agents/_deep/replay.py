"""The replay buffer. Each transition keeps the z that was drawn for it."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.limits import require_memory
from seqproj._support.saving import restore_array
from seqproj.agents._deep.spaces import Spaces

USUAL_SIZE = 1_000_000
USUAL_OBSERVATION_BYTES = 2**30
_BOOKKEEPING_BYTES = 160  # of one observation: its `bytes` object, and its entries in two dictionaries


class Batch(NamedTuple):
    observations: NDArray[Any]  # each distinct one once
    rows: NDArray[np.int64]  # (n, 2): where in them each transition starts and ends
    actions: NDArray[np.int64]  # counted from 0
    rewards: NDArray[np.float32]
    terminated: NDArray[np.bool_]
    z: NDArray[np.float32]


class Replay:
    """The latest transitions, with equal observations stored once.

    A given `size` is always kept, so it is checked as if no observation ever came twice. Without one, old
    transitions also make way once the distinct observations fill `USUAL_OBSERVATION_BYTES`.
    """

    def __init__(self, spaces: Spaces, dim: int, size: int | None) -> None:
        self._spaces, self._size = spaces, size or USUAL_SIZE
        each = spaces.n_bytes + _BOOKKEEPING_BYTES
        self._most_distinct = 2 * self._size
        if size is None:
            self._most_distinct = min(self._most_distinct, max(USUAL_OBSERVATION_BYTES // each, 2))
        what = f"a replay buffer of buffer_size={self._size} with dim={dim}"
        require_memory(what, self._size * (29 + 4 * dim) + self._most_distinct * each)

        self._ends = np.empty((self._size, 2), dtype=object)
        self._columns: dict[str, NDArray[Any]] = {
            "actions": np.zeros(self._size, np.int64),
            "rewards": np.zeros(self._size, np.float32),
            "terminated": np.zeros(self._size, np.bool_),
            "z": np.zeros((self._size, dim), np.float32),
        }
        self._shared: dict[bytes, bytes] = {}
        self._uses: Counter[bytes] = Counter()
        self._oldest = self._length = 0

    def __len__(self) -> int:
        return self._length

    def add(
        self, before: NDArray[Any], action: int, reward: float, after: NDArray[Any], terminated: bool, z: NDArray[Any]
    ) -> None:
        if self._length == self._size:
            self._drop_oldest()
        slot = (self._oldest + self._length) % self._size
        self._ends[slot, 0], self._ends[slot, 1] = self._share(before.tobytes()), self._share(after.tobytes())
        for column, value in zip(self._columns.values(), (action, reward, terminated, z), strict=True):
            column[slot] = value
        self._length += 1
        while len(self._shared) > self._most_distinct:
            self._drop_oldest()

    def take(self, positions: NDArray[np.int64]) -> Batch:
        """The transitions at these positions, where 0 is the oldest."""
        slots = (self._oldest + positions) % self._size
        distinct: dict[bytes, int] = {}
        rows = [distinct.setdefault(end, len(distinct)) for end in self._ends[slots].flat]
        columns = (column[slots] for column in self._columns.values())
        return Batch(self._stacked(distinct), np.array(rows, dtype=np.int64).reshape(-1, 2), *columns)

    def _stacked(self, observations: Iterable[bytes]) -> NDArray[Any]:
        return np.frombuffer(bytearray().join(observations), self._spaces.dtype).reshape(-1, *self._spaces.shape)

    def _share(self, observation: bytes) -> bytes:
        self._uses[observation] += 1
        return self._shared.setdefault(observation, observation)

    def _drop_oldest(self) -> None:
        for observation in self._ends[self._oldest]:
            self._uses[observation] -= 1
            if not self._uses[observation]:
                del self._uses[observation], self._shared[observation]
        self._ends[self._oldest] = None
        self._oldest, self._length = (self._oldest + 1) % self._size, self._length - 1

    def state(self) -> State:
        return {f"replay.{name}": array for name, array in self.take(np.arange(self._length))._asdict().items()}

    def restore(self, state: State) -> None:
        self._length = checks.integer("the number of transitions", len(state["replay.rows"]), 0, self._size)
        rows = np.zeros((self._length, 2), np.int64)
        restore_array(state, "replay.rows", rows)
        for name, column in self._columns.items():
            restore_array(state, f"replay.{name}", column[: self._length])
        saved = np.asarray(state["replay.observations"])
        if saved.shape[1:] != self._spaces.shape or saved.ndim == 0:
            raise ValueError(f"replay.observations must be a batch of shape {self._spaces.shape}, got {saved.shape}")
        distinct = [each.tobytes() for each in self._spaces.checked(saved, batch=True)]
        actions = self._columns["actions"][: self._length]
        for name, array, end in (("rows", rows, len(distinct)), ("actions", actions, self._spaces.n_actions)):
            if ((array < 0) | (array >= end)).any():
                raise ValueError(f"replay.{name} must be from 0 to {end - 1}")
        for place, row in np.ndenumerate(rows):
            self._ends[place] = self._share(distinct[row])
