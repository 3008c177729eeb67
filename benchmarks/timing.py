"""Timing on a machine that may be doing other things."""

import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

Key = TypeVar("Key")

ROUND_SECONDS = 0.03


def elapsed(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def fastest(contenders: Mapping[Key, Callable[[], object]], rounds: int = 7) -> dict[Key, float]:
    """Each one's least time, in seconds. They take turns, so that a slow spell falls on all alike."""
    times = [[elapsed(run) for run in contenders.values()] for _ in range(rounds)]
    return dict(zip(contenders, map(min, zip(*times, strict=True)), strict=True))


def step_times(loops: Mapping[Key, Callable[[int], object]], rounds: int = 30) -> dict[Key, float]:
    """The seconds that each takes for a step, where `loop(n)` takes `n` steps. Finding `n` warms it up."""
    counts = {name: _steps_in_a_round(loop) for name, loop in loops.items()}
    times = fastest({name: partial(loops[name], n) for name, n in counts.items()}, rounds)
    return {name: times[name] / n for name, n in counts.items()}


def _steps_in_a_round(loop: Callable[[int], object]) -> int:
    """Each length is timed three times, since one may hold an import or a refit."""
    n = 2
    while (seconds := min(elapsed(partial(loop, n)) for _ in range(3))) < ROUND_SECONDS / 2:
        n *= 4
    return max(2, math.ceil(n * ROUND_SECONDS / seconds))


def shown(seconds: float) -> str:
    """Three digits, in the unit that suits."""
    unit, size = next((pair for pair in {"s": 1, "ms": 1e-3, "µs": 1e-6}.items() if seconds >= pair[1]), ("ns", 1e-9))
    return f"{float(f'{seconds / size:.3g}'):g} {unit}"
