"""An environment's actions, numbered from 0. Several choices at once count as one action for each combination."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from seqproj._support import checks
from seqproj._support.arrays import Bools, as_numpy
from seqproj.agents._deep.nested import Layout
from seqproj.agents._masks import checked_mask

MOST_COMBINATIONS = 1024


@dataclass(frozen=True, eq=False)
class Actions:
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
