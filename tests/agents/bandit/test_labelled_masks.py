"""Masks and values that name their options."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from seqproj import agents
from tests.agents.bandit.players import LINEAR, D, K, any_model, over
from tests.oracle import refused

SHELF = pd.DataFrame(np.random.default_rng(0).normal(size=(3, D)), index=["p", "q", "r"])
one_model = over(*LINEAR, "own model")


@one_model
@pytest.mark.parametrize("index", [["p", "q", "r"], [2, 0, 1], [0, 1, 2]])
def test_a_series_with_the_shelfs_index_is_read_by_label(kind, index):
    agent, shelf = kind(), SHELF.set_axis(index)
    mask = pd.Series([True, False, False], index).iloc[[1, 2, 0]]
    assert (agent.act(shelf, mask), agent.top(shelf, 3, mask), agent.probabilities(shelf, mask)[0]) == (0, [0], 1)
    for masks in (mask, [mask, mask], pd.DataFrame([mask, mask])):
        assert list(agent.act_batch([shelf, shelf[::-1]], masks)) == [0, 2]
    if not hasattr(agent, "n_features"):
        assert list(agent.act_batch(pd.Series([shelf, shelf[::-1]]), mask)) == [0, 2]


def test_so_are_values_and_so_is_a_raw_table():
    shelf = pd.DataFrame({"size": [1.0, 2.5, 4.0]}, index=["p", "q", "r"])
    agent = agents.LinearHyperAgent.for_table(shelf, seed=0)
    agent.update(shelf, [1.0, 1.0, 1.0])
    assert agent.act(shelf, values=pd.Series({"q": 9, "r": 1, "p": 1}), explore=False) == 1


CONTAINERS = {
    "dict": dict,
    "Series": pd.Series,
    "columns": lambda row: {label: [cell] for label, cell in row.items()},
    "rows": lambda row: [row],
    "pandas": lambda row: pd.DataFrame([row]),
    "Polars": lambda row: pl.DataFrame([row]),
    "Arrow": lambda row: pa.Table.from_pylist([row]),
}
every_container = pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)


def player(options, kind):
    """An agent that expects a reward of about 1 from two options, and a function for its position of choice."""
    if kind == "arms":
        agent = agents.ContextualGreedy(options, 1, seed=0)
        agent.update([[1.0]] * 2, options, [1.0, 1.0])
        return agent, lambda **given: options.index(agent.act_batch([[1.0]], **given)[0])
    agent = agents.LinearThompson(1, seed=0)
    agent.update([1.0], 1.0)
    return agent, lambda **given: agent.act_batch([pd.DataFrame([1.0, 1.0], options)], explore=False, **given)[0]


@every_container
@pytest.mark.parametrize("kind", ["arms", "actions"])
@pytest.mark.parametrize(
    ("options", "labels"), [([101, 102], ["102", "101"]), ([1.0, 2.0], ["2", "1.0"]), (["tea", "ale"], ["ALE", "Tea "])]
)
def test_labels_that_are_spelt_like_the_options_are_matched(container, kind, options, labels):
    _, choose = player(options, kind)
    for first in (0, 1):
        assert choose(mask=container({labels[0]: bool(first), labels[1]: not first})) == first
        assert choose(values=container({labels[0]: 1 + first, labels[1]: 2 - first})) == first
        assert choose(mask={labels[first]}) == 1 - first


@every_container
@pytest.mark.parametrize("kind", ["arms", "actions"])
@pytest.mark.parametrize("name", ["mask", "values"])
@pytest.mark.parametrize(
    ("options", "labels", "fault"),
    [
        (["a", "b"], ["may_b", "may_a"], "'may_a'.*which are no"),
        (["a", "b"], ["b", "c"], "'c'.*which are no"),
        (["a", "b"], ["b"], "none for.*'a'"),
        (["a", "b"], ["b", "a", "A"], "one twice"),
        (["ab", "AB"], ["Ab", "ab"], "'Ab'.*which are no"),
    ],
)
def test_labels_that_fit_no_reading_are_refused_with_the_cause(container, kind, name, options, labels, fault):
    agent, choose = player(options, kind)
    with refused(agent, f"{name} must have one label for each of the {kind}.*{fault}"):
        choose(**{name: container(dict.fromkeys(labels, 1))})


@pytest.mark.parametrize("kind", ["arms", "actions"])
@pytest.mark.parametrize("options", [["a", "b"], [1, 2]])
def test_default_labels_say_nothing_and_others_that_are_numbers_do(kind, options):
    (agent, choose), flags = player(options, kind), np.array([[False, True]])
    for mask in (pd.Series(flags[0]), pd.DataFrame(flags), pl.DataFrame(flags)):
        assert choose(mask=mask) == 1
    with refused(agent, "which are no"):
        choose(mask=pd.Series([False] * 7 + [True]).iloc[6:])
    with refused(agent, "values must give a number"):
        choose(values={options[0]})


@one_model
def test_a_label_that_could_mean_two_actions_is_refused(kind):
    agent = kind()
    with refused(agent, "repeats a label"):
        agent.act(SHELF.set_axis(list("ppq")), pd.Series([False, True, False], list("qpp")))
    with refused(agent, "could be the actions' positions or their index"):
        agent.act(SHELF.set_axis([2, 0, 1]), {0})
    assert (agent.act(SHELF.reset_index(drop=True), {2}), agent.act(SHELF.set_axis([7, 0, 9]), {7})) == (2, 0)


@one_model
def test_actions_without_labels_take_a_series_in_turn_and_no_set(kind):
    agent, mask = kind(), pd.Series([True, False, False], [2, 0, 1])
    assert agent.act(SHELF.to_numpy(), mask) == 0
    assert agent.act(SHELF.reset_index(drop=True), mask.set_axis([9, 3, 7])) == 0
    with refused(agent, "the actions have no labels"):
        agent.act(SHELF.to_numpy(), {"p"})


FILMS = {"title": ["p", "q", "r"], "code": [11, 12, 13], "minutes": [90.5, 80.0, 99.5]}


@pytest.mark.parametrize(
    "table", [dict, pd.DataFrame, pl.DataFrame, pa.table, lambda columns: pd.DataFrame(columns).to_dict("records")]
)
def test_a_column_of_names_labels_actions_that_have_no_index(table):
    agent, films = agents.LinearHyperAgent.for_table(table(FILMS), seed=0), table(FILMS)
    mask = pd.Series({"r": True, "p": False, "q": False})
    assert [agent.act(films, each) for each in (mask, mask.to_dict(), {"r"})] == [2, 2, 2]
    if table is not dict:  # a list of dicts is one set of actions
        assert list(agent.act_batch([films, films], [{"q"}, mask])) == [1, 2]
    assert agent.act(films, mask.set_axis([11, 12, 13])) == 0
    with refused(agent, "may or may not be the actions' column 'code'"):
        agent.act(films, mask.set_axis([13, 11, 12]))
    with refused(agent, "may or may not be the actions' column 'title'"):
        agent.act(films, mask.set_axis(["r", "p", "z"]))


def test_one_set_of_actions_for_many_contexts_is_read_by_label():
    films, users = pd.DataFrame(FILMS).set_index("title"), pd.DataFrame({"age": [20.0, 30.0]})
    agent = agents.LinearHyperAgent.for_table(films, context=users, seed=0)
    masks = pd.DataFrame({"r": [True, False], "p": [False, True], "q": [False, False]})
    assert list(agent.act_batch(films, masks, context=users)) == [2, 0]
    assert list(agent.act_batch(films, masks.iloc[0], context=users)) == [2, 2]


@pytest.mark.parametrize(("index", "action"), [([2, 0, 1], 2), (["2", "0", "1"], 2), (["up", "left", "down"], 0)])
def test_numbered_actions_go_by_an_index_of_their_numbers(index, action):
    assert agents.TabularHyperAgent(1, 3).act(0, pd.Series([True, False, False], index)) == action


@any_model
@pytest.mark.parametrize("dtype", [object, "boolean", "bool[pyarrow]", "Int64"])
def test_booleans_of_any_type_are_a_mask_unless_one_is_missing(kind, dtype):
    agent, seen = kind(), kind.observe(np.random.default_rng(0), 2)
    masks = pd.DataFrame(np.eye(K, dtype=bool)[[3, 1]]).astype(dtype)
    assert (list(agent.act_batch(seen, masks)), agent.act(seen[0], masks.iloc[0])) == ([3, 1], 3)
    masks.iloc[0, 0] = None
    with refused(agent, "^mask must hold True and False"):
        agent.act_batch(seen, masks)


def test_the_tabular_agent_takes_such_a_mask_too():
    assert agents.TabularHyperAgent(1, 2).act(0, np.array([False, True], dtype=object)) == 1
