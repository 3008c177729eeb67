"""Episodes to solve against size."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seqproj.scripts._deepsea.settings import Settings
from seqproj.scripts._deepsea.trial import EPSILON, Result, Results, median_episodes


class Style(NamedTuple):
    label: str
    colour: str
    nudge: float  # sideways, in widths of the plot, or equal results would hide each other


STYLES = {
    "tabular": Style("tabular HyperAgent", "C0", -0.02),
    "deep": Style("deep HyperAgent", "C1", 0.0),
    "dqn": Style("ε-greedy DQN", "C2", 0.02),
    "q-learning": Style("ε-greedy Q-learning", "C4", 0.04),
}


def episodes_to_solve(results: Results, settings: Settings) -> Figure:
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes, sizes = figure.subplots(), settings.sizes
    for name in dict.fromkeys(name for name, _ in results):
        _draw_agent(axes, STYLES[name], [results[name, size] for size in sizes], settings)
    axes.plot(sizes, [settings.budget(size) for size in sizes], ":", color="0.45", label="budget", zorder=1)
    axes.plot([], [], "^", color="0.45", fillstyle="none", label="runs unsolved within it, and their number")
    axes.set(xlabel="size of the grid", ylabel="episodes to solve", xticks=sizes, xlim=_span(sizes))
    axes.set_ylim(0, 1.1 * settings.budget(sizes[-1]))
    figure.legend(loc="outside lower center", ncols=3)
    figure.suptitle(
        f"DeepSea: a dot for each run, {settings.runs} at each size, and lines through the medians; ε = {EPSILON:g}\n"
        f"Solved: {settings.criterion}",
        fontsize="medium",
    )
    return figure


def _draw_agent(axes: Axes, style: Style, by_size: Sequence[Sequence[Result]], settings: Settings) -> None:
    left, right = _span(settings.sizes)
    places = [size + style.nudge * (right - left) for size in settings.sizes]
    medians = [median_episodes(runs) or math.nan for runs in by_size]
    axes.plot(places, medians, "_-", color=style.colour, markersize=12, label=style.label)
    for place, size, runs in zip(places, settings.sizes, by_size, strict=True):
        solved = [result.solved_at for result in runs if result.solved_at is not None]
        axes.plot([place] * len(solved), solved, "o", color=style.colour, markersize=4, alpha=0.6)
        if unsolved := len(runs) - len(solved):
            spot = place, settings.budget(size)
            axes.plot(*spot, "^", color=style.colour, fillstyle="none", markersize=8)
            axes.annotate(str(unsolved), spot, (0, 7), textcoords="offset points", ha="center", color=style.colour)


def _span(sizes: Sequence[int]) -> tuple[float, float]:
    margin = 0.06 * (sizes[-1] - sizes[0]) or 1
    return sizes[0] - margin, sizes[-1] + margin
