"""Which features matter: the kernel's weights, from the slopes of a fit, as in recursive feature machines."""

import numpy as np

from seqproj._posterior.rows import Rows
from seqproj._support.arrays import Floats
from seqproj.features._kernel import GaussianKernel

# A weight is the mean square slope to this power, and the mean weight is 1. Each keeps at least the floor.
_POWER, _FLOOR = 0.8, 0.03
_ROUNDS, _RIDGE, _MAP_RIDGE = 2, 0.1, 1e-3

# The slopes are taken at so many of the latest rows, for the outputs that have the most data.
_PROBES, _MOST_OUTPUTS = 1000, 20


def adapted(kernel: GaussianKernel, rows: Rows) -> GaussianKernel:
    """`kernel`, with weights learned from `rows`, whose kernel features it overwrites."""
    weights = rows.weights / rows.weights.max() * min(rows.weights.max(), 1e4)
    rewards = rows.rewards - np.average(rows.rewards, weights=weights)
    busiest = np.argsort(-np.bincount(rows.models, weights), kind="stable")[:_MOST_OUTPUTS]
    if not np.ptp(rows.rewards):
        return kernel
    for _ in range(_ROUNDS):
        kernel.write(rows.xs)
        shares = [rows.models == output for output in busiest]
        fits = [_fit(rows.xs[own], rewards[own] / np.abs(rewards).max(), weights[own]) for own in shares]
        relevance = _square_slopes(kernel, rows.xs[-_PROBES:], fits) ** _POWER
        if not 0 < relevance.mean() < np.inf:
            break
        kernel = kernel.reweighted(_FLOOR + (1 - _FLOOR) * relevance / relevance.mean())
    return kernel


def mapping_between(old: GaussianKernel, new: GaussianKernel, xs: Floats) -> Floats:
    """The matrix that best turns a vector with the old kernel's features into one with the new kernel's.

    It is fitted at the vectors `xs`, at the landmarks, and between those.
    """
    (n, n_plain), rng = old.landmarks.shape, np.random.default_rng(0)
    first, second = old.landmarks[rng.integers(n, size=(2, 4 * n))]
    points = np.vstack([old.landmarks, new.landmarks, first + rng.uniform(0, 0.5, (4 * n, 1)) * (second - first)])
    before = np.zeros((len(points), xs.shape[1]))
    before[:, :n_plain], before[:, -1] = points, 1.0
    old.write(before := np.vstack([before, xs[-2 * _PROBES :]]))
    new.write(after := before.copy())
    used, mapping = np.r_[: n_plain + n, -1], np.eye(xs.shape[1])
    change = (after - before)[:, n_plain : n_plain + n]
    inputs = before[:, used]
    mapping[used, n_plain : n_plain + n] += np.linalg.solve(
        inputs.T @ inputs + _MAP_RIDGE * np.eye(len(used)), inputs.T @ change
    )
    return mapping


def _fit(xs: Floats, rewards: Floats, weights: Floats) -> Floats:
    """Ridge regression, by the smaller of its two systems."""
    xs, rewards = xs * np.sqrt(weights)[:, None], rewards * np.sqrt(weights)
    if len(xs) < xs.shape[1]:
        return xs.T @ np.linalg.solve(xs @ xs.T + _RIDGE * np.eye(len(xs)), rewards)
    return np.asarray(np.linalg.solve(xs.T @ xs + _RIDGE * np.eye(xs.shape[1]), xs.T @ rewards))


def _square_slopes(kernel: GaussianKernel, xs: Floats, fits: list[Floats]) -> Floats:
    """Along each plain feature, summed over the fits. Beyond its bounds a feature has none."""
    (n, n_plain), (weights, low, high), landmarks = kernel.landmarks.shape, kernel.metric, kernel.landmarks
    points = xs[:, :n_plain].clip(low, high)
    distances = (points**2 @ weights)[:, None] + landmarks**2 @ weights - 2 * (points * weights) @ landmarks.T
    near, inside, total = np.exp(-kernel.gamma * distances), points == xs[:, :n_plain], np.zeros(n_plain)
    for fit in fits:
        terms = near * (fit[n_plain : n_plain + n] @ kernel.whitener)
        curved = 2 * kernel.gamma * weights * (terms @ landmarks - points * terms.sum(axis=1, keepdims=True))
        total += np.mean(inside * (fit[:n_plain] + curved) ** 2, axis=0)
    return total
