"""Bandits whose contexts are raw tables. A world is a function of a seed."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn import datasets

from seqproj.agents import ContextualHyperAgent

SAMPLE = 2000


class World(NamedTuple):
    contexts: pd.DataFrame
    means: np.ndarray  # (steps, arms)
    rewards: np.ndarray


def labelled(source: str, seed: int, steps: int = 5000) -> World:
    """A CSV file with a column `label`, or one of scikit-learn's tables. Regret is then a count of mistakes."""
    if Path(source).is_file():
        frame = pd.read_csv(source)
    else:
        frame = getattr(datasets, f"load_{source}")(as_frame=True).frame.rename(columns={"target": "label"})
    frame = frame.iloc[np.random.default_rng(seed).permutation(len(frame))[:steps]].reset_index(drop=True)
    right = pd.get_dummies(frame.pop("label")).to_numpy(dtype=float)
    return World(frame, right, right)


def _people(rng: np.random.Generator, steps: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Columns on their own scales, and the same standardised."""
    normals = rng.normal(size=(steps, 3))
    return pd.DataFrame([40, 6e4, 1.7e9] + normals * [12, 2e4, 1e6], columns=["age", "income", "time"]), normals


def raw_scales(seed: int) -> World:
    """Five arms that are linear in an age, an income and a Unix time, with noise 1."""
    frame, normals = _people(rng := np.random.default_rng(seed), 5000)
    means = 0.5 * (rng.normal(size=5) + normals @ rng.normal(size=(3, 5)))
    return World(frame, means, means + rng.normal(size=(5000, 1)))


def clicks(seed: int, steps: int = 20_000) -> World:
    """Five arms whose chances of a click lie near 2%, and are linear in five numbers."""
    normals = (rng := np.random.default_rng(seed)).normal(size=(steps, 5))
    means = np.clip(0.02 + 0.003 * (rng.normal(size=5) + normals @ rng.normal(size=(5, 5))), 0, 1)
    return World(pd.DataFrame(10 + 3 * normals, columns=list("abcde")), means, 1.0 * (rng.random((steps, 1)) < means))


def one_best(seed: int, n_idle: int = 0, steps: int = 2000) -> World:
    """Ten coins: one pays with chance 0.7, and the rest with 0.3 to 0.5. The context says nothing."""
    rng = np.random.default_rng(seed)
    means = np.tile(rng.permutation([0.7, *np.linspace(0.3, 0.5, 9)]), (steps, 1))
    frame = pd.DataFrame(rng.normal(size=(steps, n_idle))).assign(site="home")
    return World(frame, means, 1.0 * (rng.random((steps, 1)) < means))


def play(agent: Any, contexts: Any, world: World) -> np.ndarray:
    """Each step's regret."""
    arms = np.empty(len(contexts), dtype=int)
    for step, context in enumerate(map(getattr(agent, "prepare", np.asarray), contexts)):
        arms[step] = arm = agent.act(context)
        agent.update(context, arm, float(world.rewards[step, arm]))
    return world.means.max(axis=1) - world.means[np.arange(len(arms)), arms]


def for_table(world: World, seed: int, n_sample: int = SAMPLE, **options: Any) -> np.ndarray:
    """The sample is the first contexts. They are transformed together, which only saves time."""
    agent = ContextualHyperAgent.for_table(world.means.shape[1], world.contexts[:n_sample], seed=seed, **options)
    return play(agent, agent.features.transform(world.contexts), world)


def by_hand(build: Any, world: World, seed: int) -> np.ndarray:
    """`build(n_arms, n_features, seed=seed)` on standardised numbers, one-hot text and an intercept."""
    numbers = world.contexts.select_dtypes("number")
    hot = pd.get_dummies(world.contexts, dtype=float).drop(columns=numbers.columns)
    scaled = ((numbers - numbers.mean()) / numbers.std(ddof=0)).fillna(0)
    contexts = np.column_stack([scaled, hot.loc[:, hot.std() > 0], np.ones(len(hot))])
    return play(build(world.means.shape[1], contexts.shape[1], seed=seed), contexts, world)
