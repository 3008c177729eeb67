"""Calling a kernel on an object's arrays, at the least cost, and always on the arrays that it has now."""

import functools
import os
import weakref
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.experimental import structref

from seqproj._kernels.compile import entry, require_jit

Value = TypeVar("Value")

# A child that was forked in the middle of a compile would wait for ever for a thread that it does not have.
if hasattr(os, "register_at_fork"):
    _release = global_compiler_lock.release
    os.register_at_fork(before=global_compiler_lock.acquire, after_in_parent=_release, after_in_child=_release)


@structref.register
class _HandleType(numba.types.StructRef):  # type: ignore[misc]
    pass


class Handle(structref.StructRefProxy):  # type: ignore[misc]
    """A tuple of arrays and generators that numba has unpacked once and for all.

    Passing a `Generator` to a kernel takes several microseconds; passing a handle takes next to
    nothing. Bound functions read the tuple as `handle.state`, and share its arrays with Python.
    """


structref.define_proxy(Handle, _HandleType, ["state"])


def _pin(state: tuple[Any, ...]) -> Handle:
    return Handle(state)


class Slot(Generic[Value]):
    """The only home of arrays that may be replaced. Every kernel that is bound to it follows a replacement."""

    def __init__(self, value: Value) -> None:
        self._value = value
        self.users: weakref.WeakSet[Bound] = weakref.WeakSet()

    @property
    def value(self) -> Value:
        return self._value

    @value.setter
    def value(self, value: Value) -> None:
        self._value = value
        for user in self.users:
            user.unpin()

    @property
    def live(self) -> Value:
        """What to put in a kernel's state: it stands for whatever the slot holds at each call."""
        return cast(Value, self)


def current(state: Any, user: "Bound | None" = None) -> Any:
    """`state`, with each slot's value in its place."""
    if isinstance(state, Slot):
        if user is not None:
            state.users.add(user)
        return state.value
    if not isinstance(state, tuple):
        return state
    return tuple.__new__(type(state), [current(part, user) for part in state])


class Bound:
    """A function whose first argument is a handle on `state`. Given `examples` of the others, it is compiled at once.

    It skips numba's look-up by type, which takes a microsecond. So nothing checks the other arguments: arrays must
    have the same type and layout at every call. Numbers are converted to their annotated types.
    """

    def __init__(self, function: Callable[..., Any], state: Any, *examples: object) -> None:
        self._function, self._state = function, state
        if examples:
            self._pin(examples)

    def run(self, *arguments: Any) -> Any:
        """Call it. After the first call, the compiled function itself stands in for this method."""
        self._pin(arguments)
        return self.run(*arguments)

    def unpin(self) -> None:
        vars(self).pop("run", None)

    def _pin(self, examples: tuple[object, ...]) -> None:
        state, code = current(self._state, self), self._function.__code__
        hints: Iterable[Any] = map(self._function.__annotations__.get, code.co_varnames[1 : code.co_argcount])
        examples = tuple(hint() if hint in _NUMBERS else each for hint, each in zip(hints, examples, strict=True))
        kind = _kind(state)
        handle = _compiled(_pin, kind, state)(state)
        handle.keeps_alive = state
        vars(self)["run"] = functools.partial(
            _compiled(self._function, (kind, _kind(examples)), handle, *examples), handle
        )


_NUMBERS: tuple[Any, ...] = (float, int, bool)
_COMPILED: dict[tuple[Any, ...], Any] = {}


def _compiled(function: Callable[..., Any], kinds: object, *examples: object) -> Any:
    if (function, kinds) not in _COMPILED:
        require_jit()
        with global_compiler_lock:
            _COMPILED[function, kinds] = cast(Any, entry(function)).compile(tuple(map(numba.typeof, examples)))
    return _COMPILED[function, kinds]


def _kind(value: object) -> object:
    """All that decides the type that numba would give `value`, and far quicker to find."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.carray
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)
