"""Costs, and what an operator watches."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from seqproj import agents
from tests.agents.bandit.players import K, any_model, any_sampler, built_in

VALUES, COSTS = np.array([3.0, 1.0, 2.0, 5.0, 0.5]), np.array([9.0, 0.5, 4.5, 17.0, -1.0])


def trained(kind, steps=40):
    kind.play(agent := kind(), steps, pay=lambda reward: 4 + reward)
    return agent


@any_model
@pytest.mark.parametrize("values", [None, 2.0, VALUES])
def test_the_greedy_choice_has_the_best_value_times_reward_less_cost(kind, values):
    agent, seen = trained(kind), kind.observe(np.random.default_rng(5), 30)
    net = np.array([agent.scores(each).mean for each in seen]) * (1 if values is None else values) - COSTS
    terms = {"values": values, "costs": COSTS, "explore": False}
    assert [agent.act(each, **terms) for each in seen] == list(agent.act_batch(seen, **terms)) == net.argmax(1).tolist()
    assert agent.top(seen[0], K, **terms) == np.argsort(-net[0]).tolist()


@any_sampler
def test_every_way_to_choose_agrees_under_costs(kind):
    agent, seen, n = trained(kind, 60), kind.observe(np.random.default_rng(5)), 2000
    terms = {"values": VALUES, "costs": agent.scores(seen).mean * VALUES + [0, 0, 0.1, 0.2, 1e3]}
    chances = agent.probabilities(seen, **terms)
    assert chances[4] < 0.05 < np.sort(chances)[-2]
    for chosen in ([agent.act(seen, **terms) for _ in range(n)], agent.act_batch([seen] * n, **terms)):
        assert_allclose(np.bincount(chosen, minlength=K) / n, chances, atol=0.05)
    assert_allclose(agent.decide(seen, n_samples=n, **terms).probabilities, chances, atol=0.05)


def test_costs_go_by_label_and_by_row():
    agent = agents.ContextualHyperAgent(["cheap", "dear"], 1, seed=0)
    assert agent.act([1.0], costs={"dear": 99, "cheap": 0}) == "cheap"
    assert agent.act_batch([[1.0]] * 2, costs=pd.DataFrame({"dear": [0, 99], "cheap": [99, 0]})) == ["dear", "cheap"]


@pytest.mark.parametrize("costs", [[1.0], [0, np.nan], {0: 1}, {0, 1}, 1.0, ["a", "b"]])
def test_bad_costs_are_refused_by_name(costs):
    with pytest.raises((ValueError, TypeError), match="costs"):
        agents.ContextualHyperAgent(2, 1, seed=0).act([1.0], costs=costs)


def test_routing_with_costs_nears_the_best_net_reward():
    rng, agent, earned = np.random.default_rng(0), agents.ContextualHyperAgent(2, 2, seed=0), []
    for hardness in rng.random(3000):
        chances, costs = np.array([0.95 - 0.8 * hardness, 0.95]), np.array([0.02, 0.3])
        model = agent.act([1, hardness], costs=costs)
        agent.update([1, hardness], model, rng.random() < chances[model])
        earned.append(((chances - costs)[model], (chances - costs).max()))
    assert np.divide(*np.sum(earned, axis=0)) > 0.95


@any_model
def test_the_reward_and_the_shares_are_means_whose_weights_fade(kind):
    agent, rng = kind(), np.random.default_rng(0)
    assert (agent.metrics()["reward"], agent.metrics()["error"]) == (0, 1)
    xs, arms, rewards = rng.normal(size=(500, 3)), rng.integers(K - 1, size=500), np.linspace(0, 1, 500)
    rng.shuffle(rewards)
    kind.teach(agent, xs[:490], rewards[:490], arms[:490])
    for row in range(490, 500):
        kind.teach(agent, xs[row], rewards[row], arms[row], count=3)
    weights = np.exp(np.arange(500) / 200) * np.where(np.arange(500) < 490, 1, 3)
    figures = agent.metrics()
    assert figures["reward"] == pytest.approx(np.average(rewards, weights=weights))
    shares = [value for name, value in figures.items() if name.startswith("share/")]
    assert shares == pytest.approx((np.bincount(arms, weights, K) / weights.sum()).tolist() * kind.per_arm)


@any_model
def test_the_error_rises_under_drift(kind):
    kind.play(agent := kind(), 2000)
    steady = agent.metrics()["error"]
    kind.play(agent, 100, seed=1, pay=lambda reward: -reward)
    assert steady < 1.25 < 1.5 < agent.metrics()["error"]


@built_in
def test_the_figures_are_in_a_model_and_follow_a_merge(kind):
    (agent := trained(kind)).save(file := io.BytesIO())
    assert type(agent).load(file).metrics()["reward"] == agent.metrics()["reward"]
    before = agent.metrics()["reward"]
    kind.play(shard := agent.spawn(1)[0], 1000, pay=lambda reward: reward)
    agent.merge(shard)
    assert before > 4 > agent.metrics()["reward"] == pytest.approx(shard.metrics()["reward"], abs=0.05)


def test_shares_follow_the_arms():
    (agent := agents.ContextualThompson(["a", "b"], 1)).update([[1.0]] * 2, ["a", "b"], [0, 1])
    agent.drop_arm("a"), agent.add_arm("c")
    assert (agent.metrics()["share/b"], agent.metrics()["share/c"], "share/a" in agent.metrics()) == (1, 0, False)
