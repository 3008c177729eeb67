"""The tabular agent at its defaults, over five seeds, and the memory of a large bank."""

import tracemalloc
from typing import Any

import gymnasium
import numpy as np
from problems import table

from seqproj import ProjectorBank
from seqproj.agents import TabularHyperAgent
from seqproj.scripts._deepsea import Race
from seqproj.scripts._deepsea.players import Tabular, play

SEEDS = range(5)


def episode(env: gymnasium.Env[Any, Any], agent: TabularHyperAgent) -> float:
    (state, _), total, done = env.reset(), 0.0, False
    while not done:
        action = agent.act(state)
        following, reward, terminated, truncated, _ = env.step(action)
        agent.update(state, action, reward, following, terminated)
        state, total, done = following, total + float(reward), terminated or truncated
    agent.end_episode()
    return total


def episodes_to_solve(size: int, seed: int, budget: int = 5000) -> str:
    return str(play(Tabular, size, budget, Race.hold, seed).solved_at or f"over {budget}")


def late_return(name: str, seed: int) -> str:
    env: Any = gymnasium.make(name)
    env.reset(seed=seed)
    agent = TabularHyperAgent(env.observation_space.n, env.action_space.n, seed=seed)
    return f"{np.mean([episode(env, agent) for _ in range(2000)][-500:]):.2f}"


def bank_megabytes() -> float:
    ProjectorBank(1, 8).update(0, 1.0)  # compiles
    tracemalloc.start()
    ProjectorBank(10**6, 8).update(np.arange(10**6), 1.0)
    return tracemalloc.get_traced_memory()[1] / 1e6


if __name__ == "__main__":
    rows = [
        [f"DeepSea {size}: episodes to solve", *(episodes_to_solve(size, seed) for seed in SEEDS)]
        for size in (20, 50, 100)
    ]
    for name in ("FrozenLake-v1", "FrozenLake8x8-v1", "CliffWalking-v1"):
        rows.append([f"{name}: mean return, episodes 1501 to 2000", *(late_return(name, seed) for seed in SEEDS)])
    print(table(["seed", *map(str, SEEDS)], rows))
    print(f"\nA million streams at dim=8, each stepped once, peak at {bank_megabytes():.0f} MB.")
