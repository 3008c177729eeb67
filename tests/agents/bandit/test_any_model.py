"""`BanditAgent`, and the general path that the built-in models' short cuts must match."""

import copy
import io
import pickle
from collections import deque

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_equal
from scipy import sparse

from seqproj import RewardModel, agents
from seqproj.agents import BanditAgent
from tests.agents.bandit.models import Fixed, Tally, TwoMethods
from tests.agents.bandit.players import (
    D,
    K,
    Kind,
    any_model,
    built_in_samplers,
    every_agent,
    over,
    sampling_agents,
)
from tests.oracle import refused

MASK, PRICES = [True, False, True, True, True], np.array([3.0, 1.0, 2.0, 5.0, 0.5])


def fixed(n=1, outputs=2):
    return Fixed(np.zeros((n, outputs)), np.ones((n, outputs, 3)))


def twins(agent, **options):
    """One agent on the short cut and one on the general path, each with a copy of the model.

    Only a built-in model has arms probed. `vary` rules that out.
    """
    settings = {"exploration": agent.exploration, "index": agent.index, "floor": agent.floor, "seed": 1} | options
    models = copy.deepcopy(agent.model), TwoMethods(copy.deepcopy(agent.model))
    return [BanditAgent(model, agent.arms, **settings) for model in models]


def vary(kind, agent):
    """Give each arm two rewards."""
    kind.teach(agent, np.full((2 * K, D), 0.1), np.arange(2.0 * K) / K, np.arange(2 * K) % K)
    return agent


def assert_same_decisions(kind, fused, general):
    seen = kind.observe(np.random.default_rng(1), 23)
    for options in ({}, {"mask": MASK}, {"mask": MASK, "values": PRICES}):
        assert_equal(fused.act_batch(seen, **options), general.act_batch(seen, **options))
        assert [fused.top(each, 3, **options) for each in seen] == [general.top(each, 3, **options) for each in seen]
    assert kind.play(fused, 60)[0] == kind.play(general, 60)[0]


# The short cuts against the general path


@built_in_samplers
@pytest.mark.parametrize("floor", [0.0, 0.05])
def test_a_short_cut_makes_the_general_paths_decisions(kind, floor):
    kind.play(agent := vary(kind, kind(floor=floor)), 15, pay=lambda reward: 4 + reward)
    assert_same_decisions(kind, *twins(agent))


@over("LinearHyperAgent", "ContextualHyperAgent")
@pytest.mark.parametrize(
    "options",
    [{"dim": 100}, {"dim": 8}, {"index": "coordinate"}, {"index": "sphere", "distribution": "balanced", "dim": 4}],
    ids=["with no cache", "with one", "ensemble", "balanced"],
)
def test_so_does_it_for_every_projection(kind, options):
    kind.play(agent := vary(kind, kind(**options)), 15)
    assert_same_decisions(kind, *twins(agent))


@over("Greedy", "ContextualGreedy", "LinUCB", "ContextualLinUCB")
def test_so_does_it_without_sampling(kind):
    kind.play(agent := vary(kind, kind()), 15, pay=lambda reward: 4 + reward)
    assert_same_decisions(kind, *twins(agent, policy="ucb"))


@sampling_agents
@pytest.mark.parametrize("options", [{}, {"floor": 0.1, "exploration": 0.5}, {"distribution": "balanced", "dim": 4}])
def test_a_released_agents_model_gives_its_probabilities(kind, options):
    if "dim" in options and "Hyper" not in kind.cls.__name__:
        options = {"ridge": None}
    kind.play(agent := vary(kind, kind(**options)), 6, pay=lambda reward: 4 + reward)
    seen = kind.observe(np.random.default_rng(1))
    for other in twins(agent):
        assert_allclose(other.probabilities(seen, MASK, values=PRICES), agent.probabilities(seen, MASK, values=PRICES))
        assert_allclose(other.scores(seen).mean, agent.scores(seen).mean)
        shares = np.bincount(other.act_batch([seen] * 4000), minlength=K) / 4000
        assert_allclose(shares, agent.probabilities(seen), atol=0.04)  # over four standard errors


def contrary(mean, factor, exploration):
    return -mean


def taught():
    (agent := agents.ContextualThompson(["a", "b", "c"], 1, noise_std=1, seed=0)).update(
        np.ones((3, 1)), list("abc"), [102.0, 100.0, 101.0]
    )
    return agent


def test_a_new_policy_is_one_function():
    agent = BanditAgent(taught().model, list("abc"), policy=contrary, floor=0.1, seed=0)
    assert_allclose(agent.probabilities([1.0], {"a", "c"}), [0.1, 0, 0.9])
    assert pd.Series(agent.act_batch(np.ones((200, 1)))).mode()[0] == "b"
    assert_allclose(agent.decide([1.0]).expected, agent.scores([1.0]).mean)


