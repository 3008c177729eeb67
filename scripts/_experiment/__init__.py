"""Say which variant of an A/B/n test is best, from a CSV file of users or of daily counts."""

import argparse
import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from seqproj._base import archive
from seqproj.experiment import Experiment, shown
from seqproj.scripts._flags import add_dialect_flags
from seqproj.scripts._sweep import aligned

_COLUMNS = {
    "variant": "the variant that was shown",
    "reward": "what a user gave, where higher is better; or beside --users, the count of conversions",
    "users": "the count of users, in a file of counts",
    "time": "the day or the time. Each day is one look; without it, the whole file is",
    "user": "the user's id, so that one who comes back counts once",
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    add, default = parser.add_argument, " (default: %(default)s)"
    add("file", type=Path, metavar="FILE", help="a row for each user, or for each variant and day; it may end in .gz")
    add(
        "--control",
        metavar="NAME",
        help="what to compare with (default: one named control, or the first by name)",
    )
    add("--delta", type=float, default=0.05, help="the chance of a wrong winner" + default)
    add("--margin", type=float, default=0.0, help="a difference too small to matter; 0.001 is 0.1 points" + default)
    add("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help="of a reward (default: 0 1)")
    add("--cap", action="store_true", help="count a reward beyond --bounds as that bound")
    add("--plot", type=Path, metavar="IMAGE", help="draw the intervals in this .png, .svg or .pdf file")
    add = parser.add_argument_group("the file", "What these flags leave open is detected.").add_argument
    for name, meaning in _COLUMNS.items():
        add(f"--{name}", metavar="COLUMN", help=meaning)
    add("--counts", choices=("daily", "cumulative"), help="whether counts are each day's own, or running totals")
    add_dialect_flags(add)


def prepare(flags: argparse.Namespace) -> Callable[[], int]:
    from seqproj.scripts._experiment.trial import replayed  # pandas is slow to import, and --help does not need it

    if flags.cap and not flags.bounds:
        raise ValueError("--cap needs --bounds, such as --bounds 0 200, to say where to cap")
    flags.bounds = low, high = tuple(flags.bounds or (0.0, 1.0))
    Experiment(2, delta=flags.delta, margin=flags.margin, bounds=flags.bounds)  # before a long file is read
    if flags.delta > 0.5:
        raise ValueError(f"--delta is the chance of an error, so 0.05 for 95% confidence; got {flags.delta:g}")
    if flags.margin >= (high - low) / 2:
        raise ValueError(f"--margin is in the reward's units, so 0.01 for 1 point of a rate; got {flags.margin:g}")
    if flags.plot and (flags.plot.suffix.lower() not in (".png", ".svg", ".pdf") or not flags.plot.parent.is_dir()):
        raise ValueError(f"--plot must be a .png, .svg or .pdf file in a folder that exists, got {str(flags.plot)!r}")
    test, notes = replayed(flags)
    if flags.plot:
        _draw(test, flags.plot)
    return partial(_print, test, notes)


def _draw(test: Experiment, path: Path) -> None:
    from matplotlib.figure import Figure

    test.plot((figure := Figure(figsize=(8, 5), layout="constrained")).subplots())
    figure.savefig(image := io.BytesIO(), format=path.suffix[1:], dpi=110)
    with archive.replacing(path) as file:
        file.write(image.getvalue())


def _print(test: Experiment, notes: list[str]) -> int:
    rows, unit = test.summary(), ", in points" * (test.bounds == (0, 1))
    header = ["variant", "users", "mean", "interval", f"difference{unit}", "interval", "dropped after"]
    table = aligned([header, *(_cells(row, test.bounds, row is rows[0]) for row in rows)])
    print(*notes, "", table, "", test.report(), sep="\n")
    return 0


def _cells(row: dict[str, Any], bounds: tuple[float, float], is_first: bool) -> list[str]:
    def figure(estimate: str, prefix: str, sign: str) -> list[str]:
        low, high = row[f"{prefix}low"], row[f"{prefix}high"]
        show = partial(shown, bounds=bounds, width=high - low, sign=sign)
        return ["", ""] if row[estimate] is None else [show(row[estimate]), f"{show(low)} to {show(high)}"]

    # In quotes, a name is no formula to a spreadsheet, and no command to a terminal.
    cells = [repr(row["variant"]), f"{row['users']:,}", *figure("mean", "", "")]
    cells += ["", ""] if is_first else figure("difference", "difference_", "+")
    return [*cells, f"{row['dropped_at']:,}" if row["dropped_at"] else ""]
