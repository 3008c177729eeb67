"""The bandit agent: a model, a policy, and the arms' labels.

input → model → (mean, factor) → policy → position → label
"""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Self, TypeVar, cast, overload

from seqproj._base import History, Saveable, archive, atomic, checks, exclusive, read_only, seeds, state_of, value_in
from seqproj.agents.bandit.chooser import Chooser
from seqproj.agents.bandit.constraints import UNCONSTRAINED, Constraints, Mask, Values, checked_constraints
from seqproj.agents.bandit.models import MODELS, BuiltinModel, UserModel
from seqproj.agents.bandit.policies import Exploration, Policy, Scores, rule_of
from seqproj.features import (
    InContext,
    Label,
    Labels,
    Reading,
    TableFeatures,
    checked_label,
    in_context,
    labels_of,
    place_of,
    places_of,
    require_savable,
)
from seqproj.model import Model, RewardModel
from seqproj.types import Entry, FilePath, Floats, Saved, Seed, State

Input = TypeVar("Input")
T = TypeVar("T")

_USUAL_LABELS = (int, str)
_ABSENT: Any = ...  # None is an input like any other to a user's model


@dataclass(frozen=True, eq=False)
class Decision:
    """What `decide` returns.

    Attributes:
        arm: What `act` would return: an arm's label, or an action's position.
        position: Its place among the options.
        propensity: The chance with which this choice was made. It is exact.
        probabilities: That chance for every option, `(K,)`. It is 0 where masked, and positive elsewhere.
        expected: Each option's posterior mean reward, `(K,)`, whatever the mask, the values and the costs.
    """

    arm: Label
    position: int
    propensity: float
    probabilities: Floats
    expected: Floats

    def as_dict(self) -> dict[str, Any]:
        """The decision as a row of a log.

        Returns:
            The five fields, with lists for the arrays. JSON takes it, if it takes the arm's label.
        """
        return vars(self) | {"probabilities": self.probabilities.tolist(), "expected": self.expected.tolist()}


