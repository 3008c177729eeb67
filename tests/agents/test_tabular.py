import copy
import inspect
import multiprocessing
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.toy_text import CliffWalkingEnv
from gymnasium.wrappers import TransformReward
from numpy.testing import assert_allclose, assert_array_equal

from seqproj.agents import TabularHyperAgent
from seqproj.envs import DeepSea
from tests.oracle import refused


def episode(env, agent, seed=None, between=lambda: None):
    """The actions and the return."""
    (state, _), actions, total, done = env.reset(seed=seed), [], 0.0, False
    while not done:
        between()
        actions.append(agent.act(state))
        following, reward, terminated, truncated, _ = env.step(actions[-1])
        agent.update(state, actions[-1], reward, following, terminated)
        state, total, done = following, total + reward, terminated or truncated
        assert len(actions) < 20000
    agent.end_episode()
    return actions, total


def lake(agent, seeds, **options):
    env = gymnasium.make("FrozenLake-v1")
    return [episode(env, agent, seed, **options) for seed in seeds]


def in_a_fork(function):
    """What `function` returns in a forked child."""
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("this system cannot fork")
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(function()))
    child.start()
    sender.close()
    result = receiver.recv()
    child.join()
    return result


def test_q_values_solve_the_empirical_model():
    rng, agent = np.random.default_rng(0), TabularHyperAgent(6, 2, gamma=0.9, ridge=0.5, seed=0)
    counts, rewards, visits = np.zeros((6, 2, 6)), np.zeros((6, 2)), np.zeros((6, 2))
    for state, action, following in rng.integers([5, 2, 6], size=(300, 3)):
        reward, terminated = rng.normal(), rng.random() < 0.1
        agent.update(state, action, reward, following, terminated)
        counts[state, action, following] += not terminated
        rewards[state, action] += reward
        visits[state, action] += 1
    q = np.zeros((6, 2))
    for _ in range(500):
        q = (rewards + 0.9 * counts @ q.max(axis=1)) / (visits + 0.5)
    assert_allclose(agent.q_values(), q, atol=1e-4)
    assert_allclose(agent.bank.S, visits.ravel() + 0.5)


def test_a_pairs_noise_is_its_streams_sum_over_s():
    agent = TabularHyperAgent(1, 2, dim=3, ridge=1, noise_std=2, seed=0)
    for action, reward in [(0, 0.0), (1, 1.0), (1, 2.0)]:
        agent.update(0, action, reward, 0, True)
    noise = 2 * agent.bank.sum / agent.bank.S[:, None]
    draws = np.random.default_rng(0).normal(size=(100_000, 3)) @ noise.T + [0, 1]
    chosen = [(agent.end_episode(), agent.act(0))[1] for _ in range(4000)]
    assert np.mean(chosen) == pytest.approx(draws.argmax(axis=1).mean(), abs=0.03)  # 4 standard errors


def test_a_time_limit_still_bootstraps():
    agent = TabularHyperAgent(3, 1, gamma=0.5, seed=0)
    agent.update(2, 0, 1.0, None, terminated=True)
    agent.update(0, 0, 0.0, 2, terminated=False)
    agent.end_episode()
    agent.update(1, 0, 0.0, 2, terminated=True)
    assert_allclose(agent.q_values().ravel(), [0.5, 0, 1], atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_it_solves_deepsea_20_in_400_episodes_where_chance_needs_a_million(seed):
    env, agent = DeepSea(20, mapping_seed=seed), TabularHyperAgent(400, 2, seed=seed)
    assert sum([episode(env, agent)[1] > 0.5 for _ in range(400)][-100:]) >= 90


@pytest.mark.parametrize("size", [3, 8])
def test_a_free_way_out_does_not_end_its_search(size):
    for seed in range(30):
        env, agent = DeepSea(size, mapping_seed=seed), TabularHyperAgent(size**2, 2, seed=seed)
        assert any(episode(env, agent)[1] > 0.5 for _ in range(100))


def test_it_learns_the_slippery_lake_at_its_defaults():
    # The best policy reaches the goal in 74% of episodes, and a random one in 1%.
    returns = [total for _, total in lake(TabularHyperAgent(16, 4, seed=0), range(700))]
    assert np.mean(returns[-300:]) > 0.55


def test_it_does_not_walk_in_a_loop_where_there_is_no_time_limit():
    env, agent = CliffWalkingEnv(), TabularHyperAgent(48, 4, seed=0)
    assert [episode(env, agent, seed)[1] for seed in range(30)][-1] == -13


def test_the_default_noise_follows_the_rewards_deviation():
    agent = TabularHyperAgent(2, 1, seed=0)
    assert agent.noise_std == 0.01
    for step, noise in enumerate(np.random.default_rng(0).normal(scale=3, size=2000)):
        agent.update(step % 2, 0, 100 * (step % 2) + noise, 0, True)
    assert agent.noise_std == pytest.approx(3, rel=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-3, 1e3])
