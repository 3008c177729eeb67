"""Race the tabular and deep HyperAgent against epsilon-greedy on DeepSea, and plot episodes to solve against size."""

import argparse
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from seqproj import agents
from seqproj._base import checks, require_memory
from seqproj.scripts._deepsea import players
from seqproj.scripts._deepsea.players import EPSILON, Results, Solving, median_episodes, play
from seqproj.scripts._flags import chosen, described, whole
from seqproj.scripts._sweep import Sweep, aligned, run_seeds

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

EPISODES_PER_ROW = 50
QUICK = {"runs": 1, "sizes": (4, 7), "episodes": 300, "hold": 20}
_BYTES_PER_RUN = 1000
_INSTALL = 'pip install "seqproj[torch]"'


class Entrant(NamedTuple):
    player: type[players.Player]
    label: str
    colour: str
    nudge: float  # sideways, in widths of the plot, or equal results would hide each other


AGENTS = {
    "tabular": Entrant(players.Tabular, "tabular HyperAgent", "C0", -0.02),
    "deep": Entrant(players.Deep, "deep HyperAgent", "C1", 0.0),
    "dqn": Entrant(players.DQN, "ε-greedy DQN", "C2", 0.02),
    "q-learning": Entrant(players.QLearning, "ε-greedy Q-learning", "C4", 0.04),
}


@dataclass(frozen=True)
class Race:
    """Everything that the numbers depend on."""

    seed: int = 0
    runs: int = 3
    sizes: tuple[int, ...] = (4, 8, 12, 16)
    episodes: int | None = None
    hold: int = 100
    agents: tuple[str, ...] | None = None  # None leaves the choice to what is installed

    def __post_init__(self) -> None:
        checks.integer("--runs", self.runs)
        checks.integer("--hold", self.hold)
        for size in self.sizes:
            checks.integer("--sizes", size)
            checks.integer("--episodes", self.budget(size))

    @property
    def criterion(self) -> str:
        return f"from then on, the greedy policy reaches the treasure after each of {self.hold} episodes in a row"

    def budget(self, size: int) -> int:
        """The last episode at which a solution may begin."""
        return EPISODES_PER_ROW * size if self.episodes is None else self.episodes


def add_flags(parser: argparse.ArgumentParser) -> None:
    add, about = parser.add_argument, partial(described, Race, QUICK)
    budget = f"give up after so many (default: {EPISODES_PER_ROW} times the size; {QUICK['episodes']} with --quick)"
    add("--runs", type=whole, metavar="N", help=about("runs", "runs of each agent at each size"))
    add("--sizes", type=whole, nargs="+", metavar="N", help=about("sizes", "the sides of the grids"))
    add("--episodes", type=whole, metavar="N", help=budget)
    add("--hold", type=whole, metavar="N", help=about("hold", "episodes for which a solution has to last"))
    add("--agents", choices=AGENTS, nargs="+", metavar="NAME", help=f"of {', '.join(AGENTS)} (default: the first 3)")
    Sweep.add_flags(parser, "deepsea", "fewer and smaller runs, for a first look")


def prepare(flags: argparse.Namespace) -> Callable[[], int]:
    """Check the flags, each agent at the largest size, the folder and the workers, and return the race ready to run."""
    settings, has_torch = Race(**chosen(Race, QUICK, flags)), "DeepHyperAgent" in agents.__all__
    usual = ("tabular", "deep", "dqn") if has_torch else ("tabular", "q-learning")
    names = [name for name in AGENTS if name in (settings.agents or usual)]
    if (needs := ["torch"] * bool({"deep", "dqn"} & set(names))) and not has_torch:
        raise ValueError(f"--agents {' '.join(names)}: the deep agent needs PyTorch: {_INSTALL}")
    require_memory(f"--runs {settings.runs}", _BYTES_PER_RUN * settings.runs * len(settings.sizes) * len(names))
    for name in names:
        AGENTS[name].player(players.sea(max(settings.sizes)), 0)
    return partial(_run, names, settings, Sweep.from_flags(flags, ["deepsea"], needs))


def _run(names: Sequence[str], settings: Race, sweep: Sweep) -> int:
    sweep.begin(settings)
    if (torch := sweep.workers.versions.get("torch")) is None and settings.agents is None:
        print(f"Without PyTorch only the tabular agents run; for the deep ones: {_INSTALL}", file=sys.stderr)
    runs = {
        (name, size): partial(play, AGENTS[name].player, size, settings.budget(size), settings.hold)
        for name in names
        for size in settings.sizes
    }
    results = sweep.run(runs, seeds := run_seeds(settings.seed, settings.runs), "deepsea")
    summary = {"settings": asdict(settings) | {"agents": names}, "results": _summary(results, settings), "torch": torch}
    sweep.finish(_rows(results, settings, seeds), summary, {"deepsea": partial(_draw, results, settings)})
    print(f"\nMedian episodes to solve DeepSea (runs solved)\n{_medians(results, settings)}")
    print(f"\nSolved: {settings.criterion}.\nPlot and numbers: {sweep.folder}")
    return 0


def _rows(results: Results, settings: Race, seeds: Sequence[int]) -> Iterator[tuple[object, ...]]:
    yield "agent", "size", "seed", "budget", *Solving._fields
    for (name, size), runs in results.items():
        for seed, result in zip(seeds, runs, strict=True):
            yield name, size, seed, settings.budget(size), *result


def _summary(results: Results, settings: Race) -> list[dict[str, object]]:
    return [
        {
            "agent": name,
            "size": size,
            "budget": settings.budget(size),
            "runs_solved": _solved(runs),
            "median_episodes": median_episodes(runs),
        }
        for (name, size), runs in results.items()
    ]


def _medians(results: Results, settings: Race) -> str:
    rows = {"": ["size", *map(str, settings.sizes)]}
    for (name, _), runs in results.items():
        median = median_episodes(runs)
        cell = f"{'unsolved' if median is None else f'{median:g}'} ({_solved(runs)}/{len(runs)})"
        rows.setdefault(name, [AGENTS[name].label.replace("ε", "epsilon")]).append(cell)
    return aligned(list(rows.values()))


def _solved(runs: Sequence[Solving]) -> int:
    return sum(result.solved_at is not None for result in runs)


def _draw(results: Results, settings: Race, figure: "Figure") -> None:
    """Episodes to solve against size."""
    figure.set_size_inches(9, 5.5)
    axes, sizes = figure.subplots(), settings.sizes
    for name in dict.fromkeys(name for name, _ in results):
        _draw_agent(axes, AGENTS[name], [results[name, size] for size in sizes], settings)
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


def _draw_agent(axes: "Axes", style: Entrant, by_size: Sequence[Sequence[Solving]], settings: Race) -> None:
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
