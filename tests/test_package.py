import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def test_the_core_and_the_agents_import_no_heavy_library():
    heavy = {"torch", "sklearn", "pandas", "matplotlib", "dask"}
    program = f"import sys, seqproj, seqproj.agents; print(sorted({heavy} & set(sys.modules)))"
    result = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert result.stdout.strip() == "[]", result.stderr


def test_a_wheel_would_hold_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(("seqproj",) * (folder != "seqproj") + path.parent.relative_to(ROOT).parts)
        for folder in ("seqproj", "agents", "envs", "scripts")
        for path in (ROOT / folder).rglob("*.py")
    }
    assert set(listed) == found


@pytest.mark.slow
def test_a_step_works_where_no_cache_can_be_written(tmp_path):
    # Permissions do not stop root, but nobody can make a folder where a file is.
    shutil.copytree(ROOT / "seqproj", tmp_path / "seqproj", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [path for path in (tmp_path / "seqproj").iterdir() if path.is_dir()]:
        (blocked := folder / "__pycache__").touch()
    homeless = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    homeless |= {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    program = "import seqproj; p = seqproj.SequentialProjector(8); p.update(2.0); print(seqproj.__file__, p.S)"
    result = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=homeless, capture_output=True, text=True)
    assert (result.stdout.strip(), result.stderr) == (f"{tmp_path / 'seqproj/__init__.py'} 5.0", "")
    assert not list(tmp_path.rglob("*.nbc"))


def python(*arguments, **variables):
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    return subprocess.run([sys.executable, *arguments], cwd=ROOT, env=environment, capture_output=True, text=True)


def test_the_package_runs_as_a_module():
    assert python("-m", "seqproj", "--version").stdout.startswith("seqproj 0.")


def test_without_the_compiler_one_line_says_so():
    library = python("-c", "import seqproj; seqproj.SequentialProjector(8).update(1.0)", NUMBA_DISABLE_JIT=1)
    assert library.stderr.splitlines()[-1].startswith("RuntimeError: seqproj does not support NUMBA_DISABLE_JIT=1")
    command = python("-m", "seqproj", "demo", "--quick", NUMBA_DISABLE_JIT=1)
    assert (command.returncode, command.stderr.count("\n")) == (2, 1)


@pytest.mark.slow
def test_after_seqproj_compile_no_public_call_compiles(tmp_path):
    compiled = python("-m", "seqproj", "compile", NUMBA_CACHE_DIR=tmp_path, SEQPROJ_QUIET=0)
    assert (compiled.returncode, "100%" in compiled.stderr, "seqproj: " in compiled.stderr) == (0, True, False)
    before = sorted(tmp_path.rglob("*.nbc"))
    suites = (
        "tests/promises",
        "tests/agents/bandit/test_any_model.py",
        "tests/agents/bandit/test_live.py",
        "tests/test_docs.py",
    )
    used = python("-m", "pytest", "-q", "-m", "not slow", *suites, NUMBA_CACHE_DIR=tmp_path)
    assert (used.returncode, sorted(tmp_path.rglob("*.nbc"))) == (0, before), used.stdout
    assert before


@pytest.mark.slow
def test_a_type_checker_finds_the_installed_package_and_its_types_say_something(tmp_path):
    (tmp_path / "user.py").write_text(
        "import numpy as np\n"
        "from seqproj.agents import ContextualHyperAgent, LinearHyperAgent\n"
        "agent = ContextualHyperAgent(['a', 'b'], 2)\n"
        "agent.update(np.ones(2), agent.act([1.0, 2.0], {'a'}, values={'a': 1, 'b': 2}), True)\n"
        "LinearHyperAgent.for_table([{'a': 1}]).act([{'a': 1}], [True])\n"
        "agent.act(object())\n"
    )
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [sys.executable, "-m", "mypy", "user.py"]
    found = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True).stdout
    assert [line[:10] for line in found.splitlines() if ": error" in line] == ["user.py:6:"], found
