"""Off-policy evaluation: what a policy would have earned on a log, with an anytime-valid interval."""

from seqproj.evaluation.betting import BETS, GROWTH, LOG_WEIGHTS, N_BETS, N_POINTS, refutes, root
from seqproj.evaluation.log import checked_bounds
from seqproj.evaluation.policies import PolicyComparison, PolicyValue
