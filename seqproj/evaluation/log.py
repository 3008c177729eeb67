"""Rows of a log, checked whole, in the shapes that the kernel needs.

The checks of its values are compiled, since a log often comes a row at a time.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from seqproj._base import as_floats, as_numpy, finite, short_repr
from seqproj._jit import entry, kernel, own_row
from seqproj.evaluation.weights import SLACK
from seqproj.features import list_in, tidy
from seqproj.types import Floats, Ints

# Probabilities may have been through float32.
_ROUNDING = 1e-5
# Or they may have been printed with a few digits, which explains at most such a gap in their sum.
_MOST_DIGITS, _WIDEST_GAP = 6, 0.2

FINE, POSITION, REWARD, RANGE, SUM, PLAYED, FLOOR, NO_ROOM = range(8)

_MESSAGES = {
    POSITION: "position must be an integer from 0 to {last}, since target has {n_options} options, got",
    REWARD: "reward must be within bounds=({low:g}, {high:g}), got",
    RANGE: "{name} must be probabilities, from 0 to 1, got",
    SUM: "{name} must be probabilities that sum to 1, got the sum",
    PLAYED: "propensity must be above 0 and at most 1 for the option that was played, got",
    FLOOR: "propensity must be at least floor={floor:g} for each option that the policies judged can take, got",
    NO_ROOM: "propensity must leave floor={floor:g} for each other option that the policies can take, got",
}
_NONE = np.zeros((0, 0))


class Log(NamedTuple):
    """Each table has a row for each of the log's, or one for all. Rewards and predictions are on [0, 1]."""

    positions: Ints
    rewards: Floats
    probabilities: Floats  # one column of propensities, unless `whole`
    whole: bool
    deltas: Floats  # the target, less the baseline if there is one
    policy: Floats  # the mean of the two
    predictions: Floats  # with no columns where none were given


def checked_log(
    position: Any,
    reward: Any,
    propensity: Any,
    policies: Mapping[str, Any],
    predictions: Any,
    bounds: tuple[float, float],
    floor: float,
) -> Log:
    """For a user's arguments. `policies` has the target, and then any baseline."""
    places = _numbers("position", position)
    if places.ndim > 1:
        raise ValueError(f"position must be a number, or one for each row, got shape {places.shape}")
    n, (low, high), rewards = places.size, bounds, _numbers("reward", reward)
    if rewards.shape != places.shape:
        raise ValueError(f"reward must have the shape of position, {places.shape}, got {rewards.shape}")
    if n == 0:  # an empty column of lists cannot say how wide it is
        return Log(places.astype(np.int64), rewards, _NONE, False, _NONE, _NONE, _NONE)
    _require_one_order({"propensity": propensity, **policies, "predictions": predictions}, places.ndim == 0)
    target = _table("target", policies["target"], n)
    n_options = target.shape[1]
    tables = {name: _table(name, policy, n, n_options) for name, policy in policies.items() if name != "target"}
    p, whole = _probabilities(propensity, places.ndim == 0, n, n_options)

    def require(found: tuple[int, int, float], n_rows: int, name: str = "") -> None:
        if found[0]:
            terms = {"name": name, "last": n_options - 1, "n_options": n_options, "low": low, "high": high}
            rule = _MESSAGES[found[0]].format(floor=floor, **terms)
            raise ValueError(f"{rule} {found[2]:.10g}" + f" in row {found[1]}" * (n_rows > 1))

    deltas, policy = np.zeros((2, max([len(target), *map(len, tables.values())]), n_options))
    for name, table in {"target": target, **tables}.items():
        require(_check_distributions(table, name == "target", 1 / len(policies), deltas, policy), len(table), name)
    if whole:
        given, p = p, np.zeros(p.shape)
        require(_check_distributions(given, True, 1.0, _NONE, p), len(p), "propensity")
    places, rewards = places.reshape(n), rewards.reshape(n)
    require(_check_rows(places, rewards, low, high, p, whole, floor, policy), n)
    guesses = np.zeros((1, 0))
    if predictions is not None:
        guesses = _table("predictions", predictions, n, n_options)
        if not np.isfinite(guesses).all():
            raise ValueError(f"predictions must be finite, got {guesses[~np.isfinite(guesses)][0]}")
        guesses = (np.minimum(np.maximum(guesses, low), high) - low) / (high - low)
    return Log(places.astype(np.int64), (rewards - low) / (high - low), p, whole, deltas, policy, guesses)


def checked_bounds(bounds: Any) -> tuple[float, float]:
    low, high = finite("bounds", bounds, (2,)).tolist()
    if not low < high:
        raise ValueError(f"bounds must be the least reward and then a greater one, got {short_repr(bounds)}")
    return low, high


def _require_one_order(tables: Mapping[str, Any], one_row: bool) -> None:
    """`position` is a place, so options that are named must be named in one order."""
    first: tuple[str, list[Any]] | None = None
    for name, given in tables.items():
        if hasattr(given, "iloc"):
            is_rows = given.ndim == 1 and (given.dtype == object or (name == "propensity" and not one_row))
            labels = None if is_rows else list(given.keys())
        else:
            labels = list(getattr(given, "column_names", given.columns)) if hasattr(given, "schema") else None
        if labels and first and labels != first[1] and set(labels) == set(first[1]):
            order = f"{first[0]}, {short_repr(first[1])}"
            raise ValueError(f"{name} must have its options in the order of {order}, got {short_repr(labels)}")
        first = first or ((name, labels) if labels else None)


