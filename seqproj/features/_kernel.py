"""Kernel features, by Nyström's method: how near a row is to each of some landmarks."""

from typing import Self

import numpy as np

from seqproj._kernels import encoding
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import Floats
from seqproj._support.saving import restore_array

# The kernel is exp(−‖a − b‖²/s), where s is this many times the median squared distance between landmarks.
_REACH = 0.7

# A bound that no plain feature reaches.
_UNBOUNDED = 1e300


class GaussianKernel:
    """`exp(−γ Σ w_j (a_j − b_j)²)` on plain features, each of which is first clipped to its bounds."""

    def __init__(self, landmarks: Floats, whitener: Floats, gamma: float, metric: Floats) -> None:
        self.landmarks, self.metric = np.ascontiguousarray(landmarks), metric  # the weights, the lows, the highs
        self.whitener, self.gamma = np.ascontiguousarray(whitener), gamma
        self._weighted = np.ascontiguousarray((self.landmarks * self.weights).T)
        self._halves = self.landmarks**2 @ self.weights / 2

    @classmethod
    def none(cls, n_plain: int) -> Self:
        return cls(np.zeros((0, n_plain)), np.zeros((0, 0)), 1.0, _unbounded_metric(n_plain))

    @classmethod
    def fitted(cls, points: Floats, n: int, seed: int, bounded: bool) -> Self:
        """On up to `n` distinct points. If `bounded`, a feature that leaves their range counts as at its end."""
        from sklearn.kernel_approximation import Nystroem  # slow to import

        order = np.random.default_rng(seed).permutation(len(points))[: 100 * n]
        chosen = points[order[np.sort(np.unique(points[order], axis=0, return_index=True)[1])[:n]]]
        if len(chosen) < 2:
            return cls.none(points.shape[1])
        gamma, metric = _scale(chosen)[0], _unbounded_metric(points.shape[1])
        if bounded:
            metric[1:] = points.min(axis=0), points.max(axis=0)
        fitted = Nystroem(gamma=gamma, n_components=len(chosen), random_state=0).fit(chosen)
        # Turning the features changes no product between them, and a triangle takes half the time.
        return cls(fitted.components_, np.linalg.qr(fitted.normalization_).R, gamma, metric)

    def __len__(self) -> int:
        return len(self.landmarks)

    @property
    def weights(self) -> Floats:
        return np.asarray(self.metric[0])

    def reweighted(self, weights: Floats) -> Self:
        from scipy.linalg import solve_triangular
        from scipy.spatial.distance import squareform

        gamma, distances = _scale(self.landmarks * np.sqrt(weights))
        gram = np.exp(-gamma * squareform(distances)) + 1e-8 * np.eye(len(self))
        upper = np.linalg.cholesky(gram[::-1, ::-1])[::-1, ::-1]  # gram = upper @ upper.T
        whitener = solve_triangular(upper, np.eye(len(self)))
        return type(self)(self.landmarks, whitener, gamma, np.vstack([weights, self.metric[1:]]))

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
        return cls(gamma=checks.positive("gamma", state["features"]["gamma"]), **arrays)


def _unbounded_metric(n_plain: int) -> Floats:
    return np.repeat([[1.0], [-_UNBOUNDED], [_UNBOUNDED]], n_plain, axis=1)


def _scale(points: Floats) -> tuple[float, Floats]:
    """γ, and the squared distances between the points."""
    from scipy.spatial.distance import pdist

    distances = pdist(points, "sqeuclidean")
    return 1 / (_REACH * max(float(np.median(distances)), 1e-12)), distances
