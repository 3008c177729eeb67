"""Everything that a program can name. At a release, `python -m tests.promises.surface` records it."""

import argparse
import importlib
import inspect

from seqproj.scripts import COMMANDS
from tests.promises.files import SAVED, write

MODULES = (
    "seqproj",
    "seqproj.agents",
    "seqproj.agents.nn",
    "seqproj.envs",
    "seqproj.envs.sb3",
    "seqproj.features",
    "seqproj.static",
    "seqproj.strategies",
)


def public_names():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def surface():
    """Each name's parameters as `[name, kind, optional]`, or None for one that is only read."""
    found = {}
    for name, thing in public_names():
        found[name] = _parameters(thing)
        if inspect.isclass(thing):
            ours = [base for base in thing.__mro__ if base.__module__.startswith("seqproj.")]
            members = {member for base in ours for member in (*vars(base), *getattr(base, "__dataclass_fields__", ()))}
            for member in sorted(member for member in members if not member.startswith("_")):
                found[f"{name}.{member}"] = _parameters(getattr(thing, member, None))
    return found


def flags():
    """Each flag's choices, if it has any."""
    found = {}
    for name, command in COMMANDS.items():
        command.add_flags(parser := argparse.ArgumentParser())
        for action in parser._actions:
            for flag in action.option_strings:
                found[f"{name} {flag}"] = list(action.choices or ())
    return found


def _parameters(thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[each.name, each.kind.name, each.default is not each.empty] for each in parameters]


if __name__ == "__main__":
    write(SAVED / "signatures.json", surface())
    write(SAVED / "flags.json", flags())
