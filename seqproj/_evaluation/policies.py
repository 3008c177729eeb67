"""A policy's value, and its gain over another, from a log."""

from typing import TYPE_CHECKING, Any

from seqproj._evaluation.sequence import ConfidenceSequence
from seqproj._kernels.betting import FIRST_DECIDED
from seqproj._support.arrays import ArrayLike
from seqproj._support.locking import exclusive

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
            position: The place, among the row's K options, of the one that was played. K may change between calls.
            reward: What it earned.
            propensity: All of the row's probabilities, `(K,)` for one row or `(n, K)`. Or only that of the option
                played: a number, or `(n,)`.
            target: The policy's probabilities for the row's options: `(K,)` for all rows, or `(n, K)`.
            predictions: Each option's expected reward, made before the row's was seen, such as `decision.expected`.
                Good ones narrow the interval, and bad ones leave it valid. By default, each position's mean so far.

        Raises:
            ValueError: If a reward is outside `bounds`, a propensity is outside (0, 1] or against `floor`, or
                probabilities do not sum to 1. No row is added then.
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
        return int(self._bets.counts[FIRST_DECIDED])

    def _mark(self, ax: "Axes", color: Any) -> None:
        ax.axhline(0, color="0.4", linewidth=0.8)
        if self._first_decided:
            ax.axvline(
                self._first_decided, color=color, linestyle=":", label=f"first decided, row {self._first_decided}"
            )
