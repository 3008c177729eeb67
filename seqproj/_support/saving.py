"""`save`, `load`, `pickle` and `copy`, all from one description of an object's state."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from seqproj._support import archive, checks, trees
from seqproj._support.archive import FilePath, State
from seqproj._support.limits import TooLarge
from seqproj._support.locking import Guarded, exclusive


class Saveable(Guarded, ABC):
    """An object that can be written to a file and continued from it, bit for bit.

    Our classes declare their attributes in `__slots__`. So any others are a user's, and go along into every copy.
    """

    @abstractmethod
    def _state(self) -> State:
        """All that the object needs to continue. The arrays may be its own."""

    @abstractmethod
    def _restore(self, state: State) -> None:
        """Initialise from `state`, checking it and copying its arrays."""

    def _file_state(self) -> State:
        """The state as a file holds it."""
        return self._state()

    @classmethod
    def _file_kind(cls) -> str:
        """The name in a file's header: that of the nearest public class of ours."""
        ours = (base for base in cls.__mro__ if base.__module__.startswith("seqproj."))
        return next(base.__name__ for base in ours if not base.__name__.startswith("_"))

    @exclusive
    def save(self, path: FilePath) -> None:
        """Write a checkpoint, atomically: a crash leaves the old file whole.

        Args:
            path: A path, or an open binary file.

        Raises:
            TypeError: If the object holds what a file cannot, such as an arm's label that is a tuple, or an
                attribute of your own that is not plain data.
        """
        self._write(path, self._file_state())

    def _write(self, path: FilePath, state: State) -> None:
        """With the user's attributes."""
        attributes = self._users_attributes()
        for name, value in attributes.items():
            state = state | trees.flattened(value, f"attribute.{name}", f"to be saved, the attribute {name}", True)
        archive.write(path, self._file_kind(), state | {"attributes": list(attributes)})

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a checkpoint. Nothing is unpickled.

        Args:
            path: A path, or an open binary file.

        Returns:
            An object that goes on as the saved one would have.

        Raises:
            ValueError: If the file is damaged, of another class, or from a newer release.
        """
        state = archive.read(path, cls._file_kind())
        with checking_contents(path):
            return cls._from_state(state)

    @classmethod
    def _from_state(cls, state: State) -> Self:
        restored = cls.__new__(cls)
        restored._restore(state)
        for name in state.get("attributes", ()):
            if name in cls._our_slots():
                raise ValueError(f"attributes must be a user's own, got {name}")
            object.__setattr__(restored, name, trees.rebuilt(state, f"attribute.{name}"))
        return restored

    def _twin(self, state: State) -> Self:
        """An object with this `state`, and with copies of the user's attributes. One that has no copy is shared."""
        twin = self._from_state(state)
        copies: dict[int, Any] = {id(self): twin}
        for name, value in self._users_attributes().items():
            with suppress(TypeError):
                value = copy.deepcopy(value, copies)
            object.__setattr__(twin, name, value)
        return twin

    @classmethod
    def _our_slots(cls) -> set[str]:
        ours = (base for base in cls.__mro__ if base.__module__.startswith("seqproj."))
        return {name for base in ours for name in vars(base).get("__slots__", ())}

    def _users_attributes(self) -> dict[str, Any]:
        loose, in_slots = cast(Any, object.__getstate__(self))
        return (loose or {}) | {name: in_slots[name] for name in in_slots.keys() - self._our_slots()}

    @exclusive
    def __getstate__(self) -> tuple[State, dict[str, Any]]:
        # Another thread may take a step before the arrays are pickled.
        state = {name: each.copy() if isinstance(each, np.ndarray) else each for name, each in self._state().items()}
        attributes = {name: value for name, value in self._users_attributes().items() if _travels(name, value)}
        return state, attributes

    def __setstate__(self, pickled: tuple[State, dict[str, Any]]) -> None:
        state, attributes = pickled
        self._restore(state)
        for name, value in attributes.items():
            object.__setattr__(self, name, value)
        self._diverge()


def _travels(name: str, value: object) -> bool:
    """A subclass's private lock or open file must not stop the object from being copied."""
    try:
        if name.startswith("_") and not isinstance(value, Saveable):
            copy.copy(value)
    except TypeError:
        checks.warn(f"{name} is a {type(value).__name__}, which cannot be copied, so it is left out", UserWarning)
        return False
    return True


@contextmanager
def checking_contents(path: FilePath) -> Iterator[None]:
    """Blame the file for whatever goes wrong while an object is rebuilt from it."""
    try:
        yield
    except TooLarge:
        raise
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{path} is damaged: {reason}") from error


def restore_array(state: State, name: str, into: NDArray[Any], finite: bool = True) -> None:
    """Copy `state[name]` into a fresh array. Kernels trust their state, so it has to fit exactly."""
    saved = np.asarray(state[name])
    if saved.shape != into.shape or saved.dtype.kind != into.dtype.kind:
        raise ValueError(f"{name} must be {into.dtype}{into.shape}, got {saved.dtype}{saved.shape}")
    if finite and not np.isfinite(saved).all():
        raise ValueError(f"{name} must be finite")
    into[...] = saved


def generator_state(rng: np.random.Generator) -> NDArray[np.uint64]:
    """The four words of an SFC64 generator, and the half word that it may be holding back."""
    state = rng.bit_generator.state
    return np.array([*state["state"]["state"], state["has_uint32"], state["uinteger"]], dtype=np.uint64)


def restore_generator(state: State, name: str, into: np.random.Generator) -> None:
    """The inverse of `generator_state`. It works in place, because kernels hold the generator's address."""
    words = np.zeros(6, dtype=np.uint64)
    restore_array(state, name, words)
    into.bit_generator.state = {
        "bit_generator": "SFC64",
        "state": {"state": words[:4]},
        "has_uint32": int(words[4]),
        "uinteger": int(words[5]),
    }
