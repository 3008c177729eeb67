"""The projector's steps at M = 192, each beside what it is held against."""

from collections.abc import Callable
from itertools import cycle, islice

import numpy as np
from problems import table
from threadpoolctl import threadpool_limits
from timing import shown, step_times

from seqproj import SequentialProjector

DIM, N_FEATURES = 192, 10


class PlainProjector:
    """What one would write with NumPy alone: sphere vectors, the two sums and the check. It checks no input."""

    def __init__(self) -> None:
        self.rng = np.random.Generator(np.random.SFC64(0))
        self.sum, self.S, self.good = np.eye(DIM)[0], 1.0, True

    def update(self, x: float) -> None:
        z = self.rng.standard_normal(DIM)
        self.sum += x / np.linalg.norm(z) * z
        self.S += x * x
        self.good = self.good and abs(self.sum @ self.sum / self.S - 1) <= 0.5


def updates(projector: PlainProjector | SequentialProjector, xs: list) -> Callable[[int], None]:
    stream = cycle(xs)

    def loop(n: int) -> None:
        for x in islice(stream, n):
            projector.update(x)

    return loop


def extends(distribution: str) -> Callable[[int], object]:
    projector, xs = SequentialProjector(DIM, distribution=distribution, seed=0), np.ones(4_000_000)
    return lambda n: projector.extend(xs[:n])


def normals(n: int) -> None:
    """NumPy at its fastest: our generator, in blocks that stay in the cache."""
    rng, block = np.random.Generator(np.random.SFC64(0)), np.empty((64, DIM))
    for done in range(0, n, len(block)):
        rng.standard_normal(out=block[: n - done])


def compare() -> str:
    rng = np.random.default_rng(0)
    xs, rows = rng.uniform(-1, 1, 1000).tolist(), list(rng.uniform(-0.3, 0.3, (1000, N_FEATURES)))
    live, stopped = (SequentialProjector(DIM, eps=eps, n_features=N_FEATURES, seed=0) for eps in (0.99, 0.01))
    stopped.extend(rows)
    loops = {
        "a plain NumPy step": updates(PlainProjector(), xs),
        "`update`": updates(SequentialProjector(DIM, seed=0), xs),
        "`extend`, coin vectors": extends("coin"),
        "`extend`, sphere vectors": extends("sphere"),
        "only drawing the normals": normals,
        "a vector step at d = 10, check live": updates(live, rows),
        "the same after τ": updates(stopped, rows),
    }
    with threadpool_limits(1):
        times = step_times(loops)
    if live.tau is not None or stopped.tau is None:
        raise RuntimeError("the two vector streams were not on opposite sides of τ")
    plain, update, coin, sphere, drawing, checked, unchecked = times.values()
    ratios = [
        "",
        f"{plain / update:.1f} times as fast as the plain step",
        f"{plain / coin:.0f} times as fast as the plain step",
        f"{sphere / drawing:.2f} times the cost of only drawing the normals",
        "",
        f"{checked / unchecked:.1f} times the cost after τ",
        "",
    ]
    lines = [[name, shown(seconds), ratio] for (name, seconds), ratio in zip(times.items(), ratios, strict=True)]
    return table([f"M = {DIM}", "a step", "ratio"], lines)


if __name__ == "__main__":
    print(compare())
