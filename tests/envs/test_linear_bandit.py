import numpy as np
import pytest
from scipy import stats

from seqproj.envs import LinearBandit

TAIL = 1e-4  # the chance that a statistical test here fails a correct bandit


@pytest.mark.parametrize("changing", [False, True])
def test_reward_and_regret_belong_to_the_actions_that_were_shown(changing):
    env = LinearBandit(4, 6, noise_std=0, changing=changing)
    actions, _ = env.reset(seed=1)
    for action in range(6):
        means = actions @ env.theta
        following, reward, _, _, info = env.step(action)
        assert reward == pytest.approx(means[action])
        assert info["regret"] == pytest.approx(means.max() - means[action])
        assert np.linalg.norm(following, axis=1) == pytest.approx(np.ones(6))
        assert np.array_equal(following, actions) != changing
        actions = following


def test_noise_std_and_prior_std_are_deviations():
    env = LinearBandit(2000, 2, noise_std=3, prior_std=5, horizon=2000)
    actions, _ = env.reset(seed=0)
    noise = np.array([env.step(0)[1] for _ in range(2000)]) - actions[0] @ env.theta
    assert stats.kstest(noise / 3, "norm").pvalue > TAIL
    assert stats.kstest(env.theta / 5, "norm").pvalue > TAIL


def test_the_noise_does_not_depend_on_what_is_played():
    def noise(action):
        env = LinearBandit(changing=True)
        actions, _ = env.reset(seed=3)
        for _ in range(20):
            mean = actions[action] @ env.theta
            actions, reward, *_ = env.step(action)
            yield reward - mean

    assert list(noise(0)) == pytest.approx(list(noise(7)))


def test_theta_is_unrelated_to_a_generator_with_the_same_seed():
    env = LinearBandit(2000, 2)
    env.reset(seed=0)
    assert stats.pearsonr(env.theta, np.random.default_rng(0).standard_normal(2000)).pvalue > TAIL


def test_each_reset_draws_a_new_problem():
    env = LinearBandit()
    env.reset(seed=0)
    first = env.theta
    env.reset()
    assert not np.isin(env.theta, first).any()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_features", 0),
        ("n_actions", 2.5),
        ("n_actions", 10**12),
        ("noise_std", -1),
        ("noise_std", np.nan),
        ("prior_std", 0),
        ("horizon", 0),
        ("changing", "no"),
    ],
)
def test_a_bad_argument_is_refused_by_name(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        LinearBandit(**{name: value})
