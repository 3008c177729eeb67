"""The same value gives the same features, and a column is used or a warning says why not. Dense and sparse alike."""

import datetime
import enum
import io
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal
from scipy import sparse

from seqproj import DataWarning
from seqproj.agents import ContextualHyperAgent, ContextualSparseHyperAgent, LinearHyperAgent, SparseHyperAgent
from seqproj.features import TableFeatures

pytestmark = pytest.mark.filterwarnings("error::seqproj.DataWarning")
both = pytest.mark.parametrize("kind", [ContextualHyperAgent, ContextualSparseHyperAgent])
BIG, TOKYO = 2**60 + 1, ZoneInfo("Asia/Tokyo")


class Plan(str, enum.Enum):  # noqa: UP042, since a StrEnum would print as its value
    PRO = "pro"
    FREE = "free"


def reloaded(agent):
    agent.save(file := io.BytesIO(), checkpoint=True)
    return type(agent).load(io.BytesIO(file.getvalue()))


def features(agent, rows):
    """A sparse agent shows its features only in its prior, which is a random projection of them."""
    return (
        agent.model.predict(rows)[1]
        if isinstance(agent, ContextualSparseHyperAgent)
        else agent.features.transform(rows)
    )


def alike(kind, cells, first, second, **options):
    agent = reloaded(kind.for_table(1, {"x": cells} if isinstance(cells, list) else cells, dim=32, seed=0, **options))
    return np.allclose(features(agent, [{"x": first}]), features(agent, [{"x": second}]), atol=1e-6)


NOON = datetime.datetime(2026, 3, 2, 14, 30)
TIMES = [NOON + datetime.timedelta(hours=7 * k) for k in range(12)]
IN_TOKYO = [time.replace(tzinfo=TOKYO) for time in TIMES]


@both
@pytest.mark.parametrize(
    ("cells", "first", "second"),
    [
        ([0, 1], 1, True),
        ([0, 1], 0, np.False_),
        (["02134", "10001"], "02134", 2134),
        (["pro", "free"], "pro", Plan.PRO),
        ([Plan.PRO, Plan.FREE], "pro", Plan.PRO),
        ([0.1, 0.2], 0.1, float(np.float32(0.1))),
    ],
)
def test_one_category_in_two_types(kind, cells, first, second):
    assert alike(kind, cells, first, second, categories="x")
    assert not alike(kind, cells, second, "unseen", categories="x")


@both
@pytest.mark.parametrize(
    ("cells", "first", "second"),
    [
        (["1.1", "1.2", "2.0.1"], "1.1", "1.10"),
        (["02134", "002134"], "02134", 2134),
        (["02134", "002134"], "002134", 2134),
        (["NA", None, "FR"], "NA", None),
        (["NA", None, "FR"], "NA", "unseen"),
        (pl.DataFrame({"x": [BIG, None]}), BIG, BIG + 2),
        ([BIG, None], BIG, BIG + 2),
    ],
)
def test_different_values_stay_different(kind, cells, first, second):
    assert not alike(kind, cells, first, second, categories="x")


@both
@pytest.mark.parametrize(
    ("cells", "first", "second"),
    [
        (IN_TOKYO, IN_TOKYO[3], IN_TOKYO[3].astimezone(datetime.UTC)),
        (IN_TOKYO, IN_TOKYO[3], IN_TOKYO[3].timestamp()),
        ([time.isoformat() for time in IN_TOKYO], IN_TOKYO[3], IN_TOKYO[3].astimezone(datetime.UTC).isoformat()),
        ([f"{time:%Y%m%d%H%M%S}" for time in TIMES], "20260302143000", NOON),
        ([int(f"{time:%Y%m%d%H%M%S}") for time in TIMES], 20260302143000, NOON),
    ],
)
def test_one_instant_in_two_forms(kind, cells, first, second):
    assert alike(kind, cells, first, second)
    assert not alike(kind, cells, first, TIMES[5])