class _OfModel(Generic[T]):
    """An attribute of a built-in model, as its agent shows it. Elsewhere the name is free for a subclass."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, agent: "BanditAgent[Any]", owner: type) -> T:
        if agent is None or self._name in vars(agent):
            return cast(T, self if agent is None else vars(agent)[self._name])
        with agent._call_guard:
            if not self._exists(agent):
                raise AttributeError(f"{type(agent).__name__!r} object has no attribute {self._name!r}")
            return self._read(agent)

    def __set__(self, agent: "BanditAgent[Any]", value: object) -> None:
        if self._exists(agent):
            raise AttributeError(f"{self._name} cannot be set on an agent that is built")
        vars(agent)[self._name] = value

    def _exists(self, agent: "BanditAgent[Any]") -> bool:
        model = getattr(agent, "_reward_model", None)
        return not isinstance(model, UserModel) and hasattr(model, self._name)

    def _read(self, agent: "BanditAgent[Any]") -> T:
        value = getattr(agent._reward_model, self._name)
        return cast(T, value(bool(agent._arm_labels)) if callable(value) else value)  # a method takes `per_arm`


class BanditAgent(Saveable, Generic[Input]):
    """A policy on any `RewardModel`. By default it plays the best of `mean + exploration · factor @ ξ`, for a random ξ.

    With `arms`, a decision takes one context, and the model has an output for each arm. Without, a decision takes a set
    of actions, and each is an input. The agent does not look inside an input. It hands a model of your own one input as
    a list of one, and many as they came. A call that is refused changes nothing.

    Args:
        model: Any object with `predict` and `update`, or another agent's `model`. The agent trains it in place.
        arms: A count, or any distinct hashable labels.
        policy: "thompson" for posterior sampling, or "ucb" for `mean + exploration · std`. Or a function
            `(mean, factor, exploration)` of arrays `(n, K)` and `(n, K, M)`. It returns scores `(n, K)`, or those and a
            factor `(n, K, r)` for their random part.
        exploration: The scale of what the policy adds to the mean. 0 is greedy.
        index: ξ: "gaussian", "sphere", or "coordinate", which is ensemble sampling.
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

    __slots__ = ("_arm_labels", "_arm_places", "_chooser", "_model_view", "_reward_model")
    _reward_model: Saved[Model[Any]]
    _chooser: Saved[Chooser]
    _arm_labels: Annotated[list[Any], Entry("arms", given=True)]
    _arm_places: dict[Any, int]
    _model_view: RewardModel

    def __init__(
        self: "BanditAgent[Any]",
        model: RewardModel,
        arms: Labels | None = None,
        *,
        policy: Policy = "thompson",
        exploration: float = 1.0,
        index: str = "gaussian",
        floor: float = 0.0,
        seed: Seed = None,
    ) -> None:
        UserModel.require(model)
        rule_of(policy)
        settings, labels = Exploration.checked(exploration, floor, index), () if arms is None else labels_of(arms)
        settings.require_room(n_outputs := len(labels) or 1)
        checks.require_memory(f"arms={n_outputs}", 200 * n_outputs)
        if isinstance(model, BuiltinModel) and model._model.n_outputs != n_outputs:
            raise ValueError(f"arms must be as many as the model's {model._model.n_outputs} outputs, got {n_outputs}")
        entropy = seeds.entropy(seed, "BanditAgent")
        own = model._model if isinstance(model, BuiltinModel) else UserModel(model, n_outputs, History(entropy))
        self._assemble(own, labels, policy, settings, entropy)
        if isinstance(model, BuiltinModel):
            self._share_guard(model)._model_view = model

    def _assemble(
        self, model: Model[Any], arms: Sequence[Any], policy: Policy, settings: Exploration, entropy: int | None = None
    ) -> None:
        entropy = model.history.entropy if entropy is None else entropy
        self._reward_model, self._chooser = model, Chooser(policy, settings, model, len(arms), entropy)
        self._model_view = model.model if isinstance(model, UserModel) else BuiltinModel(model)._share_guard(self)
        self._set_arms(list(arms))

    def _set_arms(self, arms: list[Any]) -> None:
        self._arm_labels, self._arm_places = arms, {arm: position for position, arm in enumerate(arms)}

    # Deciding

    def act(
        self,
        x: Input = _ABSENT,
        mask: Mask | None = None,
        *,
        values: Values | None = None,
        costs: Values | None = None,
        explore: bool = True,
        context: Input | None = _ABSENT,
        **named: Input | None,
    ) -> Label:
        """Choose an arm for a context, or one of a set of actions.

        Args:
            x: With arms, one context, which may also be passed as `context=`. Without, K actions, which may be passed
                as `actions=`. A linear agent takes shape `(d,)` or `(K, d)`; with `for_table`, a dict or a table.
            mask: True for each option that is allowed. Or by label: a set, a mapping or a Series.
            values: What a unit of reward is worth on each option, such as a price, in order or by label. The agent
                learns the rate, and maximises rate × value. Beside `costs`, it may be one number for all.
            costs: What it costs to take each option, in the same forms. The agent maximises rate × value − cost. Give
                `update` the reward alone, so that costs can change at any time.
            explore: False for the best option by the posterior mean. That draws nothing, so a tie goes to the first.
            context: Beside actions, the one user whom they face, for a sparse agent or `for_table(..., context=...)`.

        Returns:
            The arm's label, or the action's position.

        Raises:
            ValueError: If a shape or a label is wrong, a number is not finite, or no option is allowed.
        """
        with self._call_guard:
            model, chooser, arms = self._reward_model, self._chooser, self._arm_labels
            if mask is None and values is costs is None and context is _ABSENT and x is not _ABSENT and not named:
                inputs, constraints = model.read(chooser.name, x, chooser.axes), UNCONSTRAINED
            else:
                if context is not _ABSENT:
                    named["context"] = context
                inputs, constraints = self._read(x, named, mask, values, costs)
            position = chooser.choose(inputs, constraints, explore)
            if model.note_offered and explore and not arms:
                model.note_offered(inputs)
            return arms[position] if arms else position

    @exclusive
    def decide(
        self,
        x: Any = _ABSENT,
        mask: Mask | None = None,
        *,
        values: Values | None = None,
        costs: Values | None = None,
        n_samples: int = 256,
        **named: Any,
    ) -> Decision:
        """Choose as `act` does, with an exact propensity for a log. The other arguments and the errors are `act`'s.

        It takes each option's share of the wins under fresh indexes, mixes in the floor, and draws from that vector.
        Every allowed option keeps a chance of at least 0.001 over their number, so a log has no holes.

        Args:
            n_samples: How many indexes. The propensity is exact for any number; more make it vary less.

        Returns:
            The choice, the probabilities that it was drawn from, and the expected rewards.
        """
        inputs, constraints = self._read(x, named, mask, values, costs)
        position, p, expected = self._chooser.decide(inputs, constraints, n_samples)
        if self._reward_model.note_offered and not self._arm_labels:
            self._reward_model.note_offered(inputs)
        return Decision(self._labelled([position])[0], position, float(p[position]), p, expected)

    @exclusive
    def act_batch(
        self,
        x: Any = _ABSENT,
        mask: Mask | None = None,
        *,
        values: Values | None = None,
        costs: Values | None = None,
        explore: bool = True,
        **named: Any,
    ) -> Any:
        """`act` for many decisions, each with its own draw. One that is refused refuses them all.

        Args:
            x: The `contexts`, a row for each. Without arms, the `actions`: `n` sets of K each. Beside those, `context=`
                is one for all, or a table with one for each set; with a table, one set may serve them all.
            mask: As for `act`, for all decisions or with a row for each. So are `values` and `costs`.

        Returns:
            A list with an arm for each row, or an array with a position for each set.
        """
        chosen = self._chooser.choose_all(*self._read(x, named, mask, values, costs, batch=True), explore)
        return self._labelled(chosen.tolist()) if self._arm_labels else chosen

    @exclusive
    def top(
        self,
        x: Any = _ABSENT,
        k: int | None = None,
        mask: Mask | None = None,
        *,
        values: Values | None = None,
        costs: Values | None = None,
        explore: bool = True,
        **named: Any,
    ) -> list[Label]:
        """The top-k options under one draw. The other arguments, and the errors, are those of `act`.

        Args:
            k: How many, at least 1.

        Returns:
            Their labels or positions, best first; fewer if fewer are allowed.
        """
        return self._labelled(
            self._chooser.rank(*self._read(x, named, mask, values, costs), checks.integer("k", k), explore)
        )

    @exclusive
    def scores(self, x: Any = _ABSENT, **named: Any) -> Scores:
        """The posterior of each option's expected reward.

        Args:
            x: As for `act`, or for `act_batch`. Without `for_table`, a table of one row counts as a context. A model of
                your own takes a table only if it has `is_batch`.

        Returns:
            The `mean` and the `std`, each `(K,)`, or `(n, K)` for many decisions.

        Raises:
            ValueError: If the shape is wrong, or a number is not finite.
        """
        return self._chooser.predictions(self._read(x, named, or_batch=True)[0]).scores()

    @exclusive
    def probabilities(
        self,
        x: Any = _ABSENT,
        mask: Mask | None = None,
        *,
        n_samples: int = 8192,
        values: Values | None = None,
        costs: Values | None = None,
        explore: bool = True,
        **named: Any,
    ) -> Floats:
        """The chance that `act` picks each option. The other arguments, and the errors, are those of `act`.

        It is exact for a coordinate index and for agents that do not sample. Otherwise it is an estimate, with a
        standard error of at most `1/√(2 n_samples)`, which is 0 only where masked. Below about `10/n_samples` it
        cannot be trusted, and may be many times too small or too large. So log propensities with `decide`.

        Args:
            x: One decision's input, or many, as for `scores`.
            n_samples: The draws behind an estimate.

        Returns:
            Of shape `(K,)`, or `(n, K)` for many decisions.
        """
        return self._chooser.probabilities(
            *self._read(x, named, mask, values, costs, or_batch=True), n_samples, explore
        )

    def _read(
        self,
        x: Any,
        named: dict[str, Any],
        mask: Any = None,
        values: Any = None,
        costs: Any = None,
        batch: bool = False,
        or_batch: bool = False,
    ) -> tuple[Any, Constraints]:
        """What the model makes of a decision's input, which is `x` or else `named`; and the constraints."""
        name = "contexts" if batch and self._arm_labels else self._chooser.name
        if x is _ABSENT and (x := named.pop(name, _ABSENT)) is _ABSENT:
            raise TypeError(f"missing the required argument {name!r}")
        context = None if self._arm_labels else named.pop("context", None)
        for stray in named:
            raise TypeError(
                f"got {'multiple values for' if stray == name else 'an unexpected keyword'} argument {stray!r}"
            )
        inputs = self._reward_model.read(name, in_context(x, context), self._chooser.axes + batch, or_batch)
        if mask is None and values is None and costs is None:
            return inputs, UNCONSTRAINED
        shape = (*self._reward_model.shape(inputs), *[len(self._arm_labels)] * bool(self._arm_labels))
        return inputs, checked_constraints(mask, values, costs, shape, self._arm_places, x)

    def _labelled(self, positions: list[int]) -> list[Any]:
        return [self._arm_labels[position] for position in positions] if self._arm_labels else positions

    # Learning

    @overload
    def update(self, context: Any, arm: Any, reward: Any, weight: Any = 1.0, *, count: Any = 1) -> None: ...
    @overload
    def update(self, features: Any, reward: Any, weight: Any = 1.0, *, count: Any = 1, context: Any = None) -> None: ...
    def update(self, *arguments: Any, **options: Any) -> None:
        """Learn from one reward, or from a batch such as a log for a warm start. Rewards may come at any time.

        With arms it is `update(context, arm, reward, weight=1.0, *, count=1)`. Without, it is
        `update(features, reward, weight=1.0, *, count=1, context=None)`.

        - `context` or `features`: the input that was played, or `n` of them.
        - `arm`, or `context` beside `features`: in a batch, `n` of them or one for all.
        - `reward`: a number, or `n` of them.
        - `weight`: a row of weight `w` counts as one whose noise has variance `σ²/w`.
        - `count`: so many repeats of the row, for the estimate of the noise too. A model of your own gets
          `weight · count` as its weights.

        Raises:
            ValueError: If a shape or a label is wrong, or a number is not finite. One bad row refuses them all.
        """
        with self._call_guard:
            # Passing on `*arguments` takes a twentieth of a small step, so the usual calls are spelled out.
            model, places = self._reward_model, self._arm_places
            if options or len(arguments) != (3 if places else 2):
                (self._update_arm if places else self._update_action)(*arguments, **options)
            elif not places:
                model.learn("features", arguments[0], 0, arguments[1], 1.0, 1)
            elif type(arm := arguments[1]) in _USUAL_LABELS and arm in places and not model.n_changes:
                model.learn("context", arguments[0], places[arm], arguments[2], 1.0, 1)
            else:
                self._update_arm(*arguments)

    def _update_arm(self, context: Any, arm: Any, reward: Any, weight: Any = 1.0, *, count: Any = 1) -> None:
        places, model = self._arm_places, self._reward_model
        if model.n_changes:
            self._chooser.require_outputs()
        outputs = places[arm] if type(arm) in _USUAL_LABELS and arm in places else places_of(arm, places)
        model.learn("context", context, outputs, reward, weight, count)

    def _update_action(
        self, features: Any, reward: Any, weight: Any = 1.0, *, count: Any = 1, context: Any = None
    ) -> None:
        given = features if context is None else InContext(features, context)
        self._reward_model.learn("features", given, 0, reward, weight, count)

    _update_arm.__qualname__ = _update_action.__qualname__ = "update"  # for Python's message about a wrong argument

    @atomic
    def add_arm(self, arm: Hashable) -> None:
        """Add an arm with this label, last in `arms`. It starts from the prior.

        Raises:
            ValueError: If the label is taken, the floor or the memory limit leaves no room, or this is a shard.
            TypeError: If the agent has no arms, or a model of your own has no `add_output`.
        """
        self._require_arms("add")
        if (label := checked_label(arm)) in self._arm_places:
            raise ValueError(f"arm must be new, got {checks.short_repr(arm)}, which is already an arm")
        self._chooser.settings.require_room(len(self._arm_labels) + 1)
        self._reward_model.add_output()
        self._arm_places[label] = len(self._arm_labels)
        self._arm_labels.append(label)
        self._chooser.follow_arms(len(self._arm_labels))
        self._reward_model.note_new_output()

    @atomic
    def drop_arm(self, arm: Hashable) -> None:
        """Remove the arm with this label, and what was learned of it, for good. To rest one for a while, mask it.

        Raises:
            ValueError: If it is no arm or the last one, or this is a shard.
            TypeError: If the agent has no arms, or a model of your own has no `drop_output`.
        """
        self._require_arms("drop")
        position, arms = place_of(arm, self._arm_places), self._arm_labels
        if len(arms) == 1:
            raise ValueError(f"arm {checks.short_repr(arm)} is the last one; add another before dropping it")
        self._reward_model.drop_output(position)
        del self._arm_places[arms.pop(position)]
        self._arm_places.update(zip(arms[position:], itertools.count(position)))
        self._chooser.follow_arms(len(arms))

    def _require_arms(self, verb: str) -> None:
        if not self._arm_labels:
            raise TypeError(f"{verb}_arm needs an agent with arms, but this one takes its actions at each step")
        self._reward_model.history.require_parent(f"{verb} arms")
        self._chooser.require_outputs()

    @atomic
    def forget(self, gamma: float) -> None:
        """Give the data so far the weight `gamma`, for a world that changes, as `SequentialProjector.forget` does."""
        self._reward_model.history.require_parent("forget")
        if (gamma := checks.discount("gamma", gamma)) < 1:
            self._reward_model.forget(gamma)

    @atomic
    def reseed(self, seed: Seed = None) -> Self:
        """Take new random streams, and keep all that is known. Returns this agent."""
        self._chooser.require_outputs()
        self._reward_model.history.reseed(seed, self._file_kind())
        self._reward_model.reseed()
        self._chooser.reseed(self._reward_model.history.entropy)
        return self

    @atomic
    def spawn(self, n: int) -> list[Self]:
        """Make `n` shards, which learn elsewhere and come back through `merge`. See `SequentialProjector.spawn`."""
        self._chooser.require_outputs()
        shards = self._twins(n)
        self._reward_model.make_shards(models := [shard._reward_model for shard in shards])
        for shard, model in zip(shards, models, strict=True):
            self._reward_model.history.issue(model.history)
            model.reseed()
            # Two agents on one model have seeds of their own, of which the model knows nothing.
            shard._chooser.reseed(seeds.derive(model.history.entropy, "policy", int(self._chooser.rng[0])))
            if isinstance(model, UserModel):
                shard._model_view = model.model
        return shards

    @atomic
    def merge(self, shard: Self) -> None:
        """Add what a shard has learned of the arms that this agent still has. See `SequentialProjector.merge`."""
        self._require_kin(shard)
        self._reward_model.history.require_own(shard._reward_model.history)
        self._chooser.require_outputs()
        places = self._arm_places
        pairs = [(places[arm], theirs) for arm, theirs in shard._arm_places.items() if arm in places]
        self._reward_model.merge(shard._reward_model, pairs if places else [(0, 0)])

    # What can be read

    t: int = read_only("_reward_model.history.t", "The number of rewards so far. A batch counts each of its rows.")
    model: RewardModel = read_only(
        "_model_view", "The reward model. It is live: it follows the agent's updates, and the agent follows its."
    )
    exploration: float = read_only(
        "_chooser.exploration", "The scale of what is added to the mean. At 1 it is the textbook one."
    )
    index: str = read_only("_chooser.settings.index", "The distribution of the index ξ.")
    floor: float = read_only("_chooser.settings.floor", "The least chance of each allowed option.")

    @property
    @exclusive
    def arms(self) -> Any:
        """The tuple of the arms' labels, in the order that masks and scores use. None where there are actions."""
        return tuple(self._arm_labels) or None

    dim = _OfModel[int]()
    """M, for a HyperAgent."""
    ridge = _OfModel[float]()
    """The prior's precision over the noise's: as given, or learned. A sparse agent's is that of a new column."""
    noise_std = _OfModel[float]()
    """The σ in use: the one given, or the current estimate. With arms it is the pooled one."""
    offset = _OfModel[float]()
    """The intercept, if the agent is centred. A sparse agent expects it of an input whose features are all new."""
    n_features = _OfModel[int]()
    """d, for a linear agent."""
    coefficients = _OfModel[Floats]()
    """A linear agent's mean of θ: `(d,)`, or with arms `(K, d)`. An expected reward is `offset + coefficients @ x`."""
    features = _OfModel[TableFeatures | None]()
    """Those of a linear agent from `for_table`."""
    reading = _OfModel[Reading | None]()
    """How an agent from `for_table` reads each column. It prints as a table."""
    refit_due = _OfModel[bool]()
    """Whether a linear agent from `for_table` has enough new data for a `refit`."""
    n_weights = _OfModel[int]()
    """How many features a sparse agent has learned. Each counts once for every arm that has learned it."""

    @exclusive
    def metrics(self) -> dict[str, float]:
        """What an operator watches, for a logger. *Recent* is about the last 200 rewards.

        Returns:
            `t`. `reward`, the recent mean. `error`, the recent prediction error over the long-run one: about 1 in a
            steady world, and higher under drift. With arms, `share/<arm>`, each one's share of the recent rewards.
        """
        reward, error, shares = self._reward_model.rewards.recent(self.t)
        figures = {"t": float(self.t), "reward": reward, "error": error}
        return figures | {f"share/{arm}": share for arm, share in zip(self._arm_labels, shares, strict=False)}

    def __repr__(self) -> str:
        arms = f"{len(self._arm_labels)} arms, " * bool(self._arm_labels)
        return f"<{type(self).__name__} {arms}{self._reward_model.describe()}, t={self.t}>"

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
        require_savable(self._arm_labels)
        model, policy = self._reward_model, self._chooser.policy
        checkpoint = checks.flag("checkpoint", checkpoint) or model.history.is_shard
        state: State = model.file_state(checkpoint) | state_of(self._chooser) | {"model": type(model).__name__}
        state |= {"arms": self._arm_labels, "policy": None if callable(policy) else policy}
        if not checkpoint:  # it lists the generators that it leaves out, which marks it as a model
            generators = [name for name in state if name.endswith("_generator")]
            state = {name: value for name, value in state.items() if name not in generators}
            state |= {"generators": generators, "next_index": None, "lineage": state["lineage"] | {"entropy": 0}}
        self._write(path, state)

    @classmethod
    def load(
        cls, path: FilePath, model: RewardModel | None = None, *, policy: Policy | None = None, seed: Seed = None
    ) -> Self:
        """Read a model or a checkpoint. Nothing is unpickled, so a model or a policy of your own is given again.

        Args:
            path: A path, or an open binary file.
            model: Your own, built as the saved one was. Its `load_state_dict` is called.
            policy: Your own function.
            seed: For the draws from now on. With None, a model gets fresh ones, and a checkpoint resumes its own.

        Returns:
            An agent that knows what the saved one knew, and goes on learning.

        Raises:
            ValueError: If the file is damaged, of another class or from a newer release, or if `model` or `policy` is
                lacking or not needed.
        """
        state = archive.read(path, cls._file_kind())
        for name, needed, given in (
            ("model", "state_dict" in state, model),
            ("policy", not state.get("policy", 1), policy),
        ):
            if needed != (given is not None):
                kind, mend = (f"a {name} of your own", "pass") if needed else (f"a built-in {name}", "leave out")
                raise ValueError(f"{path} was saved with {kind}; {mend} {name}=")
        if model is not None:
            UserModel.require(model)
        with archive.checking_contents(path):
            state |= dict.fromkeys(state.get("generators", ())) | {
                "user_model": model,
                "policy": policy or state["policy"],
            }
            agent, state_dict = cls._from_state(state), model is not None and archive.rebuilt(state, "state_dict")
        if isinstance(agent._reward_model, UserModel):
            agent._reward_model.load_state_dict(state_dict)
        return agent.reseed(seed) if "generators" in state or seed is not None else agent

    def _state(self) -> State:
        return state_of(self) | {"model": type(self._reward_model).__name__}

    def _build_for(self, state: State) -> None:
        arms = labels_of(list(state["arms"])) if state["arms"] else ()
        model = MODELS[state["model"]].built_for(state, len(arms) or 1)
        self._assemble(model, arms, state["policy"], value_in(state, "exploration", Exploration))

    def _diverge(self) -> None:
        if self._chooser.unseeded:
            BanditAgent.reseed(self)
