import subprocess
import sys
import tomllib
from pathlib import Path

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
