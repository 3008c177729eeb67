"""Sequential random projection for bandits and reinforcement learning."""

from pathlib import Path as _Path

from seqproj._base import DataWarning
from seqproj.auditing import AuditOutcome, AuditResult, audit
from seqproj.dimension import anytime_eps, best_eps, jl_dim, least_delta, longest_horizon, required_dim
from seqproj.evaluation import PolicyComparison, PolicyValue
from seqproj.experiment import Experiment
from seqproj.linear import PosteriorFactor
from seqproj.model import RewardModel
from seqproj.novelty import Novelty
from seqproj.projector import (
    GoodEventViolated,
    GoodEventWarning,
    GuaranteeWarning,
    ProjectorBank,
    Report,
    SequentialProjector,
    Trace,
)

__version__ = "0.4.0"

__all__ = [
    "AuditOutcome",
    "AuditResult",
    "DataWarning",
    "Experiment",
    "GoodEventViolated",
    "GoodEventWarning",
    "GuaranteeWarning",
    "Novelty",
    "PolicyComparison",
    "PolicyValue",
    "PosteriorFactor",
    "ProjectorBank",
    "Report",
    "RewardModel",
    "SequentialProjector",
    "Trace",
    "anytime_eps",
    "audit",
    "best_eps",
    "jl_dim",
    "least_delta",
    "longest_horizon",
    "required_dim",
]

# In a checkout, agents/, envs/ and scripts/ lie beside this folder rather than inside it.
_root = _Path(__file__).parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "agents").is_dir():
    __path__.append(str(_root))
