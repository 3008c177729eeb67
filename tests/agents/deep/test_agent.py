import inspect
import random

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete, Text

from seqproj.envs import DeepSea
from tests.agents.deep.worlds import DeepHyperAgent, OneStep, constant, future, own_features, reloaded, small, torch


@pytest.mark.slow
def test_the_published_rule_solves_a_sea_that_chance_would_not():
    size, logs = 6, []
    env = DeepSea(size)
    agent = DeepHyperAgent(env, rule="published", seed=0)
    agent.learn(250 * size, callback=lambda log: logs.append(log) or sum(each["is_success"] for each in logs) < 15)
    assert agent.episodes < 250  # by then, a random policy would have found the treasure about 4 times
    state, _ = env.reset()
    for _ in range(size):
        state, *_, info = env.step(agent.predict(state)[0])
    assert info["is_success"]


@pytest.mark.parametrize(
    ("space", "observations"),
    [
        (Discrete(2, start=-7), [-7, -6]),
        (Box(0, 1, (1,)), np.array([[0], [1]], np.float32)),
        (Box(-1, 1, (), np.float64), np.array([-1.0, 1.0])),
        (Box(0, 255, (2, 2, 1), np.uint8), np.array([255, 0, 0, 0, 0, 0, 0, 255], np.uint8).reshape(2, 2, 2, 1)),
    ],
    ids=["discrete", "zero", "scalar", "pixels"],
)
def test_it_learns_which_action_each_observation_pays_for(space, observations):
    env = OneStep(space, observations, lambda shown, action: float(action == 4 - shown), Discrete(2, start=3))
    agent = small(env, learning_rate=0.02).learn(200)
    assert [agent.predict(each) for each in observations] == [(4, None), (3, None)]
    assert agent.predict(observations)[0].tolist() == [4, 3]
    assert agent.values(observations).mean.max(1).values.tolist() == pytest.approx([1, 1], abs=0.1)


@pytest.mark.parametrize(("truncate", "value"), [(False, 1), (True, 2)])
def test_a_time_limit_still_bootstraps_and_an_ending_does_not(truncate, value):
    agent = small(constant(1.0, truncate), gamma=0.5, learning_rate=0.02).learn(200)
    assert agent.values(0).mean.item() == pytest.approx(value, abs=0.05)


def test_the_factor_settles_on_the_stored_perturbations(tmp_path):
    """With one input, the loss is least at σ times the mean z. Fresh z at each replay would give 0."""
    agent = small(constant(0.0), noise_std=2, prior_scale=1, learning_rate=0.02, learning_starts=0, buffer_size=1)
    agent.learn(1).save(tmp_path / "agent")
    with np.load(tmp_path / "agent") as file:
        (z,) = file["replay.z"]
    for _ in range(200):
        agent._run.learner.update(agent._run.replay, np.array([0]))
    assert np.linalg.norm(z) == pytest.approx(1)
    assert agent.values(0).factor[0].tolist() == pytest.approx(2 * z, abs=0.01)


def test_one_index_is_held_for_a_whole_episode():
    taken = []
    env = OneStep(Discrete(1), [0], lambda _, action: taken.append(action) or 0.0)
    env.step = lambda action: (0, env.pay(0, action), len(taken) % 5 == 0, False, {})
    small(env, learning_starts=1000).learn(100)
    assert {tuple(episode) for episode in np.reshape(taken, (-1, 5))} == {(0,) * 5, (1,) * 5}


def test_a_seed_fixes_the_run_and_global_random_state_is_untouched(tmp_path):
    def global_state():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    before = global_state()
    first, again, other = (future(small("CartPole-v1", seed=seed)) for seed in (1, 1, 2))
    assert first == again != other
    agent = small("CartPole-v1", features=own_features(), seed=None).learn(20)
    agent.predict(np.zeros(4), deterministic=False)
    agent.save(tmp_path / "agent")
    DeepHyperAgent.load(tmp_path / "agent", features=own_features())
    assert global_state() == before


def test_looking_and_pausing_change_nothing(tmp_path):
    watched = small("CartPole-v1")
    for _ in range(30):
        watched.learn(1).save(tmp_path / "agent")
        watched.predict(np.ones(4), False)
        watched.values(np.ones((3, 4))).mean.zero_()
    assert future(watched) == future(small("CartPole-v1").learn(30))


@pytest.mark.parametrize("make", [lambda: gymnasium.make("CartPole-v1"), lambda: DeepSea(6)], ids=["pole", "sea"])
def test_after_someone_plays_on_its_environment_it_starts_a_new_episode(make):
    env = make()
    agent = small(env).learn(3)
    loaded = reloaded(agent, env=make())
    env.reset()
    env.step(0)
    assert future(agent) == future(loaded) != future(small(make()).learn(3))


def test_a_pause_does_not_reset_the_environment():
    env = gymnasium.wrappers.RecordEpisodeStatistics(DeepSea(6))
    resets, reset = [], env.reset
    env.reset = lambda **options: resets.append(options) or reset(**options)
    small(env).learn(2).learn(2).learn(3)
    assert len(resets) == 2


