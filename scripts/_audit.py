"""Play adaptive strategies against one M, and exit with 1 if they beat delta, or 4 if the runs cannot tell."""

import argparse
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from seqproj._base import checks, require_memory, seeds
from seqproj._jit import DISTRIBUTIONS
from seqproj.auditing import (
    BYTES_PER_RUN,
    CONFIDENCE,
    RUNS,
    AuditOutcome,
    AuditResult,
    Game,
    Strategy,
    named_strategies,
)
from seqproj.dimension import METHODS, required_dim
from seqproj.projector import Projection
from seqproj.scripts._flags import RULES, Terms, whole
from seqproj.scripts._sweep import COLOURS, Sweep, aligned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Some strategies solve an eigenvalue problem at every step of a vector stream, so it gets fewer runs.
RUNS_BY_STREAM = {"scalar": RUNS, "vector": 125}
QUICK_RUNS = {"scalar": 50, "vector": 10}

# The sharp M is divided by these for the grid, which then spans the fall of the failure rate from 1 to δ.
_DIVISORS = (10, 6, 4, 3, 2)
EXIT_STATUS = {"passed": 0, "failed": 1, "undecided": 4}  # 2 is a refusal, and 3 a lost cluster

# One run takes a few milliseconds, which is too short to be worth sending to another process.
_CHUNK = 25


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--dim", type=whole, metavar="M", help="the M to audit")
    add("--method", choices=METHODS, help="audit this rule's M (default: that of required_dim)")

    Terms.add_flags(parser)
    add, default = parser.add_argument, " (default: %(default)s)"
    runs = "runs of each strategy at each M (default: {scalar}; {vector} with --features)"
    add("--distribution", choices=DISTRIBUTIONS, default="sphere", help="the random vectors" + default)
    add("--runs", type=whole, metavar="N", help=runs.format(**RUNS_BY_STREAM))
    add("--confidence", type=float, default=CONFIDENCE, help="of all the intervals at one M together" + default)
    Sweep.add_flags(parser, "audit", "{scalar} runs; {vector} with --features".format(**QUICK_RUNS))


