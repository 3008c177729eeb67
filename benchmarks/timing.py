"""Timing on a machine that may be doing other things."""

import time
from collections.abc import Callable, Mapping
from typing import TypeVar

Key = TypeVar("Key")


def fastest(contenders: Mapping[Key, Callable[[], object]], rounds: int = 7) -> dict[Key, float]:
    """Each one's least time, in seconds. They take turns, so that a slow spell falls on all alike."""
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
        for name, run in contenders.items():
            start = time.perf_counter()
            run()
            best[name] = min(best[name], time.perf_counter() - start)
    return best
