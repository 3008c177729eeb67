"""Each call acts as if alone, and a fork never hangs."""

import copy
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

from seqproj import ProjectorBank, SequentialProjector, agents
from tests.agents.bandit.models import Tally
from tests.agents.bandit.players import D, K, any_model
from tests.learners import every_learner

forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")


@pytest.fixture(autouse=True)
def restless_threads():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(usual)


def at_once(*tasks):
    with ThreadPoolExecutor(len(tasks)) as pool:
        return [future.result() for future in [pool.submit(task) for task in tasks]]


@any_model
def test_threads_that_rank_and_update_each_get_their_own_ranking(kind):
    agent, rng = kind(**{} if "Greedy" in kind.cls.__name__ else {"exploration": 1e-9}), np.random.default_rng(0)
    kind.teach(agent, rng.normal(size=(200, D)), rng.normal(size=200), rng.integers(K, size=200))

    def serve(seen):
        right, x = np.argsort(-agent.scores(seen).mean).tolist(), np.ones(D)
        return sum(kind.teach(agent, x, 0.0, weight=0.0) or agent.top(seen, K) != right for _ in range(250))

    assert at_once(*(lambda seen=seen: serve(seen) for seen in kind.observe(rng, 4))) == [0] * 4
    assert agent.t == 1200


@every_learner
def test_a_copy_taken_during_updates_is_of_one_moment(subject):
    thing, alone, moments = subject(), subject(), {}

    def step(learner):
        if hasattr(learner, "act"):
            learner.update(np.ones(D), *(learner.arms or [])[:1], 1.0 + learner.t % 2)
        else:
            learner.update(np.ones(D) if learner.n_features else 1.0, *[1.0] * hasattr(learner, "factor"))

    def look():
        moments.update((twin.t, twin) for twin in (copy.deepcopy(thing) for _ in range(15)))

    at_once(lambda: [step(thing) for _ in range(1500)], look)
    for t in sorted(moments):
        while alone.t < t:
            step(alone)
        np.testing.assert_equal(subject.view(moments[t]), subject.view(alone))


def test_the_tabular_agent_and_the_bank_lose_no_step():
    agent, bank = agents.TabularHyperAgent(30, 1, seed=0), ProjectorBank(1, 4, seed=0)

    def walk():
        for step in range(300):
            agent.update(0, 0, 1.0, 1 + step % 29, False), bank.update(0, 1.0)

    at_once(*[walk] * 4)
    assert (agent.q_values()[0, 0], bank.S[0]) == (pytest.approx(1), 1201)


def in_a_fork(task):
    """What `task` returns or raises in a child, or None if it hangs."""
    ours, theirs = get_context("fork").Pipe()

    def run():
        try:
            theirs.send(task())
        except RuntimeError as error:
            theirs.send(str(error))

    (child := get_context("fork").Process(target=run, daemon=True)).start()
    answer = ours.recv() if ours.poll(60) else None
    child.kill(), child.join()
    return answer


@forks
def test_a_fork_waits_for_a_compile_to_end():
    started = threading.Event()

    def compile_slowly():
        with global_compiler_lock:
            started.set()
            threading.Event().wait(0.3)

    def first_call():
        with global_compiler_lock:
            return SequentialProjector(8, eps=0.99, seed=0).update(0.0)

    (thread := threading.Thread(target=compile_slowly)).start()
    started.wait()
    assert in_a_fork(first_call) is True
    thread.join()


@forks
def test_a_fork_in_the_middle_of_a_call_says_so_and_spoils_no_other_agent():
    busy, idle = (agents.BanditAgent(Tally(1), ["only"]) for _ in range(2))
    started, done = threading.Event(), threading.Event()
    busy.model.update = lambda *_: (started.set(), done.wait())
    (thread := threading.Thread(target=busy.update, args=(0, "only", 1.0))).start()
    started.wait()
    answers = in_a_fork(lambda: busy.act(0)), in_a_fork(lambda: idle.act(0))
    done.set(), thread.join()
    assert ("forked while another thread" in answers[0], answers[1], busy.act(0)) == (True, "only", "only")
