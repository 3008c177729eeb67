"""How kernels are compiled, cached and called."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.experimental import structref

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that loops vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}

# numba notices a change to a kernel's own file, but not to a kernel that it calls from another.
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))))


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if there is anywhere to write."""
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


def kernel(function: Function, **more: object) -> Function:
    """Compile a function that only compiled code calls.

    It neither allocates nor returns an array, so it is spared numba's reference counting, whose
    atomic operations would cost more than the arithmetic of a small step.
    """
    options = {"_nrt": False, "no_cpython_wrapper": True, **_OPTIONS, **more}
    return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """A kernel so short-lived that the call itself would count."""
    return kernel(function, forceinline=True)


def as_written(function: Function) -> Function:
    """An inlined kernel whose arithmetic the compiler may not rearrange."""
    return kernel(function, forceinline=True, fastmath=False)


@structref.register
class _HandleType(numba.types.StructRef):  # type: ignore[misc]
    pass


class Handle(structref.StructRefProxy):  # type: ignore[misc]
    """A named tuple of arrays and generators that numba has unpacked once and for all.

    Passing a `Generator` to a kernel takes several microseconds; passing a handle takes next to
    nothing. Entries read the tuple as `handle.state`, and share its arrays with Python.
    """


structref.define_proxy(Handle, _HandleType, ["state"])


@entry
def _pin(state: tuple[Any, ...]) -> Handle:
    return Handle(state)


def pin(state: tuple[Any, ...]) -> Handle:
    """A handle on `state`."""
    handle = _pin(state)
    handle.keeps_alive = state
    return handle


def bind(function: Any, handle: Handle, *examples: object) -> Callable[..., Any]:
    """`function(handle, ...)` without numba's look-up by type, which takes a microsecond.

    Nothing checks the later arguments: they must have exactly the types of `examples`.
    """
    signature = tuple(numba.typeof(argument) for argument in (handle, *examples))
    return functools.partial(function.compile(signature), handle)
