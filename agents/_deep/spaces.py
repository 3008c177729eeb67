"""An environment's observations and actions, as the network needs them."""

import math
from dataclasses import dataclass
from typing import Any, Self

import gymnasium
import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from numpy.typing import NDArray
from torch import Tensor

from seqproj._support import checks
from seqproj._support.arrays import ArrayLike, as_numpy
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

    def __post_init__(self) -> None:
        checks.choice("kind", self.kind, _STORED_AS)
        self.shape = tuple(checks.integer("the observations' shape", length) for length in self.shape)
        for name, low in (("first_action", -(2**63)), ("n_actions", 1), ("first_state", -(2**63)), ("n_states", 1)):
            setattr(self, name, checks.integer(name, getattr(self, name), low))

    @classmethod
    def of(cls, env: gymnasium.Env[Any, Any]) -> Self:
        if not isinstance(env, gymnasium.Env):
            raise TypeError(f"env must be one Gymnasium environment, as from gymnasium.make, got {checks.shown(env)}")
        seen, actions = env.observation_space, env.action_space
        if not isinstance(actions, Discrete):
            raise ValueError(f"env must have Discrete actions, got {type(actions).__name__}")
        if isinstance(seen, Discrete):
            return cls("discrete", (), int(actions.start), int(actions.n), int(seen.start), int(seen.n))
        if not isinstance(seen, Box):
            raise ValueError(
                f"env must have Box or Discrete observations, got {type(seen).__name__}; "
                "gymnasium.wrappers.FlattenObservation makes a Box"
            )
        pixels = seen.dtype == np.uint8 and (seen.high == 255).all()
        return cls("pixel" if pixels else "real", seen.shape, int(actions.start), int(actions.n))

    def __str__(self) -> str:
        seen = "from {} to {}".format(*self._bounds()) if self.kind == "discrete" else f"of shape {self.shape}"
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

    def checked(self, observation: ArrayLike, *, batch: bool = False) -> NDArray[Any]:
        """A copy of one observation, or with `batch` of one or several, in the stored type."""
        array = as_numpy("observation", observation)
        if array.dtype.kind not in ("biuf" if self.kind == "real" else "iu"):
            wanted = "real numbers" if self.kind == "real" else "integers"
            raise TypeError(f"observation must hold {wanted}, got {checks.shown(observation)}")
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

    def inputs(self, observations: NDArray[Any], device: torch.device) -> Tensor:
        """Stored observations as float32 of shape `(n, *input_shape)`: one-hot if Discrete, pixels from 0 to 1."""
        stored = torch.from_numpy(observations).to(device)
        if self.kind == "discrete":
            return torch.nn.functional.one_hot(stored.reshape(-1) - self.first_state, self.n_states).float()
        return (stored.float() / 255 if self.kind == "pixel" else stored).reshape(-1, *self.input_shape)
