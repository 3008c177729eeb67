"""Tables as people, Windows and spreadsheets write them."""

import unicodedata
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from seqproj.envs import ClassificationBandit

SHARED = Path(__file__).parents[3] / "shared" / "data"
CLEAN = """\
size,income,city,member,label
1.25,1200,Zürich,true,café
-0.5,53000,Málaga,false,thé
1234.125,700,Zürich,true,café
,41000,São Paulo,false,eau
7.75,9000,,true,thé
"""
SEMICOLONS = CLEAN.replace(",", ";")
COMMAS = SEMICOLONS.replace(".", ",")
N = 200
RNG = np.random.default_rng(0)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ClassificationBandit(path, **options)

    return read


def run(env):
    """The bytes of each context, and what each arm pays for it."""
    steps = []
    for arm in range(env.n_actions):
        context, _ = env.reset(seed=0)
        for _ in range(env.horizon):
            following, reward, *_ = env.step(arm)
            steps.append((context.tobytes(), reward))
            context = following
    return steps


def beside_a_feature(name, values):
    return pd.DataFrame({name: values, "x": np.sin(np.arange(N)), "label": ["a", "b"] * (N // 2)})


def with_words(words, label="label"):
    return f"word,{label}\n" + "".join(f"{word},{word}\n" for word in words * 2)


VARIANTS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "semicolons": SEMICOLONS,
    "decimal commas": COMMAS,
    "thousands points": COMMAS.replace("1234", "1.234").replace("000", ".000").replace("1200", "1.200"),
    "thousands spaces": COMMAS.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("53000", '"53,000"'),
    "currency": CLEAN.replace("53000", "$53000").replace("-0.5", "(0.5)"),
    "typographic minus": CLEAN.replace("-", "−"),
    "exponent": CLEAN.replace("1.25", "125E-2"),
    "spreadsheet error": CLEAN.replace("\n,", "\n#DIV/0!,"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "title": "Drinks, by town\n\n" + CLEAN,
    "padded details": "Target,label,,,\nRows,5,,,\n,,,,\n" + CLEAN,
    "separator line": "sep=;\n" + SEMICOLONS,
    "empty rows": "\n" + CLEAN.replace("thé\n", "thé\n\n  \n,,,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "padded quotes": CLEAN.replace("Zürich", ' "Zürich" '),
    "label's name": CLEAN.replace("label", " LABEL "),
    "boolean case": CLEAN.replace("true", "TRUE", 1),
    "repeated header": CLEAN + CLEAN.splitlines()[0],
    "all at once": ("Getränke;;;;\n\n" + COMMAS.replace("label", "Label ")).replace("\n", "\r\n").encode("cp1252"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_run_of_its_clean_form(read, variant):
    env = read(VARIANTS[variant])
    assert run(env) == run(read(CLEAN))
    assert (env.labels, env.n_features) == (("café", "eau", "thé"), 9)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", ["père", "péri", "Köln", "niño", "œuf", "12 °C", "5 €", "l’été"]),
        ("cp1251", ["красный", "синий", "зелёный", "белый"]),
        ("cp1250", ["żółty", "biały", "Łódź", "średni"]),
        ("cp1250", ["míra", "město"]),
        ("cp1254", ["çay", "İzmir", "yeşil"]),
        ("gbk", ["上海", "北京"]),
        ("cp932", ["りんご", "みかん", "東京", "バナナ"]),
    ],
)
def test_a_code_page_that_is_named_gives_the_clean_run(read, encoding, words):
    text = with_words(words)
    clean = read(text)
    named = read(text.encode(encoding), encoding=encoding)
    assert (run(named), named.labels) == (run(clean), clean.labels)
    if encoding == "cp1252":  # which needs no name
        assert read(text.encode(encoding)).labels == clean.labels
    elif encoding not in ("cp1250", "cp1254"):  # whose letters pass for Western ones
        with pytest.raises(ValueError, match="--encoding"):
            read(text.encode(encoding))


@pytest.mark.parametrize(
    ("content", "message", "options", "clean"),
    [
        ("x;label\n1.234;a\n987;b\n5;a\n", "'1.234' in line 2.*--decimal", {"decimal": ","}, [1234, 987, 5]),
        ("x;label\n1.234;a\n987;b\n5;a\n", "1.234 with a decimal point", {"decimal": "."}, [1.234, 987, 5]),
        ('x,label\n"1,234",a\n987,b\n5,a\n', "'1,234' in line 2.*--decimal", {"decimal": "."}, [1234, 987, 5]),
        ("x,label\n1,a\nabout 2,b\n5,a\n", "'about 2' in line 3.*--numbers", {"numbers": "X"}, [1, None, 5]),
        ("x:label\n1:a\n9:b\n5:a\n", "--delimiter", {"delimiter": ":"}, [1, 9, 5]),
        ("-\n" * 150 + "x,label\n1,a\n9,b\n5,a\n", "--header-line", {"header_line": 151}, [1, 9, 5]),
        ('x,y,label\n1,1.5,a\n9,"2,5",b\n5,3.5,a\n', "'2,5' in line 3", {"drop": ["y"]}, [1, 9, 5]),
    ],
    ids=range(7),
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, message, options, clean):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert run(read(content, **options)) == run(ClassificationBandit(pd.DataFrame({"x": clean, "label": list("aba")})))


def test_a_stray_byte_in_utf8_is_refused(read):
    content = CLEAN.encode().replace("á".encode(), b"\xe1")
    with pytest.raises(ValueError, match=r"neither Unicode nor Western.*--encoding"):
        read(content)
    with pytest.raises(ValueError, match=r"line 3 has the byte 0xe1.*--encoding"):
        read(content, encoding="utf-8")


@pytest.mark.parametrize(("row", "notice"), [("1,2,Bern,true,", "without a label.*line 7"), ("Total,9,,,5", "totals")])
def test_a_row_that_cannot_be_played_is_left_out_with_a_notice(read, row, notice):
    with pytest.warns(UserWarning, match=notice):
        env = read(CLEAN + row)
    assert run(env) == run(read(CLEAN))


def test_a_row_of_units_is_left_out_but_a_minus_can_be_a_class(read):
    with pytest.warns(UserWarning, match="line 2 is left out"):
        assert run(read(CLEAN.replace("label\n", "label\nm,EUR,-,-,-\n"))) == run(read(CLEAN))
    assert read("x,label\n-,-\n+,+\n-,-\n").horizon == 3


def test_labels_that_differ_in_case_or_width_are_one_arm(read):
    assert read("x,label\n1,tea\n5,TEA\n2,coffee\n7,ｔｅａ\n3,tea\n").labels == ("coffee", "tea")


TIMES = pd.Timestamp("2024-01-01") + pd.to_timedelta(RNG.integers(10**7, size=N), unit="s")
IDENTIFIERS = {
    "n": np.arange(N) + 1000,
    "Unnamed: 0": RNG.permutation(N),
    "customerId": RNG.integers(50, size=N),
    "ORDER_NO": RNG.permutation(10 * N)[:N],
    "token": [str(uuid.UUID(int=7919**9 * (i % 90))) for i in range(N)],
    "name": [f"person {i}" for i in range(N)],
    "when": TIMES,
    "day": TIMES.strftime("%d.%m.%Y"),
    "month": TIMES.strftime("%b %Y"),
    "clock": TIMES.strftime("%H:00"),
    "created_at": RNG.integers(1_700_000_000, 1_800_000_000, size=N),
    "date": RNG.integers(45_000, 45_100, size=N),
}
FEATURES = {
    "weight": RNG.normal(size=N),
    "sorted": np.sort(RNG.permutation(10 * N)[:N]),
    "rank": RNG.permutation(N),
    "paid": RNG.permutation(10**5)[:N],
    "time": RNG.integers(20_000, 60_000, size=N),
    "revenue": RNG.integers(10**9, 2 * 10**9, size=N),
    "Id": RNG.random(N),
    "has_id": RNG.integers(2, size=N),
}


@pytest.mark.parametrize("name", IDENTIFIERS)
def test_identifiers_and_timestamps_are_left_out_with_a_notice(read, name):
    frame = beside_a_feature(name, IDENTIFIERS[name])
    with pytest.warns(UserWarning, match=f"'{name}' is left out"):
        envs = [ClassificationBandit(frame), read(frame.to_csv(index=False))]
    assert run(envs[0]) == run(envs[1]) == run(ClassificationBandit(frame.drop(columns=name)))


@pytest.mark.parametrize("name", FEATURES)
def test_numbers_that_measure_something_are_features(read, name):
    env = read(beside_a_feature(name, FEATURES[name]).to_csv(index=False))
    assert (env.reading.columns[0].kind, env.n_features) == ("numbers", 3)


def test_a_few_numbers_among_repeated_words_are_categories():
    assert ClassificationBandit(beside_a_feature("doors", ["2", "3", "4", "5more"] * 50)).n_features == 6


def test_a_named_column_is_read_as_asked():
    frame = beside_a_feature("id", np.arange(N) % 4)
    assert ClassificationBandit(frame, numbers="id").n_features == 3
    assert ClassificationBandit(frame, categories="id", drop="x").n_features == 5


def test_the_reading_accounts_for_every_column(read):
    reading = read("Drinks\n" + COMMAS).reading
    assert (reading.rows, reading.encoding, reading.delimiter, reading.header_line) == (5, "utf-8", ";", 2)
    assert [(column.name, column.kind, column.width, column.missing) for column in reading.columns] == [
        ("size", "numbers", 1, 1),
        ("income", "numbers", 1, 0),
        ("city", "categories", 4, 1),
        ("member", "categories", 2, 0),
        ("label", "label", 0, 0),
    ]


@pytest.mark.parametrize(("n_rows", "message"), [(100_000, r"csv' would need"), (10_000, "cells, would need")])
def test_a_large_file_is_refused_before_it_is_parsed(read, monkeypatch, n_rows, message):
    monkeypatch.setenv("SEQPROJ_MAX_GIB", "0.001")
    with pytest.raises(ValueError, match=message):
        read('"never closed\n' + "1,a\n" * n_rows)


def test_too_many_columns_are_refused(read):
    with pytest.raises(ValueError, match="at most 50000 columns, got 50001"):
        read("x," * 50_000 + "label\n")


@pytest.mark.skipif(not SHARED.exists(), reason="the UCI tables are not at hand")
@pytest.mark.parametrize(("name", "length"), [("mushroom", 99), ("shuttle", 10), ("pendigits", 17)])
def test_a_clean_table_keeps_every_column(name, length):
    env = ClassificationBandit(SHARED / f"{name}.csv")
    assert (env.n_features, env.reading.notices) == (length, ())


def test_utf8_with_little_but_numbers_is_not_taken_for_western_text(read):
    cells = [(round(k / 7 % 2, 2), k, ["喜剧", "犯罪"][k % 2]) for k in range(20)]
    rows = [f"Comedy|War,10115,[ {a} -{a}  {a} {a}],please see order {k} :),{label}" for a, k, label in cells]
    assert read("\n".join(["a,b,c,e,类别", *rows]), label="类别", drop="e").labels == ("喜剧", "犯罪")
