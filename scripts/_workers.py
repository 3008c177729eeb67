"""Where a sweep's runs are done: the flags `--jobs` and `--scheduler`, and the processes that they lead to."""

import argparse
import importlib
import platform
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from importlib import metadata
from importlib.util import find_spec
from typing import Any, Self, TypeAlias

import seqproj

LIBRARIES = ("numpy", "scipy", "numba", "gymnasium", "scikit-learn", "pandas", "matplotlib", "joblib")

EVERY_CORE = -1  # as in joblib

Runs: TypeAlias = Sequence[Callable[[int], Any]]
Call: TypeAlias = tuple[int, int]  # which of the runs, and its seed
Finished: TypeAlias = Iterator[tuple[Call, Any]]

# Thread limits belong to the whole process. On a Dask worker with several threads, a run that ended would lift them
# from one that had not, so the runs of a process take turns. They hold the GIL for most of their time anyway.
_TURN = threading.Lock()


def installed(more: Sequence[str] = ()) -> dict[str, str]:
    """Those of Python, seqproj, `LIBRARIES` and `more` on this machine. What is missing is left out."""
    versions = {"python": platform.python_version(), "seqproj": seqproj.__version__}
    for name in (*LIBRARIES, *more):
        if find_spec("sklearn" if name == "scikit-learn" else name) is not None:
            versions[name] = metadata.version(name)
    return versions


@dataclass(frozen=True)
class Workers:
    """Up to `jobs` processes of this machine, or else the workers of a Dask scheduler."""

    jobs: int = EVERY_CORE
    scheduler: str | None = None
    versions: dict[str, str] = field(default_factory=installed)  # where the runs are done
    needs: Sequence[str] = ()  # the optional libraries that they use

    @staticmethod
    def add_flags(parser: argparse.ArgumentParser) -> None:
        about = "The numbers are the same either way. After an interruption, the same command resumes."
        add = parser.add_argument_group("where the runs are done", about).add_mutually_exclusive_group().add_argument
        add("--jobs", type=int, metavar="N", help="at most N processes of this machine (default: one a core)")
        add("--scheduler", metavar="ADDRESS", help="a running Dask cluster, such as tcp://HOST:8786")

    @classmethod
    def from_flags(cls, flags: argparse.Namespace, needs: Sequence[str] = ()) -> Self:
        """Check the flags, and the cluster if they name one."""
        jobs = EVERY_CORE if flags.jobs is None else flags.jobs
        if jobs < 1 and jobs != EVERY_CORE:
            raise ValueError(f"--jobs must be an integer of at least 1, or {EVERY_CORE} for every core, got {jobs}")
        if flags.scheduler is not None:
            if find_spec("distributed") is None:
                raise ValueError('--scheduler needs Dask: pip install "seqproj[dask]"')
            from seqproj.scripts import _cluster

            return cls(
                jobs,
                flags.scheduler,
                _cluster.check(flags.scheduler, partial(installed, needs), (*LIBRARIES, *needs)),
                needs,
            )
        return cls(jobs, None, installed(needs), needs)

    @contextmanager
    def running(self, runs: Runs, calls: Sequence[Call]) -> Iterator[Finished]:
        """Each call with its result, in the order in which they finish."""
        import joblib  # slow to import, and --help does not need it

        do = partial(_do, needs=self.needs)
        if not calls:
            yield iter(())
        elif self.scheduler is None:
            cores = joblib.cpu_count()
            jobs = cores if self.jobs == EVERY_CORE else min(self.jobs, cores)
            processes = joblib.parallel_config("loky", n_jobs=jobs, inner_max_num_threads=1)
            with processes, _stopped_by_kill(), _started(do, runs, calls) as finished:
                yield finished
        else:
            from seqproj.scripts import _cluster

            with _cluster.started(self.scheduler, do, runs, calls) as finished:
                yield finished


@contextmanager
def _started(do: Callable[..., Any], runs: Runs, calls: Sequence[Call]) -> Iterator[Finished]:
    from joblib import Parallel, delayed

    # In order, a finished run would wait unkept behind a slow one.
    finished = Parallel(return_as="generator_unordered")(delayed(do)(runs, call) for call in calls)
    try:
        yield finished
    finally:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # that an interruption cancels runs
            finished.close()


@contextmanager
def _stopped_by_kill() -> Iterator[None]:
    """Make SIGTERM unwind as Ctrl-C does. It would end this process alone, and leave joblib's at work."""
    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():  # no other may handle a signal
            before = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
            undo.callback(signal.signal, signal.SIGTERM, before)
        yield


def _do(runs: Runs, call: Call, needs: Sequence[str]) -> tuple[Call, Any]:
    """One run, on one BLAS and one torch thread, because the number of threads can change the rounding."""
    for name in needs:
        importlib.import_module(name)
    with _TURN, ExitStack() as undo:
        if (torch := sys.modules.get("torch")) is not None:
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        pools = _thread_pools(len(sys.modules))
        for pool in pools.lib_controllers:
            # Once another thread has set OpenBLAS's limit, threadpoolctl 3.8 silently ignores ours.
            if hasattr(pool, "clear_controlling_thread"):
                pool.clear_controlling_thread(force=True)
        undo.enter_context(pools.limit(limits=1))
        return call, runs[call[0]](call[1])


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """Looking for them takes as long as a short run, so look again only when more modules have been imported."""
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which a run might be the first to load)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
