"""What a logger sees, and each arm's own factor."""

import copy
import math

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

from seqproj import PosteriorFactor, ProjectorBank, SequentialProjector, anytime_eps
from seqproj.agents import ContextualHyperAgent, LinearHyperAgent, TabularHyperAgent
from seqproj.envs import ProjectTransitions, VectorProjectTransitions
from tests.oracle import refused, ridge_by_qr

KEYS = ["t", "distortion", "band", "inside", "eps", "good", "tau", "guaranteed"]
X = np.array([3.0, 0.0])

# How each is built from its options, how it steps, and its band after two steps at δ = 0.1.
WATCHED = {
    "scalar": (SequentialProjector, lambda it: it.update(3.0), lambda: anytime_eps(200, 0.1, 19)),
    "vector": (lambda **o: SequentialProjector(n_features=2, **o), lambda it: it.update(X), lambda: by_volume(0.1)),
    "factor": (lambda **o: PosteriorFactor(2, **o), lambda it: it.update(X, 1), lambda: by_volume(0.1)),
    "one model": (lambda **o: LinearHyperAgent(2, ridge=1, **o), lambda it: it.update(X, 1), lambda: by_volume(0.1)),
    "per arm": (
        lambda **o: ContextualHyperAgent(4, 2, ridge=1, **o),
        lambda it: it.update(X, 2, 1),
        lambda: by_volume(0.025),
    ),
    "bank": (lambda **o: ProjectorBank(4, **o), lambda it: it.update(2, 3.0), lambda: anytime_eps(200, 0.025, 19)),
    "tabular": (
        lambda **o: TabularHyperAgent(2, 2, ridge=1.0, **o),
        lambda it: it.update(0, 1, 0, 1, False),
        lambda: anytime_eps(200, 0.025, 3),
    ),
}


def by_volume(delta):
    return anytime_eps(200, delta, n_features=2, log_det=math.log(19))


@pytest.mark.parametrize("name", WATCHED)
@pytest.mark.parametrize("distribution", ["sphere", "balanced"])
def test_metrics_are_the_same_floats_at_every_call_with_the_proved_band(name, distribution):
    build, step, band = WATCHED[name]
    thing, balanced = build(dim=200, distribution=distribution, seed=0), distribution == "balanced"
    first = thing.metrics()
    step(thing), step(thing)
    later = thing.metrics(delta=0.1)
    assert (list(first), list(first)[: len(KEYS)]) == (list(later), KEYS)
    assert {type(value) for value in [*first.values(), *later.values()]} == {float}
    expected = {"t": 2, "band": 0 if balanced else band(), "inside": 1, "good": 1, "tau": -1, "guaranteed": balanced}
    assert {key: later[key] for key in expected} == pytest.approx({key: float(each) for key, each in expected.items()})
    assert (abs(later["distortion"]) < 1e-12) == balanced
    with refused(thing, "delta"):
        thing.metrics(delta=1)


def test_metrics_show_the_worst_stream_and_the_first_failure():
    bank = ProjectorBank(5, 3, seed=0)
    bank.update(np.arange(100) % 5, 1.0)
    figures = bank.metrics()
    assert (figures["distortion"], figures["tau"]) == (max(bank.distortion, key=abs), bank.tau[bank.tau >= 0].min())


def test_the_band_is_infinite_where_none_is_proved():
    narrow, forgetful, grown = (
        LinearHyperAgent(9, 8, ridge=1),
        LinearHyperAgent(2, 64, ridge=1),
        ContextualHyperAgent(2, 2, 64, ridge=1),
    )
    forgetful.forget(0.5)
    grown.add_arm(2)
    assert [each.metrics()["band"] for each in (narrow, forgetful, grown, copy.deepcopy(grown))] == [math.inf] * 4
    assert grown.posteriors[2].metrics()["band"] == pytest.approx(anytime_eps(64, 0.05, n_features=2, log_det=0))


def test_dropping_an_arm_does_not_hand_its_share_of_delta_to_the_others():
    agent = ContextualHyperAgent(5, 2, 64, ridge=1)
    before = agent.metrics()["band"]
    agent.drop_arm(0)
    assert copy.deepcopy(agent).metrics()["band"] == pytest.approx(before)


def test_an_arms_factor_is_its_own_live_regression_even_as_arms_move():
    rng, agent = np.random.default_rng(0), ContextualHyperAgent(list("abc"), 3, 64, ridge=1, seed=0)
    factor, xs, ys = agent.posteriors["c"], rng.normal(size=(30, 3)), 5 + rng.normal(size=30)
    trace = factor.projector.record()
    agent.update(xs[:10], "b", ys[:10])
    agent.drop_arm("a")
    agent.update(xs[10:], "c", ys[10:])
    S = np.eye(3) + xs[10:].T @ xs[10:]
    assert list(agent.posteriors) == ["b", "c"]
    assert_allclose(factor.mean, ridge_by_qr(xs[10:], ys[10:] - ys.mean()))
    assert_allclose(factor.offset + xs @ factor.mean, agent.scores(xs).mean[:, 1])
    assert_allclose(factor.covariance, factor.noise_std**2 * np.linalg.inv(S))
    assert_allclose(factor.factor, factor.noise_std * np.linalg.solve(S, factor.projector.sum))
    assert factor.projector.log_det == pytest.approx(np.linalg.slogdet(S)[1])
    assert trace.distortion[-1] == factor.projector.distortion == factor.report().distortion
    assert agent.report().distortion == max((each.report().distortion for each in agent.posteriors.values()), key=abs)


def test_an_arms_factor_is_for_reading_and_ends_with_its_arm():
    agent = ContextualHyperAgent(["a", "b"], 2, seed=0)
    factor = agent.posteriors["a"]
    for call in (lambda: factor.update(X, 1), lambda: factor.forget(0.5), lambda: copy.deepcopy(factor.projector)):
        with refused(agent, "reading only|cannot be saved"):
            call()
    agent.drop_arm("a")
    assert "a" not in agent.posteriors
    with refused(agent, "arm must be one of"):
        _ = factor.mean


def test_the_wrappers_put_the_band_in_info():
    for wrap, env, action in (
        (ProjectTransitions, gymnasium.make("CartPole-v1"), 0),
        (VectorProjectTransitions, gymnasium.make_vec("CartPole-v1", 1), np.array([0])),
    ):
        env = wrap(env, SequentialProjector(99, n_features=4, seed=0), lambda step: step.observation, delta=0.2)
        env.reset(seed=0)
        figures = env.step(action)[-1]["seqproj"]
        assert (figures["band"], figures["inside"]) == (env.projector.anytime_eps(0.2, "volume"), True)
