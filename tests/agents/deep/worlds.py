"""Small environments and a small agent, for the deep agent's tests."""

import io

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Discrete

torch = pytest.importorskip("torch")

from seqproj.agents import DeepHyperAgent  # noqa: E402

SMALL = {"batch_size": 8, "learning_starts": 8, "buffer_size": 1000, "seed": 0}


def split(env, **options):
    """A small agent with the default rule."""
    env = gymnasium.make(env) if isinstance(env, str) else env
    return DeepHyperAgent(env, **SMALL | ({} if "features" in options else {"hidden": [16]}) | options)


def own_features(seed=0, width=8):
    """A network for CartPole with all that can go wrong: running statistics, dropout and a frozen weight."""
    nn = torch.nn
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        features = nn.Sequential(nn.Linear(4, width), nn.BatchNorm1d(width), nn.Dropout(), nn.Tanh())
        features[1].running_mean.normal_()
    features[0].bias.requires_grad_(False)
    return features


def future(agent, steps=45):
    """All that shows of the next steps: each episode's log, and the weights at the end."""
    logs = []
    agent.learn(steps, callback=logs.append)
    return logs, {name: tensor.tolist() for name, tensor in agent.network.state_dict().items()}


def interrupted(agent):
    """Someone has played on its environment, so it starts new episodes, as a loaded agent does."""
    agent._run.rollout.driver.env.reset(seed=12345)
    return agent


def indices(agent):
    return agent._run.indices.current.numpy().copy()


class OneStep(gymnasium.Env):
    """Shows one of `observations`, and pays `pay(its position, action)`. Then it ends, or runs out of time."""

    def __init__(self, space, observations, pay, actions=None, truncate=False):
        self.observation_space, self.action_space = space, actions or Discrete(2)
        self.observations, self.pay, self.truncate = observations, pay, truncate

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.shown = int(self.np_random.integers(len(self.observations)))
        return self.observations[self.shown], {}

    def step(self, action):
        assert self.action_space.contains(action)
        return self.observations[self.shown], self.pay(self.shown, action), not self.truncate, self.truncate, {}


def constant(reward, truncate=False):
    return OneStep(Discrete(1), [np.int64(0)], lambda *_: reward, Discrete(1), truncate)


def small(env, **options):
    """The same, with the published rule."""
    return split(env, **{"rule": "published"} | options)


either = pytest.mark.parametrize("build", [small, split])
TAXI = next(name for name in gymnasium.registry if name.startswith("Taxi"))


def saved(agent):
    """The arrays in the agent's file."""
    agent.save(file := io.BytesIO())
    file.seek(0)
    return dict(np.load(file))


def reloaded(agent, **options):
    agent.save(file := io.BytesIO())
    file.seek(0)
    return DeepHyperAgent.load(file, **options)
