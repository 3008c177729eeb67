"""Observations of any Gymnasium space as rows of numbers: flattened, one-hot, convolved, or by the user's encoder."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqproj._base import as_floats, as_numpy, checks, is_tensor, is_torch_module, seeds
from seqproj.features import first_side, is_image
from seqproj.types import Floats, Given

Encode: TypeAlias = Callable[[Any], Any]

MOST_CLASSES = 1024  # those of a larger Discrete space share columns
_PATCHES, _FILTERS = 8, 4  # an image becomes so many patches a side, with so many numbers each


@dataclass(frozen=True)
class Part:
    """One array of an observation."""

    path: tuple[Any, ...]  # the keys that lead to it, through Dict and Tuple spaces
    shape: tuple[int, ...]
    starts: tuple[Any, ...] = ()  # if it holds classes, each entry's first one and their number
    sizes: tuple[int, ...] = ()
    span: float | None = None  # if it holds bounded numbers, the width of their widest range
    dtype: str = "float64"

    def __str__(self) -> str:
        return f"{self.name} of shape {self.shape}" + f" with {list(self.sizes)} classes" * bool(self.sizes)

    @cached_property
    def name(self) -> str:
        return "x" + "".join(f"[{key!r}]" for key in self.path)

    @cached_property
    def width(self) -> int:
        """Its columns in a row."""
        if self.sizes:
            return sum(min(size, MOST_CLASSES) for size in self.sizes)
        return _PATCHES**2 * _FILTERS if is_image(self.shape) else math.prod(self.shape)

    def of(self, x: Any) -> Any:
        try:
            for key in self.path:
                x = x[key]
        except (LookupError, TypeError):
            raise ValueError(f"x must have the part {self.name}, got {checks.short_repr(x)}") from None
        return x


def parts_of(space: Any) -> list[Part]:
    """Those of a Gymnasium space, or of a number of features. What has no fixed shape, such as text, is left out."""
    if not hasattr(space, "contains"):
        return [Part((), (checks.integer("space_or_n_features", space),))]
    if not (parts := list(_parts(space, ()))):
        raise ValueError(f"the space must have a Box, Discrete, MultiDiscrete or MultiBinary part, got {space}")
    return parts


def _parts(space: Any, path: tuple[Any, ...]) -> Iterator[Part]:
    from gymnasium import spaces  # `import seqproj` is quicker without it

    match space:
        case spaces.Dict() | spaces.Tuple():
            for key, inner in space.items() if isinstance(space, spaces.Dict) else enumerate(space):
                yield from _parts(inner, (*path, key))
        case spaces.Discrete():
            yield Part(path, (), (int(space.start),), (int(space.n),))
        case spaces.MultiDiscrete():
            yield Part(path, space.shape, tuple(space.start.ravel().tolist()), tuple(space.nvec.ravel().tolist()))
        case spaces.MultiBinary():
            yield Part(path, space.shape, span=1.0, dtype="int8")
        case spaces.Box() if math.prod(space.shape):
            span = float(space.high.max()) - float(space.low.min())
            yield Part(path, space.shape, span=span if 0 < span < math.inf else None, dtype=str(space.dtype))


class Reader:
    """Reads one observation, or a batch in the form that a vector environment gives."""

    parts: Given[list[Part]]
    entropy: Given[int]  # of the convolutions' filters

    def __init__(self, parts: list[Part], entropy: int, encode: Encode | None) -> None:
        self.parts, self.entropy, self.encode = parts, entropy, encode
        rng, images = seeds.stream(entropy, "filters"), [part for part in parts if is_image(part.shape)]
        sizes = [_patches(np.zeros((1, *part.shape))).shape[-1] for part in images]
        self._filters = {
            part.path: rng.standard_normal((size, _FILTERS), np.float32)
            for part, size in zip(images, sizes, strict=True)
        }

    @property
    def one_hot(self) -> bool:
        return len(self.parts) == len(self.parts[0].sizes) == 1

    @property
    def spans(self) -> Floats:
        """The most that each column can vary, where the space says so."""
        spans = [1.0 if part.sizes else None if is_image(part.shape) else part.span for part in self.parts]
        return np.repeat([span or math.inf for span in spans], [part.width for part in self.parts])

    def stacked(self, observations: list[Any]) -> Any:
        """Single observations as a batch."""
        return _nested(self.parts, [[part.of(each) for each in observations] for part in self.parts])

    def by_parts(self, x: Any) -> Any:
        """For a Dict or a Tuple space, a list or an array of whole observations is a batch too."""
        if not (last := self.parts[-1].path):
            return x
        if isinstance(x, list | np.ndarray) and len(x) and isinstance(x[0], dict | tuple | list | np.ndarray):
            return self.stacked(list(x))
        if (
            isinstance(x, tuple)
            and type(last[0]) is int
            and not all(isinstance(rest, str) for rest in x[last[0] + 1 :])
        ):
            raise ValueError(f"x must be a tuple of the space's parts, or a list of such tuples; got {len(x)} parts")
        return x

    def arrays(self, x: Any) -> tuple[list[NDArray[Any]], bool]:
        """Each part as a batch, and whether `x` was one."""
        x = self.by_parts(x)
        arrays, leading = [], set()
        for part in self.parts:
            if type(array := part.of(x)) is not np.ndarray:
                array = as_numpy(part.name, array.cpu() if is_tensor(array) else array)
            array = array if array.dtype.kind in "biuf" else as_floats(part.name, array)
            if part.shape not in (array.shape, array.shape[1:]):
                raise ValueError(f"{part.name} must have shape {part.shape}, or be a batch of such, got {array.shape}")
            leading.add(array.shape[: array.ndim - len(part.shape)])
            arrays.append(array[None] if array.shape == part.shape else array)
        if len(leading) > 1:
            raise ValueError(f"x must have as many rows in every part, got {sorted(leading)}")
        return arrays, leading != {()}

    def rows(self, arrays: list[NDArray[Any]]) -> Floats:
        """A row is NaN or infinite if its observation is, or if a class in it does not exist."""
        if self.encode is not None:
            return self._encoded(self.encode, arrays)
        columns = list(map(self._columns, self.parts, arrays))
        return np.array(columns[0] if len(columns) == 1 else np.hstack(columns), float, order="C")

    def _columns(self, part: Part, array: NDArray[Any]) -> NDArray[Any]:
        if part.sizes:
            return _one_hot(part, array.reshape(len(array), len(part.sizes)))
        if part.path not in self._filters:
            return array.reshape(len(array), part.width)
        with np.errstate(all="ignore"):
            return np.reshape(_patches(array) @ self._filters[part.path], (len(array), part.width))

    def _encoded(self, encode: Encode, arrays: list[NDArray[Any]]) -> Floats:
        output = (
            _run_module(encode, self.parts, arrays) if is_torch_module(encode) else encode(_nested(self.parts, arrays))
        )
        rows = as_floats("the output of features", output.cpu() if is_tensor(output) else output)
        if rows.ndim != 2 or len(rows) != len(arrays[0]):
            raise ValueError(f"features must return shape ({len(arrays[0])}, d) for this batch, got {rows.shape}")
        return rows.copy()

    def width(self) -> int:
        """Of a row. The user's features are tried on a batch of two."""
        if self.encode is None:
            return sum(part.width for part in self.parts)
        batch = [np.resize(part.starts or np.zeros(1, part.dtype), (2, *part.shape)) for part in self.parts]
        try:
            return checks.integer("the width of features", self.rows(batch).shape[1])
        except Exception as error:
            error.add_note("This came from trying `features` on two inputs. A function gets arrays, a module tensors.")
            raise


