"""The failure rate against M."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seqproj import AuditOutcome, AuditResult
from seqproj.scripts._audit.plan import Mark, Plan
from seqproj.scripts._palette import COLOURS


def failure_rates(plan: Plan, results: Mapping[int, AuditResult]) -> Figure:
    figure = Figure(figsize=(11, 5.5), layout="constrained")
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
    return figure


def _draw_rates(axes: Axes, dims: Sequence[float], outcomes: Sequence[AuditOutcome], name: str) -> None:
    rates = np.array([outcome.rate for outcome in outcomes])
    reach = np.abs(np.transpose([outcome.interval for outcome in outcomes]) - rates)
    axes.errorbar(dims, rates, reach, markersize=4, linewidth=1, capsize=2, label=name)


def _draw_marks(axes: Axes, marks: Sequence[Mark]) -> None:
    """A line at each rule's M, named above the plot on two levels, so that neighbours stay apart."""
    for number, mark in enumerate(sorted(marks, key=lambda mark: mark.dim)):
        colour, style = ("0.1", "-") if mark.covers else ("0.45", ":")
        axes.axvline(mark.dim, color=colour, linestyle=style, linewidth=0.8, zorder=1)
        place = (mark.dim, 1.015 + 0.04 * (number % 2))
        axes.text(*place, f"{mark.name}: {mark.dim}", transform=axes.get_xaxis_transform(), ha="center", color=colour)
    axes.plot([], [], ":", color="0.45", marker="", label="a rule that does not cover this stream")


def _scale(axes: Axes, delta: float) -> None:
    """Rates are linear up to δ, so that 0 has a place, and logarithmic above."""
    axes.set_xscale("log", base=2)
    axes.set_yscale("symlog", linthresh=delta, linscale=0.6)
    axes.set_yticks([0, delta / 2, *np.geomspace(delta, 1, 4)])
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:.2g}")
    axes.set(xlabel="dimension M (log scale)", ylabel="failure rate (log scale above δ)", ylim=(-delta / 15, 1.15))
