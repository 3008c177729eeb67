"""Users' arrays, in whatever form they come, as the float64 arrays that the kernels need."""

import itertools
import math
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqproj._base import checks
from seqproj._base.checks import LARGEST_SUM, require_memory, short_repr
from seqproj.types import Floats, Ints

# A length, or a letter that stands for any length.
Shape: TypeAlias = tuple[int | str, ...]

FLOAT = np.dtype(np.float64)
_SMALL = 64
_NUMBERS, _MOST_AXES = {float, int, bool}, 8


def is_tensor(value: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.Tensor)


def is_torch_module(value: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.nn.Module)


def as_numpy(name: str, value: Any) -> NDArray[Any]:
    """`value` as a NumPy array of its own type. Nothing is imported to recognise a tensor or a sparse array."""
    if is_tensor(value):
        if value.device.type != "cpu":
            raise ValueError(f"{name} must be on the CPU, got a tensor on {value.device}")
        value = value.detach().to_dense()
        value = value.double() if value.is_floating_point() else value
    elif hasattr(value, "toarray"):
        require_memory(f"{name} as a dense array", 8 * np.prod(value.shape, dtype=float))
        value = value.toarray()
    elif hasattr(value, "schema") and (times := _times_in(value)):
        raise TypeError(f"{name} must hold real numbers, got times in the column {short_repr(times[0])}")
    elif isinstance(value, list | tuple) and _holds_text(name, value):
        return np.array(value, dtype=object)  # as text, every entry would take the room of the longest
    elif np.ma.is_masked(value):
        raise ValueError(f"{name} must have no masked entries, got {value.mask.sum()}")
    try:
        return np.asarray(value)
    except (ValueError, RuntimeError):
        raise ValueError(f"{name} must be a rectangular array of numbers, got {short_repr(value)}") from None


def _holds_text(name: str, items: Any) -> bool:
    for _ in range(_MOST_AXES):
        if (kinds := set(map(type, items))) <= _NUMBERS:
            return False
        if any(issubclass(kind, str | bytes) for kind in kinds):
            return True
        lists = {id(item): item for item in items if isinstance(item, list | tuple)}
        items = list(itertools.chain.from_iterable(lists.values()))
    raise ValueError(f"{name} must have at most {_MOST_AXES} axes, got deeper lists, or one that holds itself")


def _times_in(table: Any) -> list[str]:
    """The columns of a Polars or Arrow table that NumPy would take for huge integers."""
    import narwhals

    frame = narwhals.from_native(table, eager_only=True, pass_through=True)
    schema = frame.schema if isinstance(frame, narwhals.DataFrame) else {}
    return [name for name, dtype in schema.items() if dtype.is_temporal()]


def as_floats(name: str, value: Any) -> Floats:
    """`value` as a contiguous float64 array. It may be the caller's own: never write to it or keep it."""
    if type(value) is np.ndarray and value.dtype is FLOAT and value.flags.carray:
        return value
    array = as_numpy(name, value)
    if array.dtype.kind == "O":
        # A DataFrame with mixed columns arrives as objects. NumPy would also parse text, and take None as NaN.
        for place, item in np.ndenumerate(array):
            if not hasattr(item, "__float__") or isinstance(item, str | bytes | complex):
                raise TypeError(f"{name} must hold real numbers, got {short_repr(item)}{_where(array, place)}")
    elif array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got {short_repr(value)} of type {array.dtype}")
    elif array.size <= _SMALL and array.itemsize <= 8:  # nothing below can go wrong, and it takes longer than the copy
        return np.array(array, dtype=np.float64, order="C")
    require_memory(f"{name} as float64", 8 * array.size)
    try:
        with np.errstate(over="ignore"):
            return np.array(array, dtype=np.float64, order="C")
    except OverflowError:
        raise ValueError(f"{name} must hold numbers that fit a float64, got {short_repr(value)}") from None


def shaped(name: str, value: Any, shape: Shape) -> Floats:
    """`as_floats`, with a check of the shape. A matrix of one row, as sparse rows are, counts as a vector."""
    array = as_floats(name, value)
    if array.shape == shape:
        return array
    if array.ndim == 2 and array.shape == (1, *shape):
        return array.reshape(-1)
    if array.shape == (0,) and len(shape) == 2 and isinstance(shape[0], str):
        return array.reshape(0, int(shape[1]))
    if array.ndim != len(shape) or any(
        isinstance(want, int) and want != got for want, got in zip(shape, array.shape, strict=True)
    ):
        wanted = str(shape).replace("'", "")
        raise ValueError(f"{name} must have shape {wanted}, got {array.shape}")
    return array


def finite(name: str, value: Any, shape: Shape) -> Floats:
    """`shaped`, with entries that are finite and whose squares can be summed."""
    array = shaped(name, value, shape)
    require_room(name, array, sum_of_squares(array), LARGEST_SUM)
    return array


def checked_positions(name: str, value: Any, n: int) -> Ints:
    """A flat array of places among `n` things. One place counts as an array of one."""
    given = np.atleast_1d(as_numpy(name, value))
    if given.ndim != 1 or (given.size and given.dtype.kind not in "iu"):
        raise TypeError(f"{name} must be an integer or a flat array of them, got {short_repr(value)}")
    for extreme in (given.min(initial=0), given.max(initial=0)):
        checks.integer(name, extreme, 0, n - 1)
    return np.array(given, dtype=np.int64)


def sum_of_squares(array: Floats) -> float:
    """Infinite or NaN if the entries are, without a warning."""
    return float(np.vdot(array, array))


def require_room(name: str, array: Floats, total: float, room: float) -> None:
    """Refuse `array` unless the sum of squares `total`, which it is part of, is at most `room`."""
    if total <= room:
        return
    # argmax stops at the first NaN.
    place = np.unravel_index(np.argmax(np.abs(array)), array.shape)
    value, where = array[place], _where(array, place)
    if not np.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}{where}")
    raise ValueError(f"{name} is too large: with {value:g}{where}, the sum of squares would pass {room:g}")


def _where(array: NDArray[Any], place: tuple[Any, ...]) -> str:
    return f" at index {', '.join(map(str, place))}" if array.size > 1 else ""


def require_finite(what: str, array: Floats) -> Floats:
    """A result on its way out. Numerical trouble is an error, never a silent NaN."""
    if not (math.isfinite(np.vdot(array, array)) or np.isfinite(array).all()):
        raise FloatingPointError(f"{what} overflowed float64; rescale the features or the rewards")
    return array
