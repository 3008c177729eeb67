"""A learner's seed, its count of steps, and who spawned whom, so that no shard is ever counted twice."""

import secrets
from dataclasses import asdict, dataclass, field

import numpy as np

from seqproj._support import checks, seeds
from seqproj._support.archive import State
from seqproj._support.seeds import Seed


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
    """One of these is shared by all the parts of a learner."""

    def __init__(self, entropy: int) -> None:
        self._lineage = _Lineage(entropy)
        self.clock = np.zeros(1, dtype=np.int64)  # kernels count the steps here
        self._spawned_at = 0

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

    def reseed(self, seed: Seed, owner: str) -> None:
        self._lineage.entropy = seeds.fresh_entropy(seed, owner, self.t)

    def issue(self, shard: "History") -> None:
        """Turn a copy of this history into that of one more shard."""
        ours = self._lineage
        ours.spawned += 1
        shard._lineage = _Lineage(seeds.derive(ours.entropy, "shard", ours.spawned), parent=ours.name)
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
        self._lineage.merged[shard._lineage.name] = seeds.derive(shard.entropy, "fingerprint") % 2**48
        self.clock += shard.own_steps

    def state(self) -> State:
        return {"t": self.t, "spawned_at": self._spawned_at, "lineage": asdict(self._lineage)}

    @classmethod
    def restored(cls, state: State) -> "History":
        saved, history = state["lineage"], cls(0)
        entropy, spawned = (checks.integer(name, saved[name], 0) for name in ("entropy", "spawned"))
        family = saved["name"], saved["parent"], list(saved["adopted"]), dict(saved["merged"])
        history._lineage = _Lineage(entropy, spawned, *family)
        history.clock[0] = checks.integer("t", state["t"], 0)
        history._spawned_at = checks.integer("spawned_at", state["spawned_at"], 0, history.t)
        return history
