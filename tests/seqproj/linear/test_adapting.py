import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal

from seqproj.agents import ContextualHyperAgent, LinearHyperAgent
from tests.agents.bandit.ring import agent_for, log_of, play, ring, share_right

pytestmark = pytest.mark.filterwarnings("error::seqproj.DataWarning")


def learned(n=1500, n_idle=3, **options):
    frame, right = ring(n, n_idle=n_idle)
    (agent := agent_for(frame, **options)).update(frame, *log_of(right))
    return agent


def reloaded(agent):
    agent.save(file := io.BytesIO(), checkpoint=True)
    return type(agent).load(io.BytesIO(file.getvalue()))


def assert_exact(agent, frame, arms, rewards, weights, ridge):
    """It is ridge regression on all these rows, in the features as they are now."""
    xs, centre = agent.features.transform(frame), np.average(rewards, weights=weights)
    assert agent.offset == pytest.approx(centre)
    for arm, coefficients in zip(agent.arms, agent.coefficients, strict=True):
        weighted = xs.T * (weights * (arms == arm))
        expected = np.linalg.solve(weighted @ xs + ridge * np.eye(xs.shape[1]), weighted @ (rewards - centre))
        assert_allclose(xs @ coefficients, xs @ expected, atol=1e-6)


def test_idle_columns_cost_far_less_with_adapt():
    test = ring(1000, seed=5, n_idle=8)
    adapting, fixed = (share_right(learned(3000, 8, adapt=adapt), *test) for adapt in (True, False))
    assert adapting > 0.85
    assert adapting > fixed + 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    "column",
    [
        lambda n: 1.77e9 + 60 * np.arange(n),
        lambda n: pd.to_datetime(1.77e9 + 60 * np.arange(n), unit="s"),
        lambda n: np.minimum(1 + np.arange(n) // 250, 12),
        lambda n: np.where(np.arange(n) < 500, np.random.default_rng(3).normal(size=n), 1e9),
    ],
    ids=["unix", "datetime", "month", "wild"],
)
def test_a_column_that_leaves_the_samples_range_ruins_nothing(column):
    frame, right = ring(4000)
    shares = [
        share_right(play(agent_for(each), each[:3500], right[:3500]), each[3500:], right[3500:])
        for each in (frame, frame.assign(time=column(4000)))
    ]
    assert shares[1] > shares[0] - 0.05 > 0.85


def test_a_deviation_that_is_only_rounding_is_none():
    frame, right = ring(2000)
    frame["fee"] = np.where(np.arange(2000) % 2, 0.3, 0.1 + 0.2)
    agent = play(agent_for(frame), frame, right)
    assert_allclose(agent.features.transform(frame.astype("float32"))[:, 2], 0, atol=1e-6)
    assert share_right(agent, frame.astype("float32"), right) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("adapt", [True, False])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_order_of_a_log_matters_little(adapt, sign):
    (frame, right), test = ring(6000), ring(1000, seed=5)
    arms, rewards = log_of(right)
    shares = []
    for order in (np.arange(6000), np.argsort(sign * rewards, kind="stable")):
        (agent := agent_for(frame, adapt=adapt)).update(frame.iloc[order], arms[order], rewards[order])
        shares.append(share_right(agent, *test))
    assert shares[1] > shares[0] - 0.05 > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("n_noise", [4500, 12_000])
def test_what_was_forgotten_matters_little(n_noise):
    (noise, _), (frame, right), test = ring(n_noise, seed=2), ring(3000), ring(1000, seed=5)
    rng, agent = np.random.default_rng(0), agent_for(frame)
    agent.update(noise, rng.integers(4, size=n_noise), 1.0 * (rng.random(n_noise) < 0.25))
    agent.forget(0.001)
    old, new = (share_right(play(each, frame, right), *test) for each in (agent, agent_for(frame)))
    assert old > new - 0.05 > 0.85


