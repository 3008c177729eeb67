"""One agent on one DeepSea, until it has solved it or its episodes are spent."""

import math
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqproj.envs import DeepSea

# The baselines' chance of a random action.
EPSILON = 0.1

Grid: TypeAlias = NDArray[np.float32]
Policy: TypeAlias = Callable[[Grid], int]


class Player(Protocol):
    def __init__(self, env: DeepSea, seed: int) -> None: ...

    def train(self) -> bool:
        """Learn from one more episode, and tell whether it reached the treasure."""

    def greedy(self) -> Policy:
        """What it would do now, without exploring."""


class Result(NamedTuple):
    """Episodes are counted from 1, and None is never."""

    first_treasure: int | None
    solved_at: int | None


Results: TypeAlias = Mapping[tuple[str, int], Sequence[Result]]  # by agent and size


def play(entrant: type[Player], size: int, budget: int, hold: int, seed: int) -> Result:
    """It is solved at the first of `hold` episodes in a row after which the greedy policy reaches the treasure.

    That first one must be within `budget`. The seed draws the sea's mapping of actions too.
    """
    player, test = entrant(DeepSea(size, seed), seed), DeepSea(size, seed)
    first_treasure, episode, streak = None, 0, 0
    while streak < hold and (streak or episode < budget):
        episode += 1
        if player.train() and first_treasure is None:
            first_treasure = episode
        streak = streak + 1 if dive(test, player.greedy()) else 0
    return Result(first_treasure, episode - hold + 1 if streak else None)


def dive(env: DeepSea, policy: Policy, learn: Callable[[Grid, int, float, Grid, bool], None] | None = None) -> bool:
    """Play an episode, hand each transition to `learn`, and tell whether it reached the treasure."""
    (state, info), ended = env.reset(), False
    while not ended:
        action = policy(state)
        following, reward, ended, _, info = env.step(action)
        if learn is not None:
            learn(state, action, reward, following, ended)
        state = following
    return bool(info["is_success"])


def median_episodes(results: Iterable[Result]) -> float | None:
    """An unsolved run counts as longer than any other. The median is None if it falls among those.

    >>> median_episodes([Result(5, 10), Result(None, None), Result(20, 30)])
    30
    """
    median = statistics.median(result.solved_at or math.inf for result in results)
    return median if median < math.inf else None
