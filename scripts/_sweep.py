"""Spread seeded runs over the machine's cores."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits
from tqdm import tqdm

Key = TypeVar("Key")
Result = TypeVar("Result")


def run_seeds(seed: int, n_runs: int) -> range:
    """A seed for each run. Different sweeps share none, and a longer sweep begins with a shorter one's.

    >>> list(run_seeds(0, 3))
    [0, 1, 2]
    """
    return range(seed << 32, (seed << 32) + n_runs)


def sweep(
    runs: Mapping[Key, Callable[[int], Result]], seeds: Sequence[int], title: str, unit: str = "run"
) -> dict[Key, list[Result]]:
    """Call each of `runs` with each seed, behind a progress bar. Results come in the seeds' order.

    A run must be picklable and depend on its seed alone. It gets one BLAS thread wherever it lands, because
    the number of threads can change the rounding.
    """
    calls = (delayed(run)(seed) for seed in seeds for run in runs.values())
    pause = 0.1 if sys.stderr.isatty() else 10.0  # a log keeps every redraw of the bar
    with parallel_config("loky", inner_max_num_threads=1), threadpool_limits(1):
        finished = Parallel(n_jobs=-1, return_as="generator")(calls)
        results = list(tqdm(finished, title, len(runs) * len(seeds), unit=unit, mininterval=pause))
    return {key: results[position :: len(runs)] for position, key in enumerate(runs)}
