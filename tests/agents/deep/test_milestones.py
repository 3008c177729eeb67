import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Discrete
from gymnasium.wrappers import NormalizeObservation, TransformReward
from numpy.testing import assert_equal

from seqproj.agents import DeepHyperAgent
from seqproj.envs import ExplorationBonus
from tests.agents.deep.worlds import OneStep, constant, future, reloaded, small, split


def pole():
    return gymnasium.make("CartPole-v1")


def paying(*rewards):
    """Its episodes have one step, and pay these in turn."""
    return TransformReward(constant(0.0), lambda _, rest=iter(rewards): next(rest))  # noqa: B008


def weights(agent):
    """But for the last layers', which also follow the unit of the rewards."""
    return np.concatenate(
        [each.detach().ravel() for name, each in agent.network.named_parameters() if "features" in name]
    )


def test_evaluate_is_the_mean_return_of_a_plain_greedy_loop():
    agent, env, total = split(pole()).learn(50), pole(), 0
    for seed in range(7_000_000, 7_000_003):
        (observation, _), over = env.reset(seed=seed), False
        while not over:
            observation, reward, terminated, truncated, _ = env.step(agent.predict(observation)[0])
            total, over = total + reward, terminated or truncated
    assert agent.evaluate(pole(), 3, seed=7) == total / 3


def test_a_vector_environments_rows_share_the_episodes():
    rows = [lambda pay=pay: OneStep(Discrete(1), [np.int64(0)], lambda *_: pay, Discrete(1)) for pay in (1.0, 4.0)]
    assert split(constant(0.0)).evaluate(gymnasium.vector.SyncVectorEnv(rows), 3) == 3


def test_evaluating_and_saving_change_nothing_that_is_learned(tmp_path):
    watched = split(pole()).learn(60, eval_env=pole(), eval_every=25, eval_episodes=1, checkpoint_path=tmp_path / "a")
    assert_equal(weights(watched), weights(split(pole()).learn(60)))
    assert [each.steps for each in watched.evaluations] == [25, 50]


def test_the_best_agent_is_kept_also_after_resuming(tmp_path):
    files = {"best_path": tmp_path / "best", "checkpoint_path": tmp_path / "at{steps}", "checkpoint_every": 15}
    options, logs = {"eval_env": paying(1, 5, 2, 4), "eval_every": 10, "eval_episodes": 1, **files}, []
    split(constant(0.0)).learn(32, callback=logs.append, **options)
    assert {path.name for path in tmp_path.iterdir()} == {"best", "at10", "at15", "at20", "at30", "at32"}
    assert [log.get("eval_return") for log in logs[8:10]] == [None, 1]
    resumed = DeepHyperAgent.load(tmp_path / "at32", env=constant(0.0)).learn(10, **options)
    assert resumed.evaluations == [(10, 1), (20, 5), (30, 2), (40, 4)]
    assert DeepHyperAgent.load(tmp_path / "best").steps == 20


def test_a_short_run_still_has_a_best_agent(tmp_path):
    split(constant(0.0)).learn(3, eval_env=constant(1.0), best_path=tmp_path / "best{steps:03d}")
    assert DeepHyperAgent.load(tmp_path / "best003").evaluations == [(3, 1)]


def test_an_evaluation_has_the_statistics_of_training():
    agent, env = split(training := NormalizeObservation(pole())).learn(300), NormalizeObservation(pole())
    agent.evaluate(env, 1)
    assert_equal(env.obs_rms.mean, training.obs_rms.mean)
    assert env.update_running_mean
    with pytest.raises(ValueError, match="NormalizeObservation"):
        agent.evaluate(pole())


def test_bad_options_are_refused_before_any_step(tmp_path):
    agent = split(env := pole())
    for options, message in [
        ({"best_path": tmp_path / "a"}, "needs an eval_env"),
        ({"eval_env": env}, "a second environment"),
        ({"eval_env": constant(0.0)}, "eval_env must have"),
        ({"eval_env": gymnasium.wrappers.NormalizeReward(pole())}, "own rewards"),
        ({"eval_env": ExplorationBonus(pole())}, "own rewards"),
        ({"eval_every": 0}, "eval_every must"),
        ({"checkpoint_path": tmp_path / "no" / "a"}, "a folder that exists"),
        ({"eval_env": pole(), "best_path": tmp_path / "a", "checkpoint_path": tmp_path / "a"}, "must differ"),
    ]:
        with pytest.raises(ValueError, match=message):
            agent.learn(5, **options)
    assert agent.steps == 0


@pytest.mark.parametrize("build", [small, split])
def test_a_schedule_is_the_same_as_setting_the_rate_by_hand(build):
    by_hand = build(pole(), learning_rate=0.01).learn(30)
    by_hand.learning_rate, before = 0, weights(by_hand)
    assert_equal(weights(by_hand.learn(30)), before)
    scheduled = build(pole(), learning_rate=lambda step: 0.01 * (step < 30)).learn(60)
    assert_equal(weights(scheduled), before)
    assert scheduled.learning_rate == 0


def test_the_rate_can_change_after_loading():
    agent = reloaded(split(pole(), learning_rate=0.01).learn(30), env=pole())
    assert agent.learning_rate == 0.01
    agent.learning_rate, before = 0, weights(agent)
    unit, values = agent._run.learner.unit, copy.deepcopy(agent.network["value"].head.state_dict())
    assert_equal(weights(agent.learn(30)), before)
    for name, now in agent.network["value"].head.state_dict().items():
        np.testing.assert_allclose(now * agent._run.learner.unit, values[name] * unit, rtol=1e-4)
    with pytest.raises(ValueError, match="learning_rate must"):
        agent.learning_rate = -1
    assert reloaded(agent).learning_rate == 0


def falling(step):
    return 0.01 / (1 + step)


def test_a_copy_keeps_a_schedule_and_a_file_asks_for_it():
    agent = split(pole(), learning_rate=falling).learn(30)
    loaded, twins = reloaded(agent, env=pole()), [copy.deepcopy(agent), pickle.loads(pickle.dumps(agent))]
    assert_equal([future(twin) for twin in twins], [future(agent)] * 2)
    with pytest.raises(ValueError, match="saved with a schedule"):
        loaded.learn(1)
    loaded.learning_rate = falling
    assert loaded.learn(5).learning_rate == falling(34)
