"""An experiment's result in words and as a plot, from its summary."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from seqproj._base import legible
from seqproj.types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS = "variant", "users", "mean", "low", "high", "difference", "difference_low", "difference_high", "dropped_at"
_MOST_NAMED = 10


class Outcome(NamedTuple):
    rows: list[dict[str, Any]]
    winner: int | None  # its row
    done_at: int
    t: int
    delta: float
    margin: float
    bounds: tuple[float, float]


def shown(value: float, bounds: tuple[float, float], width: float, sign: str = "") -> str:
    """A rate in percent, or an amount, with two digits of an interval that is so wide."""
    scale, unit = (100, "%" * (not sign)) if bounds == (0, 1) else (1, "")
    digits = min(max(1 - math.floor(math.log10(scale * width or 1)), int(scale > 1)), 12)
    return f"{scale * value:{sign},.{digits}f}{unit}"


def report(outcome: Outcome) -> str:
    rows, winner, done_at, t, delta, margin, (low, high) = outcome
    is_rate, active = (low, high) == (0, 1), [row for row in rows if not row["dropped_at"]]
    gap = f"{100 * margin:.6g} point{'s' * (margin != 0.01)}" if is_rate else f"{margin:.6g}"
    if winner is None:
        lines = [f"No winner yet, after {t:,} users. Still running: {_names(active)}."]
        best = max((row for row in active if row["users"]), key=lambda row: row["mean"], default=None)
        lines += [f"{best['variant']!r} leads for now, {_standing(best, outcome)}"] if best else []
    else:
        best, rivals = rows[winner], [row for row in active if row is not rows[winner]]
        if rivals:
            claim = f"No clear difference after {done_at:,} users, but {best['variant']!r} is a safe winner: it is the"
            claim += f" best, or within {gap} of it. {_names(rivals)} may be as good."
        else:
            claim = f"The winner is {best['variant']!r}, decided after {done_at:,} users. It is the best"
            claim += f", or within {gap} of it." if margin else " variant."
        # Over the periods that both shared, so that a drifting base rate does not count.
        ahead = [row for row in rows if row["difference_low"] > best["difference_high"] + margin]
        later = f"But later users put {_names(ahead)} ahead, so the variants have changed places. Run a new test."
        lines = [f"{claim} {later if ahead else 'You can stop.'}", f"It stands {_standing(best, outcome)}"]
    if dropped := sorted((row for row in rows if row["dropped_at"]), key=lambda row: row["dropped_at"]):
        each = [f"{row['variant']!r} at {row['dropped_at']:,}" for row in dropped]
        lines.append(f"Dropped as worse: {_listed(each)} users in all.")
    if winner is None and not margin:
        lines.append("If the best variants are alike, this test will not end; a margin would let it.")
    if not is_rate:
        lines.append(
            f"Rewards count from {low:g} to {high:g}. If they are revenue with a cap, the answer is about capped "
            "revenue, and says nothing of what lay beyond the cap."
        )
    lines.append(
        f"The chance of naming a wrong winner is at most {100 * delta:.6g}%, however often you look. That assumes an "
        "even random split, each user counted once, and no reward left out for being late."
    )
    return "\n".join(lines)


def _standing(row: dict[str, Any], outcome: Outcome) -> str:
    def figure(estimate: str, prefix: str, sign: str = "", unit: str = "") -> str:
        ends = row[f"{prefix}low"], row[f"{prefix}high"]
        value, low, high = (shown(each, outcome.bounds, ends[1] - ends[0], sign) for each in (row[estimate], *ends))
        return f"{value}{unit} (between {low} and {high})"

    text, first = f"at {figure('mean', '')}." if row["users"] else "untried.", outcome.rows[0]
    if row is not first and row["difference"] is not None:
        difference = figure("difference", "difference_", "+", " points" * (outcome.bounds == (0, 1)))
        text += f" Against {first['variant']!r} it makes {difference}."
    return text


def _names(rows: list[dict[str, Any]]) -> str:
    return _listed([repr(row["variant"]) for row in rows])


def _listed(texts: list[str]) -> str:
    texts = texts if len(texts) <= _MOST_NAMED else [*texts[: _MOST_NAMED - 1], f"{len(texts) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def mismatch(variants: Sequence[Any], users: Sequence[float], alone: bool) -> str:
    """Why an update is refused."""
    return (
        f"the users must be split evenly among the active variants, but {variants[0]!r} has {users[0]:,.0f} "
        f"{'in this period' if alone else 'so far'} and {variants[1]!r} has {users[1]:,.0f}, which chance does not "
        "explain (a sample ratio mismatch). Look for unequal traffic, rows lost in logging, or users who were left out "
        "for not converting. Give all the variants' users of a period together, from when they all ran in equal shares"
    )


def plot(outcome: Outcome, times: Floats, means: Floats, ax: "Axes | None") -> "Axes":
    """`means` is `(times, variants, 3)`: each mean, and its interval."""
    from matplotlib import ticker

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    one_look, handles, labels, fonts = len(times) == 1, [], [], list[str]()
    for place, row in enumerate(outcome.rows):
        (mean, low, high), at = means[:, place].T, row["dropped_at"]
        width = 2.5 if place == outcome.winner else 1.2
        if one_look:
            line = ax.errorbar([place], mean, [mean - low, high - mean], fmt="o", capsize=4, linewidth=width)[0]
        else:
            # Its line ends where it was dropped, unless more users came.
            n = int(np.flatnonzero((np.diff(low, prepend=-np.inf) != 0) | (times <= (at or np.inf)))[-1]) + 1
            (line,) = ax.plot(times[:n], mean[:n], linewidth=width)
            ax.fill_between(times[:n], low[:n], high[:n], color=line.get_color(), alpha=0.15, linewidth=0)
            if at:
                ax.plot(at, np.interp(at, times, mean), "x", color=line.get_color(), markersize=9, markeredgewidth=2)
        name, needed = legible(text if len(text := str(row["variant"])) <= 40 else f"{text[:39]}…")
        state = ", the winner" if place == outcome.winner else f", dropped at {at:,}" if at else ""
        handles.append(line)
        labels.append((f"variant {place + 1}" if needed is None else name) + state)
        fonts += needed or []
    if one_look:
        ax.set_xticks(range(len(labels)), labels, rotation=20, horizontalalignment="right")
        ax.set(xlabel=f"after {outcome.t:,} users", xlim=(-0.5, len(labels) - 0.5))
    else:
        # The first intervals would flatten the rest.
        shown_means, late = means[times >= times[-1] / 100, :, 0], means[times >= times[-1] / 8]
        bottom, top = min(late.min(), shown_means.min()), max(late.max(), shown_means.max())
        ax.set(xlabel="users", ylim=(bottom - (top - bottom) / 20, top + (top - bottom) / 4))
        ax.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
        legend = ax.legend(handles, labels, fontsize="small", ncols=1 + len(labels) // 12)
    for label in ax.get_xticklabels() if one_look else legend.get_texts():
        label.set(parse_math=False, usetex=False, fontfamily=[*label.get_fontfamily(), *dict.fromkeys(fonts)])
    ax.set_ylabel("mean reward")
    ax.set_title(f"Each variant's mean, and its {100 * (1 - outcome.delta):.6g}% anytime-valid interval")
    if outcome.bounds == (0, 1):
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    return ax
