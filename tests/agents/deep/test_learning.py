import copy
import itertools
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from gymnasium.wrappers import TimeLimit, TransformObservation, TransformReward

from seqproj import DataWarning
from seqproj.envs import DeepSea
from tests.agents.deep.worlds import (
    TAXI,
    DeepHyperAgent,
    OneStep,
    constant,
    either,
    future,
    interrupted,
    own_features,
    reloaded,
    saved,
    small,
    split,
    torch,
)


class Thermostat(gymnasium.Env):
    """Pays 1 while the reading is from 37 to 39, and otherwise −1."""

    observation_space, action_space = Box(0, 100, (1,)), Discrete(2)

    def __init__(self, whole=True):
        self.whole = whole

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.reading = float(self.np_random.integers(36, 41) if self.whole else self.np_random.uniform(36, 40))
        return np.float32([self.reading]), {}

    def step(self, action):
        self.reading += 2 * action - 1
        return np.float32([self.reading]), 1.0 if 37 <= self.reading <= 39 else -1.0, False, False, {}


class Corridor(gymnasium.Env):
    """Three steps. Action 0 pays 1, and action 1 pays 10 but is allowed only at the first."""

    observation_space, action_space = Discrete(4), Discrete(2)

    def reset(self, *, seed=None, options=None):
        self.place = 0
        return 0, {"action_mask": np.int8([1, 1])}

    def step(self, action):
        assert action == 0 or self.place == 0
        self.place += 1
        return self.place, 1.0 + 9 * action, self.place == 3, False, {"action_mask": np.int8([self.place < 3, 0])}


def greedy_return(agent, env, seed):
    (seen, _), total, over = env.reset(seed=seed), 0, False
    while not over:
        seen, reward, terminated, truncated, _ = env.step(agent.predict(seen)[0])
        total, over = total + reward, terminated or truncated
    return total


@pytest.mark.slow
@pytest.mark.parametrize("whole", [True, False])
def test_it_learns_from_raw_readings(whole):
    for seed in range(3):
        env = TimeLimit(Thermostat(whole), 30)
        agent = DeepHyperAgent(env, seed=seed).learn(6000)
        assert np.mean([greedy_return(agent, env, start) for start in range(10)]) >= 29


@pytest.mark.slow
def test_it_solves_a_sea_that_chance_would_not():
    """In these 800 episodes a random policy would find the treasure with a chance under one in a thousand."""
    env = DeepSea(20, mapping_seed=1)
    assert greedy_return(DeepHyperAgent(env, seed=1).learn(16_000), env, 0) == pytest.approx(0.99)


def test_the_units_of_rewards_and_observations_do_not_matter():
    plain, disguised = TimeLimit(Thermostat(), 30), TransformReward(TimeLimit(Thermostat(), 30), lambda r: 128 * r)
    disguised = TransformObservation(disguised, lambda seen: 4 * seen + 1000, Box(0, 2000, (1,)))
    first, second = split(plain).learn(60), split(disguised).learn(60)
    assert saved(first)["replay.actions"].tolist() == saved(second)["replay.actions"].tolist()
    for ours, theirs in zip(first.values([38.0]), second.values([1152.0]), strict=True):
        assert (128 * ours).numpy() == pytest.approx(theirs.numpy(), rel=0.01, abs=0.01 * theirs.abs().max().item())


@pytest.mark.parametrize(("truncate", "value"), [(False, -300), (True, -600)])
@pytest.mark.slow
def test_its_values_are_in_units_of_reward_and_hold_no_bonus(truncate, value):
    agent = split(constant(-300.0, truncate), gamma=0.5, learning_rate=0.02, prior_scale=100, target_every=4).learn(900)
    assert agent.values(0).mean.item() == pytest.approx(value, rel=0.03)
    assert agent.metrics()["value_mean"] == pytest.approx(value, rel=0.1)


@pytest.mark.slow
@either
def test_a_masked_action_is_never_taken_and_is_in_no_target(build):
    agent = build(Corridor(), prior_scale=1, gamma=1, learning_rate=0.02, target_every=4).learn(700)
    assert agent.values([0, 1, 2]).mean[:, 0].tolist() == pytest.approx([3, 2, 1], abs=0.3)
    assert agent.values(0).mean[1].item() == pytest.approx(12, abs=0.3)


