"""What every bandit agent promises."""

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from tests.agents.bandit.players import (
    LINEAR,
    PER_ARM,
    D,
    K,
    any_model,
    any_sampler,
    built_in,
    every_agent,
    over,
)
from tests.oracle import refused, ridge_by_qr


def uniform(choices, options):
    counts = np.bincount(choices, minlength=K)
    return counts.sum() == counts[options].sum() and stats.chisquare(counts[options]).pvalue > 1e-4


@any_model
def test_it_learns(kind):
    regrets = kind.play(kind(), 600)[1]
    assert regrets[300:].mean() < 0.3  # a random choice loses about 1.5


@any_model
def test_one_seed_gives_one_run(kind):
    assert kind.play(kind(1), 100)[0] == kind.play(kind(1), 100)[0]


@any_sampler
def test_another_seed_gives_another_run(kind):
    assert kind.play(kind(1), 100)[0] != kind.play(kind(2), 100)[0]


@any_model
def test_ties_are_broken_evenly_among_allowed_options(kind):
    agent = kind()
    kind.play(agent, 0 if kind.per_arm else 20)
    same = np.zeros(D) if kind.per_arm else np.tile([0.3, -1.7, 0.9], (K, 1))
    assert uniform([agent.act(same) for _ in range(5000)], [0, 1, 2, 3, 4])
    assert uniform([agent.act(same, [False, True, False, True, True]) for _ in range(3000)], [1, 3, 4])


@over(*LINEAR, "SparseHyperAgent", "own model")
def test_one_theta_scores_all_actions(kind):
    # Under any one θ the middle action lies between the others.
    agent, actions = kind(), np.array([[1, 0, 0], [0.5, 0.5, 0], [0, 1, 0]])
    agent.update([[1, 0, 0], [0, 0, 1]], [0.1, 0.0])
    assert 1 not in {agent.act(actions) for _ in range(500)}


@any_model
def test_a_masked_option_is_never_chosen(kind):
    agent, observation = kind(), kind.observe(np.random.default_rng(5))
    kind.play(agent, 200)
    mask = np.arange(K) != kind.values(observation).argmax()
    assert all(mask[agent.act(observation, mask)] for _ in range(300))


@any_model
@pytest.mark.parametrize("mask", [[False] * K, [True] * (K + 1), [0, 1, 2, 3, 4], ["a"] * K, [np.nan] * K, True, []])
def test_a_bad_mask_is_refused(kind, mask):
    agent = kind()
    with refused(agent, "^mask must"):
        agent.act(kind.observe(np.random.default_rng(0)), mask)


@built_in
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e200])
def test_one_bad_value_is_refused_alone_or_in_a_batch(kind, bad):
    agent, rng = kind(), np.random.default_rng(0)
    kind.play(agent, 5)
    observation, xs, rewards = kind.observe(rng), rng.normal(size=(3, D)), np.array([1, bad, 1])
    observation.flat[-1] = bad
    spoilt = xs.copy()
    spoilt[1, 1] = bad
    for name, call in [
        ("actions|context", lambda: agent.act(observation)),
        ("features|context", lambda: kind.teach(agent, spoilt[1], 1.0)),
        ("features|context", lambda: kind.teach(agent, spoilt, np.ones(3))),
        ("reward", lambda: kind.teach(agent, xs[0], bad)),
        ("reward", lambda: kind.teach(agent, xs, rewards)),
    ]:
        with refused(agent, f"^({name}) "):
            call()


@every_agent
def test_a_wrong_shape_is_refused(kind):
    agent = kind()
    for call in [
        lambda: agent.act(np.ones((2, D + 1))),
        lambda: agent.act(np.ones((2, 2, D))),
        lambda: agent.act([]),
        lambda: kind.teach(agent, np.ones(D + 1), 1.0),
        lambda: kind.teach(agent, np.ones((2, D)), 1.0),
        lambda: kind.teach(agent, np.ones((2, D)), [1.0, 2.0, 3.0]),
    ]:
        with refused(agent, "must have"):
            call()


