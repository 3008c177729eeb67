"""`for_table` as it adapts: idle columns, restarts from a saved model, embeddings, and what adapting costs.

Its folder has shuttle.csv, pendigits.csv, adult.csv, mushroom.csv, banking77.csv.gz and banking77_embeddings.npy.
"""

import argparse
import pickle
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import worlds
from joblib import Parallel, delayed
from problems import table
from timing import shown

from seqproj.agents import ContextualHyperAgent

TABLES, SAMPLE, N_IDLE, SEEDS = ("mushroom", "shuttle", "pendigits", "adult"), 1000, 20, range(10)


def mistakes(folder: str, name: str, n_idle: int, restarts: bool, seed: int) -> float:
    world = worlds.labelled(f"{folder}/{name}.csv", seed)
    idle = np.random.default_rng([seed, 1]).normal(size=(len(world.contexts), n_idle))
    contexts = world.contexts.join(pd.DataFrame(idle).add_prefix("idle "))
    if not restarts:
        return worlds.for_table(world._replace(contexts=contexts), seed, n_sample=SAMPLE).sum()
    agent, total = ContextualHyperAgent.for_table(world.means.shape[1], contexts[:SAMPLE], seed=seed), 0.0
    with tempfile.TemporaryDirectory() as scratch:
        for start in range(0, len(contexts), 1000):
            part = worlds.World(*(each[start : start + 1000] for each in world._replace(contexts=contexts)))
            total += worlds.play(agent, agent.features.transform(part.contexts), part).sum()
            agent.save(path := Path(scratch, "model.npz"))
            agent = ContextualHyperAgent.load(path, seed=1000 * seed + start + 1)
    return total


def embedded(folder: str, seed: int) -> float:
    labels, vectors = pd.read_csv(f"{folder}/banking77.csv.gz").label, np.load(f"{folder}/banking77_embeddings.npy")
    order = np.random.default_rng(seed).permutation(len(labels))[:10_000]
    right = pd.get_dummies(labels).to_numpy(dtype=float)[order]
    world = worlds.World(pd.DataFrame({"embedding": list(vectors[order])}), right, right)
    return worlds.for_table(world, seed, n_sample=SAMPLE).sum()


def served(folder: str, n_rows: int) -> list[list[float]]:
    """From dicts, round and round pendigits. At each 20,000 rows: the time, the median step, the worst, the bytes."""
    world, found = worlds.labelled(f"{folder}/pendigits.csv", 0, 20_000), []
    rows, rewards = world.contexts.to_dict("records"), world.rewards.tolist()

    def play(agent: ContextualHyperAgent, n: int) -> np.ndarray:
        clock = [time.perf_counter()]
        for place in (np.arange(agent.t, agent.t + n) % len(rows)).tolist():
            arm = agent.act(rows[place])
            agent.update(rows[place], arm, rewards[place][arm])
            clock.append(time.perf_counter())
        return np.diff(clock)

    spare, agent = (ContextualHyperAgent.for_table(10, rows[:SAMPLE], seed=0) for _ in range(2))
    play(spare, 300)  # which compiles
    while agent.t < n_rows:
        steps = play(agent, 20_000)
        found.append([steps.sum(), np.median(steps), steps.max(), len(pickle.dumps(agent))])
    return found


def summary(runs: list[float]) -> str:
    return f"{np.mean(runs):.0f} ± {np.std(runs, ddof=1) / len(runs) ** 0.5:.0f}"


def tables(folder: str) -> str:
    cases = {"as they are": (0, False), "restarted": (0, True), f"with {N_IDLE} idle columns": (N_IDLE, False)}
    rows = [
        [title, *(summary(Parallel(-1)(delayed(mistakes)(folder, name, *case, s) for s in SEEDS)) for name in TABLES)]
        for title, case in cases.items()
    ]
    return table(["mistakes", *TABLES], rows)


def embeddings(folder: str) -> str:
    return f"Mistakes on the embeddings: {summary(Parallel(-1)(delayed(embedded)(folder, seed) for seed in SEEDS))}"


def cost(folder: str) -> str:
    first, *_, last = served(folder, 200_000)
    lines = {"the first": first, "up to row 200,000": last}
    rows = [[name, *map(shown, line[:3]), f"{line[3] / 1e6:.1f} MB"] for name, line in lines.items()]
    return table(["20,000 rows", "the whole time", "the median step", "the worst pause", "pickled"], rows)


PARTS = {"tables": tables, "embeddings": embeddings, "cost": cost}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    flags = parser.parse_args()
    for name in flags.only:
        print(PARTS[name](flags.folder), end="\n\n", flush=True)
