"""How kernels are compiled, cached and called. Kernels trust their arguments; the public classes check them.

One that Python calls takes only arrays, numbers and tuples, and returns only numbers. numba would run Python code to
convert anything else, and crashes if Ctrl-C comes just then.
"""

import functools
import inspect
import os
import pickle
import re
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

from seqproj._base import Function, uninterrupted
from seqproj._jit.internals import NESTED, enable_cache, handle_of, memory_of

QUIET_VARIABLE = "SEQPROJ_QUIET"

# Sums may be reordered and fused, so that loops vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED = _OPTIONS | NESTED | {"forceinline": True}


def kernel(function: Function, **more: object) -> Function:
    """Compile a function that only compiled code calls. It neither allocates nor returns an array."""
    return cast(Function, numba.njit(**_OPTIONS | NESTED | more)(function))


def inlined(function: Function) -> Function:
    """A kernel so short-lived that the call itself would count."""
    return kernel(function, forceinline=True)


def as_written(function: Function) -> Function:
    """An inlined kernel whose arithmetic the compiler may not rearrange."""
    return kernel(function, forceinline=True, fastmath=False)


def shared(function: Function) -> Function:
    """A formula that stays plain Python, and that kernels can call too."""
    return cast(Function, register_jitable(**_INLINED)(function))


def method(name: str) -> Any:
    """A function by which a kernel calls that method of a named tuple, whatever its class."""

    def call(self: Any, *arguments: Any) -> Any:
        return getattr(self, name)(*arguments)

    overload(call, jit_options=_INLINED, strict=False)(lambda self, *_: getattr(self.instance_class, name))
    return call


def entry(function: Function) -> Function:
    """Compile a function that Python calls, at its first call."""
    dispatcher = None

    @functools.wraps(function)
    def call(*arguments: object) -> Any:
        nonlocal dispatcher
        dispatcher = dispatcher or _compiled(function, arguments)[0]
        return dispatcher(*arguments)

    return cast(Function, call)


class Bound:
    """A function whose first argument is a `Handle` on `state`. Whoever replaces one of its arrays binds it anew.

    It skips numba's look-up by type, which takes as long as a small step. So nothing checks the other arguments: arrays
    must have the same type and layout at every call. Numbers are converted to their annotated types.
    """

    def __init__(self, function: Callable[..., Any], state: tuple[Any, ...]) -> None:
        self._function, self._state = function, state

    def run(self, *arguments: Any) -> Any:
        """Call it. After the first call, the compiled function itself stands in for this method."""
        self._bind(arguments)
        return self.run(*arguments)

    @uninterrupted
    def _bind(self, arguments: tuple[object, ...]) -> None:
        hints = list(inspect.get_annotations(self._function).values())[1:-1]
        typed = tuple(
            hint() if hint in (float, int, bool) else each for hint, each in zip(hints, arguments, strict=True)
        )
        kind = _kind(self._state)
        handle = _entry_point(handle_of, kind, self._state)(self._state)
        compiled = _entry_point(self._function, (kind, _kind(typed)), handle, *typed)
        vars(self)["run"] = partial(compiled, memory_of(handle))


_ENTRY_POINTS: dict[tuple[Any, ...], Any] = {}


def _entry_point(function: Callable[..., Any], kinds: object, *examples: object) -> Any:
    if (function, kinds) not in _ENTRY_POINTS:
        _ENTRY_POINTS[function, kinds] = _compiled(function, examples)
    return _ENTRY_POINTS[function, kinds][1]


def _kind(value: object) -> object:
    """All that decides the type that numba would give `value`, and far quicker to find."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.carray
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


@uninterrupted
def _compiled(function: Callable[..., Any], examples: tuple[object, ...]) -> tuple[Any, Any]:
    """numba's dispatcher, and its entry point for arguments like these."""
    require_jit()
    signature = tuple(map(numba.typeof, examples))
    # numba's cache goes by the name. It notices a change to the function's own file only, and two processes that add
    # signatures to one name can mix them up.
    named = FunctionType(function.__code__, function.__globals__)
    key = zlib.crc32(f"{signature} {numba.config.BOUNDSCHECK}".encode(), _checksum())
    named.__qualname__ = f"{function.__name__}_{key:08x}"
    dispatcher, files = numba.njit(**_OPTIONS)(named), []
    try:
        if not (files := enable_cache(dispatcher)):
            _announce("`seqproj compile` does it ahead")
        return dispatcher, dispatcher.compile(signature)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):  # nowhere to write, or a damaged file
        _announce("NUMBA_CACHE_DIR names a folder to keep the result in")
        with suppress(OSError):
            for file in files:
                file.unlink()
        dispatcher = numba.njit(**_OPTIONS)(named)
        return dispatcher, dispatcher.compile(signature)


def cache_folder() -> Path | None:
    """Under which numba keeps compiled kernels, if it can write anywhere."""
    with suppress(RuntimeError):
        folder = Path(numba.njit(cache=True)(handle_of).stats.cache_path).parent
        return folder.parent if folder.name == "_jit" else folder
    return None


@functools.cache
def _checksum() -> int:
    """Of every file that has kernels."""
    package = Path(__file__).parent.parent
    agents = package / "agents" if (package / "agents").is_dir() else package.parent / "agents"
    sources = {path.read_bytes() for folder in (package, agents) for path in folder.rglob("*.py")}
    return zlib.crc32(
        b"".join(sorted(each for each in sources if re.search(rb"@(kernel|inlined|entry|shared)|numba", each)))
    )


def require_jit() -> None:
    if numba.config.DISABLE_JIT:
        raise RuntimeError(
            "seqproj does not support NUMBA_DISABLE_JIT=1, since its kernels have no Python form; unset it"
        )


@functools.cache
def _announce(advice: str) -> None:
    if os.environ.get(QUIET_VARIABLE, "") in ("", "0") and sys.stderr is not None:
        notice = "seqproj: compiling for this machine, which may take 10 seconds or more"
        with suppress(OSError, ValueError):
            print(f"{notice}; {advice}, and {QUIET_VARIABLE}=1 hides this line", file=sys.stderr, flush=True)
