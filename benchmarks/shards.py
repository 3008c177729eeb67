"""What fitting a log costs on one core: a row of a batch, and a shard's way out and back."""

import pickle
from functools import partial

import numpy as np
from problems import table
from threadpoolctl import threadpool_limits
from timing import fastest, shown

from seqproj import PosteriorFactor

SIZES = [(10, 32), (50, 128), (200, 256)]
N_ROWS, N_EVENTS = 5000, 10**9


def measure(d: int, dim: int) -> list[str]:
    rng = np.random.default_rng(0)
    xs, ys = rng.normal(size=(N_ROWS, d)), rng.normal(size=N_ROWS)
    parent = PosteriorFactor(d, dim, seed=0)
    parent.update(xs, ys)
    whole, (shard,) = pickle.loads(pickle.dumps(parent)), parent.spawn(1)
    # A shard's own rows must be in place for a merge to cost what it really does.
    shard.update(xs, ys)
    sent = pickle.dumps(shard)
    issued = pickle.dumps(parent)
    with threadpool_limits(1):
        times = fastest(
            {
                "whole": partial(whole.update, xs, ys),
                "shard": partial(shard.update, xs, ys),
                "spawn": lambda: pickle.dumps(whole.spawn(1)),
                "merge": lambda: pickle.loads(issued).merge(pickle.loads(sent)),
            }
        )
    return [
        f"({d}, {dim})",
        shown(times["whole"] / N_ROWS),
        shown(times["shard"] / N_ROWS),
        shown(times["spawn"] + times["merge"]),
        f"{len(sent) / 1e3:.0f} kB",
        f"{times['shard'] / N_ROWS * N_EVENTS / 3600:.2g}",
    ]


def compare() -> str:
    header = ["(d, M)", "a row", "a row in a shard", "`spawn`, pickle and `merge`", "a shard's size"]
    return table([*header, "core-hours for 10⁹ rows, estimated"], [measure(*size) for size in SIZES])


if __name__ == "__main__":
    print(compare())
