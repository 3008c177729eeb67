"""The processor time of a step of `DeepHyperAgent`, against an earlier commit's. The two take turns."""

import argparse
from pathlib import Path

import numpy as np
from checkouts import ROOT, checkout_of, python
from problems import table

PROGRAM = """
import sys, time, gymnasium, torch
import seqproj.envs
from seqproj.agents import DeepHyperAgent
torch.set_num_threads(1)
agents = {}
for name in map(str.strip, sys.stdin):
    if name not in agents:
        agents[name] = DeepHyperAgent.for_env(gymnasium.make(name), seed=0).learn(300)
    start = time.process_time()
    agents[name].learn(200)
    print((time.process_time() - start) / 200, flush=True)
"""


def compare(old: Path, names: list[str]) -> str:
    rows = []
    with python(old, "-c", PROGRAM) as before, python(ROOT, "-c", PROGRAM) as now:
        for name in names:
            seconds = np.zeros((7, 2))
            for turn, side in np.ndindex(seconds.shape):
                process = (before, now)[side]
                print(name, file=process.stdin, flush=True)
                seconds[turn, side] = float(process.stdout.readline())
            ratio = np.median(seconds[:, 1] / seconds[:, 0])
            rows.append([name, *(f"{1000 * each:.1f} ms" for each in np.median(seconds, axis=0)), f"{ratio:.2f}"])
    return table(["task", "before", "now", "ratio"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="a1544f1")
    parser.add_argument("--tasks", nargs="+", default=["CartPole-v1", "FrozenLake-v1", "seqproj/DeepSea-v0"])
    flags = parser.parse_args()
    with checkout_of(flags.against) as checkout:
        print(compare(checkout, flags.tasks))
