"""From an exported file to an `Experiment` that has seen it, a period at a time."""

import argparse
import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from seqproj._base import short_repr
from seqproj.experiment import Experiment
from seqproj.features import (
    FLAGS,
    MISSING,
    TOTAL,
    Cells,
    Dialect,
    folded,
    labels_in,
    listed,
    natural_order,
    place,
    position_of,
    read_csv,
    tidy_cells,
    without_units_and_totals,
)
from seqproj.types import Floats, Ints

# What exports call each column, with spaces between words.
_NAMES = {
    "variant": "variant,variant name,variant id,variation,variation name,variation id,group,test group,arm,treatment,"
    "experiment group,version,bucket,segment",
    "reward": "reward,converted,conversion,conversions,success,successes,click,clicked,clicks,purchase,purchased,"
    "purchases,orders,signups,visit,outcome,revenue,spend",
    "users": "users,visitors,unique visitors,unique users,total users,participants,exposures,impressions,trials,n",
    "time": "day,date,week,period,timestamp,datetime,created at,as of,event date,event timestamp",
    "user": "user,user id,userid,uid,visitor,visitor id,customer,customer id,client id,distinct id,anonymous id,"
    "user pseudo id",
}
_CONTROL = re.compile(r"\b(control|baseline|original|holdout)\b")
_EXPERIMENT = re.compile(r"(experiment|test)(id|name|key)?")
_NO_ID = [*MISSING, "(not set)", "undefined", "unknown"]
_MOST_LOOKS = 1000

# Counts that rise on this share of the days may be running totals, if they grow as those do, or to so many times.
_RISING, _RISE = 0.75, 2.5


def replayed(flags: argparse.Namespace) -> tuple[Experiment, list[str]]:
    """The experiment, and what the user should know of how the file was read."""
    columns, notes, commas_delimit = _columns(flags)
    codes, variants = _variants(columns["variant"], flags.control)
    rows = pd.DataFrame({"variant": codes, "period": _periods(columns["time"]) if "time" in columns else 0})
    if "users" in columns:
        _require_counts(columns, codes, flags)
    for role in sorted(columns.keys() & {"reward", "users"}):
        rows[role] = _numbers(columns[role], flags.decimal, commas_delimit, are_counts="users" in columns)
    rows.index = columns["variant"].index
    if "users" in rows:
        rows = _daily(rows, flags.counts)
    else:
        rows, notes = _one_for_each_user(rows, columns.get("user"), notes)
        rows, notes = _bounded(rows, flags.bounds, flags.cap, notes)
    test, names = Experiment(variants, delta=flags.delta, margin=flags.margin, bounds=flags.bounds), np.array(variants)
    for _, own in rows.groupby("period"):
        try:
            if "users" in own:
                totals = own.groupby("variant")[["users", "reward"]].sum()
                test.update_counts(dict(zip(names[totals.index], totals.to_numpy().tolist(), strict=True)))
            else:
                test.update(names[own.variant], own.reward)
        except ValueError as error:
            if "time" in columns:
                raise ValueError(f"in the period of {short_repr(columns['time'][own.index[0]])}, {error}") from None
            hint = ". If variants were dropped on the way, name the column of times in --time"
            raise ValueError(f"{error}{hint * ('mismatch' in str(error))}") from None
    return test, notes


