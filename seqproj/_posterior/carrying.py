"""Carrying a model's sums into other features, where some of its rows are no longer at hand."""

import numpy as np

from seqproj._kernels.posterior import N_TARGETS, ONE, REWARD
from seqproj._posterior.rows import Rows
from seqproj._sums.sums import Sums
from seqproj._support.arrays import Floats


def table_rows(rows: Rows, model: int, origin: float) -> Floats:
    """One model's rows as its table took them, `[x | reward | 1]`, less their `z`."""
    own = rows.models == model
    targets = np.empty((own.sum(), N_TARGETS))
    targets[:, REWARD], targets[:, ONE] = rows.rewards[own] - origin, 1.0
    return np.asarray(np.sqrt(rows.weights[own])[:, None] * np.hstack([rows.xs[own], targets]))


def other_rows(sums: Sums, model: int, known: Floats) -> Floats:
    """A few rows with the same sums of products as all of a model's data but the `known` rows."""
    apart, d = len(sums.arrays.n_rows) > 1, sums.d
    data = sums.statistics(data_only=apart)
    table = np.delete(data.tables[model], sums.layout.z, axis=1)
    products = table.T @ table
    products[d:, d:] += data.left_over[model]
    sizes = np.sqrt(products.diagonal()) + 1e-300  # so that rounding is alike in every column
    products[range(d), range(d)] -= 0.0 if apart else sums.prior**2
    squares, directions = np.linalg.eigh((products - known.T @ known) / sizes / sizes[:, None])
    real = squares > 1e-11
    return np.asarray(np.sqrt(squares[real])[:, None] * directions[:, real].T * sizes)
