"""What every bandit agent has, whatever its options are."""

from typing import Any, ClassVar, Self

from seqproj._models.model import Model
from seqproj._models.protocol import RewardModel
from seqproj._models.user import UserModel
from seqproj._models.view import view_of
from seqproj._support.archive import State
from seqproj._support.history import History
from seqproj._support.learning import Learner
from seqproj._support.locking import exclusive
from seqproj.agents._bandit import arms as labels
from seqproj.agents._bandit.exploration import Exploration, Sampling, Settings
from seqproj.agents._bandit.loop import Loop


class Agent(Learner):
    """A face of the loop. A subclass chooses the model and the rule, and gives the methods their arguments' names."""

    __slots__ = ("_loop", "_model_view")
    _RULE: ClassVar[Exploration] = Sampling()
    _TAPER: ClassVar[float] = 1.0  # of `Settings`, where this class tapers at all

    def _assemble(
        self, model: Model[Any], arms: list[Any] | None, settings: Settings, entropy: int | None = None
    ) -> None:
        self._loop = Loop(model, arms, self._RULE, settings, model.history.entropy if entropy is None else entropy)
        self._model_view: RewardModel = view_of(model, self)

    @property
    def model(self) -> RewardModel:
        """The reward model. It is live: it follows the agent's updates, and the agent follows its."""
        model = self._loop.model
        return model.model if isinstance(model, UserModel) else self._model_view

    @property
    @exclusive
    def arms(self) -> tuple[labels.Label, ...] | None:
        """The arms' labels, or None where the actions come with each decision."""
        return tuple(self._loop.arms) or None

    @property
    def exploration(self) -> float:
        """The scale of what is added to the mean. At 1 it is the textbook one."""
        return self._loop.policy.exploration

    @property
    def index(self) -> str:
        """The distribution of the index ξ."""
        return self._loop.policy.settings.index

    @property
    def floor(self) -> float:
        """The least chance of each allowed option."""
        return self._loop.policy.settings.floor

    def __repr__(self) -> str:
        arms = f"{len(self._loop.arms)} arms, " * bool(self._loop.arms)
        return f"<{type(self).__name__} {arms}{self._loop.model.describe()}, t={self.t}>"

    @property
    def _history(self) -> History:
        return self._loop.model.history

    def _discount(self, gamma: float) -> None:
        self._loop.model.forget(gamma)

    def _make_shards(self, twins: list[Self]) -> None:
        self._loop.model.make_shards([twin._loop.model for twin in twins])

    def _take_seed(self) -> None:
        self._loop.reseed()

    def _take(self, shard: Self) -> None:
        self._loop.merge(shard._loop)

    def _state(self) -> State:
        return self._loop.model.state() | self._loop.state() | {"model": type(self._loop.model).__name__}

    def _file_state(self) -> State:
        labels.require_savable(self._loop.arms)
        return self._loop.model.file_state() | self._loop.state() | {"model": type(self._loop.model).__name__}

    def _restore(self, state: State) -> None:
        arms = list(labels.labels_of(list(state["arms"]))) if self._has_arms(state) else None
        settings = Settings.restored(state, self._TAPER)
        self._assemble(self._restored_model(state, arms, settings), arms, settings)
        self._loop.policy.restore(state)

    def _has_arms(self, state: State) -> bool:
        return "arms" in state

    def _restored_model(self, state: State, arms: list[Any] | None, settings: Settings) -> Model[Any]:
        return Model.KINDS[state["model"]].restored(state, len(arms or [None]))
