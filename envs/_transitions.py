"""Wrappers that find each real transition, in one environment or a vector of them, and hand it to their subclass."""

from abc import ABC, abstractmethod
from copy import deepcopy
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv, VectorWrapper

from seqproj._base import checks
from seqproj.episodes import AnyVectorEnv, Episodes, Info, StepResult, Transition


class OnTransitions(gymnasium.Wrapper[Any, Any, Any, Any], ABC):
    def __init__(self, env: gymnasium.Env[Any, Any], key: str) -> None:
        if not isinstance(env, gymnasium.Env):
            raise TypeError(
                f"env must be a gymnasium.Env, got a {type(env).__name__}; "
                f"a VectorEnv takes Vector{type(self).__name__}"
            )
        self._figures_key = _checked_key(key, env)
        gymnasium.Wrapper.__init__(self, env)
        self._observation: Any = None
        self._started = self._ended = False

    @abstractmethod
    def _after_reset(self) -> None: ...

    @abstractmethod
    def _after_step(self, transition: Transition | None, result: StepResult) -> StepResult:
        """There is no transition in the reset of an `Autoreset` further in, or in a step past the end."""

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        """The spec, marked as nondeterministic: a seeded reset replays the episode, but not what the wrapper adds."""
        spec = super().spec
        return None if spec is None else replace(spec, nondeterministic=True)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Reset the environment. What the wrapper has learned stays.

        Args:
            seed: For the environment. So is `options`.

        Returns:
            The environment's observation and `info`.
        """
        observation, info = self.env.reset(seed=seed, options=options)
        self._observation, self._started, self._ended = deepcopy(observation), True, False
        self._after_reset()
        return observation, info

    def step(self, action: Any) -> StepResult:
        """Step the environment, and then take in the transition.

        Args:
            action: For the environment.

        Returns:
            Gymnasium's five results. After a real transition, `info` also holds the wrapper's figures.

        Raises:
            ResetNeeded: Before this wrapper's `reset`.
        """
        if not self._started:
            raise gymnasium.error.ResetNeeded("call reset() on this wrapper before step()")
        before, taken, real = self._observation, deepcopy(action), not self._ended
        result = observation, reward, terminated, truncated, info = self.env.step(action)
        self._observation, self._ended = deepcopy(observation), bool(terminated or truncated)
        outcome = np.asarray(reward, float).item(), deepcopy(observation), bool(terminated), bool(truncated), info
        return self._after_step(Transition(before, taken, *outcome) if real else None, result)


class OnVectorTransitions(VectorWrapper, ABC):
    def __init__(self, env: AnyVectorEnv, key: str) -> None:
        if not isinstance(env, VectorEnv):
            raise TypeError(
                f"env must be a gymnasium.vector.VectorEnv, got a {type(env).__name__}; "
                f"a single environment takes {type(self).__name__.removeprefix('Vector')}"
            )
        super().__init__(env)
        self._figures_key, self._episodes = _checked_key(key, env), Episodes(env)

    @abstractmethod
    def _after_reset(self, mask: Any) -> None: ...

    @abstractmethod
    def _after_step(self, transitions: dict[int, Transition], result: StepResult) -> StepResult:
        """`transitions` has the real ones, by row."""

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Any, Info]:
        """Reset the environments. What the wrapper has learned stays.

        Args:
            seed: For the vector environment: an integer, or a list with one for each row.
            options: For it too. With "reset_mask", only those rows are reset.

        Returns:
            Its observations and `info`.
        """
        mask = (options or {}).get("reset_mask")  # read it now: Gymnasium pops it
        observations, infos = self.env.reset(seed=seed, options=options)
        self._episodes.after_reset(observations, mask)
        self._after_reset(mask)
        return observations, infos

    def step(self, actions: Any) -> StepResult:
        """Step the environments, and then take in each real transition.

        Args:
            actions: One for each environment.

        Returns:
            Gymnasium's five results, with the wrapper's figures in `info`.

        Raises:
            ResetNeeded: Before this wrapper's `reset`.
        """
        if not self._episodes.observations:
            raise gymnasium.error.ResetNeeded("call reset() on this wrapper before step()")
        taken = deepcopy(actions)
        result = self.env.step(actions)
        return self._after_step(dict(self._episodes.after_step(taken, result)), result)

    def _with_figures(self, infos: Any, figures: dict[int, Info], blank: Info) -> Any:
        """Gymnasium's layout, with a mask beside each entry. The entries are there even if every row is masked."""
        key, rows = self._figures_key, range(self.num_envs)
        if isinstance(infos, list):  # under `DictInfoToList`
            return [info | {key: figures[row]} if row in figures else info for row, info in enumerate(infos)]
        mask = np.array([row in figures for row in rows])
        columns = {name: np.array([figures.get(row, blank)[name] for row in rows]) for name in blank}
        return infos | {key: columns | {f"_{name}": mask.copy() for name in blank}, f"_{key}": mask}


def _checked_key(key: str, env: object) -> str:
    """A name in `info` that no wrapper of ours further in is using."""
    if not isinstance(key, str) or key.startswith("_"):
        raise ValueError(f"key must be a string that does not start with an underscore, got {checks.short_repr(key)}")
    while env is not None:
        if getattr(env, "_figures_key", None) == key:
            raise ValueError(
                f"key must differ from that of the wrapper inside this one, got {key!r} for both; "
                "give ProjectTransitions another"
            )
        env = getattr(env, "env", None)
    return key
