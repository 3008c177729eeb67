"""How kernels are compiled and cached."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba

from seqproj._kernels.disk import DiskCache
from seqproj._kernels.nested import NestedCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that loops vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}
NESTED_OPTIONS = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "pipeline_class": NestedCompiler}


@functools.cache
def _sources(folder: Path) -> int:
    """A checksum of all that a kernel in `folder` can compile in. numba notices a change to its own file only."""
    core = Path(__file__).parent
    paths = [*sorted(core.rglob("*.py")), core.parent / "_support" / "limits.py", *sorted(folder.glob("*.py"))]
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


def require_jit(*_: object) -> None:
    if numba.config.DISABLE_JIT:
        raise RuntimeError(
            "seqproj does not support NUMBA_DISABLE_JIT=1, since its kernels have no Python form; unset it"
        )


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if there is anywhere to write."""
    if numba.config.DISABLE_JIT:
        return cast(Function, require_jit)
    named = FunctionType(function.__code__, function.__globals__)
    named.__qualname__ = f"{function.__name__}_{_sources(Path(function.__code__.co_filename).parent):08x}"
    dispatcher = numba.njit(**_OPTIONS)(named)
    dispatcher._cache = DiskCache(named.__qualname__)
    return cast(Function, dispatcher)


def kernel(function: Function, **more: object) -> Function:
    """Compile a function that only compiled code calls.

    It neither allocates nor returns an array, so it is spared numba's reference counting, whose
    atomic operations would cost more than the arithmetic of a small step.
    """
    return cast(Function, numba.njit(**NESTED_OPTIONS | more)(function))


def inlined(function: Function) -> Function:
    """A kernel so short-lived that the call itself would count."""
    return kernel(function, forceinline=True)


def as_written(function: Function) -> Function:
    """An inlined kernel whose arithmetic the compiler may not rearrange."""
    return kernel(function, forceinline=True, fastmath=False)
