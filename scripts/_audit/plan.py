"""Everything that the audit's numbers depend on."""

import argparse
from dataclasses import dataclass
from typing import NamedTuple, Self

from seqproj import required_dim
from seqproj._audit import RUNS
from seqproj._support import checks
from seqproj.scripts._rules import RULES, Terms

# Some strategies solve an eigenvalue problem at every step of a vector stream, so it gets fewer runs.
RUNS_BY_STREAM = {"scalar": RUNS, "vector": 125}
QUICK_RUNS = {"scalar": 50, "vector": 10}

# The sharp M is divided by these for the grid, which then spans the fall of the failure rate from 1 to δ.
_DIVISORS = (10, 6, 4, 3, 2)


class Mark(NamedTuple):
    """A rule's M, and whether that rule covers the stream under audit."""

    name: str
    dim: int
    covers: bool


@dataclass(frozen=True)
class Plan:
    terms: Terms
    distribution: str
    dim: int
    runs: int
    confidence: float
    seed: int

    @classmethod
    def from_flags(cls, flags: argparse.Namespace) -> Self:
        terms = Terms.from_flags(flags)
        if (
            flags.method == "theorem"
            and flags.distribution != "balanced"
            and (terms.n_features or flags.distribution == "gaussian")
        ):
            raise ValueError("--method theorem covers neither --features nor Gaussian vectors; leave --method out")
        dim = _rule_dim(terms, flags.distribution, flags.method) if flags.dim is None else flags.dim
        usual = (QUICK_RUNS if flags.quick else RUNS_BY_STREAM)["vector" if terms.n_features else "scalar"]
        return cls(
            terms,
            flags.distribution,
            checks.integer("--dim", dim),
            checks.integer("--runs", usual if flags.runs is None else flags.runs),
            checks.fraction("--confidence", flags.confidence),
            checks.integer("--seed", flags.seed, low=0),
        )

    def marks(self) -> list[Mark]:
        scalar = self.terms.n_features is None
        return [
            Mark(
                rule.name,
                rule.dim(self.terms),
                self.distribution in rule.distributions and (scalar or rule.every_direction),
            )
            for rule in RULES
            if (rule.key == "balanced") == (self.distribution == "balanced")
        ]

    def grid(self) -> list[int]:
        """The audited M, each rule's, and fractions of the sharp one, which for vectors is the volume rule's."""
        if self.distribution == "balanced":  # a smaller M is refused
            return sorted({self.dim, *(mark.dim * times for mark in self.marks() for times in (1, 2, 4))})
        sharp = _rule_dim(self.terms, self.distribution, "sharp")
        fractions = [max(sharp // divisor, 1) for divisor in _DIVISORS]
        if self.terms.n_features:
            fractions.append(max(2 * sharp // 3, 1))
        return sorted({self.dim, *fractions, *(mark.dim for mark in self.marks())})


def _rule_dim(terms: Terms, distribution: str, method: str | None) -> int:
    return required_dim(
        terms.eps,
        terms.delta,
        terms.horizon,
        x0=terms.x0,
        c_x=terms.c_x,
        distribution=distribution,
        n_features=terms.n_features,
        method=method,
    )
