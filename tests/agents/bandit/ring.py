"""A task with four arms that no linear model solves, and agents that play it."""

import numpy as np
import pandas as pd

from seqproj.agents import ContextualHyperAgent


def ring(n, seed=0, n_idle=0):
    """The contexts, and each one's right arm."""
    u, v, *idle = np.random.default_rng(seed).normal(size=(2 + n_idle, n))
    frame = pd.DataFrame({"u": u, "v": v} | {f"idle {k}": column for k, column in enumerate(idle)})
    return frame, 2 * (u * v > 0) + (u**2 + v**2 > 1.4)


def agent_for(frame, **options):
    return ContextualHyperAgent.for_table(4, frame[:500], **{"landmarks": 96, "seed": 0} | options)


def play(agent, frame, right):
    for row, best in zip(frame.to_dict("records"), right, strict=True):
        agent.update(row, arm := agent.act(row), float(arm == best))
    return agent


def log_of(right, seed=1):
    """The arms and rewards of a random policy."""
    arms = np.random.default_rng(seed).integers(4, size=len(right))
    return arms, 1.0 * (arms == right)


def share_right(agent, frame, right):
    return np.mean(np.array(agent.act_batch(frame, explore=False)) == right)
