"""The players that train a network. Importing this needs torch."""

from seqproj.agents._deep.agent import DeepHyperAgent
from seqproj.agents._deep.learner import Learner
from seqproj.envs import DeepSea
from seqproj.scripts._deepsea.trial import EPSILON, Policy


class Deep:
    """The papers' agent: `DeepHyperAgent` with the published rule, at that rule's defaults."""

    def __init__(self, env: DeepSea, seed: int) -> None:
        self._size, self._agent = env.size, self._build(env, seed)

    def _build(self, env: DeepSea, seed: int) -> DeepHyperAgent:
        return DeepHyperAgent(env, rule="published", seed=seed)

    def train(self) -> bool:
        logs: list[dict[str, float]] = []
        self._agent.learn(self._size, callback=logs.append)
        return bool(logs[0]["is_success"])

    def greedy(self) -> Policy:
        return lambda state: int(self._agent.predict(state)[0])


class DQN(Deep):
    """Double DQN: the same network, replay and optimiser, with ε-greedy in place of the prior and the noise."""

    def _build(self, env: DeepSea, seed: int) -> DeepHyperAgent:
        agent = DeepHyperAgent(env, rule="published", dim=1, prior_scale=0, noise_std=1e-12, seed=seed)
        assert isinstance(agent._run.learner, Learner)
        agent._run.learner.epsilon = EPSILON
        return agent
