"""`DeepHyperAgent.for_env` with each of its mechanisms taken away in turn, on runs that are cut short."""

import argparse
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

from problems import table
from tasks import HOLD, TASKS, Run, add_flags, played, scores, train
from torch import Tensor

from seqproj.agents import DeepHyperAgent
from seqproj.agents._deep.indices import Indices
from seqproj.scripts._deepsea.networks import _epsilon_greedy

SEA, COORDINATES, LANDER, DOOR = "DeepSea 20", "DeepSea 10 as coordinates", "LunarLander-v3", "DoorKey-5x5"
SHORT = {
    COORDINATES: TASKS[COORDINATES]._replace(steps=10 * (700 + HOLD - 1)),
    SEA: TASKS[SEA]._replace(steps=20 * (700 + HOLD - 1)),
    "CartPole-v1": TASKS["CartPole-v1"]._replace(steps=20_000, last=3),
    DOOR: TASKS[DOOR]._replace(steps=20_000, last=3),
    "Taxi": TASKS["Taxi"]._replace(steps=20_000, last=2),
    "FrozenLake-v1": TASKS["FrozenLake-v1"]._replace(steps=20_000, last=3),
    LANDER: TASKS[LANDER]._replace(steps=45_000),
}


def not_dueling(self: Any, inputs: Tensor) -> tuple[Tensor, Tensor]:
    values, _, log_noise = self.head(self.features(inputs)).split(self._sizes, -1)
    return values, log_noise


def by_turns(self: Indices, row: int, restart: Any = Indices.restart) -> None:
    self._lead[row] = self.deep[row]
    restart(self, row)


# For each mechanism: the task that it is there for, and what takes it out of seqproj.agents._deep.
MECHANISMS = {
    "the explorer": (COORDINATES, {"explorer.Explorer.update": lambda *_: None}),
    "deep episodes": (COORDINATES, {"split.DEEP_SPREAD": 0}),
    "Fourier features": (COORDINATES, {"fourier.N_FEATURES": 0}),
    "the soft threshold": (SEA, {"explorer.soft_threshold": lambda factor, _: factor}),
    "evened replay": (SEA, {"split.EVENED_SHARE": 0}),
    "not evening random outcomes": ("FrozenLake-v1", {"replay.Replay.confidence": lambda *_: 1.0}),
    "the least share of exploring": ("CartPole-v1", {"split.EXPLORING_SHARE": 0}),
    "averaged weights": ("CartPole-v1", {"dqn.AVERAGE_OVER": 1}),
    "the repeat penalty": (DOOR, {"split.REPEAT_PENALTY": 0}),
    "sharing steps, not episodes": (DOOR, {"indices.Indices.restart": by_turns}),
    "the consistent operator": (DOOR, {"dqn.LARGEST_GAP": 0}),
    "a new index in a loop": ("Taxi", {"run.RECURRING": 1}),
    "the worth of an end": ("Taxi", {"explorer.terminal_value": lambda *_: 0}),
    "n-step targets": (LANDER, {"split.N_STEPS": 1}),
    "dueling": (LANDER, {"dqn.DuelingNetwork.with_noise": not_dueling}),
    "the weighted loss": (LANDER, {"dqn.weighted_loss": lambda errors, _: errors.square().mean()}),
}
EVERYTHING = {target: new for _, changes in MECHANISMS.values() for target, new in changes.items()}
CASES = {"nothing": (None, {}), "all: a plain Double DQN": (COORDINATES, EVERYTHING)} | MECHANISMS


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
    add_flags(parser, CASES, SHORT, seeds=3, out="results/ablation")
    parser.add_argument("--everywhere", action="store_true", help="take each mechanism away on every task")
    flags = parser.parse_args()
    where = {case: [name] if name and not flags.everywhere else list(SHORT) for case, (name, _) in CASES.items()}
    runs = played(play, where, flags)
    rows = [
        [case, name, scores(runs.get(("nothing", name), [])), scores(runs[case, name])]
        for case in list(CASES)[1:]
        for name in SHORT
        if (case, name) in runs
    ]
    print(table(["taken away", "task", "with it", "without it"], rows))