def _columns(flags: argparse.Namespace) -> tuple[dict[str, pd.Series], list[str], bool]:
    """The column for each role that has one; notes; and whether commas part the cells."""
    given = {role: getattr(flags, role) for role in _NAMES}
    usual = {role: names.split(",") for role, names in _NAMES.items()}
    known = [name.replace(" ", gap) for name in usual["variant"] + usual["reward"] for gap in (" ", "_", "")]
    dialect = Dialect(flags.encoding, flags.delimiter, flags.decimal, flags.header_line)
    frame, _, layout = read_csv(flags.file.expanduser(), dialect, [*filter(None, given.values())] or known)
    names = list(frame.columns)
    found = {role: position_of(f"--{role}", name, names) for role, name in given.items() if name is not None}
    for role in (role for role in _NAMES if role not in found):
        words = {name.replace(" ", "") for name in usual[role]}
        free = [column for column in range(len(names)) if column not in found.values()]
        fitting = [column for column in free if _plain(names[column]) in words]
        fitting = free if role == "reward" and len(names) == 2 else fitting
        if len(fitting) == 1:
            found[role] = fitting[0]
        elif fitting or role in ("variant", "reward"):
            choices = listed([names[column] for column in fitting] or names)
            raise ValueError(
                f"the file does not make clear which column is the {role}; pass --{role}, with one of {choices}"
            )
    if len(set(found.values())) < len(found):
        raise ValueError(f"each flag must name a column of its own, got {short_repr(given)}")
    frame, notices = without_units_and_totals(frame, found["variant"])
    for column in sorted({found["variant"], found.get("time", found["variant"])}):
        if totals := [text for text in set(frame.iloc[:, column]) if TOTAL.fullmatch(text.strip())]:
            notices.append(f"rows of {short_repr(min(totals))} are left out")
            frame = frame[~frame.iloc[:, column].isin(totals)]
    for column, name in enumerate(names):
        if column not in found.values() and _EXPERIMENT.fullmatch(_plain(name)):
            _require(frame.iloc[:, column], labels_in(frame.iloc[:, column])[0] == 0, "name one experiment")
    if frame.empty:
        raise ValueError("the file must have rows under its header, got none")
    roles = ", ".join(f"--{role} {short_repr(names[found[role]])}" for role in _NAMES if role in found)
    notes = [f"Read {len(frame):,} rows, as if with {roles}. A higher reward counts as better."]
    notes += [f"Notice: {notice}." for notice in notices]
    return {role: frame.iloc[:, column] for role, column in found.items()}, notes, layout.delimiter == ","


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", folded(name))


def _require(column: pd.Series, right: np.ndarray, rule: str) -> None:
    if not right.all():
        row = int(right.argmin())
        got = f"got {short_repr(column.iloc[row])} in {place(column, row)}"
        raise ValueError(f"column {short_repr(column.name)} must {rule}; {got}")


def _variants(column: pd.Series, control: str | None) -> tuple[Ints, list[str]]:
    """Each row's, and their names with the control first."""
    codes, names = labels_in(column)
    _require(column, np.array(names)[codes] != "", "name a variant in every row")
    order = natural_order(names).tolist()
    if control is None:
        order.sort(key=lambda own: not _CONTROL.search(folded(names[own]).replace("_", " ")))
    elif (named := [own for own in order if folded(names[own]) == folded(control)]) == []:
        raise ValueError(f"--control must be one of the variants {listed(names)}, got {short_repr(control)}")
    else:
        order.sort(key=lambda own: (own not in named, names[own] != control))
    return np.argsort(order)[codes], [names[own] for own in order]


def _numbers(column: pd.Series, decimal: str | None, commas_delimit: bool, are_counts: bool) -> Floats:
    cells = Cells(column.replace({text: FLAGS[folded(text)] for text in set(column) if folded(text) in FLAGS}))
    if are_counts and not decimal and "e" not in "".join(cells.texts).lower():  # 5,000 and 5.000 are no fives
        whole = [mark for mark in cells.marks() if not np.nansum(cells.numbers(mark) % 1)]
        decimal = max(whole, key=lambda mark: np.nansum(cells.numbers(mark)), default=None)
    numbers = cells.numbers(decimal or cells.mark((), commas_delimit))
    _require(column, np.isfinite(numbers), "have a number in every row, and 0 where there was no conversion")
    if are_counts:
        _require(column, (numbers >= 0) & (numbers % 1 == 0), "hold counts; revenue needs a row for each user")
    return numbers


