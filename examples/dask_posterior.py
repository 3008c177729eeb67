"""Fit one posterior, and one sparse agent, from partitioned logs on Dask, with `spawn` and `merge`.

python examples/dask_posterior.py                     # on a cluster of its own, on this machine
python examples/dask_posterior.py tcp://HOST:8786     # on yours
"""

import argparse
import copy
from collections.abc import Callable
from contextlib import nullcontext
from typing import TypeVar

import numpy as np
from dask.distributed import Client, LocalCluster

from seqproj import PosteriorFactor
from seqproj.agents import ContextualSparseHyperAgent

PARTITIONS, ROWS, N_FEATURES, NOISE_STD = 8, 25_000, 10, 0.5
THETA = np.linspace(-1, 1, N_FEATURES)  # the weights behind the simulated log
DESKS, MESSAGES = {"cards": "card", "payments": "transfer", "accounts": "password"}, 5000

Learner = TypeVar("Learner", PosteriorFactor, ContextualSparseHyperAgent)


def read(partition: int) -> tuple[np.ndarray, np.ndarray]:
    """One partition's features and rewards. Yours would read a file; it must give the same rows every time."""
    rng = np.random.default_rng(partition)
    features = rng.normal(size=(ROWS, N_FEATURES))
    return features, features @ THETA + NOISE_STD * rng.normal(size=ROWS)


def read_messages(partition: int) -> tuple[list[dict], list[str], list[bool]]:
    """One partition's texts, the desk that a random policy sent each to, and whether that was the right one."""
    rng = np.random.default_rng(partition)
    right, chosen = rng.choice(list(DESKS), (2, MESSAGES)).tolist()
    others = rng.zipf(1.5, (MESSAGES, 8)).tolist()
    texts = [" ".join([DESKS[desk], *map("word{}".format, words)]) for desk, words in zip(right, others, strict=True)]
    return [{"text": text} for text in texts], chosen, [a == b for a, b in zip(right, chosen, strict=True)]


def learn(shard: Learner, partition: int, read: Callable = read) -> Learner:
    """The task of a worker. A posterior's shard brings back only sums, and a sparse agent's its hashed rows."""
    shard = copy.deepcopy(shard)  # Dask may run a task again, which must find its input as it was
    shard.update(*read(partition))
    return shard


def spread(client: Client, learner: Learner, read: Callable) -> Learner:
    # Each shard has random vectors of its own, so a task that is run again draws the same ones.
    tasks = client.map(learn, learner.spawn(PARTITIONS), range(PARTITIONS), read=read, pure=False)
    # Merge in the log's order. In the order of arrival, the result would depend on the workers.
    for task in tasks:
        learner.merge(task.result())
    return learner


def fit(client: Client) -> PosteriorFactor:
    return spread(client, PosteriorFactor(N_FEATURES, dim=512, noise_std=NOISE_STD, seed=0), read)


def fit_sparse(client: Client) -> ContextualSparseHyperAgent:
    sample = read_messages(0)[0][:100]
    return spread(client, ContextualSparseHyperAgent.for_table(list(DESKS), sample, seed=0), read_messages)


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
        posterior, agent = fit(client), fit_sparse(client)

    print(f"{posterior.t} rows from {PARTITIONS} partitions")
    print(f"largest error of the mean: {np.abs(posterior.mean - THETA).max():.5f}")
    print(f"largest posterior deviation: {np.sqrt(posterior.covariance.diagonal().max()):.5f}")
    print(f"distortion of the factor in its worst direction: {posterior.projector.distortion:+.5f}")
    print(f"{agent.t} messages gave {agent.n_weights} weights; each desk's largest:")
    for desk, weights in agent.weights(1).items():
        print(f"  {desk}: {', '.join(map(str, weights))}")
