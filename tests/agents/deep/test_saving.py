import copy
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from gymnasium.wrappers import NormalizeObservation, NormalizeReward

from seqproj.envs import DeepSea
from tests.agents.deep.worlds import DeepHyperAgent, future, interrupted, own_features, reloaded, saved, small, split
from tests.agents.test_tabular import in_a_fork

VERSION_1 = Path(__file__).parents[2] / "saved" / "version1" / "DeepHyperAgent.npz"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "agent.npz"


def to_the_end_of_an_episode(agent):
    return agent.learn(10_000, callback=lambda _: False)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["CartPole-v1", "FrozenLake-v1", "seqproj/DeepSea-v0"])
@pytest.mark.parametrize("steps", [None, 0, 30])
@pytest.mark.parametrize("rule", [small, split])
def test_an_agent_that_was_saved_between_episodes_goes_on_bit_for_bit(path, rule, name, steps):
    agent = rule(name, buffer_size=20)
    if steps is not None:
        to_the_end_of_an_episode(agent.learn(steps))
    agent.save(path)
    assert future(DeepHyperAgent.load(path, env=gymnasium.make(name))) == future(agent)


class Counting(gymnasium.Wrapper):
    n_steps = n_resets = 0

    def step(self, action):
        self.n_steps += 1
        return super().step(action)

    def reset(self, **options):
        self.n_resets += 1
        return super().reset(**options)


@pytest.mark.filterwarnings("error")
def test_no_action_is_repeated_after_a_load_or_after_the_user_has_had_the_environment(path):
    agent, logs = small(env := Counting(DeepSea(10))).learn(13), []
    agent.save(path)
    loaded = DeepHyperAgent.load(path, env=env).learn(10, callback=logs.append)
    assert (env.n_steps, env.n_resets, loaded.steps, logs[0]["episode_length"]) == (23, 3, 23, 10)
    agent.learn(2).learn(2)
    assert (env.n_steps, env.n_resets) == (27, 4)


def test_your_own_network_gets_its_weights_from_the_file(path):
    agent = to_the_end_of_an_episode(small("CartPole-v1", features=own_features()).learn(21))
    agent.save(path)
    loaded = DeepHyperAgent.load(path, env=gymnasium.make("CartPole-v1"), features=own_features(seed=1))
    assert future(loaded) == future(agent)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda agent: pickle.loads(pickle.dumps(agent))])
def test_a_copy_takes_its_environment_and_network_along(clone):
    # This wrapper remembers all that it has seen, so a copy without it would drift.
    env = gymnasium.wrappers.NormalizeObservation(gymnasium.make("CartPole-v1"))
    agent = small(env, features=own_features()).learn(21)
    assert future(clone(agent)) == future(agent)


def test_without_an_environment_it_predicts_but_does_not_learn(path):
    agent, states = small("FrozenLake-v1").learn(20), np.arange(16)
    agent.predict(states, deterministic=False)
    agent.save(path)
    loaded = DeepHyperAgent.load(path)
    for deterministic in (True, False):
        assert loaded.predict(states, deterministic)[0].tolist() == agent.predict(states, deterministic)[0].tolist()
    with pytest.raises(ValueError, match="pass env= to load"):
        loaded.learn(1)


@pytest.mark.parametrize(
    ("own", "options", "message"),
    [
        (False, {"env": DeepSea(2)}, r"^env must have real observations of shape \(4,\) and actions from 0 to 1"),
        (False, {"env": "CartPole-v1"}, "^env must be a Gymnasium environment"),
        (False, {"device": "abacus"}, "^device must"),
        (False, {"features": own_features()}, "^features must be None"),
        (True, {}, "pass features= to load"),
        (True, {"features": own_features(width=9)}, r"^features must be built like .* \(9, 4\), and was \(8, 4\)"),
        (True, {"features": own_features()[:1]}, "^features must be built like .* is absent"),
    ],
)
def test_load_names_the_argument_that_does_not_fit(path, own, options, message):
    small("CartPole-v1", **{"features": own_features()} if own else {}).save(path)
    with pytest.raises((ValueError, TypeError), match=message):
        DeepHyperAgent.load(path, **options)


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("network.head.mean_weight", lambda array: array * np.nan),
        ("lead", lambda array: array[1:]),
        ("run_generator", np.zeros_like),
        ("replay.rows", lambda array: array + 1000),
        ("replay.rows", lambda array: array - 1),
        ("replay.actions", lambda array: array + 2),
        ("replay.observations", lambda array: array[0]),
    ],
)
def test_a_damaged_file_is_refused(path, name, spoil):
    small("CartPole-v1").learn(3).save(path)
    with np.load(path) as file:
        arrays = dict(file)
    np.savez(path, **arrays | {name: spoil(arrays[name])})
    with pytest.raises(ValueError, match=f"is damaged: {name}"):
        DeepHyperAgent.load(path)


