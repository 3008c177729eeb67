"""`for_table` against an earlier commit's, on the same streams: idle columns, embeddings, and what adapting costs.

Its folder has shuttle.csv, pendigits.csv, adult.csv, mushroom.csv, banking77.csv.gz and banking77_embeddings.npy.
"""

import argparse
import json
import pickle
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import worlds
from checkouts import ROOT, checkout_of, python
from joblib import Parallel, delayed
from problems import table
from timing import shown

from seqproj.agents import ContextualHyperAgent

TABLES, SAMPLE, N_IDLE = ("shuttle", "pendigits", "adult"), 1000, 20


def mistakes(folder: str, name: str, n_idle: int, seed: int) -> float:
    world = worlds.labelled(f"{folder}/{name}.csv", seed)
    idle = np.random.default_rng([seed, 1]).normal(size=(len(world.contexts), n_idle))
    contexts = world.contexts.join(pd.DataFrame(idle).add_prefix("idle "))
    return worlds.for_table(world._replace(contexts=contexts), seed, n_sample=SAMPLE).sum()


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


def work(part: str, folder: str, count: int) -> Any:
    if part == "time":
        return served(folder, count)
    if part == "embeddings":
        return Parallel(-1)(delayed(embedded)(folder, seed) for seed in range(count))
    cases = [("mushroom", 0)] if part == "mushroom" else [(name, n) for n in (0, N_IDLE) for name in TABLES]
    return [Parallel(-1)(delayed(mistakes)(folder, *case, seed) for seed in range(count)) for case in cases]


def on(checkout: Path, part: str, folder: str, count: int) -> np.ndarray:
    process = python(checkout, str(Path(__file__).resolve()), folder, "--work", part, str(count))
    return np.array(json.loads(process.communicate()[0]))


def summary(runs: np.ndarray) -> str:
    return f"{runs.mean():.0f} ± {runs.std(ddof=1) / len(runs) ** 0.5:.0f}"


def tables(old: Path, folder: str) -> str:
    then, now = (on(each, "tables", folder, 10).reshape(2, len(TABLES), -1) for each in (old, ROOT))
    rows = []
    for title, before, after in zip(("as they are", f"with {N_IDLE} idle columns"), then, now, strict=True):
        ratio = np.exp(np.log(after.mean(axis=1) / before.mean(axis=1)).mean())
        rows += [[f"{title}, then", *map(summary, before), ""], ["now", *map(summary, after), f"**{ratio:.2f}**"]]
    return table(["mistakes", *TABLES, "geometric mean of the ratios"], rows)


def mushroom(old: Path, folder: str) -> str:
    runs = {name: on(each, "mushroom", folder, 20) for name, each in (("then", old), ("now", ROOT))}
    return table(["mushroom", "mean", "worst seed"], [[k, summary(v[0]), f"{v.max():.0f}"] for k, v in runs.items()])


def embeddings(old: Path, folder: str) -> str:
    return f"The embeddings, which the earlier commit leaves out: {summary(on(ROOT, 'embeddings', folder, 10))}"


def cost(old: Path, folder: str) -> str:
    then, now = on(old, "time", folder, 20_000), on(ROOT, "time", folder, 200_000)
    lines = {"the first, then": then[0], "the first, now": now[0], "up to row 200,000, now": now[-1]}
    rows = [[name, *map(shown, line[:3]), f"{line[3] / 1e6:.1f} MB"] for name, line in lines.items()]
    return table(["20,000 rows", "the whole time", "the median step", "the worst pause", "pickled"], rows)


PARTS = {"tables": tables, "mushroom": mushroom, "embeddings": embeddings, "cost": cost}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=lambda path: str(Path(path).resolve()))
    parser.add_argument("--commit", default="6e3b844")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--work", nargs=2, help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.work:
        print(json.dumps(work(flags.work[0], flags.folder, int(flags.work[1]))))
    else:
        with checkout_of(flags.commit) as earlier:
            for name in flags.only:
                print(PARTS[name](earlier, flags.folder), end="\n\n", flush=True)