def test_the_callback_gets_each_episode_and_can_stop_learning(capsys):
    logs = []
    agent = small(DeepSea(5))
    agent.learn(100, callback=lambda log: logs.append(log) or len(logs) < 3, progress_bar=True)
    assert (agent.steps, agent.episodes) == (15, 3)
    assert [(log["steps"], log["episodes"], log["episode_length"]) for log in logs] == [
        (5, 1, 5),
        (10, 2, 5),
        (15, 3, 5),
    ]
    assert ["loss" in log for log in logs] == [False, True, True]
    assert "15/100" in capsys.readouterr().err


def test_predict_samples_only_when_asked():
    agent, states = small("FrozenLake-v1", prior_scale=100), np.zeros(200, dtype=int)
    assert set(agent.predict(states)[0]) == {agent.values(0).mean.argmax().item()}
    assert set(agent.predict(states, False)[0]) == {0, 1, 2, 3}


def test_stable_baselines3_can_evaluate_it():
    pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy

    def make():
        return OneStep(Discrete(2), [0, 1], lambda shown, action: float(action == shown))

    agent = small(make(), learning_rate=0.02).learn(150)
    assert evaluate_policy(agent, make_vec_env(make, 2, seed=0), n_eval_episodes=20) == (1, 0)


def test_it_trains_a_copy_of_your_network_but_not_what_you_froze():
    features = own_features()
    trained = small("CartPole-v1", features=features).learn(20).network.features
    assert features[0].weight.equal(own_features()[0].weight)
    assert not trained[0].weight.equal(features[0].weight)
    assert trained[0].bias.equal(features[0].bias)


def test_a_full_buffer_keeps_the_latest_transitions(tmp_path):
    rewards = iter(range(100))
    env = OneStep(Box(0, 1, (1,)), np.linspace([0], [1], 50), lambda *_: next(rewards))
    small(env, buffer_size=5).learn(23).save(tmp_path / "agent")
    with np.load(tmp_path / "agent") as file:
        assert file["replay.rewards"].tolist() == [18, 19, 20, 21, 22]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"env": "Pendulum-v1"}, "Discrete actions"),
        ({"env": OneStep(Text(5), ["a"], None)}, "got Text"),
        ({"env": None}, "env must be a Gymnasium environment"),
        ({"rule": "papers"}, "rule must"),
        ({"dim": 0}, "dim must"),
        ({"noise_std": 0}, "noise_std must"),
        ({"gamma": 1.5}, "gamma must"),
        ({"learning_rate": float("nan")}, "learning_rate must"),
        ({"hidden": 64}, "hidden must"),
        ({"hidden": [10**6, 10**6]}, "would need"),
        ({"buffer_size": 10**12}, "would need"),
        ({"batch_size": 10**12}, "would need"),
        ({"device": "abacus"}, "device must"),
        ({"device": "meta"}, "device must"),
        ({"features": torch.nn.Identity}, "features must be a torch.nn.Module"),
        ({"features": torch.nn.Unflatten(1, (3, 3))}, "features must map"),
        ({"features": torch.nn.Flatten(0)}, "features must map"),
        ({"features": torch.nn.Identity(), "hidden": [8]}, "hidden must be None"),
    ],
)
def test_a_bad_setting_is_refused_in_one_line_and_spares_the_seed(options, message):
    seed = np.random.default_rng(0)
    with pytest.raises((ValueError, TypeError), match=message) as refusal:
        small(**{"env": "CartPole-v1", "seed": seed} | options)
    assert "\n" not in str(refusal.value)
    assert seed.random() == np.random.default_rng(0).random()


def test_a_refused_call_changes_nothing():
    agent = small("CartPole-v1").learn(10)
    for observation in ([0, 0, 0], [0, 0, 0, np.nan], [1e30, 0, 0, 0], "left"):
        with pytest.raises((ValueError, TypeError), match="observation must"):
            agent.predict(observation, False)
    for name, value in {"total_steps": -1, "callback": "print", "progress_bar": "yes"}.items():
        with pytest.raises((ValueError, TypeError), match=f"{name} must"):
            agent.learn(**{"total_steps": 5} | {name: value})
    with pytest.raises(TypeError, match="deterministic must"):
        agent.predict(np.zeros(4), None)
    twin = small("CartPole-v1").learn(10)
    assert future(agent) == future(twin)
    assert agent.predict(np.ones((50, 4)), False)[0].tolist() == twin.predict(np.ones((50, 4)), False)[0].tolist()


def test_a_reward_that_is_not_finite_is_refused_and_learning_can_go_on():
    rewards = iter([1.0] * 10 + [np.nan] + [1.0] * 20)
    agent = small(OneStep(Discrete(1), [0], lambda *_: next(rewards)))
    with pytest.raises(ValueError, match="the reward must"):
        agent.learn(20)
    assert agent.steps == 10
    assert agent.learn(20).values(0).mean.isfinite().all()


@pytest.mark.parametrize("name", sorted(inspect.signature(DeepHyperAgent).parameters.keys() - {"learning_rate"}))
def test_a_setting_cannot_be_set_on_a_built_agent(name):
    agent = small("CartPole-v1")
    with pytest.raises(AttributeError, match=f"^{name} cannot be set"):
        setattr(agent, name, 0.0)
    assert not hasattr(agent, name)


def test_a_subclass_may_keep_an_argument_for_itself():
    class Mine(DeepHyperAgent):
        def __init__(self, env):
            super().__init__(env)
            self.env = env

    assert Mine(env := DeepSea(2)).env is env
