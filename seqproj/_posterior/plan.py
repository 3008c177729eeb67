"""What a posterior is built from: its prior, and its projector's settings."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from seqproj._kernels.dense.aligned import padded
from seqproj._kernels.posterior import FLAT, N_TARGETS
from seqproj._posterior.evidence import Group
from seqproj._projector.settings import Settings
from seqproj._projector.vector import vector_bytes
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.limits import require_memory

# Past this M, a model for each arm gets a small independent projection, which scores an arm in O(dM) and not O(d²).
_WIDEST_EXACT, _SMALL_DIM = 64, 16

# The arms' shared intercept is held to the mean reward as by so many rows, which keeps an untried arm in the running.
# Where the features have no constant, the data soon overrule that. With a given ridge it stays there.
_ANCHOR, _FIXED = 10.0, 1e100


class Groups(tuple[Group, ...]):
    """What `for_table` passes as `ridge`."""


@dataclass(frozen=True)
class Prior:
    """`θ ~ N(0, σ²/ridge · I)`, with σ given or learned.

    If `centred`, an intercept is added to every mean. Its prior lies at the mean reward, with `anchor` for its ridge.
    With `groups`, each group of features learns a ridge of its own. `ridge` is then the first one's start.
    """

    n_features: int
    ridge: float
    noise_std: float | None
    centred: bool
    anchor: float
    groups: tuple[Group, ...]

    @classmethod
    def checked(
        cls, n_features: int, ridge: Any, noise_std: float | None, centre: bool | None, per_arm: bool = False
    ) -> "Prior":
        """The prior for a user's arguments. `ridge` is a number, None, or our own groups."""
        d = checks.integer("n_features", n_features)
        noise_std = None if noise_std is None else checks.positive("noise_std", noise_std)
        only = Group(d, most=1.0 if per_arm else 10.0)  # a narrower prior would take the options for alike
        groups = (only,) if ridge is None else tuple(ridge) if isinstance(ridge, Groups) else ()
        usual = bool(groups) or (per_arm and noise_std is None)
        centred = usual if centre is None else checks.flag("centre", centre)
        anchor = FLAT if centred and not per_arm else _ANCHOR if groups else _FIXED
        return cls(
            d, checks.positive("ridge", groups[0].first if groups else ridge), noise_std, centred, anchor, groups
        )

    @property
    def x0(self) -> float:
        return math.sqrt(self.ridge)

    @property
    def has_free_intercept(self) -> bool:
        """Whether the intercept is left to the data, and so is drawn with θ."""
        return self.anchor == FLAT

    def projection(self, dim: int | None, eps: float, distribution: str | None, per_arm: bool = False) -> Settings:
        """The settings of a projector that starts from this prior. What is None gets its default."""
        exact = self.n_features + 1
        if distribution is None:
            distribution = "balanced" if dim is None and not (per_arm and exact > _WIDEST_EXACT) else "sphere"
        if dim is None:
            dim = exact if distribution == "balanced" else _SMALL_DIM if per_arm else _WIDEST_EXACT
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

    @property
    def n_columns(self) -> int:
        """Of the factor: M, or without a projection one for each feature and for a free intercept."""
        return self.dim or self.prior.n_features + self.prior.has_free_intercept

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
        prior = replace(prior, anchor=checks.positive("anchor", state["anchor"]))
        if (settings := state["settings"]) and projected:
            return cls(prior, prior.projection(settings["dim"], settings["eps"], settings["distribution"]))
        if settings or projected:
            raise ValueError(f"settings={checks.short_repr(settings)} does not fit this class")
        return cls(prior, None)


def _restored_group(size: int, first: float, least: float, most: float, optional: bool) -> Group:
    first, least, most = (checks.positive("groups", ridge) for ridge in (first, least, most))
    return Group(checks.integer("groups", size, 0), first, least, most, bool(optional))
