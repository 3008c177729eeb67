"""The rows of all the pairs that have been learned: their memory, their names and their place in a file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqproj._kernels.binding import Slot
from seqproj._kernels.sparse.store import FACTOR, VARIANCE, Store, link_all
from seqproj._support.archive import State
from seqproj._support.arrays import Bools, Floats
from seqproj._support.limits import TooLarge, memory_limit, require_memory
from seqproj._support.saving import restore_array

# A full store grows by this much, and by at least so many rows, as far as the limit allows.
_GROWTH, _LEAST_STEP = 1.25, 256

# The most of the slots that are in use. A slot holds a row's number in 32 bits.
_LOAD, _MOST_ROWS = 0.7, 2**32 - 2


class Pairs:
    def __init__(self, dim: int) -> None:
        self._width = FACTOR + dim
        self._store = Slot(self._empty(0, 0))

    @property
    def kernel_state(self) -> Store:
        return self._store.live

    def __len__(self) -> int:
        return int(self._store.value.size[0])

    @property
    def rows(self) -> Floats:
        return self._store.value.rows[: len(self)]

    @property
    def outputs(self) -> NDArray[np.int32]:
        return self._store.value.outputs[: len(self)]

    @property
    def n_bytes(self) -> int:
        """With the room to spare, and the names."""
        return sum(array.nbytes for array in self._store.value)

    def name(self, row: int) -> bytes:
        store = self._store.value
        return store.names[store.name_starts[row] : store.name_starts[row + 1]].tobytes()

    def reserve(self, n_new: int, new_bytes: int, other_bytes: int) -> None:
        """Make room for more pairs and their names, or refuse. The owner holds `other_bytes` besides."""
        store = self._store.value
        needed = np.array([len(self) + n_new, int(store.name_starts[len(self)]) + new_bytes])
        held = np.array([len(store.keys), len(store.names)])
        least = np.maximum(needed, held)
        try:
            require_memory(f"learning {needed[0]} features", self._size(*least.tolist()) + other_bytes)
        except TooLarge as error:
            raise TooLarge(f"{error}, or call prune() to drop the features that matter least") from None
        step = np.array([_LEAST_STEP, 32 * _LEAST_STEP])
        wanted = np.where(needed + step // 2 > held, (needed * _GROWTH).astype(int) + step, held)
        while self._size(*wanted.tolist()) + other_bytes > memory_limit():
            wanted = (least + wanted) // 2
        if (wanted > held).any():
            self._set(self.state(), *wanted.tolist())

    def keep(self, kept: Bools) -> None:
        """Drop the other rows, and give their memory back."""
        state = self.state()
        lengths = np.diff(state["name_starts"])
        own = {name: state[name][kept] for name in ("keys", "rows", "outputs")}
        self._set(
            own | {"names": state["names"][kept.repeat(lengths)], "name_starts": np.append(0, lengths[kept].cumsum())}
        )

    def _size(self, n_rows: int, n_bytes: int) -> float:
        return 8 * _n_slots(n_rows) + (20 + 8 * self._width) * n_rows + n_bytes if n_rows < _MOST_ROWS else np.inf

    def _empty(self, n_rows: int, n_bytes: int) -> Store:
        return Store(
            np.zeros(_n_slots(n_rows), np.uint64),
            np.zeros(n_rows, np.uint64),
            np.zeros((n_rows, self._width)),
            np.zeros(n_rows, np.int32),
            np.zeros(n_rows + 1, np.int64),
            np.zeros(n_bytes, np.uint8),
            np.zeros(1, np.int64),
        )

    def _set(self, state: State, n_rows: int = 0, n_bytes: int = 0) -> None:
        """Hold these pairs, with at least so much room."""
        n, used = len(state["keys"]), len(state["names"])
        store = self._empty(max(n, n_rows), max(used, n_bytes))
        for name, array in _in_use(store, n, used).items():
            restore_array(state, name, array)
        store.size[0] = n
        if n:
            link_all(store.slots, store.keys[:n])
        self._store.value = store

    def state(self) -> State:
        store = self._store.value
        return _in_use(store, len(self), store.name_starts[len(self)])

    def restore(self, state: State) -> None:
        self._set(state)
        starts = state["name_starts"]
        if starts[0] or starts[-1] != len(state["names"]) or (np.diff(starts) < 0).any():
            raise ValueError("name_starts must rise from 0 to the length of names")
        if (self.rows[:, VARIANCE] < 0).any():
            raise ValueError("rows must have no negative variance")


def _n_slots(n_rows: int) -> int:
    return 1 << int(n_rows / _LOAD + 1).bit_length()


def _in_use(store: Store, n: int, n_bytes: Any) -> State:
    own = {"keys": store.keys[:n], "rows": store.rows[:n], "outputs": store.outputs[:n]}
    return own | {"name_starts": store.name_starts[: n + 1], "names": store.names[:n_bytes]}
