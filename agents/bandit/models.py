"""Between a `RewardModel` and the `Model` that an agent drives: a user's own behind checks, and ours from outside."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple, NoReturn, Self

import numpy as np

from seqproj._base import (
    BATCH_ROWS,
    History,
    Saveable,
    archive,
    as_floats,
    checked_positions,
    checks,
    exclusive,
    finite,
    is_tensor,
    require_finite,
    seeds,
    short_repr,
    state_of,
)
from seqproj._jit import Bound, without
from seqproj.features import InContext, Row, Table, in_context
from seqproj.linear import LinearModel
from seqproj.model import (
    ALL,
    MANY,
    SINGLE,
    Factored,
    Feedback,
    Model,
    RewardModel,
    Rewards,
    is_one,
    note_one,
    note_steps,
    one_row,
)
from seqproj.sparse import SparseModel
from seqproj.types import ArrayLike, Entry, Floats, Ints, Saved, State

# For `metrics`, a user's model is asked what it expects before one update in so many.
_JUDGED_EVERY = 16
_NO_MEANS = np.zeros((0, 0))


class Answer(NamedTuple):
    """The agent does not look inside an input, so to read one is to ask the model."""

    mean: Floats
    factor: Floats
    shape: tuple[int, ...]


class UserModel(Model[Answer]):
    model: Annotated[Any, Entry("user_model", given=True)]
    history: Saved[History]
    rewards: Saved[Rewards]

    def __init__(self, model: RewardModel, n_outputs: int, history: History) -> None:
        super().__init__(history, n_outputs)
        self.model, self.rewards = model, Rewards(n_outputs, learned=False, is_shard=False)
        self._resize(np.asarray)

    def _resize(self, change: Callable[[Floats], Floats]) -> None:
        self.rewards.resize(change)
        self.n_outputs = len(self.rewards.activity)
        state = self.rewards.activity, self.history.clock
        self._note_one, self._note_steps = Bound(note_one, state), Bound(note_steps, state)

    @staticmethod
    def require(model: object) -> None:
        """Refuse what is no reward model."""
        if isinstance(model, type):
            raise TypeError(f"model must be an object, got the class {model.__name__}; call it first")
        if lacking := [name for name in ("predict", "update") if not callable(getattr(model, name, None))]:
            raise TypeError(f"model must have predict and update, but {type(model).__name__} lacks {lacking[0]}")

    @property
    def independent_outputs(self) -> bool:
        return bool(getattr(self.model, "independent_outputs", False))

    def describe(self) -> str:
        return f"model={type(self.model).__name__}"

    def read(self, name: str, given: Any, axes: int, or_batch: bool = False) -> Answer:
        self._refuse_context(given)
        if or_batch and hasattr(self.model, "is_batch") and (axes == SINGLE or _length(name, given)):
            axes += bool(self.model.is_batch(given) if axes == SINGLE else self._holds_sets(given))
        if axes == SINGLE:
            return Answer(*self._predict([given], 1), ())
        if axes == MANY:
            mean, factor = self._predict(given, _length(name, given))
            return Answer(mean, factor, (len(mean),))
        _length(name, given)
        # A model may write each answer over the last.
        return _stacked(name, [copy.deepcopy(self.read(name, actions, MANY)) for actions in given])

    def _refuse_context(self, given: Any) -> None:
        if type(given) is InContext:
            raise TypeError(f"context is not passed on to {type(self.model).__name__}; make it part of each action")

    def _holds_sets(self, given: Any) -> bool:
        """A table's first item may be a column's name, so only a list or an array is looked into."""
        is_batch = self._method("is_batch", "a table")
        return (isinstance(given, list | tuple | np.ndarray) or is_tensor(given)) and bool(is_batch(given[0]))

    def _predict(self, x: Any, n: int | None) -> tuple[Floats, Floats]:
        if n == 0:
            return np.zeros((0, self.n_outputs)), np.zeros((0, self.n_outputs, 0))
        answer: Any = self.model.predict(x)
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            self._refuse(n, short_repr(answer), TypeError)
        try:
            mean, factor = _floats("mean", answer[0]), _floats("factor", answer[1])
        except (TypeError, ValueError) as error:
            self._refuse(n, f"others: {error}", type(error))
        if factor.ndim != 3 or not mean.shape == factor.shape[:2] == (len(factor) if n is None else n, self.n_outputs):
            self._refuse(n, f"shapes {mean.shape} and {factor.shape}")
        # `vdot` is the quickest look, and gives no warning. A sum that only overflows is looked at again.
        if not math.isfinite(np.vdot(mean, mean)) or not math.isfinite(np.vdot(factor, factor)):
            for part, array in (("mean", mean), ("factor", factor)):
                if (bad := array[~np.isfinite(array)]).size:
                    self._refuse(n, f"{bad[0]} in the {part}")
        return mean, factor

    def _refuse(self, n: int | None, got: str, error: type[Exception] = ValueError) -> NoReturn:
        shape = f"({'n' if n is None else n}, {self.n_outputs}"
        raise error(
            f"{type(self.model).__name__}.predict must return a finite mean of shape {shape}) "
            f"and a finite factor of shape {shape}, M), got {got}"
        ) from None

    def moments(self, inputs: Answer, part: slice) -> tuple[Floats, Floats]:
        return inputs.mean[part], np.hypot.reduce(inputs.factor[part], axis=-1, initial=0.0)

    def factored(self, inputs: Answer, part: slice, compact: bool) -> Factored:
        return Factored(inputs.mean[part], inputs.factor[part])

    def learn(
        self, name: str, given: Any, outputs: int | Ints, reward: ArrayLike, weight: ArrayLike, count: ArrayLike
    ) -> None:
        self._refuse_context(given)
        if is_one(reward):
            x, feedback = [given], Feedback.of_one(outputs, *(numbers := one_row(name, outputs, reward, weight, count)))
            if (self.history.t + 1) % _JUDGED_EVERY:
                self.model.update(x, feedback.outputs, feedback.rewards, feedback.weights)
                self.history.clock[0] += 1
                self._note_one.run(outputs, *numbers)
                return
        else:
            n, rewards = _length(name, given), np.array(as_floats("reward", reward))
            n = len(rewards) if n is None else n
            x, feedback = given, Feedback.checked((name, "reward"), n, outputs, rewards, weight, count)
            finite("reward", feedback.rewards, feedback.rewards.shape)
        if n_rows := len(feedback.rewards):
            t = self.history.t
            judged = t and t % _JUDGED_EVERY + n_rows >= _JUDGED_EVERY and n_rows <= BATCH_ROWS
            means = np.array(self._predict(x, n_rows)[0]) if judged else _NO_MEANS
            self.model.update(x, feedback.outputs.copy(), feedback.rewards.copy(), feedback.weights.copy())
            self.history.clock[0] += n_rows
            self._note_steps.run(*feedback, means)

    # What needs more than two methods

    def _method(self, name: str, purpose: str) -> Callable[..., Any]:
        method: Callable[..., Any] | None = getattr(self.model, name, None)
        if not callable(method):
            raise TypeError(f"{purpose} needs a model with the method {name}, which {type(self.model).__name__} lacks")
        return method

    def add_output(self) -> None:
        self._method("add_output", "add_arm")()
        self._resize(lambda array: np.pad(array, ((0, 1), (0, 0))))

    def drop_output(self, position: int) -> None:
        self._method("drop_output", "drop_arm")(position)
        self._resize(lambda array: without(array, position))

    def forget(self, gamma: float) -> None:
        self._method("forget", "forget")(gamma)

    def reseed(self) -> None:
        if hasattr(self.model, "reseed"):
            self.model.reseed(seeds.derive(self.history.entropy, "model") % 2**32)  # every library takes so few bits

    def make_shards(self, twins: list[Self]) -> None:
        spawn, _ = self._method("spawn", "spawn"), self._method("merge", "spawn")
        if len(shards := list(spawn(len(twins)))) != len(twins):
            raise ValueError(f"{type(self.model).__name__}.spawn must return {len(twins)} shards, got {len(shards)}")
        for twin, shard in zip(twins, shards, strict=True):
            twin.model = shard
            twin.rewards.keep_data_apart()

    def merge(self, shard: Self, pairs: list[tuple[int, int]]) -> None:
        if not self.n_outputs == shard.n_outputs == sum(ours == theirs for ours, theirs in pairs):
            raise ValueError("shard must have the arms that this agent has, but they have changed since spawn")
        self._method("merge", "merge")(shard.model)
        self.history.redeem(shard.history)
        self.rewards.merge_activity(shard.rewards, pairs, self.history.t, shard.history.t)

    def file_state(self, checkpoint: bool) -> State:
        state_dict, _ = self._method("state_dict", "save"), self._method("load_state_dict", "save")
        source = f"{type(self.model).__name__}.state_dict"
        return state_of(self.history) | state_of(self.rewards) | archive.flattened(state_dict(), "state_dict", source)

    def load_state_dict(self, state_dict: object) -> None:
        self._method("load_state_dict", "load")(state_dict)

    @classmethod
    def built_for(cls, state: State, n_outputs: int) -> Self:
        return cls(state["user_model"], n_outputs, History.restored(state))


def _floats(name: str, value: Any) -> Floats:
    return as_floats(name, value.detach().cpu() if type(value) is not np.ndarray and is_tensor(value) else value)


def _length(name: str, many: Any) -> int | None:
    """How many inputs these are. None for a mapping, which may hold a column of them under each key."""
    if isinstance(many, Mapping):
        return None
    if shape := getattr(many, "shape", None):
        return int(shape[0])
    if isinstance(many, str | bytes | set | frozenset) or shape is not None or not hasattr(many, "__len__"):
        raise TypeError(f"{name} must be a list, an array or a table of inputs, got {short_repr(many)}")
    return len(many)


def _stacked(name: str, sets: list[Answer]) -> Answer:
    if not sets:
        return Answer(np.zeros((0, 1)), np.zeros((0, 1, 0)), (0, 1))
    if len(shapes := {each.shape for each in sets}) > 1:
        raise ValueError(f"{name} must be sets of one size, got sizes {sorted(each[0] for each in shapes)}")
    dim = max(each.factor.shape[-1] for each in sets)
    factors = [np.pad(each.factor, ((0, 0), (0, 0), (0, dim - each.factor.shape[-1]))) for each in sets]
    return Answer(np.concatenate([each.mean for each in sets]), np.concatenate(factors), (len(sets), *sets[0].shape))


# By the name that a file knows them by.
MODELS: dict[str, Any] = {kind.__name__: kind for kind in (LinearModel, SparseModel, UserModel)}


class BuiltinModel(Saveable):
    """An agent's own model. It is live: what it learns, the agent has learned."""

    __slots__ = ("_model",)
    _model: Saved[Model[Any]]

    def __init__(self, model: Model[Any]) -> None:
        self._model = model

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
        places = checked_positions("outputs", outputs, self._model.n_outputs)
        self._model.learn("x", in_context(x, context), places, rewards, weights, 1)

    def __repr__(self) -> str:
        return f"<{type(self._model).__name__} with {self._model.n_outputs} outputs, t={self._model.history.t}>"

    def _state(self) -> State:
        return state_of(self) | {"model": type(self._model).__name__, "n_outputs": self._model.n_outputs}

    def _build_for(self, state: State) -> None:
        self._model = MODELS[state["model"]].built_for(state, checks.integer("n_outputs", state["n_outputs"]))
