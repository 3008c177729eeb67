"""An agent learns and logs, and the log proves that its greedy policy beats a fixed baseline."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from seqproj.agents.bandit import ContextualHyperAgent
from seqproj.evaluation import PolicyComparison
from seqproj.scripts._demo.experiment import MAX_POINTS, Experiment, Method, Setup
from seqproj.scripts._sweep import BLUE, GREEN, ORANGE
from seqproj.types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each arm's log odds of a click, on two standard normal numbers and a constant. The first is the best on average.
WEIGHTS = np.array([[0.0, 0.0, -0.2], [1.5, 0.0, -0.5], [-1.0, 1.2, -0.5]])
BASELINE, FLOOR, MOST_RUNS = np.eye(3)[0], 0.1, 100

# Nobody would trust a normal approximation on fewer rows.
FIRST_LOOK = 30


class Gains(NamedTuple):
    """One run, at up to `MAX_POINTS` steps. Each of the last three is a step, or None for never."""

    t: Floats
    low: Floats
    estimate: Floats
    high: Floats
    truth: Floats
    proved: int | None
    missed: int | None
    fixed_missed: int | None


def plan(settings: Setup) -> Experiment[Gains]:
    steps = 2 * settings.horizon
    problem = f"The greedy policy's gain over the best fixed arm, T = {steps}, delta = {settings.delta:g}"
    runs = {Method("PolicyComparison"): partial(run, steps, settings.delta)}
    return Experiment(problem, runs, min(settings.runs, MOST_RUNS), measure, partial(draw, settings.delta))


def run(steps: int, delta: float, seed: int) -> Gains:
    rng, gain = np.random.default_rng(seed), PolicyComparison(delta)
    agent = ContextualHyperAgent(3, 3, dim=16, floor=FLOOR, seed=seed)
    contexts = np.column_stack([rng.normal(size=(steps, 2)), np.ones(steps)])
    rows = []
    for context, chances, luck in zip(contexts, expit(contexts @ WEIGHTS.T), rng.random(steps), strict=True):
        decision = agent.decide(context, n_samples=32)
        # The greedy policy is read before this row is learned, so the row may judge it.
        greedy, arm = np.eye(3)[decision.expected.argmax()], decision.position
        reward = float(luck < chances[arm])
        gain.update(arm, reward, decision.probabilities, greedy, BASELINE, predictions=decision.expected)
        agent.update(context, arm, reward)
        difference, guess = greedy - BASELINE, decision.expected.clip(0, 1)
        doubly_robust = difference @ guess + difference[arm] / decision.propensity * (reward - guess[arm])
        rows.append((*gain.interval, gain.estimate, difference @ chances, doubly_robust))
    low, high, estimate, gains, terms = np.transpose(rows)
    t = np.arange(1.0, steps + 1)
    truth, mean = gains.cumsum() / t, terms.cumsum() / t
    error = np.sqrt(np.maximum((terms**2).cumsum() / t - mean**2, 0) / np.maximum(t - 1, 1))
    fixed_misses = (np.abs(mean - truth) > ndtri(1 - delta / 2) * error) & (t >= FIRST_LOOK)
    kept = np.linspace(0, steps - 1, min(steps, MAX_POINTS // 4)).round().astype(int)
    firsts = (
        int(flags.argmax()) + 1 if flags.any() else None
        for flags in (low > 0, (truth < low) | (truth > high), fixed_misses)
    )
    return Gains(t[kept], low[kept], estimate[kept], high[kept], truth[kept], next(firsts), next(firsts), next(firsts))


def measure(gains: Gains) -> dict[str, float]:
    return {
        "true_gain": float(gains.truth[-1]),
        "proved": int(gains.proved is not None),
        "missed": int(gains.missed is not None),
        "fixed_sample_missed": int(gains.fixed_missed is not None),
    }


def draw(delta: float, results: Mapping[Method, list[Gains]], figure: "Figure") -> None:
    (runs,), (left, right) = results.values(), figure.subplots(1, 2)
    _draw_run(left, sorted(runs, key=lambda run: run.proved or np.inf)[len(runs) // 2], delta)
    steps = np.arange(1, runs[0].t[-1] + 1)
    for name, colour, firsts in (
        (f"a fixed-sample interval, checked from step {FIRST_LOOK} on", ORANGE, [run.fixed_missed for run in runs]),
        ("the anytime-valid interval", BLUE, [run.missed for run in runs]),
    ):
        share = np.mean([steps >= (first or np.inf) for first in firsts], axis=0)
        error = np.sqrt(share * (1 - share) / len(runs))
        right.plot(steps, 100 * share, color=colour, label=name)
        right.fill_between(steps, 100 * (share - error), 100 * (share + error), color=colour, alpha=0.2, linewidth=0)
    right.axhline(100 * delta, color="black", linestyle="--", linewidth=1, label=f"δ = {100 * delta:g}%")
    right.set(xlabel="step t", ylabel="runs in which it has missed the truth (%)", ylim=(-2, 100))
    right.set_title(f"Looking at every step: {len(runs)} runs, ± one standard error")
    right.legend(loc="upper left")
    figure.suptitle("An agent learns and logs. How much more does its greedy policy earn than the best fixed arm?")


def _draw_run(axes: "Axes", run: Gains, delta: float) -> None:
    band = f"{100 * (1 - delta):g}% anytime-valid interval"
    axes.fill_between(run.t, run.low, run.high, color=BLUE, alpha=0.2, linewidth=0, label=band)
    axes.plot(run.t, run.estimate, color=BLUE, label="estimate")
    axes.plot(run.t, run.truth, color="black", linestyle="--", label="the truth")
    axes.axhline(0, color="0.4", linewidth=0.8)
    if run.proved:
        axes.axvline(run.proved, color=GREEN, label=f"a gain is first proved at step {run.proved}")
    axes.set(xlabel="step t", ylabel="mean gain in clicks a step, so far", ylim=(-0.3, 0.6))
    axes.set_title("The median run, by the step of its proof" if run.proved else "A run too short to prove a gain")
    axes.legend(loc="lower right")
