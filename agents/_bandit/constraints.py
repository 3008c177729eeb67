"""The constraints on a decision: which options are allowed, and what a unit of reward is worth on each."""

from collections.abc import Mapping, Sequence, Set
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from seqproj._columns.frames import Frame, columns_of
from seqproj._support import checks
from seqproj._support.arrays import ArrayLike, Bools, Floats, as_floats, as_numpy, finite
from seqproj._support.checks import short_repr
from seqproj.agents._bandit.arms import checked_label
from seqproj.agents._masks import checked_mask, require_shape

Values: TypeAlias = ArrayLike | Mapping[Any, Any] | Sequence[Mapping[Any, Any]] | Frame
Mask: TypeAlias = Values | Set[Any] | Sequence[Set[Any]]


class Constraints(NamedTuple):
    """Each is empty where it was not given, and may have a row for each decision."""

    mask: Bools
    values: Floats

    def part(self, rows: slice) -> "Constraints":
        """Those of some of the decisions."""
        mask, values = self
        return Constraints(mask[rows] if mask.ndim == 2 else mask, values[rows] if values.ndim == 2 else values)

    def rows(self) -> tuple[Bools, Floats]:
        """With a row for each decision, or one for all."""
        mask, values = self
        return mask if mask.ndim == 2 else mask[None], values if values.ndim == 2 else values[None]


UNCONSTRAINED = Constraints(np.zeros(0, dtype=bool), np.zeros(0))


def checked_constraints(
    mask: Any, values: Any, shape: tuple[int, ...], arms: dict[Any, int], actions: Any
) -> Constraints:
    """A user's, for scores of this `shape`. They may go by the labels of `arms`, or if there are none, of `actions`."""
    if arms:
        mask, values = _by_position("mask", mask, arms), _by_position("values", values, arms)
    else:
        mask, values = (
            _by_row(name, given, actions, len(shape)) for name, given in (("mask", mask), ("values", values))
        )
    shapes = [shape[-1:], shape]
    return Constraints(
        UNCONSTRAINED.mask if mask is None else checked_mask("mask", mask, *shapes),
        UNCONSTRAINED.values if values is None else _checked_values(values, shapes),
    )


def _by_row(name: str, given: Any, actions: Any, n_axes: int) -> Any:
    """`given` in the order of the actions, where both have the same pandas index in another order."""
    if given is None:
        return None
    if n_axes == 2:
        actions = list(actions) if hasattr(actions, "iloc") and actions.ndim == 1 else actions
        if not (isinstance(actions, list | tuple) and actions and hasattr(actions[0], "iloc")):
            return given
        if hasattr(given, "iloc"):
            given = [given] * len(actions) if given.ndim == 1 else [row for _, row in given.iterrows()]
        if not isinstance(given, list | tuple) or len(given) != len(actions):
            return given
        return [_by_row(name, row, shelf, 1) for row, shelf in zip(given, actions, strict=True)]
    if not (hasattr(given, "iloc") and given.ndim == 1 and hasattr(actions, "iloc")):
        return given
    ours, theirs = actions.index, given.index
    if len(ours) != len(theirs) or ours.equals(theirs):
        return given
    if set(ours) == set(theirs):
        if not ours.is_unique:
            raise ValueError(f"{name} has the actions' index in another order, but that repeats a label; pass an array")
        return given.reindex(ours)
    # pandas always has labels, and its default ones say nothing.
    if not any(list(index) == list(range(len(index))) for index in (ours, theirs)):
        message = f"{name} has the labels {short_repr(list(theirs))}, but the actions have {short_repr(list(ours))}"
        checks.warn(f"{message}, so it is read by position; give it their index", checks.DataWarning)
    return given


def _by_position(name: str, given: Any, arms: dict[Any, int]) -> Any:
    if isinstance(given, list | tuple) and given and (isinstance(given[0], Set) or hasattr(given[0], "keys")):
        return [_by_position(name, row, arms) for row in given]
    if isinstance(given, Set) and name == "mask":
        given = dict.fromkeys(arms, False) | dict.fromkeys(given, True)
    if hasattr(given, "schema") and (columns := columns_of(given)):  # Polars and Arrow name columns by text alone
        by_text = {str(arm): arm for arm in arms}
        if not columns.keys().isdisjoint(by_text):
            given = {by_text.get(text, text): column for text, column in columns.items()}
    if not hasattr(given, "keys"):
        return given
    keys = {checked_label(key): key for key in given.keys()}  # noqa: SIM118, a Series would give its values
    # pandas always has labels. Its default ones, or ones that name no arm at all, say nothing.
    unlabelled = type(given.keys()).__name__ == "RangeIndex" or keys.keys().isdisjoint(arms)
    if keys.keys() != arms.keys() and unlabelled and not isinstance(given, Mapping):
        if any(isinstance(key, str) for key in keys):
            message = f"{name} has the labels {short_repr(list(keys))}, which are no arms, so it is read by position"
            checks.warn(f"{message}; label it with {short_repr(list(arms))}", checks.DataWarning)
        return given
    if keys.keys() != arms.keys() or len(keys) != len(given.keys()):
        strangers, absent = [key for key in keys if key not in arms], [arm for arm in arms if arm not in keys]
        fault = (
            f"{short_repr(strangers)}, which are no arms"
            if strangers
            else f"none for {short_repr(absent)}"
            if absent
            else "one twice"
        )
        raise ValueError(f"{name} must have one label for each of the arms {short_repr(list(arms))}, got {fault}")
    if isinstance(given, Mapping):
        return as_numpy(name, [given[keys[arm]] for arm in arms]).T
    places = {label: place for place, label in enumerate(keys)}
    return as_numpy(name, given)[..., [places[arm] for arm in arms]]


def _checked_values(values: ArrayLike, shapes: list[tuple[int, ...]]) -> Floats:
    given = as_floats("values", values)
    require_shape("values", given.shape, *shapes)
    if finite("values", given, given.shape).min(initial=0) < 0:
        raise ValueError(f"values must be at least 0, got {given.min():g}")
    return given
