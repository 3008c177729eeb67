"""Which actions are allowed, as a user or an environment says it."""

import numbers
from collections.abc import Mapping, Set

import numpy as np

from seqproj._support.arrays import ArrayLike, Bools, as_numpy
from seqproj._support.checks import short_repr


def checked_mask(name: str, mask: ArrayLike, *shapes: tuple[int, ...]) -> Bools:
    """A copy of `mask`, which must have one of `shapes` and allow something in every row."""
    if isinstance(mask, Set | Mapping):
        raise TypeError(
            f"{name} must be a boolean for each action, since actions have no labels, got {short_repr(mask)}"
        )
    given = as_numpy(name, mask)
    require_shape(name, given.shape, *shapes)
    if given.dtype.kind == "O" and all(isinstance(cell, numbers.Real | np.bool_) for cell in given.flat):
        given = given.astype(np.float64)  # pandas holds booleans as objects after a merge, and in a nullable table
    allowed = np.array(given, dtype=bool, order="C") if given.dtype.kind in "biuf" else None
    if allowed is None or (given.dtype.kind != "b" and (given != allowed).any()):
        raise ValueError(f"{name} must hold True and False, or 1 and 0, got {short_repr(mask)}")
    if not allowed.any(axis=-1).all():
        row = f" in row {allowed.any(axis=-1).argmin()}" if allowed.ndim == 2 else ""
        raise ValueError(f"{name} must allow at least one action, got only False{row}")
    return allowed


def require_shape(name: str, shape: tuple[int, ...], *shapes: tuple[int, ...]) -> None:
    if shape not in shapes:
        raise ValueError(f"{name} must have shape {' or '.join(map(str, dict.fromkeys(shapes)))}, got {shape}")