def prepare(flags: argparse.Namespace) -> Callable[[], int]:
    """Check the flags, the sizes, the output folder and the workers, and return the audit ready to run."""
    plan = Plan.from_flags(flags)
    terms, grid = plan.terms, plan.grid()
    n_runs = plan.runs * len(grid) * len(named_strategies(None, terms.n_features))
    require_memory(f"--runs {plan.runs}", BYTES_PER_RUN * n_runs)
    streams = (Projection.checked(dim, terms.eps, terms.x0, terms.n_features, plan.distribution) for dim in grid)
    games = [Game.checked(stream, terms.delta, terms.horizon, terms.c_x) for stream in streams]
    return partial(_run, plan, games, Sweep.from_flags(flags, ["audit"]))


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
        uncovered = flags.distribution != "balanced" and (terms.n_features or flags.distribution == "gaussian")
        if flags.method == "theorem" and uncovered:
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
        rules = [rule for rule in RULES if (rule.key == "balanced") == (self.distribution == "balanced")]
        covering = [rule for rule in rules if self.terms.n_features is None or rule.every_direction]
        return [
            Mark(rule.name, rule.dim(self.terms), rule in covering and self.distribution in rule.distributions)
            for rule in rules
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
    return required_dim(**asdict(terms), distribution=distribution, method=method)


def _run(plan: Plan, games: Sequence[Game], sweep: Sweep) -> int:
    """Its results are what `seqproj.audit` would return at each M, for the same seed."""
    sweep.begin(plan)
    named, settings = named_strategies(None, plan.terms.n_features), asdict(plan)
    chunks = {(game, name): partial(_chunk, plan, game, name, named[name]) for game in games for name in named}
    taus = sweep.run(chunks, range(0, plan.runs, _CHUNK), "audit", "batches")
    results = {
        game.dim: game.result({name: list(chain(*taus[game, name])) for name in named}, plan.confidence)
        for game in games
    }
    audited = results[plan.dim]
    summary = {
        "settings": {**settings.pop("terms"), **settings},
        **{name: getattr(audited, name) for name in ("verdict", "passed", "decided")},
        "rules": [mark._asdict() for mark in plan.marks()],
        "results": [result.as_dict() for result in results.values()],
    }
    sweep.finish(_rows(results), summary, {"audit": partial(_draw, plan, results)})
    print(f"\nFailures in {plan.runs} runs; only M = {plan.dim} decides the verdict\n{_counts(plan, results)}")
    print(f"\n{audited}\n\nPlot and numbers: {sweep.folder}")
    return EXIT_STATUS[audited.verdict]


def _chunk(plan: Plan, game: Game, name: str, strategy: Strategy, first: int) -> list[int | None]:
    numbers = range(first, min(first + _CHUNK, plan.runs))
    return game.play(name, strategy, seeds.entropy(plan.seed, "audit"), numbers)


def _rows(results: Mapping[int, AuditResult]) -> Iterator[tuple[object, ...]]:
    yield "dim", "strategy", "run", "failed", "tau"
    for dim, result in results.items():
        for name, outcome in result.outcomes.items():
            for number, tau in enumerate(outcome.taus):
                yield dim, name, number, int(tau is not None), tau


def _counts(plan: Plan, results: Mapping[int, AuditResult]) -> str:
    marks = plan.marks()
    rows = [["", *results[plan.dim].outcomes]]
    for dim, result in results.items():
        rules = "".join(f", {mark.name}" for mark in marks if mark.dim == dim and mark.covers)
        rows.append([f"  M = {dim}{rules}", *(str(outcome.failures) for outcome in result.outcomes.values())])
    return aligned(rows)


def _draw(plan: Plan, results: Mapping[int, AuditResult], figure: "Figure") -> None:
    """The failure rate against M."""
    figure.set_size_inches(11, 5.5)
    axes, terms, verdict = figure.subplots(), plan.terms, results[plan.dim]
    axes.set_prop_cycle(color=COLOURS, marker=list("os^vDP"))
    for number, name in enumerate(verdict.outcomes):
        nudge = 1.015 ** (number - (len(verdict.outcomes) - 1) / 2)  # or the intervals would hide each other
        _draw_rates(axes, [dim * nudge for dim in results], [each.outcomes[name] for each in results.values()], name)
    axes.axhline(terms.delta, color="k", linestyle="--", linewidth=1, label=f"δ = {terms.delta:g}")
    audited = f"audited M = {plan.dim}: {verdict.verdict}"
    axes.axvspan(plan.dim / 1.05, plan.dim * 1.05, color="#F0E442", alpha=0.5, linewidth=0, label=audited)
    if beaten := [dim for dim, result in results.items() if not result.passed]:
        label = f"a strategy beats δ at M = {max(beaten)}: no rule can ask for so little"
        axes.axvspan(min(results) / 1.1, max(beaten), color="0.92", zorder=0, label=label)
    _draw_marks(axes, plan.marks())
    _scale(axes, terms.delta)

    stream = "scalar streams" if terms.n_features is None else f"all directions of d = {terms.n_features}"
    figure.legend(loc="outside lower center", ncols=3)
    figure.suptitle(
        f"Runs that left the band ±{terms.eps:g} within {terms.horizon} steps: {stream}, {plan.distribution} vectors\n"
        f"{plan.runs} runs a point; the Clopper-Pearson intervals at one M hold together with "
        f"{100 * plan.confidence:g}% confidence"
    )


def _draw_rates(axes: "Axes", dims: Sequence[float], outcomes: Sequence[AuditOutcome], name: str) -> None:
    rates = np.array([outcome.rate for outcome in outcomes])
    reach = np.abs(np.transpose([outcome.interval for outcome in outcomes]) - rates)
    axes.errorbar(dims, rates, reach, markersize=4, linewidth=1, capsize=2, label=name)


def _draw_marks(axes: "Axes", marks: Sequence[Mark]) -> None:
    """A line at each rule's M, named above the plot on two levels, so that neighbours stay apart."""
    for number, mark in enumerate(sorted(marks, key=lambda mark: mark.dim)):
        colour, style = ("0.1", "-") if mark.covers else ("0.45", ":")
        axes.axvline(mark.dim, color=colour, linestyle=style, linewidth=0.8, zorder=1)
        place = (mark.dim, 1.015 + 0.04 * (number % 2))
        axes.text(*place, f"{mark.name}: {mark.dim}", transform=axes.get_xaxis_transform(), ha="center", color=colour)
    axes.plot([], [], ":", color="0.45", marker="", label="a rule that does not cover this stream")


def _scale(axes: "Axes", delta: float) -> None:
    """Rates are linear up to δ, so that 0 has a place, and logarithmic above."""
    axes.set_xscale("log", base=2)
    axes.set_yscale("symlog", linthresh=delta, linscale=0.6)
    axes.set_yticks([0, delta / 2, *np.geomspace(delta, 1, 4)])
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:.2g}")
    axes.set(xlabel="dimension M (log scale)", ylabel="failure rate (log scale above δ)", ylim=(-delta / 15, 1.15))
