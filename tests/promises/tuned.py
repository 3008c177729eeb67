"""`for_table` and `for_env` promise good settings, not fixed ones.

So a release's record holds the arguments that they took and what a saved agent answered, and not how it went on.
"""

from collections.abc import Callable
from typing import NamedTuple

import gymnasium
import numpy as np

from seqproj.agents import ContextualHyperAgent, DeepHyperAgent, LinearHyperAgent

USERS = [
    {"age": 20 + 7 * i % 40, "town": "abc"[i % 3], "at": f"2026-01-{1 + i % 28:02}T{i % 24:02}:00"} for i in range(40)
]
TINY = {"hidden": [4], "dim": 2, "batch_size": 4, "learning_starts": 4, "seed": 0}

# What `for_table` took through `**options`, which no signature shows.
TABLE_OPTIONS = {
    "numbers": "age",
    "categories": ["town"],
    "drop": "at",
    "decimal": ",",
    "dim": 40,
    "ridge": 0.5,
    "noise_std": 0.3,
    "exploration": 0.5,
    "index": "sphere",
    "eps": 0.4,
    "distribution": "balanced",
    "floor": 0.01,
    "centre": False,
}


class Tuned(NamedTuple):
    cls: type
    build: Callable
    learn: Callable  # takes more steps, and returns how many there have been
    answer: Callable
    env: Callable | None = None

    def load(self, path):
        return self.cls.load(path, **{"env": self.env()} if self.env else {})


def _serve(agent):
    for user in USERS:
        agent.update(user, arm := agent.act(user), float((arm == "x") == (user["age"] < 40)))
    return agent.t


def _rate(agent):
    agent.update(USERS, [float(user["age"] < 40) for user in USERS])
    return agent.t


def _table_answers(agent):
    return [agent.scores(USERS[:3]), agent.probabilities(USERS[:3]), agent.coefficients, agent.exploration]


def _table(cls, *arms, **options):
    learn = _serve if arms else _rate
    return Tuned(cls, lambda: cls.for_table(*arms, USERS, landmarks=4, seed=0, **options), learn, _table_answers)


def _deep(env, observation):
    def answer(agent):
        values = agent.values(observation)
        return [values.mean.tolist(), values.factor.tolist(), agent.predict(observation, deterministic=True)[0]]

    def build():
        return DeepHyperAgent.for_env(env(), **TINY)

    return Tuned(DeepHyperAgent, build, lambda agent: agent.learn(12).steps, answer, env)


TUNED = {
    "for_table": _table(ContextualHyperAgent, ["x", "y"]),
    "for_table_options": _table(ContextualHyperAgent, ["x", "y"], **TABLE_OPTIONS),
    "for_table_actions": _table(LinearHyperAgent),
    "for_table_actions_options": _table(LinearHyperAgent, **TABLE_OPTIONS),
    "for_env": _deep(lambda: gymnasium.make_vec("Blackjack-v1", 2), (20, 10, 0)),
    "for_env_box": _deep(lambda: gymnasium.make("CartPole-v1"), np.ones(4)),
}
