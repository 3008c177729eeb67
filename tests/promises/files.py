"""The files that each format version keeps in tests/saved. `python -m tests.promises.files` writes the current one's.

Beside them, answers.json has what each file knew when it was opened. No answer depends on a random draw.
"""

import json
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import gymnasium
import numpy as np

from seqproj import Experiment, Novelty, PolicyComparison, PolicyValue, ProjectorBank
from seqproj._base.archive import VERSION
from seqproj.agents import (
    BanditAgent,
    ContextualHyperAgent,
    ContextualSparseHyperAgent,
    ContextualThompson,
    DeepHyperAgent,
    LinearHyperAgent,
    SparseHyperAgent,
    TabularHyperAgent,
)
from seqproj.envs import ExplorationBonus
from seqproj.features import TableFeatures
from tests.learners import SUBJECTS, save_whole

SAVED = Path(__file__).parent.parent / "saved"

USERS = [
    {"age": 20 + 7 * i % 40, "town": "abc"[i % 3], "at": f"2026-01-{1 + i % 28:02}T{i % 24:02}:00"} for i in range(40)
]
FILMS = [
    {"id": 7 + i, "about": f"a {word} tale of Zoë 猫", "tags": [word, "x"], "minutes": 90.5 + i}
    for i, word in enumerate("abc")
]
TINY = {"hidden": [4], "dim": 2, "batch_size": 4, "learning_starts": 4, "seed": 0}

# What `for_table` takes through `**options`, which no signature shows.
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


class Kept(NamedTuple):
    """A file holds what `build` gave, after `learn`."""

    cls: type
    build: Callable
    learn: Callable
    answer: Callable
    env: Callable | None = None
    save: Callable = save_whole

    def load(self, path):
        return self.cls.load(path, **{"env": self.env()} if self.env else {})


