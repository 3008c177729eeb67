"""Wrappers that feed each transition's features to a projector, and put its figures in `info`."""

import os
from collections.abc import Callable
from typing import Any, Self, TypeAlias

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from seqproj._base import checks
from seqproj.envs._transitions import OnTransitions, OnVectorTransitions
from seqproj.episodes import AnyVectorEnv, Info, StepResult, Transition
from seqproj.projector import SequentialProjector
from seqproj.types import ArrayLike

# An eigenvalue problem costs as much as many updates, so a vector stream's is spread over this many.
_VECTOR_INTERVAL = 100


Features: TypeAlias = Callable[[Transition], ArrayLike]


class ProjectTransitions(OnTransitions, RecordConstructorArgs):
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
        OnTransitions.__init__(self, env, key)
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
        self.interrupted_step: StepResult | None = None

    @property
    def projector(self) -> SequentialProjector:
        """The projector that is fed."""
        return self._feed.projector

    def _after_reset(self) -> None:
        self.interrupted_step = None

    def _after_step(self, transition: Transition | None, result: StepResult) -> StepResult:
        figures, error = (None, None) if transition is None else self._feed.take(transition)
        result = result if figures is None else (*result[:4], result[4] | {self._figures_key: figures})
        self.interrupted_step = None if error is None else result
        if error is not None:
            raise _first_of([error])
        return result


class VectorProjectTransitions(OnVectorTransitions):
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
        super().__init__(env, key)
        self._feed = _Feed(projector, features, measure_every, delta)
        self.interrupted_step: StepResult | None = None

    @property
    def projector(self) -> SequentialProjector:
        """The projector that is fed."""
        return self._feed.projector

    def _after_reset(self, mask: Any) -> None:
        self.interrupted_step = None

    def _after_step(self, transitions: dict[int, Transition], result: StepResult) -> StepResult:
        outcomes = {row: self._feed.take(transition) for row, transition in transitions.items()}
        projected = {row: figures for row, (figures, _) in outcomes.items() if figures is not None}
        result = (*result[:4], self._with_figures(result[4], projected, self._feed.blank()))
        errors = [error for _, error in outcomes.values() if error is not None]
        self.interrupted_step = result if errors else None
        if errors:
            raise _first_of(errors)
        return result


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
