"""The learned ridge: one prior variance for each group of features. docs/theory/sparse.md has the equations.

Variances are in units of the noise's. The constants are measured.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from seqproj._jit import U, fill, inlined, kernel
from seqproj.sparse.rows import END, INTEGER, START, Rows, joined
from seqproj.sparse.store import FACTOR, MEAN, N_GROUPS, UNIT_MEAN, VARIANCE, Store
from seqproj.types import Entry, Floats

# A group's row: its prior variance; how much it has been seen; two sums, whose ratio is its weights' mean square; and
# the deviation of the first sum.
PRIOR, SEEN, AGREEMENT, OVERLAP, DOUBT = range(5)

# In `Priors.totals`: the variance that a group starts at, the rows' squared lengths and their count, and how many
# weights are to be updated before the next fit.
FIRST, MASS, N_ROWS, WAIT = range(4)

# At the start, a typical row's mean reward has this prior variance. Rows count as at least so long.
_ROW_VARIANCE, _LEAST_MASS = 5.0, 1e-8

LEAST_RIDGE = _LEAST_MASS / _ROW_VARIANCE

# A variance stays between the first one and this share of it.
_NARROWEST = 1e-6

# Steps from the diagonal are too short where features come together, so a prior wider than the estimate pays. The part
# of the estimate that lies beyond so many of its deviations is added so many times more.
_SURE, _WIDENING = 2.0, 3.0

# With no evidence, a variance has halved once size³ · seen² has come to this. So a small group keeps a wide prior,
# and a vocabulary has time to show its worth.
_PATIENCE = 3e8

_EQUALS = ord("=")


class Priors(NamedTuple):
    groups: Floats  # (N_GROUPS, 5)
    totals: Annotated[Floats, Entry("prior_totals")]  # (4,)
    scratch: Floats  # (N_GROUPS,)

    @classmethod
    def of(cls, variance: float) -> "Priors":
        groups = np.zeros((N_GROUPS, 5))
        groups[:, PRIOR] = variance
        return cls(groups, np.array([variance, 0.0, 0.0, 0.0]), np.zeros(N_GROUPS))


@kernel
def stem_of(rows: Rows, entry: int) -> int:
    """A hash of a name up to its first "=", or else up to its first sign or digit. Names with neither share one."""
    start, end = rows.entries[entry, START], rows.entries[entry, END]
    if start == end or rows.names[start] == INTEGER:
        return int(start != end)
    whole, letters = 2, 1
    for byte in rows.names[start:end]:
        if byte == _EQUALS:
            return whole
        if letters == 1 and byte < 128 and not ord("a") <= byte | 32 <= ord("z"):
            letters = whole
        whole = (whole * 257 + byte) & (2**48 - 1) | 2**48
    return letters


@inlined
def group_of(context_stem: int, action_stem: int) -> int:
    return int(np.int64(joined(U(context_stem), U(action_stem)) & U(N_GROUPS - 1)))


@inlined
def root_sum(a: float, b: float) -> float:
    """`hypot`, which is slow, only where the squares would leave the range of a float."""
    squares = a * a + b * b
    return math.sqrt(squares) if 1e-300 < squares < 1e300 else math.hypot(a, b)


@inlined
def note_row(priors: Priors, xs: Floats) -> bool:
    """Whether a fit is due before this row. They are so far apart that they cost less than the updates do."""
    totals = priors.totals
    for x in xs:
        totals[MASS] += min(x * x, 1.0)  # so that one unscaled number does not narrow the others' prior
    totals[N_ROWS] += 1.0
    totals[WAIT] -= xs.size
    return bool(totals[WAIT] < 0.0)


@inlined
def note_feature(
    priors: Priors, group: int, v: float, mean: float, x: float, precision: float, residual: float, count: float
) -> None:
    """Compare a weight's past with a new row's `residual`, which leaves that weight out and has this `precision`.

    Their product has no part from the noise. An aggregate of `count` rows also agrees with itself.
    """
    row, repeated = priors.groups[group], max(1.0 - 1.0 / count, 0.0)
    new_precision, new_sum = precision * x * x, precision * x * residual
    old_precision = max(1.0 / v - 1.0 / row[PRIOR], 0.0) + repeated * new_precision
    share = 1.0 / ((old_precision + 1.0 / priors.totals[FIRST]) * max(x * x, 1.0))
    row[SEEN] += min(new_precision, 1.0)
    agreement = share * new_sum * (mean / v + repeated * new_sum)
    row[AGREEMENT] += agreement
    row[DOUBT] = root_sum(row[DOUBT], agreement)
    row[OVERLAP] += share * new_precision * old_precision


@kernel
def fit_priors(priors: Priors, store: Store, n_outputs: int, noise_std: float) -> None:
    """Choose each group's variance, and put it in place of the old one in each of its pairs."""
    groups, totals, scratch = priors
    first = totals[FIRST] = _ROW_VARIANCE / max(totals[MASS] / totals[N_ROWS], _LEAST_MASS)
    totals[WAIT] = 2 * max(store.size[0], 64)
    fill(scratch, 0.0)
    for group in store.groups[: store.size[0]]:
        scratch[group] += 1.0
    for group in range(N_GROUPS):
        row, variance = groups[group], first
        if row[SEEN] > 0.0:
            size = max(scratch[group] / n_outputs, 1.0)
            variance = first * max(1.0 / (1.0 + size**3 * row[SEEN] ** 2 / _PATIENCE), _NARROWEST)
            agreement = row[AGREEMENT] + _WIDENING * max(row[AGREEMENT] - _SURE * row[DOUBT], 0.0)
            shown = agreement / noise_std / noise_std / (row[OVERLAP] + 1.0)
            if shown > variance:
                variance = min(shown, first)
        scratch[group], row[PRIOR] = 1.0 / row[PRIOR], variance
    for pair in range(store.size[0]):
        row, group = store.rows[pair], store.groups[pair]
        v = 1.0 / (max(1.0 / row[VARIANCE] - scratch[group], 0.0) + 1.0 / groups[group, PRIOR])
        ratio, row[VARIANCE] = v / row[VARIANCE], v
        row[MEAN] *= ratio
        row[UNIT_MEAN] *= ratio
        ratio = math.sqrt(ratio)
        for k in range(FACTOR, row.size):
            row[k] *= ratio
