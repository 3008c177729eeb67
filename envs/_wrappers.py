"""Wrappers that feed each transition's features to a projector, and put its figures in `info`."""

import os
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any, Self, TypeAlias

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from seqproj._base import checks
from seqproj.episodes import AnyVectorEnv, Episodes, Info, StepResult, Transition
from seqproj.projector import SequentialProjector
from seqproj.types import ArrayLike

# An eigenvalue problem costs as much as many updates, so a vector stream's is spread over this many.
_VECTOR_INTERVAL = 100


Features: TypeAlias = Callable[[Transition], ArrayLike]


class ProjectTransitions(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Feeds the features of each transition to a projector, and puts that step's `z` and the monitor in `info`.

    `info[key]` holds `z`, `t`, `tau` (-1 until there is one), `guaranteed`, and the latest measurement:
    `distortion`, `good`, `band`, `inside` and `measured_at`, as in `SequentialProjector.metrics`. The projector
    runs on across episodes, whatever seed `reset` gets.

    Args:
        env: The environment.
        projector: It is stepped in place. For each further process take a shard from `spawn`: copies repeat its `z`.
        features: A function from a `Transition` to the projector's `x`. The `z` is drawn after it returns.
        measure_every: Steps between measurements of the distortion: by default 1, or 100 with `n_features`.
            The good event is still checked at every step, so `tau` is exact.
        key: The name in `info`.
        delta: The chance of ever leaving `band`.

    Attributes:
        interrupted_step: What `step` would have returned, if the features or the projector made it raise.

    Raises:
        TypeError: If `env` is a vector environment, `projector` is read-only, or `features` is not callable.
        ValueError: If a number is out of range, or `key` starts with "_" or is that of such a wrapper further in.

    >>> projector = SequentialProjector(dim=64, seed=0)
    >>> env = ProjectTransitions(gymnasium.make("CartPole-v1"), projector, lambda step: step.reward)
    >>> _ = env.reset(seed=0)
    >>> figures = env.step(0)[-1]["seqproj"]
    >>> figures["z"].shape, figures["t"], figures["tau"]
    ((64,), 1, -1)
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        projector: SequentialProjector,
        features: Features,
        *,
        measure_every: int | None = None,
        key: str = "seqproj",
        delta: float = 0.05,
    ) -> None:
        if not isinstance(env, gymnasium.Env):
            raise TypeError(
                f"env must be a gymnasium.Env, got a {type(env).__name__}; a VectorEnv takes VectorProjectTransitions"
            )
        self._figures_key = _checked_key(key, env)
        self._feed = _Feed(
            projector.shard() if isinstance(projector, _Shards) else projector, features, measure_every, delta
        )
        RecordConstructorArgs.__init__(
            self,
            _disable_deepcopy=True,
            projector=_Shards(self.projector),
            features=features,
            measure_every=measure_every,
            key=key,
            delta=delta,
        )
        gymnasium.Wrapper.__init__(self, env)
        self.interrupted_step: StepResult | None = None
        self._observation: Any = None
        self._started = self._ended = False

    @property
    def projector(self) -> SequentialProjector:
        """The projector that is fed."""
        return self._feed.projector

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        """The spec, marked as nondeterministic: a seeded reset replays the episode, but never a `z`."""
        spec = super().spec
        return None if spec is None else replace(spec, nondeterministic=True)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Reset the environment. The projector is left as it is.

        Args:
            seed: For the environment. So is `options`.

        Returns:
            The environment's observation and `info`.
        """
        observation, info = self.env.reset(seed=seed, options=options)
        self._observation, self._started, self._ended = deepcopy(observation), True, False
        self.interrupted_step = None
        return observation, info

    def step(self, action: Any) -> StepResult:
        """Step the environment, and then the projector.

        An error from `features` or the projector is passed on, and the step's result is then in `interrupted_step`.

        Args:
            action: For the environment.

        Returns:
            The environment's five results. After a real transition, `info[key]` holds the figures.

        Raises:
            ResetNeeded: Before this wrapper's `reset`.
        """
        if not self._started:
            raise gymnasium.error.ResetNeeded("call reset() on this wrapper before step()")
        self.interrupted_step = None
        before, taken, real = self._observation, deepcopy(action), not self._ended
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._observation, self._ended = deepcopy(observation), bool(terminated or truncated)
        if not real:  # the reset of an `Autoreset` further in, or a step past the end
            return observation, reward, terminated, truncated, info
        figures, error = self._feed.take(
            Transition(before, taken, float(reward), deepcopy(observation), bool(terminated), bool(truncated), info)
        )
        info = info if figures is None else {**info, self._figures_key: figures}
        if error is not None:
            self.interrupted_step = observation, reward, terminated, truncated, info
            raise _first_of([error])
        return observation, reward, terminated, truncated, info


class VectorProjectTransitions(VectorWrapper):
    """`ProjectTransitions` for a vector environment, in any autoreset mode. It takes the same arguments.

    One projector, in this process, takes the real transitions in the order of their rows; `features` sees one
    at a time. Each entry of `info[key]` has a row per environment, and `info["_" + key]` is true where a row
    was projected.

    Attributes:
        interrupted_step: What `step` would have returned, if the features or the projector made it raise.
            One row's error does not keep the other rows from the projector.

    Raises:
        TypeError: If `env` is not a vector environment. The other errors of `ProjectTransitions` apply too.
        ValueError: If `env.metadata` names no autoreset mode.

    >>> projector = SequentialProjector(dim=64, seed=0)
    >>> envs = VectorProjectTransitions(gymnasium.make_vec("CartPole-v1", 3), projector, lambda step: step.reward)
    >>> _ = envs.reset(seed=0)
    >>> figures = envs.step(np.array([0, 1, 0]))[-1]["seqproj"]
    >>> figures["z"].shape, figures["t"]
    ((3, 64), array([1, 2, 3]))
    """

    def __init__(
        self,
        env: AnyVectorEnv,
        projector: SequentialProjector,
        features: Features,
        *,
        measure_every: int | None = None,
        key: str = "seqproj",
        delta: float = 0.05,
    ) -> None:
        if not isinstance(env, VectorEnv):
            raise TypeError(
                f"env must be a gymnasium.vector.VectorEnv, got a {type(env).__name__}; "
                "a single environment takes ProjectTransitions"
            )
        super().__init__(env)
        self._figures_key = _checked_key(key, env)
        self._feed = _Feed(projector, features, measure_every, delta)
        self._episodes = Episodes(env)
        self.interrupted_step: StepResult | None = None

    @property
    def projector(self) -> SequentialProjector:
        """The projector that is fed."""
        return self._feed.projector

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Any, Info]:
        """Reset the environments. The projector is left as it is.

        Args:
            seed: For the vector environment: an integer, or a list with one for each row.
            options: For it too. With "reset_mask", only those rows are reset.

        Returns:
            Its observations and `info`.
        """
        mask = (options or {}).get("reset_mask")  # read it now: Gymnasium pops it
        observations, infos = self.env.reset(seed=seed, options=options)
        self._episodes.after_reset(observations, mask)
        self.interrupted_step = None
        return observations, infos

    def step(self, actions: Any) -> StepResult:
        """Step the environments, and then the projector, once for each real transition.

        The first error from `features` or the projector is passed on, and the step's result is then in
        `interrupted_step`.

        Args:
            actions: One for each environment.

        Returns:
            The vector environment's five results, with the figures in `info[key]`.

        Raises:
            ResetNeeded: Before this wrapper's `reset`.
        """
        if not self._episodes.observations:
            raise gymnasium.error.ResetNeeded("call reset() on this wrapper before step()")
        self.interrupted_step = None
        taken = deepcopy(actions)
        result = self.env.step(actions)
        outcomes = {row: self._feed.take(transition) for row, transition in self._episodes.after_step(taken, result)}
        projected = {row: figures for row, (figures, _) in outcomes.items() if figures is not None}
        result = (*result[:4], result[4] | self._batched(projected))
        if errors := [error for _, error in outcomes.values() if error is not None]:
            self.interrupted_step = result
            raise _first_of(errors)
        return result

    def _batched(self, projected: dict[int, Info]) -> Info:
        """Gymnasium's layout, with a mask beside each entry. The entries are there even if every row is masked."""
        blank = self._feed.blank()
        rows = [projected.get(row, blank) for row in range(self.num_envs)]
        mask = np.array([row in projected for row in range(self.num_envs)])
        columns = {name: np.array([figures[name] for figures in rows]) for name in blank}
        masks = {f"_{name}": mask.copy() for name in blank}
        return {self._figures_key: columns | masks, f"_{self._figures_key}": mask}


