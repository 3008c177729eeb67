"""The definitions in plain NumPy, and other things that many tests need."""

import pickle
from contextlib import contextmanager

import numpy as np
import pytest
from scipy import linalg, stats


class PlainProjector:
    """Keeps the two sums as written, and solves an eigenvalue problem at every step."""

    def __init__(self, start, x0, eps):
        self.sum = np.atleast_2d(start).copy()
        self.S = x0**2 * np.eye(len(self.sum))
        self.eps, self.t, self.tau, self.stopped = eps, 0, None, None
        self.history = []
        self._check()

    def update(self, x, z):
        self.sum = self.sum + np.outer(x, z)
        self.S = self.S + np.outer(x, x)
        self.t += 1
        self._check()

    def _check(self):
        ratios = linalg.eigvalsh(self.sum @ self.sum.T, self.S)
        self.distortion = max(ratios[[0, -1]] - 1, key=abs)
        self.history.append(self.distortion)
        self.good = abs(self.distortion) <= self.eps * (1 + 1e-9)
        if self.tau is None and not self.good:
            self.tau, self.stopped = self.t, (self.sum, self.S, self.distortion)


def ridge_by_qr(xs, ys, ridge=1.0):
    d = xs.shape[1]
    rows, targets = np.vstack([xs, np.sqrt(ridge) * np.eye(d)]), np.concatenate([ys, np.zeros(d)])
    # Householder QR is stable under rows of very different sizes if the largest come first.
    order = np.argsort(-np.abs(rows).max(axis=1))
    q, r = np.linalg.qr(rows[order])
    return linalg.solve_triangular(r, q.T @ targets[order])


def most_failures(runs, rate):
    """More failures than this have a chance below 1e-4, if each run fails at `rate`."""
    return stats.binom.isf(1e-4, runs, rate)


@contextmanager
def refused(thing, match, error=(ValueError, TypeError)):
    """The block raises a one-line error, and `thing` is as before, random streams included."""
    before = pickle.dumps(thing)
    with pytest.raises(error, match=match) as caught:
        yield
    assert "\n" not in str(caught.value)
    assert pickle.dumps(thing) == before
