import os
import signal
import socket
import subprocess
import sys
import threading
from functools import partial
from itertools import count
from types import SimpleNamespace

import joblib
import pytest
from distributed import Client
from joblib.memory import MemorizedFunc
from threadpoolctl import threadpool_info, threadpool_limits

import seqproj
from seqproj.scripts import main
from seqproj.scripts._sweep import Sweep
from seqproj.scripts._workers import Workers
from tests.clusters import local_cluster, losing_a_worker

COMMANDS = {
    "demo": "demo --runs 2 --horizon 30 --rows 30 --features 3 --actions 5 --dims 4",
    "audit": "audit --horizon 10 --runs 26",
    "deepsea": "deepsea --agents tabular q-learning --sizes 3 4 --runs 12 --hold 5",
}
FINISHED = {"demo": 0, "audit": 4, "deepsea": 0}  # so short an audit is undecided
HERE = Workers(jobs=1)


def run(command, folder, *flags):
    return main([*COMMANDS[command].split(), "--out", str(folder), *map(str, flags)])


def sweep(runs, seeds, title, workers, folder):
    (own := Sweep(folder, [], workers)).begin(None)
    return own.run(runs, seeds, title)


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def kept_files(folder):
    return sorted(folder.glob(".unfinished-runs/**/output.pkl"))


@pytest.fixture(scope="module", params=COMMANDS)
def command(request):
    return request.param


@pytest.fixture(scope="module")
def unbroken(command, tmp_path_factory):
    """The files of the command, run in this process with no interruption."""
    folder = tmp_path_factory.mktemp(command)
    assert run(command, folder, "--jobs", 1) == FINISHED[command]
    return contents(folder)


@pytest.fixture
def interrupted(monkeypatch):
    """Run a command, and press Ctrl-C as soon as it has kept `after` runs."""

    def run_until(after, *arguments):
        add, added = MemorizedFunc.call, count(1)

        def add_and_interrupt(*details):
            add(*details)
            if next(added) == after:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(MemorizedFunc, "call", add_and_interrupt)
            assert run(*arguments) == 130

    return run_until


# Spreading


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_writes_the_same_files(command, unbroken, cluster, tmp_path):
    with losing_a_worker(cluster, "do", tmp_path):
        assert run(command, tmp_path / "out", "--scheduler", cluster.scheduler_address) == FINISHED[command]
    assert contents(tmp_path / "out") == unbroken


def process(seed):
    return os.getpid()


