"""The rows of all the pairs that have been learned: their memory, their names and their place in a file."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from seqproj._kernels.binding import Slot
from seqproj._kernels.sparse.priors import N_GROUPS
from seqproj._kernels.sparse.rows import ONE, unmixed
from seqproj._kernels.sparse.store import FACTOR, UNNAMED, VARIANCE, Store, link_all
from seqproj._support.archive import State
from seqproj._support.arrays import Floats, Ints
from seqproj._support.limits import require_memory
from seqproj._support.saving import restore_array

# A full store grows by this much, and by so many rows and bytes of names.
_GROWTH, _STEP = 1.25, (64, 2048)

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

    @property
    def groups(self) -> NDArray[np.uint16]:
        return self._store.value.groups[: len(self)]

    def names(self, rows: Ints) -> list[bytes]:
        """A pair with no name takes that of its feature at another output, or else shows the feature's hash."""
        state = self.state()
        starts, known = state["name_starts"], {}
        features = unmixed(state["keys"][rows]) - state["outputs"][rows].astype(np.uint64)
        if (starts[rows] == UNNAMED).any():
            named = np.flatnonzero(starts != UNNAMED)
            theirs = unmixed(state["keys"][named]) - state["outputs"][named].astype(np.uint64)
            wanted = np.isin(theirs, features)
            known = dict(zip(theirs[wanted].tolist(), starts[named[wanted]].tolist(), strict=True))
        text, found = state["names"].tobytes(), []
        for feature, own in zip(features.tolist(), starts[rows].tolist(), strict=True):
            start = known.get(feature, own)
            found.append(b"#%016x" % feature if start == UNNAMED else text[start : text.index(ONE, start)])
        return found

    def make_room(self, n_new: int, new_bytes: int, budget: float, ranking: Callable[[], Ints]) -> bool:
        """For more pairs and their names, and then a quarter more. Returns whether pairs had to go to fit the budget.

        `ranking` gives all the rows, the most useful first.
        """

        def room(n: int, n_bytes: int) -> tuple[int, int]:
            return int(_GROWTH * n) + n_new + _STEP[0], int(_GROWTH * n_bytes) + new_bytes + _STEP[1]

        state, n = self.state(), len(self)
        if self._size(*(wanted := room(n, len(state["names"])))) <= budget:
            self._set(state, *wanted)
            return False
        require_memory(f"a row of {n_new} features", self._size(*room(0, 0)))
        order = ranking()
        n_bytes = np.append(0, _name_lengths(state)[order].cumsum())
        while n and self._size(*room(n, int(n_bytes[n]))) > budget:
            n = int(0.97 * n)
        self.keep(order[:n], *room(n, int(n_bytes[n])))
        return True

    def keep(self, rows: Ints, n_rows: int = 0, n_bytes: int = 0) -> None:
        """Drop the other rows, and give their memory back, but for so much room."""
        state, rows = self.state(), np.sort(rows)
        old, lengths = state["name_starts"][rows], _name_lengths(state)[rows]
        # Names lie in the order that they were given, and move as whole runs of bytes.
        order, new = np.argsort(old, kind="stable"), np.empty_like(old)
        new[order] = lengths[order].cumsum() - lengths[order]
        edges = np.zeros(len(state["names"]) + 1, np.int8)
        edges[old[lengths > 0]] += 1
        edges[(old + lengths)[lengths > 0]] -= 1
        names = state["names"][edges[:-1].cumsum(dtype=np.int8) > 0]
        own = {name: state[name][rows] for name in ("keys", "rows", "outputs", "groups")}
        self._set(own | {"names": names, "name_starts": np.where(lengths > 0, new, UNNAMED)}, n_rows, n_bytes)

    def _size(self, n_rows: int, n_bytes: int) -> float:
        return 8 * _n_slots(n_rows) + (22 + 8 * self._width) * n_rows + n_bytes + 16 if n_rows < _MOST_ROWS else np.inf

    def _empty(self, n_rows: int, n_bytes: int) -> Store:
        return Store(
            np.zeros(_n_slots(n_rows), np.uint64),
            np.zeros(n_rows, np.uint64),
            np.zeros((n_rows, self._width)),
            np.zeros(n_rows, np.int32),
            np.zeros(n_rows, np.uint16),
            np.zeros(n_rows, np.int64),
            np.zeros(n_bytes, np.uint8),
            np.zeros(2, np.int64),
        )

    def _set(self, state: State, n_rows: int = 0, n_bytes: int = 0) -> None:
        """Hold these pairs, with at least so much room."""
        n, used = len(state["keys"]), len(state["names"])
        store = self._empty(max(n, n_rows), max(used, n_bytes))
        store.size[:] = n, used
        for name, array in _in_use(store).items():
            restore_array(state, name, array)
        if n:
            link_all(store.slots, store.keys[:n])
        self._store.value = store

    def state(self) -> State:
        return _in_use(self._store.value)

    def nameless_state(self) -> State:
        """Only the intercepts keep their names, which are empty."""
        state = self.state()
        intercepts = _name_lengths(state) == 1
        starts = np.where(intercepts, intercepts.cumsum() - 1, UNNAMED)
        return state | {"name_starts": starts, "names": np.full(intercepts.sum(), ONE, np.uint8)}

    def restore(self, state: State) -> None:
        self._set(state)
        starts, ends = state["name_starts"], np.flatnonzero(state["names"] == ONE)
        if not np.array_equal(np.sort(starts[starts != UNNAMED]), np.append(0, ends + 1)[:-1]):
            raise ValueError("name_starts must have the start of each of the names once")
        if (self.rows[:, VARIANCE] <= 0).any() or (self.groups >= N_GROUPS).any():
            raise ValueError(f"rows must have positive variances, and groups must be below {N_GROUPS}")


def _n_slots(n_rows: int) -> int:
    return 1 << int(n_rows / _LOAD + 1).bit_length()


def _in_use(store: Store) -> State:
    own = {name: getattr(store, name)[: store.size[0]] for name in ("keys", "rows", "outputs", "groups", "name_starts")}
    return own | {"names": store.names[: store.size[1]]}


def _name_lengths(state: State) -> Ints:
    """With the mark at the end, and 0 for no name."""
    starts, ends = state["name_starts"], np.append(UNNAMED, np.flatnonzero(state["names"] == ONE) + 1)
    return np.asarray(ends[np.searchsorted(ends, starts, "right") * (starts != UNNAMED)] - starts)
