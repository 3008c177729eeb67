"""What a stream is built from, and what can be promised about it."""

from dataclasses import dataclass, replace

from seqproj._dimension.rules import DISTRIBUTIONS, Rule, checked_horizon, chosen_method, least_balanced_dim
from seqproj._kernels.events import ROUNDING, SLACK
from seqproj._support import checks
from seqproj._support.limits import LARGEST_SUM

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


class GuaranteeWarning(UserWarning):
    """An assumption of the guarantee was broken, so `guaranteed` is now False."""


@dataclass(frozen=True)
class Settings:
    """The fixed part of a stream."""

    dim: int
    eps: float
    x0: float
    n_features: int | None
    distribution: str

    @classmethod
    def checked(cls, dim: int, eps: float, x0: float, n_features: int | None, distribution: str) -> "Settings":
        """The settings for a user's arguments."""
        settings = cls(
            checks.integer("dim", dim),
            checks.fraction("eps", eps),
            checks.positive("x0", x0),
            None if n_features is None else checks.integer("n_features", n_features),
            checks.choice("distribution", distribution, DISTRIBUTIONS),
        )
        if settings.balanced and settings.dim < (least := least_balanced_dim(settings.n_features)):
            features = "" if n_features is None else f" with n_features={settings.n_features}"
            raise ValueError(f"dim must be at least {least} for distribution='balanced'{features}, got {settings.dim}")
        return settings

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

    def on(self, settings: Settings) -> "Guarantee":
        """With the rule that its method stands for on this stream, so that a file depends on no default."""
        return replace(self, method=chosen_method(self.method, settings.distribution, settings.n_features))

    def dim(self, eps: float, x0: float, distribution: str, n_features: int | None, shares: int = 1) -> int:
        """The dimension that it needs, where so many streams or models share δ."""
        rule = Rule.checked(x0, self.c_x, self.c0, distribution, n_features, self.method)
        return rule.dim(checks.fraction("eps", eps), self.delta / shares, self.horizon)

    @property
    def budget(self) -> float:
        """The most that `Σ x²` may be. The proofs use `c_x` in no other way."""
        return self.c_x * self.horizon * SLACK

    def covers(self, settings: Settings, shares: int = 1, rounding: float = 1.0) -> bool:
        """Whether the rule covers this M, for rows up to `rounding · c_x`."""
        method = chosen_method(self.method, settings.distribution, settings.n_features)
        rule = Rule(settings.x0, self.c_x * rounding, self.c0, settings.distribution, settings.n_features, method)
        return shares > 0 and rule.covers(settings.dim, settings.eps, self.delta / shares, self.horizon)

    def covers_rounding(self, settings: Settings, shares: int = 1) -> bool:
        """Whether it does even if every row passes `c_x` by rounding. If so, it needs no budget."""
        return self.covers(settings, shares, ROUNDING)

    def excess(self, step: int, square: float | None) -> str:
        """In words: one step's `square`, or with None that roundings have added up."""
        if square is None:
            return f"by step {step}, such roundings took Σx² past c_x · horizon = {self.c_x * self.horizon:g}"
        return f"step {step} had x² = {square:.9g}"


def explain(assumption: str, terms: Guarantee | None) -> str:
    """How an assumption was broken, in words."""
    limits = {"size": f" = {terms.c_x:g}", "horizon": f" of {terms.horizon} steps"} if terms else {}
    return ASSUMPTIONS[assumption] + limits.get(assumption, "")


def warn_ended(assumption: str, terms: Guarantee | None, detail: str = "") -> None:
    """Tell the user that a guarantee no longer holds."""
    remedies = {"size": "; set c_x to the largest x² or ‖x‖², or scale x down", "horizon": "; ask for a longer one"}
    cause = explain(assumption, terms) + f" ({detail})" * bool(detail)
    checks.warn(f"the guarantee has ended: {cause}{remedies.get(assumption, '')}", GuaranteeWarning)
