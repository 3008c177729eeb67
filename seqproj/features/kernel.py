"""Kernel features, by Nyström's method: how near a row is to each of some landmarks.

Which features matter is learned from the slopes of a fit, as in recursive feature machines.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from seqproj._base import checks, shaped
from seqproj._jit import add_scaled, dot, dot_four, entry, fill
from seqproj.types import Floats, Ints

# The kernel is exp(−‖a − b‖²/s), where s is this many times the median squared distance between landmarks.
_REACH = 0.7

# A landmark is a centre of so many rows.
_NEIGHBOURS = 4

# A weight is the mean square slope to this power, and the mean weight is 1. Each keeps at least the floor.
_POWER, _FLOOR = 0.8, 0.03
_ROUNDS, _RIDGE, _MAP_RIDGE = 2, 0.1, 1e-3

# The slopes are taken at so many of the latest rows, for the outputs that have the most data.
_PROBES, _MOST_OUTPUTS = 1000, 20


@dataclass(eq=False)
class GaussianKernel:
    """`exp(−γ Σ w_j (a_j − b_j)²)` on plain features, each of which is first clipped to its bounds."""

    landmarks: Floats
    whitener: Floats  # upper triangular
    gamma: float
    metric: Floats  # the weights, the lows and the highs
    centres: bool = True  # False for the landmarks of a file before version 4, which are users' rows

    def __post_init__(self) -> None:
        checks.positive("gamma", self.gamma)
        n, n_plain = self.landmarks.shape
        self.whitener, self.metric = (
            shaped("whitener", self.whitener, (n, n)),
            shaped("metric", self.metric, (3, n_plain)),
        )
        self._weighted = np.ascontiguousarray((self.landmarks * self.metric[0]).T)
        self._halves = self.landmarks**2 @ self.metric[0] / 2

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros((0, 0)), np.zeros((0, 0)), 1.0, np.zeros((3, 0)))

    @classmethod
    def fitted(cls, points: Floats, n: int, seed: int) -> Self:
        """With up to `n` landmarks. A feature that leaves the range of the points counts as at its end."""
        rng = np.random.default_rng(seed)
        points, everyone = points[rng.permutation(len(points))[: 100 * n]], points
        distinct = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
        if min(n, len(distinct)) < 2:
            return cls.none()
        metric = np.array([np.ones(points.shape[1]), everyone.min(axis=0), everyone.max(axis=0)])
        return cls._around(distinct, n, metric, rng)

    @classmethod
    def _around(cls, points: Floats, n: int, metric: Floats, rng: np.random.Generator) -> Self:
        """Each landmark is a centre of the rows near one of the first `n`, so that none is anyone's row."""
        from scipy.spatial.distance import cdist

        nearest = np.array([np.argsort(cdist(row[None], points)[0], kind="stable")[:_NEIGHBOURS] for row in points[:n]])
        shares = rng.uniform(1, 2, nearest.shape)
        centres = np.einsum("nk,nkd->nd", shares / shares.sum(axis=1, keepdims=True), points[nearest])
        # Averaging draws them together, and would make the kernel too narrow.
        centres += (centres - centres.mean(axis=0)) * (math.sqrt(_scale(centres)[0] / _scale(points[:n])[0]) - 1)
        weights, low, high = metric
        return cls._whitened(centres, np.array([weights, np.floor(4 * low) / 4, np.ceil(4 * high) / 4]))

    @classmethod
    def _whitened(cls, landmarks: Floats, metric: Floats, centres: bool = True) -> Self:
        from scipy.linalg import solve_triangular
        from scipy.spatial.distance import squareform

        gamma, distances = _scale(landmarks * np.sqrt(metric[0]))
        gram = np.exp(-gamma * squareform(distances)) + 1e-8 * np.eye(len(landmarks))
        upper = np.linalg.cholesky(gram[::-1, ::-1])[::-1, ::-1]  # gram = upper @ upper.T
        return cls(landmarks, solve_triangular(upper, np.eye(len(landmarks))), gamma, metric, centres)

    def __len__(self) -> int:
        return len(self.landmarks)

    def reweighted(self, weights: Floats) -> Self:
        return self._whitened(self.landmarks, np.vstack([weights, self.metric[1:]]), self.centres)

    def on_centres(self, rng: np.random.Generator) -> Self:
        """Much the same kernel, on centres of these landmarks."""
        return self._around(self.landmarks, len(self), self.metric, rng)

    def is_like(self, other: Self) -> bool:
        return np.array_equal(self.landmarks, other.landmarks) and np.array_equal(self.metric, other.metric)

    def write(self, rows: Floats) -> None:
        """Put each row's kernel features after its plain ones."""
        if len(self.landmarks):
            _write_features(self._weighted, self._halves, self.whitener, self.gamma, self.metric, rows)


def _scale(points: Floats) -> tuple[float, Floats]:
    """γ, and the squared distances between the points."""
    from scipy.spatial.distance import pdist

    distances = pdist(points, "sqeuclidean")
    return 1 / (_REACH * max(float(np.median(distances)), 1e-12)), distances


@entry
def _write_features(
    weighted: Floats, halves: Floats, whitener: Floats, gamma: float, metric: Floats, out: Floats
) -> None:
    """After each row's plain features put `whitener @ exp(−gamma ‖plain − landmark‖²)`.

    `metric` has each feature's weight in that norm, and its two bounds. `weighted` has a column for each landmark,
    times the weights, `halves` is half their squared norms, and `whitener` is upper triangular.
    """
    n_plain, n = weighted.shape
    for row in range(len(out)):
        near, half = out[row, n_plain : n_plain + n], 0.0
        fill(near, 0.0)
        for k in range(n_plain):
            value = min(max(out[row, k], metric[1, k]), metric[2, k])
            if value:
                add_scaled(near, value, weighted[k])
                half += metric[0, k] * value * value / 2.0
        for i in range(n):
            near[i] = math.exp(2.0 * gamma * min(near[i] - halves[i] - half, 0.0))
        for i in range(0, n - 3, 4):  # each row of the whitener reads only what is not yet overwritten
            near[i], near[i + 1], near[i + 2], near[i + 3] = dot_four(whitener, i, i, near)
        for i in range(n - n % 4, n):
            near[i] = dot(whitener[i, i:], near[i:])


def adapted(kernel: GaussianKernel, xs: Floats, outputs: Ints, rewards: Floats, weights: Floats) -> GaussianKernel:
    """`kernel`, with weights learned from these rows, whose kernel features it overwrites."""
    if not np.ptp(rewards):
        return kernel
    weights = weights / weights.max() * min(weights.max(), 1e4)
    rewards = rewards - np.average(rewards, weights=weights)
    busiest = np.argsort(-np.bincount(outputs, weights), kind="stable")[:_MOST_OUTPUTS]
    for _ in range(_ROUNDS):
        kernel.write(xs)
        shares = [outputs == output for output in busiest]
        fits = [_fit(xs[own], rewards[own] / np.abs(rewards).max(), weights[own]) for own in shares]
        varies = kernel.metric[1] < kernel.metric[2]
        relevance = varies * _square_slopes(kernel, xs[-_PROBES:], fits) ** _POWER
        if not 0 < relevance.mean() < np.inf:
            break
        kernel = kernel.reweighted(_FLOOR + (1 - _FLOOR) * relevance / relevance[varies].mean())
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
