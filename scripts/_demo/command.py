"""Test the guarantee, race the agents, and plot the results."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from seqproj.scripts._demo.settings import QUICK, Settings
from seqproj.scripts._flags import described
from seqproj.scripts._sweep import Workers

_help = partial(described, Settings, QUICK)

_SIZES = {
    "runs": f"runs a method; the monitor and the table take {Settings.slow_runs} unless told, the gain at most 100",
    "horizon": "steps of a stream and of the linear bandit; the gain takes twice as many",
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
    add = parser.add_argument
    add("--out", type=Path, default=Path("results/demo"), metavar="DIR", help="default: %(default)s")
    add("--seed", type=int, metavar="N", help=_help("seed", "the same seed gives the same numbers"))
    add("--quick", action="store_true", help="fewer and shorter runs, for a first look")
    Workers.add_flags(parser)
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
    add("--encoding", metavar="NAME", help="its encoding, such as utf-8 or cp1250")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="the character between its cells, or 'tab'")
    add("--decimal", metavar="MARK", help="its decimal mark, '.' or ','")
    add("--header-line", type=int, metavar="N", help="the line that names its columns, counted from 1")
    for name, meaning in _COLUMNS.items():
        add(f"--{name}", nargs="+", action="extend", metavar="COLUMN", help=meaning)


def _delimiter(text: str) -> str:
    """A tab is hard to type in a shell."""
    return "\t" if text in ("tab", "\\t") else text


def prepare(flags: argparse.Namespace) -> Callable[[], int]:
    """Check the flags, the output folder, the workers and the table, and return the demo ready to run."""
    settings = Settings.from_flags(flags)
    from seqproj.scripts._demo import program  # slow to import, and --help does not need it

    folder = flags.out.expanduser()
    program.check_folder(folder, settings)
    workers = Workers.from_flags(flags)
    return partial(program.run, program.plan(settings), settings, folder, workers)
