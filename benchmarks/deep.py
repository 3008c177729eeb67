"""The deep agent's published rule on DeepSea, against an ε-greedy DQN, and on CartPole, over five seeds."""

import argparse
from collections import deque
from functools import partial
from statistics import fmean

import gymnasium
from problems import table

from seqproj.agents import DeepHyperAgent
from seqproj.scripts._deepsea import Race
from seqproj.scripts._deepsea.players import DQN, Deep, play
from seqproj.scripts._workers import Workers

SEEDS = range(5)
EPISODES = {20: 500, 30: 1000}  # by size
STEPS = 50_000


def episodes_to_solve(player: type[Deep], size: int, seed: int) -> str:
    return str(play(player, size, EPISODES[size], Race.hold, seed).solved_at or f"over {EPISODES[size]}")


def steps_to_balance(seed: int) -> str:
    """Until the last 100 training episodes, exploration and all, have a mean return of 200."""
    returns = deque([0.0] * 100, maxlen=100)

    def unfinished(log: dict[str, float]) -> bool:
        returns.append(log["episode_return"])
        return fmean(returns) < 200

    agent = DeepHyperAgent(gymnasium.make("CartPole-v1"), rule="published", train_every=4, target_every=32, seed=seed)
    agent.learn(STEPS, callback=unfinished)
    return str(agent.steps) if fmean(returns) >= 200 else f"over {STEPS}"


ROWS = {
    "DeepSea 20: episodes to solve": partial(episodes_to_solve, Deep, 20),
    "DeepSea 30: episodes to solve": partial(episodes_to_solve, Deep, 30),
    "CartPole-v1: steps to a mean return of 200": steps_to_balance,
    "DeepSea 20, ε-greedy DQN: episodes to solve": partial(episodes_to_solve, DQN, 20),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    Workers.add_flags(parser)
    workers = Workers.from_flags(parser.parse_args())
    print(table(["seed", *map(str, SEEDS)], []), flush=True)
    for name, run in ROWS.items():
        with workers.running([run], [(0, seed) for seed in SEEDS]) as finished:
            print(f"| {name} | {' | '.join(cell for _, cell in sorted(finished))} |", flush=True)
