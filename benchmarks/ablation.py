"""`DeepHyperAgent.for_env` with each of its mechanisms taken away in turn, on runs that are cut short.

The whole agent's runs are those of control.py, which shares the folder `--out`.
"""

import argparse
import math
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from problems import table
from tasks import HOLD, TASKS, Run, add_flags, played, scores, train
from torch import Tensor, nn

from seqproj.agents._deep.dqn import DuelingHead
from seqproj.agents._deep.indices import Indices

SEA, COORDINATES, LANDER, DOOR = "DeepSea 20", "DeepSea 10 as coordinates", "LunarLander-v3", "DoorKey-5x5"
LAKE, CLIFF, CAR, POLE, TAXI = "FrozenLake-v1", "CliffWalking-v1", "MountainCar-v0", "CartPole-v1", "Taxi"
THERMOSTAT = "thermostat, early"
SHORT = {
    COORDINATES: TASKS[COORDINATES]._replace(steps=10 * (600 + HOLD - 1)),
    SEA: TASKS[SEA],
    THERMOSTAT: TASKS["thermostat"]._replace(steps=2000, every=2000),
    DOOR: TASKS[DOOR]._replace(steps=22_500, last=3),
    POLE: TASKS[POLE]._replace(steps=15_000, last=3),
    CAR: TASKS[CAR]._replace(steps=20_000, last=3),
    TAXI: TASKS[TAXI]._replace(steps=20_000, last=3),
    LAKE: TASKS[LAKE]._replace(steps=30_000, last=3),
    CLIFF: TASKS[CLIFF]._replace(steps=30_000, last=3, in_training=True),
    LANDER: TASKS[LANDER]._replace(steps=50_000),
}


def not_dueling(self: DuelingHead, features: Tensor) -> tuple[Tensor, Tensor]:
    values, _, log_noise = nn.Linear.forward(self, features).split(self._sizes, -1)
    return values, log_noise


def blind_to_loops(self: Indices, step: Any, move: Any = Indices.move) -> bool:
    index = self.current.clone()
    looped: bool = move(self, step)
    self.current, self.looped[:] = index, False
    return looped


def by_turns(self: Indices, row: int, restart: Any = Indices.restart) -> None:
    self._lead[row] = self.exploring[row]
    restart(self, row)


def never_greedy(self: Indices, row: int, restart: Any = Indices.restart) -> None:
    restart(self, row)
    self.exploring[row] = True


NO_EXPLORER = {"explorer.Explorer.update": lambda *_: None, "exploration.SPREAD": 0, "exploration.DEEP_STEPS": 0}
# For each mechanism: the tasks that it is there for, and what takes it out of seqproj.agents._deep.
MECHANISMS = {
    "the explorer": ([COORDINATES, CAR], NO_EXPLORER),
    "deep exploration": ([COORDINATES], {"exploration.DEEP_STEPS": 0}),
    "its fade": ([CLIFF], {"exploration.DEEP_STEPS": math.inf}),
    "Fourier features": ([COORDINATES], {"fourier.N_FEATURES": 0}),
    "evened replay": ([SEA], {"evening.EVENED_SHARE": 0}),
    "the soft threshold": ([TAXI], {"explorer.soft_threshold": lambda factor, _: factor}),
    "the terminal value": ([DOOR], {"explorer.terminal_value": lambda *_: 0}),
    "random actions": ([POLE, LAKE], {"exploration.EPSILON": 0}),
    "sharing steps, not episodes": ([DOOR], {"indices.Indices.restart": by_turns}),
    "greedy episodes": ([DOOR], {"indices.Indices.restart": never_greedy}),
    "leaving loops": ([DOOR], {"indices.Indices.move": blind_to_loops}),
    "the consistent operator": ([DOOR], {"dqn.LARGEST_GAP": 0}),
    "n-step targets": ([DOOR], {"split.N_STEPS": 1}),
    "averaged weights": ([DOOR], {"dqn.AVERAGE_OVER": 1}),
    "dueling": ([THERMOSTAT], {"dqn.DuelingHead.with_noise": not_dueling}),
    "the weighted loss": ([LANDER], {"dqn.weighted_loss": lambda errors, _: errors.square().mean()}),
}
EVERYTHING = {target: new for _, changes in MECHANISMS.values() for target, new in changes.items()}
PLAIN_DQN = EVERYTHING | NO_EXPLORER | {"exploration.EPSILON": 0.1, "exploration.EPSILON_STEPS": math.inf}
CASES = {"for_env": (list(SHORT), {}), "all: a plain Double DQN": ([COORDINATES, CAR], PLAIN_DQN)} | MECHANISMS


def play(case: str, name: str, seed: int) -> Run:
    with ExitStack() as stack:
        for target, new in CASES[case][1].items():
            stack.enter_context(patch(f"seqproj.agents._deep.{target}", new))
        return train((SHORT | TASKS if case == "for_env" else SHORT)[name], seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_flags(parser, CASES, SHORT)
    parser.add_argument("--everywhere", action="store_true", help="take each mechanism away on every task")
    flags = parser.parse_args()
    where = {case: list(SHORT) if flags.everywhere else names for case, (names, _) in CASES.items()}
    runs = played(play, where, flags)
    rows = [
        [case, name, *(scores(task, runs.get((each, name), [])) for each in ("for_env", case))]
        for case in list(CASES)[1:]
        for name, task in SHORT.items()
        if (case, name) in runs
    ]
    print(table(["taken away", "task", "with it", "without it"], rows))
