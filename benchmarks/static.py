"""`fit_transform` beside scikit-learn's two transformers, at the same output size and density, on one thread."""

from functools import partial

import numpy as np
from problems import table
from scipy import sparse
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection
from threadpoolctl import threadpool_limits
from timing import fastest

from seqproj.static import RandomProjection

DIM = 500


def compare() -> str:
    rng = np.random.default_rng(0)
    inputs = {
        "dense, 1000 × 10,000": rng.normal(size=(1000, 10_000)),
        "sparse, 5000 × 40,000, 0.1% full": sparse.random(5000, 40_000, 0.001, "csr", random_state=rng),
    }
    ours, rows = partial(RandomProjection, DIM, random_state=0), []
    gaussian = GaussianRandomProjection(DIM, random_state=0)

    def thin(density: float) -> SparseRandomProjection:
        return SparseRandomProjection(DIM, density=density, dense_output=True, random_state=0)

    pairs = {
        **{
            f"`{name}`, against Gaussian": (ours(distribution=name), gaussian)
            for name in ("gaussian", "sphere", "coin")
        },
        "`ternary`, density 1/3": (ours(distribution="ternary"), thin(1 / 3)),
        "`ternary`, density 0.01": (ours(distribution="ternary", density=0.01), thin(0.01)),
        "`sparse`, density 0.01": (ours(distribution="sparse", n_nonzero=5), thin(0.01)),
    }
    with threadpool_limits(1):
        for name, pair in pairs.items():
            times = [
                fastest({each: partial(each.fit_transform, X) for each in pair}, 5).values() for X in inputs.values()
            ]
            rows.append([name, *(f"{theirs / mine:.1f} ({1e3 * mine:.0f} ms)" for mine, theirs in times)])
    return table(["times as fast as scikit-learn", *inputs], rows)


if __name__ == "__main__":
    print(compare())