def test_a_compact_date_has_its_hour_and_weekday():
    fitted = TableFeatures.fit({"x": [f"{time:%Y%m%d%H%M%S}" for time in TIMES]})
    found = dict(zip(fitted.names, fitted.transform({"x": "20260302143000"}), strict=True))
    assert found["x weekday=Monday"] == 1
    assert found["x hour, sin 24 h"] == pytest.approx(np.sin(2 * np.pi * 14.5 / 24))


def test_eight_digits_that_spell_a_date_are_one_to_every_constructor():
    sample = {"date": [20240131, 20240201, 20240215]}
    assert "date weekday=Monday" in TableFeatures.fit(sample).names
    assert "date weekday=Monday" in ContextualHyperAgent.for_table(2, sample).features.names


@both
def test_a_trend_in_a_date_is_learned(kind):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"joined": pd.Timestamp("2025-01-01") + pd.to_timedelta(rng.uniform(0, 365, 1000), "D")})
    right, arms, agent = frame.joined.dt.month > 7, rng.integers(2, size=1000), kind.for_table(2, frame, seed=0)
    agent.update(frame, arms, arms == right)
    assert np.mean(agent.act_batch(frame, explore=False) == right) > 0.93


@pytest.mark.parametrize(
    ("table", "levels"),
    [
        (pl.DataFrame({"x": pl.Series(["10", "20", "30"], dtype=pl.Categorical)}), "10 20 30"),
        (pa.table({"x": pa.array(["10", "20", "30"]).dictionary_encode()}), "10 20 30"),
        (pd.DataFrame({"x": pd.Categorical(["a", "b"], ["a", "b", "c"])}), "a b c"),
        (pl.DataFrame({"x": pl.Series(["a", "b"], dtype=pl.Enum(["a", "b", "c"]))}), "a b c"),
        (pa.Table.from_pandas(pd.DataFrame({"x": pd.Categorical(["a", "b"], ["a", "b", "c"])})), "a b c"),
        (pa.Table.from_pandas(pd.DataFrame({"x": list("abc")}).iloc[[2, 0, 1]]), "a b c"),
    ],
)
def test_declared_categories_have_their_places_and_a_saved_index_has_none(table, levels):
    assert TableFeatures.fit(table).names == (*(f"x={level}" for level in levels.split()), "x=<other>", "intercept")


@both
def test_long_ids_beside_a_gap_stay_exact(kind):
    table = pl.DataFrame({"x": [BIG, BIG + 2, None]})
    agent = kind.for_table(1, table, categories="x", seed=0)
    assert_equal(features(agent, table), features(agent, table.to_dicts()))
    assert_equal(features(agent, table.to_arrow()), features(agent, table.to_dicts()))


def test_long_ids_in_a_row_are_labels_to_a_sparse_agent():
    rows = [{"user_id": BIG + k} for k in range(100)]
    (agent := ContextualSparseHyperAgent.for_table(1, rows)).update(rows, 0, np.arange(100) % 2)
    assert agent.n_weights == 101


def test_a_plain_agent_refuses_times_from_any_library():
    for table in (frame := pl.DataFrame({"x": TIMES, "y": range(12)}), frame.to_arrow(), frame.to_pandas()):
        with pytest.raises(TypeError, match="must hold real numbers"):
            ContextualHyperAgent(2, 2).act_batch(table)


@pytest.mark.parametrize("options", [{}, {"categories": "c"}])
def test_tuples_that_repeat_are_single_categories(options):
    fitted = TableFeatures.fit(pd.DataFrame({"c": [(1, 2), (2, 1)] * 10}), **options)
    assert fitted.names == ("c=(1, 2)", "c=(2, 1)", "c=<other>", "intercept")
    assert_equal(fitted.transform([{"c": (2, 1)}]), [[0, 1, 0, 1]])


