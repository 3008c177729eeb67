"""Fit one posterior from a partitioned log on Dask, with `spawn` and `merge`.

python examples/dask_posterior.py                     # on a cluster of its own, on this machine
python examples/dask_posterior.py tcp://HOST:8786     # on yours
"""

import argparse
import copy
from contextlib import nullcontext

import numpy as np
from dask.distributed import Client, LocalCluster

from seqproj import PosteriorFactor

PARTITIONS, ROWS, N_FEATURES, NOISE_STD = 8, 25_000, 10, 0.5
THETA = np.linspace(-1, 1, N_FEATURES)  # the weights behind the simulated log


def read(partition: int) -> tuple[np.ndarray, np.ndarray]:
    """One partition's features and rewards. Yours would read a file; it must give the same rows every time."""
    rng = np.random.default_rng(partition)
    features = rng.normal(size=(ROWS, N_FEATURES))
    return features, features @ THETA + NOISE_STD * rng.normal(size=ROWS)


def learn(shard: PosteriorFactor, partition: int) -> PosteriorFactor:
    """The task of a worker. The rows stay there, and only the shard's sums come back."""
    shard = copy.deepcopy(shard)  # Dask may run a task again, which must find its input as it was
    shard.update(*read(partition))
    return shard


def fit(client: Client) -> PosteriorFactor:
    posterior = PosteriorFactor(N_FEATURES, dim=512, noise_std=NOISE_STD, seed=0)
    # Each shard has random vectors of its own, so a task that is run again draws the same ones.
    tasks = client.map(learn, posterior.spawn(PARTITIONS), range(PARTITIONS), pure=False)
    # Merge in the log's order. In the order of arrival, the rounding would depend on the workers.
    for task in tasks:
        posterior.merge(task.result())
    return posterior


def local_cluster() -> LocalCluster:
    # With no dashboard the scheduler still serves a health page, so give that a free port.
    health_page = {"dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=health_page
    )


if __name__ == "__main__":  # the processes of a local cluster import this file
    parser = argparse.ArgumentParser(description="Fit one posterior from a partitioned log on Dask.")
    parser.add_argument("address", nargs="?", help="a running Dask scheduler (default: start a local cluster)")
    address = parser.parse_args().address
    with nullcontext(address) if address else local_cluster() as cluster, Client(cluster) as client:
        posterior = fit(client)

    print(f"{posterior.t} rows from {PARTITIONS} partitions")
    print(f"largest error of the mean: {np.abs(posterior.mean - THETA).max():.5f}")
    print(f"largest posterior deviation: {np.sqrt(posterior.covariance.diagonal().max()):.5f}")
    print(f"distortion of the factor in its worst direction: {posterior.projector.distortion:+.5f}")
