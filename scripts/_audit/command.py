"""Play adaptive strategies against one M, and exit with 1 if they beat delta, or 4 if the runs cannot tell."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from seqproj._audit import CONFIDENCE
from seqproj._dimension.rules import DISTRIBUTIONS, METHODS
from seqproj.scripts._audit.plan import QUICK_RUNS, RUNS_BY_STREAM, Plan
from seqproj.scripts._flags import whole
from seqproj.scripts._rules import Terms
from seqproj.scripts._sweep import Workers


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--dim", type=whole, metavar="M", help="the M to audit")
    add("--method", choices=METHODS, help="audit this rule's M (default: that of required_dim)")

    Terms.add_flags(parser)
    add, default = parser.add_argument, " (default: %(default)s)"
    runs = "runs of each strategy at each M (default: {scalar}; {vector} with --features)"
    add("--distribution", choices=DISTRIBUTIONS, default="sphere", help="the random vectors" + default)
    add("--runs", type=whole, metavar="N", help=runs.format(**RUNS_BY_STREAM))
    add("--quick", action="store_true", help="{scalar} runs; {vector} with --features".format(**QUICK_RUNS))
    add("--confidence", type=float, default=CONFIDENCE, help="of all the intervals at one M together" + default)
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same numbers" + default)
    add("--out", type=Path, default=Path("results/audit"), metavar="DIR", help="where the files go" + default)
    Workers.add_flags(parser)


def prepare(flags: argparse.Namespace) -> Callable[[], int]:
    """Check the flags, the output folder and the workers, and return the audit ready to run."""
    plan = Plan.from_flags(flags)
    from seqproj.scripts._audit import program  # slow to import, and --help does not need it

    folder = flags.out.expanduser()
    program.check_folder(folder)
    workers = Workers.from_flags(flags)
    return partial(program.run, plan, program.games(plan), folder, workers)
