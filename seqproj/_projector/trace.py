"""A record of a run's distortion, in bounded memory."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from seqproj._dimension.formulas import epoch_eps, epoch_of
from seqproj._kernels.events import SLACK
from seqproj._projector.settings import Settings
from seqproj._support import checks
from seqproj._support.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND = "seqproj band"

# A step, its distortion, and the epoch of its growth.
_Point = tuple[int, float, int]


class Trace:
    """The distortion at every step since `SequentialProjector.record`, which makes it.

    Steps are grouped into buckets, which double in width as the run grows. Each bucket keeps its lowest
    and its highest point, so no extreme is lost; the first step, the last and τ are kept too.
    """

    def __init__(self, settings: Settings, worst: bool, start: int, max_points: int) -> None:
        self._settings = settings
        self._flips = worst and settings.n_features is not None
        # A direction named in mid-run may depend on the run, so only the band for every direction covers it.
        self._n_features = settings.n_features if worst or start > 0 else None
        self._covered_until = -1
        self._max_buckets = (max_points - 3) // 4 * 2
        self._width = 1
        self._seen = 0
        self._buckets: list[tuple[_Point, _Point]] = []
        self._landmarks: dict[str, _Point] = {}
        self._peaks: dict[int, float] = {}

    def _add(self, t: int, distortion: float, growth: float, covered: bool) -> None:
        if covered:
            self._covered_until = t
        point = (t, distortion, epoch := epoch_of(growth))
        self._peaks[epoch] = max(self._peaks.get(epoch, 0.0), abs(distortion))
        self._landmarks.setdefault("first", point)
        self._landmarks["last"] = point
        if abs(distortion) > self._settings.edge:
            self._landmarks.setdefault("tau", point)
        if self._seen == self._max_buckets * self._width:
            self._buckets = [_extremes(*a, *b) for a, b in zip(self._buckets[::2], self._buckets[1::2], strict=True)]
            self._width *= 2
        if self._seen % self._width:
            self._buckets[-1] = _extremes(*self._buckets[-1], point)
        else:
            self._buckets.append((point, point))
        self._seen += 1

    def _points(self) -> list[_Point]:
        kept = [*(point for bucket in self._buckets for point in sorted(bucket)), *self._landmarks.values()]
        return sorted(dict.fromkeys(kept), key=lambda point: point[0])

    @property
    def t(self) -> Ints:
        """The steps that were kept, in order."""
        return np.array([point[0] for point in self._points()], dtype=np.int64)

    @property
    def distortion(self) -> Floats:
        """The distortion at each of them."""
        return np.array([point[1] for point in self._points()])

    @property
    def eps(self) -> float:
        """Half the width of the projector's band."""
        return self._settings.eps

    @property
    def tau(self) -> int | None:
        """The first recorded step outside the band, if any."""
        return self._landmarks["tau"][0] if "tau" in self._landmarks else None

    def stayed_inside(self, delta: float) -> bool:
        """Whether every recorded step, kept or not, was inside the moving band of `anytime_eps`.

        It is False if `dim < n_features`, where there is no such band.
        """
        delta = checks.fraction("delta", delta)
        return all(peak <= self._band(delta, epoch) * SLACK for epoch, peak in self._peaks.items())

    def _band(self, delta: float, epoch: int) -> float:
        if self._settings.dim < (self._settings.n_features or 1):
            return math.nan
        return epoch_eps(self._settings.dim, delta, epoch, self._n_features)

    def plot(self, ax: "Axes | None" = None, *, delta: float | None = None, **line: Any) -> "Axes":
        """Draw the distortion in its band, with a cross at τ. With `delta`, draw the moving band too,
        as far as it is promised.

        Many traces can share one `ax`. Other arguments go to `Axes.plot`.
        """
        if delta is not None:
            delta = checks.fraction("delta", delta)
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(layout="constrained")[1]
        if not any(patch.get_gid() == _BAND for patch in ax.patches):
            ax.axhspan(-self.eps, self.eps, color="0.9", zorder=0, gid=_BAND, label=f"band, ε = {self.eps:g}")
            ax.set(xlabel="step t", ylabel="distortion ‖sum‖²/S − 1")
        if delta is not None:
            self._plot_moving_band(ax, delta)
        # The worst direction flips between the two edges, and a line would be all jumps.
        style = {"linestyle": "", "marker": ".", "markersize": 2} if self._flips else {"linewidth": 1}
        (drawn,) = ax.plot(self.t, self.distortion, **_with_defaults(line, style))
        if "tau" in self._landmarks:
            label = None if "τ" in ax.get_legend_handles_labels()[1] else "τ"
            ax.plot(*self._landmarks["tau"][:2], "X", color=drawn.get_color(), mec="black", zorder=3, label=label)
        ax.legend(loc="lower right", fontsize="small")
        return ax

    def _plot_moving_band(self, ax: "Axes", delta: float) -> None:
        bands = {epoch: self._band(delta, epoch) for epoch in self._peaks}
        edge = np.array([bands[epoch] if t <= self._covered_until else math.nan for t, _, epoch in self._points()])
        label = f"anytime band, δ = {delta:g}"
        for sign in (1, -1):
            new = label not in ax.get_legend_handles_labels()[1]
            ax.step(self.t, sign * edge, "k--", where="post", linewidth=0.8, label=label if new else None)


def _extremes(*points: _Point) -> tuple[_Point, _Point]:
    return min(points, key=lambda point: point[1]), max(points, key=lambda point: point[1])


def _with_defaults(line: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """`line` over `defaults`, where `lw` and `linewidth` are one option."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return defaults | normalize_kwargs(line, Line2D)
