"""What `PolicyValue` and `PolicyComparison` share: the bets, and how they are read, drawn and saved."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from seqproj._evaluation.log import checked_log
from seqproj._kernels import betting
from seqproj._kernels.binding import Bound, Slot
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import Floats, finite
from seqproj._support.locking import exclusive
from seqproj._support.saving import Saveable, restore_array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ConfidenceSequence(Saveable):
    """An interval for the mean, over the rows so far, of what some policies would have earned on each."""

    __slots__ = ("_bets", "_bounds", "_delta", "_learn", "_read", "_rewards")
    _N_POLICIES: ClassVar[int]
    _SUBJECT: ClassVar[str]

    def __init__(self, delta: float = 0.05, *, bounds: tuple[float, float] = (0.0, 1.0), floor: float = 0.0) -> None:
        self._start(delta, bounds, floor)

    def _start(self, delta: float, bounds: Any, floor: float) -> None:
        self._delta, floor = checks.fraction("delta", delta), checks.real("floor", floor, 0, 1)
        low, high = finite("bounds", bounds, (2,)).tolist()
        if not low < high:
            raise ValueError(f"bounds must be the least reward and then a greater one, got {checks.short_repr(bounds)}")
        self._bounds, self._rewards = (low, high), Slot(np.zeros((0, 2)))
        self._bets = betting.Bets(
            np.zeros((2, betting.N_BETS)),
            np.zeros(2),
            np.zeros(4, dtype=np.int64),
            self._rewards.live,
            np.zeros((betting.N_POINTS, 4)),
            float(self._N_POLICIES),
            math.log(2) - math.log(self._delta),
            floor,
        )
        self._learn, self._read = Bound(betting.learn, self._bets), Bound(betting.read, self._bets)

    @exclusive
    def _update(
        self, position: Any, reward: Any, propensity: Any, policies: Mapping[str, Any], predictions: Any
    ) -> None:
        log = checked_log(position, reward, propensity, policies, predictions, self._bounds, self.floor)
        if log.positions.size:
            if (more := log.deltas.shape[1] - len(self._rewards.value)) > 0:
                self._rewards.value = np.pad(self._rewards.value, ((0, more), (0, 0)))
            self._learn.run(*log)

    def _in_units(self, scaled: Any) -> Any:
        """From rewards on [0, 1]. A difference has no origin."""
        low, high = self._bounds
        return scaled * (high - low) if self._N_POLICIES == 2 else (1 - scaled) * low + scaled * high

    @property
    def t(self) -> int:
        """The number of rows so far."""
        return int(self._bets.counts[betting.ROWS])

    @property
    def delta(self) -> float:
        """The chance that the interval may ever miss."""
        return self._delta

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest reward."""
        return self._bounds

    @property
    def floor(self) -> float:
        """The least propensity that was promised."""
        return self._bets.floor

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

    def _arrays(self) -> State:
        G, sums, counts, _, history, *_ = self._bets
        return {"log_wealth": G, "sums": sums, "counts": counts, "rewards": self._rewards.value, "history": history}

    def _state(self) -> State:
        return {"delta": self._delta, "bounds": list(self._bounds), "floor": self.floor} | self._arrays()

    def _restore(self, state: State) -> None:
        self._start(state["delta"], state["bounds"], state["floor"])
        self._rewards.value = np.zeros((len(state["rewards"]), 2))
        for name, array in self._arrays().items():
            restore_array(state, name, array)
        if self._bets.counts.min() < 0 or self._bets.counts[betting.POINTS] > betting.N_POINTS:
            raise ValueError(f"counts must be those of rows and points, got {self._bets.counts.tolist()}")
