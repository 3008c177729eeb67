"""Dict and Tuple observations, which Gymnasium flattens. A layout describes their space in a form that JSON holds."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space, iterate
from numpy.typing import NDArray

from seqproj._support import checks
from seqproj._support.arrays import as_numpy

Layout: TypeAlias = list[Any]  # the name of a space, and then its parts or its sizes


def layout_of(space: spaces.Space[Any]) -> Layout:
    match space:
        case spaces.Dict() if all(isinstance(key, str | int) for key in space):
            return ["Dict", *([key, layout_of(part)] for key, part in space.items())]
        case spaces.Tuple():
            return ["Tuple", *map(layout_of, space.spaces)]
        case spaces.Discrete():
            return ["Discrete", int(space.n), int(space.start)]
        case spaces.MultiDiscrete():
            return ["MultiDiscrete", space.nvec.tolist(), space.start.tolist()]
        case spaces.Box() | spaces.MultiBinary():
            return ["Box", *map(int, space.shape)]
    raise ValueError(
        "env must have Box, Discrete, MultiDiscrete or MultiBinary observations, or a Dict or Tuple of them, "
        f"got {type(space).__name__}; gymnasium.wrappers.TransformObservation can make them so"
    )


def space_of(layout: Layout) -> spaces.Space[Any]:
    """A space that flattens as the one described does."""
    match layout:
        case ["Dict", *parts]:
            return spaces.Dict([(key, space_of(part)) for key, part in parts])
        case ["Tuple", *parts]:
            return spaces.Tuple(map(space_of, parts))
        case ["Discrete", n, start]:
            return spaces.Discrete(checks.integer("the layout's sizes", n), start=start)
        case ["MultiDiscrete", sizes, starts]:
            return spaces.MultiDiscrete(sizes, start=starts)
        case ["Box", *shape]:
            return spaces.Box(-np.inf, np.inf, shape, np.float64)
    raise ValueError(f"layout must describe a space, got {checks.short_repr(layout)}")


def boxes_in(space: spaces.Space[Any], start: int = 0) -> Iterator[tuple[int, spaces.Box]]:
    """Each Box, with the place where it starts in the flattened observation."""
    if isinstance(space, spaces.Box):
        yield start, space
    elif isinstance(space, spaces.Dict | spaces.Tuple):
        for part in space.values() if isinstance(space, spaces.Dict) else space.spaces:
            yield from boxes_in(part, start)
            start += spaces.flatdim(part)


def flattened(space: spaces.Space[Any], observation: Any) -> NDArray[Any]:
    """One observation as a vector, or a batch, in the form that a vector environment gives, as a matrix."""
    leading: set[tuple[int, ...]] = set()
    arrays = _checked(space, observation, "observation", leading)
    if len(leading) > 1:
        raise ValueError(f"observation must have as many rows in every part, got {sorted(leading)}")
    if not (batch := leading.pop()):
        return np.asarray(spaces.flatten(space, arrays))
    rows: Iterator[Any] = iterate(batch_space(space, 1), arrays)
    return np.reshape(np.array([spaces.flatten(space, row) for row in rows]), (*batch, spaces.flatdim(space)))


def _checked(space: spaces.Space[Any], part: Any, name: str, leading: set[tuple[int, ...]]) -> Any:
    """`part` with arrays for leaves. Gymnasium would flatten a wrong shape, or a negative class, without a word."""
    if isinstance(space, spaces.Dict):
        if not isinstance(part, Mapping) or space.keys() - part.keys():
            raise ValueError(f"{name} must be a dict with the keys {list(space)}, got {checks.short_repr(part)}")
        return {key: _checked(each, part[key], f"{name}[{key!r}]", leading) for key, each in space.items()}
    if isinstance(space, spaces.Tuple):
        if not isinstance(part, tuple | list) or len(part) != len(space):
            raise ValueError(f"{name} must be a tuple of {len(space)} parts, got {checks.short_repr(part)}")
        return tuple(_checked(each, part[at], f"{name}[{at}]", leading) for at, each in enumerate(space.spaces))

    array, shape = as_numpy(name, part), space.shape or ()
    if shape not in (array.shape, array.shape[1:]):
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    leading.add(array.shape[: array.ndim - len(shape)])
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        end = space.start + (space.n if isinstance(space, spaces.Discrete) else space.nvec)
        if array.dtype.kind not in "biu" or ((array < space.start) | (array >= end)).any():
            raise ValueError(f"{name} must be in {space}, got {checks.short_repr(part)}")
        return array.astype(np.int64)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got {checks.short_repr(part)}")
    return array
