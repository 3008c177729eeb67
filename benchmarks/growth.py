"""How the cost of a step grows with d, M and K, and what a long run and a fresh process cost."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from loops import one_model, per_arm
from problems import table
from threadpoolctl import threadpool_limits
from timing import elapsed, fastest, shown, step_times

from seqproj.agents import ContextualHyperAgent, LinearHyperAgent

SWEEPS = {
    "d, with K = 100 and M = 64": ((10, 100, 1000, 4000), lambda d: one_model(LinearHyperAgent(d, 64, seed=0), d, 100)),
    "M, with d = 20 and K = 100": (
        (16, 160, 1600, 16_000),
        lambda dim: one_model(LinearHyperAgent(20, dim, seed=0), 20, 100),
    ),
    "actions, with d = 20 and M = 64": (
        (100, 1000, 10_000, 100_000),
        lambda k: one_model(LinearHyperAgent(20, 64, seed=0), 20, k),
    ),
    "arms, with d = 20 and M = 64": (
        (1, 10, 100, 1000),
        lambda k: per_arm(ContextualHyperAgent(k, 20, 64, seed=0), 20, k),
    ),
}

FIRST_STEPS = {
    "`import seqproj`, and a projector's first step": "import seqproj; seqproj.SequentialProjector(64).update(1.0)",
    "the import, and an agent's first `act` and `update`": (
        "from seqproj.agents import LinearHyperAgent as A; a = A(2); a.act([[1.0, 0.0]]); a.update([1.0, 0.0], 1.0)"
    ),
}

LONG_RUN = """
import psutil, sys, time
from loops import one_model
from seqproj.agents import LinearHyperAgent
loop = one_model(LinearHyperAgent(10, 32, seed=0), 10, 100)
for n in map(int, sys.argv[1:]):
    start = time.perf_counter()
    loop(n)
    print(time.perf_counter() - start, psutil.Process().memory_info().rss)
"""


def python(code: str, *arguments: object, **environment: str) -> str:
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.check_output(command, cwd=Path(__file__).parent, env=os.environ | environment, text=True)


def sizes() -> str:
    rows = []
    for title, (values, build) in SWEEPS.items():
        with threadpool_limits(1):
            times = step_times({value: build(value) for value in values})
        rows.append([title, *(f"{value:,}: {shown(seconds)}" for value, seconds in times.items())])
    return table(["`act` and `update`, against", "", "", "", ""], rows)


def long_run() -> str:
    lengths = (300_000, 3_000_000)
    _, short, long = np.array(python(LONG_RUN, 1000, *lengths).split(), dtype=float).reshape(3, 2)
    rows = [
        [f"{n:,}", shown(time), f"{size / 1e6:.1f} MB"] for n, (time, size) in zip(lengths, (short, long), strict=True)
    ]
    return table(
        ["steps", "time", "memory of the process at the end"], [*rows, ["ratio", *(f"{r:.2f}" for r in long / short)]]
    )


def start_up() -> str:
    rows = []
    for title, code in FIRST_STEPS.items():
        with tempfile.TemporaryDirectory() as cache:
            run = partial(python, code, NUMBA_CACHE_DIR=cache)
            rows.append([title, shown(elapsed(run)), shown(fastest({title: run}, 5)[title])])
    return table(["a new process", "the first time, compiling", "afterwards"], rows)


def compare() -> str:
    return "\n\n".join([sizes(), long_run(), start_up()])


if __name__ == "__main__":
    print(compare())
