"""What it costs to learn the prior: mean regret over 200 runs of 1000 steps, with unit actions and noise 1."""

from functools import partial

import numpy as np
from joblib import Parallel, delayed
from problems import linear_regret, table

from seqproj.agents import LinearHyperAgent

CASES = [(10, 100, 0.1), (10, 100, 1), (10, 100, 10), (10, 100, 100), (10, 100, 1e4), (30, 300, 10)]
UNITS = {"the defaults": (1, 0), "rewards + 100": (1, 100), "× 0.001, + 100": (1e-3, 100), "× 1000, + 100": (1e3, 100)}


def row(d: int, n_actions: int, variance: float) -> list[str]:
    def regret(unit: tuple[float, float], **options: float) -> float:
        build, problem = partial(LinearHyperAgent, **options), {"n_actions": n_actions, "prior_std": variance**0.5}
        return np.mean([linear_regret(build, seed, *unit, n_features=d, **problem) for seed in range(200)])

    told, learned = regret((1, 0), ridge=1 / variance, noise_std=1.0), [regret(unit) for unit in UNITS.values()]
    cells = [f"{each:.0f}" for each in (told, *learned)]
    return [f"({d}, {n_actions}), {variance:g}", *cells, f"**{max(learned) / told:.2f}**"]


if __name__ == "__main__":
    header = ["(d, K), prior variance", "told the prior and the noise", *UNITS, "the worst, over told"]
    print(table(header, Parallel(-1)(delayed(row)(*case) for case in CASES)))
