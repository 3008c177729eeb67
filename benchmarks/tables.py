"""Mistakes on labelled tables, beside the peers, with everyone at their defaults.

Give it CSV files whose label column is called `label`. With none, it plays scikit-learn's digits.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import peers
from joblib import Parallel, delayed
from problems import mistakes, table
from scipy.stats import gmean

from seqproj.agents import ContextualHyperAgent
from seqproj.envs import ClassificationBandit

PLAYERS: dict[str, Callable[..., Any]] = {
    "seqproj, `ContextualHyperAgent`": ContextualHyperAgent,
    "mabwiser, LinTS": partial(peers.Mabwiser, "LinTS"),
    "mabwiser, LinUCB": partial(peers.Mabwiser, "LinUCB"),
    "bayesianbandits, Thompson sampling": partial(peers.BayesianBandits, True),
    "Vowpal Wabbit, `--cb_explore`": peers.VowpalWabbit,
}


def compare(sources: list[str], seeds: int = 10, jobs: int = -1) -> str:
    envs = [ClassificationBandit(source, horizon=5000) for source in sources or ["digits"]]
    runs = (delayed(mistakes)(build, seed, env) for build in PLAYERS.values() for env in envs for seed in range(seeds))
    counts = np.reshape(Parallel(n_jobs=jobs)(runs), (len(PLAYERS), len(envs), seeds))
    means, errors = counts.mean(axis=2), counts.std(axis=2, ddof=1) / seeds**0.5
    rows = [
        [name, *(f"{mean:.0f} ± {error:.0f}" for mean, error in zip(*row, strict=True))]
        for name, *row in zip(PLAYERS, means, errors, strict=True)
    ]
    ratios = means[0] / means[1:].min(axis=0)
    rows.append([f"ours over the best peer (geometric mean {gmean(ratios):.2f})", *(f"{r:.2f}" for r in ratios)])
    return table(["mistakes", *(Path(source).stem for source in sources or ["digits"])], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="CSV")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=-1)
    flags = parser.parse_args()
    print(compare(flags.tables, flags.seeds, flags.jobs))
