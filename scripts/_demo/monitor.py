"""Experiment 3: the distortion of the projector inside an agent, while the agent plays."""

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from seqproj import required_dim
from seqproj.agents import LinearHyperAgent
from seqproj.scripts._demo.experiment import MAX_POINTS, Array, Experiment, Method
from seqproj.scripts._demo.paths import Path, draw_band, draw_paths, failures
from seqproj.scripts._demo.races import informed, linear_bandit, play_linear
from seqproj.scripts._demo.settings import Settings
from seqproj.scripts._palette import BLUE, ORANGE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PATHS_DRAWN = 8


class Directions(NamedTuple):
    fixed: Path
    worst: Path
    band: Array | None  # the volume rule's, at the steps of `worst`
    stayed_in_band: bool


class Panel(NamedTuple):
    title: str
    promise: str
    distribution: str = "sphere"
    moving_band: bool = False


def plan(settings: Settings) -> Experiment[Directions]:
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
    runs = {method: partial(run, settings, method, panel) for method, panel in panels.items()}
    problem = f"The agent's monitor, d = {d}, T = {settings.horizon}, eps = {settings.eps:g}"
    return Experiment(problem, runs, settings.slow_runs, measure, partial(draw, settings, panels))


def _agent(settings: Settings, method: Method, panel: Panel, seed: int) -> LinearHyperAgent:
    make = informed(settings, LinearHyperAgent, eps=settings.eps, exploration=1.0, distribution=panel.distribution)
    agent: LinearHyperAgent = make(dim=method.dim, seed=seed)
    return agent


def run(settings: Settings, method: Method, panel: Panel, seed: int) -> Directions:
    agent = _agent(settings, method, panel, seed)
    record = partial(agent.posterior.projector.record, max_points=MAX_POINTS)
    fixed, worst = record(direction=np.eye(1, settings.features)[0]), record()
    play_linear(linear_bandit(settings), agent, seed)
    paths = (Path(trace.t, trace.distortion, trace.tau) for trace in (fixed, worst))
    band = worst.band(settings.delta) if panel.moving_band else None
    return Directions(next(paths), next(paths), band, worst.stayed_inside(settings.delta))


def measure(paths: Directions) -> dict[str, float]:
    return {
        "failed_fixed": int(paths.fixed.tau is not None),
        "failed_worst": int(paths.worst.tau is not None),
        "peak_fixed": paths.fixed.peak,
        "peak_worst": paths.worst.peak,
        "left_moving_band": int(not paths.stayed_in_band),
    }


def draw(
    settings: Settings, panels: Mapping[Method, Panel], figure: "Figure", results: Mapping[Method, list[Directions]]
) -> None:
    figure.set_size_inches(14, 5.8)
    row = figure.subplots(1, len(panels), sharey=True)
    for axes, (method, panel) in zip(row, panels.items(), strict=True):
        fixed, worst, bands, _ = zip(*results[method], strict=True)
        draw_band(axes, settings.eps, settings.horizon)
        draw_paths(axes, _sizes(fixed), BLUE, "in one fixed direction")
        draw_paths(axes, _sizes(worst), ORANGE, "in the worst direction")
        axes.plot([], [], "k:", label=f"the moving band: holds for ever, with chance {1 - settings.delta:g}")
        for path, band in zip(worst[: PATHS_DRAWN * panel.moving_band], bands, strict=False):
            axes.plot(path.t, band, "k:", linewidth=1)
        axes.set_title(f"{panel.title} = {method.dim}\n{panel.promise}\n{failures(worst)}", fontsize="medium")
    top = row[0].get_ylim()[1]
    row[0].set(ylabel="relative error of the variance (size of the distortion)", ylim=(-0.02 * top, top))
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle(
        f"How far the variance of HyperAgent's samples is from the exact posterior's, as it plays a bandit with "
        f"{settings.features} features (the first {min(PATHS_DRAWN, settings.slow_runs)} runs are drawn)\n"
        f"Theorem 6 asks for more here than in guarantee.png, because the agent's prior starts S at "
        f"{settings.ridge:g} in place of 1, so S grows further"
    )


def _sizes(paths: tuple[Path, ...]) -> list[Path]:
    """The worst direction flips between the two edges of the band, so signs would only add clutter."""
    return [path._replace(distortion=np.abs(path.distortion)) for path in paths[:PATHS_DRAWN]]
