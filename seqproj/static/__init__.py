"""Static random projection: a scikit-learn transformer, and the tools of the papers behind it."""

from seqproj._dimension.static import jl_dim
from seqproj.static._bounds import hanson_wright_tail, k_sqrt_log_k, nonadaptive_dim, stable_rank
from seqproj.static._distortion import DistortionReport, distortion_report
from seqproj.static._least_squares import SketchedSolution, sketched_least_squares
from seqproj.static._projection import RandomProjection
from seqproj.static._psi2 import psi2_norm
from seqproj.static._width import Estimate, gaussian_width, sparse_width, subspace_width

__all__ = [
    "DistortionReport",
    "Estimate",
    "RandomProjection",
    "SketchedSolution",
    "distortion_report",
    "gaussian_width",
    "hanson_wright_tail",
    "jl_dim",
    "k_sqrt_log_k",
    "nonadaptive_dim",
    "psi2_norm",
    "sketched_least_squares",
    "sparse_width",
    "stable_rank",
    "subspace_width",
]
