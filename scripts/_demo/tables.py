"""The user's table, as the agents that take raw columns see it."""

import copy
from typing import Any

import joblib
import numpy as np

from seqproj import agents
from seqproj._support.arrays import Ints
from seqproj.envs import ClassificationBandit
from seqproj.scripts._demo.experiment import Array

_SAMPLE = 2000  # the most rows that for_table is fitted on


class OpenTable(ClassificationBandit):
    """With all its rows on show, so that `for_table` can take a sample, and encode an episode in one call."""

    _KEEPS_TEXT = True

    @property
    def contexts(self) -> Array:
        return self._contexts

    @property
    def texts(self) -> dict[str, list[str]]:
        return self._texts

    @property
    def episode(self) -> Ints:
        """The rows that it plays."""
        return self._order[: self.horizon]

    @property
    def sample(self) -> Ints:
        return np.arange(0, len(self._contexts), 1 + len(self._contexts) // _SAMPLE)

    @property
    def digest(self) -> str:
        return str(joblib.hash((self._contexts, self._answers, self._texts)))

    @property
    def kinds(self) -> dict[str, Any]:
        """The names that `columns` gives to its numbers, and to its categories."""
        named = list(enumerate(self._encoded))
        return {kind: [str(n) for n, each in named if each.kind == kind] for kind in ("numbers", "categories")}

    @property
    def _encoded(self) -> list[Any]:
        return sorted((each for each in self.reading.columns if each.width), key=lambda each: each.kind != "numbers")

    def columns(self, rows: Ints) -> dict[str, Any]:
        """The environment shows encoded rows, so their columns are told apart again."""
        parts = np.split(self._contexts[rows], np.cumsum([column.width for column in self._encoded], dtype=int), axis=1)
        pairs = enumerate(zip(self._encoded, parts, strict=False))
        return {str(n): part[:, 0] if column.kind == "numbers" else part.argmax(axis=1) for n, (column, part) in pairs}


class ForTable:
    """Makes the dense `for_table` agent. Every run has the same features, and random streams of its own."""

    def __init__(self, env: OpenTable) -> None:
        self._agent = agents.ContextualHyperAgent.for_table(env.n_actions, env.columns(env.sample), seed=0, **env.kinds)

    def inputs(self, env: OpenTable) -> Array:
        assert self._agent.features
        return self._agent.features.transform(env.columns(env.episode))

    def __call__(self, seed: int | None = None) -> agents.ContextualHyperAgent:
        return copy.deepcopy(self._agent).reseed(seed)


class SparseForTable:
    """Makes the sparse one, which reads the free text too."""

    def __init__(self, env: OpenTable) -> None:
        self._n_arms, self._sample = env.n_actions, _with_text(env, env.sample)
        self._kinds = env.kinds | {"text": list(env.texts)}

    def inputs(self, env: OpenTable) -> list[dict[str, Any]]:
        columns = _with_text(env, env.episode)
        return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]

    def __call__(self, seed: int | None = None) -> agents.ContextualSparseHyperAgent:
        return agents.ContextualSparseHyperAgent.for_table(self._n_arms, self._sample, seed=seed, **self._kinds)


def _with_text(env: OpenTable, rows: Ints) -> dict[str, list[Any]]:
    plain = {name: column.tolist() for name, column in env.columns(rows).items()}
    return plain | {name: [texts[row] for row in rows] for name, texts in env.texts.items()}
