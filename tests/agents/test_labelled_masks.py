"""Masks and values as pandas hands them out."""

import numpy as np
import pandas as pd
import pytest

from seqproj import DataWarning, agents
from tests.agents.players import LINEAR, D, K, any_model, over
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


@one_model
def test_labels_that_cannot_be_matched_are_not_read_in_silence(kind):
    agent, flags = kind(), [False, True, False]
    assert agent.act(SHELF, pd.Series(flags)) == 1
    with pytest.warns(DataWarning, match="read by position"):
        assert agent.act(SHELF, pd.Series(flags, ["p", "x", "r"])) == 1
    with refused(agent, "repeats a label"):
        agent.act(SHELF.set_axis(list("ppq")), pd.Series(flags, list("qpp")))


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