def test_a_new_category_is_known_in_both_its_types():
    agent = ContextualHyperAgent.for_table(2, {"c": ["02134", "10001"]}, categories="c")
    agent.update([{"c": "02139"}] * 3, 0, [1, 1, 1])
    text, number, unseen = agent.features.transform([{"c": "02139"}, {"c": 2139}, {"c": 7}])
    assert_equal(text, number)
    assert not np.allclose(text, unseen)


def test_a_list_of_labels_is_several_categories():
    rows = [{"tags": ["a"], "age": 20}, {"tags": ["b", "a"], "age": 40}, {"tags": [], "age": 30}]
    assert TableFeatures.fit(rows, drop="tags").names == ("age", "intercept")
    fitted = TableFeatures.fit(rows, drop="age")
    assert fitted.names == ("tags=a", "tags=b", "tags=<other>", "intercept")
    assert_equal(fitted.transform(rows), [[1, 0, 0, 1], [1, 1, 0, 1], [0, 0, 0, 1]])
    assert_equal(fitted.transform({"tags": ["b", "new"]}), [0, 1, 1, 1])


@both
def test_a_dict_that_holds_only_lists_is_a_row_where_the_samples_cells_were_lists(kind):
    agent = kind.for_table(2, [{"tags": ["x", "y"]}, {"tags": ["z"]}], seed=0)
    for tags in (["x", "y"], []):
        assert_equal(agent.scores({"tags": tags}).mean.shape, (2,))
        assert_equal(agent.scores({"tags": tags}).std, agent.scores({"tags": [tags, ["z"]]}).std[0])


@pytest.mark.parametrize("kind", [LinearHyperAgent, SparseHyperAgent])
def test_so_is_a_context(kind):
    items, user = [{"kind": "a"}, {"kind": "b"}], {"tags": ["x", "y"]}
    one, two = (kind.for_table(items, context=[user, {"tags": ["z"]}], seed=0) for _ in range(2))
    one.update(items, [1, 0], context=user)
    two.update(items, [1, 0], context=[user, user])
    assert_equal(one.scores(items, context=user), two.scores(items, context=user))


@both
@pytest.mark.parametrize("length", [8, 200])
def test_an_embedding_is_used_beside_other_columns(kind, length):
    rng = np.random.default_rng(0)
    topic, flag, arms = rng.integers(2, size=(3, 900))
    vectors = rng.normal(size=(2, length))[topic] + 0.5 * rng.normal(size=(900, length))
    frame = pd.DataFrame({"e": list(vectors), "flag": flag > 0})
    agent, right, arms = kind.for_table(3, frame[:50], seed=0), np.where(flag, 2, topic), rng.integers(3, size=900)
    agent.update(frame, arms, arms == right)
    assert np.mean(reloaded(agent).act_batch(frame, explore=False) == right) > 0.9
    assert_allclose(agent.scores({"e": vectors, "flag": flag > 0}), agent.scores(pa.Table.from_pandas(frame)))
    for bad in ([1.0, 2.0], [np.nan] * length, ["a"] * length, 3.0):
        with pytest.raises(ValueError, match=f"column 'e' must hold lists of {length} finite numbers"):
            agent.act({"e": bad, "flag": True})


@both
def test_vectors_of_unlike_lengths_are_refused_with_advice_that_works(kind):
    rows = [{"e": [0.5, 1.5]}, {"e": [0.25]}]
    with pytest.raises(ValueError, match="all of one length, unless it is named in categories="):
        kind.for_table(2, rows)
    assert not alike(kind, [row["e"] for row in rows], [0.5], [0.25], categories="x")


def test_free_text_is_sent_to_the_sparse_agents():
    texts = [f"where is my card number {k}" for k in range(30)]
    with pytest.warns(DataWarning, match="'text' is left out .free text.*SparseHyperAgent"):
        ContextualHyperAgent.for_table(2, {"text": texts, "age": [20, 30, 45] * 10})
    with pytest.raises(ValueError, match=r"must have a column that can be used.*SparseHyperAgent"):
        ContextualHyperAgent.for_table(2, {"text": texts})


