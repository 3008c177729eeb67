import gc
import signal
import subprocess
import sys
import weakref
from pathlib import Path

import numpy as np
import pytest

from seqproj import PolicyValue, SequentialProjector
from seqproj.agents import ContextualHyperAgent


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="it needs a timer that raises")
@pytest.mark.parametrize("n", [5, pytest.param(60, marks=pytest.mark.slow)])
def test_an_interrupt_at_any_moment_leaves_every_learner_whole(n):
    command = [sys.executable, "-m", "tests.interrupts", str(n)]
    done = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True)
    assert (done.returncode, done.stdout.partition("faults: ")[2]) == (0, "{}\n"), done.stderr


def test_ctrl_c_waits_until_a_change_is_complete_and_is_then_raised(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    seen = []

    def press(report):
        signal.raise_signal(signal.SIGINT)
        seen.append(report.tau)

    projector = SequentialProjector(2, eps=0.01, on_violation=press, seed=0)
    with pytest.raises(KeyboardInterrupt):
        projector.extend(np.ones(100))
    assert seen == [projector.tau] == [projector.t]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_handler_that_saves_finds_a_whole_agent_and_the_batch_goes_on(tmp_path, monkeypatch):
    agent, xs = ContextualHyperAgent(2, 1, seed=0), np.ones((10_000, 1))
    refit = np.linalg.svd  # which a refit calls, in the middle of the batch's first part
    monkeypatch.setattr(
        np.linalg, "svd", lambda *a, **k: (agent.t < 9 and signal.raise_signal(signal.SIGTERM), refit(*a, **k))[1]
    )
    before = signal.signal(signal.SIGTERM, lambda *_: agent.save(tmp_path / "agent"))
    try:
        agent.update(xs, 0, np.arange(10_000) % 2)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert 9 <= ContextualHyperAgent.load(tmp_path / "agent").t < agent.t == 10_000


def test_freeing_a_learner_runs_no_python_code_in_which_an_interrupt_would_be_lost():
    held, called = [PolicyValue()], []
    reference = weakref.ref(held[0])
    gc.disable()  # other tests' garbage may run some
    sys.setprofile(lambda frame, event, _: event == "call" and called.append(frame.f_code.co_qualname))
    held.clear()
    sys.setprofile(None)
    gc.enable()
    assert (reference(), called) == (None, [])
