"""The episode under way, and how to get back into it."""

from numbers import Number
from typing import Any, NamedTuple, TypeAlias

import gymnasium
import numpy as np
from numpy.typing import NDArray

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.saving import restore_array
from seqproj.agents._deep.settings import LARGEST
from seqproj.agents._deep.spaces import Spaces

Env: TypeAlias = gymnasium.Env[Any, Any]


class Outcome(NamedTuple):
    observation: NDArray[Any]
    reward: float
    terminated: bool
    over: bool  # terminated or truncated
    info: dict[str, Any]


class Episode:
    """A seed and the actions since. No file can hold an environment, but these lead a new one to the same state."""

    def __init__(self, env: Env | None, spaces: Spaces) -> None:
        self.env, self._spaces = env, spaces
        self.running = False
        self.seed, self.total_reward = 0, 0.0
        self.actions: list[int] = []
        self.observation = np.zeros(spaces.shape, spaces.dtype)
        self.left_at: str | None = None  # the environment's fingerprint when learning last paused

    @property
    def _live(self) -> Env:
        if self.env is None:
            raise ValueError("this agent was loaded without an environment, so it can only predict; pass env= to load")
        return self.env

    def begin(self, seed: int) -> None:
        self.observation = self._spaces.checked(self._live.reset(seed=seed)[0])
        self.running, self.seed, self.total_reward, self.actions = True, seed, 0.0, []

    def step(self, action: int) -> Outcome:
        # If the environment fails, or its answer is refused, there is no telling where it stands.
        self.running = False
        outcome = self._send(action)
        self.running, self.observation = not outcome.over, outcome.observation
        self.total_reward += outcome.reward
        self.actions.append(action)
        return outcome

    def _send(self, action: int) -> Outcome:
        observation, reward, terminated, truncated, info = self._live.step(self._spaces.first_action + action)
        reward = checks.real("the reward", np.asarray(reward).item(), -LARGEST, LARGEST)
        return Outcome(self._spaces.checked(observation), reward, bool(terminated), bool(terminated or truncated), info)

    def leave(self) -> None:
        self.left_at = _fingerprint(self._live)

    def rejoin(self) -> None:
        """Lead a new or disturbed environment back to where the episode stands, or else give the episode up."""
        if self.left_at == _fingerprint(self._live) or not self.running:
            return
        self.running = False
        self.running = self._retrace()
        if not self.running:
            checks.warn("env did not repeat the unfinished episode from its seed, so a new one starts", UserWarning)

    def _retrace(self) -> bool:
        observation = self._spaces.checked(self._live.reset(seed=self.seed)[0])
        for action in self.actions:
            observation, _, _, over, _ = self._send(action)
            if over:
                return False
        return np.array_equal(observation, self.observation)

    def state(self) -> State:
        return {
            "episode": {"running": self.running, "seed": self.seed, "return": self.total_reward},
            "episode.actions": np.array(self.actions, dtype=np.int64),
            "episode.observation": self.observation,
        }

    def restore(self, state: State) -> None:
        saved, last = state["episode"], self._spaces.n_actions - 1
        self.running, self.seed = checks.flag("running", saved["running"]), checks.integer("seed", saved["seed"], 0)
        self.total_reward = checks.real("return", saved["return"])
        self.actions = [checks.integer("episode.actions", action, 0, last) for action in state["episode.actions"]]
        restore_array(state, "episode.observation", self.observation)


def _fingerprint(env: Env) -> str:
    """The counters, positions and random state of `env` and its wrappers, which tell if someone has used it."""
    own = [value for value in vars(env).values() if isinstance(value, Number | tuple | np.ndarray)]
    inner = _fingerprint(env.env) if isinstance(env, gymnasium.Wrapper) else env.np_random.bit_generator.state
    return f"{own} {inner}"