class _Shards:
    """A projector's stand-in in a spec. Gymnasium copies specs freely, and copies of a projector repeat its `z`."""

    def __init__(self, projector: SequentialProjector | None) -> None:
        self._projector, self._process = projector, os.getpid()

    def shard(self) -> SequentialProjector:
        if self._projector is None or self._process != os.getpid():
            raise ValueError(
                "this spec must be made in its projector's own process, got a copy, which would repeat its z; "
                "give each process a shard from spawn(), or use VectorProjectTransitions"
            )
        return self._projector.spawn(1)[0]

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[None]]:
        return type(self), (None,)


class _Feed:
    """Steps a projector with each transition's features, and reads its monitor."""

    def __init__(
        self, projector: SequentialProjector, features: Features, measure_every: int | None, delta: float
    ) -> None:
        if not isinstance(projector, SequentialProjector):
            raise TypeError(f"projector must be a SequentialProjector, got {checks.short_repr(projector)}")
        if not callable(features):
            raise TypeError(f"features must be a function of a Transition, got {checks.short_repr(features)}")
        projector.extend([])  # a factor's read-only projector refuses now, rather than at the first step
        if measure_every is None:
            measure_every = 1 if projector.n_features is None else _VECTOR_INTERVAL
        self.projector, self._features = projector, features
        self._measure_every = checks.integer("measure_every", measure_every)
        self._delta = checks.fraction("delta", delta)
        self._measured: Info = {}

    def take(self, transition: Transition) -> tuple[Info | None, Exception | None]:
        """The step's figures, if it was applied, and what was raised. A violation gives both."""
        try:
            x = self._features(transition)
        except Exception as error:
            return None, error
        before = self.projector.t
        try:
            self.projector.update(x)
        except Exception as error:
            return self._figures() if self.projector.t > before else None, error
        return self._figures(), None

    def blank(self) -> Info:
        """Figures of the right types, for a row that is masked out."""
        counts = {"z": np.zeros(self.projector.dim), "t": 0, "tau": -1, "guaranteed": False}
        return counts | {"distortion": 0.0, "good": False, "band": 0.0, "inside": False, "measured_at": 0}

    def _figures(self) -> Info:
        projector = self.projector
        t, tau = projector.t, -1 if projector.tau is None else projector.tau
        last = self._measured.get("measured_at")
        if last is None or t - last >= self._measure_every or tau > last:
            now = projector.metrics(self._delta)
            self._measured = {name: now[name] for name in ("distortion", "band")} | {"measured_at": t}
            self._measured |= {name: bool(now[name]) for name in ("good", "inside")}
        return {"z": projector.last_z, "t": t, "tau": tau, "guaranteed": projector.guaranteed} | self._measured


def _checked_key(key: str, env: object) -> str:
    """A name in `info` that no wrapper of ours further in is using."""
    if not isinstance(key, str) or key.startswith("_"):
        raise ValueError(f"key must be a string that does not start with an underscore, got {checks.short_repr(key)}")
    while env is not None:
        if getattr(env, "_figures_key", None) == key:
            raise ValueError(f"key must differ from that of the wrapper inside this one, got {key!r} for both")
        env = getattr(env, "env", None)
    return key


def _first_of(errors: list[Exception]) -> Exception:
    """The error to raise for a step, with notes on the others and on where its result is."""
    first, *others = errors
    for other in others:
        first.add_note(f"In the same step: {type(other).__name__}: {other}")
    first.add_note(
        "This came from projecting a transition's features, after the environment had stepped. "
        "The step's result is in the wrapper's `interrupted_step`."
    )
    return first
