"""A policy's value, and its gain over another, from a log."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from seqproj._base import Saveable, checks, exclusive, read_only, uninterrupted
from seqproj._jit import Bound
from seqproj.evaluation import betting, weights
from seqproj.evaluation.log import Log, checked_bounds, checked_log
from seqproj.types import ArrayLike, Floats, Given, Saved, State

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ConfidenceSequence(Saveable):
    """An interval for the mean, over the rows so far, of what some policies would have earned on each."""

    __slots__ = ("_bets", "_bounds", "_delta", "_learn", "_read")
    _delta: Given[float]
    _bounds: Given[tuple[float, float]]
    _bets: Saved[betting.Bets]
    _N_POLICIES: ClassVar[int]
    _SUBJECT: ClassVar[str]

    def __init__(self, delta: float = 0.05, *, bounds: tuple[float, float] = (0.0, 1.0), floor: float = 0.0) -> None:
        self._start(delta, bounds, floor)

    def _start(self, delta: float, bounds: Any, floor: float, n_options: int = 0) -> None:
        self._delta, floor = checks.fraction("delta", delta), checks.real("floor", floor, 0, 1)
        self._bounds = checked_bounds(bounds)
        sums = np.zeros((2, betting.N_BETS)), np.zeros(2), np.zeros(4, dtype=np.int64)
        records, threshold = (np.zeros((n_options, 2)), np.zeros((betting.N_POINTS, 4))), math.log(2) - math.log(delta)
        self._hold(
            betting.Bets(*sums, *records, weights.new_tests(n_options), float(self._N_POLICIES), threshold, floor)
        )

    def _hold(self, bets: betting.Bets) -> None:
        self._bets, self._learn, self._read = bets, Bound(betting.learn, bets), Bound(betting.read, bets)

    @exclusive
    def _update(
        self, position: Any, reward: Any, propensity: Any, policies: Mapping[str, Any], predictions: Any
    ) -> None:
        log = checked_log(position, reward, propensity, policies, predictions, self._bounds, self.floor)
        if log.positions.size and log.deltas.shape[1] > len(self._bets.rewards):
            self._take_with_more_options(log)
        elif log.positions.size and (test := self._learn.run(*log, tests := self._bets.weight_tests.copy())) >= 0:
            raise ValueError(weights.refusal(tests, test))

    @uninterrupted
    def _take_with_more_options(self, log: Log) -> None:
        bets, more = self._bets, ((0, log.deltas.shape[1] - len(self._bets.rewards)), (0, 0))
        bets = bets._replace(rewards=np.pad(bets.rewards, more), weight_tests=np.pad(bets.weight_tests, more))
        if (test := Bound(betting.learn, bets).run(*log, tests := bets.weight_tests.copy())) >= 0:
            raise ValueError(weights.refusal(tests, test))
        self._hold(bets)

    def _in_units(self, scaled: Any) -> Any:
        """From rewards on [0, 1]. A difference has no origin."""
        low, high = self._bounds
        return scaled * (high - low) if self._N_POLICIES == 2 else (1 - scaled) * low + scaled * high

    delta: float = read_only("_delta", "The chance that the interval may ever miss.")
    bounds: tuple[float, float] = read_only("_bounds", "The least and the greatest reward.")
    floor: Given[float] = read_only("_bets.floor", "The least propensity that was promised.")

    @property
    def t(self) -> int:
        """The number of rows so far."""
        return int(self._bets.counts[betting.ROWS])

    @property
    @exclusive
    def interval(self) -> tuple[float, float]:
        """`(low, high)`. It holds at every step at once with probability `1 − delta`, and starts as the whole range."""
        low, _, high = self._read.run()
        return self._in_units(low), self._in_units(high)

    @property
    @exclusive
    def estimate(self) -> float:
        """The doubly robust estimate, kept within the interval. It is biased where the log lacks an option."""
        return float(self._in_units(self._read.run()[1]))

    @exclusive
    def metrics(self) -> dict[str, float]:
        """The figures, for a logger.

        Returns:
            `t`, `low`, `estimate` and `high`, as finite floats.
        """
        low, estimate, high = map(self._in_units, self._read.run())
        return {"t": float(self.t), "low": low, "estimate": estimate, "high": high}

    def _coverage(self) -> list[str]:
        """The sentences that every report has."""
        (low, high), policies = self.interval, "the target was" if self._N_POLICIES == 1 else "the policies were"
        promise = f", the log gave each option judged a chance of at least {self.floor:g}" * (self.floor > 0)
        digits = 4 + int(math.log10(max(*map(abs, self._bounds)) / (self._bounds[1] - self._bounds[0]) + 1))
        return [
            f"After {self.t} rows, {self._SUBJECT} is from {low:.{digits}g} to {high:.{digits}g}; "
            f"the estimate is {self.estimate:.{digits}g}.",
            f"That is the mean over these rows, not a forecast. The interval holds at every step at once with "
            f"probability {1 - self._delta:.10g}, so you may look and stop at any time.",
            f"It assumes that the propensities are right{promise}, the rows came in order with none left out for its "
            f"reward, and {policies} not fitted on a row before it was judged.",
        ]

    @exclusive
    def plot(self, ax: "Axes | None" = None, *, label: str | None = None, color: str | None = None) -> "Axes":
        """Draw the interval and the estimate against the number of rows.

        The history is kept whenever the rows have grown by 3%, so it takes a fixed 40 kB. The first rows leave
        the frame, where they would flatten the rest; `set_ylim` brings them back.

        Args:
            ax: Where to draw. By default, a new figure. Many can share one.
            label: A name for the legend.
            color: Any that matplotlib takes.

        Returns:
            The axes.
        """
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(layout="constrained")[1]
        points: Floats = np.vstack(
            [self._bets.history[: self._bets.counts[betting.POINTS]], [self.t, *self._read.run()]]
        )
        t, (low, estimate, high), prefix = points[:, 0], self._in_units(points[:, 1:].T), f"{label}: " if label else ""
        frame = [*ax.get_ylim()] if ax.has_data() else []
        (line,) = ax.plot(t, estimate, color=color, label=f"{prefix}estimate")
        band = f"{prefix}{100 * (1 - self._delta):.10g}% anytime-valid interval"
        ax.fill_between(t, low, high, color=line.get_color(), alpha=0.2, linewidth=0, label=band)
        late = t >= self.t / 30
        frame += [low[late].min(), high[late].max(), *[0.0] * (self._N_POLICIES == 2)]
        margin = (max(frame) - min(frame)) / 20 or 1.0
        ax.set(xlabel="rows of the log", ylabel=self._SUBJECT, ylim=(min(frame) - margin, max(frame) + margin))
        self._mark(ax, line.get_color())
        ax.legend(loc="lower right", fontsize="small")
        return ax

    def _mark(self, ax: "Axes", color: Any) -> None:
        """Add to a plot."""

    def __repr__(self) -> str:
        low, high = self.interval
        return f"<{type(self).__name__} t={self.t}, interval=({low:.4g}, {high:.4g})>"

    def _build_for(self, state: State) -> None:
        self._start(state["delta"], state["bounds"], state["floor"], len(state.get("rewards", ())))

    def _after_restore(self) -> None:
        if self._bets.counts.min() < 0 or self._bets.counts[betting.POINTS] > betting.N_POINTS:
            raise ValueError(f"counts must be those of rows and points, got {self._bets.counts.tolist()}")


class PolicyValue(ConfidenceSequence):
    """Off-policy evaluation: what a target policy would have earned on a log's rows, on average.

    The interval is anytime-valid. It holds under drift, for a logging policy that learns, and for a target that learns
    from earlier rows. It does not cover a target that was fitted on the rows that judge it.

    Args:
        delta: The chance that the interval may ever miss.
        bounds: The least and the greatest reward that there can be.
        floor: A promise that the logging policy gave at least this chance to every option that the target can take.
            It narrows the interval where only each row's propensity is logged. A false one cannot always be seen, so
            log all of a row's probabilities if you can: they need no promise.

    Raises:
        ValueError: If an argument is out of range.

    >>> value = PolicyValue()
    >>> value.update([0, 1] * 500, [1.0, 0.0] * 500, [[0.5, 0.5]] * 1000, target=[0.9, 0.1])
    >>> [round(end, 2) for end in value.interval]
    [0.89, 0.91]
    """

    _N_POLICIES, _SUBJECT = 1, "the target's mean reward"

    def update(
        self,
        position: ArrayLike,
        reward: ArrayLike,
        propensity: ArrayLike,
        target: ArrayLike,
        *,
        predictions: ArrayLike | None = None,
    ) -> None:
        """Add one row of the log, or `n` rows. They must come in the order of the decisions, with none left out.

        Args:
            position: The place, among the row's K options, of the one that was played, and not its slot on a page.
                K may change between calls.
            reward: What it earned.
            propensity: All of the row's probabilities, `(K,)` for one row or `(n, K)`. Or only that of the option
                played: a number, or `(n,)`.
            target: The policy's probabilities for the row's options: `(K,)` for all rows, or `(n, K)`.
            predictions: Each option's expected reward, made before the row's was seen, such as `decision.expected`.
                Good ones narrow the interval, and bad ones leave it valid. By default, each position's mean so far.

        Raises:
            ValueError: If a reward is outside `bounds`, a propensity is outside (0, 1] or against `floor`, if
                probabilities miss a sum of 1 by more than their rounding, or if the importance weights show the
                propensities to be wrong. No row is added then.
        """
        self._update(position, reward, propensity, {"target": target}, predictions)

    @exclusive
    def report(self) -> str:
        """The result in words.

        Returns:
            The interval, what it covers, and what it assumes.
        """
        return "\n".join(self._coverage())


class PolicyComparison(ConfidenceSequence):
    """What a target policy would have earned on a log's rows, less what a baseline would have.

    It is far narrower than two `PolicyValue`s where the policies often agree. The arguments are the same, and `floor`
    is a promise about the options of both.

    >>> gain = PolicyComparison()
    >>> gain.update([0, 1] * 50, [1.0, 0.0] * 50, [[0.5, 0.5]] * 100, target=[1, 0], baseline=[0, 1])
    >>> gain.interval[0] > 0
    True
    """

    _N_POLICIES, _SUBJECT = 2, "the target's gain over the baseline"

    def update(
        self,
        position: ArrayLike,
        reward: ArrayLike,
        propensity: ArrayLike,
        target: ArrayLike,
        baseline: ArrayLike,
        *,
        predictions: ArrayLike | None = None,
    ) -> None:
        """Add one row of the log, or `n` rows. The other arguments, and the errors, are those of `PolicyValue.update`.

        Args:
            baseline: The other policy's probabilities, in the form of `target`.
        """
        self._update(position, reward, propensity, {"target": target, "baseline": baseline}, predictions)

    @exclusive
    def metrics(self) -> dict[str, float]:
        """The figures, for a logger.

        Returns:
            Those of `PolicyValue.metrics`. Also `sign`, which is 1 or −1 while the interval leaves out 0 and else 0;
            and `first_decided`, the first row at which it did so, or −1.
        """
        figures = super().metrics()
        sign = (figures["low"] > 0) - (figures["high"] < 0)
        return figures | {"sign": float(sign), "first_decided": float(self._first_decided or -1)}

    @exclusive
    def report(self) -> str:
        """The result in words.

        Returns:
            The interval, whether its sign is decided, what it covers, and what it assumes.
        """
        result, *terms = self._coverage()
        if sign := self.metrics()["sign"]:
            verdict = f"The sign is decided: the target is {'better' if sign > 0 else 'worse'} than the baseline."
        else:
            verdict = "The sign is not decided: the interval contains 0."
        first = f" The interval first left out 0 at row {self._first_decided}." * bool(self._first_decided)
        return "\n".join([result, verdict + first, *terms])

    @property
    def _first_decided(self) -> int:
        return int(self._bets.counts[betting.FIRST_DECIDED])

    def _mark(self, ax: "Axes", color: Any) -> None:
        ax.axhline(0, color="0.4", linewidth=0.8)
        if self._first_decided:
            ax.axvline(
                self._first_decided, color=color, linestyle=":", label=f"first decided, row {self._first_decided}"
            )