def test_a_version_1_file_opens_whole_and_goes_on():
    """It is of an agent that had solved a sea of size 2, and was one step into its next episode."""
    env, logs = DeepSea(2), []
    agent = DeepHyperAgent.load(VERSION_1, env=env)
    assert (agent.steps, agent.episodes) == (201, 100)
    assert agent.values([[1, 0], [0, 0]]).mean.max().item() == pytest.approx(-0.005 + 0.99 * 0.995, abs=0.02)
    agent.learn(2, callback=logs.append)
    assert (logs[0]["episode_length"], logs[0]["episode_return"]) == (2, pytest.approx(0.99))


def normalised(env):
    return NormalizeReward(NormalizeObservation(env))


def pole():
    return gymnasium.make("CartPole-v1")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "make",
    [
        lambda: NormalizeObservation(pole()),
        lambda: SyncVectorEnv([lambda: normalised(pole())] * 2),
        lambda: AsyncVectorEnv([lambda: normalised(pole())] * 2),
        lambda: gymnasium.wrappers.vector.NormalizeObservation(gymnasium.make_vec("CartPole-v1", 2)),
    ],
    ids=["single", "rows", "processes", "vector"],
)
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_the_statistics_of_normalising_wrappers_go_into_the_new_environment(make):
    first, second = make(), make()
    agent = split(first).learn(77)
    ours, theirs = saved(agent), saved(reloaded(agent, env=second))
    names = [name for name in ours if name.startswith("normalisers.")]
    assert names
    np.testing.assert_equal([theirs[name] for name in names], [ours[name] for name in names])
    first.close()
    second.close()
    assert reloaded(agent, env=NormalizeObservation(pole())).steps == agent.steps


def test_loading_gives_a_fresh_normaliser_the_statistics_of_training():
    trained, fresh = normalised(pole()), normalised(pole())
    reloaded(split(trained).learn(50), env=fresh)
    for name in ("obs_rms", "return_rms"):
        np.testing.assert_equal(vars(fresh.get_wrapper_attr(name)), vars(trained.get_wrapper_attr(name)))
        assert fresh.get_wrapper_attr(name).count > 50


def test_a_load_that_would_lose_the_normaliser_or_add_one_is_refused():
    agent, fresh = split(NormalizeObservation(pole())).learn(20), NormalizeObservation(pole())
    for env in (None, pole()):
        with pytest.raises(ValueError, match="was trained under NormalizeObservation"):
            reloaded(agent, env=env)
    with pytest.raises(ValueError, match="env must have no NormalizeObservation"):
        reloaded(split(pole()), env=fresh)
    with pytest.raises(ValueError, match="features must be None"):
        reloaded(agent, env=fresh, features=own_features())
    assert fresh.obs_rms.count < 1


def draws(agent):
    return tuple(agent.predict(np.zeros(60, dtype=int), deterministic=False)[0].tolist())


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda agent: pickle.loads(pickle.dumps(agent)), None])
@pytest.mark.parametrize("seed", [None, 0])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_copies_and_forks_draw_alike_only_with_a_seed(clone, seed):
    agent = small("FrozenLake-v1", prior_scale=100, seed=seed)
    drawn = {draws(clone(agent)) if clone else in_a_fork(lambda: draws(agent)) for _ in range(3)}
    assert len(drawn | {draws(agent)}) == (4 if seed is None else 1)


def test_the_file_of_an_unseeded_agent_is_a_checkpoint_and_reseeding_counts_as_a_seed():
    agent = split("CartPole-v1", seed=None).learn(20)
    loaded = reloaded(agent, env=pole())
    assert future(loaded) == future(interrupted(agent))
    assert future(copy.deepcopy(loaded)) != future(loaded)
    assert future(copy.deepcopy(agent.reseed(1))) == future(agent)


def test_your_own_attributes_are_saved():
    agent = split("CartPole-v1")
    agent.region = "north"
    assert reloaded(agent).region == "north"
