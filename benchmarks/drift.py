"""Regret before and after θ changes, with and without forgetting."""

import numpy as np
from problems import table

from seqproj.agents import LinearHyperAgent

RUNS, HALF = 100, 1000
WINDOWS = [(500, 1000), (1000, 1200), (1200, 1500), (1500, 2000)]


def regrets(gamma: float, seed: int) -> list[float]:
    rng, agent, losses = np.random.default_rng(seed), LinearHyperAgent(5, seed=seed), []
    for theta in rng.normal(size=(2, 5)):
        for actions in rng.normal(size=(HALF, 10, 5)):
            values, chosen = actions @ theta, agent.act(actions)
            agent.update(actions[chosen], values[chosen] + rng.normal())
            losses.append(values.max() - values[chosen])
            if agent.t % 10 == 0:
                agent.forget(gamma)
    return losses


if __name__ == "__main__":
    rows = []
    for name, gamma in [("never forgets", 1.0), ("`forget(0.9)` every 10 steps", 0.9)]:
        mean = np.mean([regrets(gamma, seed) for seed in range(RUNS)], axis=0)
        rows.append([name, *(f"{mean[start:end].mean():.3f}" for start, end in WINDOWS)])
    print(table(["regret a step", *(f"steps {start} to {end}" for start, end in WINDOWS)], rows))
