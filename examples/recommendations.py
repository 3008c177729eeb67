"""Serve recommendations with late rewards, a changing catalogue, and a restart in the middle."""

import tempfile
from pathlib import Path

import numpy as np

from seqproj.agents import ContextualHyperAgent

DAYS, VISITORS, N_TASTES = 30, 300, 4

# The simulated shop. Each item appeals to some tastes, which the agent is never told.
rng = np.random.default_rng(0)
appeal = {f"item-{number}": rng.normal(size=N_TASTES) for number in range(8)}


def click_chance(visitor: np.ndarray, item: str) -> float:
    return float(1 / (1 + np.exp(1 - visitor[:N_TASTES] @ appeal[item])))


# A context is the visitor's tastes and a constant 1, which gives each item a base rate.
agent = ContextualHyperAgent(list(appeal), n_features=N_TASTES + 1, seed=0)
in_flight = []  # (day of arrival, context, item, clicked); a real service keeps these in its queue

for day in range(1, DAYS + 1):
    # Serve the day's visitors. Each gets an independent draw, and one item may be out of stock.
    visitors = np.column_stack([rng.normal(size=(VISITORS, N_TASTES)), np.ones(VISITORS)])
    in_stock = [item != "item-3" or day % 7 != 0 for item in agent.arms]
    shown = agent.act_batch(visitors, mask=in_stock)
    for visitor, item in zip(visitors, shown, strict=True):
        in_flight.append((day + rng.integers(4), visitor, item, rng.random() < click_chance(visitor, item)))

    if day % 5 == 0:
        ours = np.mean([click_chance(visitor, item) for visitor, item in zip(visitors, shown, strict=True)])
        best = np.mean([max(click_chance(visitor, item) for item in agent.arms) for visitor in visitors])
        print(f"day {day:2}: click rate {ours:.2f}, of a possible {best:.2f}")

    # Outcomes come back up to three days late and out of order. Those for retired items are of no more use.
    arrived = [event[1:] for event in in_flight if event[0] == day and event[2] in agent.arms]
    in_flight = [event for event in in_flight if event[0] > day]
    contexts, items, clicks = zip(*arrived, strict=True)
    agent.forget(0.99)  # tastes drift, so let old days fade
    agent.update(contexts, items, clicks)

    # Every ten days the oldest item makes way for a new one.
    if day % 10 == 0:
        newcomer = f"item-{len(appeal)}"
        appeal[newcomer] = rng.normal(size=N_TASTES)
        agent.drop_arm(agent.arms[0])
        agent.add_arm(newcomer)

    # The service restarts. The loaded agent goes on exactly as the saved one would have.
    if day == DAYS // 2:
        with tempfile.TemporaryDirectory() as folder:
            agent.save(Path(folder) / "agent.npz")
            agent = ContextualHyperAgent.load(Path(folder) / "agent.npz")
        print(f"restarted after {agent.t} rewards")

# For off-policy evaluation, log the chance of each choice with it.
visitor = visitors[0]
decision = agent.decide(visitor)
print(f"one more visitor: {decision.arm}, with propensity {decision.propensity:.2f}")
print(f"a shelf of three: {agent.top(visitor, 3)}")
