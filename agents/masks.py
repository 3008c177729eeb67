"""Which actions are allowed, as a user or an environment says it."""

import numbers
import re
import unicodedata
from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqproj._base import as_numpy, short_repr
from seqproj.features import columns_of
from seqproj.types import ArrayLike, Bools


class Labelled(NamedTuple):
    """A mask or values that name their options. The last axis of `cells` follows `labels`."""

    labels: list[Any]
    cells: NDArray[Any]
    source: Any

    @property
    def ordered(self) -> bool:
        """Whether it could be read by position too, as a Series or a table can."""
        return not isinstance(self.source, Set | Mapping)


def labelled(name: str, given: Any) -> Labelled | None:
    """`given` with its labels, if it has any. A set names the options that are allowed."""
    if hasattr(given, "iloc"):
        return Labelled(given.keys().tolist(), as_numpy(name, given), given)
    if isinstance(given, Set):
        return Labelled(list(given), np.ones(len(given), dtype=bool), given)
    columns = given if isinstance(given, Mapping) else columns_of(given)
    return None if columns is None else Labelled(list(columns), as_numpy(name, list(columns.values())).T, given)


def spelling(label: Any) -> str:
    """What is left of a label after a trip through JSON, a CSV file or a column's name.

    >>> {spelling(label) for label in (101, 101.0, "101", " 101")}, spelling("Tea")
    ({'101'}, 'tea')
    """
    return unicodedata.normalize("NFKC", str(label)).strip().casefold().removesuffix(".0")


def as_numbers(labels: list[Any]) -> list[int] | None:
    """The labels as integers, if that is what they all spell."""
    texts = list(map(spelling, labels))
    return list(map(int, texts)) if all(re.fullmatch(r"-?\d{1,40}", text) for text in texts) else None


def checked_mask(name: str, mask: ArrayLike, *shapes: tuple[int, ...]) -> Bools:
    """A copy of `mask`, which must have one of `shapes` and allow something in every row.

    The actions are numbered in turn, so labels that are such numbers give the order, and any others say nothing.
    """
    if isinstance(mask, Set | Mapping):
        raise TypeError(
            f"{name} must be a boolean for each action, since actions have no labels, got {short_repr(mask)}"
        )
    named = None if type(mask) is np.ndarray else labelled(name, mask)
    given = as_numpy(name, mask) if named is None else named.cells
    if named is not None and (ids := as_numbers(named.labels)) and max(ids) - min(ids) + 1 == len(set(ids)) == len(ids):
        given = given[..., np.argsort(ids)]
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