def _periods(column: pd.Series) -> Ints:
    """Each row's look. Times go by their day, and numbers by value. Other labels come in the order of the file."""
    codes, texts = tidy_cells(column)
    _require(column, ~np.isin(texts, list(MISSING))[codes], "have a time in every row")
    order = pd.to_numeric(pd.Series(texts).str.replace(r"(?i)^(day|week|period)\W*", "", regex=True), errors="coerce")
    if order.isna().any():
        order = min(_days(texts), key=np.ptp, default=pd.Series(range(len(texts))))
    elif order.min() > 1e9:  # Unix time, in seconds or finer
        order //= 86400 * 1000 ** int(np.log10(order.min() / 1e9) // 3)
    elif order.between(36_526, 60_000).all():  # as a spreadsheet counts days, from the year 2000 on
        order //= 1
    ranks = np.unique(order, return_inverse=True)[1]
    return np.asarray(ranks // (ranks.max() // _MOST_LOOKS + 1))[codes]


def _days(texts: list[str]) -> list[pd.Series]:
    """With the month first and with the day first. The right one is that in which the days lie closer together."""
    found: list[pd.Series] = []
    for options in ({"format": "ISO8601"}, {"dayfirst": False}, {"dayfirst": True}, {"format": "mixed"}):
        if not found or (options.get("dayfirst") and not texts[0][:4].isdigit()):
            with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
                found.append(pd.to_datetime(pd.Series(texts), utc=True, **options).dt.floor("D").dt.tz_localize(None))
    return found


def _require_counts(columns: dict[str, pd.Series], variants: Ints, flags: argparse.Namespace) -> None:
    if flags.bounds != (0, 1) or _plain(columns["reward"].name) in ("revenue", "spend"):
        raise ValueError("a file with a count of users must count conversions; revenue needs a row for each user")
    keys = pd.DataFrame({"variant": variants, "time": columns.get("time", "")}, columns["variant"].index)
    if flags.counts is None and (again := keys.duplicated()).any():
        raise ValueError(
            f"line {again.idxmax()} has the variant and the time of an earlier line, so it may count users again. Keep "
            "one row for each, or name the column of times in --time; or pass --counts daily to add such rows up"
        )


def _daily(rows: pd.DataFrame, counts: str | None) -> pd.DataFrame:
    """Each variant's users and conversions in each period."""
    if (over := rows.reward > rows.users).any():
        raise ValueError(f"line {over.idxmax()} has more conversions than users; see to --users and --reward")
    rows = rows.reset_index().groupby(["period", "variant"], as_index=False)
    rows = rows.agg({"line": "first", "users": "sum", "reward": "sum"}).set_index("line")
    own = rows.groupby("variant")[["users", "reward"]]
    steps = own.diff().fillna(rows)
    falls, rise = (steps < 0).any(axis=1), (own.last().users / own.first().users).max()
    days, rising = rows.period.nunique(), 1 - falls.sum() / max(len(rows) - rows.variant.nunique(), 1)
    if counts is None and days > 1 and rising >= _RISING and rise >= min(_RISE, _RISING * days):
        raise ValueError(
            "the counts rise from each day to the next, so they may be running totals; "
            "pass --counts cumulative if they are, and else --counts daily"
        )
    if counts == "cumulative" and falls.any():
        raise ValueError(
            f"--counts cumulative needs totals that never fall, but line {falls.idxmax()} has one that does"
        )
    return rows.assign(**steps) if counts == "cumulative" else rows


def _one_for_each_user(rows: pd.DataFrame, ids: pd.Series | None, notes: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """One who came back counts for the first variant seen, as converted if ever, or with the sum of their rewards."""
    if ids is None:
        return rows, notes
    codes, texts = tidy_cells(ids)
    # A spreadsheet rounds long ids, as to 1.23457E+17.
    _require(
        ids, ~pd.Series(texts).str.fullmatch(r"\d[.,]\d+[eE]\+\d+").to_numpy()[codes], "hold ids with all their digits"
    )
    users = np.where(np.isin(texts, _NO_ID)[codes], -1 - np.arange(len(rows)), codes)
    rows = rows.assign(user=users).sort_values("period", kind="stable")
    if (first := ~rows.user.duplicated()).all():
        return rows, notes
    own = rows[rows.variant == rows.groupby("user").variant.transform("first")]
    rewards = own.groupby("user").reward.transform("max" if rows.reward.isin((0, 1)).all() else "sum")
    note = f"Notice: {(~first).sum():,} rows are of users who came back. Each counts once, for their first variant."
    return rows[first].assign(reward=rewards), [*notes, note]


def _bounded(rows: pd.DataFrame, bounds: list[float], cap: bool, notes: list[str]) -> tuple[pd.DataFrame, list[str]]:
    if not (beyond := ~rows.reward.between(*bounds)).any():
        return rows, notes
    if not cap:
        raise ValueError(
            f"a reward must be from {bounds[0]:g} to {bounds[1]:g}, but the user in line {beyond.idxmax()} has "
            f"{rows.reward[beyond.idxmax()]:.10g}. For revenue, pass --bounds that suit it, and --cap to cap it at "
            "them; for counts of conversions, name the column of users in --users"
        )
    return rows.assign(reward=rows.reward.clip(*bounds)), [*notes, f"Notice: {beyond.sum():,} rewards are capped."]
