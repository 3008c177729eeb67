"""Agents that explore through a sequential random projection, and the baselines to hold them against."""

import contextlib as _contextlib
import importlib.util as _importing
import sys as _sys
import typing as _typing

from seqproj.agents.bandit import (
    BanditAgent,
    ContextualGreedy,
    ContextualHyperAgent,
    ContextualLinUCB,
    ContextualSparseHyperAgent,
    ContextualThompson,
    Decision,
    Greedy,
    LinearHyperAgent,
    LinearThompson,
    LinUCB,
    Scores,
    SparseHyperAgent,
)
from seqproj.agents.tabular import TabularHyperAgent
from seqproj.sparse import SparseReport

__all__ = [
    "BanditAgent",
    "ContextualGreedy",
    "ContextualHyperAgent",
    "ContextualLinUCB",
    "ContextualSparseHyperAgent",
    "ContextualThompson",
    "Decision",
    "Greedy",
    "LinUCB",
    "LinearHyperAgent",
    "LinearThompson",
    "Scores",
    "SparseHyperAgent",
    "SparseReport",
    "TabularHyperAgent",
]

# `import *` fetches every name in `__all__`, and has to work without torch.
with _contextlib.suppress(ImportError, ValueError):
    if _importing.find_spec("torch") is not None:
        __all__ += ["DeepHyperAgent"]

if _typing.TYPE_CHECKING:
    from seqproj.agents.deep import DeepHyperAgent
else:

    def __getattr__(name: str) -> type:
        """Torch is optional and slow to import, so it waits until the deep agent is asked for."""
        if name != "DeepHyperAgent":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        try:
            from seqproj.agents.deep import DeepHyperAgent
        except ImportError as error:
            # `hasattr` needs an AttributeError. `from … import` would swallow one, and its advice with it.
            if _sys._getframe(1).f_code.co_name == "_handle_fromlist":
                raise
            raise AttributeError(str(error)) from error
        return DeepHyperAgent


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