@pytest.mark.parametrize(
    ("make", "shape", "episodes", "least"),
    [
        (lambda: DeepSea(12), (144, 2), 150, 0.9),
        (CliffWalkingEnv, (48, 4), 60, -13.5),
        (lambda: gymnasium.make("FrozenLake-v1"), (16, 4), 500, 0.5),
    ],
    ids=["sea", "cliff", "lake"],
)
def test_it_learns_whatever_the_unit_of_the_rewards(make, shape, episodes, least, unit):
    env, agent = TransformReward(make(), lambda reward: unit * reward), TabularHyperAgent(*shape, seed=0)
    returns = [episode(env, agent, seed)[1] / unit for seed in range(episodes)]
    assert np.mean(returns[-episodes // 3 :]) >= least


def test_the_learned_noise_is_in_the_rewards_unit_and_a_given_scale_is_obeyed():
    def noise(unit, **options):
        agent = TabularHyperAgent(2, 1, seed=0, **options)
        agent.update(0, 0, unit, 1, False)
        agent.update(1, 0, 3 * unit, None, True)
        return agent.noise_std

    assert noise(1000.0) == pytest.approx(1000 * noise(1.0))
    assert noise(1000.0, value_scale=5) == noise(1.0, value_scale=5) == pytest.approx(0.05)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda agent: pickle.loads(pickle.dumps(agent)), None])
@pytest.mark.parametrize("seed", [None, 0])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_copies_and_forks_draw_alike_only_with_a_seed(clone, seed):
    def draws(agent):
        return tuple(agent.act(state) for state in range(60))

    agent = TabularHyperAgent(60, 4, seed=seed)
    drawn = {draws(clone(agent)) if clone else in_a_fork(lambda: draws(agent)) for _ in range(3)}
    assert len(drawn | {draws(agent)}) == (4 if seed is None else 1)


def test_the_file_of_an_unseeded_agent_is_a_checkpoint(tmp_path):
    agent = TabularHyperAgent(16, 4)
    agent.save(tmp_path / "agent")
    assert lake(TabularHyperAgent.load(tmp_path / "agent"), range(20)) == lake(agent, range(20))


@pytest.mark.parametrize("name", inspect.signature(TabularHyperAgent).parameters)
def test_a_setting_cannot_be_set_on_a_built_agent(name):
    with pytest.raises(AttributeError, match=f"^{name} cannot be set"):
        setattr(TabularHyperAgent(2, 2), name, 0.5)


def test_looking_saving_and_copying_in_mid_episode_change_nothing(tmp_path):
    plain, watched = TabularHyperAgent(16, 4, seed=0), TabularHyperAgent(16, 4, seed=0)
    assert lake(watched, range(20), between=lambda: (watched.q_values(), watched.bank.update(0, 1))) == lake(
        plain, range(20)
    )
    for agent in (plain, watched):
        agent.update(0, 1, 0.0, 4, False)
    watched.save(tmp_path / "agent")
    twins = [TabularHyperAgent.load(tmp_path / "agent"), copy.deepcopy(watched)]
    expected = lake(plain, range(20, 60))
    for twin in twins:
        assert lake(twin, range(20, 60)) == expected
        assert_array_equal(twin.q_values(), plain.q_values())


