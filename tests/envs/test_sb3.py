import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import TransformObservation
from numpy.testing import assert_allclose
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

from seqproj.envs.sb3 import BonusDictReplayBuffer, BonusReplayBuffer, LogBonus, VecExplorationBonus
from tests.envs.test_bonus import Walk

SHOWN = {
    "discrete": (Walk.observation_space, lambda state: state),
    "box": (spaces.Box(0, 500, (2,)), lambda state: np.float32([100 * state, state % 2])),
    "image": (
        spaces.Box(0, 255, (36, 40, 3), np.uint8),
        lambda state: np.uint8(np.indices((36, 40, 3))[0] // 8 == state),
    ),
}
SHOWN["dict"] = (
    spaces.Dict({name: space for name, (space, _) in SHOWN.items()}),
    lambda state: {name: SHOWN[name][1](state) for name in ("discrete", "box", "image")},
)
ORDERS = {
    "plain": lambda venv: VecExplorationBonus(venv, weight=5, seed=0),
    "outside": lambda venv: VecNormalize(VecExplorationBonus(venv, weight=5, seed=0)),
    "inside": lambda venv: VecExplorationBonus(VecNormalize(venv), weight=5, seed=0),
}


def walks(kind):
    def make():
        (env := Walk()).action_space = spaces.Discrete(2)
        return TransformObservation(env, SHOWN[kind][1], SHOWN[kind][0])

    return DummyVecEnv([make] * 2)


def learner(venv, kind):
    policy, buffer = ("MultiInputPolicy", BonusDictReplayBuffer) if kind == "dict" else ("MlpPolicy", BonusReplayBuffer)
    return DQN(policy, venv, buffer_size=400, learning_starts=290, replay_buffer_class=buffer, seed=0)


@pytest.mark.parametrize(
    ("kind", "order"), [*((kind, "plain") for kind in SHOWN), ("box", "outside"), ("box", "inside")]
)
def test_the_last_observation_is_learned_raw_and_replay_gets_a_fresh_bonus(kind, order):
    venv = ORDERS[order](walks(kind))
    model = learner(venv, kind).learn(300)
    first, middle, last = (venv.novelty.score(SHOWN[kind][1](state)) for state in (0, 1, 4))
    assert first > 0.8
    assert (middle, last) == pytest.approx((172**-0.5, 85**-0.5), rel=0.1)

    assert set(model.replay_buffer.rewards[:150].ravel()) == {0.5}
    normaliser = model.get_vec_normalize_env()
    batch = model.replay_buffer.sample(64, normaliser)
    scores = np.where(batch.dones, last, middle)
    bonus, unit = 5 * (scores - scores.mean()), normaliser.ret_rms.var**-0.5 if normaliser else 1
    assert_allclose(batch.rewards, (0.5 + bonus) * unit, rtol=1e-3)
    assert normaliser is None or batch.next_observations.abs().max() < 10


def test_a_model_and_its_buffer_are_saved_as_usual_and_find_the_new_wrapper(tmp_path):
    model = learner(venv := ORDERS["plain"](walks("box")), "box").learn(300)
    for save, name in ((model.save, "model"), (model.save_replay_buffer, "buffer"), (venv.save, "bonus")):
        save(tmp_path / name)
    venv = VecExplorationBonus.load(tmp_path / "bonus", walks("box"), weight=0)
    (model := DQN.load(tmp_path / "model", venv)).load_replay_buffer(tmp_path / "buffer")
    assert set(model.learn(8).replay_buffer.sample(32).rewards.ravel().tolist()) == {0.5}
    venv.weight = 5
    assert len(set(model.replay_buffer.sample(32).rewards.ravel().tolist())) == 2
    assert venv.metrics()["steps"] == 304 + 8


def test_the_log_and_evaluation_have_the_tasks_own_return():
    venv = ORDERS["plain"](walks("box"))
    model = PPO("MlpPolicy", venv, n_steps=160, n_epochs=1, seed=0).learn(1, LogBonus(), log_interval=None)
    logged = model.logger.name_to_value
    assert {name: logged[f"seqproj/{name}"] for name in venv.metrics()} == venv.metrics()
    assert (logged["seqproj/weight"], logged["seqproj/guaranteed"], logged["seqproj/bonus"] > 0) == (5, 1, True)
    assert (
        {episode["r"] for episode in model.ep_info_buffer}
        == set(evaluate_policy(model, venv, 4, return_episode_rewards=True)[0])
        == {1.5}
    )


def test_around_a_normaliser_it_is_the_same_as_inside_one_also_after_loading(tmp_path):
    ORDERS["plain"](walks("box")).save(tmp_path / "bonus")
    stacks = ORDERS["outside"](walks("box")), VecExplorationBonus.load(tmp_path / "bonus", VecNormalize(walks("box")))
    for venv in stacks:
        venv.reset()
    outside, inside = ([venv.step(np.zeros(2))[1] for _ in range(200)] for venv in stacks)
    assert_allclose(outside, inside)
    assert stacks[1].metrics()["episode_return"] == 1.5


def test_the_buffer_refuses_rewards_that_were_changed_further_out():
    class Scaled(VecMonitor):
        def step_wait(self):
            observations, rewards, *rest = self.venv.step_wait()
            return observations, rewards / 100, *rest

    with pytest.raises(ValueError, match="has changed the rewards"):
        learner(Scaled(ORDERS["plain"](walks("box"))), "box").learn(1)


def test_a_missing_or_a_second_wrapper_is_refused():
    with pytest.raises(ValueError, match="wrapped in VecExplorationBonus"):
        learner(walks("box"), "box").learn(1)
    with pytest.raises(ValueError, match="wrapped in VecExplorationBonus"):
        PPO("MlpPolicy", walks("box")).learn(1, LogBonus())
    with pytest.raises(ValueError, match="no bonus yet"):
        VecExplorationBonus(ORDERS["outside"](walks("box")))
    with pytest.raises(TypeError, match="make_vec_env"):
        VecExplorationBonus(gymnasium.make("CartPole-v1"))


def share_past_the_middle(seed):
    """Of PPO's later steps in the maze. With no bonus it is about 0.02."""
    venv, past = VecExplorationBonus(make_vec_env("seqproj/Maze-v0", 8, seed=seed), seed=seed), []
    options = {"n_steps": 128, "batch_size": 256, "n_epochs": 6, "learning_rate": 1e-3}
    model = PPO("MlpPolicy", VecNormalize(venv), seed=seed, **options)
    model.learn(40_000, lambda *_: past.append(model.env.get_original_obs()[:, 0] > 4) or True)
    return np.mean(past[len(past) // 2 :])


@pytest.mark.slow
def test_ppo_gets_far_into_the_maze_with_the_bonus():
    assert any(share_past_the_middle(seed) > 0.2 for seed in range(5))  # so short a run does that more often than not
