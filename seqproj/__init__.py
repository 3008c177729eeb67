"""Sequential random projection for bandits and reinforcement learning."""

from pathlib import Path as _Path

from seqproj._audit import AuditOutcome, AuditResult, audit
from seqproj._dimension.inverse import best_eps, least_delta, longest_horizon
from seqproj._dimension.rules import anytime_eps, required_dim
from seqproj._dimension.static import jl_dim
from seqproj._evaluation.policies import PolicyComparison, PolicyValue
from seqproj._models.protocol import RewardModel
from seqproj._posterior import PosteriorFactor
from seqproj._projector.bank import ProjectorBank
from seqproj._projector.projector import GoodEventViolated, GoodEventWarning, SequentialProjector
from seqproj._projector.report import Report
from seqproj._projector.settings import GuaranteeWarning
from seqproj._projector.trace import Trace
from seqproj._support.checks import DataWarning

__version__ = "0.2.0"

__all__ = [
    "AuditOutcome",
    "AuditResult",
    "DataWarning",
    "GoodEventViolated",
    "GoodEventWarning",
    "GuaranteeWarning",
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
