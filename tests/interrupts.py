"""Ctrl-C at random moments. `python -m tests.interrupts 1000` tries each call so often, and prints what went wrong.

An object is whole if its state is that of a twin before the call or after it, or after the first rows of a batch.
"""

import copy
import io
import itertools
import signal
import sys
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seqproj import Experiment, Novelty, PolicyValue, PosteriorFactor, ProjectorBank, SequentialProjector, agents
from seqproj.novelty import Bonus
from tests.learners import save_whole

RNG = np.random.default_rng(0)
XS, YS = RNG.normal(size=(9000, 3)), RNG.normal(size=9000)
ROWS = [{"a": a, "b": b, "town": "xyz"[i % 3] if i < 150 else f"new {i % 2}"} for i, (a, b, _) in enumerate(XS[:300])]
WORDS = [{f"{i} {k}": 1.0 for k in range(40)} for i in range(20)]  # the store has to grow for these
# What a decision notes for the monitor and for the taper, which the next one overwrites.
NOTES = {"n_actions", "n_decisions", "recent"}


class Case(NamedTuple):
    """`calls` are made in turn, and may be stopped in any. `first_rows` is given for a batch."""

    build: Callable
    calls: list[Callable]
    first_rows: Callable | None = None


def taught(agent, n=40):
    agent.update(XS[:n], *[np.arange(n) % 4] * bool(agent.arms), YS[:n])
    return agent


def table():
    agent = agents.ContextualHyperAgent.for_table(4, ROWS[:100], landmarks=8, auto_refit=False, seed=0)
    agent.update(ROWS[:120], np.arange(120) % 4, YS[:120])
    return agent


def with_shard(learner, teach):
    teach(shard := learner.spawn(1)[0])
    return lambda: learner, [lambda own: own.merge(shard)]


def steps(*calls, n=12):
    return [lambda own, i=i, call=call: call(own, i) for i in range(n) for call in calls]


def batch(build, learn):
    return Case(build, [lambda own: learn(own, len(XS))], learn)


class Counting:
    """A model of a user's own."""

    def __init__(self):
        self.n = 0

    def predict(self, xs):
        return np.zeros((len(xs), 4)), np.ones((len(xs), 4, 2))

    def update(self, xs, outputs, rewards, weights):
        self.n += 1

    def state_dict(self):
        return self.n

    load_state_dict = state_dict


def cases():
    per_arm = {
        "exact": lambda: agents.ContextualHyperAgent(4, 3, seed=0),
        "cached": lambda: agents.ContextualHyperAgent(4, 3, 8, ridge=1, seed=0),
        "baseline": lambda: agents.ContextualThompson(4, 3, seed=0),
        "sparse": lambda: agents.ContextualSparseHyperAgent(4, seed=0),
    }
    for name, new in per_arm.items():
        used = lambda new=new: taught(new())  # noqa: E731
        learn = lambda own, i: own.update(XS[i], i % 4, YS[i].item())  # noqa: E731
        yield f"{name}: act, update", Case(new, steps(lambda own, i: own.act(XS[i]), learn))
        yield (
            f"{name}: add_arm, drop_arm",
            Case(used, steps(lambda o, i: o.add_arm(4 + i), lambda o, i: o.drop_arm(i), n=2)),
        )
        yield f"{name}: forget, reseed", Case(used, [lambda own: own.forget(0.5), lambda own: own.reseed(1)])
        yield f"{name}: merge", Case(*with_shard(used(), taught))
        yield f"{name}: a batch", batch(new, taught)
    decisions = [lambda o: o.decide(XS[:5]), lambda o: o.act_batch(XS[:50].reshape(10, 5, 3)), lambda o: o.act(XS[:99])]
    yield "decide, act_batch", Case(lambda: taught(agents.LinearHyperAgent(3, seed=0)), decisions)
    grow = steps(lambda own, i: own.act(WORDS), lambda own, i: own.update(WORDS[i], 1.0 * i), n=8)
    yield (
        "sparse: a store that grows, prune",
        Case(lambda: agents.SparseHyperAgent(seed=0), [*grow, lambda o: o.prune(9)]),
    )
    yield "table: update", Case(table, steps(lambda own, i: own.update(ROWS[150 + i], i % 4, YS[i].item())))
    yield "table: refit", Case(table, [lambda own: own.refit()])
    for name, options in {"scalar": {}, "vector": {"n_features": 3}}.items():
        new = lambda options=options: SequentialProjector(4, eps=0.3, seed=0, **options)  # noqa: E731
        xs = XS if options else YS.tolist()
        yield f"{name} projector: update past τ", Case(new, steps(lambda own, i, xs=xs: own.update(xs[i]), n=30))
        yield f"{name} projector: extend", batch(new, lambda own, n, xs=xs: own.extend(xs[:n]))
        yield f"{name} projector: forget", Case(new, [lambda own: own.forget(0.5)])
    factor = lambda: PosteriorFactor(3, ridge=None, seed=0)  # noqa: E731
    yield "factor: update", Case(factor, steps(lambda own, i: own.update(XS[i], YS[i].item())))
    yield "bank: update", Case(lambda: ProjectorBank(4, 4, seed=0), steps(lambda own, i: own.update(i % 4, YS[i])))
    yield "novelty: update", Case(lambda: Novelty(3, dim=4, seed=0), steps(lambda own, i: own.update(XS[i]), n=3))
    yield "novelty: a batch", batch(lambda: Novelty(3, dim=4, seed=0), lambda own, n: own.update(XS[:n]))
    walk = steps(lambda own, i: own.step(np.arange(90), XS[i : i + 90], YS[:90], YS[i : i + 90] > 1), n=4)
    yield "bonus: step", Case(lambda: Bonus(3, 90, Novelty(3, dim=4, seed=0), 1.0, None, True, None), walk)
    log = steps(lambda own, i: own.update(0, 1.0, 0.5, np.eye(2 + i)[0]), n=4)
    yield "policy value: update", Case(PolicyValue, log)
    days = steps(lambda own, i: own.update_counts({0: (300, 90), 1: (300, 60), 2: (300, 30)}), n=3)
    yield "experiment: update_counts", Case(lambda: Experiment(3, seed=0), days)
    moves = steps(lambda own, i: own.update(i % 5, i % 2, YS[i], i * i % 5, i % 7 == 6), lambda o, i: o.end_episode())
    yield "tabular: update, end_episode", Case(lambda: agents.TabularHyperAgent(5, 2, seed=0), moves)


