"""`DeepHyperAgent.for_env` with each of its mechanisms taken away in turn, on tasks that are cheap to run."""

import argparse
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

from problems import table
from tasks import HOLD, TASKS, Run, add_flags, played, scores, train
from torch import Tensor

from seqproj.agents import DeepHyperAgent
from seqproj.scripts._deepsea.networks import _epsilon_greedy

CHEAP = {
    "thermostat": TASKS["thermostat"],
    "DeepSea 10 as coordinates": TASKS["DeepSea 10 as coordinates"]._replace(steps=10 * (700 + HOLD - 1)),
    "CartPole-v1": TASKS["CartPole-v1"]._replace(steps=20_000, last=2),
    "MountainCar-v0": TASKS["MountainCar-v0"]._replace(steps=30_000, last=2),
    "Taxi": TASKS["Taxi"]._replace(steps=25_000, last=2),
    "DoorKey-5x5": TASKS["DoorKey-5x5"]._replace(steps=20_000, last=2),
}


def not_dueling(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
    values, _, log_noise = self.head(self.features(inputs)).split(self._sizes, -1)
    return values, log_noise


NO_EXPLORER = {"explorer.Explorer.update": lambda *_: None}
PARTS = {  # what to replace in seqproj.agents._deep
    "no deep episodes": {"split.DEEP_SPREAD": 0},
    "no least share of exploring": {"split.EXPLORING_SHARE": 0},
    "no forgiven residual": {"explorer.FORGIVEN": 0},
    "no evened replay": {"split.EVENED_SHARE": 0},
    "no Fourier features": {"fourier.N_FEATURES": 0},
    "one-step targets": {"split.N_STEPS": 1},
    "no dueling": {"dqn.DuelingNetwork.with_noise": not_dueling},
    "unweighted errors": {"dqn.weighted_loss": lambda errors, _: errors.square().mean()},
    "no consistent operator": {"dqn.LARGEST_GAP": 0},
    "no averaged weights": {"dqn.AVERAGE_OVER": 1},
}
VALUE_PARTS = {target: new for part in PARTS.values() for target, new in part.items()}
CHANGES = {"for_env": {}, "plain Double DQN": NO_EXPLORER | VALUE_PARTS, "no explorer": NO_EXPLORER} | PARTS


def play(case: str, name: str, seed: int) -> Run:
    """Without the explorer it is ε-greedy."""
    with ExitStack() as stack:
        for target, new in CHANGES[case].items():
            stack.enter_context(patch(f"seqproj.agents._deep.{target}", new))
        agent = DeepHyperAgent.for_env(CHEAP[name].make(seed), seed=seed)
        if NO_EXPLORER.keys() <= CHANGES[case].keys():
            agent._run.dither = partial(_epsilon_greedy, agent._run)
        return train(agent, CHEAP[name], seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_flags(parser, CHANGES, CHEAP, seeds=3, out="results/ablation")
    runs = played(play, {case: list(CHEAP) for case in CHANGES}, parser.parse_args())
    print(table(["", *CHEAP], [[case, *(scores(runs.get((case, name), [])) for name in CHEAP)] for case in CHANGES]))
