"""The built-in strategies against the volume rule and against balanced vectors. It takes some minutes."""

import numpy as np
from joblib import Parallel, delayed
from problems import table

from seqproj import SequentialProjector, strategies

D, HORIZON, DELTA, RUNS = 10, 1000, 0.05, 100
DIMS = (600, 944)


def play(name: str, dim: int, steps: int, seed: int, distribution: str = "sphere") -> tuple[float, bool]:
    """The largest distortion, and whether the run stayed inside its moving band."""
    projector = SequentialProjector(dim, n_features=D, distribution=distribution, seed=seed)
    trace = projector.record()
    for _ in range(steps):
        projector.update(getattr(strategies, name)(projector))
    return np.abs(trace.distortion).max(), trace.stayed_inside(DELTA)


def row(name: str) -> list[str]:
    cells = [f"`{name}`"]
    for dim in DIMS:
        peaks, inside = np.transpose([play(name, dim, HORIZON, seed) for seed in range(RUNS)])
        cells.append(f"{np.quantile(peaks, 1 - DELTA):.3f}")
    balanced, _ = play(name, D + 1, 10**6, 0, "balanced")
    return [*cells, str(np.sum(peaks > 0.5)), str(np.sum(inside == 0)), f"{balanced:.0e}"]


if __name__ == "__main__":
    header = ["strategy", *(f"95th percentile, M = {dim}" for dim in DIMS), "left ±0.5", "left the moving band"]
    print(table([*header, "balanced"], Parallel(-1)(map(delayed(row), strategies.__all__))))