@np.errstate(invalid="ignore")
def _one_hot(part: Part, classes: NDArray[Any]) -> Floats:
    codes, widths = classes.astype(np.int64) - part.starts, np.minimum(part.sizes, MOST_CLASSES)
    rows = np.zeros((len(codes), widths.sum()))
    np.put_along_axis(rows, codes % MOST_CLASSES % widths + widths.cumsum() - widths, 1.0, axis=1)
    rows[((codes < 0) | (codes >= part.sizes) | (codes + part.starts != classes)).any(axis=1)] = math.nan
    return rows


def _patches(images: NDArray[Any]) -> NDArray[np.float32]:
    """Each image cut into a grid, with a patch's pixels and channels on the last axis. The edges are padded."""
    side = first_side(images.shape[1:]) + 1
    images = np.moveaxis(images, (side, side + 1), (1, 2))
    n, height, width, *channels = images.shape
    down, across, depth = -(-height // _PATCHES), -(-width // _PATCHES), math.prod(channels)
    padded = np.zeros((n, _PATCHES * down, _PATCHES * across, *channels), np.float32)
    padded[:, :height, :width] = images
    grid = padded.reshape(n, _PATCHES, down, _PATCHES, across * depth).swapaxes(2, 3)
    return grid.reshape(n, _PATCHES**2, down * across * depth)


def _nested(parts: list[Part], arrays: list[Any]) -> Any:
    """The arrays as the space nests them. Both a Dict and a Tuple become a dict."""
    whole: dict[Any, Any] = {}
    for part, array in zip(parts, arrays, strict=True):
        inner, keys = whole, (None, *part.path)
        for key in keys[:-1]:
            inner = inner.setdefault(key, {})
        inner[keys[-1]] = array
    return whole[None]


def _run_module(module: Any, parts: list[Part], arrays: list[NDArray[Any]]) -> Any:
    """In evaluation mode, on its own device and in its own precision. Classes stay integers."""
    import torch

    floats = (each for each in chain(module.parameters(), module.buffers()) if each.is_floating_point())
    like, modes = next(floats, torch.zeros(0)), {each: each.training for each in module.modules()}
    tensors = [
        torch.tensor(np.ascontiguousarray(array), dtype=torch.int64 if part.sizes else like.dtype, device=like.device)
        for part, array in zip(parts, arrays, strict=True)
    ]
    try:
        with torch.no_grad():
            return module.eval()(_nested(parts, tensors))
    finally:
        for each, mode in modes.items():
            each.training = mode
