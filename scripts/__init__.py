"""The `seqproj` command.

A subcommand is a module with `add_flags(parser)` and `prepare(flags)`. `prepare` checks everything and
returns the work as a function, so a refusal comes at once and leaves nothing behind.
"""

import argparse
import io
import sys
from collections.abc import Sequence
from typing import NoReturn

import seqproj
from seqproj._jit import require_jit
from seqproj.scripts import _audit, _compile, _deepsea, _demo, _dim, _experiment

COMMANDS = {
    "demo": _demo,
    "experiment": _experiment,
    "dim": _dim,
    "audit": _audit,
    "deepsea": _deepsea,
    "compile": _compile,
}

REFUSED = 2
INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Refuse in one line, without argparse's page of usage."""
        self.exit(REFUSED, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="seqproj", description=seqproj.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"seqproj {seqproj.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    for name, module in COMMANDS.items():
        about = module.__doc__
        module.add_flags(commands.add_parser(name, help=about, description=about, allow_abbrev=False))
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        return _run(_parser().parse_args(argv))
    except SystemExit as stop:  # argparse has printed the help or a refusal
        return int(stop.code or 0)
    except KeyboardInterrupt:
        print("seqproj: interrupted", file=sys.stderr)
        return INTERRUPTED


def _run(flags: argparse.Namespace) -> int:
    try:
        if flags.command != "dim":
            require_jit()
        work = COMMANDS[flags.command].prepare(flags)
    except (ValueError, TypeError, OSError, RuntimeError) as refusal:
        print(f"seqproj {flags.command}: {refusal}", file=sys.stderr)
        return REFUSED
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a user's names may be in any script
    status: int = work()
    return status
