"""Mean loss, and that of the worst 1% of runs, against `exploration`: how the defaults were chosen."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from problems import linear_regret, mistakes, per_arm_regret, table
from sklearn import datasets

from seqproj.agents import ContextualHyperAgent, LinearHyperAgent
from seqproj.envs import ClassificationBandit

RUNS = 300


def compare(agent: type, problems: dict[str, Callable[..., float]], settings: list[float | None]) -> str:
    def cell(problem: Callable[..., float], exploration: float | None) -> str:
        build = partial(agent, exploration=exploration)
        losses = np.sort(Parallel(n_jobs=-1)(delayed(problem)(build, seed) for seed in range(RUNS)))
        return f"{losses.mean():.0f} ({losses[-RUNS // 100 :].mean():.0f})"

    rows = [[name, *(cell(problem, setting) for setting in settings)] for name, problem in problems.items()]
    return table([agent.__name__, *(str(setting or "the default") for setting in settings)], rows)


def shipped(name: str) -> Callable[..., Any]:
    frame = getattr(datasets, f"load_{name}")(as_frame=True).frame
    return partial(mistakes, env=ClassificationBandit(frame, "target"))


if __name__ == "__main__":
    one_model: dict[str, Callable[..., float]] = {
        f"d = {d}, K = {n_actions}, prior variance {variance}{', new actions each step' * changing}": partial(
            linear_regret, n_features=d, n_actions=n_actions, prior_std=variance**0.5, changing=changing
        )
        for d, n_actions, variance, changing in [
            (10, 100, 1, False),
            (10, 100, 10, False),
            (10, 100, 100, False),
            (30, 300, 10, False),
            (10, 20, 10, True),
        ]
    }
    print(compare(LinearHyperAgent, one_model, [0.7, 1.0, 1.5]), end="\n\n", flush=True)
    per_arm = {name.replace("_", " "): shipped(name) for name in ("digits", "wine", "breast_cancer")} | {
        f"10 arms, d = {d}, prior variance {variance}": partial(per_arm_regret, n_features=d, prior_std=variance**0.5)
        for d, variance in [(1, 1), (5, 0.1), (5, 1)]
    }
    print(compare(ContextualHyperAgent, per_arm, [None, 0.3, 0.7, 1.0]))
