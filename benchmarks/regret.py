"""HyperAgent's regret at dim=16 beside exact Thompson sampling's, over paired runs."""

from functools import partial

import numpy as np
from joblib import Parallel, delayed
from problems import linear_regret, table

from seqproj.agents import LinearHyperAgent, LinearThompson

TRUTH = {"ridge": 0.1, "noise_std": 1.0, "exploration": 1.0}
RUNS = 200


def regrets(agent: partial[object], d: int, n_actions: int) -> np.ndarray:
    run = partial(linear_regret, agent, n_features=d, n_actions=n_actions, prior_std=10**0.5, horizon=1000)
    return np.array(Parallel(n_jobs=-1)(delayed(run)(seed) for seed in range(RUNS)))


if __name__ == "__main__":
    rows = []
    for size in [(10, 100), (50, 1000)]:
        hyper = regrets(partial(LinearHyperAgent, dim=16, **TRUTH), *size)
        exact = regrets(partial(LinearThompson, **TRUTH), *size)
        ratio = hyper.mean() / exact.mean()
        error = (hyper - ratio * exact).std(ddof=1) / RUNS**0.5 / exact.mean()
        rows.append([str(size), f"{hyper.mean():.0f}", f"{exact.mean():.0f}", f"{ratio:.2f} ± {error:.2f}"])
    print(table(["(d, K)", "HyperAgent", "exact Thompson sampling", "ratio"], rows))
