"""Where a Q-learner goes in the maze, with and without the exploration bonus."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import gymnasium
import numpy as np

from seqproj.envs import ExplorationBonus, Maze
from seqproj.scripts._demo.experiment import Experiment, Method, Setup
from seqproj.scripts._sweep import ORANGE
from seqproj.types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOVES = np.array([[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]])
FINENESS = 2  # the learner's table has so many states along each side of a cell
EPSILON, GAMMA, STEP_SIZE, MOST_RUNS = 0.2, 0.95, 0.2, 5


class Travels(NamedTuple):
    visits: Floats  # of each state
    goals: int  # the episodes that reached it


def plan(settings: Setup) -> Experiment[Travels]:
    steps = 30 * settings.horizon
    runs = {Method("no bonus"): partial(run, steps, False), Method("ExplorationBonus"): partial(run, steps, True)}
    return Experiment(f"Q-learning in the maze, T = {steps}", runs, min(settings.runs, MOST_RUNS), measure, draw)


def run(steps: int, with_bonus: bool, seed: int) -> Travels:
    env: Any = gymnasium.make("seqproj/Maze-v0", disable_env_checker=True)
    env, rng = ExplorationBonus(env, seed=seed) if with_bonus else env, np.random.default_rng(seed)
    visits, goals = np.zeros(np.multiply(env.unwrapped.walls.shape, FINENESS)), 0
    q, state = np.zeros((*visits.shape, len(MOVES))), _state(env.reset(seed=seed)[0])
    for _ in range(steps):
        options = np.flatnonzero((q[state] == q[state].max()) | (rng.random() < EPSILON))
        action = options[rng.integers(len(options))]
        observation, reward, terminated, truncated, _ = env.step(MOVES[action])
        after = _state(observation)
        q[state][action] += STEP_SIZE * (reward + GAMMA * (not terminated) * q[after].max() - q[state][action])
        visits[after], goals = visits[after] + 1, goals + terminated
        state = _state(env.reset()[0]) if terminated or truncated else after
    return Travels(visits, goals)


def _state(observation: Any) -> tuple[int, ...]:
    return tuple(int(FINENESS * place) for place in observation.tolist())


def measure(travels: Travels) -> dict[str, float]:
    open_states = FINENESS**2 * (~Maze().walls).sum()
    return {"share_visited": float((travels.visits > 0).sum() / open_states), "goals": float(travels.goals)}


def draw(results: Mapping[Method, list[Travels]], figure: "Figure") -> None:
    from matplotlib.colors import ListedColormap, LogNorm

    maze, panels = Maze(), figure.subplots(1, 2)
    means = [np.mean([run.visits for run in runs], axis=0) for runs in results.values()]
    scale, extent = LogNorm(0.1, max(mean.max() for mean in [*means, np.ones(1)])), (0, len(maze.walls)) * 2
    for axes, (method, runs), mean in zip(panels, results.items(), means, strict=True):
        shown = axes.imshow(np.where(mean > 0, mean, np.nan), "Blues", scale, origin="lower", extent=extent)
        axes.imshow(np.where(maze.walls, 1.0, np.nan), ListedColormap(["0.25"]), origin="lower", extent=extent)
        for name, (row, column) in (("start", (0, 0)), ("goal", maze.goal)):
            axes.text(column + 0.5, row + 0.5, name, ha="center", va="center", bbox={"color": ORANGE})
        goals = [run.goals for run in runs]
        axes.set_title(f"{method}: the goal is reached in {np.count_nonzero(goals)} of {len(runs)} runs")
        axes.set(xlabel="column", ylabel="row", ylim=extent[1::-1])
    figure.colorbar(shown, ax=panels, label="visits, mean over the runs (white: never; black: wall)")
    figure.suptitle(f"Where the same Q-learner has been, in {len(runs)} runs of {runs[0].visits.sum():.0f} steps")
