"""An object's state, by declaration. A class annotates what it saves, and these functions do the rest:

    class Counter:
        limit: Given[int]        # written, and read back by whoever builds the object
        total: Saved[Floats]     # an array is restored in place, and must have the shape that it was built with
        last: Saved[int | None]  # any other value is rebuilt, and checked against its annotation
        history: Saved[History]  # a part, which declares entries of its own

A file's entry has the attribute's name, less any leading underscore. docs/reference/format.md lists them.
"""

import functools
import hashlib
import inspect
import typing
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import partial
from types import NoneType, UnionType
from typing import Annotated, Any, cast

import numpy as np

from seqproj._base import checks
from seqproj._base.checks import short_repr
from seqproj._base.locking import Function
from seqproj.types import Entry, State

_CHECKS: dict[type, Callable[[str, Any], Any]] = {
    int: partial(checks.integer, low=0),
    float: checks.real,
    bool: checks.flag,
}
_cached: Callable[[Function], Function] = cast(Any, functools.cache)


@_cached
def _declared(cls: Any) -> list[tuple[str, Entry, Any]]:
    """Each attribute or property that is saved, its entry, and its type."""
    hints: dict[str, Any] = {}
    for base in reversed(cls.__mro__):
        getters = {name: each.fget for name, each in vars(base).items() if isinstance(each, property)}
        hints |= {name: getattr(getter, "__annotations__", {}).get("return") for name, getter in getters.items()}
        hints |= inspect.get_annotations(base)
    marked = [(name, *typing.get_args(hint)) for name, hint in hints.items() if typing.get_origin(hint) is Annotated]
    ours = [(name, entry, hint) for name, hint, entry, *_ in marked if isinstance(entry, Entry)]
    return [(name, entry._replace(name=entry.name or name.lstrip("_")), hint) for name, entry, hint in ours]


def state_of(part: object) -> State:
    """All that `part` declares, and its own parts. The arrays are not copies, and empty ones are left out."""
    state: State = {}
    for attribute, entry, hint in _declared(type(part)):
        value = getattr(part, attribute)
        if hint is not Any and _declared(type(value)):
            state |= state_of(value)
        elif entry.flat:
            state |= value
        elif entry.number:
            state[entry.name] = None if np.isnan(value[0]) else value.item()
        elif not isinstance(value, np.ndarray):
            state |= entries_of(entry.name, value, hint)
        elif value.size or not _is_array(hint):
            state[entry.name] = value
    return state


def restore(part: object, state: State) -> None:
    """Fill in a part that has just been built. It may then check the whole in a method `_after_restore`."""
    for attribute, entry, hint in _declared(type(part)):
        now = None if isinstance(getattr(type(part), attribute, None), property) else getattr(part, attribute, None)
        if entry.flat:
            setattr(part, attribute, state)
        elif hint is not Any and _declared(type(now)):
            restore(now, state)
        elif entry.given or _declared(_options(hint)[0]):  # or a part that this object lacks
            continue
        elif not _is_array(hint):
            setattr(part, attribute, value_in(state, entry.name, hint))
        elif isinstance(now, np.ndarray) and now.size and (saved := state[entry.name]) is not None:  # null: as built
            saved = np.full(1, _rebuilt(saved, type(now.item()), entry.name, state)) if entry.number else saved
            now[...] = checked_array(entry.name, saved, now.dtype, now.shape)
    if hasattr(part, "_after_restore"):
        part._after_restore()


def entries_of(name: str, value: object, hint: Any) -> State:
    """A value as JSON. Each array in it becomes an entry of its own, for which `{"array": its name}` stands."""
    entries: State = {}

    def plain(value: Any, hint: Any, path: str) -> Any:
        if hint is Any:
            return value
        if isinstance(value, np.ndarray):
            entries[path] = value
            return {"array": path}
        if hints := _fields(type(value)):
            own = {name: plain(getattr(value, name), hint, f"{path}.{name}") for name, hint in hints.items()}
            return [type(value).__name__, own] if len(_options(hint)) > 1 else own
        if isinstance(value, list | tuple):
            hint = (*typing.get_args(_options(hint)[0]), Any)[0]
            return [plain(item, hint, f"{path}.{number}") for number, item in enumerate(value)]
        return dict(value) if isinstance(value, dict) else value

    return {name: plain(value, hint, name)} | entries


def value_in(state: State, name: str, hint: Any) -> Any:
    """The inverse of `entries_of`."""
    return _rebuilt(state[name], hint, name, state)


def _rebuilt(saved: Any, hint: Any, name: str, state: State) -> Any:
    if hint is Any or (saved is None and NoneType in typing.get_args(hint)):
        return saved
    if type(hint) is type and hint in _CHECKS:
        return _CHECKS[hint](name, saved)
    options = _options(hint)
    if len(options) > 1 and _fields(options[0]):
        return _rebuilt(saved[1], {kind.__name__: kind for kind in options}[saved[0]], name, state)
    hint = type(saved) if type(saved) in options else options[0]
    kind, inner = typing.get_origin(hint) or hint, typing.get_args(hint)
    if hints := _fields(hint):  # a dataclass's `checked`, if it has one, takes the fields as a user would give them
        own = {name: _rebuilt(saved[name], each, name, state) for name, each in hints.items() if name in saved}
        return (hint if issubclass(hint, tuple) else getattr(hint, "checked", hint))(**own)
    if kind is np.ndarray:
        name = saved["array"] if isinstance(saved, dict) else name
        array, dtype = state[name], typing.get_args(inner[1])[0]
        return np.array(checked_array(name, array, np.dtype(dtype), np.shape(array)), dtype, order="C")
    if kind in _CHECKS:
        return _CHECKS[kind](name, saved)
    if not isinstance(saved, list | tuple if kind is tuple else kind):
        raise TypeError(f"{name} must be a {kind.__name__}, got {short_repr(saved)}")
    if kind is dict:
        return {key: _rebuilt(item, inner[1], name, state) for key, item in dict(saved).items()}
    return kind(_rebuilt(item, inner[0], name, state) for item in saved) if inner else saved


def checked_array(name: str, saved: Any, dtype: np.dtype[Any], shape: tuple[int, ...], finite: bool = True) -> Any:
    """Kernels trust their state, so it has to fit exactly."""
    array = np.asarray(saved)
    if array.shape != shape or array.dtype.kind != dtype.kind:
        raise ValueError(f"{name} must be {dtype}{shape}, got {array.dtype}{array.shape}")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return array


@_cached
def _is_array(hint: Any) -> bool:
    return typing.get_origin(hint) is np.ndarray


@_cached
def _options(hint: Any) -> list[Any]:
    """The types that `hint` allows, apart from None."""
    is_union = typing.get_origin(hint) in (UnionType, typing.Union)
    return [each for each in typing.get_args(hint) if each is not NoneType] if is_union else [hint]


@_cached
def _fields(cls: Any) -> dict[str, Any]:
    """Those of a dataclass or a named tuple, with their types."""
    return typing.get_type_hints(cls) if is_dataclass(cls) or hasattr(cls, "_fields") else {}


def digest(*texts: str) -> str:
    """What stands in a model's file for a value that is not common. Files depend on it."""
    return hashlib.blake2b("\0".join(texts).encode("utf-8", "surrogatepass"), digest_size=8).hexdigest()
