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
from seqproj.agents._deep.drivers import Env
from seqproj.agents._deep.nested import Layout, flattened, layout_of, space_of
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

    @classmethod
    def of(cls, env: Env) -> Self:
        if isinstance(env, VectorEnv):
            return replace(
                cls._of(env.single_observation_space, env.single_action_space), rows=env.num_envs, vector=True
            )
        if not isinstance(env, gymnasium.Env):
            wanted = "a Gymnasium environment, as from gymnasium.make or gymnasium.make_vec"
            raise TypeError(f"env must be {wanted}, got {checks.short_repr(env)}")
        return cls._of(env.observation_space, env.action_space)

    @classmethod
    def _of(cls, seen: gymnasium.Space[Any], actions: gymnasium.Space[Any]) -> Self:
        if not isinstance(actions, Discrete):
            raise ValueError(f"env must have Discrete actions, got {type(actions).__name__}")
        choices = int(actions.start), int(actions.n)
        if isinstance(seen, Discrete):
            return cls("discrete", (), *choices, int(seen.start), int(seen.n))
        if not isinstance(seen, Box):
            layout = layout_of(seen)
            return cls("real", (flatdim(seen),), *choices, layout=layout)
        pixels = seen.dtype == np.uint8 and (seen.high == 255).all()
        return cls("pixel" if pixels else "real", seen.shape, *choices)

    @cached_property
    def _nested(self) -> gymnasium.Space[Any] | None:
        return None if self.layout is None else space_of(self.layout)

    def __str__(self) -> str:
        seen = "from {} to {}".format(*self._bounds()) if self.kind == "discrete" else f"of shape {self.shape}"
        seen += f", flattened from {self.layout}," if self.layout else ""
        actions = f"from {self.first_action} to {self.first_action + self.n_actions - 1}"
        return f"{self.kind} observations {seen} and actions {actions}"

    @property
    def dtype(self) -> np.dtype[Any]:
        """Of a stored observation."""
        return np.dtype(_STORED_AS[self.kind])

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

    def inputs(self, observations: NDArray[Any]) -> NDArray[np.float32]:
        """Stored observations as float32 of shape `(n, *input_shape)`: one-hot if Discrete, pixels from 0 to 1."""
        if self.kind == "discrete":
            inputs = np.zeros((observations.size, self.n_states), np.float32)
            inputs[np.arange(observations.size), observations.reshape(-1) - self.first_state] = 1
            return inputs
        return (observations / np.float32(255) if self.kind == "pixel" else observations).reshape(-1, *self.input_shape)
