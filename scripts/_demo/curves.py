"""An agent's cumulative loss, and the plot that compares agents by it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from seqproj.scripts._demo.experiment import MAX_POINTS, Array, Method, mean_and_error
from seqproj.scripts._palette import BLUE, GREEN, ORANGE, PINK, RED, SKY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNTOLD = "HyperAgent at its defaults"
FOR_TABLE = "HyperAgent.for_table"
SPARSE = "SparseHyperAgent.for_table"
COLOURS = {
    SPARSE: SKY,
    FOR_TABLE: RED,
    "HyperAgent": BLUE,
    UNTOLD: SKY,
    "ensemble sampling": ORANGE,
    "Thompson sampling": "black",
    "LinUCB": GREEN,
    "greedy": PINK,
}
LINE_STYLES = ("-", "--", ":", "-.")


def _checkpoints(horizon: int) -> NDArray[np.int64]:
    """Evenly spaced steps from 0 to the horizon."""
    return np.linspace(0, horizon, min(horizon + 1, MAX_POINTS)).round().astype(np.int64)


def cumulative(losses: Array) -> Array:
    """The loss so far, at each checkpoint."""
    return np.append(0.0, np.cumsum(losses))[_checkpoints(len(losses))]


def draw(title: str, loss: str, horizon: int, figure: "Figure", results: Mapping[Method, list[Array]]) -> None:
    """The mean curves, and beside them the totals, which tell close curves apart."""
    figure.set_size_inches(11, 5.6)
    over_time, totals = figure.subplots(1, 2, width_ratios=(3, 2))
    steps, ends = _checkpoints(horizon), [float(np.mean(curves, axis=0)[-1]) for curves in results.values()]
    # The worst leave the frame, where they would flatten all the others.
    top = 1.25 * max(end for end in ends if end <= 4 * np.median(ends)) or 1.0
    for row, (method, curves) in enumerate(results.items()):
        mean, error = mean_and_error(curves)
        colour, style = COLOURS[method.name], _line_style(method, list(results))
        over_time.plot(steps, mean, color=colour, linestyle=style, label=str(method))
        over_time.fill_between(steps, mean - error, mean + error, color=colour, alpha=0.15, linewidth=0)
        bar = totals.barh(row, mean[-1], xerr=np.nan_to_num(error[-1]), color=colour, alpha=0.7, capsize=3)
        totals.bar_label(bar, fmt="{:.0f}", padding=3)
        if mean[-1] > top:
            totals.text(1.1 * top, row, f"{mean[-1]:.0f}, off the scale →", ha="right", va="center")
    over_time.set(xlabel="step t", ylabel=f"cumulative {loss}", xlim=(0, horizon), ylim=(0, top))
    totals.set_yticks(range(len(results)), [str(method) for method in results])
    totals.set_xlabel(f"{loss} after {horizon} steps")
    totals.set_xlim(0, 1.12 * top)
    totals.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=5)
    n_runs = len(next(iter(results.values())))
    spread = f"mean ± one standard error over {n_runs} paired runs" if n_runs > 1 else "a single run"
    # The title can hold the user's words, in which a dollar sign is not the start of a formula.
    figure.suptitle(f"{title}\n{spread}; lower is better", parse_math=False)


def _line_style(method: Method, methods: list[Method]) -> str:
    """Methods of one name share a colour, so their M sets the line: solid for the last."""
    namesakes = [other for other in reversed(methods) if other.name == method.name]
    return LINE_STYLES[namesakes.index(method) % len(LINE_STYLES)]
