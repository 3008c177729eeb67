"""Kernel features, by Nyström's method: how near a row is to each of some landmarks."""

import math
from typing import Self

import numpy as np

from seqproj._kernels import encoding
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import Floats
from seqproj._support.saving import restore_array

# The kernel is exp(−‖a − b‖²/s), where s is this many times the median squared distance between landmarks.
_REACH = 0.7

# A landmark is a centre of so many rows.
_NEIGHBOURS = 4

# A bound that no plain feature reaches.
_UNBOUNDED = 1e300


class GaussianKernel:
    """`exp(−γ Σ w_j (a_j − b_j)²)` on plain features, each of which is first clipped to its bounds."""

    def __init__(self, landmarks: Floats, whitener: Floats, gamma: float, metric: Floats, centres: bool = True) -> None:
        self.centres = centres  # False for the landmarks of a file before version 4, which are users' rows
        self.landmarks, self.metric = np.ascontiguousarray(landmarks), metric  # the weights, the lows, the highs
        self.whitener, self.gamma = np.ascontiguousarray(whitener), gamma
        self._weighted = np.ascontiguousarray((self.landmarks * self.weights).T)
        self._halves = self.landmarks**2 @ self.weights / 2

    @classmethod
    def none(cls, n_plain: int) -> Self:
        return cls(np.zeros((0, n_plain)), np.zeros((0, 0)), 1.0, _unbounded_metric(n_plain))

    @classmethod
    def fitted(cls, points: Floats, n: int, seed: int) -> Self:
        """With up to `n` landmarks. A feature that leaves the range of the points counts as at its end."""
        rng = np.random.default_rng(seed)
        points, everyone = points[rng.permutation(len(points))[: 100 * n]], points
        distinct = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
        if min(n, len(distinct)) < 2:
            return cls.none(points.shape[1])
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

    @property
    def weights(self) -> Floats:
        return np.asarray(self.metric[0])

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
            encoding.set_kernel_features(self._weighted, self._halves, self.whitener, self.gamma, self.metric, rows)

    def state(self) -> State:
        return {"landmarks": self.landmarks, "whitener": self.whitener, "metric": self.metric}

    @classmethod
    def restored(cls, state: State, n_plain: int) -> Self:
        n = len(state["whitener"])
        arrays = {"whitener": np.zeros((n, n)), "landmarks": np.zeros((n, n_plain)), "metric": np.zeros((3, n_plain))}
        for name, array in arrays.items():
            restore_array(state, name, array)
        return cls(
            gamma=checks.positive("gamma", state["features"]["gamma"]),
            centres=bool(state["features"]["centres"]) or not n,
            **arrays,
        )


def _unbounded_metric(n_plain: int) -> Floats:
    return np.repeat([[1.0], [-_UNBOUNDED], [_UNBOUNDED]], n_plain, axis=1)


def _scale(points: Floats) -> tuple[float, Floats]:
    """γ, and the squared distances between the points."""
    from scipy.spatial.distance import pdist

    distances = pdist(points, "sqeuclidean")
    return 1 / (_REACH * max(float(np.median(distances)), 1e-12)), distances
