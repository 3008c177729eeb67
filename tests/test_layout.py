"""The folders keep to the map in CONTRIBUTING.md."""

import ast
import graphlib
import importlib
import inspect
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
ANYWHERE = {"_base", "_jit", "types"}
MAY_IMPORT = {
    "_base": set(),
    "_jit": set(),
    "dimension": set(),
    "features": set(),
    "evaluation": {"features"},
    "experiment": {"evaluation", "features"},
    "static": {"dimension"},
    "projector": {"dimension"},
    "model": {"projector"},
    "linear": {"projector", "model", "features"},
    "novelty": {"projector", "linear", "features"},
    "sparse": {"projector", "model", "features"},
}


def name_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(("seqproj",) * (parts[0] != "seqproj") + parts).removesuffix(".__init__")


FILES = {name_of(path): path for top in ("seqproj", "agents", "envs", "scripts") for path in (ROOT / top).rglob("*.py")}
del FILES["seqproj.__main__"]  # it only starts the command


def imports(name):
    """Our modules that it imports, wherever it does so, each with the names that it takes."""
    for node in ast.walk(ast.parse(FILES[name].read_text(encoding="utf-8"))):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            whole = alias.name if isinstance(node, ast.Import) else f"{node.module}.{alias.name}"
            if whole.startswith("seqproj"):
                yield (whole, "") if whole in FILES else (node.module, alias.name)


def folder(name):
    return name if FILES[name].name == "__init__.py" else name.rpartition(".")[0]


def is_open_to(name, target):
    """A folder's own modules, and those of the folders that hold it; and otherwise only what an `__init__` offers."""
    shared = f"{folder(name)}.".startswith(f"{folder(target)}.")
    offered = (
        target.rpartition(".")[2] in vars(importlib.import_module("seqproj._base"))
        and folder(target) == "seqproj._base"
    )
    return shared or offered or target == folder(target) or folder(target) == "seqproj.agents"


@pytest.mark.parametrize("name", FILES)
def test_a_folder_imports_another_only_through_its_init_and_takes_no_private_name(name):
    taken = [(target, item) for target, item in imports(name) if item.startswith("_") and not item.endswith("__")]
    assert taken + [target for target, _ in imports(name) if not is_open_to(name, target)] == []


def test_the_core_imports_only_what_the_map_allows():
    for name in FILES:
        if (own := [*name.split("."), ""][1]) in MAY_IMPORT:
            others = {[*target.split("."), "seqproj"][1] for target, _ in imports(name)}
            assert (name, others - {own} - ANYWHERE - MAY_IMPORT[own]) == (name, set())


def test_imports_form_no_circle():
    graph = {name: {target for target, _ in imports(name)} for name in FILES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


def test_no_class_has_more_than_two_of_ours_above_it():
    modules = [importlib.import_module(name) for name in FILES]
    classes = {each for module in modules for each in vars(module).values() if inspect.isclass(each)}
    above = {each: sum(base.__module__.startswith("seqproj") for base in each.__mro__[1:]) for each in classes}
    assert max(above.values()) == 2
