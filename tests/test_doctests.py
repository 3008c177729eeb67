"""Run the examples in docstrings, under the names that the modules are installed with."""

import doctest
import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def modules_with_examples():
    for folder in ("seqproj", "agents", "envs", "scripts"):
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text(encoding="utf-8"):
                name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
                yield name if folder == "seqproj" else f"seqproj.{name}"


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_docstring_examples_hold(name):
    failed, attempted = doctest.testmod(importlib.import_module(name), optionflags=doctest.ELLIPSIS)
    assert attempted > 0
    assert failed == 0
