"""A learner's seed, its count of steps, and who spawned whom, so that no random vector is ever counted twice."""

import secrets
from dataclasses import asdict, dataclass, field

import numpy as np

from seqproj._support import checks, seeds
from seqproj._support.archive import State
from seqproj._support.seeds import Seed


@dataclass
class _Lineage:
    """Names and tickets do not come from the seed: two objects built alike are still strangers."""

    entropy: int
    spawned: int = 0
    name: str | None = None  # given at the first spawn
    outstanding: list[str] = field(default_factory=list)  # the tickets of shards not yet merged
    parent: str | None = None
    ticket: str | None = None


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
        return self._lineage.ticket is not None

    @property
    def own_steps(self) -> int:
        """The steps since it was spawned."""
        return self.t - self._spawned_at

    @property
    def has_shards_out(self) -> bool:
        return bool(self._lineage.outstanding)

    @property
    def n_merged(self) -> int:
        return self._lineage.spawned - len(self._lineage.outstanding)

    def reseed(self, seed: Seed, owner: str) -> None:
        self._lineage.entropy = seeds.fresh_entropy(seed, owner, self.t)

    def issue(self, shard: "History") -> None:
        """Turn a copy of this history into that of one more shard."""
        ours = self._lineage
        ours.name = ours.name or secrets.token_hex(8)
        ours.outstanding.append(secrets.token_hex(8))
        ours.spawned += 1
        entropy = seeds.derive(ours.entropy, "shard", ours.spawned)
        shard._lineage, shard._spawned_at = _Lineage(entropy, parent=ours.name, ticket=ours.outstanding[-1]), self.t

    def require_own(self, shard: "History") -> None:
        """Refuse all but a shard of ours that is still out."""
        ours, theirs = self._lineage, shard._lineage
        if theirs.ticket is None or theirs.ticket == ours.ticket:
            raise ValueError(
                "shard must come from spawn(), got a copy or an unrelated object, which may share its random vectors"
            )
        if theirs.parent != ours.name:
            raise ValueError("shard must come from this object's spawn(), got another object's shard")
        if theirs.ticket not in ours.outstanding:
            raise ValueError("shard must be merged once, got one already merged, or spawned by a copy of this object")

    def redeem(self, shard: "History") -> None:
        """Count a shard's steps as ours."""
        self._lineage.outstanding.remove(str(shard._lineage.ticket))
        self.clock += shard.own_steps

    def state(self) -> State:
        return {"t": self.t, "spawned_at": self._spawned_at, "lineage": asdict(self._lineage)}

    @classmethod
    def restored(cls, state: State) -> "History":
        saved, history = state["lineage"], cls(0)
        entropy, spawned = (checks.integer(name, saved[name], 0) for name in ("entropy", "spawned"))
        tickets = list(saved["outstanding"])
        history._lineage = _Lineage(entropy, spawned, saved["name"], tickets, saved["parent"], saved["ticket"])
        history.clock[0] = checks.integer("t", state["t"], 0)
        history._spawned_at = checks.integer("spawned_at", state["spawned_at"], 0, history.t)
        return history
