"""Compile every kernel for this machine now, so that no later call has to."""

import argparse
import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from seqproj import agents
from seqproj._jit import QUIET_VARIABLE, cache_folder
from seqproj.evaluation import PolicyValue
from seqproj.experiment import Experiment
from seqproj.features import TableFeatures
from seqproj.linear import PosteriorFactor
from seqproj.novelty import Bonus
from seqproj.projector import GuaranteeWarning, ProjectorBank, SequentialProjector

_ROWS = np.random.default_rng(0).normal(size=(8, 2))


def add_flags(parser: argparse.ArgumentParser) -> None:
    """It has none. NUMBA_CACHE_DIR chooses the folder, as it does for the programs that will read it."""


def prepare(flags: argparse.Namespace) -> Callable[[], int]:
    if (folder := cache_folder()) is None:
        raise OSError("there is nowhere to keep the kernels; set NUMBA_CACHE_DIR to a folder that can be written to")
    return partial(_run, folder)


def _run(folder: Path) -> int:
    os.environ[QUIET_VARIABLE] = "1"  # the bar says it
    for exercise in tqdm(_exercises(), "compiling", unit="part", mininterval=1):
        exercise()
    print(f"The kernels are in {folder}")
    return 0


def _exercises() -> list[Callable[[], object]]:
    """Small uses of the public classes, which between them call every kernel with every type that it takes."""
    one_model = (agents.LinearHyperAgent, agents.LinearThompson, agents.LinUCB)
    per_arm = (agents.ContextualHyperAgent, agents.ContextualThompson, agents.ContextualLinUCB)
    return [
        partial(_projector, None),
        partial(_projector, 2),
        _factor,
        *(partial(_bandit, partial(kind, 2)) for kind in one_model),
        *(partial(_bandit, partial(kind, 3, 2)) for kind in per_arm),
        partial(_bandit, partial(agents.ContextualHyperAgent, 3, 2, dim=4)),  # which has a cache
        partial(_bandit, partial(agents.ContextualGreedy, 3, 2)),
        partial(_bandit, lambda: agents.BanditAgent(agents.ContextualThompson(3, 2).model, 3, index="sphere")),
        partial(_bandit, lambda: agents.BanditAgent(_Forwarding(agents.ContextualThompson(3, 2).model), 3)),
        _sparse,
        _bonus,
        _others,
    ]


def _projector(n_features: int | None) -> None:
    projector, xs = SequentialProjector(4, n_features=n_features, distribution="balanced"), _ROWS
    projector.extend(xs := xs if n_features else xs[:, 0])
    projector.forget(0.5)
    with warnings.catch_warnings(action="ignore", category=GuaranteeWarning):  # a `z` of our own ends the guarantee
        projector.update(xs[0], np.ones(4))
    projector.forget(0.5)


def _factor() -> None:
    factor = PosteriorFactor(2, 4)
    factor.update(_ROWS, _ROWS[:, 0])
    factor.update(_ROWS[0], 1.0)


def _bandit(build: Callable[[], Any]) -> None:
    agent = build()
    seen, arm = (_ROWS[0], [0]) if agent.arms else (_ROWS, [])
    agent.act(seen)
    agent.decide(seen)
    agent.act_batch([seen] * 5)
    agent.update(_ROWS, *arm, _ROWS[:, 0])
    agent.update(_ROWS[0], *arm, 1.0)
    agent.probabilities(seen)


class _Forwarding:
    """A model as a user's own."""

    def __init__(self, model: Any) -> None:
        self.predict, self.update = model.predict, model.update


def _sparse() -> None:
    agent = agents.SparseHyperAgent()
    _bandit(lambda: agent)
    agent.forget(0.5)
    agent.prune(1)


def _bonus() -> None:
    bonus = Bonus(2, len(_ROWS), None, None, None, True, 0)
    bonus.novelty.update(_ROWS)
    bonus.step(np.arange(len(_ROWS)), _ROWS, _ROWS[:, 0], _ROWS[:, 0] > 0)


def _others() -> None:
    from seqproj.static import RandomProjection  # slow to import

    (value := PolicyValue()).update(0, 1.0, 1.0, [1.0])
    value.metrics()
    (test := Experiment(2)).update(0, 1.0)
    test.summary()
    ProjectorBank(2, 2).update(0, 1.0)
    agents.TabularHyperAgent(2, 2).q_values()
    table = [{"a": a, "b": b} for a, b in _ROWS]
    TableFeatures.fit(table, landmarks=4).transform(table)
    for distribution in ("sparse", "ternary"):
        RandomProjection(2, distribution=distribution).fit(_ROWS)
