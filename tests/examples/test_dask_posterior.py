import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import Client

from seqproj import PosteriorFactor
from seqproj.agents import ContextualSparseHyperAgent
from tests.clusters import losing_a_worker

SCRIPT = Path(__file__).parents[2] / "examples" / "dask_posterior.py"


@pytest.fixture(scope="module")
def example():
    return SimpleNamespace(**runpy.run_path(str(SCRIPT)))


@pytest.mark.slow
def test_the_posterior_is_that_of_the_whole_log_and_losing_a_worker_changes_no_bit(example, cluster, tmp_path):
    with Client(cluster, set_as_default=False) as client:
        unbroken = example.fit(client)
        with losing_a_worker(cluster, "learn", tmp_path):
            broken = example.fit(client)
    np.testing.assert_array_equal(broken.mean, unbroken.mean)
    np.testing.assert_array_equal(broken.factor, unbroken.factor)

    x, y = map(np.concatenate, zip(*map(example.read, range(example.PARTITIONS)), strict=True))
    precision = np.eye(example.N_FEATURES) + x.T @ x
    assert broken.t == len(y)
    np.testing.assert_allclose(broken.mean, np.linalg.solve(precision, x.T @ y), rtol=1e-9)
    np.testing.assert_allclose(broken.covariance, example.NOISE_STD**2 * np.linalg.inv(precision), atol=1e-15)


def test_a_task_that_is_run_again_on_the_same_shard_gives_the_same_result(example):
    (shard,) = PosteriorFactor(example.N_FEATURES, 8, seed=0).spawn(1)
    first, again = example.learn(shard, 0), example.learn(shard, 0)
    assert (shard.t, again.t) == (0, example.ROWS)
    np.testing.assert_array_equal(first.factor, again.factor)


@pytest.mark.slow
def test_its_own_cluster_and_a_given_one_print_the_same(cluster, run_example):
    own = subprocess.run([sys.executable, SCRIPT], capture_output=True, text=True, check=True)
    assert "rows from 8 partitions" in own.stdout
    assert run_example(SCRIPT.name, cluster.scheduler_address) == own.stdout


@pytest.mark.slow
def test_the_sparse_agent_has_the_weights_of_one_that_read_the_whole_log(example, cluster):
    with Client(cluster, set_as_default=False) as client:
        merged = example.fit_sparse(client)
    alone = ContextualSparseHyperAgent.for_table(list(example.DESKS), example.read_messages(0)[0][:100], seed=0)
    for partition in range(example.PARTITIONS):
        alone.update(*example.read_messages(partition))
    assert merged.weights(50) == alone.weights(50)
    assert list(merged.weights(1)["cards"]) == ["text=card"]
