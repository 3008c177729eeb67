"""What every bandit agent has, whatever its options are."""

from typing import Any, ClassVar, Self

from seqproj._models.model import Model
from seqproj._models.protocol import RewardModel
from seqproj._models.user import UserModel
from seqproj._models.view import view_of
from seqproj._support import archive, checks, seeds, trees
from seqproj._support.archive import FilePath, State
from seqproj._support.history import History
from seqproj._support.learning import Learner
from seqproj._support.locking import exclusive
from seqproj._support.saving import checking_contents, generator_state
from seqproj._support.seeds import Seed
from seqproj.agents._bandit import arms as labels
from seqproj.agents._bandit.exploration import LINEAR_TAPER, Exploration, Sampling, Settings
from seqproj.agents._bandit.loop import Loop


class Agent(Learner):
    """A face of the loop. A subclass chooses the model and the rule, and gives the methods their arguments' names."""

    __slots__ = ("_loop", "_model_view")
    _RULE: ClassVar[Exploration] = Sampling()
    _TAPER: ClassVar[float] = LINEAR_TAPER  # of `Settings`, where it tapers at all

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

    def _diverge(self) -> None:
        if self._loop.policy.unseeded:
            Learner.reseed(self)

    # Saving

    @exclusive
    def save(self, path: FilePath, *, checkpoint: bool = False) -> None:
        """Write a model, or a checkpoint. It is atomic: a crash leaves the old file whole.

        A model is for shipping. It has all that was learned, with no user's row and no random state.

        Args:
            path: A path, or an open binary file.
            checkpoint: True to write all of the agent, for resuming bit for bit. A shard is always written so.

        Raises:
            TypeError: If the agent holds what a file cannot, such as an arm's label that is a tuple, or an
                attribute of your own that is not plain data.
        """
        labels.require_savable(self._loop.arms)
        model, whole = self._loop.model, checks.flag("checkpoint", checkpoint) or self._history.is_shard
        state = self._with_loop(model.file_state() if whole else model.shipped_state())
        self._write(path, state if whole else _without_randomness(state))

    @classmethod
    def load(cls, path: FilePath, *, seed: Seed = None) -> Self:
        """Read a model or a checkpoint. Nothing is unpickled.

        Args:
            path: A path, or an open binary file.
            seed: For the draws from now on. With None, a model gets fresh ones, and a checkpoint resumes its own.

        Returns:
            An agent that knows what the saved one knew, and goes on learning.

        Raises:
            ValueError: If the file is damaged, of another class, or from a newer release.
        """
        return cls._loaded(path, archive.read(path, cls._file_kind()), seed)

    @classmethod
    def _loaded(cls, path: FilePath, state: State, seed: Seed) -> Self:
        with checking_contents(path):
            is_model = "generators" in state
            placeholders = dict.fromkeys(state.get("generators", ()), generator_state(seeds.stream(0, "")))
            agent = cls._from_state(state | placeholders)
            state_dict = trees.rebuilt(state, "state_dict") if "state_dict" in state else None
        if isinstance(own := agent._loop.model, UserModel):
            own.load_state_dict(state_dict)
        return agent.reseed(seed) if is_model or seed is not None else agent

    def _state(self) -> State:
        return self._with_loop(self._loop.model.state())

    def _with_loop(self, state: State) -> State:
        return state | self._loop.state() | {"model": type(self._loop.model).__name__}

    def _restore(self, state: State) -> None:
        arms = list(labels.labels_of(list(state["arms"]))) if self._has_arms(state) else None
        settings = Settings.restored(state, self._TAPER)
        self._assemble(self._restored_model(state, arms, settings), arms, settings)
        self._loop.policy.restore(state)

    def _has_arms(self, state: State) -> bool:
        return "arms" in state

    def _restored_model(self, state: State, arms: list[Any] | None, settings: Settings) -> Model[Any]:
        return Model.KINDS[state["model"]].restored(state, len(arms or [None]))


def _without_randomness(state: State) -> State:
    """It lists the generators that it has left out, which marks it as a model."""
    generators = [name for name in state if name.endswith("_generator")]
    learned = {name: value for name, value in state.items() if name not in generators}
    return learned | {"generators": generators, "next_index": None, "lineage": state["lineage"] | {"entropy": 0}}