def test_it_is_the_exact_posterior_in_its_features_through_every_change():
    frame, right = ring(2400, n_idle=2)
    (arms, rewards), rng = log_of(right), np.random.default_rng(0)
    weights, counts = rng.uniform(0.5, 2, 2400), rng.integers(0, 3, 2400)
    agent, kernels = agent_for(frame, ridge=0.3, landmarks=32), set()

    def learn(learner, part):
        learner.update(frame[part], arms[part], rewards[part], weights[part], count=counts[part])
        kernels.add(agent.features.transform(frame[:1]).tobytes())

    learn(agent, slice(0, 300))
    agent.forget(0.5)
    agent.add_arm(4)
    arms[300::7] = 4
    shards = agent.spawn(2)
    for learner, start in zip([*shards, agent], (300, 700, 1100), strict=True):
        learn(learner, slice(start, start + 400))
    assert len(kernels) == 2  # so the shards come back in other features
    for shard in shards:
        agent.merge(pickle.loads(pickle.dumps(shard)))
    learn(agent, slice(1500, 2400))
    agent.refit()
    assert len(kernels) > 2
    assert agent.t == 2400
    total = weights * counts * np.where(np.arange(2400) < 300, 0.5, 1)
    assert_exact(agent, frame, arms, rewards, total, 0.3)
    agent.drop_arm(1)
    agent.refit()
    assert_exact(agent, frame, arms, rewards, total, 0.3)


def test_rows_that_were_not_kept_are_not_lost():
    frame, right = ring(9000, n_idle=1)
    (agent := agent_for(frame, ridge=0.3, landmarks=16)).update(frame, *log_of(right))
    size = len(pickle.dumps(agent))
    agent.refit()
    assert_exact(agent, frame, *log_of(right), np.ones(9000), 0.3)
    agent.update(frame, *log_of(right))
    assert len(pickle.dumps(agent)) == pytest.approx(size, abs=200)
    assert len(pickle.dumps(learned(9000, 1, landmarks=16, adapt=False))) < size / 5


def with_campaigns(n):
    frame, right = ring(n, n_idle=1)
    return frame.assign(campaign=np.random.default_rng(2).choice(list("abxy"), n)), right


def test_a_batch_its_single_rows_and_a_resumed_run_agree():
    frame, right = with_campaigns(600)
    (arms, rewards), sample = log_of(right), frame[frame.campaign < "c"]
    counts = np.random.default_rng(0).integers(0, 4, 600)
    whole, single, resumed = (agent_for(sample, landmarks=24) for _ in range(3))
    whole.update(frame, arms, rewards, count=counts)
    for step, row in enumerate(frame.to_dict("records")):
        resumed = reloaded(resumed) if step % 97 == 5 else resumed
        for agent in (single, resumed):
            agent.update(row, int(arms[step]), rewards[step], count=int(counts[step]))
    assert_equal(resumed.scores(frame), single.scores(frame))
    assert_equal(resumed.act_batch(frame), single.act_batch(frame))
    assert_allclose(whole.scores(frame), single.scores(frame), atol=1e-7)


def test_vectors_made_before_it_adapted_still_mean_their_rows():
    frame, right = ring(800, n_idle=2)
    by_rows, by_vectors = agent_for(frame), agent_for(frame)
    copy = (vectors := by_vectors.features.transform(frame)).copy()
    by_rows.update(frame, *log_of(right))
    by_vectors.update(vectors, *log_of(right))
    assert_equal(vectors, copy)
    assert not np.allclose(by_vectors.features.transform(frame), vectors)
    assert_allclose(by_vectors.scores(vectors), by_rows.scores(frame), atol=1e-9)
    expected = by_rows.offset + by_rows.features.transform(frame) @ by_rows.coefficients.T
    assert_allclose(by_rows.scores(frame).mean, expected, atol=1e-9)


def test_balanced_vectors_stay_exact():
    agent = learned(600, landmarks=24, distribution="balanced")
    assert abs(agent.report().distortion) < 1e-8
    assert agent.report().guaranteed


def test_a_service_chooses_when_to_refit():
    agent, test = learned(auto_refit=False), ring(500, seed=5, n_idle=3)
    assert reloaded(agent).refit_due
    assert share_right(agent, *test) < 0.5
    agent.refit()
    assert not agent.refit_due
    assert share_right(agent, *test) > 0.8
    with pytest.raises(ValueError, match="a shard cannot refit"):
        agent.spawn(1)[0].refit()


