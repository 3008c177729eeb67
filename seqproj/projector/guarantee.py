"""What a stream is built from, what can be promised about it, and the watch on the assumptions of that promise."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seqproj._base import LARGEST_SUM, checks
from seqproj._jit import kernel
from seqproj.dimension import KINDS, Rule, checked_horizon, chosen_method, least_balanced_dim
from seqproj.types import Ints, Saved

# The δ that a report speaks of when no guarantee has named one.
DEFAULT_DELTA = 0.05

# The assumptions that can be broken, by the names that files use.
ASSUMPTIONS = {
    "size": "a step had x² > c_x",
    "horizon": "the stream went past its horizon",
    "z": "the caller supplied a z",
    "forget": "forget() was called",
    "ridge": "the ridge is learned from the data",
    "arms": "an arm was added, which has no share of δ",
    "twins": "two merged shards drew the same random vectors",
}

# Bits of the value that a step returns. 0, the usual case, needs no handling.
REFUSED = 1  # the input is not finite, or would overflow; nothing has changed
AT_EDGE = 2  # the good event seems to have failed, for the first time
TOO_LARGE = 4  # x² > c_x, by more than rounding
TOO_LATE = 8  # t > horizon
DUE = 16  # a posterior is to look over its data
OVER_BUDGET = 32  # Σ x² > c_x T
SUSPECT = 64  # the reward may be wild; nothing has changed

# Coin vectors land exactly on ε, and a sum of many squares is rounded.
SLACK = 1.0 + 1e-9

# How far x² may pass c_x, as it does where a row was scaled to unit length in float32. docs/theory/proofs.md says when.
ROUNDING = 1.0 + 1e-6

# `tau` is -1 until the good event fails. The three limits are infinite unless a guarantee is being watched, and
# `excess` is the last x² above its limit. `sure` says that every `z` so far was balanced, so that the next must be,
# and the good event cannot fail.
LIMITS = np.dtype(
    [("tau", np.int64), *((name, np.float64) for name in ("c_x", "horizon", "budget", "excess")), ("sure", np.int64)]
)


class GuaranteeWarning(UserWarning):
    """An assumption of the guarantee was broken, so `guaranteed` is now False."""


@dataclass(frozen=True)
class Projection:
    """The fixed part of a stream."""

    dim: int
    eps: float
    x0: float
    n_features: int | None
    distribution: str

    @classmethod
    def checked(cls, dim: int, eps: float, x0: float, n_features: int | None, distribution: str) -> "Projection":
        """For a user's arguments."""
        projection = cls(
            checks.integer("dim", dim),
            checks.fraction("eps", eps),
            checks.positive("x0", x0),
            None if n_features is None else checks.integer("n_features", n_features),
            checks.choice("distribution", distribution, KINDS),
        )
        if projection.balanced and projection.dim < (least := least_balanced_dim(projection.n_features)):
            features = "" if n_features is None else f" with n_features={projection.n_features}"
            raise ValueError(
                f"dim must be at least {least} for distribution='balanced'{features}, got {projection.dim}"
            )
        return projection

    @property
    def balanced(self) -> bool:
        return self.distribution == "balanced"

    @property
    def edge(self) -> float:
        """The largest distortion that is still good."""
        return self.eps * SLACK

    @property
    def room(self) -> float:
        """The most that `Σ x²` may reach, so that neither it nor its growth overflows."""
        return LARGEST_SUM * min(self.x0**2, 1.0)


@dataclass(frozen=True)
class Guarantee:
    """The terms that a dimension was chosen for."""

    delta: float
    horizon: int
    c_x: float
    c0: float
    method: str | None  # None is the default for the stream, until `on` names it

    @classmethod
    def checked(cls, delta: float, horizon: int, c_x: float, c0: float, method: str | None) -> "Guarantee":
        """The guarantee for a user's arguments."""
        if checks.positive("c0", c0) < 1:
            raise ValueError(f"c0 must be at least 1, which is what the built-in vectors have, got {c0}")
        delta, c_x = checks.fraction("delta", delta), checks.positive("c_x", c_x)
        return cls(delta, checked_horizon(horizon), c_x, float(c0), method)

    def on(self, projection: Projection) -> "Guarantee":
        """With the rule that its method stands for on this stream, so that a file depends on no default."""
        return replace(self, method=chosen_method(self.method, projection.distribution, projection.n_features))

    def dim(self, eps: float, x0: float, distribution: str, n_features: int | None, shares: int = 1) -> int:
        """The dimension that it needs, where so many streams or models share δ."""
        rule = Rule.checked(x0, self.c_x, self.c0, distribution, n_features, self.method)
        return rule.dim(checks.fraction("eps", eps), self.delta / shares, self.horizon)

    @property
    def budget(self) -> float:
        """The most that `Σ x²` may be. The proofs use `c_x` in no other way."""
        return self.c_x * self.horizon * SLACK

    def covers(self, projection: Projection, shares: int = 1, rounding: float = 1.0) -> bool:
        """Whether the rule covers this M, for rows up to `rounding · c_x`."""
        method = chosen_method(self.method, projection.distribution, projection.n_features)
        rule = Rule(projection.x0, self.c_x * rounding, self.c0, projection.distribution, projection.n_features, method)
        return shares > 0 and rule.covers(projection.dim, projection.eps, self.delta / shares, self.horizon)


