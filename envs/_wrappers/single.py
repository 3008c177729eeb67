"""The wrapper for one environment."""

import os
from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import gymnasium
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import RecordConstructorArgs

from seqproj import SequentialProjector
from seqproj._episodes import Info, StepResult, Transition
from seqproj.envs._wrappers.feed import Features, Feed, checked_key, first_of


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
        self._figures_key = checked_key(key, env)
        self._feed = Feed(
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
            raise first_of([error])
        return observation, reward, terminated, truncated, info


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
