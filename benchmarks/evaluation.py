"""Off-policy evaluation beside vw-estimators' `cs`, and the cost of `decide`.

Give it Hillstrom's email trial as a CSV file. Without one, it simulates a trial of the same shape.
"""

import argparse
import pickle
import tracemalloc
from functools import partial

import logs
import numpy as np
import pandas as pd
from estimators.bandits import cs
from joblib import Parallel, delayed
from problems import table
from threadpoolctl import threadpool_limits
from timing import fastest, shown

from seqproj import PolicyComparison, PolicyValue
from seqproj.agents import ContextualHyperAgent

MENS, WOMENS, DELTA, RUNS, ROWS = [1, 0, 0], [0, 1, 0], 0.2, 300, 2000


def trial(path: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Each row's email and visit."""
    if path is None:
        return logs.played(np.random.default_rng(0), 64_000, [0.18, 0.15, 0.11], 1 / 3)[-2:]
    frame = pd.read_csv(path)
    emails = frame.segment.map({"Mens E-Mail": 0, "Womens E-Mail": 1, "No E-Mail": 2})
    return emails.to_numpy(), frame.visit.to_numpy(dtype=float)


def ours(emails: np.ndarray, visits: np.ndarray, floor: float = 1 / 3) -> PolicyValue:
    (value := PolicyValue(floor=floor)).update(emails, visits, 1 / 3, MENS)
    return value


def theirs(emails: np.ndarray, visits: np.ndarray) -> cs.Interval:
    interval = cs.Interval()
    for chance, visit in zip((1.0 * (emails == 0)).tolist(), visits.tolist(), strict=True):
        interval.add_example(1 / 3, visit, chance)
    return interval


def widths(emails: np.ndarray, visits: np.ndarray) -> str:
    rows = []
    for n in (1000, 10_000, 64_000):
        log = emails[:n], visits[:n]
        (gain := PolicyComparison(floor=1 / 3)).update(*log, 1 / 3, MENS, WOMENS)
        ends = [ours(*log).interval, ours(*log, 0.0).interval, theirs(*log).get(0.05), gain.interval]
        ratios = [f"**{np.ptp(each) / np.ptp(ends[2]):.2f}**" for each in ends[:2]]
        cells = [f"{low:.4f}, {high:.4f}" for low, high in ends]
        rows.append([f"{n:,}", *cells[:3], *ratios, cells[3]])
    header = ["rows", "`floor=1/3`", "`floor=0`", "`cs`", "width over `cs`, with the floor", "without"]
    return table([*header, "less the women's email"], rows)


def coverage() -> str:
    rows = []
    for name in logs.LOGS:
        runs = (delayed(logs.misses)(name, seed, ROWS, DELTA, whole) for whole in (True, False) for seed in range(RUNS))
        shares = np.reshape(Parallel(-1)(runs), (2, RUNS, 2)).mean(axis=1)
        rows.append([name, *(f"{share:.3f}" for share in shares.T.ravel())])
    header = ["value, all probabilities", "value, the propensity", "gain, all probabilities", "gain, the propensity"]
    return table([f"share of runs that ever missed, at δ = {DELTA}", *header], rows)


def speed(emails: np.ndarray, visits: np.ndarray) -> str:
    def many(call, n):
        return lambda: [call() for _ in range(n)]

    def by_rows():
        for email, visit in zip(emails[:1000].tolist(), visits[:1000].tolist(), strict=True):
            growing.update(email, visit, 1 / 3, target)

    value, peer, growing, target = ours(emails, visits), theirs(emails, visits), PolicyValue(), np.array(MENS, float)
    rng, agent = np.random.default_rng(0), ContextualHyperAgent(10, 10, 16, seed=0)
    agent.update(contexts := rng.normal(size=(200, 10)), rng.integers(10, size=200), rng.normal(size=200))
    x = contexts[0]
    races = {
        "a row, in a batch": (len(emails), partial(ours, emails, visits), partial(theirs, emails, visits)),
        "a row, one at a time": (1000, by_rows, partial(theirs, emails[:1000], visits[:1000])),
        "a reading": (200, many(lambda: value.interval, 200), many(peer.get, 200)),
        "`decide`, against `act` and `probabilities`": (
            50,
            many(partial(agent.decide, x), 50),
            many(lambda: (agent.act(x), agent.probabilities(x)), 50),
        ),
    }
    rows = []
    for name, (n, *calls) in races.items():
        a, b = fastest(dict(enumerate(calls)), 7 if n > 1000 else 40).values()
        rows.append([name, shown(a / n), shown(b / n), f"**{b / a:.1f}**"])
    return table(["", "ours", "the other", "times as fast"], rows)


def memory(emails: np.ndarray, visits: np.ndarray) -> str:
    rows = []
    for n in (6400, 64_000):
        tracemalloc.start()
        value = ours(emails[:n], visits[:n])
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        rows.append([f"{n:,}", f"{held / 1000:.0f} kB", f"{len(pickle.dumps(value)) / 1000:.1f} kB"])
    return table(["rows", "memory held", "pickled"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hillstrom", nargs="?", metavar="CSV")
    parser.add_argument("--only", choices=("peer", "coverage"))
    flags = parser.parse_args()
    if flags.only != "coverage":
        with threadpool_limits(1):
            print(*(part(*trial(flags.hillstrom)) for part in (widths, speed, memory)), sep="\n\n", end="\n\n")
    if flags.only != "peer":
        print(coverage())
