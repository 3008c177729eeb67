"""Mistakes on columns as real pipelines give them, over those on the same columns cleaned beforehand."""

import argparse
import io
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from problems import table

from seqproj.agents import ContextualHyperAgent, ContextualSparseHyperAgent

N, SAMPLE, N_ARMS = 2000, 500, 3
AGENTS = {"dense": ContextualHyperAgent, "sparse": ContextualSparseHyperAgent}
GENRES = np.array(["Comedy", "Drama", "Horror", "Crime", "War", "Western", "Musical", "Mystery", "Fantasy", "Sport"])
FILLERS = np.array("please the my order today again about this item from last week when you can thanks".split())  # noqa: SIM905


class Case(NamedTuple):
    """A column that decides the right arm, beside one that says nothing."""

    right: Any
    given: Any
    clean: Any
    named: bool = False  # whether the clean one is named in `categories`
    clean_sample: slice = slice(SAMPLE)


def of_values(rng: np.random.Generator, given: list[Any]) -> Case:
    which = rng.integers(len(given), size=N)
    right = rng.permutation(len(given))[which] % N_ARMS
    return Case(right, [given[each] for each in which], [f"v{each}" for each in which])


def of_lists(rng: np.random.Generator, labels: Any, write: Callable[[list[Any]], Any]) -> Case:
    """One of the first three labels decides."""
    right = rng.integers(N_ARMS, size=N)
    places = [rng.permutation([arm, *rng.choice(range(N_ARMS, len(labels)), 2, replace=False)]) for arm in right]
    return Case(right, [write(labels[each].tolist()) for each in places], [[f"v{k}" for k in each] for each in places])


def of_paths(rng: np.random.Generator) -> Case:
    right = rng.integers(N_ARMS, size=N)
    parts = [["shop", GENRES[arm], f"item-{rng.integers(10**6)}"] for arm in right]
    return Case(right, ["https://example.com/" + "/".join(each) for each in parts], parts)


def of_vectors(rng: np.random.Generator, write: Callable[[Any], str]) -> Case:
    right = rng.integers(N_ARMS, size=N)
    vectors = (rng.normal(size=(N_ARMS, 16))[right] + 0.7 * rng.normal(size=(N, 16))).round(4)
    return Case(right, list(map(write, vectors)), list(vectors))


def of_texts(rng: np.random.Generator, ways: list[list[str]]) -> Case:
    """For each arm, the ways to write the word that decides."""
    right, starts = rng.integers(N_ARMS, size=N), [" ".join(rng.choice(FILLERS, 5)) for _ in range(N)]
    pairs = list(zip(starts, right, strict=True))
    return Case(right, [f"{start} {rng.choice(ways[arm])}" for start, arm in pairs], [f"{a} v{b}" for a, b in pairs])


def in_arrow(rng: np.random.Generator) -> Case:
    case = of_texts(rng, [["card"], ["loan"], ["cash"]])
    text = io.StringIO(pd.DataFrame({"x": case.given}).to_csv(index=False))
    return case._replace(given=pd.read_csv(text, dtype_backend="pyarrow").x)


def in_a_dictionary(rng: np.random.Generator) -> Case:
    import pyarrow as pa

    case = of_values(rng, list(range(30)))
    return case._replace(given=pd.arrays.ArrowExtensionArray(pa.array(case.given).dictionary_encode()))


def with_gaps(case: Case) -> Case:
    """A gap has a right arm of its own."""
    gaps = np.arange(N) % 9 == 0
    given, clean = (np.where(gaps, None, np.array(each, object)) for each in (case.given, case.clean))
    return Case(np.where(gaps, (case.right[case.given.index(case.given[1])] + 1) % N_ARMS, case.right), given, clean)


def late(rng: np.random.Generator, n_rare: int) -> Case:
    """The sample has five shops. Then come `n_rare` that soon close, and then 40 that stay."""
    shops = np.r_[rng.integers(5, size=SAMPLE), np.arange(45, 45 + n_rare).repeat(3), rng.integers(45, size=N)][:N]
    names = [f"shop {each}" for each in shops]
    return Case(rng.integers(N_ARMS, size=200)[shops], names, names, True, slice(N))


def in_any_case(rng: np.random.Generator, pairs: list[tuple[str, str]]) -> Case:
    case = of_values(rng, pairs)
    return case._replace(given=[pair[rng.integers(2)] for pair in case.given])


