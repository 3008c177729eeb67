"""What a bandit agent's file holds, and what each process that has the agent then draws."""

import copy
import io
import multiprocessing
import os
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy.spatial.distance import cdist

from seqproj import GuaranteeWarning, PosteriorFactor, SequentialProjector
from seqproj.agents import ContextualHyperAgent, Greedy, LinearHyperAgent
from tests.agents.bandit.players import built_in, built_in_samplers
from tests.agents.bandit.ring import agent_for, log_of, ring, share_right
from tests.learners import every_learner, save_whole
from tests.oracle import refused
from tests.promises.files import KEPT, SAVED, USERS


def saved(agent, **options):
    agent.save(file := io.BytesIO(), **options)
    return file.getvalue()


def loaded(agent, file=None, **options):
    return type(agent).load(io.BytesIO(file or saved(agent)), **options)


def entries(file):
    with np.load(io.BytesIO(file)) as arrays:
        return dict(arrays)


def draws(kind, agent):
    return tuple(agent.act_batch([kind.observe(np.random.default_rng(0))] * 60))


# Randomness


@built_in
def test_a_model_knows_all_that_was_learned_and_goes_on_learning(kind):
    kind.play(agent := kind(), 50)
    twin, rng = loaded(agent), np.random.default_rng(1)
    xs, rewards, seen = rng.normal(size=(50, 3)), rng.normal(size=50), kind.observe(rng)
    assert_equal(twin.scores(seen), agent.scores(seen))
    for each in (agent, twin):
        kind.teach(each, xs, rewards)
    assert_allclose(twin.scores(seen).mean, agent.scores(seen).mean)
    assert not [name for name in entries(saved(agent)) if "generator" in name or "index" in name]


@built_in_samplers
def test_each_load_of_a_model_draws_its_own_unless_it_is_seeded(kind):
    file = saved(agent := kind())
    assert len({draws(kind, loaded(agent, file)) for _ in range(5)}) == 5
    assert len({draws(kind, loaded(agent, file, seed=seed)) for seed in (1, 1, 2)}) == 2


@built_in_samplers
def test_a_checkpoint_resumes_unless_it_is_given_a_seed(kind):
    file = saved(agent := kind(seed=None), checkpoint=True)
    assert draws(kind, loaded(agent, file)) == draws(kind, agent) != draws(kind, loaded(agent, file, seed=0))


@built_in_samplers
@pytest.mark.parametrize("seed", [None, 0])
def test_a_copy_draws_its_own_only_if_there_was_no_seed(kind, seed):
    for agent in (kind(seed=seed), kind(seed=1).reseed(seed), loaded(kind(), seed=seed), kind(seed=seed).spawn(1)[0]):
        twins = copy.deepcopy(agent), pickle.loads(pickle.dumps(agent)), agent
        assert len({draws(kind, each) for each in twins}) == (3 if seed is None else 1)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
@pytest.mark.parametrize("seed", [None, 0])
def test_so_does_a_fork(seed):
    agent, factor = ContextualHyperAgent(9, 1, seed=seed), PosteriorFactor(1, seed=seed)
    copy.deepcopy(agent).act_batch([[1.0]] * 20)  # so that no child compiles
    results = (context := multiprocessing.get_context("fork")).SimpleQueue()
    for _ in range(3):
        child = context.Process(
            target=lambda: results.put((str(agent.act_batch([[1.0]] * 20)), factor.sample().item()))
        )
        child.start(), child.join()
    found = zip(*(results.get() for _ in range(3)), strict=True)
    assert [len(set(each)) for each in found] == [3 if seed is None else 1] * 2


# Users' rows


def people(n=600):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc"))
    frame["town"] = np.where(np.arange(n) % 200 == 0, [f"Hamlet{k}" for k in range(n)], rng.choice(["Bern", "Graz"], n))
    return frame.assign(
        email=[f"user{k // 2}@example.org" for k in range(n)], tags=[["x", f"secret{k}"] for k in range(n)]
    )


