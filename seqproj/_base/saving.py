"""`save`, `load`, `pickle`, `copy` and shards, all from an object's declared state."""

import copy
import inspect
import os
import threading
import weakref
from abc import ABC, abstractmethod
from contextlib import suppress
from functools import partial
from typing import Any, Self, cast

import numpy as np

from seqproj._base import archive, checks
from seqproj._base.checks import require_memory
from seqproj._base.locking import AbandonedLock, exclusive
from seqproj._base.state import restore, state_of
from seqproj.types import FilePath, State


class Saveable(ABC):
    """An object that can be written to a file and continued from it, bit for bit. It has a lock for its calls.

    Our classes declare their attributes in `__slots__`. So any others are a user's, and go along into every copy.
    """

    __slots__ = ("__dict__", "__weakref__", "_call_guard")
    _call_guard: "threading.RLock | AbandonedLock"  # a name that a user's subclass is unlikely to take

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        new = super().__new__(cls)
        new._call_guard = threading.RLock()
        # A callback in Python, as `WeakSet` has, would swallow a Ctrl-C that came while it ran.
        _LIVE[id(new)] = weakref.ref(new, partial(_LIVE.pop, id(new)))
        return new

    @abstractmethod
    def _build_for(self, state: State) -> None:
        """Initialise with the settings and the sizes that `state` has, so that `restore` can fill in the rest."""

    def _state(self) -> State:
        return state_of(self)

    def _diverge(self) -> None:  # noqa: B027
        """Called on a new copy, and in a forked child. An object that was given no seed takes new random streams."""

    def _share_guard(self, owner: "Saveable") -> Self:
        """Make this a view of `owner`'s state, which takes turns with it."""
        self._call_guard = owner._call_guard
        return self

    @classmethod
    def _file_kind(cls) -> str:
        """The name in a file's header: that of the nearest public class of ours."""
        ours = (base for base in cls.__mro__ if base.__module__.startswith("seqproj."))
        return next(base.__name__ for base in ours if not base.__name__.startswith("_"))

    @exclusive
    def save(self, path: FilePath) -> None:
        """Write a checkpoint, atomically: a crash leaves the old file whole.

        Args:
            path: A path, or an open binary file.

        Raises:
            TypeError: If the object holds what a file cannot, such as an arm's label that is a tuple, or an
                attribute of your own that is not plain data.
        """
        self._write(path, self._state())

    def _write(self, path: FilePath, state: State) -> None:
        """With the user's attributes, and without the entry "live", which has what only a copy can take along."""
        attributes, state = self._users_attributes(), {name: each for name, each in state.items() if name != "live"}
        for name, value in attributes.items():
            state = state | archive.flattened(value, f"attribute.{name}", f"to be saved, the attribute {name}", True)
        archive.write(path, self._file_kind(), state | {"attributes": list(attributes)})

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a checkpoint. Nothing is unpickled.

        Args:
            path: A path, or an open binary file.

        Returns:
            An object that goes on as the saved one would have.

        Raises:
            ValueError: If the file is damaged, of another class, or from a newer release.
        """
        state = archive.read(path, cls._file_kind())
        with archive.checking_contents(path):
            return cls._from_state(state)

    @classmethod
    def _from_state(cls, state: State) -> Self:
        restored = cls.__new__(cls)
        restored._build_for(state)
        restore(restored, state)
        for name in state.get("attributes", ()):
            if name in _our_slots(cls):
                raise ValueError(f"attributes must be a user's own, got {name}")
            object.__setattr__(restored, name, archive.rebuilt(state, f"attribute.{name}"))
        return restored

    def _twins(self, n: int) -> list[Self]:
        """Copies that are to become shards. An attribute of the user's that has no copy is shared."""
        n, state = checks.integer("n", n), self._state()
        require_memory(f"n={n} shards", 2 * n * (2**14 + sum(getattr(each, "nbytes", 0) for each in state.values())))
        twins = [self._from_state(state) for _ in range(n)]
        for twin in twins:
            copies: dict[int, Any] = {id(self): twin}
            for name, value in self._users_attributes().items():
                with suppress(TypeError):
                    value = copy.deepcopy(value, copies)
                object.__setattr__(twin, name, value)
        return twins

    def _require_kin(self, shard: object) -> None:
        if not isinstance(shard, Saveable) or shard._file_kind() != self._file_kind():
            raise TypeError(f"shard must be a {self._file_kind()} from spawn(), got a {type(shard).__name__}")

    def _users_attributes(self) -> dict[str, Any]:
        loose, in_slots = cast(Any, object.__getstate__(self))
        return (loose or {}) | {name: in_slots[name] for name in in_slots.keys() - _our_slots(type(self))}

    @exclusive
    def __getstate__(self) -> tuple[State, dict[str, Any]]:
        # Another thread may take a step before the arrays are pickled.
        state = {name: each.copy() if isinstance(each, np.ndarray) else each for name, each in self._state().items()}
        attributes = {name: value for name, value in self._users_attributes().items() if _travels(name, value)}
        return state, attributes

    def __setstate__(self, pickled: tuple[State, dict[str, Any]]) -> None:
        state, attributes = pickled
        self._build_for(state)
        restore(self, state)
        for name, value in attributes.items():
            object.__setattr__(self, name, value)
        self._diverge()


def _our_slots(cls: type) -> set[str]:
    ours = (base for base in cls.__mro__ if base.__module__.startswith("seqproj."))
    return {name for base in ours for name in vars(base).get("__slots__", ())}


def _travels(name: str, value: object) -> bool:
    """A subclass's private lock or open file must not stop the object from being copied."""
    try:
        if name.startswith("_") and not isinstance(value, Saveable):
            copy.copy(value)
    except TypeError:
        checks.warn(f"{name} is a {type(value).__name__}, which cannot be copied, so it is left out", UserWarning)
        return False
    return True


class FixedSettings:
    """Refuses to take a constructor's argument as an attribute, which would seem to set it and do nothing.

    A setting that can change has a property with a setter. A user's subclass may have attributes by any name.
    """

    __slots__ = ()

    def __setattr__(self, name: str, value: object) -> None:
        cls = type(self)
        is_ours = name[0] != "_" and cls.__module__.startswith("seqproj.")
        if is_ours and name in inspect.signature(cls).parameters and not getattr(getattr(cls, name, 0), "fset", None):
            raise AttributeError(f"{name} cannot be set on an agent that is built; pass it to {cls.__name__}(...)")
        super().__setattr__(name, value)


def _after_fork() -> None:
    for reference in list(_LIVE.values()):
        if (each := reference()) is None:
            continue
        if not isinstance(lock := each._call_guard, AbandonedLock) and lock.acquire(blocking=False):
            lock.release()
            with suppress(AttributeError, TypeError, ValueError):  # its constructor failed, or it refuses every change
                each._diverge()
        else:
            each._call_guard = AbandonedLock()


_LIVE: dict[int, weakref.ref[Saveable]] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
