import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits
from sklearn.preprocessing import scale

from seqproj.envs import ClassificationBandit

FRAME = pd.DataFrame(
    {
        "colour": ["red", "blue", "red", "green", "blue", "red"],
        "weight": [1.5, 2.0, -3.0, 8.0, 0.25, 1.0],
        "kind": [10, 9, 2, 10, 2, 9],
        "legs": [4, 2, 0, 4, 6, 8],
    }
)


def contexts(env):
    """Every row's context, in the table's order."""
    seen = [env.reset(seed=0)[0]] + [env.step(0)[0] for _ in range(env.horizon - 1)]
    return np.array(seen)[np.argsort(np.random.default_rng(0).permutation(env.horizon))]


def written(folder, content):
    path = folder / "table.csv"
    path.write_bytes(content)
    return path


def test_rows_come_in_the_order_of_numpys_permutation_and_their_label_pays():
    pixels, digits = load_digits(return_X_y=True)
    expected = np.column_stack([scale(pixels), np.ones(len(pixels))])
    env = ClassificationBandit(horizon=200)
    context, _ = env.reset(seed=7)
    for row in np.random.default_rng(7).permutation(len(digits))[:200]:
        np.testing.assert_allclose(context, expected[row], atol=1e-10)
        context, reward, _, _, info = env.step(3)
        assert (reward, info["regret"]) == (digits[row] == 3, digits[row] != 3)


def test_numbers_are_standardised_text_is_one_hot_and_a_one_follows():
    expected = np.column_stack([scale(FRAME[["weight", "legs"]]), pd.get_dummies(FRAME.colour), np.ones(6)])
    before = FRAME.copy()
    np.testing.assert_allclose(contexts(ClassificationBandit(FRAME, "kind")), expected, atol=1e-12)
    pd.testing.assert_frame_equal(FRAME, before)


def test_a_file_gives_the_same_bandit_as_its_frame(tmp_path):
    path = written(tmp_path, FRAME.to_csv(index=False).encode())
    from_file, from_frame = ClassificationBandit(path, "kind"), ClassificationBandit(FRAME, "kind")
    np.testing.assert_array_equal(contexts(from_file), contexts(from_frame))
    assert (from_file.labels, from_frame.labels) == (("2", "9", "10"), (2, 9, 10))
    for env in (from_file, from_frame):
        env.reset(seed=1)
        kinds = FRAME.kind[np.random.default_rng(1).permutation(6)]
        assert [env.step([2, 9, 10].index(kind))[1] for kind in kinds] == [1.0] * 6


def test_labels_in_a_file_stay_as_they_are_written(tmp_path):
    path = written(tmp_path, b"x,label\n1,NA\n2,007\n3,7\n4,=1+1\n")
    with pytest.warns(UserWarning, match="'NA' is an arm"):
        assert ClassificationBandit(path).labels == ("007", "7", "=1+1", "NA")


def test_a_horizon_beyond_the_table_plays_each_row_once():
    assert ClassificationBandit(FRAME, "kind", horizon=5000).horizon == 6


def test_a_missing_number_is_the_mean_and_missing_text_is_a_category(tmp_path):
    path = written(tmp_path, b"x,word,label\n1,a,0\nNA,a,1\n3,,0\n")
    np.testing.assert_allclose(contexts(ClassificationBandit(path)), [[-1, 1, 0, 1], [0, 1, 0, 1], [1, 0, 1, 1]])


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_a_columns_unit_does_not_matter(unit):
    scaled = ClassificationBandit(FRAME.assign(weight=FRAME.weight * unit), "kind")
    np.testing.assert_allclose(contexts(scaled), contexts(ClassificationBandit(FRAME, "kind")))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "header row"),
        (b"\xff\xfe\x00", "neither Unicode nor Western"),
        (b"x,label\n1,a,9\n2,b,9\n", "line 2 has 3"),
        (b"x,label\n1,a\n2,b,9\n", "line 3"),
        (b"x,label\n", "at least 2 different values, got 0"),
        (b"x,label\n1,a\n2,a\n", "at least 2 different values, got 1"),
        (b"x,y,label\n1,2,a\n3,b\n", "line 3 has 2"),
        (b'x,label\n1,a\n2,"b\n3,a\n', "unmatched quote .* line 3"),
        (b"PK\x03\x04\x14\x00", "Excel workbook"),
        (b"x,kind\n1,a\n2,b\n", "columns 'x', 'kind'; got 'label'"),
        (b"x,label,label\n1,a,a\n2,b,b\n", "exactly one of the columns"),
        (b"label\na\nb\n", "a column besides the label"),
        (b"x,label\n1,a\ninf,b\n", "inf in line 3 of 'x'"),
    ],
)
def test_a_bad_file_is_refused_in_one_line(tmp_path, content, message):
    with pytest.raises(ValueError, match=message) as refusal:
        ClassificationBandit(written(tmp_path, content))
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": "no-such-table.csv"}, "is no file"),
        ({"data": np.eye(3)}, "data must be"),
        ({"data": FRAME, "label": ["kind"]}, "label must be"),
        ({"encoding": "base64"}, "encoding must name"),
        ({"encoding": "utf-8"}, "only for data in a file"),
        ({"delimiter": ";;"}, "delimiter must be"),
        ({"decimal": ";"}, "decimal must be"),
        ({"header_line": 0}, "header_line must be"),
        ({"data": FRAME, "label": "kind", "drop": "wings"}, "drop must name exactly one"),
        ({"data": FRAME, "label": "kind", "drop": "kind"}, "label and drop must name different"),
        ({"data": FRAME, "label": "kind", "numbers": "colour"}, "'colour' has none"),
        ({"horizon": 0}, "horizon must be"),
        ({"data": pd.DataFrame({"x": 1, "label": np.arange(200) / 7})}, "column of classes"),
        (
            {"data": pd.DataFrame({"id": [f"u{i}" for i in range(200)], "label": [0, 1] * 100})},
            "must have a feature, but 'id'",
        ),
    ],
)
def test_a_bad_argument_is_refused_by_name(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ClassificationBandit(**options)


def test_a_table_past_the_memory_limit_is_refused(monkeypatch):
    monkeypatch.setenv("SEQPROJ_MAX_GIB", "2e-7")
    with pytest.raises(ValueError, match="6 rows and 6 encoded columns would need 288 B"):
        ClassificationBandit(FRAME, "kind")