@either
def test_taxi_gets_no_masked_action(build):
    env = gymnasium.make(TAXI)
    arrays = saved(build(env).learn(300))
    states = arrays["replay.observations"][arrays["replay.rows"]]
    assert all(env.unwrapped.action_mask(s)[a] for s, a in zip(states[:, 0], arrays["replay.actions"], strict=True))
    assert arrays["replay.allowed"].tolist() == [env.unwrapped.action_mask(state).tolist() for state in states[:, 1]]


@either
@pytest.mark.parametrize("deterministic", [True, False])
def test_predict_obeys_a_mask_for_all_rows_or_for_each(build, deterministic):
    agent, states = build("FrozenLake-v1"), np.arange(16)
    assert agent.predict(3, deterministic, mask=[0, 0, 1, 0]) == (2, None)
    assert set(agent.predict(states, deterministic, mask=[False, True, False, True])[0]) <= {1, 3}
    assert agent.predict(states, deterministic, mask=np.eye(4)[states % 4])[0].tolist() == [0, 1, 2, 3] * 4
    for mask in ([0, 0, 0, 0], [1, 1], [0, 2, 0, 0]):
        with pytest.raises(ValueError, match="mask must"):
            agent.predict(states, deterministic, mask=mask)


def test_a_target_of_several_steps_stays_in_its_episode():
    rewards = iter(range(100))
    env = TimeLimit(OneStep(Discrete(101), [100], None, Discrete(1)), 4)
    env.unwrapped.step = lambda _: (step := next(rewards), step, False, False, {})
    batch = split(env, buffer_size=7).learn(10)._run.replay.take(np.arange(7), gamma=0.5, steps=3)
    assert batch.rewards.tolist() == [3, 4 + 5 / 2 + 6 / 4, 5 + 6 / 2 + 7 / 4, 6 + 7 / 2, 7, 8 + 9 / 2, 9]
    assert batch.discounts.tolist() == [1 / 2, 1 / 8, 1 / 8, 1 / 4, 1 / 2, 1 / 4, 1 / 2]


@pytest.mark.parametrize(("places", "returns"), [([0, 1, 2, 3], 1), ([1, 0, 2, 3], 2), ([1, 1, 2, 3], 3)])
def test_a_target_of_several_steps_stops_where_it_began(places, returns):
    env, places = OneStep(Discrete(4), [0], None, Discrete(1)), iter(places)
    env.step = lambda _: (next(places), 1.0, False, False, {})
    assert split(env).learn(4)._run.replay.take(np.array([0]), gamma=1, steps=3).rewards.tolist() == [returns]


def test_no_chain_crosses_an_exploring_action():
    env, places = OneStep(Discrete(2), [0], None), itertools.cycle([1, 0])
    env.step = lambda _: (next(places), 0.0, False, False, {})
    arrays = saved(split(TimeLimit(env, 20), learning_starts=1000).learn(60))
    greedy = arrays["replay.actions"] == 0  # untrained values tie
    assert set(greedy) == {False, True}
    assert arrays["replay.links"][:-1].tolist() == (greedy & (np.arange(60) % 20 > 0))[1:].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["CartPole-v1", TAXI, "Blackjack-v1", "seqproj/DeepSea-v0"])
@pytest.mark.parametrize("steps", [0, 3, 37])
def test_it_goes_on_bit_for_bit(name, steps):
    agent = split(name, buffer_size=20).learn(steps)
    loaded, copied = reloaded(agent, env=gymnasium.make(name)), copy.deepcopy(agent)
    assert future(copied) == future(split(name, buffer_size=20).learn(steps))
    assert future(loaded) == future(interrupted(agent))
    np.testing.assert_equal(saved(loaded), saved(agent))


def test_it_takes_your_own_network():
    agent = split("CartPole-v1", features=own_features()).learn(21)
    assert future(reloaded(agent, env=gymnasium.make("CartPole-v1"), features=own_features(seed=1))) == future(agent)


def test_the_trained_copy_of_your_network_is_the_first_layer_of_the_values():
    value = split("CartPole-v1", features=own_features()).learn(21).network["value"]
    assert value[0] is value.features is value[:1][0]
    assert value.head(value.features(torch.ones(3, 4))).shape == (3, 2)
    assert value[0][0].weight.tolist() != own_features()[0].weight.tolist()


def test_the_default_layers_can_be_sliced_and_hooked():
    features, inputs, seen = split("CartPole-v1").network["value"].features, torch.ones(3, 36), []
    for end in range(1, len(features) + 1):
        assert torch.equal(features[:end](inputs), torch.nn.Sequential(*features[:end])(inputs))
    features[2].register_forward_hook(lambda _, given, output: seen.append(output))
    assert torch.equal(features(inputs), seen[0].relu())
    features[3].register_full_backward_pre_hook(lambda _, gradients: seen.append(gradients[0]))
    features(inputs).sum().backward()
    assert seen[-1].tolist() == torch.ones(3, 16).tolist()


