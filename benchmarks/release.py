"""This checkout against an earlier commit, in one run: `python benchmarks/release.py 841579b`.

Each has a process of its own, on one core, and they take turns.
"""

import argparse
import itertools
import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from checkouts import ROOT, checkout_of, python
from loops import Loop, one_model, per_arm
from problems import table
from timing import elapsed, shown, step_times

import seqproj
from seqproj import agents

TERMS = {"eps": 0.5, "delta": 0.05, "horizon": 10**7, "seed": 0}
GIVEN = {"ridge": 1.0, "noise_std": 1.0, "exploration": 1.0, "seed": 0}  # so that no default plays a part
FIRST_STEPS = {
    "one model": "a = agents.LinearHyperAgent(2); a.act([[1.0, 0.0]]); a.update([1.0, 0.0], 1.0)",
    "per arm": "a = agents.ContextualHyperAgent(3, 2); a.update([1.0, 0.0], a.act([1.0, 0.0]), 1.0)",
}


class Idle:
    """What is left of a step is the loop's own cost."""

    def __init__(self) -> None:
        self.answer = np.zeros((1, 10)), np.random.default_rng(0).normal(size=(1, 10, 16))

    def predict(self, x: object) -> tuple[np.ndarray, np.ndarray]:
        return self.answer

    def update(self, *arguments: object) -> None:
        pass


def repeated(call: Callable[[], object]) -> Loop:
    def loop(n: int) -> None:
        for _ in range(n):
            call()

    return loop


def raw_step(landmarks: int) -> Loop:
    rng = np.random.default_rng(0)
    rows = [{f"n{k}": value for k, value in enumerate(row)} for row in rng.normal(size=(200, 14)).tolist()]
    agent = agents.ContextualHyperAgent.for_table(10, rows, landmarks=landmarks, auto_refit=False, seed=0)
    return repeated(lambda: agent.update(rows[0], agent.act(rows[0]), rng.random()))


def on_texts(n_arms: int) -> Loop:
    """Twelve words a row, from a vocabulary that the store soon holds."""
    rng = np.random.default_rng(0)
    rows = [{"text": " ".join(f"w{each}" for each in words)} for words in rng.zipf(1.2, (3000, 12)) % 5000]
    agent, turns = agents.ContextualSparseHyperAgent.for_table(n_arms, rows, seed=0), itertools.cycle(rows)
    agent.update(rows, rng.integers(n_arms, size=len(rows)), rng.random(len(rows)))
    return repeated(lambda: agent.update(row := next(turns), agent.act(row), rng.random()))


def on_items() -> Loop:
    """A user faces 20 of 1000 items."""
    rng = np.random.default_rng(0)
    items = [{"item_id": f"i{k}", "genres": [f"g{k % 7}", f"g{k % 11}"]} for k in range(1000)]
    users = [{"user_id": f"u{k}", "job": f"j{k % 20}"} for k in range(1000)]
    agent = agents.SparseHyperAgent.for_table(items, context=users, seed=0)
    turns = itertools.cycle([(user, [items[k] for k in rng.integers(1000, size=20)]) for user in users])

    def step() -> None:
        user, shelf = next(turns)
        agent.update(shelf[agent.act(shelf, context=user)], rng.random(), context=user)

    (loop := repeated(step))(3000)
    return loop


def in_a_batch(build: Callable[[], Any]) -> Loop:
    xs = np.random.default_rng(0).normal(size=(2000, 10))
    return repeated(partial(build().update, xs, xs[:, 0]))


def round_trip(n_features: int, dim: int) -> Loop:
    factor = seqproj.PosteriorFactor(n_features, dim, seed=0)
    return repeated(lambda: factor.merge(pickle.loads(pickle.dumps(factor.spawn(1)[0]))))


def static(distribution: str) -> Loop:
    from seqproj.static import RandomProjection

    data = np.random.default_rng(0).normal(size=(100, 2000))
    return repeated(partial(RandomProjection(200, distribution=distribution, random_state=0).fit_transform, data))


def on_a_table(method: str, n_rows: int) -> Loop:
    rng, agent = np.random.default_rng(0), agents.ContextualHyperAgent(20, 10, seed=0)
    agent.update(contexts := rng.normal(size=(2000, 10)), rng.integers(20, size=2000), rng.normal(size=2000))
    return repeated(partial(getattr(agent, method), contexts[:n_rows]))


def greedy() -> agents.ContextualGreedy:
    """With data for every arm, since an arm's first d rows cost more, and two commits may play different arms."""
    rng, agent = np.random.default_rng(0), agents.ContextualGreedy(26, 256, ridge=1.0, seed=0)
    agent.update(rng.normal(size=(13_000, 256)), np.arange(13_000) % 26, rng.normal(size=13_000))
    return agent


def projector(method: str, x: object, **options: object) -> Loop:
    return repeated(partial(getattr(seqproj.SequentialProjector(192, seed=0, **options), method), x))