def interrupted(call, seconds):
    """Whether the interrupt came before the call was over."""
    try:
        signal.setitimer(signal.ITIMER_REAL, max(seconds, 1e-6))
        try:
            call()
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
        time.sleep(0)  # one that is on its way arrives here
    except KeyboardInterrupt:
        return True
    return False


def state(thing):
    """As bytes, by a file that is first seen to load."""
    save_whole(thing, file := io.BytesIO())
    type(thing).load(io.BytesIO(file.getvalue()))
    found = thing.__getstate__()[0]
    return repr(
        {name: getattr(value, "tobytes", lambda v=value: v)() for name, value in found.items() if name not in NOTES}
    )


def is_locked(thing):
    (other := threading.Thread(target=thing.__getstate__, daemon=True)).start()
    other.join(10)
    return other.is_alive()


def faults_in(case, n):
    first = case.build()

    def play(own):
        for call in case.calls:
            call(own)

    twin, whole = copy.deepcopy(first), {state(first)}
    for call in case.calls:
        call(twin)
        whole.add(state(twin))
    own, start = copy.deepcopy(first), time.perf_counter()
    play(own)
    seconds, faults = time.perf_counter() - start, Counter()
    while n:
        own = copy.deepcopy(first)
        if not interrupted(lambda own=own: play(own), RNG.uniform(0, seconds)):
            seconds *= 0.9
            continue
        n -= 1
        if is_locked(own):
            faults["held lock"] += 1
        elif state(own) not in whole:
            if case.first_rows:
                case.first_rows(twin := copy.deepcopy(first), own.t)
            faults["not whole"] += not (case.first_rows and state(twin) == state(own))
    return +faults


def faults_in_a_users_model(n):
    agent = agents.BanditAgent(model := Counting(), 4, seed=0)
    for _ in range(n):
        interrupted(lambda: [agent.update(0, agent.act(0), 1.0) for _ in itertools.count()], RNG.uniform(0, 1e-3))
    return +Counter({"held lock": is_locked(agent), "not whole": agent.t != model.n})


def faults_in_deep(rule, n):
    """No twin can follow an interrupted episode, so its counts are held against each other."""
    import gymnasium
    import torch

    env, faults = gymnasium.make("CartPole-v1"), Counter()
    agent = agents.DeepHyperAgent(env, rule=rule, hidden=[4], batch_size=4, learning_starts=1, train_every=1, seed=0)
    agent.learn(5)
    for _ in range(n):
        interrupted(lambda: agent.learn(10**6), RNG.uniform(0, 0.01))
        agent.save(file := io.BytesIO())
        saved = agents.DeepHyperAgent.load(file).__getstate__()[0]
        counts = {agent.steps, len(saved["replay.rows"]), saved["gauges"]["n_rewards"], saved["gauges"]["n_batches"]}
        faults["not whole"] += len(counts) > 1 or not torch.is_grad_enabled() or torch.is_inference_mode_enabled()
    return +faults


def main(n):
    warnings.simplefilter("ignore")
    for number in (signal.SIGINT, signal.SIGALRM):  # a background job starts with the first ignored
        signal.signal(number, signal.default_int_handler)
    found = {name: faults_in(case, n) for name, case in cases()} | {"a user's model": faults_in_a_users_model(n)}
    found |= {f"deep, {rule}": faults_in_deep(rule, n) for rule in ("split", "published")}
    handlers = {signal.getsignal(number) for number in (signal.SIGINT, signal.SIGALRM)}
    found["the program's handlers"] = +Counter({"replaced": handlers != {signal.default_int_handler}})
    print(
        f"{len(found) - 1} cases of {n} interrupts; faults:", {name: dict(each) for name, each in found.items() if each}
    )


if __name__ == "__main__":
    main(int(sys.argv[1]))
