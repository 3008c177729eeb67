import os
import random
import runpy
import sys
from pathlib import Path

import pytest

# The suite runs one process a core, and its matrices are small.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "agg"
os.environ["SEQPROJ_QUIET"] = "1"  # whichever test comes first would have the notice of a compile in its output

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")

EXAMPLES = Path(__file__).parent.parent / "examples"


def pytest_configure(config):
    # In pyproject.toml this filter would import NumPy before the variables above are set.
    config.addinivalue_line("filterwarnings", "error::seqproj.GuaranteeWarning")


@pytest.fixture
def seeded(monkeypatch):
    """Whatever is given no seed, as much in the docs is, draws the same numbers at every run of the test."""
    source = random.Random(os.environ.get("SEQPROJ_TEST_SEED", "0"))
    monkeypatch.setattr("numpy.random.bit_generator.randbits", source.getrandbits)


@pytest.fixture
def run_example(tmp_path, monkeypatch, capsys, seeded):
    """Run a file of examples/ in a scratch folder, and return what it printed."""

    def run(name, *flags):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *flags])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.fixture
def refused(tmp_path, capsys):
    """Given a command's exit status, the one line of its refusal. It must have left `tmp_path` empty."""

    def line(status):
        assert status == 2
        printed = capsys.readouterr()
        assert (printed.out, printed.err.count("\n")) == ("", 1)
        assert not list(tmp_path.iterdir())
        return printed.err

    return line


@pytest.fixture(scope="session")
def cluster():
    """Two worker processes of two threads each."""
    from tests.clusters import local_cluster  # Dask is slow to import

    with local_cluster(n_workers=2, threads_per_worker=2) as running:
        yield running
