"""`DeepHyperAgent.for_env` with each of its mechanisms taken away in turn, on runs that are cut short."""

import argparse
import math
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

from problems import table
from tasks import HOLD, TASKS, Run, add_flags, played, scores, train
from torch import Tensor, nn

from seqproj.agents import DeepHyperAgent
from seqproj.agents._deep.dqn import DuelingHead
from seqproj.agents._deep.indices import Indices
from seqproj.scripts._deepsea.networks import _epsilon_greedy

SEA, COORDINATES, LANDER, DOOR = "DeepSea 20", "DeepSea 10 as coordinates", "LunarLander-v3", "DoorKey-5x5"
LAKE, CAR, TAXI, THERMOSTAT = "FrozenLake-v1", "MountainCar-v0", "Taxi", "thermostat"
LAKE_TRAINING, CLIFF_TRAINING = "FrozenLake-v1, in training", "CliffWalking-v1, in training"
SHORT = {
    COORDINATES: TASKS[COORDINATES]._replace(steps=10 * (700 + HOLD - 1)),
    SEA: TASKS[SEA],
    THERMOSTAT: TASKS[THERMOSTAT],
    DOOR: TASKS[DOOR]._replace(steps=10_000, last=3),
    CAR: TASKS[CAR]._replace(steps=20_000, last=3),
    TAXI: TASKS[TAXI]._replace(steps=20_000, last=3),
    CLIFF_TRAINING: TASKS["CliffWalking-v1"]._replace(steps=15_000, last=2, greedy=False),
    LAKE_TRAINING: TASKS[LAKE]._replace(steps=15_000, last=2, greedy=False),
    LAKE: TASKS[LAKE]._replace(steps=30_000),
    LANDER: TASKS[LANDER]._replace(steps=45_000),
}


def not_dueling(self: DuelingHead, features: Tensor) -> tuple[Tensor, Tensor]:
    values, _, log_noise = nn.Linear.forward(self, features).split(self._sizes, -1)
    return values, log_noise


def keeping_the_index(self: Indices, step: Any, move: Any = Indices.move) -> bool:
    index = self.current.clone()
    looped: bool = move(self, step)
    self.current = index
    return looped


def by_turns(self: Indices, row: int, restart: Any = Indices.restart) -> None:
    self._lead[row] = self.deep[row]
    restart(self, row)


# For each mechanism: the tasks that it is there for, and what takes it out of seqproj.agents._deep.
MECHANISMS = {
    "the explorer": ([COORDINATES], {"explorer.Explorer.update": lambda *_: None}),
    "deep episodes": ([COORDINATES], {"exploration.DEEP_SPREAD": 0}),
    "Fourier features": ([COORDINATES], {"fourier.N_FEATURES": 0}),
    "evened replay": ([SEA], {"evening.EVENED_SHARE": 0}),
    "the soft threshold": ([TAXI], {"explorer.soft_threshold": lambda factor, _: factor}),
    "the terminal value": ([DOOR], {"explorer.terminal_value": lambda *_: 0}),
    "a new index in a loop": ([DOOR], {"indices.Indices.move": keeping_the_index}),
    "sharing steps, not episodes": ([DOOR], {"indices.Indices.restart": by_turns}),
    "the consistent operator": ([DOOR], {"dqn.LARGEST_GAP": 0}),
    "the fade": ([LAKE_TRAINING, CLIFF_TRAINING], {"exploration.DEEP_STEPS": math.inf}),
    "not evening random outcomes": ([LAKE], {"evening.confidence": lambda *_: 1.0}),
    "averaged weights": ([THERMOSTAT], {"dqn.AVERAGE_OVER": 1}),
    "dueling": ([THERMOSTAT], {"dqn.DuelingHead.with_noise": not_dueling}),
    "n-step targets": ([CAR], {"split.N_STEPS": 1}),
    "the weighted loss": ([LANDER], {"dqn.weighted_loss": lambda errors, _: errors.square().mean()}),
}
EVERYTHING = {target: new for _, changes in MECHANISMS.values() for target, new in changes.items()}
CASES = {"nothing": (list(SHORT), {}), "all: a plain Double DQN": ([COORDINATES], EVERYTHING)} | MECHANISMS


def play(case: str, name: str, seed: int) -> Run:
    """Without the explorer it is ε-greedy."""
    _, changes = CASES[case]
    with ExitStack() as stack:
        for target, new in changes.items():
            stack.enter_context(patch(f"seqproj.agents._deep.{target}", new))
        agent = DeepHyperAgent.for_env(SHORT[name].make(seed), seed=seed)
        if "explorer.Explorer.update" in changes:
            agent._run.dither = partial(_epsilon_greedy, agent._run)
        return train(agent, SHORT[name], seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_flags(parser, CASES, SHORT, seeds=5, out="results/ablation")
    parser.add_argument("--everywhere", action="store_true", help="take each mechanism away on every task")
    flags = parser.parse_args()
    where = {case: list(SHORT) if flags.everywhere else names for case, (names, _) in CASES.items()}
    runs = played(play, where, flags)
    rows = [
        [case, name, scores(runs.get(("nothing", name), [])), scores(runs[case, name])]
        for case in list(CASES)[1:]
        for name in SHORT
        if (case, name) in runs
    ]
    print(table(["taken away", "task", "with it", "without it"], rows))
