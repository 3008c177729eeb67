"""`spawn` and `merge`."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from seqproj import GuaranteeWarning, PosteriorFactor, SequentialProjector
from seqproj.agents import ContextualHyperAgent
from tests.agents.bandit.players import D, K, every_agent
from tests.learners import every_learner, save_whole
from tests.oracle import most_failures, refused, ridge_by_qr


@pytest.mark.parametrize("d", [None, 3])
def test_the_merged_projector_is_one_that_saw_all_the_data_with_the_same_z(d):
    rng = np.random.default_rng(0)
    parent, single = (SequentialProjector(400, x0=2, n_features=d, seed=0) for _ in "ab")

    def feed(projector):
        for x in rng.normal(size=(20, d) if d else 20):
            projector.update(x)
            single.update(x, projector.last_z)

    feed(parent)
    first, second = parent.spawn(2)
    (nested,) = second.spawn(1)
    for projector in (parent, first, second, nested):
        feed(projector)
    second.merge(nested)
    parent.merge(first)
    parent.merge(pickle.loads(pickle.dumps(second)))
    feed(parent)
    assert_allclose(parent.sum, single.sum, atol=1e-12)
    assert_allclose(parent.S, single.S)
    assert (parent.t, parent.tau) == (120, None)
    assert parent.report().variance == pytest.approx(single.report().variance)
    assert parent.report().growth == pytest.approx(single.report().growth)
    assert "58 steps inside merged shards were not checked" in str(parent.report())


@every_agent
@pytest.mark.parametrize("head_start", [0, 10])
def test_a_merged_agent_has_the_posterior_and_the_noise_of_one_that_saw_everything(kind, head_start):
    rng, parent, single = np.random.default_rng(0), kind(), kind()

    def feed(agent, n):
        log = rng.normal(size=(n, D)), 100 + rng.normal(size=n), rng.integers(K, size=n)
        weight = rng.uniform(0.5, 2, size=n)
        for each in (agent, single):
            kind.teach(each, *log, weight=weight)

    feed(parent, head_start)
    shards = parent.spawn(4)
    for shard, n in zip(shards, (0, 1, 30, 30), strict=True):
        feed(shard, n)
        parent.merge(shard)
    observation = kind.observe(rng)
    assert_allclose(parent.scores(observation), single.scores(observation), rtol=1e-9)
    assert parent.t == single.t


def test_a_huge_row_before_the_spawn_or_in_a_shard_does_not_spoil_the_merge():
    rng = np.random.default_rng(0)
    xs, ys, parent = rng.normal(size=(90, 4)), rng.normal(size=90), PosteriorFactor(4, 8, seed=0)
    xs[[3, 70]] *= 1e8
    parent.update(xs[:30], ys[:30])
    for shard, part in zip(parent.spawn(2), (slice(30, 60), slice(60, 90)), strict=True):
        shard.update(xs[part], ys[part])
        parent.merge(shard)
    assert_allclose(parent.mean, ridge_by_qr(xs, ys), rtol=1e-9)


def test_shards_draw_independent_z_so_merging_keeps_the_guarantee():
    failures = 0
    for seed in range(100):
        parent = SequentialProjector.for_guarantee(0.5, 0.05, 1000, method="sharp", seed=seed)
        for shard in parent.spawn(2) + parent.spawn(2):
            shard.extend(np.ones(250))
            parent.merge(shard)
        assert parent.guaranteed
        assert "if no merge depended on a shard" in str(parent.report())
        failures += parent.tau is not None
    assert failures <= most_failures(100, 0.05)


def test_steps_that_add_up_past_the_horizon_end_the_guarantee():
    parent = SequentialProjector.for_guarantee(0.5, 0.05, 10, seed=0)
    shards = parent.spawn(2)
    for shard in shards:
        shard.extend(np.ones(6))
    parent.merge(shards[0])
    with pytest.warns(GuaranteeWarning, match="horizon"):
        parent.merge(shards[1])


@pytest.mark.parametrize(("d", "x"), [(None, 1.0), (1, [1.0])])
def test_the_merged_state_is_checked(d, x):
    parent = SequentialProjector(2, n_features=d, z0=[1, 0] if d is None else [[1, 0]])
    (shard,) = parent.spawn(1)
    shard.extend([np.multiply(x, 0)] * 3)
    shard.update(x, [1, 0])
    parent.merge(shard)
    assert (parent.tau, parent.report().broken) == (4, "the caller supplied a z")


@every_learner
def test_a_copy_a_stranger_and_a_shard_taken_before_are_refused(subject, tmp_path):
    parent, twin = subject(), subject()
    (shard,), (twins_shard,) = parent.spawn(1), twin.spawn(1)
    parent.merge(shard)
    parent.save(tmp_path / "parent")
    for owner in (parent, subject.cls.load(tmp_path / "parent")):
        for other in (owner, copy.deepcopy(owner), twin, twins_shard, shard, copy.deepcopy(shard), "text"):
            with refused(owner, "^shard must"):
                owner.merge(other)
    with refused(shard, "^shard must"):
        shard.merge(copy.deepcopy(shard))


@every_learner
def test_a_shard_and_its_parent_can_be_saved_and_merged_later(subject, tmp_path):
    parent = subject()
    (shard,) = parent.spawn(1)
    subject.run(shard, range(20))
    save_whole(parent, tmp_path / "parent")
    shard.save(tmp_path / "shard")
    loaded = subject.cls.load(tmp_path / "parent")
    loaded.merge(subject.cls.load(tmp_path / "shard"))
    parent.merge(shard)
    assert_equal(subject.run(loaded, range(5)), subject.run(parent, range(5)))


@every_learner
def test_spawning_does_not_change_the_parents_run_and_bad_counts_are_refused(subject):
    parent = subject()
    subject.run(parent.spawn(2)[0], range(5))
    for n in (0, 1.5, 10**12):
        with refused(parent, "^n[ =]"):
            parent.spawn(n)
    assert_equal(subject.run(parent, range(20)), subject.run(subject(), range(20)))


def test_a_merge_follows_arms_by_label_while_the_catalogue_changes():
    parent = ContextualHyperAgent(["a", "b"], 1, ridge=1, noise_std=1)
    (shard,) = parent.spawn(1)
    shard.update([[1], [1]], ["a", "b"], [2, 6])
    with refused(shard, "a shard cannot add"):
        shard.add_arm("c")
    parent.drop_arm("a")
    parent.add_arm("c")
    parent.merge(shard)
    assert_allclose(parent.scores([1]).mean, [3, 0])
