"""Where a flexible agent could do harm: linear truths, contexts that say nothing, and rewards of unlike size."""

import warnings
from functools import partial

import numpy as np
import worlds
from joblib import Parallel, delayed
from problems import table

from seqproj import DataWarning
from seqproj.agents import ContextualHyperAgent

WORLDS = {
    "linear in an age, an income and a Unix time; 5000 steps": (worlds.raw_scales, 60),
    "linear, with clicks near 2%; 20,000 steps": (worlds.clicks, 30),
    "ten coins, and a constant context; 2000 steps": (worlds.one_best, 1000),
    "the same, with three idle numbers": (partial(worlds.one_best, n_idle=3), 200),
}
SHOPS = {  # the prices, their chances of a sale, the steps, and whether the agent is given the prices as `values`
    "1, 5, 50; chances 0.5, 0.1, 0.02; 10,000 steps": ((1, 5, 50), (0.5, 0.1, 0.02), 10_000, False),
    "the same, with the prices as `values`": ((1, 5, 50), (0.5, 0.1, 0.02), 10_000, True),
    "3, 10, 40, 200; 0.3, 0.08, 0.02, 0.009; 20,000 steps": ((3, 10, 40, 200), (0.3, 0.08, 0.02, 0.009), 20_000, False),
    "1, 1, 1; 0.5, 0.3, 0; 10,000 steps": ((1, 1, 1), (0.5, 0.3, 0), 10_000, False),
}


def summary(regrets: np.ndarray) -> tuple[float, bool]:
    """The total, and whether the run locked in: most of its last quarter went to worse arms."""
    return regrets.sum(), np.mean(regrets[-len(regrets) // 4 :] > 0) > 0.5


def both(make: partial, seed: int) -> list[tuple[float, bool]]:
    world = make(seed)
    return [summary(worlds.for_table(world, seed)), summary(worlds.by_hand(ContextualHyperAgent, world, seed))]


def sell(prices: tuple, chances: tuple, steps: int, by_values: bool, seed: int) -> tuple[float, bool]:
    agent, one, arms = ContextualHyperAgent(len(prices), 1, seed=seed), np.ones(1), []
    values, means = np.array(prices, float) if by_values else None, np.multiply(prices, chances)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        for luck in np.random.default_rng(seed).random(steps).tolist():
            arms.append(arm := agent.act(one, values=values))
            agent.update(one, arm, float(luck < chances[arm]) * (1.0 if by_values else prices[arm]))
    return summary((means.max() - means)[arms])


def cells(runs: np.ndarray) -> list[str]:
    regrets, locked = runs.T
    return [
        f"{regrets.mean():.0f} ± {regrets.std(ddof=1) / len(runs) ** 0.5:.0f}",
        f"{locked.sum():.0f} of {len(runs)}",
    ]


if __name__ == "__main__":
    rows = []
    for title, (make, n) in WORLDS.items():
        ours, plain = np.transpose(Parallel(-1)(delayed(both)(make, seed) for seed in range(n)), (1, 0, 2))
        ratio = ours[:, 0].mean() / plain[:, 0].mean()
        locks = [cells(each)[1] * ("linear" not in title) for each in (ours, plain)]  # where one arm is always best
        rows.append([title, cells(ours)[0], cells(plain)[0], f"**{ratio:.2f}**", *locks])
    print(
        table(["regret", "`for_table`", "standardised beforehand", "ratio", "`for_table` locked in", "the other"], rows)
    )
    runs = {name: Parallel(-1)(delayed(sell)(*shop, seed) for seed in range(300)) for name, shop in SHOPS.items()}
    print(
        "\n" + table(["prices", "regret", "locked in"], [[name, *cells(np.array(each))] for name, each in runs.items()])
    )
