import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from seqproj import PosteriorFactor, SequentialProjector
from seqproj.agents import ContextualHyperAgent, LinearHyperAgent
from tests.agents.bandit.players import D, K, every_agent
from tests.learners import every_learner
from tests.oracle import PlainProjector, refused


@pytest.mark.parametrize("d", [None, 3])
def test_forgetting_scales_the_sums_and_tops_up_the_prior_with_a_fresh_start(d):
    projector = SequentialProjector(2000, x0=2, n_features=d, seed=0)
    start = np.atleast_2d(projector.sum) / 2
    projector.extend(np.random.default_rng(0).normal(size=(50, d) if d else 50))
    total, S, identity = projector.sum, projector.S, np.eye(d or 1)
    projector.forget(0.64)
    assert_allclose(np.atleast_2d(projector.S), 0.64 * S + 0.36 * 4 * identity)
    fresh = np.atleast_2d(projector.sum - 0.8 * total) / (0.6 * 2)
    assert_allclose(fresh @ fresh.T, identity, atol=1e-10)
    assert np.abs(fresh @ start.T).max() < 5 / np.sqrt(2000)


def test_tau_is_still_found_between_and_at_calls_of_forget():
    taus = []
    for seed in range(20):
        projector = SequentialProjector(80, n_features=3, seed=seed)
        oracle = PlainProjector(projector.sum, 1.0, 0.5)
        for x in np.random.default_rng(seed).normal(size=(40, 3)):
            projector.update(x)
            oracle.update(x, projector.last_z)
            projector.forget(0.8)
            oracle.sum, oracle.S = projector.sum, projector.S
            oracle._check()
        assert projector.tau == oracle.tau
        taus.append(projector.tau)
    assert 0 < taus.count(None) < 20


@every_agent
@pytest.mark.parametrize("noise_std", [None, 2.0])
@pytest.mark.filterwarnings("ignore::seqproj.DataWarning")
def test_forgetting_gives_old_rows_the_weight_gamma(kind, noise_std):
    rng, (forgetful, weighted) = np.random.default_rng(0), (kind(ridge=1, noise_std=noise_std) for _ in "ab")
    old, new = ((rng.normal(size=(20, D)), 50 + rng.normal(size=20), rng.integers(K, size=20)) for _ in "ab")
    kind.teach(forgetful, *old)
    forgetful.forget(0.25)
    kind.teach(weighted, *old, weight=0.25)
    for agent in (forgetful, weighted):
        kind.teach(agent, *new)
    observation = kind.observe(rng)
    assert_allclose(forgetful.scores(observation).mean, weighted.scores(observation).mean)
    if noise_std:
        assert_allclose(forgetful.scores(observation).std, weighted.scores(observation).std)
    else:  # a forgotten row also counts for less in the noise's degrees of freedom
        assert forgetful.noise_std == pytest.approx(weighted.noise_std * np.sqrt(40 / 25))


def test_forgetting_2000_times_leaves_the_prior():
    posterior, scalar = PosteriorFactor(3, 500, ridge=2, noise_std=3, seed=0), SequentialProjector(500, x0=2, seed=0)
    posterior.update(np.eye(3), [1, 2, 3])
    scalar.update(5.0)
    for _ in range(2000):
        posterior.forget(0.5)
        scalar.forget(0.5)
    assert_allclose(posterior.covariance, 4.5 * np.eye(3), atol=1e-9)
    assert_allclose(posterior.mean, 0, atol=1e-12)
    assert (posterior.projector.good, scalar.good, scalar.S) == (True, True, pytest.approx(4))


@every_agent
@pytest.mark.slow
def test_an_agent_that_has_forgotten_everything_learns_again(kind):
    agent = kind()
    kind.play(agent, 20)
    for _ in range(2000):
        agent.forget(0.5)
    assert 0.1 < agent.noise_std < 10
    assert kind.play(agent, 600)[1][300:].mean() < 0.3


def test_a_wild_first_reward_can_be_forgotten():
    agent, rng = ContextualHyperAgent(1, 1, seed=0), np.random.default_rng(0)
    agent.update([1], 0, 1e10)
    for _ in range(100):
        agent.update(np.ones((100, 1)), 0, rng.normal(size=100))
        agent.forget(0.5)
    assert agent.noise_std == pytest.approx(1, rel=0.2)


@every_learner
def test_gamma_must_be_a_discount_and_one_changes_nothing(subject):
    thing = subject()
    for gamma in (0, 1.1, -1, np.nan, "0.5"):
        with refused(thing, "^gamma must"):
            thing.forget(gamma)
    with refused(shard := subject().spawn(1)[0], "shard cannot forget"):
        shard.forget(0.5)
    thing.forget(1)
    assert_equal(subject.run(thing, range(10)), subject.run(subject(), range(10)))


def test_after_theta_changes_a_forgetful_agent_recovers_and_a_plain_one_is_slow_to():
    def regret_after_the_change(gamma, seed):
        rng, agent, regret = np.random.default_rng(seed), LinearHyperAgent(5, seed=seed), 0.0
        for phase, theta in enumerate(rng.normal(size=(2, 5))):
            for step, actions in enumerate(rng.normal(size=(1000, 10, 5))):
                values, chosen = actions @ theta, agent.act(actions)
                agent.update(actions[chosen], values[chosen] + rng.normal())
                regret += (values.max() - values[chosen]) * (phase == 1 and step >= 300)
                if step % 10 == 0:
                    agent.forget(gamma)
        return regret / 700

    forgetful, plain = (np.mean([regret_after_the_change(gamma, seed) for seed in range(10)]) for gamma in (0.9, 1))
    assert forgetful < 0.1
    assert plain > 10 * forgetful
