"""One interface for both kinds of bandit agent, so that one contract suite runs on all of them."""

from dataclasses import dataclass

import numpy as np
import pytest

from seqproj import agents
from tests.agents.bandit.models import Ridge

D, K = 3, 5


@dataclass(frozen=True)
class Kind:
    cls: type

    @property
    def per_arm(self):
        return self.cls.__name__.startswith("Contextual")

    def __call__(self, seed=0, **options):
        return self.cls(*((K, D) if self.per_arm else (D,)), seed=seed, **options)

    def observe(self, rng, *batch):
        return rng.normal(size=(*batch, D) if self.per_arm else (*batch, K, D))

    def values(self, observation):
        """The expected rewards in one fixed problem."""
        theta = np.random.default_rng(99).normal(size=(K, D))
        return theta @ observation if self.per_arm else observation @ theta[0]

    def teach(self, agent, x, reward, arm=0, **options):
        agent.update(*((x, arm) if self.per_arm else (x,)), reward, **options)

    def play(self, agent, steps, seed=0, pay=float, between=lambda observation: None):
        """The choices, and the regret of each."""
        rng, choices, regrets = np.random.default_rng(seed), [], []
        for _ in range(steps):
            observation = self.observe(rng)
            between(observation)
            chosen, values = agent.act(observation), self.values(observation)
            x = observation if self.per_arm else observation[chosen]
            self.teach(agent, x, pay(values[chosen] + 0.3 * rng.normal()), chosen)
            choices.append(chosen)
            regrets.append(values.max() - values[chosen])
        return choices, np.array(regrets)


@dataclass(frozen=True)
class Outside(Kind):
    """A model of two methods, from outside the package."""

    per_arm: bool = False

    def __call__(self, seed=0, dim=32, **options):
        return self.cls(Ridge(K if self.per_arm else 1, D, dim), K if self.per_arm else None, seed=seed, **options)


OUTSIDE = {"own model": Outside(agents.BanditAgent, False), "own model, with arms": Outside(agents.BanditAgent, True)}


@dataclass(frozen=True)
class Sparse(Kind):
    def __call__(self, seed=0, **options):
        return self.cls(*[K] * self.per_arm, seed=seed, **options)


SPARSE = {cls.__name__: Sparse(cls) for cls in (agents.SparseHyperAgent, agents.ContextualSparseHyperAgent)}


def over(*names):
    kinds = [(OUTSIDE | SPARSE).get(name) or Kind(getattr(agents, name)) for name in names]
    return pytest.mark.parametrize("kind", kinds, ids=names)


LINEAR = ("LinearHyperAgent", "LinearThompson", "LinUCB", "Greedy")
PER_ARM = ("ContextualHyperAgent", "ContextualThompson", "ContextualLinUCB", "ContextualGreedy")
every_agent, linear_agents, per_arm_agents = over(*LINEAR, *PER_ARM), over(*LINEAR), over(*PER_ARM)
hyper_agents = over(LINEAR[0], PER_ARM[0])
sampling_agents = over(*LINEAR[:2], *PER_ARM[:2])

sparse_agents = over(*SPARSE)

# For what needs no exact posterior, and for what needs no more of a model than its two methods.
built_in, built_in_samplers = over(*LINEAR, *PER_ARM, *SPARSE), over(*LINEAR[:2], *PER_ARM[:2], *SPARSE)
any_model = over(*LINEAR, *PER_ARM, *SPARSE, *OUTSIDE)
any_sampler = over(*LINEAR[:2], *PER_ARM[:2], *SPARSE, *OUTSIDE)
