"""The sparse reward model: a mean, a step size and a row of the factor for each pair of a feature and an output."""

from seqproj.sparse.model import SparseModel, SparsePrior, SparseReport
from seqproj.sparse.reader import SparseReader
