"""Small uses of the public classes, which between them call every kernel with every type that it takes."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from seqproj import GuaranteeWarning, PolicyValue, PosteriorFactor, ProjectorBank, SequentialProjector, agents
from seqproj.features import TableFeatures
from seqproj.static import RandomProjection

# Enough rows for the kernels that take four at a time.
_ROWS = np.random.default_rng(0).normal(size=(8, 2))


def exercises() -> list[Callable[[], object]]:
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
        _sparse,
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


def _bandit(build: Callable[[], Any]) -> None:
    agent = build()
    seen, arm = (_ROWS[0], [0]) if agent.arms else (_ROWS, [])
    agent.act(seen)
    agent.decide(seen)
    agent.act_batch([seen] * 5)
    agent.update(_ROWS, *arm, _ROWS[:, 0])
    agent.probabilities([seen] * 8)
    agent.probabilities(seen)


def _sparse() -> None:
    agent = agents.SparseHyperAgent()
    _bandit(lambda: agent)
    agent.update(_ROWS[0], 1.0)
    agent.forget(0.5)
    agent.prune(1)


def _others() -> None:
    (value := PolicyValue()).update(0, 1.0, 1.0, [1.0])
    value.metrics()
    ProjectorBank(2, 2).update(0, 1.0)
    agents.TabularHyperAgent(2, 2).q_values()
    table = [{"a": a, "b": b} for a, b in _ROWS]
    for rows in (table, [{"a": row["a"]} for row in table]):
        for landmarks in (0, 4):
            TableFeatures.fit(rows, landmarks=landmarks).transform(rows)
    for distribution in ("sparse", "ternary"):
        RandomProjection(2, distribution=distribution).fit(_ROWS)
