"""Simulations for the sparse agents: lock-in, the error bars, and how a step and the memory grow with the features."""

import argparse
import pickle
import time
import tracemalloc
from collections.abc import Callable
from itertools import cycle, islice

import numpy as np
from joblib import Parallel, delayed
from problems import table
from scipy import sparse
from timing import fastest, shown, step_times

from seqproj.agents import ContextualSparseHyperAgent, SparseHyperAgent

CONSTANT = {"site": "home", "device": "phone", "country": "FR"}
ITEMS = [{"item": f"item{number}"} for number in range(10)]
PLAYERS: dict[str, Callable] = {
    "arms, `for_table`": lambda **options: (ContextualSparseHyperAgent.for_table(10, [CONSTANT], **options), CONSTANT),
    "arms, dicts": lambda **options: (ContextualSparseHyperAgent(10, **options), dict.fromkeys(CONSTANT, 1.0)),
    "actions with an id each, `for_table`": lambda **options: (SparseHyperAgent.for_table(ITEMS, **options), ITEMS),
    "actions with an id each, dicts": lambda **options: (SparseHyperAgent(**options), [{k: 1.0} for k in range(10)]),
}


def coins(name: str, seed: int, steps: int = 2000, **options: float) -> tuple[float, bool]:
    """The regret, and whether most of the last quarter went to worse coins. The best pays 0.6, and the next 0.4."""
    rng, (agent, seen), losses = np.random.default_rng(seed), PLAYERS[name](seed=seed, **options), []
    chances = rng.permutation([0.6, *np.linspace(0.2, 0.4, 9)]).tolist()
    for luck in rng.random(steps).tolist():
        chosen = agent.act(seen)
        agent.update(*((seen, chosen) if agent.arms else (seen[chosen],)), float(luck < chances[chosen]))
        losses.append(0.6 - chances[chosen])
    return sum(losses), np.mean(np.array(losses[-steps // 4 :]) > 0) > 0.5


def lock_in(runs: int = 400) -> str:
    rows = []
    for name in PLAYERS:
        regret, locked = np.transpose(Parallel(-1)(delayed(coins)(name, seed) for seed in range(runs)))
        rows.append([name, f"{regret.mean():.0f} ± {regret.std() / runs**0.5:.0f}", f"{locked.sum():.0f} of {runs}"])
    return table(["ten coins, 2000 steps", "regret", "locked in"], rows)


def errors(seed: int, n_shards: int) -> np.ndarray:
    """True and predicted mean square errors, of the sums and the differences of 100 pairs that always come together."""
    rng, agent = np.random.default_rng(seed), SparseHyperAgent(noise_std=1.0, seed=seed)
    chosen, theta = rng.random((4000, 100)).argsort(axis=1)[:, :3], rng.normal(size=200)
    xs = sparse.kron(sparse.csr_array((np.ones(12_000), chosen.ravel(), 3 * np.arange(4001))), [[1, 1]], "csr")
    rewards = xs @ theta + rng.normal(size=4000)
    for learner, rows in zip(
        agent.spawn(n_shards) if n_shards else [agent], np.array_split(range(4000), n_shards or 1), strict=True
    ):
        learner.update(xs[rows], rewards[rows])
        if n_shards:
            agent.merge(learner)
    found = []
    for signs in ([[1, 1]], [[1, -1]]):
        mean, std = agent.scores(probes := sparse.kron(sparse.eye_array(100), signs, "csr"))
        found.append([np.mean((mean - probes @ theta) ** 2), np.mean(std**2)])
    return np.array(found)


def error_bars(runs: int = 40) -> str:
    rows = []
    for title, n_shards in {"in one pass": 0, "after a merge of 64 shards": 64}.items():
        means = np.mean([errors(seed, n_shards) for seed in range(runs)], axis=0)
        rows.append([title, *(f"{said:.3g} / {true:.3g} = **{said / true:.2f}**" for true, said in means)])
    return table(["predicted / true mean square error", "a pair's sum", "a pair's difference"], rows)


def learned(n_features: int) -> SparseHyperAgent:
    """An agent that has learned so many features, ten in a row, by names of about ten bytes."""
    agent, rng = SparseHyperAgent(seed=0), np.random.default_rng(0)
    for start in range(0, n_features, 100_000):
        rows = [dict.fromkeys(map("id={}".format, range(k, k + 10)), 1.0) for k in range(start, start + 100_000, 10)]
        agent.update(rows, rng.random(len(rows)))
    return agent


def growth() -> str:
    def loop(agent: SparseHyperAgent) -> Callable[[int], None]:
        ids = np.random.default_rng(1).integers(agent.n_weights, size=(5000, 10, 10)).tolist()
        rounds = cycle([[dict.fromkeys(map("id={}".format, row), 1.0) for row in shelf] for shelf in ids])
        return lambda n: [agent.update(shelf[agent.act(shelf)], 0.5) for shelf in islice(rounds, n)]

    tracemalloc.start()
    agents = [learned(1_000_000)]
    held = tracemalloc.get_traced_memory()[0] / 1e6
    tracemalloc.stop()
    agents = [learned(100_000), learned(10_000_000)]
    times = list(step_times({agent: loop(agent) for agent in agents}).values())
    rows = [
        [
            f"{agent.n_weights:,}",
            shown(seconds),
            f"{seconds / times[0]:.2f}",
            f"{agent.report().n_bytes / agent.n_weights:.0f}",
        ]
        for agent, seconds in zip(agents, times, strict=True)
    ]
    header = ["features learned", "a step on 10 actions of 10", "ratio", "bytes for each, with its name"]
    return table(header, rows) + f"\n\ntracemalloc counts {held:.0f} bytes for each of a million."


def shards(n_rows: int = 100_000) -> str:
    """Where the time of a partitioned log goes, on one core."""

    rng = np.random.default_rng(0)
    rows = [{"text": " ".join(f"w{word}" for word in words)} for words in rng.zipf(1.3, (n_rows, 15)) % 50_000]
    arms, rewards = rng.integers(5, size=n_rows), rng.random(n_rows)

    def parts() -> list[float]:
        agent, clock = ContextualSparseHyperAgent.for_table(5, rows[:100], seed=0), [time.perf_counter()]
        (shard,) = agent.spawn(1)
        shard.update(rows, arms, rewards)
        sent = pickle.dumps(shard)
        clock.append(time.perf_counter())
        agent.merge(pickle.loads(sent))
        return [*np.diff([*clock, time.perf_counter()]), len(sent)]

    worker, parent, size = np.min([parts() for _ in range(3)], axis=0) / n_rows
    alone = (
        fastest({0: lambda: ContextualSparseHyperAgent.for_table(5, rows[:100]).update(rows, arms, rewards)}, 3)[0]
        / n_rows
    )
    cells = [shown(alone), shown(worker), shown(parent), f"{size:.0f} B", f"**{alone / parent:.1f}**"]
    return table(
        ["a row, with no shards", "in a worker", "in the parent", "sent", "the most that workers can gain"], [cells]
    )


PARTS = {"lock-in": lock_in, "error-bars": error_bars, "growth": growth, "shards": shards}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    for part in parser.parse_args().only:
        print(PARTS[part](), end="\n\n", flush=True)
