"""One bandit agent, which has a reward model and a policy. The named agents are constructors of it."""

from seqproj.agents.bandit.agent import BanditAgent, Decision
from seqproj.agents.bandit.linear import (
    ContextualGreedy,
    ContextualHyperAgent,
    ContextualLinUCB,
    ContextualThompson,
    Greedy,
    LinearHyperAgent,
    LinearThompson,
    LinUCB,
)
from seqproj.agents.bandit.policies import Scores
from seqproj.agents.bandit.sparse import ContextualSparseHyperAgent, SparseHyperAgent
