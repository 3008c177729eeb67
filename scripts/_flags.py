"""What the commands' flags have in common, and the dimension rules as they name them."""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Any, Self

from seqproj._base import checks
from seqproj.dimension import INDEPENDENT_KINDS, LONGEST_HORIZON, required_dim

_OURS = "this project's result, unreviewed"


def whole(text: str) -> int:
    """A flag's integer, which may be written like 1e6.

    >>> whole("1e6")
    1000000
    """
    if not float(text).is_integer():
        raise ValueError(text)
    return int(Decimal(text))  # a float would round 1e100 up, past the longest horizon


def described(settings: type, quick: Mapping[str, object], name: str, meaning: str) -> str:
    """A flag's help, with its default from the class of `settings`, and its value under --quick."""
    shortened = f"; {_typed(quick[name])} with --quick" if name in quick else ""
    return f"{meaning} (default: {_typed(getattr(settings, name))}{shortened})"


def chosen(settings: type, quick: Mapping[str, object], flags: argparse.Namespace) -> dict[str, Any]:
    """The arguments for the dataclass `settings`. A flag that is given wins over --quick, and that over a default."""
    values = dict(quick) if flags.quick else {}
    for field in fields(settings):
        if (given := getattr(flags, field.name, None)) is not None:
            values[field.name] = tuple(sorted(set(given))) if isinstance(given, list) else given
    return values


def add_dialect_flags(add: Callable[..., object]) -> None:
    """Those of a CSV file."""
    add("--encoding", metavar="NAME", help="its encoding, such as utf-8 or cp1250")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="the character between its cells, or 'tab'")
    add("--decimal", metavar="MARK", help="its decimal mark, '.' or ','")
    add("--header-line", type=int, metavar="N", help="the line that names its columns, counted from 1")


def _delimiter(text: str) -> str:
    """A tab is hard to type in a shell."""
    return "\t" if text in ("tab", "\\t") else text


def _typed(value: object) -> str:
    return " ".join(map(str, value)) if isinstance(value, tuple) else str(value)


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
    NamedRule("sharp", "sharp", "sharp", INDEPENDENT_KINDS, _OURS),
    NamedRule("gaussian", "Gaussian exact", "sharp", ("gaussian",), _OURS),
    NamedRule("volume", "volume", "volume", INDEPENDENT_KINDS, _OURS, every_direction=True),
    NamedRule("balanced", "balanced", "volume", ("balanced",), "exact, with no horizon", every_direction=True),
)