@pytest.mark.slow
def test_one_job_stays_in_this_process_and_two_leave_it(tmp_path, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    assert sweep({0: process}, [0], "one", HERE, tmp_path) == {0: [os.getpid()]}
    processes = set(sweep({0: process}, range(20), "two", Workers(jobs=2), tmp_path)[0])
    assert len(processes) <= 2
    assert os.getpid() not in processes


def test_without_a_scheduler_nothing_connects(tmp_path, monkeypatch):
    attempts = []
    monkeypatch.setattr(socket.socket, "connect", lambda _, address: attempts.append(address))
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert run("audit", tmp_path, "--runs", 1, "--jobs", 1) == FINISHED["audit"]
    assert attempts == []


def blas_threads(seed=None):
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def set_blas_threads(limit):
    threadpool_limits(limit, "blas")


@pytest.mark.slow
def test_a_run_has_one_blas_thread_on_a_worker_with_several_which_gets_its_own_back(cluster, tmp_path):
    with Client(cluster, set_as_default=False) as client:
        client.run(set_blas_threads, 2)
        workers = Workers(scheduler=cluster.scheduler_address)
        during = sweep({0: blas_threads}, range(60), "threads", workers, tmp_path)[0]
        after = client.run(blas_threads)
        client.run(set_blas_threads, 1)
    assert (set(during), set(after.values())) == ({1}, {2})


def test_a_run_has_one_torch_thread_and_torch_gets_its_own_back(tmp_path, request):
    import torch

    request.addfinalizer(partial(torch.set_num_threads, torch.get_num_threads()))
    torch.set_num_threads(2)
    assert sweep({0: lambda seed: torch.get_num_threads()}, [0], "torch", HERE, tmp_path) == {0: [1]}
    assert torch.get_num_threads() == 2


def test_a_cluster_of_one_thread_does_the_runs_itself(tmp_path):
    with local_cluster(n_workers=1, threads_per_worker=1, processes=False) as small:
        workers = Workers(scheduler=small.scheduler_address)
        threads = sweep({0: lambda seed: threading.get_ident()}, [0, 1], "small", workers, tmp_path)
    assert threading.get_ident() not in threads[0]


class Unloadable:
    def __reduce__(self):
        return int, ("a run that no worker can load",)


def test_a_task_that_dask_gives_up_on_ends_the_sweep(cluster, tmp_path):
    with pytest.raises(ValueError, match="no worker can load"):
        sweep({0: Unloadable()}, [0], "lost", Workers(scheduler=cluster.scheduler_address), tmp_path)


def test_losing_the_scheduler_exits_with_3_and_keeps_the_finished_runs(tmp_path, monkeypatch, capsys):
    with local_cluster(n_workers=1, threads_per_worker=1, processes=False) as doomed:
        address, add = doomed.scheduler_address, MemorizedFunc.call
        monkeypatch.setattr(MemorizedFunc, "call", lambda *details: (add(*details), doomed.close()))
        assert run("audit", tmp_path, "--runs", 10_000, "--scheduler", address) == 3
    assert f"the cluster at {address} failed" in capsys.readouterr().err
    assert kept_files(tmp_path)


def test_losing_the_scheduler_while_the_last_result_is_on_its_way_exits_too(tmp_path):
    with local_cluster(n_workers=1, threads_per_worker=1, processes=False) as doomed:

        def hang_up(comm, keys, **details):
            for connection in (comm, *(client.comm for client in doomed.scheduler.client_comms.values())):
                connection.abort()
            doomed.scheduler.handlers["register-client"] = lambda comm, **details: comm.abort()

        doomed.scheduler.handlers["gather"] = hang_up
        with pytest.raises(SystemExit, match="3"):
            sweep({0: abs}, [0], "last", Workers(scheduler=doomed.scheduler_address), tmp_path)


# Refusals


@pytest.fixture
def refusal(tmp_path, refused):
    """The one line with which a command refuses these flags, having written nothing."""
    return lambda *flags, command="audit": refused(run(command, tmp_path / "out", *flags))


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("seqproj.scripts._cluster.PATIENCE", 0.5)


@pytest.fixture
def own_port():
    """A socket that is bound but does not listen, and its address."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield bound, f"127.0.0.1:{bound.getsockname()[1]}"


@pytest.mark.parametrize("jobs", ["0", "-2", "1.5", "many"])
def test_bad_jobs_are_refused(refusal, command, jobs):
    assert "--jobs" in refusal("--jobs", jobs, command=command)


def test_jobs_with_a_scheduler_are_refused(refusal, own_port):
    assert "not allowed with" in refusal("--jobs", 2, "--scheduler", own_port[1])


@pytest.mark.parametrize(
    "address", ["", "tcp://", "127.0.0.1", "127.0.0.1:port", "http://{}", "{}/status", "{}\n", "["]
)
def test_a_malformed_address_is_refused_before_any_connection(refusal, own_port, monkeypatch, address):
    monkeypatch.delattr("seqproj.scripts._cluster._greet")
    assert "must be an address like" in refusal("--scheduler", address.format(own_port[1]))


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("listens", [False, True])
def test_a_port_that_is_closed_or_silent_is_refused(refusal, own_port, listens):
    bound, address = own_port
    if listens:
        bound.listen()
    assert f"{address} does not answer as a Dask scheduler" in refusal("--scheduler", address)


def test_a_missing_extra_is_named(refusal, own_port, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install "seqproj[dask]"' in refusal("--scheduler", own_port[1])


@pytest.mark.slow
def test_a_cluster_with_no_worker_is_refused(refusal, monkeypatch):
    monkeypatch.setattr("seqproj.scripts._cluster.PATIENCE", 2.0)
    with local_cluster(n_workers=0, processes=False) as empty:
        assert "has no worker" in refusal("--scheduler", empty.scheduler_address)


def test_workers_with_another_version_are_refused(refusal, cluster, monkeypatch):
    theirs = seqproj.__version__
    monkeypatch.setattr(seqproj, "__version__", "99")
    assert refusal("--scheduler", cluster.scheduler_address).endswith(f"has seqproj {theirs}\n")


def test_a_worker_without_seqproj_is_named(refusal, cluster):
    def hide(dask_worker):
        dask_worker.hidden, sys.modules["seqproj"] = __import__("seqproj"), None

    def restore(dask_worker):
        sys.modules["seqproj"] = dask_worker.hidden

    with Client(cluster, set_as_default=False) as client:
        worker = max(client.nthreads())
        client.run(hide, workers=[worker])
        try:
            assert f"{worker} has no seqproj" in refusal("--scheduler", cluster.scheduler_address)
        finally:
            client.run(restore, workers=[worker])


def test_the_workers_libraries_are_checked_and_their_versions_recorded(cluster):
    def age(dask_worker):
        from seqproj.scripts import _workers as versions

        real = versions.metadata
        dask_worker.real = real
        versions.metadata = SimpleNamespace(version=lambda name: "0.1" if name == "scipy" else real.version(name))

    def restore(dask_worker):
        sys.modules["seqproj.scripts._workers"].metadata = dask_worker.real

    flags = SimpleNamespace(jobs=None, scheduler=cluster.scheduler_address)
    with pytest.raises(ValueError, match=r"needs a_missing_library, but the worker \S+ has none$"):
        Workers.from_flags(flags, ["a_missing_library"])
    with Client(cluster, set_as_default=False) as client:
        client.run(age)
        try:
            assert Workers.from_flags(flags).versions == Workers().versions | {"scipy": "0.1"}
        finally:
            client.run(restore)


# Resuming


@pytest.mark.slow
def test_an_interrupted_command_resumes_and_writes_the_same_files(command, unbroken, interrupted, tmp_path, capsys):
    interrupted(45, command, tmp_path, "--jobs", 1)  # the demo is then in the last of its experiments
    assert len(kept_files(tmp_path)) == 45
    assert run(command, tmp_path, "--jobs", 1) == FINISHED[command]
    lines = [line for line in capsys.readouterr().err.splitlines() if "resuming" in line]
    assert sum(int(line.split("found ")[1].split()[0]) for line in lines) == 45
    assert contents(tmp_path) == unbroken


def test_sigterm_unwinds_a_sweep_which_keeps_its_finished_runs(tmp_path):
    before = signal.getsignal(signal.SIGTERM)
    runs = {0: lambda seed: signal.raise_signal(signal.SIGTERM) if seed == 2 else seed}
    with pytest.raises(SystemExit, match="143"):
        sweep(runs, range(4), "kill", HERE, tmp_path)
    assert (len(kept_files(tmp_path)), signal.getsignal(signal.SIGTERM)) == (2, before)


KILLED_WHILE_KEEPING = """
import itertools, os, signal, sys
from seqproj.scripts import main

replace, kept = os.replace, itertools.count()
def replace_or_die(draft, path):
    if str(path).endswith("output.pkl") and next(kept) == 5:
        os.kill(os.getpid(), signal.SIGKILL)
    replace(draft, path)
os.replace = replace_or_die  # before joblib is imported, which keeps its own name for it
main(sys.argv[1:])
"""


@pytest.mark.parametrize("command", ["audit"], indirect=True)
@pytest.mark.slow
def test_a_killed_command_resumes_on_a_cluster(command, unbroken, cluster, tmp_path, capsys):
    program = [sys.executable, "-c", KILLED_WHILE_KEEPING, *COMMANDS[command].split(), "--out", tmp_path, "--jobs", "1"]
    assert subprocess.run(program, capture_output=True, check=False).returncode == -signal.SIGKILL
    assert run(command, tmp_path, "--scheduler", cluster.scheduler_address) == FINISHED[command]
    assert "found 5 of" in capsys.readouterr().err
    assert contents(tmp_path) == unbroken


@pytest.mark.parametrize("change", ["nothing", "setting", "data", "version"])
def test_kept_runs_are_used_only_if_nothing_has_changed(interrupted, tmp_path, monkeypatch, capsys, change):
    table = tmp_path / "table.csv"
    table.write_text("x,label\n1,a\n2,b\n4,a\n")
    demo = partial(interrupted, 1, "demo", tmp_path / "out", "--jobs", 1, "--data", table)
    demo()
    if change == "data":
        table.write_text("x,label\n1,a\n3,b\n4,a\n")
    if change == "version":
        monkeypatch.setattr(seqproj, "__version__", "99")
    demo("--eps", 0.4 if change == "setting" else 0.5)
    printed = capsys.readouterr().err
    assert ("resuming" in printed, "It is not used" in printed) == (change == "nothing", change != "nothing")


@pytest.mark.slow
def test_a_command_with_other_settings_leaves_the_finished_runs(command, unbroken, interrupted, tmp_path, capsys):
    interrupted(3, command, tmp_path, "--jobs", 1)
    kept = kept_files(tmp_path)
    assert run(command, tmp_path, "--jobs", 1, "--quick", "--runs", 1) == FINISHED[command]
    assert kept_files(tmp_path) == kept
    assert run(command, tmp_path, "--jobs", 1) == FINISHED[command]
    assert "found 3 of" in capsys.readouterr().err
    assert contents(tmp_path) == unbroken


def test_a_finished_command_clears_its_runs_and_half_written_results(tmp_path):
    for name in ("notes", ".unfinished-files-killed"):
        (tmp_path / name).mkdir()
    assert run("audit", tmp_path, "--jobs", 1, "--runs", 1) == FINISHED["audit"]
    assert sorted(contents(tmp_path)) == ["audit.png", "notes", "results.csv", "summary.json"]


@pytest.mark.parametrize(
    "spoil",
    [lambda own: b"", lambda own: own[: len(own) // 2], lambda own: own[:-9] + bytes([own[-9] ^ 1]) + own[-8:]],
    ids=["empty", "cut short", "altered"],
)
def test_a_damaged_run_is_run_again_and_no_other(tmp_path, spoil):
    done = []
    runs = {"half": lambda seed: done.append(seed) or [seed, 0.5]}
    expected = sweep(runs, range(4), "damage", HERE, tmp_path)
    victim, *_ = kept_files(tmp_path)
    victim.write_bytes(spoil(victim.read_bytes()))
    assert sweep(runs, range(4), "damage", HERE, tmp_path) == expected
    assert len(done) == 5
