"""A built-in model as `agent.model` shows it: the two methods of a `RewardModel`, and none of its insides."""

from typing import Any

import numpy as np

from seqproj._columns.frames import Row, Table
from seqproj._models.model import ALL, MANY, Model
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import ArrayLike, Floats, positions, require_finite
from seqproj._support.locking import Guarded, exclusive
from seqproj._support.saving import Saveable
from seqproj.features._context import in_context


class BuiltinModel(Saveable):
    """An agent's own model. It is live: what it learns, the agent has learned."""

    __slots__ = ("_model",)
    _model: Model[Any]

    @property
    def independent_outputs(self) -> bool:
        """Whether each arm needs an index of its own, as for exact and balanced sampling."""
        return self._model.independent_outputs

    @exclusive
    def predict(self, x: Any, *, context: Row | None = None) -> tuple[Floats, Floats]:
        """See `RewardModel.predict`. The inputs are of any kind that the agent takes."""
        model = self._model
        model.check("x", inputs := model.read("x", in_context(x, context), MANY))
        mean, factor, _ = model.factored(inputs, ALL, compact=False)
        with np.errstate(all="ignore"):
            return require_finite("the mean", mean + model.offset), require_finite("the factor", factor)

    @exclusive
    def update(
        self, x: Any, outputs: ArrayLike, rewards: ArrayLike, weights: ArrayLike, *, context: Row | Table | None = None
    ) -> None:
        """See `RewardModel.update`."""
        self._model.learn(
            "x", in_context(x, context), positions("outputs", outputs, self._model.n_outputs), rewards, weights, 1
        )

    def __repr__(self) -> str:
        return f"<{type(self._model).__name__} with {self._model.n_outputs} outputs, t={self._model.history.t}>"

    def _state(self) -> State:
        return self._model.state() | {"model": type(self._model).__name__, "n_outputs": self._model.n_outputs}

    def _restore(self, state: State) -> None:
        self._model = Model.KINDS[state["model"]].restored(state, checks.integer("n_outputs", state["n_outputs"]))


def view_of(model: Model[Any], owner: Guarded) -> BuiltinModel:
    view = BuiltinModel()._share_guard(owner)
    view._model = model
    return view


def behind(view: BuiltinModel) -> Model[Any]:
    return view._model