def test_a_version_1_file_opens_whole():
    old = TabularHyperAgent.load(Path(__file__).parent.parent / "saved" / "version1" / "TabularHyperAgent.npz")
    assert_allclose(old.q_values(), [[0.5 * 1.5, 0], [0, 1.5]], atol=1e-3)
    assert (list(old.bank.t), old.noise_std) == ([1, 0, 0, 2], pytest.approx(np.hypot(0.01, 0.5**0.5)))
    old.end_episode()


@pytest.mark.parametrize(("column", "value"), [(0, 99), (1, 5), (2, 0)])
def test_a_file_whose_edges_would_mislead_the_planner_is_refused(tmp_path, column, value):
    agent = TabularHyperAgent(2, 1, seed=0)
    agent.update(0, 0, 1.0, 1, False)
    agent.save(tmp_path / "agent.npz")
    with np.load(tmp_path / "agent.npz") as file:
        arrays = dict(file)
    arrays["edges"][0, column] = value
    np.savez(tmp_path / "agent.npz", **arrays)
    with pytest.raises(ValueError, match="damaged: edges"):
        TabularHyperAgent.load(tmp_path / "agent.npz")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("state", value) for value in (-1, 4, 0.5, "0", [1, 1, 0, 0], [0, 1], [0, 0, 0, 0], [0, np.nan, 0, 0])],
        ("action", 2),
        ("reward", np.nan),
        ("reward", 1e200),
        ("next_state", 4),
        ("terminated", "no"),
    ],
)
def test_a_bad_transition_is_refused(name, value):
    agent = TabularHyperAgent(4, 2, seed=0)
    with refused(agent, f"^{name} must"):
        agent.update(**{"state": 0, "action": 0, "reward": 1, "next_state": 1, "terminated": False, name: value})


@pytest.mark.parametrize(("name", "value"), [("n_states", 10**9), ("gamma", 1), ("ridge", 0), ("noise_std", 0)])
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name}"):
        TabularHyperAgent(**{"n_states": 4, "n_actions": 2, name: value})


def test_on_taxi_it_never_takes_a_masked_action():
    env = gymnasium.make({spec.name: spec for spec in gymnasium.registry.values()}["Taxi"])
    agent, (state, info) = TabularHyperAgent(500, 6, seed=0), env.reset(seed=0)
    for _ in range(1000):
        action = agent.act(state, info["action_mask"])
        assert info["action_mask"][action]
        following, reward, terminated, truncated, info = env.step(action)
        agent.update(state, action, reward, following, terminated, next_mask=info["action_mask"])
        state, info = env.reset() if terminated or truncated else (following, info)


@pytest.mark.parametrize("told_by", ["act", "update"])
def test_a_masked_action_is_left_out_of_the_maximum_even_after_loading(told_by, tmp_path):
    agent = TabularHyperAgent(2, 2, gamma=0.5, ridge=1e-9, seed=0)
    agent.update(1, 0, -4, None, True)
    agent.update(1, 1, 100, None, True)
    agent.update(0, 0, 1, 1, False, next_mask=[1, 0] if told_by == "update" else None)
    agent.act(1, [True, False] if told_by == "act" else None)
    agent.save(tmp_path / "agent")
    assert_allclose(TabularHyperAgent.load(tmp_path / "agent").q_values(), [[1 - 2, 0], [-4, -np.inf]])


@pytest.mark.parametrize("mask", [[0, 0], [1], [1, 2], {0}, "ab"])
def test_a_bad_mask_is_refused(mask):
    agent = TabularHyperAgent(4, 2, seed=0)
    with refused(agent, "^mask must"):
        agent.act(0, mask)
    with refused(agent, "^next_mask must"):
        agent.update(0, 0, 1, 1, False, next_mask=mask)
