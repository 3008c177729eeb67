"""A running Dask cluster: whether it can do our runs, and how they get there."""

import asyncio
import concurrent.futures
import logging
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any
from urllib.parse import urlsplit

import cloudpickle
from distributed import Client, KilledWorker, Security, as_completed, rpc
from distributed.client import ClosedClientError
from distributed.comm import CommClosedError

import seqproj

PATIENCE = 5.0  # seconds to wait for the scheduler's answer, and then for its first worker
CLUSTER_FAILED = 3  # the exit status; 1 would read as the verdict of an audit


def check(address: str, installed: Callable[[], dict[str, str]], needs: Sequence[str]) -> dict[str, str]:
    """What is `installed` on the workers. Refuse a cluster that is out of reach, or lacks workers or what it needs."""

    def version() -> str | None:  # nested, so that it is sent whole and needs no seqproj to arrive
        try:
            import seqproj
        except ImportError:
            return None
        return getattr(seqproj, "__version__", None)

    with _quiet(), _connect(address) as client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise ValueError(f"--scheduler {address} has no worker after {PATIENCE:g} seconds") from None
        versions = {f"the worker {worker}": found for worker, found in client.run(version, on_error="ignore").items()}
        versions["the scheduler"] = client.run_on_scheduler(version)  # it unpickles the tasks too
        for machine, found in versions.items():
            if found != seqproj.__version__:
                has = "no seqproj" if found is None else f"seqproj {found}"
                raise ValueError(f"--scheduler {address} needs seqproj {seqproj.__version__}, but {machine} has {has}")
        libraries = client.run(installed, on_error="return")
    for worker, found in libraries.items():
        if isinstance(found, BaseException):
            raise ValueError(f"--scheduler {address} has a worker, {worker}, that cannot list its libraries: {found!r}")
        if missing := [name for name in needs if name not in found]:
            raise ValueError(f"--scheduler {address} needs {', '.join(missing)}, but the worker {worker} has none")
    return {name: ", ".join(sorted({each[name] for each in libraries.values()})) for name in found}


@contextmanager
def started(address: str, do: Callable[..., Any], runs: object, calls: Sequence[object]) -> Iterator[Iterator[Any]]:
    """`do(runs, call)` for each call, in the order in which they finish."""
    try:
        with _quiet(), _connect(address) as client:
            # The runs may hold a table, so they travel once. Scattered data would be gone with the worker that held
            # it, while the result of a task is made again.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                sent = client.submit(pickle.loads, cloudpickle.dumps(runs), pure=False)
            futures = (client.submit(do, sent, call, pure=False) for call in calls)
            yield _results(client, futures)
    except (
        ConnectionError,
        CommClosedError,
        ClosedClientError,
        KilledWorker,
        concurrent.futures.CancelledError,
    ) as error:
        cause = "its workers keep dying" if isinstance(error, KilledWorker) else "the connection was lost"
        print(f"seqproj: the cluster at {address} failed: {cause}. The same command resumes.", file=sys.stderr)
        raise SystemExit(CLUSTER_FAILED) from error


def _results(client: Any, futures: Iterator[Any]) -> Iterator[Any]:
    """Only a few are submitted ahead, since Dask takes minutes to give up many thousands."""
    ahead = as_completed(list(islice(futures, 32 + 4 * sum(client.nthreads().values()))), loop=client.loop)
    for future in ahead:
        yield future.result()
        ahead.update(list(islice(futures, 1)))


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a page of traceback for each message that an interruption cuts off. What matters is raised."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)


def _connect(address: str) -> Any:
    if not _well_formed(address):
        raise ValueError(f"--scheduler must be an address like tcp://HOST:8786 or tls://HOST:8786, got {address!r}")
    try:
        asyncio.run(asyncio.wait_for(_greet(address), PATIENCE))
        return Client(address, timeout=PATIENCE, set_as_default=False)
    except Exception as error:  # whatever listens there decides what goes wrong
        reason = " ".join(str(error).split()) or f"nothing came in {PATIENCE:g} seconds"
        raise ConnectionError(f"--scheduler {address} does not answer as a Dask scheduler: {reason}") from error


async def _greet(address: str) -> None:
    """A `Client` would wait for ever on a port that is open but silent, such as the dashboard's."""
    async with rpc(address, connection_args=Security().get_connection_args("client")) as server:
        if (kind := (await server.identity())["type"]) != "Scheduler":
            raise ValueError(f"it is a {kind}")


def _well_formed(address: str) -> bool:
    """Dask would fill in a missing host or port, and so connect to something that was never named."""
    with suppress(ValueError):
        parts = urlsplit(address if "://" in address else f"tcp://{address}")
        plain = address.isprintable() and " " not in address and not (parts.path or parts.query or parts.username)
        return plain and parts.scheme in ("tcp", "tls") and bool(parts.hostname and parts.port)
    return False
