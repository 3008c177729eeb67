"""Simulations for the sparse agents: lock-in, forgetting, error bars, and how a step and the memory grow."""

import argparse
import pickle
import time
import tracemalloc
import warnings
from collections.abc import Callable
from itertools import cycle, islice, product

import numpy as np
from joblib import Parallel, delayed
from problems import table
from scipy import sparse
from timing import fastest, shown, step_times

from seqproj.agents import ContextualHyperAgent, ContextualSparseHyperAgent, SparseHyperAgent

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
    rows = [[name, *summary(Parallel(-1)(delayed(coins)(name, seed) for seed in range(runs)))] for name in PLAYERS]
    return table(["ten coins, 2000 steps", "regret", "locked in"], rows)


def segment_run(kind: str, pool: int, seed: int, steps: int = 20_000) -> tuple[float, bool]:
    """The regret, and whether most of some segment's last quarter went to its worse arm."""
    rng = np.random.default_rng(seed)
    segments, better = rng.integers(5, size=steps), rng.integers(2, size=5)
    users = rng.integers(pool or 1, size=steps).tolist()
    rows = [
        {"segment": "abcde"[k]} | ({"user_id": f"u{user}"} if pool else {})
        for k, user in zip(segments, users, strict=True)
    ]
    if kind == "dicts":
        agent = ContextualSparseHyperAgent(2, seed=seed)
        rows = [{f"{column}={cell}": 1.0 for column, cell in row.items()} for row in rows]
    else:
        cls = ContextualHyperAgent if kind == "dense" else ContextualSparseHyperAgent
        agent = cls.for_table(2, rows[:500], seed=seed)
    wrong = np.zeros(steps, bool)
    for t, (row, best, luck) in enumerate(zip(rows, better[segments].tolist(), rng.random(steps), strict=True)):
        arm = agent.act(row)
        agent.update(row, arm, float(luck < (0.2 if arm == best else 0.1)))
        wrong[t] = arm != best
    late = np.arange(steps) >= 0.75 * steps
    return 0.1 * wrong.sum(), any(wrong[late & (segments == k)].mean() > 0.5 for k in range(5))


def summary(runs: list[tuple[float, bool]]) -> list[str]:
    regret, locked = np.transpose(runs)
    return [f"{regret.mean():.0f} ± {regret.std() / len(runs) ** 0.5:.0f}", f"{locked.sum():.0f} of {len(runs)}"]


def segments(runs: int = 40) -> str:
    pools = {"none": 0, "one of 1000": 1000, "new at each row": 2**62}
    cases = [("dense", "none"), *((kind, ids) for kind in ("for_table", "dicts") for ids in pools)]
    rows = [
        [kind, ids, *summary(Parallel(-1)(delayed(segment_run)(kind, pools[ids], seed) for seed in range(runs)))]
        for kind, ids in cases
    ]
    return table(["agent", "idle user id", "regret", "locked in"], rows)


def price_run(name: str, seed: int, steps: int = 10_000) -> tuple[float, bool]:
    rng, prices, chances, losses = np.random.default_rng(seed), (1, 5, 50), (0.5, 0.1, 0.02), []
    agent, row = ContextualSparseHyperAgent(3, seed=seed), {"one": 1.0}
    if name == "for_table":
        agent, row = ContextualSparseHyperAgent.for_table(3, [CONSTANT], seed=seed), CONSTANT
    with warnings.catch_warnings(action="ignore"):
        for luck in rng.random(steps).tolist():
            arm = agent.act(row)
            agent.update(row, arm, prices[arm] * float(luck < chances[arm]))
            losses.append(1 - prices[arm] * chances[arm])
    return sum(losses), np.mean(np.array(losses[-steps // 4 :]) > 0) > 0.5


def prices(runs: int = 100) -> str:
    rows = [
        [name, *summary(Parallel(-1)(delayed(price_run)(name, seed) for seed in range(runs)))]
        for name in ("for_table", "dicts")
    ]
    return table(["prices 1, 5 and 50", "regret", "locked in"], rows)


def pages(n_items: int, drifts: bool, gamma: float, seed: int, steps: int = 20_000) -> float:
    """The share of the best reward, when each page offers 20 items. Under drift, all rates change every 5000 pages."""
    rng, agent, got, best = np.random.default_rng(seed), SparseHyperAgent(seed=seed), 0.0, 0.0
    items, rates = [{f"item={k}": 1.0} for k in range(n_items)], rng.beta(1, 9, (4, n_items))
    for t in range(steps):
        shelf = rng.choice(n_items, 20, replace=False)
        own = rates[4 * t // steps * drifts, shelf]
        chosen = agent.act([items[k] for k in shelf.tolist()])
        agent.update(items[shelf[chosen]], float(rng.random() < own[chosen]))
        got, best = got + own[chosen], best + own.max()
        if t % 100 == 99:
            agent.forget(gamma)
    return got / best


def forgetting(runs: int = 6) -> str:
    rows = []
    for n_items, drifts in product((100, 1000), (False, True)):
        shares = [
            Parallel(-1)(delayed(pages)(n_items, drifts, gamma, seed) for seed in range(runs)) for gamma in (1, 0.95)
        ]
        cells = [f"{np.mean(own):.3f} ± {np.std(own, ddof=1) / runs**0.5:.3f}" for own in shares]
        rows.append([f"{n_items} items, {'drifting' if drifts else 'steady'}", *cells])
    return table(["share of the best reward", "never forgetting", "`forget(0.95)` every 100 pages"], rows)


def errors(seed: int, n_shards: int, ridge: float | None) -> np.ndarray:
    """True and predicted mean square errors, of the sums and the differences of 100 pairs that always come together."""
    rng, agent = np.random.default_rng(seed), SparseHyperAgent(ridge=ridge, noise_std=1.0, seed=seed)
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
    cases = {"the true ridge": (0, 1.0), "the same, through 64 shards": (64, 1.0), "a learned ridge": (0, None)}
    for title, case in cases.items():
        means = np.mean([errors(seed, *case) for seed in range(runs)], axis=0)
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


PARTS = {
    "lock-in": lock_in,
    "segments": segments,
    "prices": prices,
    "forgetting": forgetting,
    "error-bars": error_bars,
    "growth": growth,
    "shards": shards,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    for part in parser.parse_args().only:
        print(PARTS[part](), end="\n\n", flush=True)
