"""One BLAS and torch thread for a run, because the number of threads can change the rounding."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

# The limits belong to the whole process. On a Dask worker with several threads, a run that ended would lift them
# from one that had not, so the runs of a process take turns. They hold the GIL for most of their time anyway.
_TURN = threading.Lock()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold the libraries that are loaded to one thread, and give them their own numbers back afterwards."""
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
        yield


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """Looking for them takes as long as a short run, so look again only when more modules have been imported."""
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which a run might be the first to load)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