def test_a_users_policy_is_not_overruled_by_probing():
    trained = agents.ContextualHyperAgent(["tried", "untried"], 3, seed=0)
    trained.update(np.eye(3), "tried", [1.0, 1.2, 0.9])
    agent = BanditAgent(trained.model, trained.arms, policy=lambda mean, factor, _: mean * [1, 0], seed=0)
    assert_allclose(agent.probabilities([1.0, 0.0, 0.0]), [1, 0])
    assert {agent.act([1.0, 0.0, 0.0]) for _ in range(200)} == {"tried"}


def test_a_policy_that_returns_the_mean_and_the_factor_is_thompson_sampling():
    def sampling(mean, factor, exploration):
        return mean, exploration * factor

    own, built_in = (BanditAgent(taught().model, 3, policy=each, exploration=2) for each in (sampling, "thompson"))
    assert_allclose(
        own.probabilities([1.0], values=PRICES[:3] + 99), built_in.probabilities([1.0], values=PRICES[:3] + 99)
    )


@pytest.mark.parametrize("answer", [[1.0, 2.0], [[1.0, 2.0, np.nan]], (np.ones((1, 3)), np.ones((1, 2, 4))), None])
def test_a_policys_answer_is_checked(answer):
    agent = BanditAgent(taught().model, 3, policy=lambda *_: answer, seed=0)
    with pytest.raises((ValueError, TypeError), match=r"policy's (scores|factor) must"):
        agent.act([1.0])


def test_a_policy_is_saved_by_name_and_a_function_is_given_again():
    with pytest.raises(ValueError, match="policy must be one of 'thompson', 'ucb'"):
        BanditAgent(fixed(), 2, policy="best")
    for policy, best in (("ucb", 0), (contrary, 1)):
        BanditAgent(taught().model, 3, policy=policy).save(file := io.BytesIO())
        right, wrong = ({"policy": contrary}, {}) if callable(policy) else ({}, {"policy": contrary})
        assert set(BanditAgent.load(file, **right).act_batch(np.ones((50, 1)))) == {best}
        with pytest.raises(ValueError, match="policy="):
            BanditAgent.load(file, **wrong)


# A built-in model from outside


@every_agent
def test_an_agents_model_is_live_and_its_factor_is_the_posteriors(kind):
    agent, twin, xs = kind(centre=False), kind(centre=False), np.random.default_rng(0).normal(size=(4, D))
    assert isinstance(agent.model, RewardModel)
    agent.model.update(xs, [0] * 4, [1.0, 2.0, 3.0, 5.0], [1.0, 1.0, 2.0, 0.5])
    kind.teach(twin, xs, [1.0, 2.0, 3.0, 5.0], weight=[1.0, 1.0, 2.0, 0.5])
    mean, factor = agent.model.predict(xs)
    assert mean.shape == factor.shape[:2] == (4, K if kind.per_arm else 1)
    assert_allclose(mean.reshape(twin.scores(xs).mean.shape), twin.scores(xs).mean)
    if hasattr(agent, "report"):
        assert_allclose(factor[:, 0], xs @ (agent.posteriors[0] if kind.per_arm else agent.posterior).factor)
    else:
        assert_allclose(np.linalg.norm(factor, axis=-1).ravel(), twin.scores(xs).std.ravel())
    with refused(agent, "outputs must"):
        agent.model.update(xs, [9] * 4, np.ones(4), np.ones(4))


def test_a_table_agents_model_reads_raw_rows():
    users = [{"age": age, "town": town} for age in (20, 40, 60) for town in "ab"]
    agent = agents.ContextualHyperAgent.for_table(["x", "y"], users, landmarks=3, seed=0)
    agent.update(users, list("xyxyxy"), np.arange(6.0))
    for other in twins(agent):
        assert_allclose(other.probabilities(users[0]), agent.probabilities(users[0]))


@pytest.mark.parametrize("name", ["ContextualHyperAgent", "ContextualThompson"])
@pytest.mark.parametrize(
    "change",
    [
        lambda agent: agent.add_arm("new"),
        lambda agent: agent.drop_arm(0),
        lambda agent: (agent.drop_arm(0), agent.add_arm(0)),
    ],
)
def test_arms_that_another_agent_has_changed_are_noticed(name, change):
    agent, x = Kind(getattr(agents, name))(), np.ones(D)
    other = BanditAgent(agent.model, agent.arms)
    other.act(x), other.act_batch([x] * 8), change(agent)
    for call in (lambda: other.act(x), lambda: other.act_batch([x] * 8), lambda: other.update(x, K - 1, 1.0)):
        with refused(agent, "must have this agent's arms"):
            call()
    with pytest.raises(ValueError, match="arms must be as many as"):
        BanditAgent(agent.model, 2 * K)


