"""Simulated logs that are hard for off-policy evaluation. Each has three options, and knows its true mean rewards."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seqproj import PolicyComparison, PolicyValue

BASELINE = np.array([0.0, 0.5, 0.5])


class Log(NamedTuple):
    means: np.ndarray  # (rows, 3), as are the next three
    probabilities: np.ndarray
    target: np.ndarray
    predictions: np.ndarray | None
    positions: np.ndarray
    rewards: np.ndarray


def played(rng: np.random.Generator, n: int, means, probabilities, target=(1, 0, 0), predictions=None) -> Log:
    means, probabilities, target = (np.broadcast_to(each, (n, 3)) for each in (means, probabilities, target))
    positions = (rng.random((n, 1)) > probabilities.cumsum(axis=1)[:, :2]).sum(axis=1)
    rewards = 1.0 * (rng.random(n) < means[range(n), positions])
    guesses = None if predictions is None else np.broadcast_to(predictions, (n, 3))
    return Log(means, probabilities, target, guesses, positions, rewards)


def drift(rng: np.random.Generator, n: int) -> Log:
    return played(rng, n, 0.5 + 0.4 * np.sin(np.linspace(0, 9, n)[:, None] + [0, 2, 4]), 1 / 3)


def learning(rng: np.random.Generator, n: int) -> Log:
    """The logger explores less and less, and the target is greedy on the rows before."""
    means, wins, plays, rows = np.array([0.55, 0.5, 0.3]), np.ones(3), np.full(3, 2.0), []
    for step in range(n):
        greedy, share = np.eye(3)[np.argmax(wins / plays)], (step + 1) ** -0.33
        position = rng.choice(3, p=(p := (1 - share) * greedy + share / 3))
        rows.append((p, greedy, position, reward := float(rng.random() < means[position])))
        wins[position], plays[position] = wins[position] + reward, plays[position] + 1
    probabilities, target, positions, rewards = map(np.array, zip(*rows, strict=True))
    return Log(np.tile(means, (n, 1)), probabilities, target, None, positions, rewards)


LOGS: dict[str, Callable[[np.random.Generator, int], Log]] = {
    "drift": drift,
    "a logger and a target that learn": learning,
    "rare rewards": lambda rng, n: played(rng, n, [0.01, 0.003, 0.005], 1 / 3),
    "tiny propensities": lambda rng, n: played(rng, n, [0.8, 0.5, 0.2], rng.dirichlet([0.2, 2, 2], n)),
    "bad predictions": lambda rng, n: played(rng, n, [0.8, 0.3, 0.4], [0.2, 0.4, 0.4], predictions=[0, 1, 1]),
    "a target that the log never covers": lambda rng, n: played(rng, n, [0.9, 0.2, 0.5], [0, 0.5, 0.5], [0.5, 0.5, 0]),
}


def misses(name: str, seed: int, n: int, delta: float, whole: bool = True) -> tuple[bool, bool]:
    """Whether the truth ever left the interval: of the target's value, and of its gain over the baseline."""
    log, value, gain = LOGS[name](np.random.default_rng(seed), n), PolicyValue(delta), PolicyComparison(delta)
    deltas = np.array([log.target, log.target - BASELINE])
    truths, ends = (deltas * log.means).sum(axis=2).cumsum(axis=1) / np.arange(1, n + 1), np.empty((2, n, 2))
    for row, (position, reward) in enumerate(zip(log.positions, log.rewards, strict=True)):
        given = position, reward, log.probabilities[row] if whole else log.probabilities[row, position], log.target[row]
        predictions = None if log.predictions is None else log.predictions[row]
        value.update(*given, predictions=predictions)
        gain.update(*given, BASELINE, predictions=predictions)
        ends[:, row] = value.interval, gain.interval
    return tuple(((truths < ends[..., 0]) | (truths > ends[..., 1])).any(axis=1))