def cases() -> Iterator[tuple[str, Callable[[], Loop]]]:
    def shared(build: Callable[[], object], d: int, k: int) -> Callable[[], Loop]:
        return lambda: one_model(build(), d, k)

    def own(build: Callable[[], object], d: int, k: int) -> Callable[[], Loop]:
        return lambda: per_arm(build(), d, k)

    for d in (2, 10, 30, 50):
        yield f"defaults, one model, d = {d}", shared(partial(agents.LinearHyperAgent, d, seed=0), d, 100)
        yield f"defaults, 10 arms, d = {d}", own(partial(agents.ContextualHyperAgent, 10, d, seed=0), d, 10)
    for d, k in [(256, 26), (383, 10)]:
        yield f"defaults, wide, {k} arms, d = {d}", own(partial(agents.ContextualHyperAgent, k, d, seed=0), d, k)
    for d, dim in [(10, 32), (200, 256)]:
        yield f"`spawn`, pickle and `merge`, {d, dim}", partial(round_trip, d, dim)
    for n in (0, 256):
        yield f"defaults, from a dict of 14 numbers, {n} landmarks", partial(raw_step, n)
    for n in (2, 77):
        yield f"sparse, texts, {n} arms", partial(on_texts, n)
    yield "sparse, a user and 20 items", on_items
    yield "a factor's batch of 2000", partial(in_a_batch, partial(seqproj.PosteriorFactor, 10, 32, seed=0))
    yield "sparse, a batch of 2000", partial(in_a_batch, partial(agents.SparseHyperAgent, seed=0))
    for kind in ("gaussian", "sparse"):
        yield f"static, {kind}", partial(static, kind)
    for method, n_rows in [("act_batch", 2000), ("scores", 2000), ("probabilities", 200), ("probabilities", 1)]:
        yield f"defaults, `{method}`, {n_rows} rows", partial(on_a_table, method, n_rows)
    linear, contextual = partial(agents.LinearHyperAgent, **GIVEN), partial(agents.ContextualHyperAgent, **GIVEN)
    for d, k, dim in [(10, 100, 32), (50, 100, 128), (200, 1000, 256), (1000, 100, 256)]:
        yield f"one model, {d, k, dim}", shared(partial(linear, d, dim), d, k)
        yield f"one model, {d, k}, exact", shared(partial(agents.LinearThompson, d, **GIVEN), d, k)
    for d, k, dim in [(10, 7, 64), (50, 10, 64), (256, 26, 16), (128, 1000, 8)]:
        yield f"per arm, {d, k, dim}", own(partial(contextual, k, d, dim), d, k)
        yield f"per arm, {d, k}, exact", own(partial(agents.ContextualThompson, k, d, **GIVEN), d, k)
    learned = {"ridge": None, "exploration": 1.0, "seed": 0}
    yield "one model, (10, 100, 32), learned", shared(partial(agents.LinearHyperAgent, 10, 32, **learned), 10, 100)
    yield "per arm, (10, 7, 64), learned", own(partial(agents.ContextualHyperAgent, 7, 10, 64, **learned), 10, 7)
    yield "per arm, (256, 26), greedy", own(greedy, 256, 26)
    certified = partial(agents.LinearHyperAgent.certified, method="volume", **TERMS)
    for d in (10, 50):
        yield f"one model, d = {d}, balanced", shared(partial(linear, d, d + 1, distribution="balanced"), d, 100)
        yield f"per arm, d = {d}, balanced", own(partial(contextual, 10, d, d + 1, distribution="balanced"), d, 10)
        yield f"one model, d = {d}, certified", shared(partial(certified, d), d, 100)
    yield "projector, `update`", partial(projector, "update", 1.0)
    yield "projector, vector `update`", partial(projector, "update", np.ones(10), n_features=10)
    for kind in ("coin", "sphere"):
        yield f"projector, `extend` of 1000, {kind}", partial(projector, "extend", np.ones(1000), distribution=kind)
    yield "a model that does nothing, 10 arms", lambda: per_arm(agents.BanditAgent(Idle(), 10, seed=0), 10, 10)


def serve() -> None:
    """Read a case's name and a count from each line, and take so many steps."""
    current, loop = None, None
    for line in sys.stdin:
        name, n = line.rsplit(" ", 1)
        if name != current:
            current, loop = name, dict(cases())[name]()
        print(loop(int(n)), flush=True)


def steps(old: Path, words: str) -> str:
    def remote(process: subprocess.Popen[str], name: str) -> Loop:
        def loop(n: int) -> None:
            print(name, n, file=process.stdin, flush=True)
            if not process.stdout.readline():
                raise RuntimeError(f"{name} failed")

        return loop

    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    rows = []
    with python(old, __file__, "--serve") as then, python(ROOT, __file__, "--serve") as now:
        for name in filter(re.compile(words).search, dict(cases())):
            loops = {0: remote(then, name), 1: remote(now, name)}
            for loop in loops.values():
                loop(40)  # past the first refits, which import and compile
            times = step_times(loops)
            rows.append([name, shown(times[0]), shown(times[1]), f"**{times[1] / times[0]:.2f}**"])
    return table(["a step", "then", "now", "ratio"], rows)


def cold_starts(old: Path, rounds: int = 3) -> str:
    def start(checkout: Path, code: str) -> None:
        with tempfile.TemporaryDirectory() as cache:
            process = python(checkout, "-c", f"from seqproj import agents; {code}", NUMBA_CACHE_DIR=cache)
            if process.wait():
                raise RuntimeError(f"{code} failed")

    rows = []
    for name, code in FIRST_STEPS.items():
        then, now = np.min([[elapsed(partial(start, each, code)) for each in (old, ROOT)] for _ in range(rounds)], 0)
        rows.append([name, shown(then), shown(now), f"**{now / then:.2f}**"])
    return table(["to the first `act` and `update`, compiling", "then", "now", "ratio"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="841579b")
    parser.add_argument("--only", choices=("steps", "cold"))
    parser.add_argument("--match", default="", help="only the steps whose names this regular expression is found in")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.serve:
        serve()
        sys.exit()
    with checkout_of(flags.commit) as old:
        for name, part in {"cold": cold_starts, "steps": partial(steps, words=flags.match)}.items():
            if flags.only in (None, name):
                print(part(old), end="\n\n", flush=True)
