"""Off-policy evaluation: what a policy would have earned on a log, with an anytime-valid interval."""

from seqproj.evaluation.policies import PolicyComparison, PolicyValue
