"""Agents that explore through a sequential random projection, and the baselines to hold them against."""

from seqproj.agents._bandit.agent import Scores
from seqproj.agents._bandit.baselines import (
    ContextualGreedy,
    ContextualLinUCB,
    ContextualThompson,
    Greedy,
    LinearThompson,
    LinUCB,
)
from seqproj.agents._bandit.hyper import ContextualHyperAgent, LinearHyperAgent
from seqproj.agents._tabular import TabularHyperAgent

__all__ = [
    "ContextualGreedy",
    "ContextualHyperAgent",
    "ContextualLinUCB",
    "ContextualThompson",
    "Greedy",
    "LinUCB",
    "LinearHyperAgent",
    "LinearThompson",
    "Scores",
    "TabularHyperAgent",
]