def _numbers(name: str, given: Any) -> Floats:
    """A table's column of lists, as a log of decisions has, counts as rows, also after a CSV file."""
    if type(given) is float:
        return np.array(given)
    array = given if type(given) is np.ndarray else as_numpy(name, given)
    if array.dtype.kind != "O" or array.ndim != 1:
        return as_floats(name, array)
    rows = [list_in(tidy(row)) or row if isinstance(row, str) else row for row in array]
    if len(widths := {np.size(row) for row in rows}) > 1:
        raise ValueError(f"{name} must have one number of options in a call, got {sorted(widths)}; split the log")
    return as_floats(name, rows)


def _table(name: str, given: Any, n: int, n_options: int | None = None) -> Floats:
    array = _numbers(name, given)
    table = array[None] if array.ndim == 1 else array
    if table.ndim != 2 or len(table) not in (1, n) or table.shape[1] != (n_options or table.shape[1] or 1):
        width = n_options or "K"
        raise ValueError(
            f"{name} must have shape ({width},) or ({n}, {width}), an entry for each option, got {array.shape}"
        )
    return table


def _probabilities(given: Any, one_row: bool, n: int, n_options: int) -> tuple[Floats, bool]:
    """The logging policy's, and whether they are all of each row's."""
    array = _numbers("propensity", given)
    if array.ndim >= (1 if one_row else 2):
        return _table("propensity", array, n, n_options), True
    if array.shape not in ((), (n,)):
        shapes = f"({n},), or ({n}, {n_options}) with all of each row's probabilities"
        raise ValueError(f"propensity must be a number, or have shape {shapes}, got {array.shape}")
    return array.reshape(-1, 1).copy(), False


@entry
def _check_distributions(
    table: Floats, adds: bool, share: float, deltas: Floats, mean: Floats
) -> tuple[int, int, float]:
    """The first fault, its row and its value. Each row, scaled to sum to 1, goes into `deltas` and into `mean`."""
    for i in range(len(table)):
        row_sum = 0.0
        for p in table[i]:
            if not 0.0 <= p <= 1.0 + _ROUNDING:
                return RANGE, i, p
            row_sum += p
        if abs(row_sum - 1.0) > _ROUNDING and abs(row_sum - 1.0) > _rounding_of(table[i]) + _ROUNDING:
            return SUM, i, row_sum
        for row in range(i, i + 1) if len(table) > 1 else range(len(mean)):
            for b in range(table.shape[1]):
                own = table[i, b] / row_sum
                mean[row, b] += share * own
                if deltas.size:
                    deltas[row, b] += own if adds else -own
    return FINE, 0, 0.0


@kernel
def _rounding_of(row: Floats) -> float:
    """How far rounding may have moved the sum, by the digits that the entries have: two decimals at the least."""
    digits, largest, is_half = 1, 1e-300, True
    for p in row:
        largest, is_half = max(largest, p), is_half and math.frexp(p)[0] * 2048.0 % 1.0 == 0.0
        while p > 0.0 and digits <= _MOST_DIGITS:
            scaled = 10.0 ** (math.log10(p) % 1.0 + digits - 1)
            if abs(scaled - math.floor(scaled + 0.5)) <= 2e-7 * scaled:
                break
            digits += 1
    unit = min(10.0 ** (math.floor(math.log10(largest)) + 1.0 - digits), 0.01)
    return max(min(row.size * unit / 2.0, _WIDEST_GAP), 2.0**-8 * is_half)  # or they are floats of 16 bits


@entry
def _check_rows(
    positions: Floats, rewards: Floats, low: float, high: float, p: Floats, whole: bool, floor: float, takes: Floats
) -> tuple[int, int, float]:
    """The first fault, its row and its value. `takes` is positive where a policy that is judged can take an option."""
    for i in range(positions.size):
        if not (0.0 <= positions[i] < takes.shape[1] and math.floor(positions[i]) == positions[i]):
            return POSITION, i, positions[i]
        if not low <= rewards[i] <= high:
            return REWARD, i, rewards[i]
        if not whole:
            p[own_row(p, i), 0] = _unrounded(p[own_row(p, i), 0], takes.shape[1])
        fault, value = _check_propensity(int(positions[i]), p[own_row(p, i)], whole, floor, takes[own_row(takes, i)])
        if fault:
            return fault, i, value
    return FINE, 0, 0.0


@kernel
def _unrounded(p: float, n_options: int) -> float:
    """An even chance that has been rounded down, as to 0.33, is made whole again. A lower weight is the safe error."""
    even = 1.0 / n_options
    for digits in range(2, _MOST_DIGITS + 1 if 0.95 * even < p < even else 0):
        if abs(p * 10.0**digits - math.floor(even * 10.0**digits)) < 1e-6 * p * 10.0**digits:
            return even
    return p


@kernel
def _check_propensity(played: int, p: Floats, whole: bool, floor: float, takes: Floats) -> tuple[int, float]:
    chosen, least = p[played if whole else 0], floor * (1.0 - SLACK)
    if not 0.0 < chosen <= 1.0 + _ROUNDING * whole:
        return PLAYED, chosen
    left = 1.0 + _ROUNDING - chosen
    for b in range(takes.size if floor else 0):
        if takes[b] > 0.0:
            if (whole or b == played) and p[b if whole else 0] < least:
                return FLOOR, p[b if whole else 0]
            left -= least * (b != played)
    return FINE if left >= 0.0 else NO_ROOM, chosen
