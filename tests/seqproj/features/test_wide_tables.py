"""`for_table` on identifiers, text and lists, and with a context."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_equal

from seqproj.agents import BanditAgent, ContextualSparseHyperAgent, LinearHyperAgent, SparseHyperAgent
from tests.agents.bandit.models import Tally
from tests.oracle import refused

pytestmark = pytest.mark.filterwarnings("error::seqproj.DataWarning")
SMS = Path(__file__).parents[4] / "shared" / "data" / "sms_spam.csv.gz"
ROWS = [
    {
        "tags": ["a", "b"][: n % 3],
        "user_id": 100 + n,
        "said": f"My card number {n} is LOST!",
        "age": 20.5 + n,
        "member": n % 2 == 0,
        "seen": f"2026-03-02T{n:02}:30",
    }
    for n in range(20)
]
USERS, ITEMS = [{"likes": kind} for kind in "abc"], [{"kind": kind} for kind in "abc"]
with_context = pytest.mark.parametrize("cls", [SparseHyperAgent, LinearHyperAgent])


def names(sample, row, **options):
    agent = SparseHyperAgent.for_table(sample, **options)
    agent.update(row, 1.0)
    return set(agent.weights(1000)) - {"intercept"}


def test_each_kind_of_column_gives_its_features():
    words = {f"said={word}" for word in ("my", "card", "number", "2", "is", "lost")}
    others = {
        "tags=a",
        "tags=b",
        "user_id=102",
        "age",
        "age=[-inf, 23)",
        "member=true",
        "seen",
        "seen=[-inf, 1772420400)",
        "seen hour=2",
        "seen weekday=Monday",
    }
    assert names(ROWS, ROWS[2]) == words | others
    empty = dict.fromkeys(ROWS[0])
    assert names(ROWS, empty) == {f"{name} is missing" for name in empty}


def test_the_options_overrule_the_sample():
    row = {"code": 7, "town": "New York", "x": 1.5, "note": "n"}
    found = names([row, row | {"code": 9, "x": 2.5}], row, categories=["code", "town"], drop="x", text="note")
    assert found == {"code=7", "town=New York", "note=n"}
    with pytest.raises(ValueError, match="text must name exactly one of the columns"):
        names([row], row, text="nothing")
    with pytest.raises(ValueError, match="must have a column that can be used"):
        names([row], row, drop=list(row))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Wo ist meine STRAẞE, wo?", {"wo", "ist", "meine", "strasse"}),
        ("मेरा कार्ड खो गया", {"मेरा", "कार्ड", "खो", "गया"}),
        ("卡丢了ATM", {"卡", "丢", "了", "卡丢", "丢了", "atm"}),
        ("cafe\u0301 café ＣＡＦÉ 👍👍", {"café", "👍"}),
        ("أين بطاقتي؟", {"أين", "بطاقتي"}),
    ],
)
def test_text_in_any_script_is_split_into_words(text, words):
    assert names([{"t": text}], {"t": text}, text="t") == {f"t={word}" for word in words}


def test_text_with_no_spaces_is_known_for_text():
    assert "t=丢了" in names([{"t": "我的卡丢了怎么办"}, {"t": "转账什么时候到账"}], {"t": "卡丢了"})


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame, pa.Table.from_pylist])
def test_any_table_gives_what_the_dicts_do(form):
    plain, other = (ContextualSparseHyperAgent.for_table(2, each, seed=0) for each in (ROWS, form(ROWS)))
    (
        plain.update(ROWS, np.arange(20) % 2, np.arange(20) % 3),
        other.update(form(ROWS), np.arange(20) % 2, np.arange(20) % 3),
    )
    other.save(file := io.BytesIO())
    assert_equal(ContextualSparseHyperAgent.load(file).scores(form(ROWS)), plain.scores(ROWS))
    assert_equal(other.scores(pd.Series(ROWS[4])), plain.scores(ROWS[4]))
    assert other.act(form(ROWS[4:5])) == plain.act(ROWS[4])


def test_one_id_is_one_feature_whatever_its_type_and_a_list_is_a_set():
    sample = [{"id": 1, "tags": ["x"]}]
    for id_, tags in [
        (7, ["b", "a", "a"]),
        (7.0, ("a", None, "b")),
        (" 7", np.array(["a", "b"])),
        (np.int8(7), {"a", "b"}),
    ]:
        assert names(sample, {"id": id_, "tags": tags}) == {"id=7", "tags=a", "tags=b"}
    assert names([{"tags": ["x"]}], {"tags": ["p", "q"]}) == {"tags=p", "tags=q"}
    assert len(names([{"a": "x", "a=b": "x"}], {"a": "b=c", "a=b": "c"})) == 2


def test_a_bad_row_is_refused_by_its_column():
    agent = ContextualSparseHyperAgent.for_table(2, ROWS, seed=0)
    for change in ({"age": "old"}, {"said": ["a"]}, {"tags": [["a"]]}, {"user_id": {}}, {"seen": "soon"}):
        with refused(agent, f"column '{next(iter(change))}' must hold"):
            agent.update([ROWS[0], ROWS[1] | change], 0, [1, 1])
    with refused(agent, "lacks 'age'"):
        agent.act({name: cell for name, cell in ROWS[0].items() if name != "age"})
    with refused(agent, "must be one row"):
        agent.act(ROWS)


@with_context
def test_a_context_teaches_what_each_user_likes(cls):
    agent, rng, right = cls.for_table(ITEMS, context=USERS, seed=0), np.random.default_rng(0), []
    for user in rng.integers(3, size=400):
        chosen = agent.act(ITEMS, context=USERS[user])
        agent.update(ITEMS[chosen], float(chosen == user), context=USERS[user])
        right.append(chosen == user)
    agent.save(file := io.BytesIO())
    assert np.mean(right[200:]) > 0.9
    assert list(cls.load(file).act_batch(ITEMS, context=USERS, explore=False)) == [0, 1, 2]


@with_context
def test_every_method_takes_the_context_as_one_row_or_one_for_each(cls):
    agent, twin = (
        cls.for_table(pd.DataFrame(ITEMS), context=pl.DataFrame(USERS), categories="likes", seed=0) for _ in "ab"
    )
    agent.update(ITEMS, [1.0, 0.0, 2.0], context=USERS), agent.update(ITEMS[:2], [3.0, 1.0], context=USERS[2])
    for item, user, reward in [(0, 0, 1.0), (1, 1, 0.0), (2, 2, 2.0), (0, 2, 3.0), (1, 2, 1.0)]:
        twin.update(ITEMS[item], reward, context=USERS[user])
    by_user = np.swapaxes([twin.scores(ITEMS, context=user) for user in USERS], 0, 1)
    for actions in (ITEMS, [ITEMS] * 3):
        assert_allclose(agent.scores(actions, context=pd.DataFrame(USERS)), by_user)
    assert_allclose(agent.decide(ITEMS, context=pd.DataFrame(USERS[:1])).expected, by_user[0, 0])
    assert_allclose(agent.model.predict(ITEMS, context=USERS[0])[0][:, 0], by_user[0, 0])
    shelf, mask = pd.DataFrame(ITEMS, list("pqr")), pd.Series([False, False, True], list("qrp"))
    assert (agent.top(shelf, 3, mask, context=USERS[0]), agent.probabilities(shelf, mask, context=USERS[0])[0]) == (
        [0],
        1,
    )
    assert agent.act_batch(ITEMS, context=USERS[:1]).shape == (1,)
    for call in (
        lambda: agent.act(ITEMS),
        lambda: agent.update(ITEMS[0], 1.0),
        lambda: agent.update(ITEMS, [1, 2, 3], context=USERS[:2]),
        lambda: agent.update(ITEMS[0], 1.0, context=USERS),
        lambda: agent.act_batch([ITEMS] * 2, context=USERS),
        lambda: agent.act(ITEMS, context=USERS),
        lambda: agent.act(ITEMS, context={"age": 3}),
    ):
        with refused(agent, "^context must"):
            call()


def test_the_dense_features_are_both_sides_and_their_products():
    agent = LinearHyperAgent.for_table([{"x": -1.0}, {"x": 1.0}], context=[{"u": -1.0}, {"u": 1.0}], landmarks=0)
    assert agent.features.names == ("x", "context u", "u × x", "intercept")
    assert agent.features.transform({"x": 2.0}, context={"u": 3.0}).tolist() == [2, 3, 6, 1]
    wide = [{"a": f"v{n % 40}"} for n in range(200)]
    with pytest.raises(ValueError, match=r"at most 1000 crosses.*SparseHyperAgent"):
        LinearHyperAgent.for_table(wide, context=wide)


def test_an_agent_that_was_built_without_a_context_refuses_one():
    for agent in (
        LinearHyperAgent(1),
        LinearHyperAgent.for_table(ITEMS),
        SparseHyperAgent.for_table(ITEMS),
        BanditAgent(Tally(1)),
    ):
        with refused(agent, "^context "):
            agent.act(ITEMS, context=USERS[0])


@pytest.mark.skipif(not SMS.exists(), reason="needs the SMS Spam Collection")
def test_it_learns_to_tell_spam():
    frame = pd.read_csv(SMS).sample(frac=1, random_state=0)
    agent, wrong = ContextualSparseHyperAgent.for_table(["ham", "spam"], frame[["text"]][:500], seed=0), 0
    for row in frame.to_dict("records"):
        agent.update(row, arm := agent.act(row), arm == row["label"])
        wrong += arm != row["label"]
    assert wrong < 0.9 * 184  # what Vowpal Wabbit's better plain setting makes
