"""All that leans on numba's insides, which is why pyproject.toml bounds its version.

Each piece carries a published time: `Handle` a small step, the two intrinsics a wide or sparse one, the nested pipeline
the first start, and `enable_cache` a start on a read-only disk. `benchmarks/release.py` measures all but the last.
"""

import functools
import operator
import os
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import ir
from numba.core import caching, cgutils
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.experimental import structref
from numba.extending import NativeValue, intrinsic, unbox

# A child that was forked in the middle of a compile would wait for ever for a thread that it does not have.
if hasattr(os, "register_at_fork"):
    _release = global_compiler_lock.release
    os.register_at_fork(before=global_compiler_lock.acquire, after_in_parent=_release, after_in_child=_release)


class _Boxed(numba.types.StructRef):  # type: ignore[misc]
    pass


@structref.register
class _HandleType(_Boxed):
    pass


class Handle(structref.StructRefProxy):  # type: ignore[misc]
    """A tuple of arrays that numba has unpacked once and for all. A kernel reads it as `handle.state`.

    It holds a reference to each array, so it cannot outlive them.
    """


structref.define_constructor(Handle, _HandleType, ["state"])
structref.define_boxing(_Boxed, Handle)


@unbox(_HandleType)  # type: ignore[untyped-decorator]
def _from_memory(kind: Any, memory: Any, c: Any) -> Any:
    """Python passes `memory_of(handle)`. numba would look that up by its name at every call."""
    handle = c.context.make_helper(c.builder, kind)
    handle.meminfo = c.unbox(numba.types.MemInfoPointer(numba.types.voidptr), memory).value
    return NativeValue(handle._getvalue())


memory_of = operator.attrgetter("_meminfo")


def handle_of(state: tuple[Any, ...]) -> Handle:
    return Handle(state)


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(typing: Any, array: Any, place: Any) -> Any:
    """Ask for `array.ravel()[place]` to be brought into the processor's cache. It is harmless out of bounds."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, flag = _address(context, builder, array, arguments[0], arguments[1], ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, flag(0), flag(3), flag(1)])  # for reading, to keep close, as data

    return numba.types.void(array, place), emit


@intrinsic  # type: ignore[untyped-decorator]
def rotate_block(typing: Any, table: Any, start: Any, width: Any, row: Any, place: Any, cos: Any, sin: Any) -> Any:
    """Rotate `row[place : place + 4]` through each row of the 4 × 4 block at `table.ravel()[start]`, in turn.

    The compiler would not vectorise a loop that prefetches.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        four, (tables, at, stride, rows, i, *angles) = ir.VectorType(ir.DoubleType(), 4), arguments
        add, multiply = (functools.partial(each, flags=["contract"]) for each in (builder.fadd, builder.fmul))
        part = builder.load(lower := _address(context, builder, row, rows, i, four), align=8)
        for k in range(4):
            first = (builder.insert_element(four(None), builder.extract_value(each, k), at.type(0)) for each in angles)
            c, s = (builder.shuffle_vector(each, each, ir.VectorType(ir.IntType(32), 4)(None)) for each in first)
            old = builder.load(upper := _address(context, builder, table, tables, at, four), align=8)
            builder.store(add(multiply(c, old), multiply(s, part)), upper, align=8)
            part, at = add(multiply(c, part), multiply(builder.fneg(s), old)), builder.add(at, stride)
        builder.store(part, lower, align=8)

    fits = all(each.layout == "C" and each.dtype == numba.float64 for each in (table, row))
    return (numba.types.void(table, start, width, row, place, cos, sin), emit) if fits else None


def _address(context: Any, builder: Any, kind: Any, array: Any, place: Any, pointee: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [place]), pointee.as_pointer())


def _tolerant(usual: type) -> type:
    class Locator(usual):  # type: ignore[misc]
        def __init__(self, function: Any, file: str) -> None:
            super().__init__(function, file)
            self.files = list(Path(self.get_cache_path()).glob(f"*{function.__qualname__}*"))

        def ensure_cache_path(self) -> None:
            if not self.files:
                super().ensure_cache_path()

    return Locator


class _Locations(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = tuple(map(_tolerant, caching.CacheImpl._locator_classes[:3]))


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Locations


def enable_cache(dispatcher: Any) -> list[Path]:
    """As `cache=True`, which would pass over a folder that has become read-only. Returns the function's files."""
    dispatcher._cache = _Cache(dispatcher.py_func)
    return list(dispatcher._cache._impl.locator.files)


@functools.cache
def _for_linking(usual: type) -> type:
    class ForLinking(usual):  # type: ignore[misc]
        # numba would store the address of a Python object in the machine code, and there is none.
        codegen = SimpleNamespace(set_env=lambda name, environment: None)

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalize_dynamic_globals()
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

    return ForLinking


class _NestedCompiler(Compiler):  # type: ignore[misc]
    """numba makes optimised machine code of each function, and then again of its copy inside every caller.

    Nothing ever runs the first, if only compiled code calls the function. So this pipeline leaves it out.
    """

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _for_linking(codegen._library_class)(codegen, function.__qualname__)
        return super().compile_extra(function)


# For a function that only compiled code calls. It neither allocates nor returns an array, so it is spared numba's
# reference counting, whose atomic operations would cost more than the arithmetic of a small step.
NESTED = {"_nrt": False, "no_cpython_wrapper": True, "pipeline_class": _NestedCompiler}
