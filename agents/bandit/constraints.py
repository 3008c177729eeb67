"""The constraints on a decision: which options are allowed, what a reward is worth on each, and its cost."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Set
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from seqproj._base import as_floats, finite, short_repr
from seqproj.agents.bandit.choice import COST, VALUE
from seqproj.agents.masks import Labelled, as_numbers, checked_mask, labelled, require_shape, spelling
from seqproj.features import Frame, cells_of, checked_label, columns_of, holds_rows, is_list, row_of, rows_of
from seqproj.types import ArrayLike, Bools, Floats

Values: TypeAlias = ArrayLike | Mapping[Any, Any] | Sequence[Mapping[Any, Any]] | Frame
Mask: TypeAlias = Values | Set[Any] | Sequence[Set[Any]]


class Constraints(NamedTuple):
    """Each is empty where it was not given, and may have a row for each decision."""

    mask: Bools
    payoffs: Floats  # for each option, its value and its cost

    def part(self, rows: slice) -> "Constraints":
        """Those of some of the decisions."""
        mask, payoffs = self
        return Constraints(mask[rows] if mask.ndim == 2 else mask, payoffs[rows] if payoffs.ndim == 3 else payoffs)

    def rows(self) -> tuple[Bools, Floats]:
        """With a row for each decision, or one for all."""
        mask, payoffs = self
        return mask if mask.ndim == 2 else mask[None], payoffs if payoffs.ndim == 3 else payoffs[None]

    def net(self, scores: Floats, offset: float) -> Floats:
        """What ranks the options. Without payoffs, the offset is the same for all, and is left out."""
        return (scores + offset) * self.payoffs[..., VALUE] - self.payoffs[..., COST] if self.payoffs.size else scores


UNCONSTRAINED = Constraints(np.zeros(0, dtype=bool), np.zeros((0, 2)))


def checked_constraints(
    mask: Any, values: Any, costs: Any, shape: tuple[int, ...], arms: dict[Any, int], actions: Any
) -> Constraints:
    """A user's, for scores of this `shape`. They may go by the labels of `arms`, or if there are none, of `actions`."""
    shapes, mask = [shape[-1:], shape], _by_position("mask", mask, shape, arms, actions)
    mask = UNCONSTRAINED.mask if mask is None else checked_mask("mask", mask, *shapes)
    if values is None and costs is None:
        return Constraints(mask, UNCONSTRAINED.payoffs)

    def read(name: str, given: Any, default: float, *others: tuple[int, ...]) -> Floats:
        if given is None:
            return np.array(default)
        numbers = as_floats(name, _by_position(name, given, shape, arms, actions))
        require_shape(name, numbers.shape, *shapes, *others)
        return finite(name, numbers, numbers.shape)

    # One value for all options changes nothing, but beside costs.
    values, costs = read("values", values, 1.0, *[()] * (costs is not None)), read("costs", costs, 0.0)
    if values.min(initial=0) < 0:
        raise ValueError(f"values must be at least 0, got {values.min():g}")
    payoffs = np.empty((*max(values.shape, costs.shape, key=len), 2))
    payoffs[..., VALUE], payoffs[..., COST] = values, costs
    return Constraints(mask, payoffs)


def _by_position(name: str, given: Any, shape: tuple[int, ...], arms: dict[Any, int], actions: Any) -> Any:
    if given is None or type(given) is np.ndarray:
        return given
    if arms:
        return _arranged(partial(_by_arm, arms), name, given)
    if len(shape) == 2 and (sets := _sets_of(actions)):
        return _arranged_by_set(sets, name, given)
    return _arranged(partial(_by_action, actions), name, given)


def _arranged(match: Callable[[str, Labelled], Any], name: str, given: Any) -> Any:
    """`given`, or each of its rows, in the options' order and without labels."""
    if isinstance(given, list | tuple) and given and (is_list(given[0]) or isinstance(given[0], Set | Mapping)):
        return [row if (named := _read(name, row)) is None else match(name, named) for row in given]
    return given if (named := _read(name, given)) is None else match(name, named)


def _arranged_by_set(sets: Sequence[Any], name: str, given: Any) -> Any:
    """The same, where each decision has actions of its own."""
    named = _read(name, given)
    if named is None:
        if not (isinstance(given, list | tuple) and len(given) == len(sets)):
            return given
        return [_arranged(partial(_by_action, each), name, row) for each, row in zip(sets, given, strict=True)]
    if named.cells.shape[:-1] not in ((), (len(sets),)):
        raise ValueError(f"{name} must have a row for each of the {len(sets)} sets of actions, got {len(named.cells)}")
    rows = named.cells if named.cells.ndim == 2 else [named.cells] * len(sets)
    return [_by_action(each, name, named._replace(cells=row)) for each, row in zip(sets, rows, strict=True)]


def _read(name: str, given: Any) -> Labelled | None:
    if name != "mask" and isinstance(given, Set):
        raise TypeError(f"{name} must give a number for each option, got the set {short_repr(given)}")
    return labelled(name, given)


def _sets_of(actions: Any) -> Sequence[Any]:
    """The sets in a batch, if they have labels or columns. One set that serves every decision gives none."""
    sets = list(actions) if hasattr(actions, "iloc") and actions.ndim == 1 else actions
    if not isinstance(sets, list | tuple):
        return ()
    return sets if any(holds_rows(each) and row_of(each) is None for each in sets) else ()


def _by_arm(arms: dict[Any, int], name: str, given: Labelled) -> Any:
    given = Labelled(list(map(checked_label, given.labels)), given.cells, given.source)
    return given.cells if _says_nothing(given, arms) else _matched(name, given, arms, "arms")


