import copy
import io
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import RecordEpisodeStatistics, TransformObservation
from numpy.testing import assert_allclose, assert_equal

from seqproj import Novelty
from seqproj.envs import ExplorationBonus, Maze, VectorExplorationBonus


class Walk(gymnasium.Env):
    """Shows the states of `path` in turn, and pays 0.5. The last one ends the episode."""

    observation_space, action_space = spaces.Discrete(5), spaces.Box(-1, 1, (1,))

    def __init__(self, path=(0, 1, 1, 4)):
        self.path = path

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.at = 0
        return self.path[0], {}

    def step(self, action):
        self.at += 1
        return self.path[self.at], 0.5, self.at == len(self.path) - 1, False, {}


def counted(*visits):
    (novelty := Novelty(Walk.observation_space, seed=0)).update(np.repeat(np.arange(5), visits))
    return novelty


def car(**options):
    return ExplorationBonus(gymnasium.make("MountainCar-v0"), seed=0, **options)


def drive(env, steps, seed=0):
    """Each step's reward, bonus, and the task's own reward."""
    rows, _ = [], env.reset(seed=seed)
    for action in np.random.default_rng(seed).integers(2, size=steps):
        _, reward, terminated, truncated, info = env.step(action)
        rows.append([reward, info["seqproj"]["bonus"], info["seqproj"]["reward"]])
        if terminated or truncated:
            env.reset()
    return np.transpose(rows)


def reloaded(wrapper, env, kind=ExplorationBonus, **options):
    wrapper.save(file := io.BytesIO())
    return kind.load(io.BytesIO(file.getvalue()), env, **options)


@pytest.mark.parametrize(("episodic", "again"), [(False, 0.5), (True, 0.0), (None, 0.0)])
def test_the_bonus_is_the_weight_times_the_novelty_less_its_mean(episodic, again):
    env = ExplorationBonus(Walk(), weight=3, episodic=episodic, novelty=counted(99, 3, 0, 0, 0))
    drive(env, 150)
    for _ in range(2):  # a new episode forgets the last
        env.reset()
        for novelty in (0.5, again, 1.0):
            _, reward, _, _, info = env.step(0)
            assert info["seqproj"] == pytest.approx(
                {"reward": 0.5, "bonus": 3 * (novelty - env.metrics()["novelty"])}, abs=1e-5
            )
            assert reward == 0.5 + info["seqproj"]["bonus"]
    assert env.metrics()["novelty"] == pytest.approx((1.5 + again) / 3, abs=0.05)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_in_every_autoreset_mode_each_real_step_is_learned_by_the_observation_it_led_to(mode):
    paths = (0, 1, 4), (0, 2, 2, 3)
    envs = SyncVectorEnv([lambda path=path: Walk(path) for path in paths], autoreset_mode=mode)
    envs, n_real = VectorExplorationBonus(envs, weight=1, seed=0), 0
    envs.reset()
    while not envs.novelty.t:
        _, rewards, ended, _, infos = envs.step(np.zeros((2, 1)))
        assert_equal(rewards, np.where(infos["_seqproj"], 0.5, 0.0))
        n_real += infos["_seqproj"].sum()
        if mode is AutoresetMode.DISABLED and ended.any():
            envs.reset(options={"reset_mask": ended})
    first, one, two, three, four = envs.novelty.score(np.arange(5)) ** -2 - 1
    assert (first, one + two + three + four) == pytest.approx((0, n_real), abs=1e-6)
    assert (one, two) == pytest.approx((four, 2 * three), abs=2.01)
    assert envs.metrics()["episode_return"] == pytest.approx(1.2, abs=0.05)
    _, rewards, _, _, infos = envs.step(np.zeros((2, 1)))
    assert_allclose(rewards, infos["seqproj"]["reward"] + infos["seqproj"]["bonus"])


def test_a_step_in_which_every_row_resets_has_no_bonus():
    envs = VectorExplorationBonus(SyncVectorEnv([lambda: Walk((0, 1))]), weight=1, novelty=counted(1, 1, 1, 1, 1))
    envs.reset()
    assert [envs.step(np.zeros((1, 1)))[-1]["_seqproj"].item() for _ in range(3)] == [True, False, True]