@built_in_samplers
def test_on_a_built_in_model_it_saves_spawns_and_forgets(kind):
    agent = twins(kind())[0]
    kind.play(shard := agent.spawn(1)[0], 9)
    agent.merge(shard), agent.forget(0.9), agent.save(file := io.BytesIO(), checkpoint=True)
    assert (agent.t, kind.play(BanditAgent.load(file), 20)[0]) == (9, kind.play(agent, 20)[0])


# What a model is given


def test_one_input_comes_as_a_list_of_one_and_many_as_they_came():
    agent, image = BanditAgent(model := fixed(), ["a", "b"]), np.zeros((8, 8))
    agent.act(image), agent.scores("text"), agent.probabilities(context=[1, 2])
    assert [len(x) for x in model.asked] == [1, 1, 1]
    assert model.asked[0][0] is image
    for many in (("p", "q", "r"), pd.DataFrame({"a": [1, 2, 3]}), sparse.eye_array(3), {"ids": [1, 2, 3]}):
        agent = BanditAgent(model := fixed(3), ["a", "b"])
        agent.act_batch(many), agent.update(many, "b", [1, 2, 3])
        BanditAgent(other := fixed(3, 1)).act(actions=many)
        assert model.asked[0] is model.taught[0][0] is other.asked[0] is many


def test_update_hands_over_three_checked_arrays_that_the_model_may_keep():
    agent, rewards = BanditAgent(model := fixed(), ["a", "b"]), np.array([1.0, 2.0])
    agent.update("text", "b", True, 0.5, count=6)
    agent.update(context=["p", "q"], arm=["b", "a"], reward=rewards, weight=2, count=[1, 3])
    agent.update([], [], [])
    rewards[:] = 0
    assert_equal(model.taught, [(["text"], [1], [1.0], [3.0]), (["p", "q"], [1, 0], [1.0, 2.0], [2.0, 6.0])])
    assert ([array.dtype.kind for array in model.taught[0][1:]], agent.t) == (["i", "f", "f"], 3)
    for bad in [("x", "a", np.nan), (["x"], "a", [np.inf]), ("x", "c", 1), (["x"], "a", [1, 2]), ("xy", "a", [1, 2])]:
        with refused(agent, "^(reward|arm|context) must"):
            agent.update(*bad)


@pytest.mark.parametrize(
    "answer",
    [
        (np.zeros(2), np.ones((1, 2, 3))),
        (np.zeros((1, 2)), np.ones((2, 3))),
        (np.zeros((1, 3)), np.ones((1, 3, 3))),
        (np.zeros((2, 2)), np.ones((2, 2, 3))),
        ([[0, np.nan]], np.ones((1, 2, 3))),
        (np.zeros((1, 2)), np.full((1, 2, 3), np.inf)),
        ("high", "low"),
        None,
    ],
)
def test_a_wrong_answer_is_refused_with_the_models_name_and_the_shape_expected(answer):
    agent, twin = (BanditAgent(fixed(), 2, seed=0) for _ in range(2))
    good, agent.model.answer = agent.model.answer, answer
    for call in (agent.act, agent.scores, agent.probabilities):
        with pytest.raises((ValueError, TypeError), match=r"^Fixed.predict must .*\(1, 2\).*\(1, 2, M\)"):
            call("x")
    agent.model.answer = good
    assert [agent.act("x") for _ in range(30)] == [twin.act("x") for _ in range(30)]


def test_tensors_serve_and_the_index_may_change_its_length():
    model = Fixed(torch.tensor([[0.0, 1.0]], requires_grad=True), torch.zeros(1, 2, 4, dtype=torch.bfloat16))
    assert (agent := BanditAgent(model, ["a", "b"])).act("x") == "b"
    model.answer = [[5.0, 1.0]], np.zeros((1, 2, 0))
    assert agent.act("x") == "a"


def test_a_first_decision_that_is_refused_draws_nothing():
    with refused(agent := BanditAgent(Tally(1), floor=0.5), "floor must be at most 1/3"):
        agent.act(["p", "q", "r"])


@pytest.mark.parametrize("model", [object(), Tally, "ridge"])
def test_what_is_no_model_is_refused(model):
    with pytest.raises(TypeError, match=r"^model must"):
        BanditAgent(model)


# What needs more than two methods


