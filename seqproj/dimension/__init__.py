"""The rules for M, with one function for each formula."""

from seqproj.dimension.exit_time import SMALLEST_DELTA
from seqproj.dimension.formulas import (
    epoch_eps,
    epoch_of,
    log_det_at,
    refuting_delta,
    sharp_dim,
    volume_dim,
    volume_eps,
)
from seqproj.dimension.rules import (
    INDEPENDENT_KINDS,
    KINDS,
    LONGEST_HORIZON,
    METHODS,
    Rule,
    achlioptas_dim,
    anytime_eps,
    best_eps,
    checked_horizon,
    chosen_band,
    chosen_method,
    jl_dim,
    least_balanced_dim,
    least_delta,
    longest_horizon,
    required_dim,
    rounded_up,
    surprise_among,
)