def test_for_env_is_the_constructor():
    plain, made = (build(gymnasium.make("CartPole-v1"), seed=0) for build in (DeepHyperAgent, DeepHyperAgent.for_env))
    assert future(plain, 140) == future(made, 140)
    with pytest.raises(TypeError, match="epsilon"):
        DeepHyperAgent.for_env(gymnasium.make("CartPole-v1"), epsilon=0.1)


@pytest.mark.slow
def test_its_values_do_not_run_away_on_real_observations():
    logs = []
    DeepHyperAgent(gymnasium.make("Acrobot-v1"), seed=0).learn(3000, callback=logs.append)
    assert all(-100 < log["value_mean"] < 0 for log in logs)


@either
def test_metrics_are_floats_with_fixed_keys_and_reach_the_callback(build):
    agent, logs = build(DeepSea(3)), []
    before = agent.metrics()
    after = agent.learn(30, callback=logs.append).metrics()
    assert before.keys() == after.keys() >= {"value_mean", "value_spread", "factor_replayed", "factor_new"}
    assert {type(value) for value in (*before.values(), *after.values())} == {float}
    assert after.items() <= logs[-1].items()


def test_the_factor_is_larger_on_new_data_than_on_replayed():
    env = OneStep(Box(-9, 9, (50,)), np.random.default_rng(0).normal(size=(10_000, 50)), lambda *_: 0.0, Discrete(1))
    figures = small(env, buffer_size=8, learning_rate=0.01, hidden=[64], prior_scale=1).learn(200).metrics()
    assert figures["factor_new"] > 1.2 * figures["factor_replayed"] > 0


@pytest.mark.slow
def test_values_that_no_reward_allows_get_one_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        agent = DeepHyperAgent(gymnasium.make("Acrobot-v1"), rule="published", seed=0)
        while agent.metrics()["value_mean"] < 40 and agent.steps < 5000:
            agent.learn(100)
    assert [each.category for each in caught] == [DataWarning]
    assert "allow only -100 to 0" in str(caught[0].message)


@pytest.mark.filterwarnings("error::seqproj.DataWarning")
@pytest.mark.slow
def test_the_optimism_that_solves_deep_sea_gets_no_warning():
    logs = []
    for seed in range(3):
        DeepHyperAgent(DeepSea(20), rule="published", seed=seed).learn(500, callback=logs.append)
    assert max(log["value_mean"] for log in logs) > 10  # past prior_scale, though no return is above 1


def test_a_rare_reward_keeps_its_mean_where_a_huber_loss_would_give_the_median():
    turns = itertools.cycle([0, 0, 0, 0, 50.0])
    env = OneStep(Discrete(1), [0], lambda *_: next(turns), Discrete(1))
    assert split(env, batch_size=64, learning_rate=0.02).learn(400).values(0).mean.item() == pytest.approx(10, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("first", "later"), [(1e-7, 1), (1e-17, 100), (1e-44, 1e15), (1e-300, 1)])
def test_a_vanishing_first_reward_does_not_stop_it_learning_the_later_ones(first, later):
    steps = itertools.count()
    env = OneStep(Discrete(1), [0], lambda *_: first if next(steps) < 12 else later, Discrete(1))
    agent = split(env, learning_rate=0.02, buffer_size=10, train_every=1).learn(300)
    assert agent.values(0).mean.item() == pytest.approx(later, rel=0.05)


@pytest.mark.slow
def test_an_action_that_changes_nothing_falls_further_than_the_discount_puts_it():
    env = OneStep(Discrete(2), [0], None)
    env.step = lambda action: (action, float(action), action == 1, False, {})
    stay, finish = split(env, gamma=0.9, learning_rate=0.02, target_every=2).learn(800).values(0).mean.tolist()
    assert finish == pytest.approx(1, abs=0.05)
    assert stay < 0.85


@pytest.mark.parametrize(("whole", "recurrence"), [(True, 1), (False, 0)])
def test_a_loop_inside_an_episode_is_no_recurrence(whole, recurrence):
    agent = split(TimeLimit(Thermostat(whole), 6), learning_starts=1000).learn(300)
    assert agent._run.replay.recurrence == pytest.approx(recurrence, abs=0.15)
