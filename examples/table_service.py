"""The whole way: from a DataFrame of users to served offers, and what the greedy policy would earn.

A trainer starts from an old log and saves one file. Each day two worker processes load it, reseed, serve dicts and log
their decisions. Purchases come back a day late.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from seqproj import PolicyValue
from seqproj.agents import ContextualHyperAgent

OFFERS = ["student plan", "family plan", "travel pass", "evening deal", "no offer"]
DAYS, VISITORS = 8, 600


def visitors(rng: np.random.Generator, n: int) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "age": rng.integers(18, 75, n),
            "income": np.where(rng.random(n) < 0.1, np.nan, rng.lognormal(10.8, 0.5, n)),
            "country": rng.choice(["FR", "DE", "JP"], n),
            "seen": pd.Timestamp("2026-03-02") + pd.to_timedelta(rng.uniform(0, 7, n), "D").round("s"),
        }
    )


def chance(users: pd.DataFrame, offers: list[str]) -> np.ndarray:
    """The simulation's truth, which the agent is never told: how likely each user is to buy their offer."""
    suits = [users.age < 28, users.age.between(35, 50), users.country == "JP", users.seen.dt.hour >= 18, users.age < 0]
    return 0.05 + np.select([np.equal(offers, offer) for offer in OFFERS], [0.4 * fit for fit in suits])


def serve(path: Path, requests: list[dict], seed: int) -> list[dict]:
    """One worker's day. Without `reseed`, every worker would repeat the same random draws."""
    agent = ContextualHyperAgent.load(path).reseed(seed)
    return [user | agent.decide(user).as_dict() for user in requests]


def main(path: Path) -> None:
    rng = np.random.default_rng(0)

    # The floor keeps every propensity above 2%, for off-policy evaluation.
    old = visitors(rng, 500)
    agent = ContextualHyperAgent.for_table(OFFERS, old, floor=0.02, seed=0)
    shown = rng.choice(OFFERS, len(old))
    agent.update(old, shown, rng.random(len(old)) < chance(old, shown))

    days: list[pd.DataFrame] = []
    with ProcessPoolExecutor(2, get_context("spawn")) as workers:
        for day in range(DAYS):
            agent.save(path)
            requests = visitors(rng, VISITORS).to_dict("records")
            halves = workers.map(serve, [path] * 2, [requests[::2], requests[1::2]], [2 * day, 2 * day + 1])
            log = pd.DataFrame([entry for half in halves for entry in half])
            days.append(log.assign(bought=rng.random(len(log)) < chance(log, log.arm)))
            print(f"day {day + 1}: {days[-1].bought.mean():.1%} bought")
            if day > 0:  # yesterday's purchases arrive only now. Columns that the sample lacked are ignored.
                agent.update(days[-2], days[-2].arm, days[-2].bought)
            if day == DAYS // 2:
                candidate = path.with_name("candidate.npz")
                agent.save(candidate)

    # A policy is judged on rows that it has not learned from. On its own training rows it would look too good.
    judged, log = ContextualHyperAgent.load(candidate), pd.concat(days[DAYS // 2 :])
    greedy = judged.probabilities(log, explore=False)
    (value := PolicyValue()).update(log.position, log.bought, log.probabilities, greedy, predictions=log.expected)
    (low, high), truth = value.interval, chance(log, judged.act_batch(log, explore=False)).mean()
    print(
        f"the greedy policy would have earned {low:.3f} to {high:.3f} a visitor; the simulation's truth is {truth:.3f}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder) / "agent.npz")
