"""Who spawned whom, so that no random vector is ever counted twice."""

import secrets
from dataclasses import dataclass, field
from typing import Any

from seqproj._support import checks, seeds


@dataclass
class Lineage:
    """A stream's seed, and its place among shards.

    Names and tickets do not come from the seed: two objects built alike are still strangers.
    """

    entropy: int
    spawned: int = 0
    name: str | None = None  # given at the first spawn
    outstanding: list[str] = field(default_factory=list)  # the tickets of shards not yet merged
    parent: str | None = None
    ticket: str | None = None

    @property
    def n_merged(self) -> int:
        return self.spawned - len(self.outstanding)

    def issue(self) -> "Lineage":
        """The lineage of one more shard."""
        self.name = self.name or secrets.token_hex(8)
        self.outstanding.append(secrets.token_hex(8))
        self.spawned += 1
        entropy = seeds.derive(self.entropy, "shard", self.spawned)
        return Lineage(entropy, parent=self.name, ticket=self.outstanding[-1])

    def require_own(self, shard: "Lineage") -> None:
        """Refuse all but a shard of ours that is still out."""
        if shard.ticket is None or shard.ticket == self.ticket:
            raise ValueError(
                "shard must come from spawn(), got a copy or an unrelated object, which may share its random vectors"
            )
        if shard.parent != self.name:
            raise ValueError("shard must come from this object's spawn(), got another object's shard")
        if shard.ticket not in self.outstanding:
            raise ValueError("shard must be merged once, got one already merged, or spawned by a copy of this object")

    def redeem(self, shard: "Lineage") -> None:
        """Note that `shard` has been merged."""
        self.outstanding.remove(str(shard.ticket))

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Lineage":
        """The inverse of `dataclasses.asdict`."""
        entropy, spawned = (checks.integer(name, saved[name], 0) for name in ("entropy", "spawned"))
        return cls(entropy, spawned, saved["name"], list(saved["outstanding"]), saved["parent"], saved["ticket"])