@kernel
def tick(clock: Ints, limits: Any, square: float, mass: float) -> int:
    """Count a step with `x² = square`, which brings `Σ x²` to `mass`, and report the assumptions that it breaks."""
    clock[0] += 1
    events = (TOO_LATE if clock[0] > limits.horizon else 0) | (OVER_BUDGET if mass > limits.budget else 0)
    if square > limits.c_x * ROUNDING:
        limits.excess = square
        return events | TOO_LARGE
    return events


class Assumptions:
    """A guarantee, if there is one, and which of its assumptions have been broken, in order.

    δ is divided among `shares` models. That is 0 once one has come too late for a share.
    """

    guarantee: Saved[Guarantee | None]
    broken: Saved[list[str]]
    shares: Saved[int]

    def __init__(self, projection: Projection, shares: int = 1) -> None:
        self._projection, self.guarantee, self.broken, self.shares = projection, None, [], shares
        self.limits = np.array([(-1, math.inf, math.inf, math.inf, 0.0, projection.balanced)], dtype=LIMITS)
        self._rounding_is_covered = False  # found out only once it matters

    @property
    def sure(self) -> bool:
        """Whether every `z` so far was balanced."""
        return self._projection.balanced and "z" not in self.broken

    @property
    def guaranteed(self) -> bool:
        return self.sure or (self.guarantee is not None and not self.broken)

    def watch(self, guarantee: Guarantee) -> None:
        """From now on, have the kernels report a step that breaks the guarantee's assumptions, if it has any."""
        self.guarantee = None if self._projection.balanced else guarantee.on(self._projection)
        self._set_limits()

    def _set_limits(self) -> None:
        self.limits["sure"] = self.sure
        if self.guarantee is not None:
            self.limits["c_x"] = math.inf if "size" in self.broken else self.guarantee.c_x
            self.limits["horizon"] = math.inf if "horizon" in self.broken else float(self.guarantee.horizon)
            self.limits["budget"] = math.inf if self.broken or self._rounding_is_covered else self.guarantee.budget

    def note(self, events: int, step: int, broken: tuple[str, ...] = (), place: str = "") -> str | None:
        """Add what a step has reported, and what else is `broken`. Returns a warning, if that ends the guarantee."""
        excess = self._excess(events, step)
        broken += ("size",) * bool(excess) + ("horizon",) * bool(events & TOO_LATE)
        news = [name for name in broken if name not in self.broken]
        ended = self.guaranteed and bool(news)
        self.broken += news
        self._set_limits()
        if not ended:
            return None
        remedies = {
            "size": f" ({place}{excess}); set c_x to the largest x² or ‖x‖², or scale x down",
            "horizon": "; ask for a longer one",
        }
        return f"the guarantee has ended: {self.explain(news[0])}{remedies.get(news[0], '')}"

    def _excess(self, events: int, step: int) -> str:
        """How a step has passed `c_x`, if it has done so by more than the proof allows."""
        if (terms := self.guarantee) is None or not events & (TOO_LARGE | OVER_BUDGET):
            return ""
        if events & TOO_LARGE:
            return f"step {step} had x² = {self.limits['excess'][0]:.9g}"
        # If M covers rows that all pass `c_x` by rounding, no budget is needed.
        self._rounding_is_covered = terms.covers(self._projection, self.shares, ROUNDING)
        if self._rounding_is_covered or events & TOO_LATE:
            return ""
        return f"by step {step}, such roundings took Σx² past c_x · horizon = {terms.c_x * terms.horizon:g}"

    def explain(self, assumption: str) -> str:
        """How an assumption was broken, in words."""
        terms = self.guarantee
        limits = {"size": f" = {terms.c_x:g}", "horizon": f" of {terms.horizon} steps"} if terms else {}
        return ASSUMPTIONS[assumption] + limits.get(assumption, "")

    def _after_restore(self) -> None:
        self.broken = [checks.choice("broken", name, ASSUMPTIONS) for name in self.broken]
        if saved := self.guarantee:
            # Up to format 3, "sharp" was another rule for vectors. Such a file keeps what the volume rule proves.
            terms = saved.on(self._projection)
            holds = terms == saved or self.broken or terms.covers(self._projection, self.shares)
            self.guarantee = terms if holds else None
        self._set_limits()


def metrics_of(
    t: int, distortion: float, band: float, eps: float, tau: int | None, guaranteed: bool
) -> dict[str, float]:
    """The keys that `SequentialProjector.metrics` describes."""
    figures = {
        "t": t,
        "distortion": distortion,
        "band": band,
        "inside": abs(distortion) <= band + (SLACK - 1),  # a band of 0 leaves room for rounding
        "eps": eps,
        "good": abs(distortion) <= eps * SLACK,
        "tau": -1 if tau is None else tau,
        "guaranteed": guaranteed,
    }
    return {name: float(value) for name, value in figures.items()}
