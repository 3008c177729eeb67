"""The sparse agents beside Vowpal Wabbit, from raw rows: mistakes, and the time of a step.

Give it CSV files with the columns `text` and `label`, or the folder of MovieLens 100K as RecBole lays it out.
"""

import argparse
import gc
import itertools
from functools import partial
from pathlib import Path

import numpy as np
import vowpalwabbit
import wide_worlds
from diagonal import from_the_diagonal
from joblib import Parallel, delayed
from problems import table
from timing import elapsed, shown
from wide_worlds import world

SEEDS, SEARCH_SEED = range(4), 100
PLAIN = {"Vowpal Wabbit": "", "the same with `--squarecb`": "--squarecb"}
EXPLORATIONS = ("--epsilon 0.02", "--epsilon 0.2", "--squarecb", "--squarecb --gamma_scale 1000")
SEARCH = [f"{exploration} -l {rate}" for exploration, rate in itertools.product(EXPLORATIONS, (0.1, 0.5, 2, 8))]


def wabbit(flags: str, seed: int) -> vowpalwabbit.Workspace:
    return vowpalwabbit.Workspace(f"--cb_explore_adf -q sa -b 24 --quiet --random_seed {seed} {flags}")


def theirs(source: str, seed: int, flags: str) -> float:
    return wide_worlds.play_wabbit(wabbit(flags, seed), world(source, seed), seed)


def ours(source: str, seed: int) -> list[float]:
    """At the defaults, greedy, and sampling from the diagonal."""
    requests = world(source, seed)
    build = partial(wide_worlds.for_table, requests, seed)
    agents = build(), build(exploration=0), from_the_diagonal(build(), seed)
    return [wide_worlds.play(agent, requests) for agent in agents]


def one_seed(source: str, seed: int, best: str) -> list[float]:
    return [*ours(source, seed), *(theirs(source, seed, flags) for flags in (*PLAIN.values(), best))]


def mistakes(sources: list[str]) -> str:
    columns = []
    for source in sources:
        tried = Parallel(-1)(delayed(theirs)(source, SEARCH_SEED, flags) for flags in SEARCH)
        best = SEARCH[np.argmin(tried)]
        runs = np.array(Parallel(-1)(delayed(one_seed)(source, seed, best) for seed in SEEDS))
        means, errors = runs.mean(axis=0), runs.std(axis=0, ddof=1) / len(runs) ** 0.5
        cells = [f"{mean:.0f} ± {error:.0f}" for mean, error in zip(means, errors, strict=True)]
        columns.append(
            [*cells, f"`{best}`", f"**{means[0] / means[3:5].min():.2f}**", f"**{means[0] / means[5]:.2f}**"]
        )
    names = ["`for_table`", "the same, greedy", "the same, sampling from the diagonal", *PLAIN]
    names += [
        "the same, at the best of a search",
        "which was",
        "**over the better plain one**",
        "**over the searched one**",
    ]
    return table(["mistakes", *map(title, sources)], [list(row) for row in zip(names, *columns, strict=True)])


def step(source: str, n: int = 100) -> list[str]:
    """Both learn the first half, and then take turns on stretches of the second. Each one's median stretch counts."""
    requests = world(source, 0)
    agent, peer, half = wide_worlds.for_table(requests, 0), wabbit("", 0), len(requests) // 2
    players = partial(wide_worlds.play, agent), partial(wide_worlds.play_wabbit, peer, seed=0)
    for play in players:
        play(requests[:half])
    gc.freeze()  # the ready requests are many, and neither should pay for looking through them
    stretches = (requests[start : start + n] for start in range(half, len(requests) - n, n))
    a, b = np.median([[elapsed(partial(play, stretch)) for play in players] for stretch in stretches], axis=0) / n
    return [title(source), shown(a), shown(b), f"**{b / a:.1f}**"]


def title(source: str) -> str:
    return Path(source).name.partition(".")[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="+")
    parser.add_argument("--only", choices=("mistakes", "speed"))
    flags = parser.parse_args()
    if flags.only != "mistakes":
        header = ["`act` and `update`", "ours, from raw dicts", "Vowpal Wabbit, from ready lines", "times as fast"]
        print(table(header, [step(source) for source in flags.sources]), end="\n\n", flush=True)
    if flags.only != "speed":
        print(mistakes(flags.sources))
