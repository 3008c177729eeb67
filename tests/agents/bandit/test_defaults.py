"""A linear agent with only its required arguments: exact, and at home with rewards of any size and origin."""

import copy
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from seqproj import DataWarning, PosteriorFactor, agents
from tests.agents.bandit.players import D, K, every_agent, hyper_agents, linear_agents, over, per_arm_agents

pytestmark = pytest.mark.filterwarnings("error::seqproj.DataWarning")

ONE = np.ones(1)
exploring_arms = over("ContextualHyperAgent", "ContextualThompson", "ContextualLinUCB")


# The projection


@pytest.mark.parametrize("d", [1, 10, 63])
@pytest.mark.parametrize("arms", [(), (3,)])
def test_it_is_exact_after_many_steps_a_forget_and_a_merge(d, arms):
    rng = np.random.default_rng(d)
    agent = (agents.ContextualHyperAgent if arms else agents.LinearHyperAgent)(*arms, d, seed=0)

    def feed(learner, n):
        learner.update(rng.normal(size=(n, d)), *(rng.integers(k, size=n) for k in arms), rng.normal(size=n))

    feed(agent, 10_000)
    agent.forget(0.5)
    feed(shard := agent.spawn(1)[0], 100)
    agent.merge(shard)
    feed(agent, 100)
    report, posterior = agent.report(), agent.posteriors[1] if arms else agent.posterior
    assert (agent.dim, report.guaranteed, report.tau) == (d + 1, True, None)
    assert abs(report.distortion) < 1e-11
    assert_allclose(posterior.factor @ posterior.factor.T, posterior.covariance, atol=1e-12)


def test_each_constructor_has_the_same_projection():
    rows = [{"a": k / 3, "b": k * k % 7} for k in range(30)]
    exact = [
        PosteriorFactor(200),
        agents.LinearHyperAgent(200),
        agents.LinearHyperAgent.for_table(rows),
        agents.ContextualHyperAgent.for_table(2, rows),
        agents.ContextualHyperAgent(2, 64, distribution="balanced"),
    ]
    assert all(each.dim == each.n_features + 1 and each.report().guaranteed for each in exact)
    wide = (
        agents.ContextualHyperAgent(2, 64),
        agents.ContextualHyperAgent.for_table(2, [{"a": k / 3} for k in range(99)]),
    )
    assert [(each.dim, each.report().guaranteed) for each in wide] == [(16, False)] * 2
    assert agents.LinearHyperAgent(2, 3).posterior.projector.distribution == "sphere"


def test_seen_distortion_is_that_of_the_latest_rows_and_leads_the_report():
    xs, factor = np.random.default_rng(0).normal(size=(100, 9)), PosteriorFactor(9, 4, seed=0)
    assert factor.metrics()["seen_distortion"] == pytest.approx(0, abs=1e-12)  # over all directions
    factor.update(xs, np.zeros(100))
    seen = factor.metrics()["seen_distortion"]
    assert seen == pytest.approx(factor.distortion_at(xs[-32:]).mean())
    assert str(factor.report()).startswith(f"Step 100, dim=4: the distortion at the latest inputs is {seen:+.3f}")
    assert "seen_distortion" not in PosteriorFactor(9, 9).metrics()


def test_seen_distortion_shows_an_agent_that_is_blind_to_what_it_is_offered():
    rng, agent = np.random.default_rng(0), agents.LinearHyperAgent(100, 4, ridge=1, noise_std=1, seed=0)
    theta, actions = rng.normal(size=100), rng.normal(size=(50, 100)) / 10
    for _ in range(1500):
        x = agent.posterior.sample()[0]
        agent.update(x := x / np.linalg.norm(x), x @ theta + rng.normal())
        agent.act(actions)
    assert agent.metrics()["seen_distortion"] == agent.report().seen_distortion < -0.9


# The prior


@every_agent
@pytest.mark.parametrize(("unit", "origin"), [(1e-3, 0), (1e3, 0), (1, 100)])
def test_the_rewards_unit_and_origin_change_no_decision(kind, unit, origin):
    assert kind.play(kind(), 200, pay=lambda reward: origin + unit * reward)[0] == kind.play(kind(), 200)[0]


@every_agent
@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_the_features_unit_hardly_matters(kind, unit):
    rng, found = np.random.default_rng(0), []
    xs, noise, seen = rng.normal(size=(300, D)), rng.normal(size=300), kind.observe(rng)
    for scale in (1, unit):
        kind.teach(agent := kind(), scale * xs, xs.sum(axis=1) + noise, np.arange(300) % K)
        found.append(agent.scores(scale * seen))
    assert_allclose(*found, rtol=1e-6)