def _by_action(actions: Any, name: str, given: Labelled) -> Any:
    """Actions are labelled by their pandas index, or else by a column that holds the labels, such as their ids."""
    has_index = hasattr(actions, "iloc")
    index = actions.index.tolist() if has_index else []
    if given.ordered and has_index and (given.labels == index or _same_index(actions, given.source)):
        return given.cells
    places = {label: place for place, label in enumerate(index)}
    if _says_nothing(given, places):
        return given.cells
    if index == list(range(len(index))) and not (has_index and None not in _places(given.labels, places)):
        if (column := _naming_column(name, given, actions)) is not None:
            return _matched(name, given, column, "actions")
        if given.ordered:  # the actions have no labels to hold it against
            return given.cells
        if not has_index:
            raise TypeError(
                f"{name} must have an entry for each action in turn, since the actions have no labels such as "
                f"{short_repr(given.labels)}; or pass them as a DataFrame with that index"
            )
    if len(places) < len(index):
        raise ValueError(f"{name} goes by label, but the actions' index repeats a label; pass an array")
    if not given.ordered and set(given.labels) <= set(range(len(index))):
        _require_one_reading(name, given, places)
    return _matched(name, given, places, "actions")


def _same_index(actions: Any, source: Any) -> bool:
    """pandas takes a missing label to equal itself."""
    return hasattr(source, "iloc") and bool(actions.index.equals(source.keys()))


def _require_one_reading(name: str, given: Labelled, places: dict[Any, int]) -> None:
    """`act` returns positions, so the numbers in a set or a dict may be meant as such."""
    if all(label in places for label in given.labels) and any(places[label] != label for label in given.labels):
        raise ValueError(
            f"{name} has the labels {short_repr(given.labels)}, which could be the actions' positions or their "
            f"index {short_repr(list(places))}; pass an array, or a Series with that index"
        )


def _naming_column(name: str, given: Labelled, actions: Any) -> dict[Any, int] | None:
    """Each action's position under its cell, in the column that holds the labels, if one gives them another order."""
    labels = list(map(spelling, given.labels))
    wanted, readings, rivals = set(labels), {}, []
    # Row numbers that a filter left behind can equal a column of numbers by chance, so those are never matched.
    are_names = as_numbers(labels) is None
    for title, column in _columns(actions).items():
        if getattr(getattr(column, "dtype", None), "kind", None) == "f":  # measurements, which name nothing
            continue
        cells = ["" if is_list(cell) else spelling(cell) for cell in cells_of(column)]
        if given.ordered and cells == labels:
            return None
        places = {cell: place for place, cell in enumerate(cells)}
        shared = len(wanted & places.keys())
        if shared == len(wanted) or (are_names and 2 * shared > len(wanted)):
            rivals.append(title)
        if are_names and shared == len(wanted) and len(places) == len(cells):
            readings[tuple(places[label] for label in labels)] = places
    if len(readings) == 1:
        return readings.popitem()[1]
    if rivals:
        raise ValueError(
            f"{name} has the labels {short_repr(given.labels)}, which may or may not be the actions' column "
            f"{short_repr(rivals[0])}; label both with one pandas index, or pass an array"
        )
    return None


def _columns(actions: Any) -> Mapping[Any, Any]:
    if rows := rows_of(actions):
        return {title: [row.get(title) for row in rows] for title in rows[0]}
    if isinstance(actions, Mapping) or (hasattr(actions, "iloc") and actions.ndim == 2):
        return {title: column for title, column in actions.items() if is_list(column)}
    return columns_of(actions) or {}


def _says_nothing(given: Labelled, options: dict[Any, int]) -> bool:
    """Whether it has only the labels that pandas or Polars gives by default, and the options have others."""
    labels, numbers = given.labels, range(len(given.labels))
    if not given.ordered or set(labels) == options.keys():
        return False
    if hasattr(given.source, "iloc") and type(given.source.keys()).__name__ == "RangeIndex":
        return labels == list(numbers)
    is_default = all(str(label) in (f"{n}", f"column_{n}") for n, label in enumerate(labels))
    return is_default and all(place is None for place in _places(labels, options))


def _places(labels: list[Any], options: dict[Any, int]) -> list[int | None]:
    """The option that each label is, or else the only one that is spelt like it."""
    if all(label in options for label in labels):
        return [options[label] for label in labels]
    spellings = {option: spelling(option) for option in options}
    counts = Counter(spellings.values())
    alike = {text: options[option] for option, text in spellings.items() if counts[text] == 1}
    return [options.get(label, alike.get(spelling(label))) for label in labels]


def _matched(name: str, given: Labelled, options: dict[Any, int], kind: str) -> Any:
    """The cells in the options' order. Each option needs one label, but a set leaves out those that are forbidden."""
    places = _places(given.labels, options)
    taken, is_set = set(places), isinstance(given.source, Set)
    if None not in taken and (is_set or len(taken) == len(places) == len(options)):
        cells = np.zeros((*given.cells.shape[:-1], len(options)), given.cells.dtype)
        cells[..., np.array(places, dtype=np.int64)] = given.cells
        return cells
    if strangers := [label for label, place in zip(given.labels, places, strict=True) if place is None]:
        fault = f"{short_repr(strangers)}, which are no {kind}" + "; to go by position, pass an array" * given.ordered
    elif absent := [option for option, place in options.items() if place not in taken]:
        fault = f"none for {short_repr(absent)}"
    else:
        fault = "one twice"
    raise ValueError(f"{name} must have one label for each of the {kind} {short_repr(list(options))}, got {fault}")