@pytest.mark.parametrize("name", ["CartPole-v1", "Pendulum-v1"])
def test_a_dense_tasks_rewards_are_left_exactly_as_they_are(name):
    envs = VectorExplorationBonus(gymnasium.make_vec(name, 8), seed=0)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    assert not any(envs.step(envs.action_space.sample())[-1]["seqproj"]["bonus"].any() for _ in range(400))


def test_a_sparse_task_gets_a_bonus_that_episode_statistics_leave_out():
    env = ExplorationBonus(inner := RecordEpisodeStatistics(gymnasium.make("MountainCar-v0")), seed=0)
    shaped, bonus, own = drive(env, 2000)
    assert_equal(shaped, own + bonus)
    assert (set(own), set(inner.return_queue), env.metrics()["episode_return"]) == ({-1}, {-200}, -200)
    assert not bonus[:1024].any()
    assert abs(bonus[1024:].mean()) < bonus[1024:].std() / 2


def test_a_weight_may_follow_the_steps_or_be_set():
    plain, ramp = (drive(car(weight=weight), 400)[1] for weight in (1, lambda step: step / 2))
    assert_allclose(ramp, plain * np.arange(400) / 2)
    assert plain[257:].all()
    (env := car()).weight = 1
    assert_equal(drive(env, 400)[1], plain)
    with pytest.raises(ValueError, match=r"weight\(step\) must"):
        drive(car(weight=lambda step: np.nan), 1)


def test_out_of_training_nothing_is_learned_or_added():
    drive(env := car(weight=1), 300)
    env.training, before = False, env.metrics()
    assert not drive(env, 600)[1].any()
    assert not env.bonus(np.eye(2)).any()
    assert env.metrics() == before


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e38])
def test_a_bad_observation_neither_stops_nor_blinds_it(bad):
    count = iter(range(10**6))
    inner = TransformObservation(gymnasium.make("MountainCar-v0"), lambda x: x if next(count) % 50 else x + bad, None)
    env = ExplorationBonus(inner, seed=0)
    assert np.isfinite(drive(env, 2000)).all()
    assert (env.metrics()["skipped"] > 20) == (bad != 1e38)
    drive(clean := car(), 2000)
    assert_allclose(*(each.novelty.score([[-0.5, 0.0], [0.4, 0.06]]) for each in (env, clean)), rtol=0.2)


def test_a_reward_that_is_not_finite_is_passed_on_and_spoils_nothing():
    rewards = iter([np.nan, np.inf, *[-1.0] * 2000])
    env = ExplorationBonus(
        gymnasium.wrappers.TransformReward(gymnasium.make("MountainCar-v0"), lambda _: next(rewards))
    )
    shaped, bonus, _ = drive(env, 1200)
    assert_equal(shaped[:2], [np.nan, np.inf])
    assert np.isfinite(bonus).all()
    assert env.metrics()["weight"] == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize("duplicate", [lambda env: reloaded(env, gymnasium.make("MountainCar-v0")), copy.deepcopy])
def test_a_saved_or_copied_wrapper_goes_on_where_it_was(duplicate):
    drive(env := car(), 1400)
    twin = duplicate(env)
    assert twin.metrics() == env.metrics()
    assert_equal(drive(twin, 900, seed=1), drive(env, 900, seed=1))


def test_a_file_suits_any_wrapper_and_asks_for_what_it_cannot_hold():
    drive(env := car(weight=lambda step: 2.0), 300)
    envs = reloaded(env, gymnasium.make_vec("MountainCar-v0", 3), VectorExplorationBonus, weight=1)
    envs.reset(seed=0)
    assert envs.step(np.zeros(3, int))[-1]["seqproj"]["bonus"].all()
    with pytest.raises(ValueError, match="pass weight="):
        reloaded(env, gymnasium.make("MountainCar-v0"))
    with pytest.raises(ValueError, match="observations must be those of the novelty"):
        reloaded(env, Walk(), weight=1)


def test_its_file_does_not_grow_with_the_run():
    envs, sizes = VectorExplorationBonus(gymnasium.make_vec("CartPole-v1", 64), seed=0), []
    envs.reset(seed=0)
    for _ in range(2):
        for _ in range(150):
            envs.step(np.zeros(64, int))
        envs.save(file := io.BytesIO())
        sizes.append(len(file.getvalue()))
    assert sizes[1] < sizes[0] + 8 * 6 * 1024  # at most a block of steps is waiting