def flat(value):
    """All the plain values in an answer, in order."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str | int | float | None):
        return [value]
    return [item for part in value for item in flat(part)]


def _learner(subject):
    def answer(thing):
        known = ("t", "dim", "distortion", "tau", "growth", "guaranteed", "stopped_distortion")
        return [[part[name] for name in known] if isinstance(part, dict) else part for part in subject.view(thing)]

    return Kept(subject.cls, subject, lambda thing: subject.run(thing, range(thing.t, thing.t + 30)), answer)


def _judge(thing):
    baseline = [[0, 1]] * isinstance(thing, PolicyComparison)
    thing.update([0, 1, 0] * 9, [2.0, 0.5, 1.5] * 9, 0.5, [1, 0], *baseline)


def _evaluation(cls, *arguments, **options):
    return Kept(cls, partial(cls, *arguments, bounds=(0, 2), **options), _judge, lambda own: own.metrics().values())


def _walk(agent):
    for state in range(3):
        agent.update(state, agent.act(state, [True, state != 1]), float(state), (state + 1) % 3, False)


def _films(cls, films, then=lambda agent: agent, **options):
    return Kept(
        cls,
        lambda: then(cls.for_table(films, context=USERS, seed=0, **options)),
        lambda agent: agent.update(films[:2], [1.0, 0.0], context=USERS[:2]),
        lambda agent: agent.scores(films, context=USERS[0]),
    )


def _visit(k):
    time, campaign = f"2026-03-{1 + k % 28:02}T{k % 24:02}:00+09:00", "abx"[k % (2 if k < 20 else 3)]
    return {"at": time, "campaign": campaign, "tags": ["pq"[k % 2]], "e": [np.sin(k), np.cos(3 * k)]}


VISITS = [_visit(k) for k in range(170)]


PIPED = [
    {"path": f"/shop/{'ab'[k % 2]}/{k % 5}", "zone": k % 12, "n": k % 13, "said": f"İPTAL C++ {k} :)", "paid": k % 3}
    for k in range(60)
]


def _piped(cls, **options):
    def learn(agent):
        with warnings.catch_warnings(action="ignore"):  # of the column that is the reward
            agent.update(PIPED, np.arange(60) % 2, np.arange(60) % 3)

    build = partial(cls.for_table, 2, PIPED, dim=2, seed=0, **options)
    return Kept(cls, build, learn, lambda agent: agent.scores(PIPED[:3]))


def _serve(agent):
    for user in USERS:
        agent.update(user, arm := agent.act(user), float((arm == "x") == (user["age"] < 40)))


def _table(cls, *arms, **options):
    return Kept(
        cls,
        lambda: cls.for_table(*arms, USERS, landmarks=4, seed=0, **options),
        _serve if arms else lambda agent: agent.update(USERS, [float(user["age"] < 40) for user in USERS]),
        lambda agent: [agent.t, agent.scores(USERS[:3]), agent.coefficients, agent.exploration],
    )


def _deep(build, env, observation):
    def answer(agent):
        return [agent.steps, agent.values(observation), agent.predict(observation, deterministic=True)[0]]

    return Kept(DeepHyperAgent, lambda: build(env(), **TINY), lambda agent: agent.learn(12), answer, env)


_cartpole = partial(gymnasium.make, "CartPole-v1")


def _drive(env):
    env.reset(seed=0)
    for step in range(1100):
        if any(env.step(step // 30 % 3)[2:4]):
            env.reset()


_car, PLACES = partial(gymnasium.make, "MountainCar-v0"), [[-0.5, 0.0], [0.3, 0.05]]

OTHERS = {
    "novelty": Kept(
        Novelty,
        lambda: Novelty(gymnasium.spaces.Discrete(3, start=-1), seed=0),
        lambda novelty: novelty.update([-1, 1, 1]),
        lambda novelty: novelty.score([-1, 0, 1]),
    ),
    "bonus": Kept(
        ExplorationBonus,
        lambda: ExplorationBonus(_car(), novelty=Novelty(2, dim=2, seed=0)),
        _drive,
        lambda env: [env.bonus(PLACES), env.metrics()["steps"], env.metrics()["novelty"]],
        _car,
    ),
    "experiment": Kept(
        Experiment,
        lambda: Experiment(["a", 2, "猫"], margin=0.01, seed="name"),
        lambda test: test.update_counts({"a": (900, 200), 2: (910, 90), "猫": (890, 210)}),
        lambda test: [[row.values() for row in test.summary()], list(map(test.assign, range(20)))],
    ),
    "bank": Kept(
        ProjectorBank,
        lambda: ProjectorBank(3, 2, distribution="balanced", seed=0),
        lambda bank: bank.update([0, 2, 0], [1.0, 0.5, -1.0]),
        lambda bank: [bank.sum, bank.S],
    ),
    "value": _evaluation(PolicyValue, 0.1, floor=0.5),
    "comparison": _evaluation(PolicyComparison),
    "sparse": _films(SparseHyperAgent, FILMS),
    "sparse_shard": _films(SparseHyperAgent, FILMS, lambda agent: agent.spawn(1)[0]),
    "crossed": _films(LinearHyperAgent, [{"minutes": 90.0}, {"minutes": 95.0}], dim=2),
    "piped": _piped(ContextualHyperAgent, landmarks=0, adapt=False, drop="said"),
    "piped_sparse": _piped(ContextualSparseHyperAgent),
    "adapted": Kept(
        ContextualHyperAgent,
        lambda: ContextualHyperAgent.for_table(2, VISITS[:20], landmarks=4, dim=2, seed=0),
        lambda agent: agent.update(VISITS, np.arange(170) % 2, [float(row["e"][0] > 0) for row in VISITS]),
        lambda agent: agent.scores(VISITS[-3:]),
    ),
    "bandit_agent": Kept(
        BanditAgent,
        lambda: BanditAgent(ContextualThompson(2, 1, seed=0).model, 2, seed=0),
        lambda agent: agent.update([1.0], agent.act([1.0]), 1.0),
        lambda agent: agent.scores([1.0]),
    ),
    "tabular": Kept(
        TabularHyperAgent,
        lambda: TabularHyperAgent(3, 2, seed=0),
        _walk,
        lambda agent: [np.maximum(agent.q_values(), -99), agent.bank.t],
    ),
    "features": Kept(
        TableFeatures,
        lambda: TableFeatures.fit(USERS, landmarks=4, seed=0),
        lambda features: None,
        lambda features: features.transform(USERS[:2]),
    ),
    "for_table": _table(ContextualHyperAgent, ["x", "y"]),
    "for_table_options": _table(ContextualHyperAgent, ["x", "y"], **TABLE_OPTIONS),
    "for_table_actions": _table(LinearHyperAgent),
    "for_table_actions_options": _table(LinearHyperAgent, **TABLE_OPTIONS),
    "deep": _deep(DeepHyperAgent, _cartpole, np.ones(4)),
    "published": _deep(partial(DeepHyperAgent, rule="published"), _cartpole, np.ones(4)),
    "split": _deep(DeepHyperAgent.for_env, _cartpole, np.ones(4)),
    "for_env": _deep(DeepHyperAgent.for_env, partial(gymnasium.make_vec, "Blackjack-v1", 2), (20, 10, 0)),
    "for_env_box": _deep(DeepHyperAgent.for_env, _cartpole, np.ones(4)),
}
KEPT = {subject.name: _learner(subject) for subject in SUBJECTS} | OTHERS
KEPT |= {
    f"{name}_model": KEPT[name]._replace(save=lambda agent, path: agent.save(path))
    for name in ("LinearHyperAgent", "ContextualHyperAgent", "adapted", "crossed", "sparse")
}


def write(path, entries):
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    path.write_text(f"{{\n{lines}\n}}\n")


def write_answers(folder):
    paths = {name: path for name in KEPT if (path := folder / f"{name}.npz").exists()}
    write(folder / "answers.json", {name: flat(KEPT[name].answer(KEPT[name].load(paths[name]))) for name in paths})


if __name__ == "__main__":
    (folder := SAVED / f"version{VERSION}").mkdir(exist_ok=True)
    for name, kept in KEPT.items():
        kept.learn(thing := kept.build())
        kept.save(thing, folder / f"{name}.npz")
    write_answers(folder)
