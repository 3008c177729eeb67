import copy
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal

from seqproj.agents import ContextualHyperAgent, LinearHyperAgent
from tests.oracle import most_failures, refused

pytestmark = pytest.mark.filterwarnings("error::seqproj.DataWarning")
DATA = Path(__file__).parents[4] / "shared" / "data"


def users(n, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {"age": rng.uniform(20, 70, n), "pay": rng.normal(6e4, 2e4, n), "land": rng.choice(["FR", "DE"], n)}
    )


def middle_aged(frame):
    return frame.age.between(35, 55).to_numpy()


def play(agent, contexts, pays):
    """What each step paid."""
    paid = []
    for context, row in zip(contexts, pays, strict=True):
        agent.update(context, arm := agent.act(context), row[arm])
        paid.append(row[arm])
    return np.array(paid)


def test_it_learns_from_dicts_what_no_linear_model_can():
    frame = users(600)
    pays = np.eye(2)[middle_aged(frame).astype(int)]
    curved, linear = (ContextualHyperAgent.for_table(2, frame, landmarks=n, seed=0) for n in (64, 0))
    assert play(curved, frame.to_dict("records"), pays)[300:].mean() > 0.85
    assert play(linear, frame.to_dict("records"), pays)[300:].mean() < 0.7
    assert 0.3 <= curved.exploration < linear.exploration
    fresh = users(50, 1)
    assert_allclose(curved.probabilities(fresh), [curved.probabilities(row) for _, row in fresh.iterrows()], atol=1e-12)
    shares = np.mean(curved.act_batch(pd.concat([fresh] * 200)))
    assert shares == pytest.approx(curved.probabilities(fresh)[:, 1].mean(), abs=0.02)  # four standard errors


def test_one_model_chooses_among_the_rows_of_a_table():
    agent, paid = LinearHyperAgent.for_table(users(300), landmarks=32, seed=0), []
    for step in range(200):
        offers = users(6, step)
        chosen = agent.act(offers if step % 2 else offers.to_dict("records"))
        agent.update(offers.iloc[chosen], reward := 100 + middle_aged(offers)[chosen])
        paid.append(reward)
    assert np.mean(paid[100:]) > 100.8  # a random choice earns 100.4
    assert agent.act_batch([offers, offers.to_dict("records")]).shape == (2,)


def test_it_takes_any_order_new_values_and_gaps_and_refuses_other_names():
    agent, frame = ContextualHyperAgent.for_table(["a", "b"], users(50), landmarks=8, seed=0), users(20)
    agent.update(frame, ["a", "b"] * 10, middle_aged(frame))
    assert_equal(agent.scores(frame[["land", "pay", "age"]]), agent.scores(frame))
    assert agent.scores(frame[:1]).mean.shape == (1, 2)
    assert agent.act({"age": None, "pay": 1e15, "land": "XX"}) in agent.arms
    with refused(agent, "context must have the sample's columns, but lacks 'age', and has 'Age'"):
        agent.act(frame.rename(columns={"age": "Age"}).iloc[0])
    with refused(agent, "column 'pay' must hold numbers"):
        agent.update([*frame.to_dict("records"), {"age": 1, "pay": "much", "land": "FR"}], "a", np.ones(21))
    with refused(agent, "must be a dict"):
        agent.act(np.full(agent.n_features, 31.0))


def test_its_features_travel_in_its_file_and_its_shards(tmp_path):
    frame = users(90)
    agent, pays = ContextualHyperAgent.for_table(2, frame, landmarks=8, seed=0), np.eye(2)[middle_aged(frame) * 1]
    rows = frame.to_dict("records")
    play(agent, rows[:30], pays[:30])
    agent.save(tmp_path / "agent", checkpoint=True)
    loaded = ContextualHyperAgent.load(tmp_path / "agent")
    assert_equal(play(loaded, rows[30:], pays[30:]), play(agent, rows[30:], pays[30:]))
    assert_equal(loaded.scores(frame), agent.scores(frame))
    shard, alone = pickle.loads(pickle.dumps(agent.spawn(1)[0])), copy.deepcopy(agent)
    shard.update(frame[:9], 1, np.ones(9)), alone.update(frame[:9], 1, np.ones(9))
    agent.merge(shard)
    assert_allclose(agent.scores(frame), alone.scores(frame), atol=1e-9)


def test_the_users_options_win():
    options = {"ridge": 2.0, "exploration": 0.9, "floor": 0.1, "drop": "pay", "distribution": "balanced"}
    agent = ContextualHyperAgent.for_table(2, users(50), landmarks=0, **options)
    agent.update(users(50), 0, np.arange(50))
    assert (agent.ridge, agent.exploration, agent.floor, agent.report().guaranteed) == (2, 0.9, 0.1, True)
    assert agent.dim == agent.n_features + 1


@pytest.mark.slow
def test_with_an_all_zero_context_it_still_finds_the_best_of_ten_arms():
    chances, locked = np.array([0.7, *np.linspace(0.3, 0.5, 9)]), 0
    for seed in range(40):
        agent = ContextualHyperAgent.for_table(10, [{"x": 0}], seed=seed)
        play(agent, [{"x": 0}] * 1000, np.random.default_rng(seed).random((1000, 1)) < chances)
        locked += agent.probabilities({"x": 0})[0] < 0.5
    assert locked <= most_failures(40, 0.01)


@pytest.mark.skipif(not DATA.exists(), reason="the tables are not at hand")
@pytest.mark.parametrize(("name", "most"), [("shuttle", 130), ("pendigits", 340), ("mushroom", 45)])
@pytest.mark.slow
def test_one_run_on_a_real_table_is_within_three_deviations_of_the_benchmarks_mean(name, most):
    frame = pd.read_csv(DATA / f"{name}.csv").sample(5000, random_state=0)
    pays = pd.get_dummies(frame.pop("label")).to_numpy(dtype=float)
    agent = ContextualHyperAgent.for_table(pays.shape[1], frame, seed=0)
    assert 5000 - play(agent, frame.to_dict("records"), pays).sum() <= most