@linear_agents
def test_one_model_has_the_posterior_of_a_constant_feature_with_a_flat_prior(kind):
    rng, agent = np.random.default_rng(0), kind()
    xs, actions = 2 + rng.normal(size=(45, D)), rng.normal(size=(K, D))
    agent.update(xs, ys := 100 + xs.sum(axis=1) + rng.normal(size=45))
    X, A = (np.column_stack([each, np.ones(len(each))]) for each in (xs, actions))
    covariance = np.linalg.inv(X.T @ X + np.diag([agent.ridge] * D + [0]))
    mean, spread = A @ covariance @ X.T @ ys, agent.noise_std**2 * A @ covariance @ A.T
    assert_allclose(agent.scores(actions), [mean, np.sqrt(spread.diagonal())], rtol=1e-6)
    factor = agent.model.predict(actions)[1][:, 0]
    assert_allclose(factor @ factor.T, spread, rtol=1e-6)
    if hasattr(agent, "posterior"):
        assert_allclose(agent.posterior.covariance, agent.noise_std**2 * covariance[:D, :D], rtol=1e-6)


@per_arm_agents
def test_arms_with_no_constant_feature_find_the_rewards_origin(kind):
    kind.play(agent := kind(), 1500, pay=lambda reward: 100 + reward)
    assert agent.offset == pytest.approx(100, abs=0.1)  # the mean reward is over 101


@over("ContextualHyperAgent", "ContextualThompson")
def test_with_a_constant_context_the_probabilities_are_the_chances_of_being_best(kind):
    agent, rates = kind.cls(2, 1, seed=0), np.array([0.100, 0.117])
    for arm, rate in enumerate(rates):
        agent.update([ONE, ONE], arm, [1, 0], count=np.round([1000 * rate, 1000 * (1 - rate)]))
    chance = stats.norm.cdf(np.diff(rates)[0] / np.sqrt(np.sum(rates * (1 - rates)) / 1000))
    assert agent.probabilities(ONE)[1] == pytest.approx(chance, abs=0.02)


@hyper_agents
def test_exploration_tapers_only_with_arms_and_a_prior_that_is_not_given(kind):
    found = []
    for options in ({}, {"ridge": 1}, {"ridge": 1, "noise_std": 1}, {"exploration": 1}):
        kind.play(agent := kind(**options), 600)
        found.append(agent.exploration)
    assert found == pytest.approx([(2 / D) ** 0.5 if kind.per_arm else 1] * 2 + [1, 1], abs=0.01)


# Rewards of unlike size


@pytest.mark.slow
@exploring_arms
def test_an_arm_that_seldom_pays_much_is_found(kind):
    prices, chances, regrets = [1.0, 5.0, 50.0], [0.5, 0.1, 0.02], []
    for seed in range(12):
        agent, regret = kind.cls(3, 1, seed=seed), 0.0
        for luck in np.random.default_rng(seed).random(5000).tolist():
            agent.update(ONE, arm := agent.act(ONE), prices[arm] * (luck < chances[arm]))
            regret += 0.5 * (arm < 2)
        regrets.append(regret)
    assert np.median(regrets) < 600  # a run that locks in has 2500


def never_paid(cls, **options):
    """Arm 0 pays half the time, and arms 1 and 2 have never paid. Without probing they would never be played."""
    agent = cls(3, 1, seed=0, **options)
    agent.update([ONE] * 4, [0, 0, 1, 2], [1, 0, 0, 0], count=[400, 400, 400, 400])
    return agent


@exploring_arms
def test_probing_counts_in_every_propensity_and_not_in_a_greedy_choice(kind):
    agent, chance = never_paid(kind.cls, floor=0.01), 2 / 40 * 0.75
    for mask, expected in [(None, [1 - chance, chance / 2, chance / 2]), ([1, 0, 1], [1 - chance, 0, chance])]:
        allowed = np.array(expected) > 0
        expected = 0.01 * allowed + (1 - 0.01 * allowed.sum()) * np.array(expected)
        assert_allclose(agent.probabilities(ONE, mask), expected, atol=1e-3)
        assert_allclose(agent.decide(ONE, mask).probabilities, expected)
        shares = np.bincount(agent.act_batch([ONE] * 40_000, mask), minlength=3) / 40_000
        assert_allclose(shares, expected, atol=0.005)  # four standard errors
    assert_allclose(agent.probabilities(ONE, explore=False), [1, 0, 0])


