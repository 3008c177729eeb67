"""Choose the agents, race them, and report."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

from seqproj._support.limits import require_memory
from seqproj.envs import DeepSea
from seqproj.scripts import _output
from seqproj.scripts._deepsea import plot, tables
from seqproj.scripts._deepsea.settings import AGENTS, Settings
from seqproj.scripts._deepsea.trial import Player, Result, Results, median_episodes, play
from seqproj.scripts._sweep import KeptRuns, Workers, run_seeds, sweep

FILES = ("results.csv", "summary.json", "deepsea.png")
COLUMNS = ("agent", "size", "seed", "budget", *Result._fields)

_TABLES: dict[str, type[Player]] = {"tabular": tables.Tabular, "q-learning": tables.QLearning}
_BYTES_PER_RUN = 1000


def check_folder(folder: Path) -> None:
    _output.require_writable(folder, FILES)


def entrants(settings: Settings) -> dict[str, type[Player]]:
    """The players by name, each tried at the largest size."""
    players = dict(_TABLES)
    names = settings.agents or AGENTS[:3]
    if not players.keys() >= set(names):
        try:
            from seqproj.scripts._deepsea import networks
        except ModuleNotFoundError as missing:
            if settings.agents:
                raise ValueError(f"--agents {' '.join(names)}: {missing}") from missing
            names = tuple(_TABLES)
        else:
            players |= {"deep": networks.Deep, "dqn": networks.DQN}
    require_memory(f"--runs {settings.runs}", _BYTES_PER_RUN * settings.runs * len(settings.sizes) * len(names))
    for name in names:
        players[name](DeepSea(max(settings.sizes)), 0)
    return {name: players[name] for name in AGENTS if name in names}


def needs(players: Mapping[str, object]) -> list[str]:
    """The optional libraries that they use."""
    return [] if _TABLES.keys() >= players.keys() else ["torch"]


def run(players: Mapping[str, type[Player]], settings: Settings, folder: Path, workers: Workers) -> int:
    torch = workers.versions.get("torch")
    if torch is None and settings.agents is None:
        print(
            'Without PyTorch only the tabular agents run; for the deep ones: pip install "seqproj[torch]"',
            file=sys.stderr,
        )
    runs = {
        (name, size): partial(play, player, size, settings.budget(size), settings.hold)
        for name, player in players.items()
        for size in settings.sizes
    }
    seeds = run_seeds(settings.seed, settings.runs)
    kept = KeptRuns(folder, (settings, workers.versions), [Result])
    results = sweep(runs, seeds, "deepsea", workers, kept)

    used = asdict(settings) | {"agents": list(players)}
    with _output.staged(folder) as scratch:
        _output.write_csv(scratch / "results.csv", COLUMNS, _rows(results, settings, seeds))
        summary = {"settings": used, "results": _summary(results, settings), "torch": torch}
        _output.write_summary(scratch / "summary.json", summary, workers.versions)
        plot.episodes_to_solve(results, settings).savefig(scratch / "deepsea.png", dpi=110)
    kept.clear()

    print(f"\nMedian episodes to solve DeepSea (runs solved)\n{_medians(results, settings)}")
    print(f"\nSolved: {settings.criterion}.\nPlot and numbers: {folder}")
    return 0


def _rows(results: Results, settings: Settings, seeds: Sequence[int]) -> Iterator[tuple[object, ...]]:
    for (name, size), runs in results.items():
        for seed, result in zip(seeds, runs, strict=True):
            yield name, size, seed, settings.budget(size), *result


def _summary(results: Results, settings: Settings) -> list[dict[str, object]]:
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


def _medians(results: Results, settings: Settings) -> str:
    rows = {"": ["size", *map(str, settings.sizes)]}
    for (name, _), runs in results.items():
        median = median_episodes(runs)
        cell = f"{'unsolved' if median is None else f'{median:g}'} ({_solved(runs)}/{len(runs)})"
        rows.setdefault(name, [plot.STYLES[name].label.replace("ε", "epsilon")]).append(cell)
    return _output.aligned(list(rows.values()))


def _solved(runs: Sequence[Result]) -> int:
    return sum(result.solved_at is not None for result in runs)
