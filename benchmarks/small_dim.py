"""Where a small M fails: any vector of the unit ball is an action, and d is far above M."""

import numpy as np
from joblib import Parallel, delayed
from problems import table

from seqproj.agents import LinearHyperAgent

D, STEPS, LAST, SEEDS = 200, 8000, 1000, 5
AGENTS = {
    "M = 16": {"dim": 16},
    "M = 64": {"dim": 64},
    "M = 200": {"dim": 200},
    "M = 400": {"dim": 400},
    "balanced, M = 201: the default": {},
}


def run(options: dict, seed: int) -> tuple[float, float]:
    """The share of the best reward that the last steps lost, and the distortion along the error of the mean."""
    rng, agent = np.random.default_rng(seed), LinearHyperAgent(D, ridge=1.0, noise_std=1.0, seed=seed, **options)
    theta, posterior, rewards = rng.normal(size=D), agent.posterior, []
    for noise in rng.normal(size=STEPS):
        action = posterior.sample()[0]  # on the ball, the best action for a draw points the way that it does
        action /= np.linalg.norm(action)
        rewards.append(action @ theta)
        agent.update(action, rewards[-1] + noise)
    return 1 - np.mean(rewards[-LAST:]) / np.linalg.norm(theta), posterior.distortion_at(theta - posterior.mean)


if __name__ == "__main__":
    rows = []
    for name, options in AGENTS.items():
        lost, distortion = np.transpose(Parallel(-1)(delayed(run)(options, seed) for seed in range(SEEDS)))
        rows.append([name, f"{lost.mean():.1%} ± {lost.std(ddof=1) / SEEDS**0.5:.1%}", f"{distortion.mean():+.2f}"])
    print(
        table([f"d = {D}", f"reward lost in steps {STEPS - LAST} to {STEPS}", "`distortion_at` the mean's error"], rows)
    )
