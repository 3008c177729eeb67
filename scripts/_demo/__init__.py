"""Test the guarantee, race the agents, and plot the results."""

import argparse
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from seqproj._base import require_memory
from seqproj.scripts._demo.experiment import MAX_POINTS, QUICK, Experiment, Method, Setup, mean_and_error
from seqproj.scripts._flags import add_dialect_flags, described
from seqproj.scripts._sweep import Sweep, aligned, run_seeds

_PLOTS = "guarantee", "regret", "monitor", "mistakes", "gain", "exploration"

# For each method and each measure, a value for each run.
Figures = dict[Method, dict[str, list[float]]]

_help = partial(described, Setup, QUICK)

_SIZES = {
    "runs": f"runs a method; the monitor and the table take {Setup.slow_runs} unless told, and others at most 100",
    "horizon": "steps of a stream and of the linear bandit; the gain takes twice as many, the maze 30 times",
    "features": "the linear bandit's number of features, d",
    "actions": "the linear bandit's number of actions, K",
    "small_dim": "the small M that is shown beside the rules'",
    "rows": "the most rows of the table that a run plays",
}
_COLUMNS = {
    "numbers": "columns to read as numbers; other text in them counts as missing",
    "categories": "columns to one-hot encode",
    "drop": "columns to leave out",
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    Sweep.add_flags(parser, "demo", "fewer and shorter runs, for a first look")
    _add_table_flags(parser)

    add = parser.add_argument_group("sizes").add_argument
    for name, meaning in _SIZES.items():
        add(f"--{name.replace('_', '-')}", type=int, metavar="N", help=_help(name, meaning))
    add("--dims", type=int, nargs="+", metavar="M", help=_help("dims", "the agents' M on the linear bandit"))
    add("--eps", type=float, help=_help("eps", "half the width of the band"))
    add("--delta", type=float, help=_help("delta", "the chance of leaving it that the rules are to allow"))


def _add_table_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("your own table", "What these flags leave open is detected.").add_argument
    add("--data", metavar="FILE", help="a CSV file to play in place of the digits")
    add("--label", metavar="COLUMN", help="its column to predict (default: label)")
    add_dialect_flags(add)
    for name, meaning in _COLUMNS.items():
        add(f"--{name}", nargs="+", action="extend", metavar="COLUMN", help=meaning)


def prepare(flags: argparse.Namespace) -> Callable[[], int]:
    """Check the flags, the output folder, the workers, the table and the sizes, and return the demo ready to run."""
    settings, sweep = Setup.from_flags(flags), Sweep.from_flags(flags, _PLOTS)
    from seqproj.scripts._demo import (
        distortion,
        exploring,
        gain,
        races,
    )  # slow to import, and --help does not need them

    if Path(settings.data).expanduser().resolve() in {(sweep.folder / name).resolve() for name in sweep.files}:
        raise ValueError(f"--out must not overwrite --data {settings.data!r}; choose another folder")
    require_memory(f"--horizon {settings.horizon}", 3 * 8 * settings.horizon)
    plans: list[Any] = [distortion.plan_guarantee, races.plan_linear, distortion.plan_monitor, races.plan_table]
    plans += [gain.plan, exploring.plan]
    # Last to first, so that a fault in the user's table is found before most kernels are compiled.
    with tqdm(plans[::-1], "preparing (a first run compiles)", leave=False, disable=None) as waiting:
        experiments = dict(zip(_PLOTS, [plan(settings) for plan in waiting][::-1], strict=True))
    n_lines = sum(experiment.n_runs * len(experiment.runs) for experiment in experiments.values())
    require_memory(f"--runs {settings.runs}", n_lines * 2 * 8 * MAX_POINTS)
    return partial(_run, experiments, settings, sweep)


def _run(experiments: Mapping[str, Experiment[Any]], settings: Setup, sweep: Sweep) -> int:
    if settings.data != "digits":
        print(experiments["mistakes"].reading, flush=True)  # before the runs, so that a misread table costs no wait
    sweep.begin((settings, experiments["mistakes"].table_hash))
    rows: list[Sequence[object]] = [("experiment", "problem", "method", "dim", "seed", "measure", "value")]
    plots, summaries = dict[str, Any](), {}
    for number, (name, experiment) in enumerate(experiments.items(), start=1):
        seeds = run_seeds(settings.seed, experiment.n_runs)
        results = sweep.run(experiment.runs, seeds, f"{number}/{len(experiments)} {name:<11}")
        figures = {method: _measured(experiment, runs) for method, runs in results.items()}
        print(f"\n{experiment.problem}; means +/- standard errors of {len(seeds)} runs\n{_table(figures)}", flush=True)
        rows += [(name, experiment.problem, *row) for row in _rows(figures, seeds)]
        table = {"table": experiment.reading.as_dict()} if experiment.reading else {}
        summaries[name] = {"problem": experiment.problem, "results": _summary(figures)} | table
        plots[name] = partial(experiment.draw, results)
    sweep.finish(rows, {"settings": asdict(settings), "experiments": summaries}, plots)
    print(f"\nPlots and numbers: {sweep.folder}")
    return 0


def _rows(figures: Figures, seeds: Sequence[int]) -> Iterator[tuple[object, ...]]:
    for method, measures in figures.items():
        for measure, values in measures.items():
            yield from ((*method, seed, measure, value) for seed, value in zip(seeds, values, strict=True))


def _measured(experiment: Experiment[Any], results: Sequence[Any]) -> dict[str, list[float]]:
    runs = [experiment.measure(result) for result in results]
    return {measure: [run[measure] for run in runs] for measure in runs[0]}


def _estimate(values: list[float]) -> dict[str, float | None]:
    mean, error = map(float, mean_and_error(values))
    return {"mean": mean, "standard_error": None if math.isnan(error) else error}


def _summary(figures: Figures) -> list[dict[str, object]]:
    return [
        {"method": method.name, "dim": method.dim} | {name: _estimate(values) for name, values in measures.items()}
        for method, measures in figures.items()
    ]


def _table(figures: Figures) -> str:
    header = ["", *(measure.replace("_", " ") for measure in next(iter(figures.values())))]
    lines = [[f"  {method}", *map(_cell, measures.values())] for method, measures in figures.items()]
    return aligned([header, *lines])


def _cell(values: list[float]) -> str:
    """A count of the runs where the values say yes or no, and otherwise their mean."""
    if all(isinstance(value, int) for value in values):
        return f"{sum(values)} of {len(values)}"
    mean, error = mean_and_error(values)
    digits = 1 if mean >= 10 else 3
    return f"{mean:.{digits}f}" + ("" if math.isnan(error) else f" +/- {error:.{digits}f}")
