"""Plan the experiments, run them, and report."""

import io
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from tqdm import tqdm

from seqproj._support.limits import require_memory
from seqproj.scripts import _output
from seqproj.scripts._demo import gain, guarantee, monitor, paths, races, report
from seqproj.scripts._demo.experiment import MAX_POINTS, Experiment
from seqproj.scripts._demo.settings import Settings
from seqproj.scripts._sweep import KeptRuns, Workers, run_seeds, sweep

PLANS: dict[str, Callable[[Settings], Experiment[Any]]] = {
    "guarantee": guarantee.plan,
    "regret": races.plan_linear,
    "monitor": monitor.plan,
    "mistakes": races.plan_table,
    "gain": gain.plan,
}
FILES = ("results.csv", "summary.json", *(f"{name}.png" for name in PLANS))


def check_folder(folder: Path, settings: Settings) -> None:
    _output.require_writable(folder, FILES)
    if Path(settings.data).expanduser().resolve() in {(folder / name).resolve() for name in FILES}:
        raise ValueError(f"--out must not overwrite --data {settings.data!r}; choose another folder")


def plan(settings: Settings) -> dict[str, Experiment[Any]]:
    """Every experiment, with its table read and its sizes checked."""
    require_memory(f"--horizon {settings.horizon}", 3 * 8 * settings.horizon)
    # Last to first, so that a fault in the user's table is found before any kernel is compiled.
    waiting = tqdm(reversed(PLANS), "preparing (a first run compiles)", len(PLANS), leave=False, disable=None)
    with waiting:
        planned = {name: PLANS[name](settings) for name in waiting}
    experiments = {name: planned[name] for name in PLANS}
    n_lines = sum(experiment.n_runs * len(experiment.runs) for experiment in experiments.values())
    require_memory(f"--runs {settings.runs}", n_lines * 2 * 8 * MAX_POINTS)
    return experiments


def run(experiments: Mapping[str, Experiment[Any]], settings: Settings, folder: Path, workers: Workers) -> int:
    readings = {name: experiment.reading for name, experiment in experiments.items() if experiment.reading}
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a column's name may be in any script
    if settings.data != "digits":
        print(*readings.values(), flush=True)  # before the runs, so that a misread table costs no wait
    seeds = {name: run_seeds(settings.seed, experiment.n_runs) for name, experiment in experiments.items()}
    tables = [experiment.table_hash for experiment in experiments.values()]
    kept = KeptRuns(folder, (settings, tables, workers.versions), records=(paths.Path, monitor.Directions, gain.Gains))
    plots, figures = {}, {}
    for number, (name, experiment) in enumerate(experiments.items(), start=1):
        results = sweep(experiment.runs, seeds[name], f"{number}/{len(experiments)} {name:<9}", workers, kept)
        figures[name] = {method: report.measured(experiment, runs) for method, runs in results.items()}
        runs = f"means +/- standard errors of {experiment.n_runs} runs"
        print(f"\n{experiment.problem}; {runs}\n{report.table(figures[name])}", flush=True)
        plots[name] = Figure(figsize=(11, 5), layout="constrained")
        experiment.draw(plots[name], results)

    problems = {name: experiment.problem for name, experiment in experiments.items()}
    summaries: dict[str, dict[str, object]] = {
        name: {"problem": problems[name], "results": report.summary(figures[name])} for name in figures
    }
    for name, reading in readings.items():
        summaries[name]["table"] = reading.as_dict()
    with _output.staged(folder) as scratch:
        _output.write_csv(scratch / "results.csv", report.COLUMNS, report.rows(problems, figures, seeds))
        _output.write_summary(
            scratch / "summary.json", {"settings": asdict(settings), "experiments": summaries}, workers.versions
        )
        for name, plot in plots.items():
            plot.savefig(scratch / f"{name}.png", dpi=110)
    kept.clear()

    print(f"\nPlots and numbers: {folder}")
    return 0
