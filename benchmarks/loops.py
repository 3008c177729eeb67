"""Loops of `act` and `update` to time. Observations and rewards are made beforehand, for all players alike."""

from collections.abc import Callable
from itertools import cycle, islice
from typing import Any

import numpy as np

Loop = Callable[[int], None]

N_OBSERVATIONS = 16


def _problem(agent: Any, shape: tuple[int, ...], models: tuple[int, ...], count: int = N_OBSERVATIONS) -> Any:
    """Observations with rows of norm 1, as the agent wants them, each with every option's noisy reward."""
    rng = np.random.default_rng(0)
    observations = rng.normal(size=(count, *shape))
    observations /= np.linalg.norm(observations, axis=-1, keepdims=True)
    values = observations @ rng.normal(size=(shape[-1], *models))
    rewards = (values + rng.normal(size=values.shape)).tolist()
    return cycle(zip(map(getattr(agent, "prepare", np.asarray), observations), rewards, strict=True))


def one_model(agent: Any, n_features: int, n_actions: int, n_sets: int = N_OBSERVATIONS) -> Loop:
    """So many sets of actions take turns."""
    rounds = _problem(agent, (n_actions, n_features), (), n_sets)

    def ours(n: int) -> None:
        for actions, rewards in islice(rounds, n):
            chosen = agent.act(actions)
            agent.update(actions[chosen], rewards[chosen])

    def theirs(n: int) -> None:
        for actions, rewards in islice(rounds, n):
            chosen = agent.act(actions)
            agent.learn(actions, chosen, rewards[chosen])

    return theirs if hasattr(agent, "learn") else ours


def per_arm(agent: Any, n_features: int, n_arms: int) -> Loop:
    """A different context at each step."""
    rounds = _problem(agent, (n_features,), (n_arms,))

    def loop(n: int) -> None:
        for context, rewards in islice(rounds, n):
            arm = agent.act(context)
            agent.update(context, arm, rewards[arm])

    return loop
