"""Real Dask clusters on 127.0.0.1, and a way to lose one of their workers."""

import os
from contextlib import contextmanager

import dask
from distributed import Client, LocalCluster, WorkerPlugin

# By default a cluster retires a worker for good if it is absent 15 seconds after a death, as it is while it restarts
# after the next one. A fork server spares each worker the import of Dask.
CONFIG = {"distributed.deploy.lost-worker-timeout": "1h", "distributed.worker.multiprocessing-method": "forkserver"}


@contextmanager
def local_cluster(**options):
    """A cluster on free ports. With no dashboard, the scheduler would still take port 8787 for its health page."""
    options |= {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with dask.config.set(CONFIG), LocalCluster(host="127.0.0.1", protocol="tcp", **options) as cluster:
        yield cluster


class _DieOnce(WorkerPlugin):
    def __init__(self, task_name, grave):
        self.task_name, self.grave, self.n_finished = task_name, grave, 0

    def transition(self, key, start, finish, **details):
        if self.task_name in str(key) and (start, finish) == ("executing", "memory"):
            self.n_finished += 1
            if self.n_finished == 2:
                try:
                    self.grave.touch(exist_ok=False)
                except FileExistsError:
                    return  # another worker was first
                os._exit(1)


@contextmanager
def losing_a_worker(cluster, task_name, folder):
    """The first worker to finish two such tasks dies before it reports the second, which must then be run again.

    Its nanny starts another, so the cluster is whole for the next test.
    """
    grave = folder / "grave"
    with Client(cluster, set_as_default=False) as client:
        before = set(client.nthreads())
        client.register_plugin(_DieOnce(task_name, grave), name="die-once")
        try:
            yield
        finally:
            client.wait_for_workers(len(before), timeout=120)
            client.unregister_worker_plugin("die-once")
        assert grave.exists()
        assert len(before - set(client.nthreads())) == 1
