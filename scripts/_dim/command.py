"""Show the dimension M that each rule asks for, or what a given M can promise."""

import argparse
import json
from collections.abc import Callable
from functools import partial

from seqproj._support import checks
from seqproj.scripts._dim import answers, text
from seqproj.scripts._flags import whole
from seqproj.scripts._rules import Terms


def add_flags(parser: argparse.ArgumentParser) -> None:
    Terms.add_flags(parser)
    add = parser.add_argument
    add("--c0", type=float, default=Terms.c0, help="the vectors' sub-Gaussian constant (default: 1, as built in)")
    add("--dim", type=whole, metavar="M", help="also show the best eps, least delta and longest horizon of this M")
    add("--static", action="store_true", help="show the rules of a static projection, for one fixed vector")
    add("--points", type=whole, metavar="N", help="the same, for all distances among N fixed points")
    add("--json", action="store_true", help="print JSON, with the numbers unrounded")


def prepare(flags: argparse.Namespace) -> Callable[[], int]:
    """Work the answer out now, since a rule may refuse, and return the printing of it."""
    terms = Terms.from_flags(flags)
    if flags.static or flags.points is not None:
        _refuse_stream_flags(flags)
        n_points = None if flags.points is None else checks.integer("--points", flags.points, 2)
        answer, page = answers.static(terms, n_points), text.static
    else:
        if flags.dim is not None:
            checks.real("--dim", flags.dim, 1, 1e300)
        answer, page = answers.sequential(terms, flags.dim), text.sequential
    return partial(_show, json.dumps(answer, indent=2, allow_nan=False) if flags.json else page(answer))


def _refuse_stream_flags(flags: argparse.Namespace) -> None:
    for name in ("dim", "horizon", "x0", "c_x", "c0"):
        if getattr(flags, name) not in (None, getattr(Terms, name, None)):
            raise ValueError(f"--{name.replace('_', '-')} is for streams, and cannot go with --static or --points")


def _show(page: str) -> int:
    print(page)
    return 0