def test_a_batch_through_the_cache_probes_too():
    agent = never_paid(agents.ContextualHyperAgent, dim=8)
    assert copy.deepcopy(agent).act_batch([ONE] * 400) == (chosen := [agent.act(ONE) for _ in range(400)])
    assert set(chosen) == {0, 1, 2}


@exploring_arms
@pytest.mark.parametrize("options", [{"noise_std": 0.5}, {"exploration": 0}])
def test_no_arm_is_probed_with_a_given_noise_or_no_exploration(kind, options):
    assert set(never_paid(kind.cls, **options).act_batch([ONE] * 500)) == {0}


def trial():
    """Conversions of 4% and 2%, in no order."""
    order = np.random.default_rng(0).permutation(20_000)
    return np.ones((20_000, 1)), order // 10_000, 1.0 * ((order < 400) | (order >= 19_800))


@per_arm_agents
@pytest.mark.parametrize("place", ["alone", 0, 7000, -1])
@pytest.mark.parametrize("wild", [[4999.0], [-1e9], [4999.0, 800.0]])
def test_one_wild_reward_overturns_nothing_and_is_named(kind, place, wild):
    agent, (xs, arms, rewards), arm = kind.cls(2, 1, seed=0), trial(), int(wild[0] > 0)
    with pytest.warns(DataWarning, match=f"^reward {wild[0]:g} is over".replace("+", ".")) as caught:  # noqa: PT031
        if place == "alone":
            agent.update(xs, arms, rewards)
            [agent.update(ONE, arm, reward) for reward in wild]
        else:
            agent.update(
                [ONE] * (20_000 + len(wild)), np.insert(arms, place, [arm] * len(wild)), np.insert(rewards, place, wild)
            )
    assert (len(caught), agent.t) == (1, 20_000 + len(wild))
    assert agent.probabilities(ONE)[1] < 0.01


@linear_agents
def test_with_one_model_a_wild_reward_is_held_and_one_that_its_features_explain_is_not(kind):
    rng, agent = np.random.default_rng(0), kind()
    xs = rng.normal(size=(2000, D))
    agent.update(xs, xs.sum(axis=1) + 0.1 * rng.normal(size=2000))
    with pytest.warns(DataWarning, match="^reward 5000 "):
        agent.update(xs[0], 5000.0)
    agent.update(np.full(D, 1e4), 3e4)
    assert_allclose(agent.coefficients, 1, atol=0.02)
    assert agent.coefficients.sum() == pytest.approx(3, abs=1e-4)
    assert agent.noise_std < 0.15


def test_a_table_agent_keeps_the_reward_as_it_was_held():
    rng = np.random.default_rng(0)
    rows = [{"a": a, "b": b} for a, b in rng.normal(size=(500, 2))]
    rewards, agent = rng.normal(size=500), agents.ContextualHyperAgent.for_table(2, rows, landmarks=8, seed=0)
    with pytest.warns(DataWarning, match="^reward 1e.06 "):
        agent.update(rows, np.arange(500) % 2, np.where(np.arange(500) == 3, 1e6, rewards))
    agent.refit()
    assert np.abs(agent.scores(rows).mean).max() < 2


def test_large_payments_that_recur_come_to_count_in_full_and_a_given_noise_takes_any():
    learned, given = (agents.ContextualHyperAgent(2, 1, noise_std=each, seed=0) for each in (None, 0.2))
    for agent in (learned, given):
        agent.update(*trial())
    with warnings.catch_warnings(action="ignore"):
        for _ in range(30):
            before = learned.scores(ONE).mean[1]
            learned.update(ONE, 1, 4999.0)
    assert learned.scores(ONE).mean[1] - before == pytest.approx(4999 / 10_030, rel=0.01)
    given.update(ONE, 1, 4999.0)
    assert given.scores(ONE).mean[1] == pytest.approx(5199 / 10_001, rel=0.01)


def test_a_shards_rewards_end_its_parents_probing():
    agent = never_paid(agents.ContextualHyperAgent)
    (shard,) = agent.spawn(1)
    shard.update([ONE, ONE], [1, 2], [1, 1])
    agent.merge(shard)
    assert agent.probabilities(ONE)[0] > 0.999
