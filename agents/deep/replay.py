"""The replay buffer. Each transition keeps the z that was drawn for it."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqproj._base import checked_array, checks, require_memory
from seqproj.agents.deep.rollout import Outcome
from seqproj.agents.deep.spaces import Spaces
from seqproj.types import Flat, Ints, Saved, State

USUAL_SIZE = 1_000_000
USUAL_OBSERVATION_BYTES = 2**30
_BOOKKEEPING_BYTES = 160  # of one observation: its `bytes` object, and its entries in two dictionaries

_BUCKETS = 2**18  # two pairs that share one seem commoner
BALANCED_SHARE = 0.8  # of a batch, at most
_CANDIDATES = 64  # the transitions drawn for each of those places


class Batch(NamedTuple):
    observations: NDArray[Any]  # each distinct one once
    rows: Ints  # (n, 2): where in them each transition starts and ends
    actions: Ints  # counted from 0
    rewards: NDArray[np.float32]
    terminated: NDArray[np.bool_]
    z: NDArray[np.float32]
    allowed: NDArray[np.bool_]  # the actions that may follow
    discounts: NDArray[np.float32]  # of the value at the end


class Replay:
    """The latest transitions, with equal observations stored once.

    A given `size` is always kept, so it is checked as if no observation ever came twice. Without one, old
    transitions also make way once the distinct observations fill `USUAL_OBSERVATION_BYTES`.
    """

    _n_arrivals: Saved[int]
    _n_known: Saved[int]

    def __init__(self, spaces: Spaces, dim: int, size: int | None) -> None:
        self._spaces, self._size = spaces, size or USUAL_SIZE
        each = spaces.n_bytes + _BOOKKEEPING_BYTES
        self._most_distinct = 2 * self._size
        if size is None:
            self._most_distinct = min(self._most_distinct, max(USUAL_OBSERVATION_BYTES // each, 2))
        what = f"a replay buffer of buffer_size={self._size} with dim={dim}"
        row_bytes = 37 + 4 * dim + spaces.n_actions
        require_memory(what, self._size * row_bytes + self._most_distinct * each)

        self._ends = np.empty((self._size, 2), dtype=object)
        self._columns: dict[str, NDArray[Any]] = {
            "actions": np.zeros(self._size, np.int64),
            "rewards": np.zeros(self._size, np.float32),
            "terminated": np.zeros(self._size, np.bool_),
            "z": np.zeros((self._size, dim), np.float32),
            "allowed": np.zeros((self._size, spaces.n_actions), np.bool_),
            "links": np.zeros(self._size, np.int32),  # how far on the next step of a chain lies, or 0
        }
        self._shared: dict[bytes, bytes] = {}
        self._uses: Counter[bytes] = Counter()
        # How often it holds each pair of an observation and an action, in a hash table that a whole batch can look up.
        self._buckets, self._counts = np.zeros(self._size, np.int32), np.zeros(_BUCKETS, np.int32)
        self._oldest = self._length = self._n_arrivals = self._n_known = 0

    def __len__(self) -> int:
        return self._length

    @property
    def recurrence(self) -> float:
        """How often an observation that is new to its episode is known from an earlier one."""
        return self._n_known / max(self._n_arrivals, 1)

    @property
    def n_new(self) -> int:
        """The steps so far that led to an observation that it did not hold."""
        return self._n_arrivals - self._n_known

    @property
    def n_distinct(self) -> int:
        """Of its observations."""
        return len(self._shared)

    def add(self, step: Outcome, z: NDArray[Any], follows: int = 0, looped: bool = False) -> None:
        """Store a transition. If `follows` is not 0, it continues the chain of the one that many places back.

        `looped` is whether its episode has been where it leads.
        """
        if self._length == self._size:
            self._drop_oldest()
        slot = (self._oldest + self._length) % self._size
        self._n_arrivals += not looped
        self._n_known += not looped and step.after.tobytes() in self._shared
        self._ends[slot, 0], self._ends[slot, 1] = self._share(step.before.tobytes()), self._share(step.after.tobytes())
        values = step.action, step.reward, step.terminated, z, step.allowed, 0
        for column, value in zip(self._columns.values(), values, strict=True):
            column[slot] = value
        self._count(slot)
        if 0 < follows <= self._length:
            self._columns["links"][slot - follows] = follows
        self._length += 1
        while len(self._shared) > self._most_distinct:
            self._drop_oldest()

    def balance(self, positions: Ints, integers: Callable[[int, int], Ints]) -> int:
        """Balanced replay: give the first places of a batch to rare transitions, and return how many.

        Where observations recur, common transitions would drown the rare ones. In those places, every pair of an
        observation and an action is about as likely.
        """
        if n := int(BALANCED_SHARE * self.recurrence * len(positions)):
            drawn = integers(len(self), _CANDIDATES * n)
            weights = np.cumsum(1 / self._counts.take(self._buckets.take(self._oldest + drawn, mode="wrap")))
            positions[:n] = drawn[np.searchsorted(weights, (np.arange(n) + 0.5) / n * weights[-1])]
        return n

    def take(self, positions: Ints, gamma: float, steps: int = 1) -> Batch:
        """The transitions at these positions, where 0 is the oldest, each joined with its chain to at most `steps`.

        A chain also stops when it is back where it began, so that the learner sees that it achieved nothing.
        """
        first = last = (self._oldest + positions) % self._size
        actions, rewards, terminated, z, allowed, links = self._columns.values()
        returns, discounts = rewards[first], np.full(len(first), gamma, np.float32)
        starts = self._ends[first, 0]
        for _ in range(steps - 1):
            going = (links[last] > 0) & (self._ends[last, 1] != starts)
            last = (last + going * links[last]) % self._size
            returns += going * discounts * rewards[last]
            discounts[going] *= gamma
        ends = np.stack([starts, self._ends[last, 1]], axis=1)
        return Batch(
            *self._distinct(ends), actions[first], returns, terminated[last], z[first], allowed[last], discounts
        )

    def observations(self, positions: Ints) -> NDArray[Any]:
        """Those that the transitions at these positions start from."""
        return self._stacked(self._ends[(self._oldest + positions) % self._size, 0])

    def _stacked(self, observations: Iterable[bytes]) -> NDArray[Any]:
        return np.frombuffer(bytearray().join(observations), self._spaces.dtype).reshape(-1, *self._spaces.shape)

    def _distinct(self, ends: NDArray[Any]) -> tuple[NDArray[Any], Ints]:
        """Each observation once, and where in them each of `ends` is."""
        distinct: dict[bytes, int] = {}
        rows = [distinct.setdefault(end, len(distinct)) for end in ends.ravel().tolist()]
        return self._stacked(distinct), np.array(rows, dtype=np.int64).reshape(-1, 2)

    def _share(self, observation: bytes) -> bytes:
        self._uses[observation] += 1
        return self._shared.setdefault(observation, observation)

    def _count(self, slot: int) -> None:
        self._buckets[slot] = zlib.crc32(self._ends[slot, 0], self._columns["actions"].item(slot)) % _BUCKETS
        self._counts[self._buckets[slot]] += 1

    def _drop_oldest(self) -> None:
        self._counts[self._buckets[self._oldest]] -= 1
        for observation in self._ends[self._oldest]:
            self._uses[observation] -= 1
            if not self._uses[observation]:
                del self._uses[observation], self._shared[observation]
        self._ends[self._oldest] = None
        self._oldest, self._length = (self._oldest + 1) % self._size, self._length - 1

    @property
    def transitions(self) -> Flat:
        slots = (self._oldest + np.arange(self._length)) % self._size
        observations, rows = self._distinct(self._ends[slots])
        columns = {f"replay.{name}": each[slots] for name, each in self._columns.items()}
        return {"replay.observations": observations, "replay.rows": rows} | columns

    @transitions.setter
    def transitions(self, state: State) -> None:
        self._length = checks.integer("the number of transitions", len(state["replay.rows"]), 0, self._size)
        checks.integer("n_known", self._n_known, 0, self._n_arrivals)
        rows = checked_array("replay.rows", state["replay.rows"], np.dtype(np.int64), (self._length, 2))
        for name, column in self._columns.items():
            part = column[: self._length]
            part[:] = checked_array(f"replay.{name}", state[f"replay.{name}"], part.dtype, part.shape)
        saved = np.asarray(state["replay.observations"])
        if saved.shape[1:] != self._spaces.shape or saved.ndim == 0:
            raise ValueError(f"replay.observations must be a batch of shape {self._spaces.shape}, got {saved.shape}")
        distinct = [each.tobytes() for each in self._spaces.stored(saved, batch=True)]
        actions = self._columns["actions"][: self._length]
        for name, array, end in (("rows", rows, len(distinct)), ("actions", actions, self._spaces.n_actions)):
            if ((array < 0) | (array >= end)).any():
                raise ValueError(f"replay.{name} must be from 0 to {end - 1}")
        links = self._columns["links"][: self._length]
        if ((links < 0) | (links >= self._length - np.arange(self._length))).any():
            raise ValueError("replay.links must lead to later transitions")
        for place, row in np.ndenumerate(rows):
            self._ends[place] = self._share(distinct[row])
        for slot in range(self._length):
            self._count(slot)