@pytest.mark.parametrize("adapt", [True, False])
@pytest.mark.parametrize("arms", [(), (2,)])
def test_a_model_holds_no_row_and_names_only_common_values(adapt, arms):
    frame, rewards = people(), np.random.default_rng(1).normal(size=600)
    kind = ContextualHyperAgent if arms else LinearHyperAgent
    agent = kind.for_table(*arms, frame[:100], categories="email", landmarks=32, adapt=adapt, seed=0)
    later = frame.assign(email=frame.email.where(frame.index < 100, "late@example.org"))
    later.loc[590:, "email"] = ["seldom@example.org"] * 4 + ["once@example.org"] + ["late@example.org"] * 5
    agent.update(later, *(np.arange(600) % k for k in arms), rewards)
    file, numbers = saved(agent), agent.features.transform(frame)[:, :3]
    header = (arrays := entries(file)).pop("header").item().lower()
    assert [word for word in ("hamlet", "user", "secret", "seldom", "once") if word in header] == []
    assert ("graz" in header, "late@" in header) == (True, adapt)
    assert not any(np.isin(array, numbers).any() for array in arrays.values())
    assert cdist(arrays["features.kernel.landmarks"][:, :3], numbers).min() > 1e-3
    for rows in (later, later.assign(town=later.town.str.upper())):
        assert_equal(loaded(loaded(agent)).scores(rows), agent.scores(rows))
    assert ("hamlet" in entries(saved(agent, checkpoint=True))["header"].item().lower()) is True


def test_rare_codes_and_flags_are_read_alike_by_a_model():
    rows = [{"code": code, "word": word} for code, word in zip(["007", "1.5", "12"], ["true", "NA", None], strict=True)]
    agent = LinearHyperAgent.for_table(rows, categories=["code", "word"], landmarks=0, seed=0)
    cells = {"code": [7, "007", "7", 1.5, "1.50", 12.0, 3, None], "word": [True, 1, "TRUE", "NA", "na", None, "?", "x"]}
    assert_equal(loaded(agent).features.transform(cells), agent.features.transform(cells))
    assert "code=007" not in loaded(agent).features.names


@pytest.mark.parametrize("version", [2, 3])
def test_an_old_file_becomes_a_model_whose_landmarks_are_no_rows(version):
    agent = KEPT["for_table"].load(SAVED / f"version{version}" / "for_table.npz")
    rows, model = entries(saved(agent, checkpoint=True))["features.kernel.landmarks"], entries(saved(agent))
    assert cdist(model["features.kernel.landmarks"], rows).min() > 0.1
    assert_allclose(loaded(agent).scores(USERS).mean, agent.scores(USERS).mean, atol=0.1)


def test_a_loaded_model_goes_on_adapting_and_keeps_what_it_knew():
    (frame, right), test = ring(3000, n_idle=8), ring(1000, seed=5, n_idle=8)
    (arms, rewards), shares = log_of(right), []
    for stop in (0, 150, 1000):
        (agent := agent_for(frame)).update(frame[:stop], arms[:stop], rewards[:stop])
        (agent := loaded(agent, seed=0)).update(frame[stop:], arms[stop:], rewards[stop:])
        shares.append(share_right(agent, *test))
        assert agent.offset == pytest.approx(rewards.mean(), abs=0.05)
    assert min(shares) > max(shares[0] - 0.05, 0.8)


# Shards


@every_learner
def test_a_parent_that_was_saved_first_takes_each_shard_once(subject, tmp_path):
    (parent := subject()).save(tmp_path / "parent")
    subject.run(shard := parent.spawn(1)[0], range(20))
    (restarted := subject.cls.load(tmp_path / "parent")).merge(shard)
    assert restarted.t == 20
    restarted.save(tmp_path / "parent")
    with refused(again := subject.cls.load(tmp_path / "parent"), "merged once"):
        again.merge(shard)


def test_shards_from_before_and_after_a_restart_are_both_taken_but_end_a_guarantee():
    parent = SequentialProjector.for_guarantee(0.5, 0.05, 100, seed=0)
    restarted = copy.deepcopy(parent)
    first, second = parent.spawn(1)[0], restarted.spawn(1)[0]
    first.update(1.0), second.update(1.0), restarted.merge(first)
    assert restarted.guaranteed
    with pytest.warns(GuaranteeWarning, match="the same random vectors"):
        restarted.merge(second)
    assert (restarted.t, restarted.guaranteed) == (2, False)


# A user's attributes


@every_learner
def test_plain_attributes_go_into_the_file(subject, tmp_path):
    thing, own = subject(), {"region": "EU", "seen": {1, 2}, "table": {(1, 2): [np.inf, None]}, "_n": np.arange(3)}
    vars(thing).update(own)
    for save in (type(thing).save, save_whole):
        save(thing, tmp_path / "file")
        assert_equal(vars(subject.cls.load(tmp_path / "file")), own)


@pytest.mark.parametrize("value", [print, Counter("aa"), [object()]])
def test_other_attributes_are_refused_by_name(value, tmp_path):
    (agent := Greedy(1)).hook = value
    with pytest.raises(TypeError, match="the attribute hook must hold"):
        agent.save(tmp_path / "file")
    assert not list(tmp_path.iterdir())
