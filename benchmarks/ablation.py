"""`DeepHyperAgent` with each of its mechanisms taken away in turn, on short runs."""

import argparse
import math
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np
from problems import table
from tasks import HOLD, TASKS, Run, Runs, Task, add_flags, played, sparse, threshold, train
from torch import Tensor, nn

from seqproj.agents.deep.loop import Indices
from seqproj.agents.deep.split import DuelingHead


def short(task: Task, steps: int) -> Task:
    """Scored on the whole learning curve."""
    return task._replace(steps=steps, last=steps // task.every)


SEA, COORDINATES, DOOR = "DeepSea 20", "DeepSea 10 as coordinates", "DoorKey-5x5"
CLIFF, CAR, POLE, THERMOSTAT = "CliffWalking-v1", "MountainCar-v0", "CartPole-v1", "thermostat"
SPARSE_ACROBOT, SPARSE_CAR, LAKE, LANDER = "sparse Acrobot", "sparse MountainCar", "FrozenLake-v1", "LunarLander-v3"
THRESHOLD, ENDLESS = "threshold", "threshold with no end"
SHORT = {
    SEA: TASKS[SEA],
    COORDINATES: TASKS[COORDINATES]._replace(steps=10 * (600 + HOLD - 1)),
    SPARSE_ACROBOT: short(Task(sparse("Acrobot-v1")), 15_000),
    SPARSE_CAR: short(Task(sparse(CAR)), 50_000),
    DOOR: short(TASKS[DOOR], 22_500),
    CAR: short(TASKS[CAR], 20_000),
    POLE: short(TASKS[POLE], 15_000),
    CLIFF: short(TASKS[CLIFF]._replace(every=1250, episodes=1), 10_000),
    LAKE: short(TASKS[LAKE], 20_000),
    LANDER: short(TASKS[LANDER], 50_000),
    THERMOSTAT: short(TASKS[THERMOSTAT]._replace(every=500), 3000),
    THRESHOLD: threshold(0.6, ending=0.1, steps=4000),
    ENDLESS: threshold(0.0, ending=0.0, steps=2000),
}


def on(*names: str) -> dict[str, Task]:
    return {name: SHORT[name] for name in names}


def in_training(name: str, start: int, end: int) -> dict[str, Task]:
    """Scored on the training episodes between two steps."""
    task = SHORT[name]
    return {name: task._replace(steps=end, last=(end - start) // task.every, in_training=True)}


def not_dueling(self: DuelingHead, features: Tensor) -> tuple[Tensor, Tensor]:
    values, _, log_noise = nn.Linear.forward(self, features).split(self._sizes, -1)
    return values, log_noise


def blind_to_loops(self: Indices, step: Any, draw: Any, move: Any = Indices.move) -> bool:
    index = self.current.clone()
    looped: bool = move(self, step, draw)
    self.current, self.looped[:] = index, False
    return looped


def by_turns(self: Indices, row: int, draw: Any, restart: Any = Indices.restart) -> None:
    self._lead[row] = self.exploring[row]
    restart(self, row, draw)


def never_greedy(self: Indices, row: int, draw: Any, restart: Any = Indices.restart) -> None:
    restart(self, row, draw)
    self.exploring[row] = True


def as_if_rewarded(self: Indices, rewarded: bool, followed: Any = Indices.followed) -> list[int]:
    rows: list[int] = followed(self, rewarded=True)
    return rows


# For each mechanism: the tasks that it is there for, and what takes it out of seqproj.agents.deep.
MECHANISMS = {
    "deep exploration": (on(COORDINATES), {"split.DEEP_STEPS": 0}),
    "the fade of deep exploration": (
        in_training(LAKE, 15_000, 20_000) | in_training(CLIFF, 15_000, 20_000),
        {"split.DEEP_STEPS": math.inf},
    ),
    "Fourier features": (on(COORDINATES), {"inputs.N_FEATURES": 0}),
    "scaling only on new observations": (on(COORDINATES), {"replay.Replay.n_new": property(len)}),
    "balanced replay": (on(SEA), {"replay.BALANCED_SHARE": 0}),
    "exploring until the first reward": (on(SPARSE_CAR), {"loop.Indices.followed": as_if_rewarded}),
    "random actions": (on(POLE), {"split.EPSILON": 0}),
    "the fade of random actions": (in_training(CLIFF, 30_000, 40_000), {"split.EPSILON_STEPS": math.inf}),
    "greedy episodes": (on(DOOR), {"loop.Indices.restart": never_greedy}),
    "sharing steps, not episodes": (on(DOOR) | in_training(CLIFF, 0, 10_000), {"loop.Indices.restart": by_turns}),
    "leaving loops": (on(CLIFF), {"loop.Indices.move": blind_to_loops}),
    "the consistent operator": (on(DOOR, CLIFF), {"split.LARGEST_GAP": 0}),
    "n-step targets": (on(LANDER, POLE), {"split.N_STEPS": 1}),
    "averaged weights": (on(DOOR), {"split.AVERAGE_OVER": 1}),
    "dueling": (on(THERMOSTAT, DOOR), {"split.DuelingHead.with_noise": not_dueling}),
    "centred errors": (on(ENDLESS, THRESHOLD, POLE), {"split.DENSE": math.inf}),
    "finding fresh inputs": (on(THRESHOLD), {"split.JUDGE_AFTER": math.inf}),
    "the weighted loss": (on(CAR), {"split.weighted_loss": lambda errors, _: errors.square().mean()}),
}
NO_EXPLORER = {
    "split.LEAST_DEPTH": math.inf,
    "split.EXPLORER_EVERY": math.inf,
    "split.SPREAD": 0,
    "split.DEEP_STEPS": 0,
}
EVERYTHING = {target: new for _, changes in MECHANISMS.values() for target, new in changes.items()}
EPSILON_GREEDY = {"split.EPSILON": 0.1, "loop.Indices.restart": never_greedy}
COMPARED = on(SEA, COORDINATES, SPARSE_ACROBOT, DOOR, CAR, POLE)
AGENTS = {
    "default": (SHORT | in_training(CLIFF, 0, 40_000), {}),
    "without the explorer": (COMPARED, NO_EXPLORER),
    "plain Double DQN": (COMPARED, EVERYTHING | NO_EXPLORER | EPSILON_GREEDY),
}
CASES = AGENTS | MECHANISMS


def play(case: str, name: str, seed: int) -> Run:
    tasks, changes = CASES[case]
    with ExitStack() as stack:
        for target, new in changes.items():
            stack.enter_context(patch(f"seqproj.agents.deep.{target}", new))
        return train((SHORT | tasks)[name], seed)


def summary(task: Task, runs: list[Run]) -> str:
    """The median, and the range if there is one."""
    if not (each := [task.score(run) for run in runs]):
        return ""
    spread = f" ({min(each):.3g} to {max(each):.3g})" if min(each) < max(each) else ""
    return f"**{np.median(each):.3g}**{spread}".replace("inf", "unsolved")


def probability_of_improvement(task: Task, ours: list[Run], theirs: list[Run]) -> float:
    """The share of all pairs of runs in which ours is better, where a tie counts as half."""
    pairs = [(task.score(first), task.score(second)) for first in ours for second in theirs]
    higher = float(np.mean([(first > second) + (first == second) / 2 for first, second in pairs]))
    return higher if task.last else 1 - higher


def report(runs: Runs) -> str:
    agents = [
        [name, *(summary(task, runs.get((case, name), [])) for case in AGENTS)]
        for name, task in SHORT.items()
        if ("plain Double DQN", name) in runs
    ]
    mechanisms = []
    for case, (tasks, _) in MECHANISMS.items():
        for name, task in (SHORT | tasks).items():
            if (ours := runs.get(("default", name))) and (theirs := runs.get((case, name))):
                ours, start = ours[: len(theirs)], task.steps - task.last * task.every
                label = name + f", in training from step {start:,} to {task.steps:,}" * task.in_training
                chance = f"{probability_of_improvement(task, ours, theirs):.2f}"
                mechanisms.append([case, label, str(len(theirs)), summary(task, ours), summary(task, theirs), chance])
    header = ["mechanism", "task", "seeds", "with it", "without it", "probability of improvement"]
    return f"{table(['task', *AGENTS], agents)}\n\n{table(header, mechanisms)}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_flags(parser, CASES, SHORT, "ablation")
    parser.add_argument("--everywhere", action="store_true", help="try each case on every task")
    flags = parser.parse_args()
    where = {case: list(SHORT if flags.everywhere else tasks) for case, (tasks, _) in CASES.items()}
    print(report(played(play, where, flags)))
