"""An environment's observations and actions, as the network needs them."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete, flatdim
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from seqproj._support import checks
from seqproj._support.arrays import ArrayLike, as_numpy
from seqproj.agents._deep.actions import Actions
from seqproj.agents._deep.convolutions import is_image
from seqproj.agents._deep.drivers import Env
from seqproj.agents._deep.nested import Layout, boxes_in, flattened, layout_of, space_of
from seqproj.agents._deep.settings import LARGEST

_STORED_AS = {"discrete": np.int64, "pixel": np.uint8, "real": np.float32}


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
    rows: int = field(default=1, compare=False)  # of a vector environment
    vector: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        checks.choice("kind", self.kind, _STORED_AS)
        self.shape = tuple(checks.integer("the observations' shape", length) for length in self.shape)
        for name, low in (("first_action", -(2**63)), ("n_actions", 1), ("first_state", -(2**63)), ("n_states", 1)):
            setattr(self, name, checks.integer(name, getattr(self, name), low))
        self.rows, self.vector = checks.integer("rows", self.rows), checks.flag("vector", self.vector)
        if self._nested is not None and self.shape != (flatdim(self._nested),):
            raise ValueError(f"layout must flatten to the shape {self.shape}")
        self.double = checks.flag("double", self.double)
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
            spaces = replace(cls._of(seen, actions), rows=env.num_envs, vector=True)
        elif isinstance(env, gymnasium.Env):
            spaces = cls._of(seen := env.observation_space, env.action_space)
        else:
            wanted = "a Gymnasium environment, as from gymnasium.make or gymnasium.make_vec"
            raise TypeError(f"env must be {wanted}, got {checks.short_repr(env)}")
        boxes = list(boxes_in(seen)) if split else []
        return replace(
            spaces,
            double=any(not np.can_cast(np.dtype(box.dtype), np.float32) for _, box in boxes),
            images=[[start, *box.shape] for start, box in boxes if _holds_bytes(box) and is_image(box.shape)],
        )

    @classmethod
    def _of(cls, seen: gymnasium.Space[Any], space: gymnasium.Space[Any]) -> Self:
        actions = Actions.of(space)
        if isinstance(seen, Discrete):
            return cls("discrete", (), actions.first, actions.n, int(seen.start), int(seen.n), choices=actions.choices)
        if isinstance(seen, Box):
            kind, shape, layout = "pixel" if _holds_bytes(seen) else "real", seen.shape, None
        else:
            kind, layout = "real", layout_of(seen)
            shape = (flatdim(seen),)
        return cls(kind, shape, actions.first, actions.n, layout=layout, choices=actions.choices)

    @cached_property
    def actions(self) -> Actions:
        return Actions(self.first_action, self.n_actions) if self.choices is None else Actions.combining(self.choices)

    @cached_property
    def _nested(self) -> gymnasium.Space[Any] | None:
        return None if self.layout is None else space_of(self.layout)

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
        return self.shape or (self.n_states,)

    def checked(self, observation: Any, *, batch: bool = False) -> NDArray[Any]:
        """A copy of one observation, or with `batch` of one or several, in the stored form."""
        return self.stored(observation if self._nested is None else flattened(self._nested, observation), batch=batch)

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
            inputs = np.zeros((observations.size, self.n_states), np.float32)
            inputs[np.arange(observations.size), observations.reshape(-1) - self.first_state] = 1
            return inputs
        return (observations / np.float32(255) if self.kind == "pixel" else observations).reshape(-1, *self.input_shape)


def _holds_bytes(box: Box) -> bool:
    return bool(box.dtype == np.uint8 and (box.high == 255).all())
