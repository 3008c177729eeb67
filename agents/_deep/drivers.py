"""One environment or a vector of them, behind one face: rows that show an observation and take an action."""

from collections.abc import Iterator
from functools import cached_property
from numbers import Number
from typing import Any, NamedTuple, TypeAlias, Union

import gymnasium
import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.wrappers import TimeLimit

from seqproj._episodes import AnyVectorEnv, Episodes, Info, Transition

Env: TypeAlias = Union[gymnasium.Env[Any, Any], "VectorEnv[Any, Any, Any]"]

_MASKS = "action_masks"  # the convention of sb3-contrib


class View(NamedTuple):
    observation: Any
    info: Info


class Single:
    """Each episode starts from a seed of its own."""

    restarts_itself = False

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        self.env = env

    def reset(self, seed: int) -> list[View]:
        return [View(*self.env.reset(seed=seed))]

    def step(self, actions: list[Any]) -> tuple[list[tuple[int, Transition]], list[View]]:
        after, reward, terminated, truncated, info = self.env.step(actions[0])
        transition = Transition(None, actions[0], np.asarray(reward).item(), after, terminated, truncated, info)
        return [(0, transition)], [View(after, info)]

    def masks(self) -> list[Any] | None:
        """Each row's answer to `action_masks()`, if the environment has such a method."""
        if not self.env.has_wrapper_attr(_MASKS):
            return None
        masks = self.env.get_wrapper_attr(_MASKS)
        return [masks() if callable(masks) else masks]


class Vector:
    """It is seeded once. After that each row starts its next episode by itself, or is told to."""

    restarts_itself = True

    def __init__(self, env: AnyVectorEnv) -> None:
        self.env, self._episodes = env, Episodes(env)

    def reset(self, seed: int) -> list[View]:
        observations, infos = self.env.reset(seed=seed)
        self._episodes.after_reset(observations, None)
        return self._views(infos)

    def step(self, actions: list[Any]) -> tuple[list[tuple[int, Transition]], list[View]]:
        """The real transitions with their rows, and what every row shows next."""
        result = self.env.step(np.array(actions))
        transitions, views = self._episodes.after_step(np.array(actions), result), self._views(result[4])
        ended = np.logical_or(result[2], result[3])
        if self._episodes.mode is AutoresetMode.DISABLED and ended.any():
            observations, infos = self.env.reset(options={"reset_mask": ended})
            self._episodes.after_reset(observations, ended)
            views = [new if end else old for old, new, end in zip(views, self._views(infos), ended, strict=True)]
        return transitions, views

    def masks(self) -> list[Any] | None:
        """The same, from the vector environment, a wrapper of it, or else its rows."""
        env: Any = self.env
        while isinstance(env, VectorWrapper) and not hasattr(env, _MASKS):
            env = env.env
        if hasattr(env, _MASKS):
            return list(getattr(env, _MASKS)())
        return list(env.call(_MASKS)) if self._rows_have_masks else None

    @cached_property
    def _rows_have_masks(self) -> bool:
        """Asked first, since a call of what is missing would end the workers."""
        base = self.env.unwrapped
        return isinstance(base, SyncVectorEnv | AsyncVectorEnv) and all(base.call("has_wrapper_attr", _MASKS))

    def _views(self, infos: Info) -> list[View]:
        return [View(seen, self._episodes.info_of(row, infos)) for row, seen in enumerate(self._episodes.observations)]


Driver: TypeAlias = Single | Vector


def driver_of(env: Env) -> Driver:
    return Vector(env) if isinstance(env, VectorEnv) else Single(env)


def layers(env: Env) -> Iterator[Env]:
    """`env`, and all that it wraps or holds in this process."""
    yield env
    if isinstance(env, gymnasium.Wrapper | VectorWrapper):
        yield from layers(env.env)
    elif isinstance(env, SyncVectorEnv):
        for each in env.envs:
            yield from layers(each)


def has_time_limit(env: Env) -> bool:
    """Rows in other processes show theirs only by the vector environment's spec."""
    if isinstance(env, VectorEnv) and getattr(env.unwrapped.spec, "max_episode_steps", None):
        return True
    return any(isinstance(each, TimeLimit) for each in layers(env))


def fingerprint(env: Env) -> str:
    """The counters, positions and random state of `env` and all inside it, which tell if someone has used it."""
    own = [value for value in vars(env).values() if isinstance(value, Number | tuple | np.ndarray)]
    if isinstance(env, gymnasium.Wrapper | VectorWrapper):
        return f"{own} {fingerprint(env.env)}"
    if isinstance(env, SyncVectorEnv):
        return f"{own} {[fingerprint(each) for each in env.envs]}"
    sources: Any = env.np_random
    return f"{own} {[each.bit_generator.state for each in (sources if isinstance(sources, tuple) else [sources])]}"
