"""How often `PolicyValue` refuses a log of 2000 rows: with its probabilities in the wrong order, and right."""

from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed
from problems import table

from seqproj import PolicyValue

N, WRONG_RUNS, RIGHT_RUNS = 2000, 100, 5000


def greedy(rng: np.random.Generator, k: int, epsilon: float, first_best: float = 0.0) -> np.ndarray:
    best = rng.integers(k, size=N) * (rng.random(N) >= first_best)
    return epsilon / k + (1 - epsilon) * np.eye(k)[best]


def softmax(rng: np.random.Generator, k: int, sharpness: float, floor: float = 0.0, masked: float = 0.0) -> np.ndarray:
    allowed = (rng.random((N, k)) >= masked) | (np.arange(k) == rng.integers(k, size=(N, 1)))
    p = np.exp(sharpness * rng.normal(size=(N, k))) * allowed
    return floor * allowed + (1 - floor * allowed.sum(1, keepdims=True)) * p / p.sum(1, keepdims=True)


LOGGERS: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "ε = 0.2 among 3": lambda rng: greedy(rng, 3, 0.2),
    "ε = 0.1 among 50": lambda rng: greedy(rng, 50, 0.1),
    "ε = 0.2 among 3, where the first is mostly best": lambda rng: greedy(rng, 3, 0.2, 0.9),
    "softmax among 5": lambda rng: softmax(rng, 5, 2.0),
    "the same, with a floor of 0.05": lambda rng: softmax(rng, 5, 2.0, 0.05),
    "the same, with masks too": lambda rng: softmax(rng, 5, 2.0, 0.05, 0.3),
    "nearly even among 2": lambda rng: softmax(rng, 2, 0.3),
}


def is_refused(name: str, by_rank: bool, whole: bool, seed: int) -> bool:
    p = LOGGERS[name](rng := np.random.default_rng(seed))
    positions, target = (p.cumsum(1) < rng.random((N, 1))).sum(1), np.eye(p.shape[1])[rng.integers(p.shape[1])]
    value, logged = PolicyValue(floor=0.0 if by_rank else p.min()), -np.sort(-p) if by_rank else p
    try:
        value.update(positions, rng.random(N) < 0.3, logged if whole else logged[range(N), positions], target)
    except ValueError:
        return True
    return False


def count(name: str, by_rank: bool, whole: bool) -> str:
    runs = WRONG_RUNS if by_rank else RIGHT_RUNS
    return f"{sum(Parallel(-1)(delayed(is_refused)(name, by_rank, whole, seed) for seed in range(runs)))} of {runs}"


if __name__ == "__main__":
    header = ["refused", "by rank, all probabilities", "by rank, the propensity", "right, all", "right, the propensity"]
    cases = [(by_rank, whole) for by_rank in (True, False) for whole in (True, False)]
    print(table(header, [[name, *(count(name, *case) for case in cases)] for name in LOGGERS]))
