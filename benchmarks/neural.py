"""The network of examples/neural_bandit.py on the digits, beside `for_table` on the same streams. It needs torch."""

import runpy
from pathlib import Path

import numpy as np
import torch
import worlds
from joblib import Parallel, delayed
from problems import table

from seqproj.agents import BanditAgent, ContextualHyperAgent

EXAMPLE = Path(__file__).parent.parent / "examples" / "neural_bandit.py"
SEEDS = 5


def network(world: worlds.World, seed: int, exploration: float) -> int:
    example = runpy.run_path(str(EXAMPLE))
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    agent = BanditAgent(example["NeuralModel"](10), 10, exploration=exploration, seed=seed)
    return example["play"](agent, world.contexts.to_numpy().reshape(-1, 8, 8), world.means.argmax(axis=1)).sum()


def mistakes(seed: int) -> dict[str, float]:
    world = worlds.labelled("digits", seed)
    return {
        "the network": network(world, seed, 1.0),
        "the network, greedy": network(world, seed, 0.0),
        "`for_table`": worlds.for_table(world, seed).sum(),
        "`ContextualHyperAgent`": worlds.by_hand(ContextualHyperAgent, world, seed).sum(),
    }


if __name__ == "__main__":
    runs = Parallel(-1)(delayed(mistakes)(seed) for seed in range(SEEDS))
    counts = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    cells = [f"{each.mean():.0f} ± {each.std(ddof=1) / SEEDS**0.5:.0f}" for each in counts.values()]
    print(table(["", *counts], [["mistakes", *cells]]))
