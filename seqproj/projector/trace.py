"""A record of a run's distortion, in bounded memory."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from seqproj._base import checks
from seqproj.dimension import chosen_band, epoch_eps, refuting_delta, volume_eps
from seqproj.projector.guarantee import SLACK, Projection
from seqproj.types import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND = "seqproj band"

# The columns of a point: its number among those recorded, and then what `add_point` takes.
_NUMBER, _T, _DISTORTION, _GROWTH, _LOG_DET, _COVERED = range(6)

# Points wait in a list until there are so many, since NumPy sorts them out far faster together.
_MOST_WAITING = 2048


class Trace:
    """The distortion at every step since `SequentialProjector.record`, which makes it.

    Steps are grouped into buckets, which double in width as the run grows. Each bucket keeps its lowest
    and its highest point, so no extreme is lost; the first step, the last and τ are kept too.

    The `method` of a moving band is that of `SequentialProjector.anytime_eps`. One direction that was fixed before
    the first step counts as a scalar stream.
    """

    def __init__(self, settings: Projection, worst: bool, start: int, max_points: int) -> None:
        self._projection = settings
        self._flips = worst and settings.n_features is not None
        # A direction named in mid-run may depend on the run, so only the band for every direction covers it.
        self._n_features = settings.n_features if worst or start > 0 else None
        self._max_buckets = (max_points - 3) // 4 * 2
        self._seen = 0
        self._waiting: list[tuple[float, ...]] = []
        self._kept: Floats = np.zeros((0, 6))
        self._peaks: dict[int, float] = {}  # the largest size in each epoch of the growth
        self._refuting_delta = 1.0

    def _points(self) -> Floats:
        """The points that are kept, in order, once those that wait have been sorted out."""
        if self._waiting:
            new, self._waiting = np.array(self._waiting, dtype=np.float64), []
            if self._n_features is None:  # one direction's own `log_det` is at most this
                new[:, _LOG_DET] = np.log(new[:, _GROWTH])
            self._note_peaks(new)
            self._kept = self._thinned(np.concatenate([self._kept, new]))
        return self._kept

    def _note_peaks(self, points: Floats) -> None:
        sizes, log_dets, epochs = np.abs(points[:, _DISTORTION]), points[:, _LOG_DET], _epochs(points)
        for epoch in np.unique(epochs).tolist():
            self._peaks[epoch] = max(self._peaks.get(epoch, 0.0), float(sizes[epochs == epoch].max()))
        # The volume's band widens with `log_det`, so only a point that tops all those below it can be the closest.
        order = np.argsort(log_dets, kind="stable")
        for place in order[sizes[order] == np.maximum.accumulate(sizes[order])]:
            delta = refuting_delta(self._projection.dim, sizes[place] / SLACK, log_dets[place], self._n_features or 1)
            self._refuting_delta = min(self._refuting_delta, delta)

    def _thinned(self, points: Floats) -> Floats:
        width = 2 ** ((self._seen - 1) // self._max_buckets).bit_length()
        buckets, distortion = points[:, _NUMBER] // width, points[:, _DISTORTION]
        starts = np.flatnonzero(np.diff(buckets, prepend=-1))
        extremes = [np.lexsort((sign * distortion, buckets))[starts] for sign in (1, -1)]
        landmarks = [0, len(points) - 1, np.argmax(np.abs(distortion) > self._projection.edge)]
        kept = points[np.unique(np.concatenate([*extremes, landmarks]))]
        # `forget` and `merge` record a step again, and may not have moved it.
        return np.asarray(kept[np.diff(kept[:, _T:_GROWTH], axis=0, prepend=-1).any(axis=1)])

    @property
    def t(self) -> Ints:
        """The steps that were kept, in order."""
        return self._points()[:, _T].astype(np.int64)

    @property
    def distortion(self) -> Floats:
        """The distortion at each of them."""
        return self._points()[:, _DISTORTION].copy()

    @property
    def eps(self) -> float:
        """Half the width of the projector's band."""
        return self._projection.eps

    @property
    def tau(self) -> int | None:
        """The first recorded step outside the band, if any."""
        outside = self.t[np.abs(self.distortion) > self._projection.edge]
        return int(outside[0]) if outside.size else None

    def band(self, delta: float, method: str | None = None) -> Floats:
        """The moving band.

        Args:
            delta: The chance of ever leaving it.
            method: For a scalar stream "sharp", the default, or "volume". Vectors always take the volume rule.

        Returns:
            Half its width at each step in `t`. It is infinite where nothing was promised.

        Raises:
            ValueError: If `delta` is not between 0 and 1, or `method` is unknown.
        """
        delta, points = checks.fraction("delta", delta), self._points()
        dim, d = self._projection.dim, self._n_features
        if chosen_band(method, d) == "volume":
            band = [volume_eps(dim, delta, log_det, d or 1) for log_det in points[:, _LOG_DET].tolist()]
        else:
            band = [epoch_eps(dim, delta, epoch) for epoch in _epochs(points).tolist()]
        promised = points[:, _COVERED].astype(bool) & self._has_band
        return np.where(promised, 0.0 if self._projection.balanced else band, math.inf)

    def stayed_inside(self, delta: float, method: str | None = None) -> bool:
        """Check the run against the moving band. The arguments and the errors are those of `band`.

        Returns:
            Whether every recorded step, kept or not, was inside. It is False if `dim < n_features`, where there is no
            such band.
        """
        delta, method, _ = checks.fraction("delta", delta), chosen_band(method, self._n_features), self._points()
        if self._projection.balanced:
            return max(self._peaks.values()) <= SLACK - 1
        if method == "volume":
            return self._has_band and delta <= self._refuting_delta
        dim, peaks = self._projection.dim, self._peaks.items()
        return self._has_band and all(peak <= epoch_eps(dim, delta, j) * SLACK for j, peak in peaks)

    @property
    def _has_band(self) -> bool:
        return self._projection.dim >= (self._projection.n_features or 1)

    def plot(
        self, ax: "Axes | None" = None, *, delta: float | None = None, method: str | None = None, **line: Any
    ) -> "Axes":
        """Draw the distortion in its band, with a cross at τ.

        Args:
            ax: Where to draw; by default a new figure. Many traces can share one.
            delta: If given, draw the moving band too, as far as it is promised.
            method: As for `band`.
            **line: Options for `Axes.plot`.

        Returns:
            The axes.

        Raises:
            ValueError: As `band` does.
        """
        band = None if delta is None else self.band(delta, method)
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(layout="constrained")[1]
        if not any(patch.get_gid() == _BAND for patch in ax.patches):
            ax.axhspan(-self.eps, self.eps, color="0.9", zorder=0, gid=_BAND, label=f"band, ε = {self.eps:g}")
            ax.set(xlabel="step t", ylabel="distortion ‖sum‖²/S − 1")
        if band is not None:
            self._plot_moving_band(ax, np.where(np.isfinite(band), band, math.nan), f"anytime band, δ = {delta:g}")
        # The worst direction flips between the two edges, and a line would be all jumps.
        style = {"linestyle": "", "marker": ".", "markersize": 2} if self._flips else {"linewidth": 1}
        (drawn,) = ax.plot(self.t, self.distortion, **_with_defaults(line, style))
        if self.tau is not None:
            label = None if "τ" in ax.get_legend_handles_labels()[1] else "τ"
            height = self.distortion[np.abs(self.distortion) > self._projection.edge][0]
            ax.plot(self.tau, height, "X", color=drawn.get_color(), mec="black", zorder=3, label=label)
        ax.legend(loc="lower right", fontsize="small")
        return ax

    def _plot_moving_band(self, ax: "Axes", edge: Floats, label: str) -> None:
        for sign in (1, -1):
            new = label not in ax.get_legend_handles_labels()[1]
            ax.step(self.t, sign * edge, "k--", where="post", linewidth=0.8, label=label if new else None)


def add_point(trace: Trace, t: int, distortion: float, growth: float, log_det: float, covered: bool) -> None:
    """It is no method, since a user has no call for it."""
    trace._waiting.append((trace._seen, t, distortion, growth, log_det, covered))
    trace._seen += 1
    if len(trace._waiting) == _MOST_WAITING:
        trace._points()


def needs_log_det(trace: Trace) -> bool:
    return trace._n_features is not None


def _epochs(points: Floats) -> Ints:
    """`epoch_of` each one's growth."""
    return np.asarray(np.maximum(np.frexp(points[:, _GROWTH])[1] - 1, 0), dtype=np.int64)


def _with_defaults(line: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """`line` over `defaults`, where `lw` and `linewidth` are one option."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return defaults | normalize_kwargs(line, Line2D)
