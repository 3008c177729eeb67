"""What a posterior is built from: its prior, and its projector's settings."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from seqproj._kernels.dense.aligned import padded
from seqproj._kernels.posterior import N_TARGETS
from seqproj._posterior.evidence import Group
from seqproj._projector.settings import Settings
from seqproj._projector.vector import vector_bytes
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.limits import require_memory


class Groups(tuple[Group, ...]):
    """What `for_table` passes as `ridge`."""


@dataclass(frozen=True)
class Prior:
    """`θ ~ N(0, σ²/ridge · I)`, with σ given or learned. If `centred`, rewards are measured from their mean.

    With `groups`, each group of features learns a ridge of its own. `ridge` is then the first one's start.
    """

    n_features: int
    ridge: float
    noise_std: float | None
    centred: bool
    groups: tuple[Group, ...] = ()

    @classmethod
    def checked(cls, n_features: int, ridge: Any, noise_std: float | None, centre: bool | None = None) -> "Prior":
        """The prior for a user's arguments. `ridge` is a number, None, or our own groups."""
        d, centred = checks.integer("n_features", n_features), centre is not None and checks.flag("centre", centre)
        noise_std = None if noise_std is None else checks.positive("noise_std", noise_std)
        groups = (Group(d),) if ridge is None else ridge if isinstance(ridge, Groups) else ()
        return cls(d, checks.positive("ridge", groups[0].first if groups else ridge), noise_std, centred, tuple(groups))

    @property
    def x0(self) -> float:
        return math.sqrt(self.ridge)

    def projection(self, dim: int, eps: float, distribution: str) -> Settings:
        """The settings of a projector that starts from this prior."""
        return Settings.checked(dim, eps, self.x0, self.n_features, distribution)


class Plan(NamedTuple):
    """Without a `projection` it is plain regression."""

    prior: Prior
    projection: Settings | None
    cached: bool = False

    @property
    def dim(self) -> int:
        return self.projection.dim if self.projection else 0

    @property
    def balanced(self) -> bool:
        return self.projection is not None and self.projection.balanced

    def n_bytes(self, n_models: int) -> int:
        d = self.prior.n_features
        cache = 8 * self.cached * n_models * (d * padded(self.dim + N_TARGETS) + 1)
        data = 8 * bool(self.prior.groups) * n_models * d * (d + self.dim + N_TARGETS)
        return vector_bytes(self.dim, d, N_TARGETS, n_models) + cache + data

    def require_memory(self, n_models: int) -> None:
        what = f"n_features={self.prior.n_features}" + f" with dim={self.dim}" * (self.dim > 0)
        require_memory(what + f" for {n_models} arms" * (n_models > 1), self.n_bytes(n_models))

    @classmethod
    def restored(cls, state: State, projected: bool) -> "Plan":
        groups = Groups(_restored_group(*saved) for saved in state["groups"])
        prior = Prior.checked(state["n_features"], groups or state["ridge"], state["noise_std"], state["centred"])
        if (settings := state["settings"]) and projected:
            return cls(prior, prior.projection(settings["dim"], settings["eps"], settings["distribution"]))
        if settings or projected:
            raise ValueError(f"settings={checks.short_repr(settings)} does not fit this class")
        return cls(prior, None)


def _restored_group(size: int, first: float, least: float, most: float, optional: bool) -> Group:
    first, least, most = (checks.positive("groups", ridge) for ridge in (first, least, most))
    return Group(checks.integer("groups", size, 0), first, least, most, bool(optional))
