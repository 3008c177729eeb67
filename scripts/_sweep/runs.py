"""A sweep: every run with every seed, less those that an earlier command finished."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from tqdm import tqdm

from seqproj.scripts._sweep.kept import KeptRuns
from seqproj.scripts._sweep.workers import Workers

Key = TypeVar("Key")
Result = TypeVar("Result")


def run_seeds(seed: int, n_runs: int) -> range:
    """A seed for each run. Different sweeps share none, and a longer sweep begins with a shorter one's.

    >>> list(run_seeds(0, 3))
    [0, 1, 2]
    """
    return range(seed << 32, (seed << 32) + n_runs)


def sweep(
    runs: Mapping[Key, Callable[[int], Result]],
    seeds: Sequence[int],
    title: str,
    workers: Workers,
    kept: KeptRuns,
    units: tuple[str, str] = ("run", "runs"),
) -> dict[Key, list[Result]]:
    """Call each of `runs` with each seed, behind a progress bar. Results come in the seeds' order.

    A run must be picklable, depend on its seed alone, and return what `kept` can hold. It is kept under the title,
    its key's `repr` and its seed. One that uses torch must import it with its module, to be held to one thread.
    """
    names = {(number, seed): repr((title, key, seed)) for seed in seeds for number, key in enumerate(runs)}
    results = kept.find(names)
    if results:
        print(f"{title.strip()}: resuming, found {len(results)} of {len(names)} {units[1]} finished", file=sys.stderr)
    waiting = [call for call in names if call not in results]
    pause = 0.1 if sys.stderr.isatty() else 10.0  # a log keeps every redraw of the bar
    with (
        workers.running(list(runs.values()), waiting) as finished,
        tqdm(desc=title, total=len(names), initial=len(results), unit=units[0], mininterval=pause) as bar,
    ):
        for call, result in finished:
            kept.add(names[call], result)
            results[call] = result
            bar.update()
    return {key: [results[number, seed] for seed in seeds] for number, key in enumerate(runs)}