@pytest.mark.parametrize(
    ("call", "method"),
    [
        (lambda agent: agent.add_arm(2), "add_output"),
        (lambda agent: agent.drop_arm(0), "drop_output"),
        (lambda agent: agent.forget(0.5), "forget"),
        (lambda agent: agent.spawn(2), "spawn"),
        (lambda agent: agent.save(io.BytesIO()), "state_dict"),
    ],
)
def test_the_method_that_a_model_lacks_is_named(call, method):
    with refused(agent := BanditAgent(fixed(), 2), f"method {method}, which Fixed lacks"):
        call(agent)


def test_a_model_with_the_further_methods_gets_the_further_calls():
    agent = BanditAgent(Tally(2), ["a", "b"], seed=0)
    agent.update([0, 0], ["a", "b"], [2.0, 4.0])
    agent.add_arm("c"), agent.drop_arm("a"), agent.forget(0.5)
    first, second = agent.spawn(2)
    first.update(0, "c", 1.0), second.update(0, "c", 2.0)
    agent.merge(first), agent.merge(second)
    assert (agent.arms, agent.t, len({first.model.seed, second.model.seed, None})) == (("b", "c"), 4, 3)
    assert_equal(agent.scores([0, 0]).mean, [[2, 3]] * 2)
    agent.act(0), agent.save(file := io.BytesIO(), checkpoint=True)
    assert BanditAgent.load(file, Tally(2)).act_batch([0] * 50) == agent.act_batch([0] * 50)
    with pytest.raises(ValueError, match="pass model="):
        BanditAgent.load(file)


def test_a_nested_state_of_tensors_comes_back_as_it_was():
    state = {
        "w": torch.ones(2, dtype=torch.bfloat16),
        3: [(1, None), np.float32(2), -np.inf],
        "n": deque([np.arange(2)], 5),
    }
    model = Tally(1)
    model.state_dict, model.load_state_dict = lambda: state, (loaded := []).append
    BanditAgent(model).save(file := io.BytesIO())
    BanditAgent.load(file, model)
    assert repr(loaded) == repr([state])
    state["f"] = print
    with pytest.raises(TypeError, match=r"Tally\.state_dict must hold"):
        BanditAgent(model).save(file)


@any_model
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda agent: pickle.loads(pickle.dumps(agent))])
def test_a_copy_goes_on_as_the_original_does(kind, clone):
    kind.play(agent := kind(), 5)
    assert kind.play(clone(agent), 30)[0] == kind.play(agent, 30)[0]


def test_the_model_is_asked_for_all_its_shards_at_once():
    model, asked = Tally(1), []
    model.spawn = lambda n: asked.append(n) or Tally(1).spawn(n)
    assert (len({id(shard.model) for shard in BanditAgent(model).spawn(3)}), asked) == (3, [3])


def test_shards_on_a_built_in_model_follow_the_agents_seed():
    kind = Kind(agents.LinearThompson)
    first, second = (kind.play(twins(kind(), seed=seed)[0].spawn(1)[0], 20)[0] for seed in (1, 2))
    assert first != second


def test_a_model_may_write_each_answer_over_the_last():
    model = Fixed(np.zeros((2, 1)), np.zeros((2, 1, 1)))
    model.predict = lambda x: (np.copyto(model.answer[0][:, 0], x), model.answer)[1]
    assert list(BanditAgent(model).act_batch([[1, 0], [0, 1]])) == [0, 1]


def test_inputs_can_be_passed_by_their_names():
    xs, arms, actions = np.eye(2), agents.ContextualHyperAgent(2, 2, seed=0), agents.LinearHyperAgent(2, seed=0)
    for _ in range(30):
        arms.update(context=xs, arm=[0, 1], reward=[1.0, 1.0])
        arms.update(context=xs, arm=[1, 0], reward=[0.0, 0.0])
        actions.update(features=xs, reward=[0.0, 1.0])
    assert arms.act(context=xs[1], explore=False) == actions.act(actions=xs, explore=False) == 1
    assert arms.act_batch(contexts=xs, explore=False) == [0, 1]
    assert arms.top(context=xs[0], k=2, explore=False) == [0, 1]
    assert actions.scores(actions=xs).mean.argmax() == actions.decide(actions=xs).expected.argmax() == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda agent: agent.act(), "missing the required argument 'context'"),
        (lambda agent: agent.scores(), "missing the required argument 'context'"),
        (lambda agent: agent.act(0, context=0), "multiple values for argument 'context'"),
        (lambda agent: agent.decide(0, explore=False), "unexpected keyword argument 'explore'"),
        (lambda agent: agent.update(0, 1), r"^update\(\) missing .* 'reward'"),
    ],
)
def test_a_mistyped_call_is_refused_as_python_would_refuse_it(call, message):
    agent = BanditAgent(fixed(), 2, seed=0)
    assert {agent.act(None), agent.act(context=None)} <= {0, 1}
    with pytest.raises(TypeError, match=message):
        call(agent)
