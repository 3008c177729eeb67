"""Private random streams, derived from a user's seed, and the lineage that keeps shards apart."""

import secrets
import zlib
from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np

from seqproj._base import checks
from seqproj._base.checks import short_repr
from seqproj._base.state import restore
from seqproj.types import Entry, Ints, Saved, Seed, State, Words

# A mark above the 128 bits of entropy that came from no seed. All that is derived from it has the mark too.
_UNSEEDED = 1 << 128


def entropy(seed: Seed, owner: str, name: str = "seed") -> int:
    """128 bits for `owner` alone, so that two kinds of object with one seed share no numbers.

    A `Generator` is advanced by this, so call it after every other argument has been checked.
    """
    if isinstance(seed, np.random.Generator):
        return derive(int.from_bytes(seed.bytes(16), "little"), owner)
    if not isinstance(seed, np.random.SeedSequence):
        allowed = "None, an integer of at least 0, a SeedSequence or a Generator"
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer | None):
            raise TypeError(f"{name} must be {allowed}, got {short_repr(seed)}")
        if seed is not None and seed < 0:
            raise ValueError(f"{name} must be {allowed}, got {short_repr(seed)}")
        return derive(_bits(np.random.SeedSequence(seed)) | _UNSEEDED * (seed is None), owner)
    return derive(_bits(seed), owner)


def is_unseeded(bits: int) -> bool:
    """Whether this entropy goes back to `seed=None`, so that nobody expects it to repeat."""
    return bool(bits & _UNSEEDED)


def fresh_entropy(seed: Seed, owner: str, steps: int) -> int:
    """`entropy` for an object that has taken `steps`. A seed that is given again later repeats no random vector."""
    return derive(entropy(seed, owner), "reseed", steps)


def derive(parent: int, purpose: str, number: int = 0) -> int:
    """128 bits that are independent of `parent`'s, and of those for any other purpose or number."""
    return _bits(np.random.SeedSequence(parent, spawn_key=(zlib.crc32(purpose.encode()), number))) | parent & _UNSEEDED


def stream(parent: int, purpose: str) -> np.random.Generator:
    """The generator for one purpose. SFC64 is NumPy's fastest."""
    return np.random.Generator(np.random.SFC64(derive(parent, purpose)))


def words(parent: int, purpose: str) -> Words:
    """The same generator as the kernels take it: the four words of its state."""
    return np.array(stream(parent, purpose).bit_generator.state["state"]["state"])


def _bits(sequence: np.random.SeedSequence) -> int:
    return int.from_bytes(sequence.generate_state(4).astype("<u4").tobytes(), "little")


@dataclass
class _Lineage:
    """Names do not come from the seed: two objects built alike are strangers. A copy or a file keeps them."""

    entropy: int
    spawned: int = 0
    name: str = field(default_factory=lambda: secrets.token_hex(8))
    parent: str | None = None
    adopted: list[str] = field(default_factory=list)  # the names of shards that are ours, whatever parent they give
    merged: dict[str, int] = field(default_factory=dict)  # by each shard's name, a fingerprint of its random stream


class History:
    """A learner's seed, its count of steps, and who spawned whom. All its parts share one."""

    clock: Annotated[Ints, Entry("t", number=True)]  # kernels count the steps here
    _spawned_at: Saved[int]
    _lineage: Saved[_Lineage]

    def __init__(self, entropy: int) -> None:
        self.clock, self._spawned_at, self._lineage = np.zeros(1, dtype=np.int64), 0, _Lineage(entropy)
        # What steps have reported, until it is handled. An interrupt could lose a kernel's result, but not this.
        self.events = np.zeros(1, dtype=np.int64)

    @classmethod
    def restored(cls, state: State) -> Self:
        restore(history := cls(0), state)
        checks.integer("spawned_at", history._spawned_at, 0, history.t)
        return history

    @property
    def t(self) -> int:
        return int(self.clock.item())

    @property
    def entropy(self) -> int:
        return self._lineage.entropy

    @property
    def is_shard(self) -> bool:
        return self._lineage.parent is not None

    @property
    def own_steps(self) -> int:
        """The steps since it was spawned."""
        return self.t - self._spawned_at

    @property
    def n_merged(self) -> int:
        return len(self._lineage.merged)

    @property
    def has_merged_twins(self) -> bool:
        """Whether two shards drew alike, as happens if one was spawned before a restart and one after it."""
        return len(set(self._lineage.merged.values())) < self.n_merged

    def restarted(self) -> Self:
        """The same learner's, with no steps and with new random streams."""
        history = type(self)(derive(self.entropy, "features"))
        history._lineage.name = self._lineage.name
        return history

    def take_events(self) -> int:
        events, self.events[0] = self.events.item(), 0
        return int(events)

    def reseed(self, seed: Seed, owner: str) -> None:
        self._lineage.entropy = fresh_entropy(seed, owner, self.t)

    def require_parent(self, verb: str) -> None:
        if self.is_shard:
            raise ValueError(f"a shard cannot {verb}: merge it, and do that on the object that spawned it")

    def issue(self, shard: "History") -> None:
        """Turn a copy of this history into that of one more shard."""
        ours = self._lineage
        ours.spawned += 1
        shard._lineage = _Lineage(derive(ours.entropy, "shard", ours.spawned), parent=ours.name)
        shard._spawned_at = self.t

    def require_own(self, shard: "History") -> None:
        """Refuse all but a shard of ours that has not been merged."""
        ours, theirs = self._lineage, shard._lineage
        if theirs.parent is None or theirs.name == ours.name:
            raise ValueError(
                "shard must come from spawn(), got a copy or an unrelated object, which may share its random vectors"
            )
        if theirs.name in ours.merged:
            raise ValueError("shard must be merged once, got one that is already merged")
        if theirs.parent != ours.name and theirs.name not in ours.adopted:
            raise ValueError("shard must come from this object's spawn(), got another object's shard")

    def redeem(self, shard: "History") -> None:
        """Count a shard's steps as ours."""
        self._lineage.merged[shard._lineage.name] = derive(shard.entropy, "fingerprint") % 2**48
        self.clock += shard.own_steps
