"""The agents of the race, and one of them on one DeepSea, until it has solved it or its episodes are spent."""

import math
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqproj import agents
from seqproj._base import seeds
from seqproj.types import Floats

if TYPE_CHECKING:
    from seqproj.envs import DeepSea

# The baselines' chance of a random action.
EPSILON = 0.1

Grid: TypeAlias = NDArray[np.float32]
Greedy: TypeAlias = Callable[[Grid], int]


class Player(Protocol):
    def __init__(self, env: "DeepSea", seed: int) -> None: ...

    def train(self) -> bool:
        """Learn from one more episode, and tell whether it reached the treasure."""

    def greedy(self) -> Greedy:
        """What it would do now, without exploring."""


class Solving(NamedTuple):
    """Episodes are counted from 1, and None is never."""

    first_treasure: int | None
    solved_at: int | None


Results: TypeAlias = Mapping[tuple[str, int], Sequence[Solving]]  # by agent and size


def sea(size: int, seed: int = 0) -> "DeepSea":
    from seqproj.envs import DeepSea  # Gymnasium is slow to import, and --help does not need it

    return DeepSea(size, seed)


def play(entrant: type[Player], size: int, budget: int, hold: int, seed: int) -> Solving:
    """It is solved at the first of `hold` episodes in a row after which the greedy policy reaches the treasure.

    That first one must be within `budget`. The seed draws the sea's mapping of actions too.
    """
    player, test = entrant(sea(size, seed), seed), sea(size, seed)
    first_treasure, episode, streak = None, 0, 0
    while streak < hold and (streak or episode < budget):
        episode += 1
        if player.train() and first_treasure is None:
            first_treasure = episode
        streak = streak + 1 if dive(test, player.greedy()) else 0
    return Solving(first_treasure, episode - hold + 1 if streak else None)


def dive(env: "DeepSea", policy: Greedy, learn: Callable[[Grid, int, float, Grid, bool], None] | None = None) -> bool:
    """Play an episode, hand each transition to `learn`, and tell whether it reached the treasure."""
    (state, info), ended = env.reset(), False
    while not ended:
        action = policy(state)
        following, reward, ended, _, info = env.step(action)
        if learn is not None:
            learn(state, action, reward, following, ended)
        state = following
    return bool(info["is_success"])


def median_episodes(results: Iterable[Solving]) -> float | None:
    """An unsolved run counts as longer than any other. The median is None if it falls among those.

    >>> median_episodes([Solving(5, 10), Solving(None, None), Solving(20, 30)])
    30
    """
    median = statistics.median(result.solved_at or math.inf for result in results)
    return median if median < math.inf else None


class Tabular:
    """`TabularHyperAgent` at its defaults."""

    def __init__(self, env: "DeepSea", seed: int) -> None:
        self._env, self._agent = env, agents.TabularHyperAgent(env.size**2, 2, seed=seed)

    def train(self) -> bool:
        found = dive(self._env, self._agent.act, self._agent.update)
        self._agent.end_episode()
        return found

    def greedy(self) -> Greedy:
        return _best_of(self._agent.q_values())


class QLearning:
    """ε-greedy Q-learning with ties broken at random. DeepSea is deterministic, so the best step size is 1."""

    def __init__(self, env: "DeepSea", seed: int) -> None:
        self._env, self._q = env, np.zeros((env.size**2, 2))
        self._rng = seeds.stream(seeds.entropy(seed, "QLearning"), "actions")

    def train(self) -> bool:
        return dive(self._env, self._act, self._update)

    def greedy(self) -> Greedy:
        return _best_of(self._q)

    def _act(self, state: Grid) -> int:
        first, second = self._q[state.argmax()]
        return int(self._rng.integers(2) if first == second or self._rng.random() < EPSILON else second > first)

    def _update(self, state: Grid, action: int, reward: float, following: Grid, ended: bool) -> None:
        self._q[state.argmax(), action] = reward + (0 if ended else self._q[following.argmax()].max())


def _best_of(q: Floats) -> Greedy:
    return lambda state: int(q[state.argmax()].argmax())


class Deep:
    """The papers' agent: `DeepHyperAgent` with the published rule, at that rule's defaults."""

    def __init__(self, env: "DeepSea", seed: int) -> None:
        self._size, self._agent = env.size, self._build(env, seed)

    def _build(self, env: "DeepSea", seed: int) -> "agents.DeepHyperAgent":
        return agents.DeepHyperAgent(env, rule="published", seed=seed)

    def train(self) -> bool:
        logs: list[dict[str, float]] = []
        self._agent.learn(self._size, callback=logs.append)
        return bool(logs[0]["is_success"])

    def greedy(self) -> Greedy:
        return lambda state: int(self._agent.predict(state)[0])


class DQN(Deep):
    """Double DQN: the same network, replay and optimiser, with ε-greedy in place of the prior and the noise."""

    def _build(self, env: "DeepSea", seed: int) -> "agents.DeepHyperAgent":
        agent = agents.DeepHyperAgent(env, rule="published", dim=1, prior_scale=0, noise_std=1e-12, seed=seed)
        agent._run.learner.epsilon = EPSILON
        return agent
