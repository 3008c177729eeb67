"""One call at a time on an object, whichever threads make them."""

import functools
import os
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, Self, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


class Guarded:
    """An object with a lock for its calls. The lock's name is one that a user's subclass is unlikely to take."""

    __slots__ = ("__dict__", "__weakref__", "_call_guard")
    _call_guard: "threading.RLock | _Abandoned"

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        guarded = super().__new__(cls)
        guarded._call_guard = threading.RLock()
        _LIVE[id(guarded)] = guarded
        return guarded

    def _share_guard(self, owner: "Guarded") -> Self:
        """Make this a view of `owner`'s state, which takes turns with it."""
        self._call_guard = owner._call_guard
        return self

    def _diverge(self) -> None:
        """Called on a new copy, and in a forked child. An object that was given no seed takes new random streams."""

    @staticmethod
    def _after_fork() -> None:
        for guarded in list(_LIVE.values()):
            lock = guarded._call_guard
            if not isinstance(lock, _Abandoned) and lock.acquire(blocking=False):
                lock.release()
                with suppress(AttributeError, ValueError):  # its constructor failed, or it refuses every call
                    guarded._diverge()
            else:
                guarded._call_guard = _Abandoned()


class _Abandoned:
    """In place of a lock whose thread did not come along into a forked child."""

    def acquire(self) -> NoReturn:
        raise RuntimeError(
            "this process was forked while another thread was in a call on this object, so its state may be "
            "half changed; fork between calls, or start workers with the method 'spawn'"
        )

    def release(self) -> None:
        pass


_LIVE: weakref.WeakValueDictionary[int, Guarded] = weakref.WeakValueDictionary()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=Guarded._after_fork)


def exclusive(method: Method) -> Method:
    """Hold the object's lock during the call.

    A step of a few microseconds spells that out, to save the wrapper. `with` would take twice as long as this does.
    """

    @functools.wraps(method)
    def locked(self: Guarded, /, *arguments: object, **options: object) -> Any:
        self._call_guard.acquire()
        try:
            return method(self, *arguments, **options)
        finally:
            self._call_guard.release()

    return cast(Method, locked)
