"""A sweep: every run with every seed, less those that an earlier command finished; and the files that it ends in."""

import argparse
import csv
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from tqdm import tqdm

from seqproj._base import checks
from seqproj.scripts._workers import Workers
from seqproj.types import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Key = TypeVar("Key")
Result = TypeVar("Result")

# Okabe and Ito's colours, which stay apart under each kind of colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, RED = COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")

_SCRATCH = ".unfinished-files-"

_FORMULA_STARTS = ("=", "+", "-", "@")


class Sweep:
    """One command's runs, and its files in `folder`."""

    def __init__(self, folder: Path, plots: Iterable[str], workers: Workers) -> None:
        self.folder, self.workers = folder, workers
        self.files = ["results.csv", "summary.json", *(f"{name}.png" for name in plots)]
        _require_writable(folder, self.files)

    @staticmethod
    def add_flags(parser: argparse.ArgumentParser, command: str, quick: str) -> None:
        add, default = parser.add_argument, " (default: %(default)s)"
        add("--out", type=Path, default=Path("results", command), metavar="DIR", help="where the files go" + default)
        add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same numbers" + default)
        add("--quick", action="store_true", help=quick)
        Workers.add_flags(parser)

    @classmethod
    def from_flags(cls, flags: argparse.Namespace, plots: Iterable[str], needs: Sequence[str] = ()) -> Self:
        checks.integer("--seed", flags.seed, low=0)
        return cls(flags.out.expanduser(), plots, Workers.from_flags(flags, needs))

    def begin(self, settings: object) -> None:
        """`settings` is all that the runs depend on, in a form whose `repr` shows it whole."""
        import joblib  # slow to import, and --help does not need it

        root = self.folder / ".unfinished-runs"
        self._own = root / joblib.hash(repr((settings, self.workers.versions)))
        if any(other != self._own for other in root.glob("*")):
            work = f"{root} holds unfinished work for other settings, data or versions."
            print(work, "It is not used, and stays for the command that began it.", file=sys.stderr)
        self._kept = joblib.Memory(self._own, compress=1, verbose=0).cache(_kept, ignore=["result"])

    def run(
        self, runs: Mapping[Key, Callable[[int], Result]], seeds: Sequence[int], title: str, unit: str = "runs"
    ) -> dict[Key, list[Result]]:
        """Call each of `runs` with each seed, behind a progress bar. Results come in the seeds' order.

        A run must be picklable and depend on its seed alone. It is kept under the title, its key's `repr` and its seed.
        """
        names = {(number, seed): repr((title, key, seed)) for seed in seeds for number, key in enumerate(runs)}
        results = {}
        for call, name in names.items():
            if self._kept.check_call_in_cache(name) and (result := self._kept(name)) is not None:
                results[call] = result
        if results:
            print(f"{title.strip()}: resuming, found {len(results)} of {len(names)} {unit} finished", file=sys.stderr)
        pause = 0.1 if sys.stderr.isatty() else 10.0  # a log keeps every redraw of the bar
        with (
            self.workers.running(list(runs.values()), [call for call in names if call not in results]) as finished,
            tqdm(desc=title, total=len(names), initial=len(results), unit=f" {unit}", mininterval=pause) as bar,
        ):
            for call, result in finished:
                self._kept.call(names[call], result)
                results[call] = result
                bar.update()
        return {key: [results[number, seed] for seed in seeds] for number, key in enumerate(runs)}

    def finish(
        self, rows: Iterable[Sequence[object]], summary: State, plots: Mapping[str, Callable[["Figure"], None]]
    ) -> None:
        """Write the files, which replace the old ones only when all are ready. `rows` begin with their header."""
        from matplotlib.figure import Figure

        with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=self.folder) as name:
            scratch, summary = Path(name), summary | {"versions": self.workers.versions}
            with (scratch / "results.csv").open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
                csv.writer(file).writerows(map(_inert, row) for row in rows)
            (scratch / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
            for plot, draw in plots.items():
                draw(figure := Figure(figsize=(11, 5), layout="constrained"))
                figure.savefig(scratch / f"{plot}.png", dpi=110)
            for each in self.files:
                (scratch / each).replace(self.folder / each)
        for leftover in (self._own, *self.folder.glob(f"{_SCRATCH}*")):  # the second are those of killed commands
            shutil.rmtree(leftover, ignore_errors=True)
        with suppress(OSError):  # the runs for other settings stay
            self._own.parent.rmdir()


def _kept(name: str, result: object = None) -> Any:
    """Under joblib's `Memory`, the result that was kept under this name, or None. A cluster's workers share no disk."""
    return result


def run_seeds(seed: int, n_runs: int) -> range:
    """A seed for each run. Different sweeps share none, and a longer sweep begins with a shorter one's.

    >>> list(run_seeds(0, 3))
    [0, 1, 2]
    """
    return range(seed << 32, (seed << 32) + n_runs)


def _require_writable(folder: Path, names: Iterable[str]) -> None:
    """Refuse a `folder` that could not take these files. Nothing is created."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    rule = f"--out must be a folder that can be written to, got {str(folder)!r}"
    if not existing.is_dir():
        raise ValueError(f"{rule}: {str(existing)!r} is not a folder")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise ValueError(f"{rule}: {error.strerror}") from error
    for name in names:
        if (folder / name).is_dir():
            raise ValueError(f"{rule}: its {name!r} is a folder")


def _inert(cell: object) -> object:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) else cell


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows as a table: the first column flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip() for name, *cells in rows
    )
