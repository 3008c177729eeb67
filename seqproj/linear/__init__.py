"""Bayesian ridge regression on a projector's sums: the posterior factor, and the linear reward model."""

from seqproj.linear.factor import PosteriorFactor, factor_of
from seqproj.linear.model import LinearModel, table_settings
from seqproj.linear.posterior import Posterior
from seqproj.linear.prior import Prior
