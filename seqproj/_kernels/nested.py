"""Optimise nested kernels once, in the function that Python calls.

numba optimises each compiled function and makes machine code of it, and then does both again to its copy inside every
caller. Nothing ever runs the machine code of an inner kernel, so here it gets only the quick passes that
simplify one function. Without those, the steps would be up to a quarter slower.

This leans on numba's insides. Where they have changed, kernels are compiled in numba's own way, which is only slower.
"""

import functools
from types import SimpleNamespace
from typing import Any

from numba.core.compiler import Compiler

# What `_library_class` overrides or uses.
_NEEDED = ("_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals")


@functools.cache
def _library_class(usual: type) -> type | None:
    if not all(hasattr(usual, name) for name in (*_NEEDED, "get_pointer_to_function", "codegen")):
        return None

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


class NestedCompiler(Compiler):  # type: ignore[misc]
    """numba's pipeline, for a function that only compiled code calls."""

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        if library := _library_class(getattr(codegen, "_library_class", object)):
            self.state.library = library(codegen, function.__qualname__)
        return super().compile_extra(function)
