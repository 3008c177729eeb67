"""Run the audit over its grid of M, and report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from itertools import chain
from pathlib import Path

from seqproj._audit import BYTES_PER_RUN, AuditResult, Game, Strategy, named_strategies
from seqproj._projector.settings import Settings
from seqproj._support import seeds
from seqproj._support.limits import require_memory
from seqproj.scripts import _output
from seqproj.scripts._audit import plot
from seqproj.scripts._audit.plan import Plan
from seqproj.scripts._sweep import KeptRuns, Workers, sweep

FILES = ("results.csv", "summary.json", "audit.png")
COLUMNS = ("dim", "strategy", "run", "failed", "tau")
EXIT_STATUS = {"passed": 0, "failed": 1, "undecided": 4}  # 2 is a refusal, and 3 a lost cluster

# One run takes a few milliseconds, which is too short to be worth sending to another process.
_CHUNK = 25


def check_folder(folder: Path) -> None:
    _output.require_writable(folder, FILES)


def games(plan: Plan) -> list[Game]:
    """A game for each M of the grid, with its size checked."""
    terms, grid = plan.terms, plan.grid()
    n_runs = plan.runs * len(grid) * len(named_strategies(None, terms.n_features))
    require_memory(f"--runs {plan.runs}", BYTES_PER_RUN * n_runs)
    streams = (Settings.checked(dim, terms.eps, terms.x0, terms.n_features, plan.distribution) for dim in grid)
    return [Game.checked(stream, terms.delta, terms.horizon, terms.c_x) for stream in streams]


def run(plan: Plan, games: Sequence[Game], folder: Path, workers: Workers) -> int:
    kept = KeptRuns(folder, (plan, workers.versions))
    results = _play(plan, games, workers, kept)
    audited = results[plan.dim]
    summary = {
        "settings": _settings(plan),
        "verdict": audited.verdict,
        "passed": audited.passed,
        "decided": audited.decided,
        "rules": [mark._asdict() for mark in plan.marks()],
        "results": [result.as_dict() for result in results.values()],
    }
    with _output.staged(folder) as scratch:
        _output.write_csv(scratch / "results.csv", COLUMNS, _rows(results))
        _output.write_summary(scratch / "summary.json", summary, workers.versions)
        plot.failure_rates(plan, results).savefig(scratch / "audit.png", dpi=110)
    kept.clear()

    print(f"\nFailures in {plan.runs} runs; only M = {plan.dim} decides the verdict\n{_counts(plan, results)}")
    print(f"\n{audited}\n\nPlot and numbers: {folder}")
    return EXIT_STATUS[audited.verdict]


def _play(plan: Plan, games: Sequence[Game], workers: Workers, kept: KeptRuns) -> dict[int, AuditResult]:
    """What `seqproj.audit` would return at each M, for the same seed."""
    named = named_strategies(None, plan.terms.n_features)
    chunks = {(game, name): partial(_chunk, plan, game, name, named[name]) for game in games for name in named}
    taus = sweep(chunks, range(0, plan.runs, _CHUNK), "audit", workers, kept, units=("batch", "batches"))
    return {
        game.dim: game.result({name: list(chain(*taus[game, name])) for name in named}, plan.confidence)
        for game in games
    }


def _chunk(plan: Plan, game: Game, name: str, strategy: Strategy, first: int) -> list[int | None]:
    numbers = range(first, min(first + _CHUNK, plan.runs))
    return game.play(name, strategy, seeds.entropy(plan.seed, "audit"), numbers)


def _settings(plan: Plan) -> dict[str, object]:
    settings = asdict(plan)
    return {**settings.pop("terms"), **settings}


def _rows(results: Mapping[int, AuditResult]) -> Iterator[tuple[object, ...]]:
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
    return _output.aligned(rows)
