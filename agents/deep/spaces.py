"""An environment's observations and actions, as the network needs them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space, iterate
from numpy.typing import NDArray

from seqproj._base import as_numpy, checks
from seqproj.agents.masks import checked_mask
from seqproj.features import is_image
from seqproj.types import ArrayLike, Bools

# The networks work in float32, where a square overflows a little above this.
LARGEST = 1e15

Env: TypeAlias = "gymnasium.Env[Any, Any] | VectorEnv[Any, Any, Any]"
# A Dict or a Tuple space in a form that JSON holds: its name, and then its parts or its sizes.
Layout: TypeAlias = list[Any]

MOST_COMBINATIONS = 1024

# More states than this get a compositional embedding (Shi and others, 2020): a one-hot of each of these remainders.
MOST_ONE_HOT, _MODULI = 1024, np.array([127, 131, 137, 139])

_STORED_AS = {"discrete": np.int64, "pixel": np.uint8, "real": np.float32}


@dataclass(frozen=True, eq=False)
class Actions:
    """Numbered from 0. Several choices at once count as one action for each combination."""

    first: int
    n: int
    choices: Layout | None = None  # the type's name, and the size and start of each choice
    table: NDArray[Any] | None = None  # each combination, as the environment takes it
    places: NDArray[np.int64] | None = None  # (n, choices): where each is in a mask that lists the choices in turn

    @classmethod
    def of(cls, space: spaces.Space[Any]) -> Self:
        match space:
            case spaces.Discrete():
                return cls(int(space.start), int(space.n))
            case spaces.MultiDiscrete():
                return cls.combining([np.dtype(space.dtype).name, space.nvec.tolist(), space.start.tolist()])
            case spaces.MultiBinary():
                return cls.combining(["int8", np.full(space.shape, 2).tolist(), np.zeros(space.shape, int).tolist()])
        raise ValueError(f"env must have Discrete actions, or MultiDiscrete or MultiBinary, got {type(space).__name__}")

    @classmethod
    def combining(cls, choices: Layout) -> Self:
        dtype, shaped, starts = choices
        sizes = np.ravel(shaped).tolist()
        if (n := math.prod(sizes)) > MOST_COMBINATIONS:
            raise ValueError(f"env's actions must have at most {MOST_COMBINATIONS} combinations, got {n}")
        options = np.indices(sizes).reshape(len(sizes), n).T
        table = (options.reshape(n, *np.shape(shaped)) + starts).astype(dtype)
        return cls(0, checks.integer("the number of actions", n), choices, table, options + np.cumsum([0, *sizes[:-1]]))

    def decoded(self, numbers: int | NDArray[np.int64]) -> Any:
        """One action or a batch, as the environment takes them."""
        if self.table is not None:
            return self.table[numbers].copy()
        return self.first + (numbers if np.ndim(numbers) else int(numbers))

    @property
    def mask_length(self) -> int:
        return self.n if self.places is None else int(self.places.max()) + 1

    def mask_in(self, observation: Any) -> Any:
        """The mask that a Dict observation carries, as in PettingZoo and RLlib, or None."""
        mask = observation.get("action_mask") if isinstance(observation, Mapping) else None
        return mask if mask is not None and np.shape(mask)[-1:] == (self.mask_length,) else None

    def allowed(self, name: str, mask: Any, batch: tuple[int, ...] = (), all_if_none: bool = False) -> Bools:
        """A boolean for each action, from a mask for all rows of a batch or for each.

        For several choices the mask lists each one's options in turn, as in sb3-contrib, or is a tuple of such lists.
        """
        if self.places is not None and isinstance(mask, tuple) and all(np.ndim(part) for part in mask):
            mask = np.concatenate(mask, axis=-1)
        if all_if_none and not as_numpy(name, mask).any():
            return np.ones(self.n, dtype=bool)
        allowed = checked_mask(name, mask, (self.mask_length,), (*batch, self.mask_length))
        if self.places is None:
            return allowed
        combined = np.asarray(allowed[..., self.places].all(-1))
        return ~combined if all_if_none and not combined.any() else checked_mask(name, combined, combined.shape)


@dataclass
class Spaces:
    """All that the agent knows of an environment. A saved agent fits any environment whose `Spaces` are equal."""

    kind: str  # of the observations: a key of `_STORED_AS`
    shape: tuple[int, ...]
    first_action: int
    n_actions: int
    first_state: int = 0
    n_states: int = 1  # of Discrete observations
    layout: Layout | None = None  # of observations that are flattened
    choices: Layout | None = None  # of actions that are several choices at once
    # What the default rule does with observations. A saved agent keeps its own ways.
    double: bool = field(default=False, compare=False)  # whether real numbers are stored as float64
    images: list[list[int]] = field(default_factory=list, compare=False)  # each one's first input, and its shape
    embedded: bool = field(default=False, compare=False)  # whether a state goes by its remainders
    rows: int = field(default=1, compare=False)  # of a vector environment
    vector: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        checks.choice("kind", self.kind, _STORED_AS)
        self.shape = tuple(checks.integer("the observations' shape", length) for length in self.shape)
        for name, low in (("first_action", -(2**63)), ("n_actions", 1), ("first_state", -(2**63)), ("n_states", 1)):
            setattr(self, name, checks.integer(name, getattr(self, name), low))
        self.rows, self.vector = checks.integer("rows", self.rows), checks.flag("vector", self.vector)
        if self._nested is not None and self.shape != (spaces.flatdim(self._nested),):
            raise ValueError(f"layout must flatten to the shape {self.shape}")
        self.double, self.embedded = checks.flag("double", self.double), checks.flag("embedded", self.embedded)
        for start, *shape in self.images:
            room = math.prod(self.shape) - math.prod(checks.integer("an image's shape", length) for length in shape)
            checks.integer("an image's first input", start, 0, room)
        if self.actions.n != self.n_actions:
            raise ValueError(f"choices must have {self.n_actions} combinations")

    @classmethod
    def of(cls, env: Env, split: bool = False) -> Self:
        """`split` asks for the ways of the default rule."""
        if isinstance(env, VectorEnv):
            seen, actions = env.single_observation_space, env.single_action_space
            own = replace(cls._of(seen, actions), rows=env.num_envs, vector=True)
        elif isinstance(env, gymnasium.Env):
            own = cls._of(seen := env.observation_space, env.action_space)
        else:
            wanted = "a Gymnasium environment, as from gymnasium.make or gymnasium.make_vec"
            raise TypeError(f"env must be {wanted}, got {checks.short_repr(env)}")
        boxes = list(_boxes_in(seen)) if split else []
        return replace(
            own,
            double=any(not np.can_cast(np.dtype(box.dtype), np.float32) for _, box in boxes),
            images=[[start, *box.shape] for start, box in boxes if _holds_bytes(box) and is_image(box.shape)],
        )

    @classmethod
    def _of(cls, seen: gymnasium.Space[Any], space: gymnasium.Space[Any]) -> Self:
        actions = Actions.of(space)
        if isinstance(seen, spaces.Discrete):
            return cls("discrete", (), actions.first, actions.n, int(seen.start), int(seen.n), choices=actions.choices)
        if isinstance(seen, spaces.Box):
            kind, shape, layout = "pixel" if _holds_bytes(seen) else "real", seen.shape, None
        else:
            kind, layout = "real", _layout_of(seen)
            shape = (spaces.flatdim(seen),)
        return cls(kind, shape, actions.first, actions.n, layout=layout, choices=actions.choices)

    @cached_property
    def actions(self) -> Actions:
        return Actions(self.first_action, self.n_actions) if self.choices is None else Actions.combining(self.choices)

    @cached_property
    def _nested(self) -> gymnasium.Space[Any] | None:
        return None if self.layout is None else _space_of(self.layout)

    def __str__(self) -> str:
        seen = "from {} to {}".format(*self._bounds()) if self.kind == "discrete" else f"of shape {self.shape}"
        seen += f", flattened from {self.layout}," if self.layout else ""
        actions = self.choices or f"from {self.first_action} to {self.first_action + self.n_actions - 1}"
        return f"{self.kind} observations {seen} and actions {actions}"

    @property
    def dtype(self) -> np.dtype[Any]:
        """Of a stored observation."""
        return np.dtype(np.float64 if self.double else _STORED_AS[self.kind])

    @property
    def n_bytes(self) -> int:
        """Of a stored observation."""
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def input_shape(self) -> tuple[int, ...]:
        """Of an observation as the network gets it."""
        return self.shape or (int(_MODULI.sum()) if self.embedded else self.n_states,)

    def checked(self, observation: Any, *, batch: bool = False) -> NDArray[Any]:
        """A copy of one observation, or with `batch` of one or several, in the stored form."""
        return self.stored(observation if self._nested is None else _flattened(self._nested, observation), batch=batch)

    def stored(self, observation: ArrayLike, *, batch: bool = False) -> NDArray[Any]:
        """The same, for what is flat already."""
        array = as_numpy("observation", observation)
        if array.dtype.kind not in ("biuf" if self.kind == "real" else "iu"):
            wanted = "real numbers" if self.kind == "real" else "integers"
            raise TypeError(f"observation must hold {wanted}, got {checks.short_repr(observation)}")
        if array.shape != self.shape and not (batch and array.shape[1:] == self.shape):
            raise ValueError(f"observation must have shape {self.shape}, got {array.shape}")
        low, high = self._bounds()
        for extreme in (array.min(), array.max()) if array.size else ():
            checks.real("observation", extreme, low, high)
        return array.astype(self.dtype, order="C")

    def _bounds(self) -> tuple[float, float]:
        if self.kind == "discrete":
            return self.first_state, self.first_state + self.n_states - 1
        return (0, 255) if self.kind == "pixel" else (-LARGEST, LARGEST)

    def inputs(self, observations: NDArray[Any]) -> NDArray[Any]:
        """Stored observations as floats of shape `(n, *input_shape)`: one-hot if Discrete, pixels from 0 to 1."""
        if self.kind == "discrete":
            inputs = np.zeros((observations.size, *self.input_shape), np.float32)
            states = observations.reshape(-1, 1) - self.first_state
            np.put_along_axis(inputs, states % _MODULI + _MODULI.cumsum() - _MODULI if self.embedded else states, 1, 1)
            return inputs
        return (observations / np.float32(255) if self.kind == "pixel" else observations).reshape(-1, *self.input_shape)


def _holds_bytes(box: spaces.Box) -> bool:
    return bool(box.dtype == np.uint8 and (box.high == 255).all())


# Dict and Tuple observations, which Gymnasium flattens


def _layout_of(space: spaces.Space[Any]) -> Layout:
    match space:
        case spaces.Dict() if all(isinstance(key, str | int) for key in space):
            return ["Dict", *([key, _layout_of(part)] for key, part in space.items())]
        case spaces.Tuple():
            return ["Tuple", *map(_layout_of, space.spaces)]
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


def _space_of(layout: Layout) -> spaces.Space[Any]:
    """A space that flattens as the one described does."""
    match layout:
        case ["Dict", *parts]:
            return spaces.Dict([(key, _space_of(part)) for key, part in parts])
        case ["Tuple", *parts]:
            return spaces.Tuple(map(_space_of, parts))
        case ["Discrete", n, start]:
            return spaces.Discrete(checks.integer("the layout's sizes", n), start=start)
        case ["MultiDiscrete", sizes, starts]:
            return spaces.MultiDiscrete(sizes, start=starts)
        case ["Box", *shape]:
            return spaces.Box(-np.inf, np.inf, shape, np.float64)
    raise ValueError(f"layout must describe a space, got {checks.short_repr(layout)}")


def _boxes_in(space: spaces.Space[Any], start: int = 0) -> Iterator[tuple[int, spaces.Box]]:
    """Each Box, with the place where it starts in the flattened observation."""
    if isinstance(space, spaces.Box):
        yield start, space
    elif isinstance(space, spaces.Dict | spaces.Tuple):
        for part in space.values() if isinstance(space, spaces.Dict) else space.spaces:
            yield from _boxes_in(part, start)
            start += spaces.flatdim(part)


def _flattened(space: spaces.Space[Any], observation: Any) -> NDArray[Any]:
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
