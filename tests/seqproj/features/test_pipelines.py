"""Columns as real pipelines give them read as the clean ones do."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

from seqproj import DataWarning
from seqproj.agents import ContextualHyperAgent, ContextualSparseHyperAgent, LinearHyperAgent
from seqproj.envs import ClassificationBandit
from seqproj.features import TableFeatures
from seqproj.features.words import words_of
from tests.oracle import refused
from tests.seqproj.features.test_real_tables import alike, both, features, reloaded

N, RNG = 300, np.random.default_rng(0)
GENRES = [RNG.choice(["Comedy", "Drama", "Film Noir", "Sci-Fi", "War"], 2, replace=False).tolist() for _ in range(N)]
GENRES = list(map(sorted, GENRES))
IDS = [sorted(RNG.choice(range(10, 300, 10), 3, replace=False).tolist()) for _ in range(N)]
VECTORS = RNG.normal(size=(N, 30)).round(3).tolist()


def of(kind, cells, name="x"):
    """What an agent or the environment makes of a column, and its name for that."""
    frame = pd.DataFrame({name: cells})
    if kind is ClassificationBandit:
        env = kind(frame.assign(label=np.arange(len(frame)) % 2))
        return env._contexts, env.reading.columns[0].kind
    agent = reloaded(kind.for_table(1, frame, seed=0))
    return features(agent, frame), agent.reading.columns[0].kind


every_reader = pytest.mark.parametrize("kind", [ContextualHyperAgent, ContextualSparseHyperAgent, ClassificationBandit])
WAYS = {
    "Python": str,
    "JSON": json.dumps,
    "NumPy": lambda cell: str(np.array(cell)),
    "NumPy's repr": lambda cell: repr(np.array(cell)),
    "NumPy's scalars": lambda cell: str(list(np.array(cell))),
    "PostgreSQL": lambda cell: "{" + json.dumps(cell)[1:-1] + "}",
    "Spark": lambda cell: f"[{', '.join(map(str, cell))}]",
}


@every_reader
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("cells", [GENRES, IDS, VECTORS], ids=["labels", "ids", "vectors"])
def test_a_list_that_was_written_out_is_the_list(kind, way, cells):
    assert_equal(of(kind, [*map(WAYS[way], cells), ""]), of(kind, [*cells, None]))


@every_reader
@pytest.mark.parametrize("sign", ["|", ",", "; ", " / ", " > ", "+"])
def test_labels_that_are_joined_are_a_list(kind, sign):
    assert_equal(of(kind, list(map(sign.join, GENRES))), of(kind, GENRES))


@every_reader
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["(direct)", "(none)", "google"], "categories"),
        (["Hispanic/Latino", "White", "Asian"], "categories"),
        (["(0, 5]", "(5, 10]", "(10, 15]"], "categories"),
        (["[0, 5)", "[5, 10)", "[10, 15)"], "categories"),
        (["1,200.5", "1,200.25", "3,200.5"], "numbers"),
        ([f"https://example.com/{part}/{k}" for k in range(100) for part in ("news", "shop")], "lists"),
        (["17|4", "4|250", "250", "17|9"], "lists"),
        (["17,4", "4,250,9", "250", "17,9"], "lists"),
        ([",".join(map(str, sorted(RNG.choice(range(101, 120), 2, replace=False)))) for _ in range(50)], "lists"),
        ([f"{each:,}" for each in RNG.integers(10**5, 2 * 10**6, 200).tolist()], "numbers"),
        ([" ".join(map(str, each)) for each in VECTORS], "embedding"),
        (["1.1", "1.10", "1.2"], "numbers and categories"),
        (["Home and Garden|Toys and Games", "Toys and Games|Arts and Crafts", "Arts and Crafts"], "lists"),
        (RNG.integers(-128, 128, (50, 16)).tolist(), "embedding"),
        (RNG.integers(2, size=(50, 8)).tolist(), "embedding"),
        ([10**17 + k for k in range(12)], "categories"),
        ([f"{k:05}" for k in range(2100, 2130)], "numbers and categories"),
    ],
    ids=range(17),
)
def test_each_form_has_its_kind(kind, values, expected):
    assert of(kind, [values[k] for k in RNG.integers(len(values), size=N)])[1] == expected


@pytest.mark.parametrize(
    ("form", "expected"), [("Hi, where is w{k}, thanks", "text"), ("Re: refund w{k}", "text"), ("{k:,} km", "text")]
)
def test_sentences_and_amounts_are_no_lists(form, expected):
    assert of(ContextualSparseHyperAgent, [form.format(k=1000 + 500 * k) for k in range(N)])[1] == expected


@both
def test_the_words_of_a_slug_and_times_of_day_count(kind):
    slugs = [f"https://example.com/p/{colour}-hat-{k}" for k in range(100) for colour in ("red", "blue")]
    assert not alike(kind, slugs, "https://example.com/p/red-cap", "https://example.com/p/blue-cap")
    assert kind.for_table(1, {"x": slugs}).reading.columns[0].note.endswith("- _")
    assert not alike(kind, ["08:00", "12:00", "18:00"] * 9, "08:00", "12:00")


def test_the_order_of_a_route_counts_too():
    routes = ["Bern > Graz", "Graz > Bern", "Bern > Oslo"] * 20
    assert not alike(ContextualSparseHyperAgent, routes, *routes[:2])
    assert not alike(ContextualHyperAgent, routes, *routes[:2])


@both
def test_a_vector_that_numpy_cut_short_is_refused(kind):
    with pytest.raises(ValueError, match=r"column 'x' must hold whole lists"):
        of(kind, [str(RNG.normal(size=2000))] * 3)


@both
@pytest.mark.parametrize("form", [str, int])
def test_long_ids_stay_apart_beside_a_gap(kind, form):
    cells = [form(10**17 + k % 12) for k in range(N)] + [None]
    assert not alike(kind, cells, *cells[:2])
    assert alike(kind, cells, int(cells[0]), str(cells[0]))
    with pytest.raises(ValueError, match="column 'x' must hold ids with all their digits"):
        alike(kind, cells, cells[0], float(cells[0]))


@every_reader
@pytest.mark.parametrize("form", [float, "{:.5E}".format])
def test_ids_that_have_lost_digits_are_refused(kind, form):
    with pytest.raises(ValueError, match="column 'user' must hold ids with all their digits"):
        of(kind, [form(10**17 + 10**13 * k) for k in range(N)], "user")


@every_reader
def test_ids_that_repeat_are_categories(kind):
    assert of(kind, np.arange(N) % 12, "store_id")[1] == "categories"


@every_reader
@pytest.mark.parametrize("others", [["DE", "FR"], ["EMEA", "APAC"]])
def test_na_is_a_place_among_codes(kind, others):
    found, _ = of(kind, ["NA", "", *others] * 20)
    assert len(np.unique(found[:4].reshape(4, -1), axis=0)) == 4


@every_reader
@pytest.mark.parametrize(("usual", "other"), [("tea", "TEA"), ("tea", "ｔｅａ"), ("iptal", "İPTAL"), ("ılık", "ILIK")])
def test_a_value_in_another_case_is_that_value(kind, usual, other):
    assert_equal(of(kind, [usual, "coffee"] * 20 + [other]), of(kind, [usual, "coffee"] * 20 + [usual]))


@pytest.mark.parametrize(
    ("text", "tokens"),
    [
        ("İPTAL ISPARTA ısparta", "iptal isparta isparta"),
        ("thanks:) but :-( :D <3", "thanks :) but :-( :d <3"),
        ("C, C++ or C#? A- -5 e-mail", "c c++ or c# a- -5 e mail"),
        ("🇸🇪🇪🇸 👍🏽 ❤️", "🇸🇪 🇪🇸 👍 ❤"),
        ("what?! 5% off, $3 *****", "what ?! 5 % off $ 3 *****"),
    ],
)
def test_signs_that_carry_the_meaning_are_tokens(text, tokens):
    assert [each.decode() for each in words_of(text)] == tokens.split()


@given(st.text(st.characters(max_codepoint=127)), st.booleans())
def test_ascii_has_the_tokens_that_it_has_beside_other_letters(text, signs):
    assert words_of(text, signs) == words_of(text.replace(" ", "\u200b") + "\u200b", signs)


def mistakes(kind, name, seed, **options):
    rng, wrong = np.random.default_rng(seed), 0
    rows, right = [{name: code} for code in rng.integers(36, size=600).tolist()], rng.integers(3, size=36).tolist()
    agent = kind.for_table(3, rows[:300], seed=seed, **options)
    for row in rows:
        arm = agent.act(row)
        agent.update(row, arm, arm == right[row[name]])
        wrong += arm != right[row[name]]
    return wrong


@both
@pytest.mark.parametrize("name", ["x", "postcode"])
def test_codes_that_look_like_numbers_are_learned_as_categories_are(kind, name):
    plain, named = (sum(mistakes(kind, name, seed, categories=own) for seed in range(20)) for own in ((), name))
    assert plain < 1.25 * named


@both
def test_the_reward_is_left_out_of_a_log_and_need_not_come_again(kind):
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"town": rng.choice(["a", "b"], 4000), "arm": rng.integers(2, size=4000)})
    log["visit"] = 1 * (rng.random(4000) < 0.1 + 0.3 * ((log.town == "b") == log.arm))
    agent = kind.for_table(2, log[["town", "visit"]], seed=0)
    with refused(agent, "arm must be"):
        agent.update(log, log.arm + 1, log.visit)
    with pytest.warns(DataWarning, match="'visit' has equalled the reward in every row, so is left out"):
        agent.update(log, log.arm, log.visit)
    for own in (agent, reloaded(agent)):
        assert str(own.reading.columns[1]) == "left out, it equals the reward"
        assert_allclose(own.scores({"town": ["a", "b"]}).mean, [[0.4, 0.1], [0.1, 0.4]], atol=0.07)
    agent.update(log[:9], log.arm[:9], 1 - log.visit[:9])
    assert agent.reading.columns[1].kind == "numbers"


@both
def test_it_is_found_at_the_end_of_a_long_sorted_log(kind):
    log = pd.DataFrame({"town": ["a", "b"] * 15_000, "paid": np.where(np.arange(30_000) < 29_000, "no", "yes")})
    with pytest.warns(DataWarning, match="'paid' has equalled the reward"):
        kind.for_table(1, log[::100]).update(log, 0, log.paid == "yes")


def test_a_column_that_is_known_before_the_decision_may_equal_the_reward():
    rng, sample = np.random.default_rng(0), {"price": [0.5, 1.5, 2.5]}
    named, offered = (LinearHyperAgent.for_table(sample, numbers=own, seed=0) for own in ("price", ()))
    named.update({"price": (prices := rng.random(50))}, prices)
    with warnings.catch_warnings(action="ignore"):
        for prices in rng.random((50, 3)):
            price = prices[offered.act({"price": prices})]
            offered.update({"price": price}, price)
    assert named.act(sample, explore=False) == offered.act(sample, explore=False) == 2


@both
def test_the_reading_accounts_for_every_column(kind):
    frame = pd.DataFrame({"age": RNG.normal(size=N), "genres": map("|".join, GENRES), "zone": np.arange(N) % 30})
    frame = frame.assign(e=VECTORS, seen=pd.date_range("2026-01-01", periods=N), secret=1)
    reading = reloaded(kind.for_table(2, frame, drop="secret")).reading
    kinds = ["numbers", "lists", "numbers and categories", "embedding", "times", "left out"]
    assert pd.DataFrame(reading.columns)[["name", "kind"]].to_dict("list") == {"name": list(frame), "kind": kinds}
    assert "'genres'  lists, " in str(reading)
    assert ContextualHyperAgent(2, 2).reading is None


def test_second_readings_make_way_for_a_contexts_crosses():
    side = {"a": np.arange(N) % 40}
    assert len(LinearHyperAgent.for_table(side, context=side, landmarks=0).features.names) == 4


def test_a_row_that_was_changed_is_read_again():
    fitted, row = TableFeatures.fit({"x": [-1.0, 1.0]}), {"x": 1.0}
    fitted.transform(row)[0] = 9.0
    assert fitted.transform(row)[0] == 1
    row["x"] = np.array(2.0)
    fitted.transform(row), row["x"].fill(3.0)
    assert fitted.transform(row)[0] == 3


@both
@pytest.mark.parametrize("usual", ["red", "my card is lost", ["a", "b"], [0.5, 1.5], 1.5])
@pytest.mark.parametrize("huge", ["ab " * 400_000, [0.5] * 1_100_000], ids=["text", "list"])
def test_a_huge_cell_is_refused(kind, usual, huge):
    with pytest.raises(ValueError, match="column 'x' must have at most 1,000,000 characters or values"):
        kind.for_table(2, [{"x": usual, "y": 1}, {"x": huge, "y": 2}])
    agent = kind.for_table(2, [{"x": usual, "y": 1}] * 3)
    with refused(agent, "at most 1,000,000|must hold"):
        agent.act({"x": huge, "y": 1})


def test_long_text_among_numbers_and_a_list_that_holds_itself_are_refused():
    agent, loop = ContextualHyperAgent(2, 1), []
    with pytest.raises(TypeError, match="reward must hold real numbers"):
        agent.update(np.ones((10**5, 1)), 0, [1.0] * (10**5 - 1) + ["a" * 10**6])
    loop += [loop, loop]
    for call in (agent.act, agent.act_batch, lambda cell: TableFeatures.fit([{"x": cell, "y": 1}])):
        with pytest.raises(ValueError, match=r"holds itself|must hold lists of labels"):
            call(loop)


LABELS = st.sampled_from(["red", "Blue", "x y", "卡"])
CELLS = [
    st.integers(-1000, 1000),
    st.integers(1, 12),
    st.integers(10**17, 10**17 + 5),
    st.floats(-1e6, 1e6).map(lambda value: round(value, 3)),
    st.booleans(),
    LABELS,
    st.sampled_from(["NA", "DE", "FR"]),
    st.lists(LABELS, min_size=1, max_size=3).map("|".join),
    st.lists(LABELS, min_size=4, max_size=9).map(" ".join),
    st.lists(LABELS, min_size=1, max_size=3),
    st.lists(st.integers(1, 40), min_size=3, max_size=3),
    st.lists(st.integers(-9, 9).map(lambda k: k + 0.5), min_size=3, max_size=3),
    st.dates(pd.Timestamp("2001").date(), pd.Timestamp("2040").date()),
]
COLUMNS = st.sampled_from(CELLS).flatmap(lambda cell: st.tuples(cell, *[cell | st.none()] * 2, *[cell] * 3))


@pytest.mark.filterwarnings("ignore::seqproj.DataWarning")
@both
@settings(max_examples=40, deadline=None)
@given(columns=st.lists(COLUMNS, min_size=1, max_size=3))
def test_a_table_gives_the_same_features_after_any_round_trip(kind, columns):
    arrow = pa.table({f"c{number}": list(column) * 5 for number, column in enumerate(columns)} | {"z": [0.5] * 30})
    backed = arrow.to_pandas(types_mapper=pd.ArrowDtype)
    text, parquet = pd.DataFrame(arrow.to_pylist(), dtype=object).to_csv(index=False), io.BytesIO()
    pl.from_arrow(arrow).write_parquet(parquet)
    gaps = {"keep_default_na": False, "na_values": [""]}
    tables = [arrow.to_pylist(), arrow, arrow.to_batches()[0], pl.from_arrow(arrow), backed]
    tables += [pd.read_parquet(parquet, dtype_backend=each) for each in ("numpy_nullable", "pyarrow")]
    for options in ({"dtype": str}, {"dtype_backend": "numpy_nullable"}, {"dtype_backend": "pyarrow"}):
        tables.append(pd.read_csv(io.StringIO(text), **gaps, **options))
    tables.append(pl.read_csv(text.encode()))
    options = {"landmarks": 0} if kind is ContextualHyperAgent else {}
    agents = [kind.for_table(1, table, seed=0, **options) for table in tables]
    expected = features(agents[0], tables[0])
    for agent, table in zip(agents, tables, strict=True):
        assert agent.reading == agents[0].reading
        assert_allclose(features(agent, tables[0]), expected, atol=1e-6)
        assert_allclose(features(agents[0], table), expected, atol=1e-6)


def backed_by_arrow(columns):
    return pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.parametrize("form", [pa.table, pa.record_batch, backed_by_arrow])
def test_a_dictionary_of_integers_is_categories(form):
    table = form({"x": pa.array([10, 20, None, 10]).dictionary_encode()})
    assert TableFeatures.fit(table).names == ("x=10", "x=20", "x=<other>", "x=<missing>", "intercept")


@pytest.mark.parametrize("piece", [".", ", ", "a", "a ", "-", "é.", "[", "['", '["a'])
def test_a_long_cell_of_one_piece_is_read_at_once(piece):
    """A pattern that backtracked would take hours."""
    text = "! -" + piece * 300_000
    assert b"-" not in words_of(text)
    assert TableFeatures.fit({"x": [[piece], ["b"]]}).transform({"x": f"[{text}]"})[-1] == 1


def test_a_thousand_is_not_one_in_another_spelling():
    tiers = ["1", "1,000", "1.000", "1.0", "1"]
    assert TableFeatures.fit({"x": tiers}, categories="x").names[:-2] == ("x=1", "x=1,000", "x=1.000")


def test_dicts_are_left_out_with_advice_or_refused_if_their_column_is_named():
    rows = [{"x": {"a": k % 2}, "y": k % 3} for k in range(9)]
    with pytest.warns(DataWarning, match="column 'x' is left out .*json_normalize"):
        assert "x" not in "".join(TableFeatures.fit(rows).names)
    with pytest.raises(ValueError, match="column 'x' must hold single values"):
        ContextualHyperAgent.for_table(2, rows, categories="x")
