"""The few types that all else speaks of, and the annotations by which a class declares what it saves."""

import os
from typing import IO, Annotated, Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
import numpy.typing as npt
from numpy.typing import NDArray

Floats: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[np.float64]]
Ints: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[np.int64]]
Bools: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[np.bool_]]
Bytes: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[np.uint8]]
Words: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[np.uint64]]


class SparseArray(Protocol):
    """One of SciPy's."""

    def toarray(self) -> NDArray[Any]: ...


# A number, a list, a NumPy array of any real type, a pandas object, a SciPy sparse array or a CPU tensor.
ArrayLike: TypeAlias = npt.ArrayLike | SparseArray

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None
FilePath: TypeAlias = str | os.PathLike[str] | IO[bytes]

# Arrays, and values that JSON can hold, by name.
State: TypeAlias = dict[str, Any]
T = TypeVar("T")


class Entry(NamedTuple):
    """How an attribute is saved."""

    name: str = ""  # in the file, if that is not the attribute's
    number: bool = False  # it is an array of one number, for the kernels' sake; NaN is written as null
    given: bool = False
    flat: bool = False  # it is a property that gives many entries, and is set to the whole state


Saved = Annotated[T, Entry()]
SavedNumber = Annotated[T, Entry(number=True)]
Given = Annotated[T, Entry(given=True)]
Flat = Annotated[State, Entry(flat=True)]  # for another library's state, under names of its own