TURKISH = [("İPTAL", "iptal"), ("ISPARTA", "ısparta"), ("İZMİR", "izmir"), ("IĞDIR", "ığdır"), ("SİİRT", "siirt")]
CASES: dict[str, tuple[str, Callable[[np.random.Generator], Case]]] = {
    "text backed by Arrow": ("text", in_arrow),
    "a dictionary of integers": ("x", in_a_dictionary),
    "labels joined by a bar": ("x", lambda rng: of_lists(rng, GENRES, "|".join)),
    "labels joined by commas": ("x", lambda rng: of_lists(rng, GENRES, ", ".join)),
    "a URL's path": ("x", of_paths),
    "lists of ids": ("x", lambda rng: of_lists(rng, rng.permutation(300)[:20], list)),
    "a list of labels, as text": ("x", lambda rng: of_lists(rng, GENRES, str)),
    "an embedding, as a list's text": ("x", lambda rng: of_vectors(rng, lambda vector: str(vector.tolist()))),
    "an embedding, as NumPy's text": ("x", lambda rng: of_vectors(rng, str)),
    "ids of 18 digits, as text": ("x", lambda rng: of_values(rng, [str(10**17 + k) for k in range(12)])),
    "ids of 18 digits, with gaps": ("x", lambda rng: with_gaps(of_values(rng, [10**17 + k for k in range(12)]))),
    "a `store_id` with 12 values": ("store_id", lambda rng: of_values(rng, list(range(101, 113)))),
    "36 codes, named `postcode`": ("postcode", lambda rng: of_values(rng, rng.integers(10**4, 10**5, 36).tolist())),
    "36 codes, with no telling name": ("x", lambda rng: of_values(rng, list(range(1, 37)))),
    "`NA` among countries, with gaps": ("x", lambda rng: with_gaps(of_values(rng, ["NA", "DE", "FR", "ZA", "US"]))),
    "40 late categories": ("x", lambda rng: late(rng, 0)),
    "the same, after 80 rare ones": ("x", lambda rng: late(rng, 80)),
    "categories in either case": ("x", lambda rng: in_any_case(rng, [(each, each.upper()) for each in GENRES])),
    "categories with Turkish capitals": ("x", lambda rng: in_any_case(rng, TURKISH)),
    "text with Turkish capitals": ("text", lambda rng: of_texts(rng, [list(each) for each in TURKISH[:3]])),
    "faces": ("text", lambda rng: of_texts(rng, [[":)"], [":("], [":D"]])),
    "C, C++ and C#": ("text", lambda rng: of_texts(rng, [["C"], ["C++"], ["C#"]])),
    "flags": ("text", lambda rng: of_texts(rng, [["🇸🇪"], ["🇪🇸"], ["🇩🇪"]])),
    "the reward as a column": ("reward", lambda rng: of_values(rng, list("abcdefghijkl"))),
}


def mistakes(name: str, kind: str, seed: int) -> list[int]:
    """With the column as given, and cleaned."""
    (column, make), rng, found = CASES[name], np.random.default_rng(seed), []
    case, idle = make(rng), rng.normal(size=N)
    warnings.simplefilter("ignore")
    for is_clean, cells in enumerate([case.given, case.clean]):
        frame = pd.DataFrame({"x" if is_clean or column == "reward" else column: cells, "idle": idle})
        if column == "reward" and not is_clean:
            frame["reward"] = np.arange(N) % 2
        options = {"categories": "x"} if is_clean and case.named else {}
        sample = frame[case.clean_sample if is_clean else slice(SAMPLE)]
        agent, wrong = AGENTS[kind].for_table(N_ARMS, sample, seed=seed, **options), 0
        for row, right in zip(frame.to_dict("records"), case.right.tolist(), strict=True):
            arm = agent.act(row | {"reward": 0})
            agent.update(row | {"reward": int(arm == right)}, arm, arm == right)
            wrong += arm != right
        found.append(wrong)
    return found


def cell(name: str, kind: str, seeds: range) -> str:
    if CASES[name][0] == "text" and kind == "dense":
        return ""
    given, clean = np.mean(Parallel(-1)(delayed(mistakes)(name, kind, seed) for seed in seeds), axis=0)
    return f"{given:.0f} / {clean:.0f} = **{given / clean:.2f}**"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--match", default="", help="only the cases whose names this regular expression is found in")
    parser.add_argument("--seeds", type=int, nargs=2, default=(100, 120), metavar=("FIRST", "STOP"))
    flags = parser.parse_args()
    names = filter(re.compile(flags.match).search, CASES)
    print(
        table(
            ["column", *AGENTS], [[each, *(cell(each, kind, range(*flags.seeds)) for kind in AGENTS)] for each in names]
        )
    )
