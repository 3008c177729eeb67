"""With one model per arm a decision reads a cache. It must always say what the tables say."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from seqproj.agents import ContextualGreedy, ContextualHyperAgent
from tests.oracle import refused


def assert_cache_agrees(agent, folder):
    """In the tables' own scale: `R · cache` against `[W | q]`, from the file."""
    agent.save(folder / "agent", checkpoint=True)
    with np.load(folder / "agent") as file:
        R, rest = np.split(file["tables"][:, 0], [d := agent.n_features], axis=2)
        factors = file["cached_factors"].reshape(len(R), d, -1) if "cached_factors" in file else rest[..., :0]
        cache = np.concatenate([factors, file["cached_means"].reshape(len(R), 2, d).mT], axis=2)
        rounding = 2**-52 * np.abs(R) @ np.abs(cache)
        assert np.abs(R @ cache - rest).max() <= 1024 * rounding.max()
        assert_allclose(R @ cache, rest, atol=1e-8 * np.abs(rest).max(), rtol=0)


def collinear(n, d=6, seed=0):
    rng = np.random.default_rng(seed)
    xs = rng.normal(size=(n, 1)) + 1e-6 * rng.normal(size=(n, d))
    return xs, rng.integers(2, size=n), xs.sum(axis=1) + rng.normal(size=n)


@pytest.mark.parametrize(
    "make", [lambda: ContextualHyperAgent(2, 6, 5, seed=0), lambda: ContextualGreedy(2, 6, seed=0)]
)
@pytest.mark.slow
def test_the_cache_agrees_after_a_million_collinear_steps_and_after_every_kind_of_change(make, tmp_path):
    agent = make()
    agent.update(*collinear(10**6))
    assert_cache_agrees(agent, tmp_path)
    shard = agent.spawn(1)[0]
    shard.update(*collinear(100, seed=1), weight=1e4)
    assert_cache_agrees(shard, tmp_path)
    for change in (lambda: agent.forget(1e-3), lambda: agent.merge(shard), lambda: agent.add_arm(2)):
        change()
        assert_cache_agrees(agent, tmp_path)
    agent.drop_arm(0)
    agent.update(np.ones(6), 2, 1.0)
    assert_cache_agrees(agent, tmp_path)


@pytest.mark.parametrize(("ridge", "size"), [(1e-100, 1.0), (1.0, 1e8), (1e-4, 1.0)])
@pytest.mark.filterwarnings("ignore::seqproj.DataWarning")
def test_rows_that_dwarf_the_prior_leave_no_trace_of_it_in_the_cache(ridge, size, tmp_path):
    agent, rng = ContextualHyperAgent(1, 4, 3, ridge=ridge, seed=0), np.random.default_rng(0)
    agent.update(size * rng.normal(size=(9, 4)), 0, rng.normal(size=9))
    assert_cache_agrees(agent, tmp_path)


def test_a_resumed_run_keeps_the_cache_to_the_bit():
    unbroken = ContextualHyperAgent(2, 6, 5, seed=0)
    unbroken.update(*collinear(300))
    resumed = pickle.loads(pickle.dumps(unbroken))
    for agent in (unbroken, resumed):
        agent.update(*collinear(3000, seed=1))
    assert_equal(resumed.__getstate__(), unbroken.__getstate__())


def test_the_cache_and_the_spare_room_count_towards_the_memory_limit(monkeypatch):
    limit = 2**22
    monkeypatch.setenv("SEQPROJ_MAX_GIB", str(limit / 2**30))
    ContextualHyperAgent(1, 65, 64).add_arm(1)  # so that nothing is compiled while memory is traced
    tracemalloc.start()
    agent = ContextualHyperAgent(30, 65, 64, ridge=1, seed=0)
    for arm in range(30, 40):
        agent.add_arm(arm)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 0.95 * limit < held < 1.05 * limit
    with refused(agent, "41 arms would need"):
        agent.add_arm(40)


def test_adding_arms_moves_the_tables_only_now_and_then():
    agent, moves = ContextualHyperAgent(200, 20, seed=0), 0
    tracemalloc.start()
    for arm in range(200, 400):
        before = tracemalloc.get_traced_memory()[0]
        tracemalloc.reset_peak()
        agent.add_arm(arm)
        moves += tracemalloc.get_traced_memory()[1] - before > 10**6
    tracemalloc.stop()
    assert 1 <= moves <= 4


def test_an_arm_in_a_dropped_arms_memory_starts_from_the_prior():
    agent = ContextualHyperAgent(3, 2, 8, ridge=1, noise_std=1, seed=0)
    agent.update(np.ones((3, 2)), [0, 1, 2], [3.0, 6.0, 9.0])
    agent.drop_arm(1)
    agent.add_arm("new")
    assert_allclose(agent.scores([1, 0]), [[1, 3, 0], np.sqrt([2 / 3, 2 / 3, 1])])


def test_arms_keep_what_they_learned_as_others_come_and_go_at_any_place():
    agent, rng = ContextualHyperAgent(30, 1, ridge=1, noise_std=1, seed=0), np.random.default_rng(0)
    agent.update(np.ones((30, 1)), np.arange(30), 2.0 * np.arange(30))
    for arm in range(30, 200):
        agent.drop_arm(agent.arms[rng.choice([0, -1, rng.integers(30)])])
        agent.add_arm(arm)
        agent.update([1.0], arm, 2.0 * arm)
        assert_allclose(agent.scores([1.0]).mean, agent.arms, atol=1e-9)
