"""What the commands' flags have in common."""

import argparse
from collections.abc import Mapping
from dataclasses import fields
from decimal import Decimal
from typing import Any


def whole(text: str) -> int:
    """A flag's integer, which may be written like 1e6.

    >>> whole("1e6")
    1000000
    """
    if not float(text).is_integer():
        raise ValueError(text)
    return int(Decimal(text))  # a float would round 1e100 up, past the longest horizon


def described(settings: type, quick: Mapping[str, object], name: str, meaning: str) -> str:
    """A flag's help, with its default from the class of `settings`, and its value under --quick."""
    shortened = f"; {_typed(quick[name])} with --quick" if name in quick else ""
    return f"{meaning} (default: {_typed(getattr(settings, name))}{shortened})"


def chosen(settings: type, quick: Mapping[str, object], flags: argparse.Namespace) -> dict[str, Any]:
    """The arguments for the dataclass `settings`. A flag that is given wins over --quick, and that over a default."""
    values = dict(quick) if flags.quick else {}
    for field in fields(settings):
        if (given := getattr(flags, field.name, None)) is not None:
            values[field.name] = tuple(sorted(set(given))) if isinstance(given, list) else given
    return values


def _typed(value: object) -> str:
    return " ".join(map(str, value)) if isinstance(value, tuple) else str(value)