@both
@pytest.mark.parametrize("size", [1, 400])
def test_the_reward_among_the_columns_gets_a_warning(kind, size):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.normal(size=400), "visit": 1 * (rng.random(400) < 0.15)})

    def learn(agent):
        for start in range(0, 400, size):
            agent.update(part := frame[start : start + size], rng.integers(2, size=size), part.visit)

    with pytest.warns(DataWarning, match="column 'visit' has equalled the reward.*drop=") as caught:
        learn(kind.for_table(2, frame))
    assert len(caught) == 1
    learn(kind.for_table(2, frame, drop="visit"))


@pytest.mark.parametrize(("kind", "options"), [(LinearHyperAgent, {"landmarks": 0}), (SparseHyperAgent, {})])
def test_a_user_among_the_actions_columns_gets_a_warning_and_context_learns_it(kind, options):
    items, users = [{"kind": kind} for kind in "abc"], [{"likes": kind} for kind in "abc"]
    joined = kind.for_table([user | item for user in users for item in items], **options)
    with pytest.warns(DataWarning, match="column 'likes' is the same in all of a call's actions.*context="):
        [joined.act([user | item for item in items]) for user in users * 5]
    agent = kind.for_table(items, context=users, seed=0, **options)
    for user in users * 100:
        item = items[agent.act(items, context=user)]
        agent.update(item, float(item["kind"] == user["likes"]), context=user)
    assert [agent.act(items, context=user, explore=False) for user in users] == [0, 1, 2]


def test_any_scipy_format_is_read_and_loose_rows_get_advice():
    agent = SparseHyperAgent(seed=0)
    assert_equal(agent.scores(sparse.dok_array(np.eye(3))), agent.scores(np.eye(3)))
    with pytest.raises(ValueError, match=r"scipy\.sparse\.vstack"):
        agent.act([sparse.csr_matrix([[0, 2]]), sparse.csr_matrix([[1, 0]])])


CELLS = [
    st.integers(-1000, 1000),
    st.floats(-1e6, 1e6).map(lambda value: round(value, 3)),
    st.booleans(),
    st.sampled_from(["red", "green", "blå", "卡"]),
    st.datetimes(datetime.datetime(2001, 1, 1), datetime.datetime(2040, 1, 1), timezones=st.just(TOKYO)),
    st.dates(datetime.date(2001, 1, 1), datetime.date(2040, 1, 1)),
    st.lists(st.sampled_from("abc"), min_size=1, max_size=3),
    st.lists(st.integers(-9, 9).map(lambda k: k + 0.5), min_size=3, max_size=3),
]
COLUMNS = st.sampled_from(CELLS).flatmap(lambda cell: st.tuples(cell, cell | st.none(), cell, cell | st.none()))


@both
@settings(max_examples=40, deadline=None)
@given(columns=st.lists(COLUMNS, min_size=1, max_size=3))
def test_every_library_gives_the_same_features(kind, columns):
    cells = {f"c{number}": list(column) for number, column in enumerate(columns)}
    arrow = pa.table(cells)
    tables = [arrow.to_pylist(), cells, arrow, pl.from_arrow(arrow), arrow.to_pandas()]
    tables.append(arrow.to_pandas(types_mapper=pd.ArrowDtype))
    options = {"landmarks": 0} if kind is ContextualHyperAgent else {}
    agents = [kind.for_table(1, table, seed=0, **options) for table in tables]
    expected = features(agents[0], tables[0])
    for agent, table in zip(agents, tables, strict=True):
        assert_allclose(features(agent, tables[0]), expected, atol=1e-6)
        assert_allclose(features(agents[0], table), expected, atol=1e-6)
