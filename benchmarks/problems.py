"""Seeded bandit problems. Each takes a function that builds an agent, plays one run, and returns its loss."""

from collections.abc import Callable
from typing import Any

import numpy as np

from seqproj.envs import ClassificationBandit, LinearBandit


def linear_regret(build: Callable[..., Any], seed: int, scale: float = 1, shift: float = 0, **problem: Any) -> float:
    """The regret of `build(n_features, seed=seed)` on a `LinearBandit`, whose rewards it sees in other units."""
    env = LinearBandit(**problem)
    actions, _ = env.reset(seed=seed)
    agent, regret = build(actions.shape[1], seed=seed), 0.0
    for _ in range(env.horizon):
        chosen = agent.act(actions)
        following, reward, _, _, info = env.step(chosen)
        agent.update(actions[chosen], scale * reward + shift)
        actions, regret = following, regret + info["regret"]
    return regret


def per_arm_regret(build: Callable[..., Any], seed: int, n_features: int, prior_std: float) -> float:
    """The regret over 1000 steps on ten arms with noise 1. The context is a constant and unit normals."""
    rng = np.random.default_rng(seed)
    contexts = np.column_stack([np.ones(1000), rng.normal(size=(1000, n_features - 1))])
    values = contexts @ rng.normal(scale=prior_std, size=(n_features, 10))
    agent, regret = build(10, n_features, seed=seed), 0.0
    for context, value, noise in zip(contexts, values, rng.normal(size=1000), strict=True):
        arm = agent.act(context)
        agent.update(context, arm, value[arm] + noise)
        regret += value.max() - value[arm]
    return regret


def mistakes(build: Callable[..., Any], seed: int, env: ClassificationBandit) -> float:
    """The rows that `build(n_arms, n_features, seed=seed)` gives the wrong label."""
    context, _ = env.reset(seed=seed)
    agent, wrong = build(env.n_actions, env.n_features, seed=seed), 0.0
    for _ in range(env.horizon):
        arm = agent.act(context)
        following, reward, *_ = env.step(arm)
        agent.update(context, arm, reward)
        context, wrong = following, wrong + 1 - float(reward)
    return wrong


def table(header: list[str], rows: list[list[str]]) -> str:
    """Markdown, ready for the docs."""
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
