"""The dimension rules as the commands name them, and the flags that they depend on."""

import argparse
from dataclasses import dataclass
from typing import Any, Self

from seqproj import required_dim
from seqproj._dimension.rules import INDEPENDENT, LONGEST_HORIZON
from seqproj._support import checks
from seqproj.scripts._flags import whole

_OURS = "this project's result, unreviewed"


@dataclass(frozen=True)
class Terms:
    """What a guarantee is asked for."""

    eps: float = 0.5
    delta: float = 0.05
    horizon: int = 1000
    x0: float = 1.0
    c_x: float = 1.0
    c0: float = 1.0
    n_features: int | None = None

    @classmethod
    def add_flags(cls, parser: argparse.ArgumentParser) -> None:
        """All but `--c0`, which means nothing to a command that draws the built-in vectors."""
        add, default = parser.add_argument, " (default: %(default)s)"
        add("--eps", type=float, default=cls.eps, help="half the width of the band" + default)
        add("--delta", type=float, default=cls.delta, help="the chance of ever leaving it" + default)
        add("--horizon", type=whole, default=cls.horizon, metavar="T", help="the number of steps" + default)
        add("--x0", type=float, default=cls.x0, help="the stream's start" + default)
        add("--c-x", type=float, default=cls.c_x, help="the largest squared norm of a step" + default)
        add("--features", "--n-features", type=whole, metavar="D", help="the length of x, for a stream of vectors")

    @classmethod
    def from_flags(cls, flags: argparse.Namespace) -> Self:
        return cls(
            checks.fraction("--eps", flags.eps),
            checks.fraction("--delta", flags.delta),
            _horizon(flags.horizon),
            checks.positive("--x0", flags.x0),
            checks.positive("--c-x", flags.c_x),
            checks.positive("--c0", getattr(flags, "c0", cls.c0)),
            None if flags.features is None else checks.integer("--features", flags.features, 1, 10**12),
        )


def _horizon(given: int) -> int:
    checks.real("--horizon", given, 1, float(LONGEST_HORIZON))
    return given


@dataclass(frozen=True)
class NamedRule:
    key: str
    name: str
    method: str
    distributions: tuple[str, ...]  # the vectors that it covers; `required_dim` is asked about the first
    source: str
    every_direction: bool = False

    def options(self, terms: Terms) -> dict[str, Any]:
        """The keywords of `required_dim`, and of its inverses, that select this rule."""
        scales = {"x0": terms.x0, "c_x": terms.c_x, "c0": terms.c0}
        n_features = terms.n_features if self.every_direction else None
        return {"method": self.method, "distribution": self.distributions[0], "n_features": n_features, **scales}

    def dim(self, terms: Terms) -> int:
        """Its M. Even one direction of a vector stream needs M >= d, for a start without distortion."""
        return max(required_dim(terms.eps, terms.delta, terms.horizon, **self.options(terms)), terms.n_features or 1)

    def scope(self, terms: Terms) -> str:
        """What it covers, in words."""
        if terms.n_features is None:
            stream = "a scalar stream"
        else:
            stream = "all directions at once" if self.every_direction else "one direction fixed in advance"
        if terms.c0 != 1 and self.distributions not in (("gaussian",), ("balanced",)):
            return f"{stream}, with unit vectors that have c0 = {terms.c0:g}"
        kinds = " or ".join(", ".join(self.distributions).rsplit(", ", 1))
        return f"{stream}, with {kinds.replace('gaussian', 'Gaussian')} vectors"


RULES = (
    NamedRule("theorem", "Theorem 6", "theorem", ("sphere", "coin"), "Yingru Li's result, arXiv 2402.14026"),
    NamedRule("sharp", "sharp", "sharp", INDEPENDENT, _OURS),
    NamedRule("gaussian", "Gaussian exact", "sharp", ("gaussian",), _OURS),
    NamedRule("volume", "volume", "volume", INDEPENDENT, _OURS, every_direction=True),
    NamedRule("balanced", "balanced", "volume", ("balanced",), "exact, with no horizon", every_direction=True),
)
