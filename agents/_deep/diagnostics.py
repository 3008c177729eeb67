"""Running averages of what training sees, and the range of values that its rewards allow."""

import math
from dataclasses import dataclass, fields

from seqproj._support import checks

WINDOW = 100


def blend(average: float, new: float, count: int) -> float:
    """The mean of `count` figures, of which `new` is the last. Those more than `WINDOW` ago fade."""
    return average + (new - average) / min(count, WINDOW)


@dataclass
class Diagnostics:
    value_mean: float = 0.0
    value_spread: float = 0.0
    factor_replayed: float = 0.0
    factor_new: float = 0.0
    n_batches: int = 0
    n_choices: int = 0
    n_rewards: int = 0
    mean_reward: float = 0.0
    lowest_reward: float = 0.0
    highest_reward: float = 0.0
    largest_return: float = 0.0  # in size, at any step of an episode
    longest_episode: int = 0  # of those that have ended
    warned: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            checks.real(field.name, float(getattr(self, field.name)), 0 if field.type is int else -math.inf)

    @property
    def largest_reward(self) -> float:
        """In size."""
        return max(self.highest_reward, -self.lowest_reward)

    def note_reward(self, reward: float, episode_return: float) -> None:
        self.n_rewards += 1
        self.mean_reward += (reward - self.mean_reward) / self.n_rewards
        self.largest_return = max(self.largest_return, abs(episode_return))
        self.lowest_reward, self.highest_reward = min(self.lowest_reward, reward), max(self.highest_reward, reward)

    def note_factor(self, factor: float) -> None:
        self.n_choices += 1
        self.factor_new = blend(self.factor_new, factor, self.n_choices)

    def note_batch(self, value_mean: float, value_spread: float, factor: float) -> None:
        self.n_batches += 1
        self.value_mean = blend(self.value_mean, value_mean, self.n_batches)
        self.value_spread = blend(self.value_spread, value_spread, self.n_batches)
        self.factor_replayed = blend(self.factor_replayed, factor, self.n_batches)

    def possible_values(self, gamma: float) -> tuple[float, float]:
        """The least and the greatest return that the rewards so far could add up to."""
        horizon = 1 / (1 - gamma) if gamma < 1 else math.inf
        return (
            self.lowest_reward and self.lowest_reward * horizon,
            self.highest_reward and self.highest_reward * horizon,
        )

    def metrics(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in ("value_mean", "value_spread", "factor_replayed", "factor_new")}
