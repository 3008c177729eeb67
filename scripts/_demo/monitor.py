"""Experiment 3: the distortion of the projector inside an agent, while the agent plays."""

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from seqproj import required_dim
from seqproj.agents import LinearHyperAgent
from seqproj.scripts._demo.experiment import MAX_POINTS, Experiment, Method
from seqproj.scripts._demo.paths import Path, draw_band, draw_paths, failures
from seqproj.scripts._demo.races import informed, linear_bandit, play_linear
from seqproj.scripts._demo.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PATHS_DRAWN = 10


class Directions(NamedTuple):
    fixed: Path
    worst: Path


def plan(settings: Settings) -> Experiment[Directions]:
    theorem_dim = required_dim(settings.eps, settings.delta, settings.horizon, x0=math.sqrt(settings.ridge))
    # The theorem needs an exact start in the fixed direction, which takes M ≥ d.
    dims = {"Theorem 6's M": max(theorem_dim, settings.features), "A small M": settings.small_dim}
    _agent(settings, max(dims.values()), seed=0)  # a size that is too large is refused now, not in a worker
    runs = {Method("HyperAgent", dim): partial(run, settings, dim) for dim in dims.values()}
    problem = f"The agent's monitor, d = {settings.features}, T = {settings.horizon}, eps = {settings.eps:g}"
    return Experiment(problem, runs, measure, partial(draw, settings, dims))


def _agent(settings: Settings, dim: int, seed: int) -> LinearHyperAgent:
    agent: LinearHyperAgent = informed(settings, LinearHyperAgent)(
        dim=dim, eps=settings.eps, exploration=1.0, seed=seed
    )
    return agent


def run(settings: Settings, dim: int, seed: int) -> Directions:
    agent = _agent(settings, dim, seed)
    first_axis = np.eye(1, settings.features)[0]
    record = partial(agent.posterior.projector.record, max_points=MAX_POINTS)
    traces = [record(direction=first_axis), record(direction=None)]
    play_linear(linear_bandit(settings), agent, seed)
    return Directions(*(Path(trace.t, trace.distortion, trace.tau) for trace in traces))


def measure(paths: Directions) -> dict[str, float]:
    return {
        "failed_fixed": int(paths.fixed.tau is not None),
        "failed_worst": int(paths.worst.tau is not None),
        "peak_fixed": paths.fixed.peak,
        "peak_worst": paths.worst.peak,
    }


def draw(
    settings: Settings, dims: Mapping[str, int], figure: "Figure", results: Mapping[Method, list[Directions]]
) -> None:
    panels = figure.subplots(1, len(dims), sharey=True)
    for axes, (rule, dim) in zip(panels, dims.items(), strict=True):
        fixed, worst = zip(*results[Method("HyperAgent", dim)], strict=True)
        draw_band(axes, settings.eps, settings.horizon)
        draw_paths(axes, _sizes(worst), "C1", "worst direction: how far AAᵀ is from Σ")
        draw_paths(axes, _sizes(fixed), "C0", "fixed direction: covered at Theorem 6's M")
        axes.set_title(f"{rule} = {dim}\nfixed: {failures(fixed)}\nworst: {failures(worst)}")
    panels[0].set(ylabel="size of the distortion", ylim=(0, None))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(
        f"HyperAgent's projector while it plays the linear bandit (d = {settings.features}; "
        f"the first {min(PATHS_DRAWN, settings.runs)} runs are drawn)"
    )


def _sizes(paths: tuple[Path, ...]) -> list[Path]:
    """The paths to draw, unsigned: the worst direction's sign flips whenever the other extreme takes over."""
    return [path._replace(distortion=np.abs(path.distortion)) for path in paths[:PATHS_DRAWN]]
