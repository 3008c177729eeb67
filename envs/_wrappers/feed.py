"""From a transition to a projector's step, and to the figures that go in `info`."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from seqproj import SequentialProjector
from seqproj._episodes import Info, Transition
from seqproj._support import checks
from seqproj._support.arrays import ArrayLike

# An eigenvalue problem costs as much as many updates, so a vector stream's is spread over this many.
_VECTOR_INTERVAL = 100


Features: TypeAlias = Callable[[Transition], ArrayLike]


class Feed:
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


def checked_key(key: str, env: object) -> str:
    """A name in `info` that no wrapper of ours further in is using."""
    if not isinstance(key, str) or key.startswith("_"):
        raise ValueError(f"key must be a string that does not start with an underscore, got {checks.short_repr(key)}")
    while env is not None:
        if getattr(env, "_figures_key", None) == key:
            raise ValueError(f"key must differ from that of the wrapper inside this one, got {key!r} for both")
        env = getattr(env, "env", None)
    return key


def first_of(errors: list[Exception]) -> Exception:
    """The error to raise for a step, with notes on the others and on where its result is."""
    first, *others = errors
    for other in others:
        first.add_note(f"In the same step: {type(other).__name__}: {other}")
    first.add_note(
        "This came from projecting a transition's features, after the environment had stepped. "
        "The step's result is in the wrapper's `interrupted_step`."
    )
    return first
