"""What the bonus adds to a training step's time, and how well `Novelty` finds a digit that it has not seen."""

import time

import numpy as np
import torch
from bonus import TASKS, learner
from problems import table
from sklearn.datasets import load_digits
from sklearn.metrics import roc_auc_score

from seqproj import Novelty

CASES = ["none", "seqproj", "dim=32", "RND 0.05", "E3B 0.05"]
ROLLOUTS = {"MountainCar": 30, "MountainCarContinuous": 2}


def step_ratios(name: str) -> list[str]:
    """The cases take turns, a rollout and its training at a time. The first is not timed."""
    models, seconds = [learner(case, TASKS[name], 0) for case in CASES], np.zeros(len(CASES))
    for turn in range(1 + ROLLOUTS[name]):
        for number, model in enumerate(models):
            start = time.process_time()
            model.learn(1, reset_num_timesteps=False)
            seconds[number] += (time.process_time() - start) * (turn > 0)
    return [f"{ratio:.2f}" for ratio in seconds[1:] / seconds[0]]


def mean_auroc(dim: int | None, seed: int) -> float:
    """It sees 60% of the images of nine digits, and scores the other 40% of all ten."""
    images, digits = load_digits(return_X_y=True)
    seen, areas = np.random.default_rng(seed).random(len(images)) < 0.6, []
    for digit in range(10):
        novelty = Novelty(64, dim=dim, seed=10 * seed + digit)
        novelty.update(images[seen & (digits != digit)])
        areas.append(roc_auc_score(digits[~seen] == digit, novelty.score(images[~seen])))
    return float(np.mean(areas))


if __name__ == "__main__":
    torch.set_num_threads(1)
    print(table(["time, over no bonus", *CASES[1:]], [[TASKS[name].learner, *step_ratios(name)] for name in ROLLOUTS]))
    areas = {dim: np.median([mean_auroc(dim, seed) for seed in range(10, 15)]) for dim in (None, 128, 64, 32)}
    print(table(["dim", "AUROC"], [[str(dim), f"{area:.3f}"] for dim, area in areas.items()]))
