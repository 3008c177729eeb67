"""What a live system needs of an agent."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from seqproj import agents
from tests.agents.bandit.players import (
    D,
    K,
    any_model,
    any_sampler,
    built_in,
    every_agent,
    hyper_agents,
    over,
    per_arm_agents,
)
from tests.oracle import refused

MASK = np.array([True, True, False, True, True])


def frequencies(agent, observation, mask, n):
    return np.bincount(agent.act_batch(np.broadcast_to(observation, (n, *observation.shape)), mask), minlength=K) / n


@pytest.mark.slow
@any_model
@pytest.mark.parametrize("mask", [None, MASK])
def test_probabilities_are_the_frequencies_of_act(kind, mask):
    agent, observation = kind(), kind.observe(np.random.default_rng(3))
    kind.play(agent, 3)
    chances = agent.probabilities(observation, mask)
    assert chances.sum() == pytest.approx(1)
    assert_allclose(chances, frequencies(agent, observation, mask, 20000), atol=0.03)  # 4 standard errors
    assert mask is None or chances[2] == 0


@hyper_agents
@pytest.mark.parametrize("index", ["sphere", "coordinate"])
def test_probabilities_follow_the_kind_of_index(kind, index):
    agent, observation = kind(index=index, dim=2), kind.observe(np.random.default_rng(3))
    kind.play(agent, 3)
    assert_allclose(agent.probabilities(observation), frequencies(agent, observation, None, 20000), atol=0.03)


@any_model
def test_tied_options_share_their_probability(kind):
    agent = kind(**{"noise_std": 1} if "Contextual" in kind.cls.__name__ else {})  # or arms would be probed
    same = np.zeros(D) if kind.per_arm else np.tile([0.3, -1.7, 0.9], (K, 1))
    kind.play(agent, 10)
    assert_allclose(agent.probabilities(same, MASK), MASK / 4)


@any_sampler
def test_an_estimated_propensity_is_never_zero(kind):
    agent = kind()
    kind.play(agent, 500)
    assert agent.probabilities(kind.observe(np.random.default_rng(0))).min() > 0


@any_model
def test_acting_on_a_batch_is_a_loop_of_act(kind):
    rng, batched, looped = np.random.default_rng(0), kind(), kind()
    observations, masks = kind.observe(rng, 50), rng.random((50, K)) < 0.5
    masks[:, 0] = True
    assert list(batched.act_batch(observations, masks)) == list(map(looped.act, observations, masks))
    assert list(batched.act_batch(observations[:0])) == []
    masks[30] = False
    with refused(batched, "in row 30"):
        batched.act_batch(observations, masks)
    observations[30] = np.nan
    with refused(batched, "finite, got nan at index 30|must return a finite mean"):
        batched.act_batch(observations)


@any_model
def test_top_starts_with_what_act_would_choose_and_respects_the_mask(kind):
    agent, observation = kind(), kind.observe(np.random.default_rng(0))
    for _ in range(20):
        first, ranking = copy.deepcopy(agent).act(observation, MASK), agent.top(observation, 10, MASK)
        assert (ranking[0], sorted(ranking)) == (first, [0, 1, 3, 4])
    with refused(agent, "^k must"):
        agent.top(observation, 0)


@over("Greedy", "ContextualGreedy")
def test_top_is_in_order_of_score(kind):
    rng, agent = np.random.default_rng(0), kind()
    kind.teach(agent, rng.normal(size=(50, D)), rng.normal(size=50), rng.integers(K, size=50))
    observation = kind.observe(rng)
    assert agent.top(observation, 3) == list(np.argsort(-agent.scores(observation).mean)[:3])


@every_agent
def test_the_order_in_which_rewards_arrive_does_not_change_the_posterior(kind):
    rng, prompt, late = np.random.default_rng(0), kind(), kind()
    log, order = (rng.normal(size=(80, D)), rng.normal(size=80), rng.integers(K, size=80)), rng.permutation(80)
    kind.teach(prompt, *log)
    kind.teach(late, *(column[order] for column in log))
    observation = kind.observe(rng)
    assert_allclose(late.scores(observation), prompt.scores(observation))


@every_agent
def test_with_the_noise_given_a_weight_is_a_number_of_repeats(kind):
    rng, weighted, repeated = np.random.default_rng(0), kind(noise_std=2), kind(noise_std=2)
    log, weights = (rng.normal(size=(30, D)), rng.normal(size=30), rng.integers(K, size=30)), np.arange(30) % 4
    kind.teach(weighted, *log, weight=weights)
    kind.teach(repeated, *(np.repeat(column, weights, axis=0) for column in log))
    observation = kind.observe(rng)
    assert_allclose(weighted.scores(observation), repeated.scores(observation))


@any_model
@pytest.mark.parametrize("weight", [-1, np.nan, np.inf])
def test_a_bad_weight_is_refused(kind, weight):
    agent = kind()
    with refused(agent, "^weight must"):
        kind.teach(agent, np.ones(D), 1.0, weight=weight)
    with refused(agent, "^weight must"):
        kind.teach(agent, np.ones((2, D)), [1, 1], weight=[1, weight])


@built_in
def test_a_weight_of_zero_does_not_let_a_bad_row_through(kind):
    agent = kind()
    for x, reward in [(np.full(D, np.nan), 1.0), (np.ones(D), np.nan)]:
        with refused(agent, "finite"):
            kind.teach(agent, x, reward, weight=0)
        with refused(agent, "finite"):
            kind.teach(agent, [x], [reward], weight=0)


def test_a_log_in_a_dataframe_gives_a_warm_start():
    log = pd.DataFrame({"age": [1, -1, 1, -1], "one": True, "shown": list("aabb"), "click": [True, False, False, True]})
    agent = agents.ContextualGreedy(log["shown"].unique(), 2)
    agent.update(log[["age", "one"]], log["shown"], log["click"])
    assert agent.act_batch(log[["age", "one"]]) == list("abab")


@per_arm_agents
def test_arms_come_and_go_without_touching_the_others(kind):
    agent, x = kind.cls(["a", ("b", 1), 3], D, ridge=1, noise_std=2, seed=0), np.ones(D)
    agent.update([x, x, x], ["a", ("b", 1), np.int64(3)], [4, 8, 12])
    agent.update(x, ("b", 1), 8, weight=0)
    agent.add_arm("new")
    agent.drop_arm("a")
    assert agent.arms == (("b", 1), 3, "new")
    assert_allclose(agent.scores(x), [[6, 9, 0], 2 * np.sqrt([0.75, 0.75, 3])])
    assert agent.act(x, [False, False, True]) == "new"
    agent.update(x, "new", 400)
    assert agent.act(x) == "new"
    for call in (lambda: agent.update(x, "a", 1), lambda: agent.drop_arm("a"), lambda: agent.add_arm(3.0)):
        with refused(agent, "^arm must"):
            call()


@per_arm_agents
def test_the_last_arm_stays(kind):
    agent = kind.cls(1, D)
    with refused(agent, "last one"):
        agent.drop_arm(0)


def test_a_new_arm_is_explored():
    agent, rng = agents.ContextualHyperAgent(["old"], 1, seed=0), np.random.default_rng(0)
    agent.update(np.ones((1000, 1)), "old", rng.normal(size=1000))
    agent.add_arm("new")
    assert agent.probabilities([1])[1] == pytest.approx(0.5, abs=0.02)


def test_arms_may_be_a_dictionarys_keys():
    assert agents.ContextualGreedy({"b": 1, "a": 2}.keys(), 1).arms == ("b", "a")


@hyper_agents
@pytest.mark.parametrize("coin", [False, True], ids=["gaussian", "bernoulli"])
@pytest.mark.slow
def test_it_recovers_when_the_worse_of_two_arms_is_lucky_first(kind, coin):
    locked, rows = 0, np.eye(2)
    for seed in range(200):
        rng, choices = np.random.default_rng(seed), []
        agent = kind.cls(2, 1, seed=seed) if kind.per_arm else kind.cls(2, seed=seed)
        rewards = rng.random((1000, 2)) < [0.4, 0.6] if coin else rng.normal([0, 0.5], size=(1000, 2))
        for arm, reward in enumerate([1.0, 0.0]):
            kind.teach(agent, rows[0, :1] if kind.per_arm else rows[arm], reward, arm)
        for paid in rewards.tolist():
            choices.append(arm := agent.act(rows[0, :1] if kind.per_arm else rows))
            kind.teach(agent, rows[0, :1] if kind.per_arm else rows[arm], paid[arm], arm)
        locked += np.mean(choices[-200:]) < 0.5
    assert locked <= 2


@every_agent
def test_scores_that_overflow_are_an_error_that_changes_nothing(kind):
    agent = kind(ridge=1e-100)
    kind.teach(agent, np.full(D, 1e-50), 1e140)
    kind.teach(agent, np.full(D, -1e-50), -1e140)
    huge = 1e140 * np.abs(kind.observe(np.random.default_rng(0)))
    for call in (agent.act, agent.scores, agent.probabilities):
        with refused(agent, "overflowed", FloatingPointError):
            call(huge)


@any_model
def test_scores_are_snapshots(kind):
    agent, observation = kind(), kind.observe(np.random.default_rng(0))
    before = np.array(agent.scores(observation))
    agent.scores(observation).mean[:] = 7
    assert_array_equal(agent.scores(observation), before)


def test_a_missing_cell_of_a_nullable_column_is_named_by_its_place():
    contexts = pd.DataFrame({"age": pd.array([1, None], dtype="Int64"), "height": [1.5, 1.8]})
    with pytest.raises(TypeError, match="got <NA> at index 1, 0"):
        agents.ContextualHyperAgent(2, 2).act_batch(contexts)
