"""Bandits on wide data: labelled texts, and films. Each has raw rows for us, and ready lines for Vowpal Wabbit."""

import re
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seqproj.agents import ContextualSparseHyperAgent, SparseHyperAgent

MOST_TEXTS, REQUESTS, SHELF, SAMPLE = 13_000, 40_000, 20, 1000


class Request(NamedTuple):
    context: dict[str, Any]
    actions: list[dict[str, Any]] | None  # None where the options are arms
    rewards: list[float]
    lines: list[str]


def texts(path: str, seed: int) -> list[Request]:
    """A CSV file with the columns `text` and `label`. Each label is an arm, which pays 1 if it is right."""
    frame = pd.read_csv(path, keep_default_na=False)
    labels, arms = pd.factorize(frame.label, sort=True)
    lines, pays = [f"|a arm{arm}" for arm in range(len(arms))], np.eye(len(arms)).tolist()
    order = np.random.default_rng(seed).permutation(len(frame))[:MOST_TEXTS]

    def shared(text: str) -> str:
        return "shared |s " + " ".join(f"w{word}" for word in dict.fromkeys(re.findall(r"\w+", text.lower())))

    rows = zip(frame.text.to_numpy()[order], labels[order], strict=True)
    return [Request({"text": text}, None, pays[label], [shared(text), *lines]) for text, label in rows]


@cache
def _movielens(folder: str) -> tuple[dict, dict, pd.DataFrame]:
    def read(kind: str) -> pd.DataFrame:
        frame = pd.read_csv(Path(folder) / f"ml-100k.{kind}", sep="\t", keep_default_na=False)
        return frame.rename(columns=lambda name: name.partition(":")[0])

    users = {
        int(id_): {"user_id": int(id_), "age": f"{age // 10}0s", "gender": gender, "job": job}
        for id_, age, gender, job, _ in read("user").itertuples(index=False)
    }
    films = {
        int(id_): {"film_id": int(id_), "decade": f"{str(year)[:3]}0s", "genres": genres.split()}
        for id_, _, year, genres in read("item").itertuples(index=False)
    }
    return users, films, read("inter")


def films(folder: str, seed: int) -> list[Request]:
    """MovieLens 100K. The user of a random rating faces 20 films that they rated, and a 4 or a 5 pays 1."""
    (users, items, ratings), rng, requests = _movielens(folder), np.random.default_rng(seed), []

    def line(row: dict[str, Any]) -> str:
        return " ".join(f"{name}={each}" for name, cell in row.items() for each in np.atleast_1d(cell))

    film_lines = {id_: f"|a {line(film)}" for id_, film in items.items()}
    seen = {
        user: (own.item_id.to_numpy(), 1.0 * (own.rating.to_numpy() >= 4)) for user, own in ratings.groupby("user_id")
    }
    for user in rng.choice(ratings.user_id, REQUESTS).tolist():
        shelf = rng.choice(len(seen[user][0]), SHELF, replace=False)
        ids, pays = (each[shelf].tolist() for each in seen[user])
        lines = [f"shared |s {line(users[user])}", *map(film_lines.get, ids)]
        requests.append(Request(users[user], [items[id_] for id_ in ids], pays, lines))
    return requests


@lru_cache(1)
def world(source: str, seed: int) -> list[Request]:
    return films(source, seed) if Path(source).is_dir() else texts(source, seed)


def for_table(requests: list[Request], seed: int, **options: Any) -> Any:
    contexts = [request.context for request in requests[:SAMPLE]]
    if requests[0].actions is None:
        return ContextualSparseHyperAgent.for_table(len(requests[0].rewards), contexts, seed=seed, **options)
    actions = [action for request in requests[: SAMPLE // SHELF] for action in request.actions]
    return SparseHyperAgent.for_table(actions, context=contexts, seed=seed, **options)


def play(agent: Any, requests: list[Request]) -> float:
    """The mistakes: choices that paid nothing."""
    earned = 0.0
    for context, actions, rewards, _ in requests:
        if actions is None:
            chosen = agent.act(context)
            agent.update(context, chosen, rewards[chosen])
        else:
            chosen = agent.act(actions, context=context)
            agent.update(actions[chosen], rewards[chosen], context=context)
        earned += rewards[chosen]
    return len(requests) - earned


def play_wabbit(workspace: Any, requests: list[Request], seed: int) -> float:
    """The lines are parsed once, for both `predict` and `learn`."""
    earned = 0.0
    for (*_, rewards, lines), luck in zip(
        requests, np.random.default_rng(seed).random(len(requests)).tolist(), strict=True
    ):
        examples = workspace.parse(lines)
        chances = workspace.predict(examples)
        for chosen, chance in enumerate(chances):  # noqa: B007
            if (luck := luck - chance) < 0:
                break
        examples[1 + chosen].set_label_string(f"0:{-rewards[chosen]}:{chance}")
        workspace.learn(examples)
        workspace.finish_example(examples)
        earned += rewards[chosen]
    return len(requests) - earned
