import datetime
import io
import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy.spatial.distance import cdist

from seqproj import DataWarning
from seqproj.features import TableFeatures
from tests.oracle import refused


def people(n=60):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "age": rng.integers(18, 80, n),
            "income": np.where(np.arange(n) % 7, rng.lognormal(10, 0.3, n), np.nan),
            "town": [None if row % 11 == 0 else ["Bern", "Köln"][row % 2] for row in range(n)],
            "member": rng.random(n) < 0.5,
            "seen": pd.Timestamp("2026-01-05") + pd.to_timedelta(rng.integers(0, 10**6, n), "s"),
        }
    )


def named(features, row):
    return dict(zip(features.names, features.transform(row), strict=True))


FORMS = {
    "reordered": lambda frame: frame[frame.columns[::-1]],
    "with other columns": lambda frame: frame.assign(reward=1.0),
    "nullable": lambda frame: frame.convert_dtypes(),
    "objects": lambda frame: frame.astype(object),
    "categorical": lambda frame: frame.astype({"town": "category"}),
    "Polars": pl.from_pandas,
    "Arrow": pa.Table.from_pandas,
    "an Arrow batch": pa.RecordBatch.from_pandas,
    "dicts": lambda frame: frame.to_dict("records"),
    "Series": lambda frame: [row for _, row in frame.iterrows()],
    "a dict of columns": lambda frame: frame.to_dict("list"),
    "text from a CSV file": lambda frame: pd.read_csv(io.StringIO(frame.to_csv(index=False)), dtype=str),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_vectors(form):
    features = TableFeatures.fit(people(), landmarks=8, seed=0)
    expected = features.transform(people())
    assert_allclose(features.transform(FORMS[form](people())), expected, atol=1e-12)
    if form not in ("reordered", "with other columns"):
        refitted = TableFeatures.fit(FORMS[form](people()), landmarks=8, seed=0)
        assert refitted.names == features.names
        assert_allclose(refitted.transform(people()), expected, atol=1e-9)


def test_a_row_alone_is_its_row_of_the_table():
    features = TableFeatures.fit(frame := people(), landmarks=8, seed=0)
    for row in (frame.iloc[0], frame.to_dict("records")[0]):
        assert_equal(features.transform(row), features.transform(frame)[0])
    assert features.transform(frame[:0]).shape == features.transform([]).shape == (0, len(features.names))


def test_each_kind_of_column_has_the_right_values():
    features, frame = TableFeatures.fit(people()), people()
    row = {"age": 30, "income": None, "town": " Köln", "member": 1, "seen": "2026-01-13T18:00:00+09:00"}
    seconds = np.array([pd.Timestamp(cell).timestamp() for cell in frame.seen])
    found = {name: value for name, value in named(features, row).items() if abs(value) > 1e-9}
    assert found == pytest.approx(
        {
            "age": (30 - frame.age.mean()) / frame.age.std(ddof=0),
            "income is missing": 1,
            "town=Köln": 1,
            "member=true": 1,
            "seen": (pd.Timestamp(row["seen"]).timestamp() - seconds.mean()) / seconds.std(),
            "seen hour, sin 24 h": -1,
            "seen hour, cos 12 h": -1,
            "seen weekday=Tuesday": 1,
            "intercept": 1,
        }
    )


def test_an_unseen_value_and_a_missing_cell_have_places():
    features, row = TableFeatures.fit(people()), people().to_dict("records")[1]
    assert named(features, row | {"town": "Oslo"})["town=<other>"] == 1
    assert [named(features, row | {"town": town})["town=Bern"] for town in ("BERN", "Bern.", "Ｂern")] == [1, 1, 1]
    for gap in (None, np.nan, pd.NA, pd.NaT, "", "?"):
        found = named(features, row | dict.fromkeys(row, gap))
        assert {name for name, value in found.items() if value} == {
            "income is missing",
            "town=<missing>",
            "member=<other>",
            "intercept",
        }


def test_times_agree_in_every_unit_and_a_unix_time_stays_a_number_too():
    moments = 1.7e9 + 1e5 * np.random.default_rng(0).normal(size=30).round(2)
    features = TableFeatures.fit(pd.DataFrame({"timestamp": moments}))
    assert features.names[0] == "timestamp"
    dated = TableFeatures.fit(pd.DataFrame({"timestamp": pd.to_datetime(moments, unit="s")}))
    when = datetime.datetime(2023, 11, 14, 22, 13, 20)
    for cell in (1.7e9, 1.7e12, 1_700_000_000 * 10**9, when, np.datetime64(when, "ns"), str(when)):
        assert_allclose(dated.transform({"timestamp": cell}), features.transform({"timestamp": 1.7e9}), atol=1e-9)


def test_outliers_neither_flatten_a_column_nor_swamp_a_row():
    values = np.random.default_rng(0).normal(size=500)
    features = TableFeatures.fit(pd.DataFrame({"x": np.append(values, [1e12, -1e9])}))
    low, high, wild = features.transform({"x": [-1, 1, 1e12]})[:, 0]
    assert 0.8 < high - low < 2.2
    assert high < wild < 35


def test_integer_categories_match_whether_or_not_a_gap_made_them_floats():
    features = TableFeatures.fit(pd.DataFrame({"zone": [1, 2, None, 2]}), categories="zone")
    assert [named(features, {"zone": cell})["zone=2"] for cell in (2, 2.0, "2", np.int8(2), 1)] == [1, 1, 1, 1, 0]


def test_only_the_commonest_categories_get_a_place_unless_the_column_is_named():
    frame = pd.DataFrame({"shop": [f"s{number}" for number in range(150) for _ in range(4 + (number >= 50))]})
    assert named(TableFeatures.fit(frame), {"shop": "s7"})["shop=<other>"] == 1
    assert named(TableFeatures.fit(frame, categories="shop"), {"shop": "s7"})["shop=s7"] == 1


def test_kernel_features_are_the_nystrom_approximation():
    frame = people(20)
    features = TableFeatures.fit(pd.concat([frame, frame]), landmarks=256, seed=0)
    plain, found = np.split(features.transform(frame)[:, :-1], [-20], axis=1)
    landmarks = features._encoder.kernel.landmarks
    between, to_rows = cdist(landmarks, landmarks, "sqeuclidean"), cdist(landmarks, plain, "sqeuclidean")
    reach = 0.7 * np.median(between[between > 0])
    gram, nearness = np.exp(-between / reach), np.exp(-to_rows / reach)
    assert features.landmarks == 20
    assert_allclose(found @ found.T, nearness.T @ np.linalg.solve(gram, nearness), atol=1e-5)


def test_identifiers_and_times_that_could_be_read_two_ways_are_left_out_with_a_warning():
    frame = pd.DataFrame({"user_id": [7, 3, 9], "day": ["01/02/2026"] * 3, "x": [1.0, 2, 4], "note": list("aba")})
    with pytest.warns(DataWarning) as caught:
        features = TableFeatures.fit(frame, drop="note")
    assert [("user_id" in str(each.message), "to_datetime" in str(each.message)) for each in caught] == [(1, 0), (0, 1)]
    assert features.names == ("x", "intercept")
    assert features.transform({"x": 1}).shape == (2,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"age": "old"}, "column 'age' must hold numbers, got 'old'"),
        ({"age": np.inf}, "column 'age' must hold finite numbers"),
        ({"town": {}}, "column 'town' must hold single values"),
        ({"seen": "soon"}, "column 'seen' must hold dates"),
        ({"seen": 46027.5}, "column 'seen' must hold dates"),  # a spreadsheet's day number
    ],
)
def test_a_bad_cell_is_named(change, message):
    features, row = TableFeatures.fit(people()), people().to_dict("records")[1] | change
    for given in (row, [row], pd.DataFrame([row])):
        with refused(features, message):
            features.transform(given)