def test_steady_forgetting_does_not_refit_at_every_turn():
    frame, right = ring(6000)
    (arms, rewards), agent, kernels = log_of(right), agent_for(frame, landmarks=8), set()
    for start in range(0, 6000, 20):
        agent.update(frame[start : start + 20], arms[start : start + 20], rewards[start : start + 20])
        agent.forget(0.5)
        kernels.add(agent.features.transform(frame[:1]).tobytes())
    assert 10 < len(kernels) < 40


def test_new_categories_are_learned():
    agent = ContextualHyperAgent.for_table(2, [{"campaign": "a"}, {"campaign": "b"}], seed=0)
    for campaign in np.random.default_rng(0).choice(["x", "y"], 300):
        arm = agent.act({"campaign": campaign})
        agent.update({"campaign": campaign}, arm, float(arm == (campaign == "y")))
    assert reloaded(agent).act_batch({"campaign": ["x", "y", "Y"]}, explore=False) == [0, 1, 1]
    assert {"campaign=x", "campaign=y"} < set(agent.features.names)


def test_only_an_update_that_succeeds_gives_a_category_a_place():
    agent = ContextualHyperAgent.for_table(2, [{"campaign": "a"}, {"campaign": "b"}], seed=0)
    names, rows = agent.features.names, [{"campaign": "x"}] * 5
    agent.act_batch(rows)
    agent.update(rows, 0, np.ones(5), weight=0)
    with pytest.raises(ValueError, match="reward"):
        agent.update(rows, 0, [1, 1, 1, 1, np.nan])
    assert agent.features.names == names
    agent.update(rows[0], 0, 1.0)
    assert "campaign=x" in agent.features.names


def test_common_categories_take_the_places_of_rare_ones_and_none_of_their_weights():
    agent, rng = ContextualHyperAgent.for_table(1, {"shop": ["a", "b"]}, seed=0), np.random.default_rng(0)
    agent.update({"shop": [f"rare {k}" for k in range(48)] + ["a"] * 46}, 0, [5.0] * 48 + [0.0] * 46)
    agent.update({"shop": ["x", "y"] * 10}, 0, [1.0] * 20)
    x, y, unseen = reloaded(agent).scores({"shop": ["x", "y", "z"]}).mean[:, 0]
    assert x == pytest.approx(unseen) == y
    for shop in rng.choice(["x", "y"], 100):
        agent.update({"shop": shop}, 0, float(shop == "y"))
    assert reloaded(agent).scores({"shop": ["x", "y"]}).mean[:, 0] == pytest.approx([0, 1], abs=0.05)


def test_one_model_adapts_with_a_context_too():
    frame, right = ring(1500, n_idle=4)
    users = pd.DataFrame({"town": np.random.default_rng(0).choice(["a", "b"], 1500)})
    errors = []
    for adapt in (True, False):
        agent = LinearHyperAgent.for_table(frame, context=users, landmarks=64, adapt=adapt, seed=0)
        agent.update(frame, 1.0 * (right > 1), context=users)
        errors.append(np.mean((reloaded(agent).scores(frame, context=users[:1]).mean - (right > 1)) ** 2))
    assert errors[0] < 0.7 * errors[1]


def test_it_goes_on_adapting_when_a_shard_is_lost():
    (frame, right), test = ring(2000, n_idle=6), ring(500, seed=5, n_idle=6)
    shard, _ = (agent := agent_for(frame)).spawn(2)
    shard.update(frame, *log_of(right))
    agent.merge(shard)
    assert share_right(agent, *test) > 0.8 > share_right(learned(2000, 6, adapt=False), *test) + 0.1


def test_a_shard_with_more_rows_than_it_keeps_is_carried_into_new_features():
    (frame, right), test = ring(12_000, n_idle=2), ring(1000, seed=5, n_idle=2)
    (arms, rewards), agent = log_of(right), agent_for(frame, landmarks=64)
    (shard,) = agent.spawn(1)
    agent.update(frame[:1000], arms[:1000], rewards[:1000])
    shard.update(frame[1000:], arms[1000:], rewards[1000:])
    deviation = agent.scores(test[0]).std.mean()
    agent.merge(shard)
    assert share_right(agent, *test) > 0.9
    assert agent.scores(test[0]).std.mean() < deviation / 2
