"""Random Fourier features, whose length scales follow a sample of the rows that they have seen."""

import math

import numpy as np

from seqproj._base import seeds
from seqproj._jit import Bound, Handle, add_scaled, dot, inlined, set_scaled
from seqproj.types import Floats, Saved

N_FEATURES = 192  # more would score a little better, and slow a step of PPO by over 15%
SAMPLE_SIZE = 1024
N_OUTER = 16  # of the features are kept for what lies beyond the data

_N_PROBES = 256  # the rows from which distances are measured
_SHARE = 0.7  # length scales run from this share of the distance to a neighbour, to that of the distance to any row
_DRIFT = 2.0  # the features stay until some column's scale has changed by this factor
_ONSET, _OUTSIDE = 1.25, 2.0  # in radii of the data: between these the outer features take over
_MOST_OUTER = 0.75  # their greatest share of the square norm. The others still tell far points apart
_FARTHEST = 1e4  # in columns' ranges. Beyond it a value is just as new, and its cosine would lose its digits


class FourierFeatures:
    """`cos(ωᵀx + b)` for random ω and b, at norm 1. Then `φ(x)ᵀφ(y)` is near a mixture of Gaussian kernels.

    A cosine repeats, so a far point's features are a mixture of those of the data, and it would not seem new for long.
    So a few *outer* features are 0 among the data, and far from them they outweigh all the others.
    """

    sample: Saved[Floats]  # uniform among all the rows so far, in its first `n_seen` places
    n_seen: Saved[int]
    outer: Saved[bool]  # whether those features are in use
    _centre: Saved[Floats]
    _ranges: Saved[Floats]
    _length_scales: Saved[Floats]  # in units of the ranges: the shortest, the longest, and the data's radius

    def __init__(self, spans: Floats, entropy: int) -> None:
        rng, width = seeds.stream(entropy, "fourier"), len(spans)
        self._directions, self._phases = (
            _orthogonal(rng, width),
            rng.uniform(0, math.tau, N_FEATURES),
        )
        self._spans, self._entropy, self.sample, self.n_seen = spans, entropy, np.zeros((SAMPLE_SIZE, width)), 0
        self._centre, self._ranges, self._length_scales = np.zeros(width), np.ones(width), np.ones(3)
        self.outer = True
        self._after_restore()

    def _after_restore(self) -> None:
        if not ((self._ranges > 0).all() and (self._length_scales > 0).all()):
            raise ValueError("ranges and length_scales must be positive")
        shortest, longest, radius = self._length_scales.tolist()
        scales = np.append(np.geomspace(shortest, longest, N_FEATURES - N_OUTER), [radius] * N_OUTER)
        frequencies = np.ascontiguousarray(self._directions / scales)
        self._write = Bound(_write_features, (self._centre, self._ranges, radius, frequencies, self._phases))

    def __call__(self, rows: Floats) -> Floats:
        self._write.run(
            np.ascontiguousarray(rows), _MOST_OUTER * self.outer, features := np.empty((len(rows), N_FEATURES))
        )
        return features

    def observe(self, rows: Floats) -> Floats | None:
        """Note some rows. If that changes the features, as it may when the count doubles, return the earlier sample."""
        before, self.n_seen = self.n_seen, self.n_seen + len(rows)
        earlier = self.sample[:before].copy() if self.n_seen.bit_length() > before.bit_length() else None
        # Reservoir sampling: the n-th row takes a random one of n places, of which only the first are kept.
        numbers = np.arange(before, self.n_seen)
        drawn = np.random.default_rng([self._entropy, before]).integers(numbers + 1)
        places = np.where(numbers < SAMPLE_SIZE, numbers, drawn)
        self.sample[places[places < SAMPLE_SIZE]] = rows[places < SAMPLE_SIZE]
        return earlier if earlier is not None and self._refit(forced=before < SAMPLE_SIZE) else None

    @np.errstate(over="ignore")
    def _refit(self, forced: bool) -> bool:
        rows = self.sample[: self.n_seen]
        centre, ranges = _centre_and_ranges(rows, self._spans)
        scaled = _scaled(rows, centre, ranges)
        shortest, longest = _SHARE * _distances(scaled)
        change = np.log(ranges) + math.log(longest) - np.log(self._ranges) - math.log(self._length_scales[1])
        outgrown = _radius(_scaled(rows, self._centre, self._ranges)) > _ONSET * self._length_scales[2]
        if not (forced or outgrown or np.abs(change).max() > math.log(_DRIFT)):
            return False
        self._centre, self._ranges = centre, ranges
        self._length_scales = np.array([shortest, longest, max(_radius(scaled), longest)])
        self._after_restore()
        return True


def _orthogonal(rng: np.random.Generator, width: int) -> Floats:
    """Standard normal columns, in blocks at right angles, which match the kernel better (Yu and others, 2016)."""
    size = min(width, N_FEATURES)
    bases, _ = np.linalg.qr(rng.standard_normal((-(-N_FEATURES // size), width, size)))
    return np.asarray(np.hstack(list(bases))[:, :N_FEATURES] * np.sqrt(rng.chisquare(width, N_FEATURES)))


def _write_features(handle: Handle, rows: Floats, most_outer: float, features: Floats) -> None:
    centre, ranges, radius, frequencies, phases = handle.state
    for i in range(len(rows)):
        out, square = features[i], 0.0
        set_scaled(out, 1.0, phases)
        for k in range(centre.size):
            value = min(max((rows[i, k] - centre[k]) / ranges[k], -_FARTHEST), _FARTHEST)
            add_scaled(out, value, frequencies[k])
            square += value * value
        for j in range(out.size):
            out[j] = _cos(out[j])
        inner, outer = out[:-N_OUTER], out[-N_OUTER:]
        share = most_outer * min(max((math.sqrt(square) / radius - _ONSET) / (_OUTSIDE - _ONSET), 0.0), 1.0)
        set_scaled(inner, math.sqrt((1.0 - share) / dot(inner, inner)), inner)
        set_scaled(outer, math.sqrt(share / dot(outer, outer)), outer)


@inlined
def _cos(angle: float) -> float:
    """To within 10⁻⁸, from the series at half the angle. Unlike a call of `math.cos`, it vectorises."""
    half = angle / 2 - math.pi * np.rint(angle / math.tau)
    u = -half * half
    cos = 1 + u * (1 / 2 + u * (1 / 24 + u * (1 / 720 + u * (1 / 40320 + u * (1 / 3628800 + u * (1 / 479001600))))))
    return float(2 * cos * cos - 1)


def _scaled(rows: Floats, centre: Floats, ranges: Floats) -> Floats:
    return np.asarray((rows - centre) / ranges).clip(-_FARTHEST, _FARTHEST)


def _radius(rows: Floats) -> float:
    """That of nearly all the rows, but for wild ones."""
    most, nearly_all = np.quantile(np.linalg.norm(rows, axis=1), [0.9, 0.995]).tolist()
    return float(min(3 * most, nearly_all))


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
