"""The experiments on a projector's distortion: on adaptive scalar streams, and inside an agent while it plays."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqproj import strategies
from seqproj._base import seeds
from seqproj.agents.bandit import LinearHyperAgent
from seqproj.dimension import required_dim
from seqproj.projector import SequentialProjector
from seqproj.scripts._demo.experiment import MAX_POINTS, Experiment, Method, Setup
from seqproj.scripts._demo.races import informed, linear_bandit, play_linear
from seqproj.scripts._sweep import BLUE, ORANGE
from seqproj.types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

STRATEGIES = {
    "constant": strategies.constant,
    "growing": strategies.growing,
    "sign-following": strategies.sign_following,
    "near the edge": strategies.near_edge,
}
# The runs that are drawn: of each strategy, and of each agent.
_STREAMS_DRAWN, _AGENTS_DRAWN = 3, 8


class Track(NamedTuple):
    t: NDArray[np.int64]
    distortion: Floats
    tau: int | None

    @property
    def peak(self) -> float:
        return float(np.abs(self.distortion).max())

    def stopped(self) -> "Track":
        kept = self.t <= (self.t[-1] if self.tau is None else self.tau)
        return Track(self.t[kept], self.distortion[kept], self.tau)


def draw_band(axes: "Axes", eps: float, horizon: int) -> None:
    """The band, on a time axis that is logarithmic because S grows fastest at the start."""
    axes.axhspan(-eps, eps, facecolor="0.94", edgecolor="0.4", linestyle="--", label=f"band, ±ε = ±{eps:g}")
    axes.plot([], [], "kx", label="τ: first step outside")
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    axes.set(xlim=(0, horizon), xlabel="step t (log scale)")
    # With no tick at 0, a panel's first label cannot meet its neighbour's last.
    axes.set_xticks([10**power for power in range(0, len(str(horizon)), 1 + len(str(horizon)) // 6)])
    axes.xaxis.set_major_formatter("{x:g}")


def draw_paths(axes: "Axes", paths: Sequence[Track], colour: str, label: str) -> None:
    """A line for each path, with a cross at its τ."""
    axes.plot([], [], color=colour, label=label)
    for t, distortion, tau in paths:
        axes.plot(t, distortion, color=colour, linewidth=0.8, alpha=0.75)
        if tau is not None:
            axes.plot(tau, np.interp(tau, t, distortion), "kx", markersize=6, zorder=3, clip_on=False)


def failures(paths: Sequence[Track]) -> str:
    return f"{sum(path.tau is not None for path in paths)} of {len(paths)} runs left the band"


def plan_guarantee(settings: Setup) -> Experiment[Track]:
    rule_dim = partial(required_dim, settings.eps, settings.delta, settings.horizon)
    dims = {"Theorem 6's M": rule_dim(), "The sharp M": rule_dim(method="sharp"), "A small M": settings.small_dim}
    SequentialProjector(max(dims.values()))  # a size that is too large is refused now, not in a worker
    runs = {
        Method(name, dim): partial(_run_streams, settings, strategy, dim)
        for dim in dims.values()
        for name, strategy in STRATEGIES.items()
    }
    problem = f"Adaptive streams, T = {settings.horizon}, eps = {settings.eps:g}, delta = {settings.delta:g}"
    return Experiment(problem, runs, settings.runs, _measure_streams, partial(_draw_streams, settings, dims))


def _run_streams(
    settings: Setup, strategy: Callable[[SequentialProjector], float | Floats], dim: int, seed: int
) -> Track:
    # Each strategy gets its own z, so that their failures are independent and can be counted together.
    own_seed = seeds.derive(seed, strategy.__name__)
    projector = SequentialProjector(dim, eps=settings.eps, seed=own_seed)
    trace = projector.record(max_points=MAX_POINTS)
    for _ in range(settings.horizon):
        projector.update(strategy(projector))
    return Track(trace.t, trace.distortion, projector.tau)


def _measure_streams(path: Track) -> dict[str, float]:
    return {"failed": int(path.tau is not None), "peak_distortion": path.peak}


def _draw_streams(
    settings: Setup, dims: Mapping[str, int], results: Mapping[Method, list[Track]], figure: "Figure"
) -> None:
    panels = figure.subplots(1, len(dims), sharey=True)
    for axes, (rule, dim) in zip(panels, dims.items(), strict=True):
        draw_band(axes, settings.eps, settings.horizon)
        drawn = [path for name in STRATEGIES for path in results[Method(name, dim)][:_STREAMS_DRAWN]]
        draw_paths(axes, [path for path in drawn if path.tau is None], BLUE, "a run that stays inside")
        draw_paths(
            axes, [path.stopped() for path in drawn if path.tau is not None], ORANGE, "a run that leaves, up to τ"
        )
        paths = [path for name in STRATEGIES for path in results[Method(name, dim)]]
        axes.set_title(f"{rule} = {dim}\n{failures(paths)}")
    panels[0].set_ylabel("relative error of the squared length, ‖sum‖² / S − 1")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    figure.suptitle(
        f"A sum of random vectors of length M keeps its size, even when each step's weight is chosen from the past\n"
        f"the rules allow {100 * settings.delta:g}% of runs to leave the band; "
        f"the first {min(_STREAMS_DRAWN, settings.runs)} runs of each of {len(STRATEGIES)} strategies are drawn"
    )


class Directions(NamedTuple):
    fixed: Track
    worst: Track
    band: Floats | None  # the volume rule's, at the steps of `worst`
    stayed_in_band: bool


class Panel(NamedTuple):
    title: str
    promise: str
    distribution: str = "sphere"
    moving_band: bool = False


def plan_monitor(settings: Setup) -> Experiment[Directions]:
    d = settings.features
    rule_dim = partial(required_dim, settings.eps, settings.delta, settings.horizon, x0=math.sqrt(settings.ridge))
    panels = {
        Method("HyperAgent", settings.small_dim): Panel("A small M", "the papers' agent: no guarantee"),
        # The theorem needs an exact start in the fixed direction, which takes M ≥ d.
        Method("HyperAgent", max(rule_dim(), d)): Panel("Theorem 6's M", "covers one fixed direction"),
        Method("HyperAgent by the volume rule", rule_dim(n_features=d)): Panel(
            "The volume rule's M", "covers every direction", moving_band=True
        ),
        Method("balanced HyperAgent", d + 1): Panel("Balanced vectors, M", "the default: exact", "balanced"),
    }
    for method, panel in panels.items():
        _agent(settings, method, panel, seed=0)  # a size that is too large is refused now, not in a worker
    runs = {method: partial(_run_monitor, settings, method, panel) for method, panel in panels.items()}
    problem = f"The agent's monitor, d = {d}, T = {settings.horizon}, eps = {settings.eps:g}"
    return Experiment(problem, runs, settings.slow_runs, _measure_monitor, partial(_draw_monitor, settings, panels))


def _agent(settings: Setup, method: Method, panel: Panel, seed: int) -> LinearHyperAgent:
    make = informed(settings, LinearHyperAgent, eps=settings.eps, exploration=1.0, distribution=panel.distribution)
    agent: LinearHyperAgent = make(dim=method.dim, seed=seed)
    return agent


def _run_monitor(settings: Setup, method: Method, panel: Panel, seed: int) -> Directions:
    agent = _agent(settings, method, panel, seed)
    record = partial(agent.posterior.projector.record, max_points=MAX_POINTS)
    fixed, worst = record(direction=np.eye(1, settings.features)[0]), record()
    play_linear(linear_bandit(settings), agent, seed)
    paths = (Track(trace.t, trace.distortion, trace.tau) for trace in (fixed, worst))
    band = worst.band(settings.delta) if panel.moving_band else None
    return Directions(next(paths), next(paths), band, worst.stayed_inside(settings.delta))


def _measure_monitor(paths: Directions) -> dict[str, float]:
    return {
        "failed_fixed": int(paths.fixed.tau is not None),
        "failed_worst": int(paths.worst.tau is not None),
        "peak_fixed": paths.fixed.peak,
        "peak_worst": paths.worst.peak,
        "left_moving_band": int(not paths.stayed_in_band),
    }


def _draw_monitor(
    settings: Setup, panels: Mapping[Method, Panel], results: Mapping[Method, list[Directions]], figure: "Figure"
) -> None:
    figure.set_size_inches(14, 5.8)
    row = figure.subplots(1, len(panels), sharey=True)
    for axes, (method, panel) in zip(row, panels.items(), strict=True):
        fixed, worst, bands, _ = zip(*results[method], strict=True)
        draw_band(axes, settings.eps, settings.horizon)
        draw_paths(axes, _sizes(fixed), BLUE, "in one fixed direction")
        draw_paths(axes, _sizes(worst), ORANGE, "in the worst direction")
        axes.plot([], [], "k:", label=f"the moving band: holds for ever, with chance {1 - settings.delta:g}")
        for path, band in zip(worst[: _AGENTS_DRAWN * panel.moving_band], bands, strict=False):
            axes.plot(path.t, band, "k:", linewidth=1)
        axes.set_title(f"{panel.title} = {method.dim}\n{panel.promise}\n{failures(worst)}", fontsize="medium")
    top = row[0].get_ylim()[1]
    row[0].set(ylabel="relative error of the variance (size of the distortion)", ylim=(-0.02 * top, top))
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle(
        f"How far the variance of HyperAgent's samples is from the exact posterior's, as it plays a bandit with "
        f"{settings.features} features (the first {min(_AGENTS_DRAWN, settings.slow_runs)} runs are drawn)\n"
        f"Theorem 6 asks for more here than in guarantee.png, because the agent's prior starts S at "
        f"{settings.ridge:g} in place of 1, so S grows further"
    )


def _sizes(paths: tuple[Track, ...]) -> list[Track]:
    """The worst direction flips between the two edges of the band, so signs would only add clutter."""
    return [path._replace(distortion=np.abs(path.distortion)) for path in paths[:_AGENTS_DRAWN]]
