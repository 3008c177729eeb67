"""One call at a time on an object, and no change cut short by Ctrl-C.

Python runs a signal's handler between two bytecodes, and never inside a compiled kernel. So a change is safe if it is
one kernel call, as the fastest steps are. Every other change is `atomic`: signals wait until it is complete.
"""

# The wrappers in `signal` convert to enums, which takes 10 µs a swap where these take 1.
import _signal  # type: ignore[import-not-found]
import functools
import operator
import os
import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, NoReturn, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Those whose handlers programs use to stop a run, or to save it.
_NAMES = "SIGINT", "SIGBREAK", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGALRM", "SIGVTALRM", "SIGPROF"
_SIGNALS = [int(getattr(signal, name)) for name in _NAMES if hasattr(signal, name)]
# A long batch calls `handle_signals` after so many rows.
BATCH_ROWS = 4096
_handlers: dict[int, Callable[[int, FrameType | None], object]] = {}  # the program's own, while signals wait
_waiting: dict[int, FrameType | None] = {}


def uninterrupted(function: Function) -> Function:
    """Have signals wait until the function is done. Only the main thread ever runs their handlers."""

    @functools.wraps(function)
    def call(*arguments: object, **options: object) -> Any:
        if _handlers or not _in_main_thread():
            return function(*arguments, **options)
        try:
            for number in _SIGNALS:
                if callable(handler := _signal.getsignal(number)):
                    _handlers[number] = handler
                    _signal.signal(number, _waiting.__setitem__)
            return function(*arguments, **options)
        finally:
            try:
                _stop_waiting()
            finally:
                if _handlers:  # a handler has raised before all were back
                    _stop_waiting()

    return cast(Function, call)


def _stop_waiting() -> None:
    for number, handler in _handlers.items():
        _signal.signal(number, handler)
    handle_signals()
    _handlers.clear()


def handle_signals() -> None:
    """Run the handlers of any signals that wait. A long change calls this wherever its object is whole."""
    while _waiting and _in_main_thread():
        number, frame = _waiting.popitem()
        _handlers[number](number, frame)


def _in_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident


def exclusive(method: Function) -> Function:
    """Hold the object's lock during the call. A step of a few microseconds spells that out, to save this wrapper."""

    @functools.wraps(method)
    def locked(self: Any, /, *arguments: object, **options: object) -> Any:
        with self._call_guard:
            return method(self, *arguments, **options)

    return cast(Function, locked)


def read_only(path: str, doc: str) -> Any:
    """A property that shows what lies at this dotted path inside its object. Of an array it gives a copy."""
    find = operator.attrgetter(path)

    def read(self: Any) -> Any:
        with self._call_guard:
            return value.copy() if isinstance(value := find(self), np.ndarray) else value

    return property(read, doc=doc)


def atomic(method: Function) -> Function:
    """For a method that changes its object: neither another thread nor a signal can come in between."""
    return exclusive(uninterrupted(method))


class AbandonedLock:
    """In place of a lock whose thread did not come along into a forked child."""

    def __enter__(self) -> NoReturn:
        raise RuntimeError(
            "this process was forked while another thread was in a call on this object, so its state may be "
            "half changed; fork between calls, or start workers with the method 'spawn'"
        )

    def __exit__(self, *_: object) -> None:
        pass


if hasattr(os, "register_at_fork"):  # a child does not finish its parent's call, and its signals are its own
    os.register_at_fork(after_in_child=_waiting.clear)
    os.register_at_fork(after_in_child=_stop_waiting)
