"""Write a file of each class in the current format: `python -m tests.promises.files`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import gymnasium
import numpy as np

from seqproj import PolicyComparison, PolicyValue, ProjectorBank
from seqproj._support.archive import VERSION
from seqproj.agents import (
    BanditAgent,
    ContextualHyperAgent,
    ContextualThompson,
    DeepHyperAgent,
    LinearHyperAgent,
    SparseHyperAgent,
    TabularHyperAgent,
)
from seqproj.features import TableFeatures
from tests.learners import SUBJECTS
from tests.promises.tuned import TINY, USERS

SAVED = Path(__file__).parent.parent / "saved"


def feed(bank):
    bank.update([0, 2, 0], [1.0, 0.5, -1.0])
    return bank.sum


def walk(agent):
    for state in range(3):
        agent.update(state, agent.act(state, [True, state != 1]), float(state), (state + 1) % 3, False)
    return np.maximum(agent.q_values(), -99)


def judge(thing):
    baseline = [[0, 1]] * isinstance(thing, PolicyComparison)
    thing.update([0, 1, 0] * 9, [2.0, 0.5, 1.5] * 9, 0.5, [1, 0], *baseline)
    return np.array(list(thing.metrics().values()))


FILMS = [
    {"id": 7 + i, "about": f"a {word} tale of Zoë 猫", "tags": [word, "x"], "minutes": 90.5 + i}
    for i, word in enumerate("abc")
]


def rate(agent):
    """It learns a little, so its settings are those that it was saved with."""
    films = FILMS if hasattr(agent, "weights") else [{"minutes": film["minutes"]} for film in FILMS]
    agent.update(films[:2], [1.0, 0.0], context=USERS[:2])
    return np.array(agent.scores(films, context=USERS[0]))


def visit(k):
    time, campaign = f"2026-03-{1 + k % 28:02}T{k % 24:02}:00+09:00", "abx"[k % (2 if k < 20 else 3)]
    return {"at": time, "campaign": campaign, "tags": ["pq"[k % 2]], "e": [np.sin(k), np.cos(3 * k)]}


def browse(agent, visits=range(3)):
    rows = [visit(k) for k in visits]
    agent.update(rows, [k % 2 for k in visits], [float(row["e"][0] > 0) for row in rows])
    return agent.scores(rows).mean


def adapted():
    agent = ContextualHyperAgent.for_table(2, [visit(k) for k in range(20)], landmarks=4, dim=2, seed=0)
    browse(agent, range(170))
    return agent


def pull(agent):
    agent.update([1.0], agent.act([1.0]), 1.0)
    return agent.scores([1.0]).mean


class Other(NamedTuple):
    """A class that is not among the `SUBJECTS`, or a constructor that saves more."""

    cls: type
    build: Callable
    go_on: Callable
    env: Callable | None = None

    def load(self, path):
        return self.cls.load(path, **{"env": self.env()} if self.env else {})


def cartpole():
    return gymnasium.make("CartPole-v1")


OTHERS = {
    "bank": Other(ProjectorBank, lambda: ProjectorBank(3, 2, distribution="balanced", seed=0), feed),
    "value": Other(PolicyValue, lambda: PolicyValue(0.1, bounds=(0, 2), floor=0.5), judge),
    "comparison": Other(PolicyComparison, lambda: PolicyComparison(bounds=(0, 2)), judge),
    "sparse": Other(SparseHyperAgent, lambda: SparseHyperAgent.for_table(FILMS, context=USERS, seed=0), rate),
    "sparse_shard": Other(
        SparseHyperAgent, lambda: SparseHyperAgent.for_table(FILMS, context=USERS, seed=0).spawn(1)[0], rate
    ),
    "crossed": Other(
        LinearHyperAgent,
        lambda: LinearHyperAgent.for_table([{"minutes": 90.0}, {"minutes": 95.0}], context=USERS, dim=2, seed=0),
        rate,
    ),
    "adapted": Other(ContextualHyperAgent, adapted, browse),
    "bandit_agent": Other(BanditAgent, lambda: BanditAgent(ContextualThompson(2, 1, seed=0).model, 2, seed=0), pull),
    "tabular": Other(TabularHyperAgent, lambda: TabularHyperAgent(3, 2, seed=0), walk),
    "features": Other(
        TableFeatures, lambda: TableFeatures.fit(USERS, landmarks=4, seed=0), lambda f: f.transform(USERS[:2])
    ),
    "deep": Other(
        DeepHyperAgent,
        lambda: DeepHyperAgent(cartpole(), **TINY),
        lambda agent: agent.learn(11).values(np.ones(4)).mean,
        cartpole,
    ),
    "split": Other(
        DeepHyperAgent,
        lambda: DeepHyperAgent.for_env(cartpole(), **TINY),
        lambda agent: agent.learn(11).values(np.ones(4)).mean,
        cartpole,
    ),
}


def keep(path, thing, go_on):
    thing.save(path.with_suffix(".npz"))
    path.with_suffix(".json").write_text(json.dumps(go_on(thing), default=lambda array: array.tolist()) + "\n")


if __name__ == "__main__":
    (folder := SAVED / f"version{VERSION}").mkdir(exist_ok=True)
    for subject in SUBJECTS:
        subject.run(thing := subject(), range(30))
        keep(folder / subject.name, thing, lambda thing, subject=subject: subject.run(thing, range(30, 40)))
    for name, other in OTHERS.items():
        other.go_on(thing := other.build())
        keep(folder / f"other_{name}", thing, other.go_on)
