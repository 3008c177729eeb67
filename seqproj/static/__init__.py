"""Static random projection: a scikit-learn transformer, and the tools of the papers behind it."""

from seqproj.dimension import jl_dim
from seqproj.static._bounds import (
    Estimate,
    gaussian_width,
    hanson_wright_tail,
    k_sqrt_log_k,
    nonadaptive_dim,
    psi2_norm,
    sparse_width,
    stable_rank,
    subspace_width,
)
from seqproj.static._distortion import DistortionReport, distortion_report
from seqproj.static._least_squares import SketchedSolution, sketched_least_squares
from seqproj.static._projection import RandomProjection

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