@built_in
@pytest.mark.parametrize(
    ("name", "value"), [("ridge", 0), ("ridge", np.nan), ("noise_std", 0), ("noise_std", -1), ("seed", -1)]
)
def test_a_bad_argument_is_named(kind, name, value):
    with pytest.raises(ValueError, match=f"^{name} must"):
        kind(**{name: value})


@any_model
def test_batch_size_does_not_matter(kind):
    rng = np.random.default_rng(0)
    xs, rewards, arms = rng.normal(size=(100, D)), rng.normal(size=100), rng.integers(K, size=100)
    agents = [kind() for _ in range(3)]
    for x, reward, arm in zip(xs, rewards, arms, strict=True):
        kind.teach(agents[0], x, reward, arm)
    for agent, n_batches in zip(agents[1:], (1, 10), strict=True):
        for part in np.split(np.arange(100), n_batches):
            kind.teach(agent, xs[part], rewards[part], arms[part])
    observation = kind.observe(rng)
    assert_array_equal(agents[0].scores(observation), agents[1].scores(observation))
    assert kind.play(agents[0], 50)[0] == kind.play(agents[1], 50)[0] == kind.play(agents[2], 50)[0]


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


FORMS = {
    "list": np.ndarray.tolist,
    "int8": lambda a: a.astype(np.int8),
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "pandas": lambda a: pd.Series(a) if a.ndim == 1 else pd.DataFrame(a).astype({0: "Int64"}),
    "sparse": lambda a: sparse.csr_matrix(a),
    "tensor": lambda a: torch.tensor(a, dtype=torch.bfloat16, requires_grad=True),
}


@built_in
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_inputs_form_does_not_matter(kind, form):
    plain, other, rng = kind(), kind(), np.random.default_rng(0)
    for _ in range(5):
        observation, xs, rewards = (
            np.round(3 * a) for a in (kind.observe(rng), rng.normal(size=(2, D)), rng.normal(size=2))
        )
        assert other.act(form(observation)) == plain.act(observation)
        for agent, shape in ((plain, np.array), (other, form)):
            kind.teach(agent, shape(xs), shape(rewards))
            kind.teach(agent, shape(xs[0]), np.float32(rewards[0]))
    assert_array_equal(other.scores(form(observation)), plain.scores(observation))


@any_model
def test_a_callers_array_is_neither_kept_nor_changed(kind):
    fresh, reusing, buffer = kind(), kind(), np.empty(D)
    for x in np.random.default_rng(0).normal(size=(20, D)):
        buffer[:] = x
        kind.teach(reusing, buffer, 1.0, weight=2.0)
        kind.teach(fresh, x.copy(), 1.0, weight=2.0)
        assert_array_equal(buffer, x)
    buffer[:] = np.nan
    assert kind.play(fresh, 20)[0] == kind.play(reusing, 20)[0]


@built_in
@pytest.mark.parametrize("unit", [1e-3, 1e4])
def test_with_the_noise_learned_the_rewards_unit_does_not_matter(kind, unit):
    assert kind.play(kind(), 300, pay=lambda r: unit * r)[0] == kind.play(kind(), 300)[0]


@over(*PER_ARM, "ContextualSparseHyperAgent")
@pytest.mark.parametrize("origin", [-50, 1e4])
def test_with_one_model_per_arm_neither_does_their_origin(kind, origin):
    assert kind.play(kind(), 300, pay=lambda r: origin + r)[0] == kind.play(kind(), 300)[0]


@every_agent
@pytest.mark.filterwarnings("ignore::seqproj.DataWarning")
def test_one_huge_row_leaves_the_mean_with_a_qr_solution(kind):
    rng, agent = np.random.default_rng(0), kind(ridge=1, noise_std=1)
    xs, rewards, probe = rng.normal(size=(50, D)), rng.normal(size=50), rng.normal(size=D)
    xs[20] *= 1e8
    kind.teach(agent, xs, rewards)
    mean = agent.scores(probe if kind.per_arm else [probe]).mean[0]
    assert_allclose(mean, probe @ ridge_by_qr(xs, rewards), rtol=1e-9)
