"""`decide` gives each choice with the very chance that it had."""

import copy
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy import stats

from seqproj import agents
from tests.agents.bandit.players import D, K, any_model, hyper_agents
from tests.oracle import refused

MASK, PRICES = np.array([True, False, True, True, True]), np.array([3.0, 1.0, 2.0, 5.0, 0.5])


def assert_comes_as_often_as_it_says(decisions):
    """Each count is a sum of coins with known chances, so its error is within Bernstein's bound at 10⁻⁶."""
    chances = np.array([decision.probabilities for decision in decisions])
    counts = np.bincount([decision.position for decision in decisions], minlength=chances.shape[1])
    variance, surprise = np.sum(chances * (1 - chances), axis=0), np.log(2e6)
    assert (np.abs(counts - chances.sum(axis=0)) <= np.sqrt(2 * variance * surprise) + surprise * 2 / 3).all()
    return chances.mean(axis=0)


@pytest.mark.slow
@any_model
@pytest.mark.parametrize(("floor", "options"), [(0.0, {}), (0.02, {"mask": MASK, "values": PRICES})])
def test_options_come_as_often_as_it_says_and_as_act_chooses_them(kind, floor, options):
    agent, seen = kind(floor=floor), kind.observe(np.random.default_rng(3))
    kind.play(agent, 4, pay=lambda reward: 2 + reward)
    decisions = [agent.decide(seen, n_samples=15, **options) for _ in range(3000)]
    shares = np.bincount(agent.act_batch([seen] * 3000, **options), minlength=K) / 3000
    assert_allclose(assert_comes_as_often_as_it_says(decisions), shares, atol=0.05)  # four standard errors
    assert all(each.propensity == each.probabilities[each.position] > 0 for each in decisions)
    assert_allclose([each.probabilities.sum() for each in decisions], 1)
    assert not floor or all(each.probabilities[1] == 0 < floor <= each.probabilities[MASK].min() for each in decisions)
    assert_allclose(decisions[0].expected, agent.scores(seen).mean)


@hyper_agents
@pytest.mark.parametrize(
    "options", [{"index": "coordinate"}, {"index": "sphere", "dim": 2}, {"distribution": "balanced", "index": "sphere"}]
)
def test_it_follows_the_kind_of_index(kind, options):
    agent, seen = kind(**options), kind.observe(np.random.default_rng(3))
    kind.play(agent, 4)
    assert_allclose(agent.decide(seen, n_samples=40_000).probabilities, agent.probabilities(seen), atol=0.03)


def test_a_rare_actions_propensity_is_right():
    agent, actions = (
        agents.LinearThompson(1, ridge=1, noise_std=1.0, seed=0),
        np.array([1.0, -1.0, *[0.0] * 98])[:, None],
    )
    agent.update([1.0], 5.23)
    chance, n = stats.norm.cdf(-5.23 / 2 / 0.5**0.5), 2_000_000
    share = (agent.decide(actions, n_samples=n).probabilities[1] - 0.001 / 100) / 0.999
    assert stats.binomtest(round(n * share), n, chance).pvalue > 1e-4


def test_a_rare_option_really_comes_with_the_chance_that_is_logged():
    agent, actions = agents.LinearThompson(1, ridge=1, noise_std=1.0, seed=0), np.array([[1.0], [-1.0]])
    agent.update([1.0], 3.8)  # −1 then has the chance 0.0036
    decisions = [agent.decide(actions, n_samples=64) for _ in range(40_000)]
    chance = assert_comes_as_often_as_it_says(decisions)[1]
    assert chance == pytest.approx(0.001 / 2 + stats.norm.cdf(-3.8 / 2 / 0.5**0.5), rel=0.1)
    assert stats.binomtest(sum(each.position for each in decisions), len(decisions), chance).pvalue > 1e-4


@any_model
def test_ties_share_the_chance_and_one_sample_is_one_choice(kind):
    agent, same = kind(), np.zeros(D) if kind.per_arm else np.tile([0.3, -1.7, 0.9], (K, 1))
    assert_allclose(agent.decide(same, MASK).probabilities, MASK / 4)
    kind.play(agent, 20)
    assert agent.decide(kind.observe(np.random.default_rng(0)), n_samples=1).probabilities.max() > 0.79  # or a probe


@any_model
def test_no_allowed_option_has_propensity_0(kind):
    kind.play(agent := kind(), 300)
    probabilities = agent.decide(5 * kind.observe(np.random.default_rng(0)), MASK).probabilities
    assert (probabilities[1], probabilities[MASK].min()) == (0, pytest.approx(0.001 / 4))


@any_model
def test_a_copy_decides_alike_and_a_refusal_draws_nothing(kind):
    agent, seen = kind(), kind.observe(np.random.default_rng(0))
    kind.play(agent, 3)
    assert_equal(vars(copy.deepcopy(agent).decide(seen)), vars(agent.decide(seen)))
    for options, message in [
        ({"n_samples": 0}, "^n_samples"),
        ({"mask": [0] * K}, "^mask"),
        ({"values": [1]}, "^values"),
    ]:
        with refused(agent, message):
            agent.decide(seen, **options)
    with refused(agent, "finite"):
        agent.decide(seen * np.nan)


def test_a_floor_with_no_room_and_an_overflow_draw_nothing():
    with refused(agent := agents.LinearThompson(1, floor=0.5), "at most 1/3"):
        agent.decide(np.ones((3, 1)))
    with refused(agent := agents.LinearThompson(1, exploration=1e100, ridge=1e-100), "overflowed", FloatingPointError):
        agent.decide([[1e140], [1.0]], values=[1e140, 1])


def test_a_decision_names_its_arm_and_goes_into_strict_json():
    decision = agents.ContextualGreedy(["a", "b"], 1, floor=0.25, seed=1).decide([1.0], {"b"})
    expected = {"arm": "b", "position": 1, "propensity": 1.0, "probabilities": [0.0, 1.0], "expected": [0.0, 0.0]}
    assert json.loads(json.dumps(decision.as_dict(), allow_nan=False)) == expected
