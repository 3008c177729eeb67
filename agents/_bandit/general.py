"""The agent for any reward model."""

from collections.abc import Hashable
from typing import Any, Self, cast

from seqproj._models.protocol import RewardModel
from seqproj._models.user import UserModel
from seqproj._models.view import BuiltinModel, behind
from seqproj._support import archive, seeds
from seqproj._support.archive import FilePath
from seqproj._support.arrays import Floats, Ints
from seqproj._support.history import History
from seqproj._support.limits import require_memory
from seqproj._support.locking import exclusive
from seqproj._support.seeds import Seed
from seqproj.agents._bandit.agent import Agent
from seqproj.agents._bandit.arms import Arms, Label, labels_of
from seqproj.agents._bandit.decision import Decision
from seqproj.agents._bandit.exploration import Settings
from seqproj.agents._bandit.predictions import Scores
from seqproj.agents._bandit.with_actions import ActionAgent
from seqproj.agents._bandit.with_arms import ArmAgent


class BanditAgent(Agent):
    """Posterior sampling on any `RewardModel`: under a random index ξ, the best of `mean + exploration · factor @ ξ`.

    With `arms` it has the methods of `ContextualHyperAgent`, and without, those of `LinearHyperAgent`. It does not
    look inside an input. It hands the model one input as a list of one, and many as they came.

    Args:
        model: Any object with `predict` and `update`. The agent trains it in place.
        arms: A count, or any distinct hashable labels; the model has an output for each. With None it has one
            output, and its inputs are the actions.
        exploration: The scale of the random part. 0 is greedy.
        index: "gaussian", "sphere", or "coordinate", which is ensemble sampling.
        floor: The least chance of each allowed option, at most 1 over their number.
        seed: None, an integer, a `SeedSequence` or a `Generator`.

    Raises:
        TypeError: If the model lacks one of its two methods.

    >>> import numpy as np
    >>> class ShortIsBetter:
    ...     def predict(self, texts):
    ...         mean = np.array([[-len(text)] for text in texts], dtype=float)
    ...         return mean, np.zeros((len(texts), 1, 1))
    ...     def update(self, texts, outputs, rewards, weights):
    ...         pass
    >>> BanditAgent(ShortIsBetter(), seed=0).act(["a long headline", "short"])
    1
    """

    def __init__(
        self,
        model: RewardModel,
        arms: Arms | None = None,
        *,
        exploration: float = 1.0,
        index: str = "gaussian",
        floor: float = 0.0,
        seed: Seed = None,
    ) -> None:
        UserModel.require(model)
        settings, names = Settings.checked(exploration, floor, index), None if arms is None else labels_of(arms)
        settings.require_room(n_outputs := 1 if names is None else len(names))
        require_memory(f"arms={n_outputs}", 200 * n_outputs)
        if isinstance(model, BuiltinModel) and behind(model).n_outputs != n_outputs:
            raise ValueError(f"arms must be as many as the model's {behind(model).n_outputs} outputs, got {n_outputs}")
        labels, entropy = None if names is None else list(names), seeds.entropy(seed, "BanditAgent")
        if isinstance(model, BuiltinModel):
            self._share_guard(model)._assemble(behind(model), labels, settings, entropy)
            self._model_view = model
        else:
            self._assemble(UserModel(model, n_outputs, History(entropy)), labels, settings)

    def _take_seed(self) -> None:
        """A shard's seed comes from its model, and a built-in one knows nothing of this agent's."""
        own = int(self._loop.policy.state()["decision_generator"][0])
        super()._take_seed()
        if self._history.is_shard:
            self._loop.policy.reseed(seeds.derive(self._history.entropy, "policy", own))

    @property
    def _methods(self) -> Any:
        """The two sets of methods differ in their arguments' names, so a call is handed to the one that applies."""
        return ArmAgent if self._loop.arms else ActionAgent

    def act(self, *arguments: object, **options: object) -> Label:
        """`act(context, mask=None, *, values=None, explore=True)`: an arm. Without arms, a position among `actions`."""
        return self._methods.act(self, *arguments, **options)

    def decide(self, *arguments: object, **options: object) -> Decision:
        """`decide(context, mask=None, *, values=None, n_samples=256)`: a choice with its exact propensity."""
        return cast(Decision, self._methods.decide(self, *arguments, **options))

    def act_batch(self, *arguments: object, **options: object) -> list[Label] | Ints:
        """`act` for each of many contexts, or of many sets of actions."""
        return cast("list[Label] | Ints", self._methods.act_batch(self, *arguments, **options))

    def top(self, *arguments: object, **options: object) -> list[Label]:
        """`top(context, k, …)`, or `top(actions, k, …)`: the top-k under one draw, best first."""
        return cast("list[Label]", self._methods.top(self, *arguments, **options))

    def update(self, *arguments: object, **options: object) -> None:
        """`update(context, arm, reward, weight=1.0, *, count=1)`, or without arms `update(features, reward, …)`.

        A single reward means one input. The model gets `weight · count` as its weights.
        """
        self._methods.update(self, *arguments, **options)

    def scores(self, *arguments: object, **options: object) -> Scores:
        """Each option's `mean`, and its factor's length as `std`. It takes a table only if the model has `is_batch`."""
        return cast(Scores, self._methods.scores(self, *arguments, **options))

    def probabilities(self, *arguments: object, **options: object) -> Floats:
        """The chance that `act` picks each option. It takes `act`'s arguments, and `n_samples=8192`."""
        return cast(Floats, self._methods.probabilities(self, *arguments, **options))

    @exclusive
    def add_arm(self, arm: Hashable) -> None:
        """Add an arm, last in `arms`.

        Args:
            arm: Its label.

        Raises:
            TypeError: If the model has no `add_output`.
        """
        self._loop.add_arm(arm)

    @exclusive
    def drop_arm(self, arm: Hashable) -> None:
        """Remove an arm for good.

        Args:
            arm: Its label.

        Raises:
            TypeError: If the model has no `drop_output`.
        """
        self._loop.drop_arm(arm)

    @classmethod
    def load(cls, path: FilePath, model: RewardModel | None = None, *, seed: Seed = None) -> Self:
        """Read a model or a checkpoint. Nothing is unpickled, so a model of your own has to be given again.

        Args:
            path: A path, or an open binary file.
            model: One built as the saved one was. Its `load_state_dict` is called. None for a built-in model.
            seed: For the draws from now on. With None, a model gets fresh ones, and a checkpoint resumes its own.

        Returns:
            An agent that knows what the saved one knew, as far as the model's state is whole.

        Raises:
            ValueError: If the file is damaged, or `model` is lacking or not needed.
        """
        state = archive.read(path, cls._file_kind())
        if ("state_dict" in state) != (model is not None):
            kind, mend = ("a built-in model", "leave out") if model is not None else ("a model of your own", "pass")
            raise ValueError(f"{path} was saved with {kind}; {mend} model=")
        if model is not None:
            UserModel.require(model)
        return cls._loaded(path, state | {"user_model": model}, seed)
