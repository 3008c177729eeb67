"""A user's own data in a file with no pickle: its arrays by number, and the tree around them as JSON."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from seqproj._support.archive import State
from seqproj._support.arrays import is_tensor
from seqproj._support.checks import short_repr

_COLLECTIONS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
_BUILT_IN = (*_COLLECTIONS.values(), dict, deque, str, int, float, bool, type(None))


def flattened(data: Any, entry: str, source: str, exact: bool = False) -> State:
    """Entries for a file, whose names begin with `entry`. `source` names the data in an error.

    With `exact`, a subclass such as a named tuple is refused, since it would come back as its base.
    """
    arrays: State = {}

    def kept(array: Any) -> str:
        arrays[name := f"{entry}.{len(arrays)}"] = array
        return name

    def node(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return ["array" if isinstance(value, np.ndarray) else "number", kept(np.asarray(value))]
        if is_tensor(value):
            dtype, tensor = str(value.dtype).removeprefix("torch."), value.detach().cpu()
            return ["tensor", [kept((tensor.float() if dtype == "bfloat16" else tensor).numpy()), dtype]]
        if exact and type(value) not in _BUILT_IN:
            refuse(value)
        if isinstance(value, Mapping):
            return ["dict", [[node(key), node(item)] for key, item in value.items()]]
        for kind, collection in _COLLECTIONS.items():
            if isinstance(value, collection):
                return [kind, [node(item) for item in value]]
        if isinstance(value, deque):
            return ["deque", [node(list(value)), value.maxlen]]
        if isinstance(value, float) and not math.isfinite(value):
            return ["float", str(value)]
        return ["plain", value] if isinstance(value, str | int | float | None) else refuse(value)

    def refuse(value: Any) -> NoReturn:
        raise TypeError(f"{source} must hold arrays, tensors, numbers, text, lists and dicts, got {short_repr(value)}")

    return {entry: node(data)} | arrays


def rebuilt(state: State, entry: str) -> Any:
    """The inverse of `flattened`. Tensors come back on the CPU."""

    def value(node: Any) -> Any:
        kind, content = node
        if kind == "tensor":
            import torch

            return torch.from_numpy(state[content[0]]).to(getattr(torch, content[1]))
        if kind in ("array", "number"):
            return state[content] if kind == "array" else state[content][()]
        if kind == "dict":
            return {value(key): value(item) for key, item in content}
        if kind == "deque":
            return deque(value(content[0]), content[1])
        if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](map(value, content))
        return float(content) if kind == "float" else content

    return value(state[entry])
