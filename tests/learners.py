"""One face for the projector, the factor and the bandit agents, for the suites that run on all of them."""

from dataclasses import dataclass

import numpy as np
import pytest

from seqproj import PosteriorFactor, SequentialProjector, agents
from tests.agents.bandit.players import LINEAR, PER_ARM, D, K


@dataclass(frozen=True)
class Subject:
    name: str
    cls: type
    arguments: tuple
    options: tuple = ()

    def __call__(self, seed=0):
        return self.cls(*self.arguments, **dict(self.options), seed=seed)

    def run(self, thing, steps, look=lambda: None):
        """Take the numbered steps, and return all that came out. Each step's data depend on its number alone."""
        outputs = []
        for step in steps:
            look()
            rng = np.random.default_rng(step)
            x, actions, y = rng.normal(size=D), rng.normal(size=(K, D)), 3 + rng.normal()
            if self.cls is SequentialProjector:
                outputs += [thing.update(x if thing.n_features else x[0]), thing.last_z]
            elif self.cls is PosteriorFactor:
                thing.update(x, y)
                outputs.append(thing.factor)
            elif thing.arms:
                outputs.append(thing.act(x))
                thing.update(x, outputs[-1], y)
            else:
                outputs.append(thing.act(actions))
                thing.update(actions[outputs[-1]], y)
        return outputs + self.view(thing)

    def view(self, thing):
        """Its state, as far as the interface shows it."""
        if hasattr(thing, "weights"):
            return [thing.t, thing.n_weights, thing.exploration, *thing.scores(np.ones(D) if thing.arms else np.eye(D))]
        report = [thing.report().as_dict(), thing.report().stopped_sum] if hasattr(thing, "report") else []
        if self.cls is SequentialProjector:
            return [*report, thing.sum, thing.S]
        if self.cls is PosteriorFactor:
            return [*report, thing.mean, thing.covariance, thing.factor]
        return [*report, *thing.scores(np.ones(D) if thing.arms else np.eye(D))]


SUBJECTS = [
    Subject("scalar", SequentialProjector, (20,)),
    Subject("vector", SequentialProjector, (70,), (("n_features", D), ("distribution", "coin"))),
    Subject("PosteriorFactor", PosteriorFactor, (D, 8), (("noise_std", None), ("ridge", 0.3))),
    *(Subject(name, getattr(agents, name), (D,)) for name in LINEAR),
    *(Subject(name, getattr(agents, name), (["a", 7, 2.5, None], D)) for name in PER_ARM),
    Subject("SparseHyperAgent", agents.SparseHyperAgent, ()),
    Subject("ContextualSparseHyperAgent", agents.ContextualSparseHyperAgent, (["a", 7, 2.5, None],)),
]
every_learner = pytest.mark.parametrize("subject", SUBJECTS, ids=lambda subject: subject.name)


def save_whole(thing, path):
    """Write a checkpoint, which for a bandit agent is not the default."""
    thing.save(path, **{"checkpoint": True} if hasattr(thing, "act_batch") else {})
