"""Random Fourier features, whose length scales follow a sample of the rows that they have seen."""

import math

import numpy as np

from seqproj._base import seeds
from seqproj._jit import Bound, Handle, add_scaled, dot, inlined, set_scaled
from seqproj.types import Floats, Saved

N_FEATURES = 192  # more would score a little better, and slow a step of PPO by over 15%
SAMPLE_SIZE = 1024

_N_PROBES = 256  # the rows from which distances are measured
_SHARE = 0.7  # length scales run from this share of the distance to a neighbour, to that of the distance to any row
_DRIFT = 2.0  # the features stay until some column's scale has changed by this factor
_FARTHEST = 1e4  # in columns' ranges. Beyond it a value is just as new, and its cosine would lose its digits


class FourierFeatures:
    """`cos(ωᵀx + b)` for random ω and b, at norm 1. Then `φ(x)ᵀφ(y)` is near a mixture of Gaussian kernels."""

    sample: Saved[Floats]  # uniform among all the rows so far, in its first `n_seen` places
    n_seen: Saved[int]
    _centre: Saved[Floats]
    _ranges: Saved[Floats]
    _lengths: Saved[Floats]  # the shortest and the longest, in units of the ranges

    def __init__(self, spans: Floats, entropy: int) -> None:
        rng, width = seeds.stream(entropy, "fourier"), len(spans)
        self._directions, self._phases = (
            _orthogonal(rng, width),
            rng.uniform(0, math.tau, N_FEATURES),
        )
        self._spans, self._entropy, self.sample, self.n_seen = spans, entropy, np.zeros((SAMPLE_SIZE, width)), 0
        self._centre, self._ranges, self._lengths = np.zeros(width), np.ones(width), np.ones(2)
        self._after_restore()

    def _after_restore(self) -> None:
        if not ((self._ranges > 0).all() and (self._lengths > 0).all()):
            raise ValueError("ranges and lengths must be positive")
        frequencies = np.ascontiguousarray(self._directions / np.geomspace(*self._lengths, N_FEATURES))
        self._write = Bound(_write_features, (self._centre, self._ranges, frequencies, self._phases))

    def __call__(self, rows: Floats) -> Floats:
        self._write.run(np.ascontiguousarray(rows), features := np.empty((len(rows), N_FEATURES)))
        return features

    def observe(self, rows: Floats) -> bool:
        """Note some rows. Returns whether the features have changed, which they may whenever the count doubles."""
        before, self.n_seen = self.n_seen, self.n_seen + len(rows)
        # Reservoir sampling: the n-th row takes a random one of n places, of which only the first are kept.
        numbers = np.arange(before, self.n_seen)
        drawn = np.random.default_rng([self._entropy, before]).integers(numbers + 1)
        places = np.where(numbers < SAMPLE_SIZE, numbers, drawn)
        self.sample[places[places < SAMPLE_SIZE]] = rows[places < SAMPLE_SIZE]
        return self.n_seen.bit_length() > before.bit_length() and self._refit(forced=before < SAMPLE_SIZE)

    @np.errstate(over="ignore")
    def _refit(self, forced: bool) -> bool:
        rows = self.sample[: self.n_seen]
        centre, ranges = _centre_and_ranges(rows, self._spans)
        lengths = _SHARE * _distances(((rows - centre) / ranges).clip(-_FARTHEST, _FARTHEST))
        change = np.log(ranges) + math.log(lengths[1]) - np.log(self._ranges) - math.log(self._lengths[1])
        if not (forced or np.abs(change).max() > math.log(_DRIFT)):
            return False
        self._centre, self._ranges, self._lengths = centre, ranges, lengths
        self._after_restore()
        return True


def _orthogonal(rng: np.random.Generator, width: int) -> Floats:
    """Standard normal columns, in blocks at right angles, which match the kernel better (Yu and others, 2016)."""
    size = min(width, N_FEATURES)
    bases, _ = np.linalg.qr(rng.standard_normal((-(-N_FEATURES // size), width, size)))
    return np.asarray(np.hstack(list(bases))[:, :N_FEATURES] * np.sqrt(rng.chisquare(width, N_FEATURES)))


def _write_features(handle: Handle, rows: Floats, features: Floats) -> None:
    centre, ranges, frequencies, phases = handle.state
    for i in range(len(rows)):
        out = features[i]
        set_scaled(out, 1.0, phases)
        for k in range(centre.size):
            add_scaled(out, min(max((rows[i, k] - centre[k]) / ranges[k], -_FARTHEST), _FARTHEST), frequencies[k])
        for j in range(out.size):
            out[j] = _cos(out[j])
        set_scaled(out, 1.0 / math.sqrt(dot(out, out)), out)


@inlined
def _cos(angle: float) -> float:
    """To within 10⁻⁸, from the series at half the angle. Unlike a call of `math.cos`, it vectorises."""
    half = angle / 2 - math.pi * np.rint(angle / math.tau)
    u = -half * half
    cos = 1 + u * (1 / 2 + u * (1 / 24 + u * (1 / 720 + u * (1 / 40320 + u * (1 / 3628800 + u * (1 / 479001600))))))
    return float(2 * cos * cos - 1)


def _centre_and_ranges(rows: Floats, spans: Floats) -> tuple[Floats, Floats]:
    """Each column's median and trimmed range, which wild values in up to a tenth of the rows hardly move."""
    ordered, n = np.sort(rows, axis=0).clip(-1e150, 1e150), len(rows)
    outer, inner = (ordered[-1 - cut] - ordered[cut] for cut in ((n + 190) // 200, n // 10))
    ranges = np.where(inner > 0, np.minimum(outer, 10 * inner), outer)
    # A column that has not varied is taken to be like the others, as far as the space allows.
    usual = np.median(ranges[ranges > 0]) if ranges.any() else 1.0
    return ordered[n // 2], np.where(ranges > 0, ranges, np.minimum(spans, usual))


def _distances(rows: Floats) -> Floats:
    """The median distance to the nearest other row, and between any two. One row alone is like nothing else."""
    from scipy.spatial.distance import cdist

    distinct = np.unique(rows, axis=0)
    apart = np.sort(cdist(distinct[:: -(-len(distinct) // _N_PROBES)], distinct), axis=1)[:, 1:]
    return np.maximum([np.median(apart[:, 0]), np.median(apart)] if apart.size else [0.0, 0.0], 1 / _FARTHEST)
