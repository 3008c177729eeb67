"""What an A/B/n test needs and costs, and routing with costs: `python benchmarks/experiments.py hillstrom.csv.gz`."""

import hashlib
import sys
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from problems import table
from timing import elapsed, shown

from seqproj import Experiment, agents

RUNS = 200
FIVE, THREE, EQUAL = (0.02, 0.025, 0.03, 0.03, 0.035), (0.6, 0.62, 0.65), (0.03,) * 5


def run(seed: int, rates: Sequence[float], daily: int, days: int, swing: float = 0, margin: float = 0) -> Experiment:
    """A look each day, until there is a winner. The base rate follows a wave of 14 days."""
    rng, test = np.random.default_rng(seed), Experiment(len(rates), margin=margin)
    for day in range(days):
        active = test.active
        users = rng.multinomial(daily, np.full(len(active), 1 / len(active)))
        conversions = rng.binomial(users, np.array(rates)[active] * (1 + swing * np.sin(2 * np.pi * day / 14)))
        test.update_counts(dict(zip(active, zip(users, conversions, strict=True), strict=True)))
        if test.done:
            break
    return test


def decisions() -> str:
    cases = {
        "2, 2.5, 3, 3 and 3.5%": (FIVE, 5000, 365),
        "the same, while the base rate swings by half": (FIVE, 5000, 365, 0.5),
        "60, 62 and 65%, with 500 users a day": (THREE, 500, 365),
        "the same, while the base rate swings by half ": (THREE, 500, 365, 0.5),
        "five of 3%, for a year": (EQUAL, 5000, 365),
        "two of 3%, for a year": (EQUAL[:2], 5000, 365),
        "five of 3%, with a margin of 0.1 points": (EQUAL, 5000, 4000, 0, 0.001),
    }
    rows = []
    for name, (rates, *others) in cases.items():
        ended = [test for seed in range(RUNS) if (test := run(seed, rates, *others)).done]
        wrong = sum(rates[test.winner] < max(rates) for test in ended)
        users = np.quantile([test.t for test in ended], [0.5, 1]) if len(ended) > RUNS / 2 else None
        sizes = ["", ""] if users is None else [f"**{users[0]:,.0f}**", f"{users[1]:,.0f}"]
        rows.append([name.strip(), str(len(ended)), str(wrong), *sizes])
    return table(["rates", "runs with a winner", "a wrong one", "median users", "the most"], rows)


def hillstrom(path: str) -> str:
    trial, test = pd.read_csv(path), Experiment(["No E-Mail", "Womens E-Mail", "Mens E-Mail"])
    for variant, visit in zip(trial.segment, trial.visit, strict=True):
        test.update(variant, visit)
        if test.done:
            break
    return test.report()


def speed(n: int = 10**6) -> str:
    rng, names, rows = np.random.default_rng(0), np.array(list("abcde")), []
    variants, ids = names[rng.integers(5, size=n)], [f"user-{k}" for k in range(20_000)]
    for kind, rewards in {"conversions": rng.random(n) < 0.03, "rewards that all differ": rng.random(n)}.items():
        seconds = min(elapsed(partial(Experiment(names).update, variants, rewards)) for _ in range(3))
        rows.append([f"`update`, a million rows of {kind}", shown(seconds), ""])
    singles = list(zip(variants[:5000].tolist(), rewards[:5000].tolist(), strict=True))
    seconds = min(elapsed(lambda test=Experiment(names): [test.update(*row) for row in singles]) for _ in range(3))  # noqa: B008
    rows.append(["`update`, one row", shown(seconds / len(singles)), ""])
    for k in (2, 5, 50):
        assign, salts = Experiment(k, seed="name").assign, [f"name {each} ".encode() for each in range(k)]
        loops = [
            lambda assign=assign: [assign(user) for user in ids],
            lambda salts=salts: [hashlib.sha256(salt + user.encode()).digest() for user in ids for salt in salts],
        ]
        ours, theirs = np.min([list(map(elapsed, loops)) for _ in range(5)], axis=0)
        rows.append([f"`assign`, K = {k}", shown(ours / len(ids)), f"**{ours / theirs:.2f}**"])
    return table(["", "time", "over K hashes of the id by SHA-256"], rows)


def route(seed: int, knows_costs: bool) -> tuple[float, float, float, float]:
    """The net reward of the first 5000 steps, of the next 1000, and of each model alone, all over the best one's.

    A right answer is worth 1. The cheap model fails on long questions, and more so on code.
    """
    rng, costs = np.random.default_rng(seed), np.array([0.02, 0.3])
    asked = pd.DataFrame({"length": rng.lognormal(5, 0.8, 6000), "topic": rng.choice(["chat", "code", "law"], 6000)})
    hardness = np.log(asked.length.to_numpy()) - 5 + (asked.topic == "code").to_numpy()
    chances = 1 / (1 + np.exp(hardness[:, None] * [2.0, 0.5] - [1.0, 2.5]))
    agent, net = agents.ContextualHyperAgent.for_table(2, asked[:1000], seed=seed), chances - costs
    earned = np.zeros(6000)
    for step, question in enumerate(asked.to_dict("records")):
        model = agent.act(question, costs=costs if knows_costs else None)
        agent.update(question, model, rng.random() < chances[step, model])
        earned[step] = net[step, model]
    best = net.max(axis=1)
    return earned[:5000].sum() / best[:5000].sum(), earned[5000:].sum() / best[5000:].sum(), *net.sum(0) / best.sum()


def routing(n: int = 20) -> str:
    told, untold = (np.array([route(seed, knows) for seed in range(n)]) for knows in (True, False))
    figures = {
        "with `costs=`, steps 5001 to 6000": told[:, 1],
        "with `costs=`, the first 5000 steps": told[:, 0],
        "without, steps 5001 to 6000": untold[:, 1],
        "always the cheap model": told[:, 2],
        "always the dear model": told[:, 3],
    }
    rows = [[name, f"{shares.mean():.3f}", f"{shares.min():.3f}"] for name, shares in figures.items()]
    return table(["net reward, over the best", f"mean of {n} runs", "the worst"], rows)


if __name__ == "__main__":
    for part in (decisions, *[partial(hillstrom, path) for path in sys.argv[1:]], speed, routing):
        print(part(), end="\n\n", flush=True)
