"""`seqproj experiment`, on files as people export them."""

import gzip

import numpy as np
import pandas as pd
import pytest

from seqproj import Experiment
from seqproj.scripts import main

RNG, NAMES = np.random.default_rng(0), ["control", "=1+1", "Grün"]
COUNTS = pd.DataFrame(
    {"date": day, "variant": name, "users": users, "conversions": RNG.binomial(users, rate)}
    for day in pd.date_range("2026-01-28", periods=9)
    for name, users, rate in zip(NAMES, RNG.multinomial(6000, [1 / 3] * 3), [0.03, 0.045, 0.02], strict=True)
)
ROWS = COUNTS.loc[COUNTS.index.repeat(COUNTS.users)]
ROWS = ROWS[["date", "variant"]].assign(converted=ROWS.groupby(level=0).cumcount() < ROWS.conversions)
ROWS = ROWS.reset_index(drop=True).rename_axis("user_id").reset_index()
TOTALS = COUNTS.assign(**COUNTS.groupby("variant")[["users", "conversions"]].cumsum())


def csv(frame, **options):
    return frame.to_csv(index=False, **options).encode()


@pytest.fixture
def run(tmp_path, capsys):
    def printed(content, *flags, name="test.csv"):
        (tmp_path / name).write_bytes(content)
        status, streams = main(["experiment", str(tmp_path / name), *flags]), capsys.readouterr()
        assert status == 2 * bool(streams.err)
        return streams.err or streams.out.partition("\n\n")[2]

    return printed


def test_it_prints_what_the_class_gives_with_names_as_text(run, tmp_path):
    test = Experiment(NAMES)
    for _, day in COUNTS.groupby("date"):
        test.update_counts({row.variant: (row.users, row.conversions) for row in day.itertuples()})
    printed = run(csv(COUNTS), "--plot", str(tmp_path / "plot.png"))
    assert (test.winner, printed.endswith(test.report() + "\n")) == ("=1+1", True)
    assert f"\n'=1+1'     {COUNTS.users[1::3].sum():,}" in printed
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


FORMS = {
    "rows": csv(ROWS),
    "rows sorted by their reward": csv(ROWS.sort_values("converted")),
    "rows with yes and no": csv(ROWS.assign(converted=ROWS.converted.map({True: "Yes", False: "no"}))),
    "users who came back": csv(pd.concat([ROWS, ROWS[:500].assign(date=ROWS.date.max(), converted=False)])),
    "newest first": csv(COUNTS[::-1]),
    "day first": csv(COUNTS[::-1], date_format="%d/%m/%Y"),
    "month first": csv(COUNTS[::-1], date_format="%m/%d/%Y"),
    "Unix time": csv(COUNTS.assign(date=(COUNTS.date - pd.Timestamp(0)).dt.total_seconds() + COUNTS.index)),
    "a spreadsheet's days": csv(COUNTS.assign(date=46050 + COUNTS.index // 3 + COUNTS.index / 100)),
    "thousands": csv(COUNTS.assign(users=COUNTS.users.map("{:,}".format))),
    "German thousands": csv(COUNTS.assign(users=[f"{n:,}".replace(",", ".") for n in COUNTS.users]), sep=";"),
    "exponents": csv(COUNTS.assign(users=COUNTS.users.map("{:.3E}".format))),
    "a title and totals": b"Our test\n\n" + csv(COUNTS) + b"Total,,54000,1700\n",
    "a subtotal for each variant": csv(pd.concat([COUNTS, TOTALS[-3:].assign(date="Total")])),
    "a row of units": csv(COUNTS).replace(b"\n", b"\n,,-,-\n", 1),
    "t and f": csv(ROWS.assign(converted=ROWS.converted.map({True: "t", False: "f"}))),
    "visitors with no id": csv(ROWS.assign(user_id=ROWS.user_id.where(ROWS.index % 9 > 0, "(not set)"))),
    "one name in another case": csv(COUNTS).replace(b"control", b"Control.", 1),
    "UTF-16": csv(COUNTS, sep="\t").decode().encode("utf-16"),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_give_the_clean_files_result(run, form):
    assert run(FORMS[form]) == run(csv(COUNTS))


def test_running_totals_and_compressed_files_do_too(run):
    assert run(csv(TOTALS), "--counts", "cumulative") == run(gzip.compress(csv(COUNTS)), name="test.csv.gz")


def test_with_no_times_the_order_of_the_rows_does_not_matter(run):
    rows = ROWS[["variant", "converted"]]
    assert run(csv(rows)) == run(csv(rows.sort_values(["variant", "converted"])))
    assert "The winner is '=1+1'" in run(csv(rows))


def test_revenue_is_capped_on_request(run):
    content = csv(ROWS.assign(converted=ROWS.converted * 80.0))
    assert "--cap" in run(content, "--bounds", "0", "50")
    printed = run(content, "--bounds", "0", "50", "--cap", "--control", "GRÜN")
    assert "capped revenue" in printed
    assert float(printed.split("\n")[1].split()[2]) == pytest.approx(
        50 * ROWS.converted[ROWS.variant == "Grün"].mean(), abs=0.01
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (csv(TOTALS), "may be running totals"),
        (csv(TOTALS[:6]), "may be running totals"),
        (csv(TOTALS.assign(conversions=TOTALS.conversions.where(TOTALS.index != 9, 1))), "may be running totals"),
        (csv(pd.concat([COUNTS, COUNTS])), "line 29 has the variant and the time of an earlier line"),
        (csv(ROWS.assign(experiment=ROWS.index % 2)), "must name one experiment; got '1' in line 3"),
        (csv(COUNTS.rename(columns={"conversions": "revenue"})), "revenue needs a row for each user"),
        (csv(COUNTS.drop(index=1)), "of '2026-01-28', the users must be split evenly"),
        (csv(COUNTS.assign(revenue=1)), "pass --reward, with one of 'conversions', 'revenue'"),
        (csv(COUNTS.assign(conversions=0.03)), "must hold counts"),
        (csv(COUNTS.assign(conversions=9000)), "line 2 has more conversions"),
        (csv(COUNTS.assign(conversions="")), "got '' in line 2"),
        (csv(ROWS[:9].assign(user_id="1.23457E+17")), "all their digits"),
        (csv(COUNTS[:0]), "must have rows"),
        (csv(COUNTS[:1]), "number of variants"),
    ],
    ids=range(14),
)
def test_a_file_that_cannot_be_read_rightly_is_refused_with_its_cause(run, content, message):
    assert message in run(content)


@pytest.mark.parametrize("flags", ["--delta 0.95", "--margin 1", "--cap", "--plot nowhere/plot.png"])
def test_a_flag_that_is_misunderstood_is_refused(run, flags):
    assert flags.split()[0] in run(csv(COUNTS), *flags.split())
