"""The public class: it checks a user's input, and holds the state."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from seqproj._base import Saveable, as_floats, atomic, checks, exclusive, read_only, short_repr
from seqproj._jit import Bound
from seqproj.evaluation import N_POINTS, checked_bounds
from seqproj.experiment import elimination, results
from seqproj.experiment.assignment import Assigner
from seqproj.experiment.elimination import DONE_AT, POINTS, USERS, WINNER, Rows, T, Trial
from seqproj.features import Label, Labels, labels_of, place_of, places_of
from seqproj.types import ArrayLike, Floats, Given, Saved, Seed, State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_VARIANTS = 1000
_MOST_USERS = 2**52


class Experiment(Saveable):
    """An A/B/n test. It splits users evenly, drops the losers as it goes, and names a winner.

    You may look after every update, and stop at any time: the chance of a wrong winner stays below `delta`. That needs
    each user to count once, and no reward to be left out for being late. The base rate may drift, as long as the order
    of the variants does not.

    Args:
        variants: From 2 to 1000 names or numbers, or a count. Differences are from the first, so put the control there.
        delta: The chance that the winner is wrong.
        margin: A difference too small to matter, in the reward's units: 0.001 is 0.1 points of a conversion rate.
            With one, the test also ends when the best variants are alike.
        bounds: The least and the greatest reward that there can be. Cap revenue at the greater.
        seed: The experiment's name, which `assign` hashes a user's id with. Or an integer, a `SeedSequence` or a
            `Generator`, under which the draws for visitors with no id repeat too.

    Raises:
        ValueError: If an argument is out of range.

    >>> test = Experiment(["old", "new"], seed="checkout button")
    >>> test.assign("user 17") == test.assign("user 17")
    True
    >>> test.update_counts({"old": (5000, 151), "new": (5030, 240)})
    >>> test.winner
    'new'
    """

    __slots__ = ("_assigner", "_bounds", "_delta", "_kernels", "_margin", "_places", "_trial", "_variants")
    _variants: Given[list[Any]]
    _delta: Given[float]
    _margin: Given[float]
    _bounds: Given[tuple[float, float]]
    _trial: Saved[Trial]
    _assigner: Saved[Assigner]

    def __init__(
        self,
        variants: Labels,
        *,
        delta: float = 0.05,
        margin: float = 0.0,
        bounds: tuple[float, float] = (0.0, 1.0),
        seed: Seed | str = None,
    ) -> None:
        self._start(variants, delta, margin, bounds, seed)

    def _start(self, variants: Labels, delta: float, margin: float, bounds: Any, seed: Seed | str) -> None:
        self._variants, self._delta = _checked_variants(variants), checks.fraction("delta", delta)
        self._bounds = low, high = checked_bounds(bounds)
        self._margin = checks.real("margin", margin, 0, high - low)
        self._places = {variant: place for place, variant in enumerate(self._variants)}
        self._trial = Trial.of(len(self._variants), self._delta, self._margin / (high - low))
        functions = elimination.mismatch, elimination.bet, elimination.look, elimination.read
        self._kernels, self._assigner = {each: Bound(each, self._trial) for each in functions}, Assigner(seed)
        self._assigner.offer(self._variants)

    def assign(self, user: object = None) -> Label:
        """Choose the variant that a user is to see, evenly among the active ones.

        Args:
            user: An id: text, a whole number, bytes or a UUID. It gets the same variant in every process, for as long
                as that is active, and 17 is the same user as "17". Without one, the choice is random.

        Returns:
            The variant.

        Raises:
            ValueError: If there is an id, but the experiment has no seed.
        """
        with self._call_guard:
            return self._assigner.assign(user)

    @atomic
    def update(self, variant: Any, reward: ArrayLike) -> None:
        """Add one user, or a period's users in any order. Pass those who did not convert too.

        Each call is one look, so it needs all the variants' users of its period. Those of a dropped variant are taken.

        Args:
            variant: The one that the user saw, or one for each.
            reward: What the user gave, or a number for each. Higher is better.

        Raises:
            ValueError: If a variant is unknown, a reward is outside `bounds`, or the counts contradict an even split.
                No row is added then.
        """
        indexes = [each.index for each in list[Any]([variant, reward]) if hasattr(each, "iloc")]
        if len(indexes) == 2 and not indexes[0].equals(indexes[1]):
            raise ValueError("variant and reward must have the same index, so that their rows are of the same users")
        places, rewards = places_of(variant, self._places, "variant"), as_floats("reward", reward)
        if rewards.ndim > 2 or rewards.shape[1:] not in ((), (1,)):
            raise ValueError(f"reward must be a number, or one for each user, got shape {rewards.shape}")
        rewards, (low, high) = rewards.reshape(-1), self._bounds
        if isinstance(places, int):
            places = np.full(rewards.size, places)
        elif places.size != rewards.size:
            raise ValueError(f"reward must have a number for each of the {places.size} variants, got {rewards.size}")
        if not (inside := (low <= rewards) & (rewards <= high)).all():
            raise ValueError(self._beyond_bounds(rewards, int(inside.argmin())))
        self._take(Rows.tallied(places, (rewards - low) / (high - low)))

    def _beyond_bounds(self, rewards: Floats, row: int) -> str:
        (low, high), got = self._bounds, f"got {rewards[row]:.10g}" + f" in row {row}" * (rewards.size > 1)
        if math.isnan(rewards[row]):
            return f"reward must be a number, {got}; pass 0 for a user who did not convert"
        return (
            f"reward must be within bounds=({low:g}, {high:g}), {got}; for revenue, build the Experiment with bounds "
            "that suit it, and cap each reward at them, as numpy.clip does"
        )

    @atomic
    def update_counts(self, counts: Mapping[Any, Sequence[int]]) -> None:
        """Add a period's conversions. It is the same as `update` with a row of 0 or 1 for each user.

        Args:
            counts: For each variant, its new users in this period and how many of them converted. Not running totals.

        Raises:
            ValueError: If a variant is unknown, a count is impossible, the counts contradict an even split, or `bounds`
                are not (0, 1). Nothing is added then.
        """
        if self._bounds != (0, 1):
            raise ValueError(f"update_counts needs bounds=(0, 1), got {self._bounds}; pass each reward to update")
        if not isinstance(counts, Mapping):
            got = type(counts).__name__
            raise TypeError(f"counts must be a dict from a variant to (users, conversions), got a {got}")
        users = np.zeros((k := len(self._variants), 2), np.int64)
        for variant, pair in counts.items():
            users[place_of(variant, self._places, "variant")] = _checked_counts(variant, pair)
        self._take(Rows(np.arange(k).repeat(2), np.tile([0.0, 1.0], k), users.reshape(-1)))

    def _take(self, rows: Rows) -> None:
        if not (n := int(rows.users.sum())):
            return
        checks.integer("the number of users", self.t + n, 1, _MOST_USERS)
        most, fewest, *users, alone = self._kernels[elimination.mismatch].run(rows)
        if most >= 0:
            raise ValueError(results.mismatch([self._variants[most], self._variants[fewest]], users, alone))
        for part in elimination.rounds(rows, self.t):
            self._kernels[elimination.bet].run(part)
        if self._kernels[elimination.look].run():
            self._assigner.offer(self.active)

    delta: float = read_only("_delta", "The chance that the winner is wrong.")
    margin: float = read_only("_margin", "How far the winner may be below the best variant.")
    bounds: tuple[float, float] = read_only("_bounds", "The least and the greatest reward.")

    @property
    def variants(self) -> list[Label]:
        """All of them, in the order given."""
        return list(self._variants)

    @property
    @exclusive
    def active(self) -> list[Label]:
        """The variants that are not shown to be worse than another. None is dropped once there is a winner."""
        return [each for each, at in zip(self._variants, self._trial.dropped_at.tolist(), strict=True) if not at]

    @property
    @exclusive
    def winner(self) -> Label:
        """None, or a variant that is within `margin` of the best, with probability `1 − delta`. It never changes."""
        return self._variants[self._trial.counts[WINNER]] if self.done else None

    @property
    def done(self) -> bool:
        """Whether there is a winner. Later updates need no even split, and still count in `summary`."""
        return bool(self._trial.counts[DONE_AT])

    @property
    def t(self) -> int:
        """The number of users so far."""
        return int(self._trial.counts[T])

    @exclusive
    def summary(self) -> list[dict[str, Any]]:
        """The figures for each variant. Each interval holds at every look at once, with probability `1 − delta`.

        Returns:
            A row for each, which `pandas.DataFrame` and JSON take. It has the `variant`, its `users`, and their `mean`
            reward, from `low` to `high`. Its `difference` from the first variant, from `difference_low` to
            `difference_high`, is over the periods in which both had users. `dropped_at` is the `t` at which it was
            dropped. What does not exist yet is None.
        """
        figures, trial = self._figures(), self._trial
        rows = []
        for place, variant in enumerate(self._variants):
            (mean, difference), users = figures[place].tolist(), int(trial.sums[place, USERS])
            compared = place == 0 or trial.pair_sums[place, :, USERS].all()
            cells = variant, users, mean[0] if users else None, *mean[1:], difference[0] if compared else None
            rows.append((*cells, *difference[1:], int(trial.dropped_at[place]) or None))
        return [dict(zip(results.COLUMNS, row, strict=True)) for row in rows]

    def _figures(self) -> Floats:
        self._kernels[elimination.read].run(figures := np.empty((len(self._variants), 2, 3)))
        figures *= self._bounds[1] - self._bounds[0]
        figures[:, 0] += self._bounds[0]
        return figures

    @exclusive
    def metrics(self) -> dict[str, float]:
        """The figures, for a logger.

        Returns:
            `t`, `n_active` and `done`; and `users/<variant>`, `mean/<variant>`, `low/<variant>` and `high/<variant>`.
            All are finite floats, so a variant with no users has the middle of `bounds` as its mean.
        """
        found = {"t": float(self.t), "n_active": float(len(self.active)), "done": float(self.done)}
        table = np.column_stack([self._trial.sums[:, USERS], self._figures()[:, 0]]).tolist()
        for variant, row in zip(self._variants, table, strict=True):
            found |= {f"{name}/{variant}": value for name, value in zip(results.COLUMNS[1:5], row, strict=True)}
        return found

    @exclusive
    def report(self) -> str:
        """The result in words.

        Returns:
            A few sentences: the winner or the leader, the variants that were dropped, and how far to trust that.
        """
        return results.report(self._outcome())

    @exclusive
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each variant's mean and interval against the number of users, and mark where it was dropped.

        The history has a point at each update by which the users have grown by 3%, so it takes a fixed 30 kB a variant.

        Args:
            ax: Where to draw. By default, a new figure.

        Returns:
            The axes.
        """
        (low, high), n, trial = self._bounds, self._trial.counts[POINTS], self._trial
        earlier = trial.times[:n] < self.t
        means = np.concatenate([low + (high - low) * trial.history[:n][earlier], self._figures()[None, :, 0]])
        return results.plot(self._outcome(), np.append(trial.times[:n][earlier], self.t), means, ax)

    def _outcome(self) -> results.Outcome:
        winner = int(self._trial.counts[WINNER]) if self.done else None
        terms = self._delta, self._margin, self._bounds
        return results.Outcome(self.summary(), winner, int(self._trial.counts[DONE_AT]), self.t, *terms)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} t={self.t}, active={short_repr(self.active)}, winner={self.winner!r}>"

    def _build_for(self, state: State) -> None:
        self._start(list(state["variants"]), state["delta"], state["margin"], state["bounds"], None)

    def _after_restore(self) -> None:
        counts, k = self._trial.counts, len(self._variants)
        if counts.min() < 0 or counts[POINTS] > N_POINTS or counts[WINNER] >= k or len(self.active) < 2 - self.done:
            raise ValueError(f"counts must be those of users, points and a winner, got {counts.tolist()}")
        self._assigner.offer(self.active)


def _checked_variants(variants: Labels) -> list[Any]:
    labels = labels_of(variants, "variant")
    checks.integer("the number of variants", len(labels), 2, MOST_VARIANTS)
    for label in labels:
        if type(label) not in (str, int, float, bool) or label in (math.inf, -math.inf):
            raise TypeError(f"variants must be strings or finite numbers, got {short_repr(label)}")
    if len(set(map(str, labels))) < len(labels):
        raise ValueError(f"variants must differ as text too, got {short_repr(labels)}")
    return list(labels)


def _checked_counts(variant: Any, pair: Any) -> tuple[int, int]:
    """Those who did not convert, and those who did."""
    name = short_repr(variant)
    if isinstance(pair, str | Mapping | set) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise TypeError(f"counts must have (users, conversions) for {name}, got {short_repr(pair)}")
    users, conversions = pair
    users = checks.integer(f"the users of {name}", users, 0, _MOST_USERS)
    conversions = checks.integer(f"the conversions of {name}, which has {users} users,", conversions, 0, users)
    return users - conversions, conversions