def test_replayed_steps_get_the_bonus_of_the_moment():
    env = ExplorationBonus(Walk(), weight=2, novelty=counted(99, 3, 0, 0, 0))
    assert_allclose(env.bonus([0, 1]), [-0.4, 0.4], rtol=1e-5)
    env.novelty.update([1] * 96)
    assert_allclose(env.bonus(torch.tensor([0, 1, 2])), [-0.6, -0.6, 1.2], rtol=1e-5)
    with pytest.raises(ValueError, match="must be a batch"):
        env.bonus(0)


def test_with_smooth_features_of_ones_own_only_exact_repeats_count_as_visited():
    def bonuses(episodic):
        novelty = Novelty(2, features=lambda x: np.cos(x[:, :1] * np.arange(20)) + x[:, 1:], seed=0)
        return drive(car(weight=1, episodic=episodic, novelty=novelty), 500)[1]

    assert_equal(bonuses(None), bonuses(False))
    assert not np.allclose(bonuses(True), bonuses(False))
    (novelty := Novelty(Walk.observation_space, features=lambda x: np.eye(5)[x], seed=0)).update([1, 1, 1, 0])
    own, default = (ExplorationBonus(Walk(), weight=1, novelty=each) for each in (novelty, counted(1, 3, 0, 0, 0)))
    assert_allclose(drive(own, 9), drive(default, 9), atol=1e-6)


def test_wrapping_a_novelty_that_has_learned_leaves_its_scores_alone():
    (novelty := Novelty(2, seed=0)).update(np.random.default_rng(0).normal(size=(2000, 2)))
    before = novelty.score([9, 0])
    assert car(novelty=novelty).novelty.score([9, 0]) == before


def test_a_second_bonus_further_in_is_refused():
    (envs := VectorExplorationBonus(SyncVectorEnv([car]))).reset()
    with pytest.raises(ValueError, match="only one bonus"):
        envs.step(np.zeros(1, int))


def test_text_in_an_observation_is_left_out():
    space = spaces.Dict({"mission": spaces.Text(9), "state": Walk.observation_space})
    env = ExplorationBonus(TransformObservation(Walk(), lambda x: {"mission": "go", "state": x}, space), weight=1)
    assert drive(env, 300)[1].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"weight": -1}, "weight must"), ({"episodic": "yes"}, "episodic must"), ({"novelty": 3}, "novelty must")],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        car(**options)


def test_the_wrong_kind_of_environment_is_told_its_wrapper():
    with pytest.raises(TypeError, match="takes VectorExplorationBonus"):
        ExplorationBonus(SyncVectorEnv([Walk]))
    with pytest.raises(TypeError, match="takes ExplorationBonus"):
        VectorExplorationBonus(Walk())


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
def test_the_maze_and_the_wrapper_pass_gymnasiums_checks():
    check_env(ExplorationBonus(gymnasium.make("seqproj/Maze-v0", render_mode="rgb_array")))


def test_the_mazes_walls_hold_and_only_its_goal_pays():
    env, rewards = Maze(), []
    place, _ = env.reset(seed=0)
    for corner in [(0, 3), (2, 3), (2, 5), (4, 5), (4, 3), (6, 3), (6, 1), (4, 1), (4, 0)]:
        while tuple(place.astype(int)) != corner or (np.abs(place % 1 - 0.5).max() > 0.01 and corner != env.goal):
            place, reward, terminated, *_ = env.step((np.add(corner, 0.5) - place) / 0.4)
            rewards.append(reward)
    assert (sum(rewards), rewards[-1], terminated) == (1, 1, True)
    env.reset(seed=0)
    places = np.array([env.step(action)[0] for action in np.random.default_rng(0).normal(0, 9, (3000, 2))])
    assert not env.walls[tuple(places.astype(int).T)].any()


def test_the_environments_do_not_need_stable_baselines3():
    program = (
        "import sys; sys.modules['stable_baselines3'] = None; import seqproj.envs; print(1); import seqproj.envs.sb3"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.stdout, "pip install stable-baselines3" in done.stderr) == ("1\n", True)
