"""Dense features of an action that is shown to a user."""

from typing import Any, Self

import numpy as np

from seqproj._columns.frames import holds_rows
from seqproj._support.archive import State
from seqproj._support.arrays import Floats, as_floats
from seqproj._support.limits import require_memory
from seqproj.features._context import InContext, decision_shape, require_paired
from seqproj.features._encoder import Encoder

# A step costs the square of the width, and a refit its cube.
MOST_CROSSES = 1000


class CrossedEncoder:
    """The action's features, the context's plain ones, the products of both sides' plain ones, and the intercept."""

    def __init__(self, action: Encoder, context: Encoder) -> None:
        self.actions, self.context = action, context
        self._n_plain, n_context = action.sizes.plain, context.width - 1
        if (n_crosses := self._n_plain * n_context) > MOST_CROSSES:
            raise ValueError(
                f"context must give at most {MOST_CROSSES} crosses, got {n_context} features by the actions' "
                f"{self._n_plain}; use SparseHyperAgent.for_table, or drop a column"
            )
        self.sizes = action.sizes._replace(crosses=n_context + n_crosses)
        self.width = sum(self.sizes) + 1

    @property
    def names(self) -> tuple[str, ...]:
        own, theirs = self.actions.names[:-1], self.context.names[:-1]
        crosses = (f"{first} × {second}" for first in theirs for second in own[: self._n_plain])
        return (*own, *(f"context {name}" for name in theirs), *crosses, "intercept")

    def transform(self, given: InContext, argument: str, axes: int | None = None) -> Floats:
        """For decisions with up to so many `axes`, where a context faces a set. With None, it goes with one action."""
        actions, contexts = self._vectors(given.actions, argument), self.context.transform(given.context, "context")
        users, shape = contexts.shape[:-1], actions.shape[:-1]
        if axes is None:
            require_paired(shape, users)
        else:
            shape = decision_shape(shape, users, axes)
        contexts = contexts[0] if users == (1,) else contexts[:, None] if users and axes else contexts
        require_memory(f"{argument} crossed with context", 16 * np.prod(shape, dtype=float) * self.width)
        crosses = contexts[..., :-1, None] * actions[..., None, : self._n_plain]
        parts = actions[..., :-1], contexts[..., :-1], crosses.reshape(*shape, crosses.shape[-2] * self._n_plain), [1.0]
        return np.concatenate([np.broadcast_to(part, (*shape, np.shape(part)[-1])) for part in parts], axis=-1)

    def _vectors(self, given: Any, argument: str) -> Floats:
        if isinstance(given, list | tuple) and given and holds_rows(given[0]):
            return as_floats(argument, [self.actions.transform(each, argument) for each in given])
        return self.actions.transform(given, argument)

    def state(self, anonymous: bool = False) -> State:
        ours, theirs = self.actions.state("fields", anonymous), self.context.state("context", anonymous)
        return theirs | ours | {"features": ours["features"] | {"context": theirs["features"]}}

    @classmethod
    def restored(cls, state: State) -> Self:
        plain = Encoder.of_fields(state["features"]["context"], state)
        return cls(Encoder.restored(state), plain)


def encoder_in(state: State) -> Encoder | CrossedEncoder:
    return (CrossedEncoder if "context" in state["features"] else Encoder).restored(state)