def test_other_names_are_refused_and_a_key_may_be_absent_only_where_the_sample_had_gaps():
    features, frame = TableFeatures.fit(people()), people()
    renamed = frame.rename(columns={"income": "pay"})
    for given in (renamed, renamed.iloc[0], renamed.to_dict("records")):
        with refused(features, "lacks 'income', and has 'pay' instead"):
            features.transform(given)
    assert named(features, frame.drop(columns="income").to_dict("records")[1])["income is missing"] == 1
    with refused(features, "lacks 'age'; pass None"):
        features.transform(frame.drop(columns="age").to_dict("records")[1])


@pytest.mark.parametrize("sample", [[], np.ones((3, 2)), {"a": 1}, "table.csv", pd.DataFrame({"a": []}), None])
def test_a_sample_that_is_no_table_is_refused(sample):
    with pytest.raises(ValueError, match="sample must be a table or a list of dicts"):
        TableFeatures.fit(sample)


def test_features_are_saved_without_pickle_and_serve_without_pandas(tmp_path):
    features, row = TableFeatures.fit(people(), landmarks=5, seed=0), {"age": 30, "member": True, "seen": 1.7e9}
    features.save(tmp_path / "f")
    for copy in (TableFeatures.load(tmp_path / "f"), pickle.loads(pickle.dumps(features))):
        assert copy.names == features.names
        assert_equal(copy.transform(people()), features.transform(people()))
    program = f"""
import sys
from decimal import Decimal
from seqproj.features import TableFeatures
print(TableFeatures.load({str(tmp_path / "f")!r}).transform({row}).sum(), {{"pandas", "sklearn"}} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == [
        str(features.transform(row).sum()),
        "set()",
    ]


@pytest.mark.parametrize("values", [np.float32([0.1, 10]), [Decimal("0.10"), Decimal("10.00")], [0.1, 10.0]])
def test_a_decimal_category_is_found_however_it_is_held(values):
    features = TableFeatures.fit({"x": values}, categories="x")
    for cells in (np.float32([0.1, 10]), [Decimal("0.100"), Decimal(10)], [0.1, 10]):
        assert_equal(features.transform({"x": cells})[:, :2], np.eye(2))
