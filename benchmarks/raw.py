"""A step from a dict of 14 raw columns, beside the same step from a ready vector, with 10 arms."""

from itertools import cycle, islice

import numpy as np
import pandas as pd
from problems import table
from threadpoolctl import threadpool_limits
from timing import shown, step_times

from seqproj.agents import ContextualHyperAgent


def users(n_numbers: int) -> list[dict]:
    rng = np.random.default_rng(0)
    numbers = {f"n{k}": rng.normal(50, 10, 2000) for k in range(n_numbers)}
    words = {f"w{k}": rng.choice(list("abcdefghijkl"), 2000) for k in range(14 - n_numbers)}
    return pd.DataFrame(numbers | words).to_dict("records")


def race(n_numbers: int, landmarks: int) -> list[str]:
    rows = users(n_numbers)
    raw = ContextualHyperAgent.for_table(10, rows, landmarks=landmarks, seed=0)
    ready = ContextualHyperAgent(10, raw.n_features, seed=0)
    rewards = np.random.default_rng(1).random((2000, 10)).tolist()

    # Timing starts just after a refit of the prior. They come at ever longer intervals, and the best round has none.
    for agent, contexts in ((raw, rows), (ready, raw.features.transform(rows))):
        for _ in range(3):
            agent.update(contexts[:1400], np.arange(1400) % 10, np.ravel(rewards)[:1400])

    def loop(agent: ContextualHyperAgent, contexts: list) -> object:
        rounds = cycle(zip(contexts, rewards, strict=True))

        def steps(n: int) -> None:
            for context, pays in islice(rounds, n):
                arm = agent.act(context)
                agent.update(context, arm, pays[arm])

        return steps

    slow, fast = step_times({0: loop(raw, rows), 1: loop(ready, list(raw.features.transform(rows)))}).values()
    title = f"{n_numbers} numbers, {14 - n_numbers} texts, {landmarks} landmarks"
    return [title, str(raw.n_features), shown(slow), shown(fast), f"**{slow / fast:.1f}**"]


def compare() -> str:
    with threadpool_limits(1):
        rows = [race(n_numbers, landmarks) for landmarks in (256, 0) for n_numbers in (6, 14)]
    return table(["a raw step", "d", "from a dict", "from a vector", "ratio"], rows)


if __name__ == "__main__":
    print(compare())
