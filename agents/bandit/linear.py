"""The agents on the linear model. HyperAgent is Thompson sampling through the factor that a projector keeps:

    act:     draw an index ξ;  score each option by ⟨x, mean + exploration · Aξ⟩;  take the best
    update:  draw z;  add the row [x | z | reward] to the model's table, which gives mean and A = σ S⁻¹ Σ x zᵀ

The baselines have no projector.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self, TypeAlias, cast

from seqproj._base import atomic, checks, exclusive, short_repr
from seqproj.agents.bandit.agent import BanditAgent
from seqproj.agents.bandit.arms import ByArm
from seqproj.agents.bandit.policies import Exploration
from seqproj.features import Label, Labels, Row, Table, labels_of
from seqproj.linear import LinearModel, Posterior, PosteriorFactor, Prior, factor_of, table_settings
from seqproj.projector import Guarantee, Projection, Report
from seqproj.types import ArrayLike, Saved, Seed

Vectors: TypeAlias = ArrayLike | Row | Table | Sequence[Table]

_LANDMARKS = 256
# The share of the exploration that is left once an arm's model has many degrees of freedom.
_TAPER = 0.3

# Past this M and d, solving a table costs little beside reading it, and a cache would only double the memory.
_WIDEST_CACHE = 64


def _start(
    agent: BanditAgent[Any],
    arms: Sequence[Any],
    prior: Prior,
    projection: Projection | None,
    seed: Seed,
    *exploration: Any,
) -> None:
    """`exploration` has the scale, the floor and perhaps the index, as the user gave them."""
    tapers = exploration[0] is None and len(arms) > 0 and (prior.noise_std is None or bool(prior.groups))
    settings = replace(Exploration.checked(*exploration), taper=_TAPER if tapers else 1.0)
    settings.require_room(n_outputs := len(arms) or 1)
    # A cache pays if one index can score every arm from it. An exact deviation takes the table.
    if projection:
        cached = not projection.balanced and projection.dim <= max(prior.n_features, _WIDEST_CACHE)
    else:
        cached = settings.scale == 0
    posterior = Posterior.started(prior, projection, cached and len(arms) > 0, n_outputs, seed, agent._file_kind())
    agent._assemble(
        LinearModel(posterior), arms, "ucb" if isinstance(agent, LinUCB | ContextualLinUCB) else "thompson", settings
    )


def _certified(
    build: Callable[..., Any],
    n_arms: int,
    d: int,
    guarantee: Guarantee,
    eps: float,
    ridge: float,
    options: dict[str, Any],
) -> Any:
    if "dim" in options:
        raise TypeError(f"certified chooses dim itself, got dim={short_repr(options['dim'])}")
    if ridge is None and options["distribution"] != "balanced":
        raise ValueError("ridge must be a number, got None: only distribution='balanced' covers one that is learned")
    prior = Prior.of(d, ridge, None, None)
    dim = guarantee.dim(eps, prior.x0, options["distribution"], prior.n_features, n_arms)
    agent = build(d, dim, eps=eps, ridge=ridge, **options)
    agent._reward_model.posterior.projector.assumptions.watch(guarantee)
    return agent


def _for_table(
    build: Callable[..., Any], samples: list[Any], per_arm: bool, adapt: bool, auto_refit: bool, **options: Any
) -> Any:
    encoder, settings = table_settings(samples, per_arm, checks.flag("adapt", adapt), options)
    agent = build(**settings)
    agent._reward_model.read_tables(encoder, adapt, checks.flag("auto_refit", auto_refit))
    return agent


class LinearHyperAgent(BanditAgent[Vectors]):
    """Draws an index ξ, and plays the best action for `θ = mean + exploration · A ξ`.

    Args:
        n_features: d, the length of an action's features.
        dim: M, the length of the index. By default it is `n_features + 1`, with balanced vectors, and the factor is
            exact. A given one means independent vectors, unless `distribution` says otherwise.
        ridge: λ, in the prior `θ ~ N(0, σ²/λ · I)`. By default it is learned.
        noise_std: σ. By default it is learned.
        exploration: The scale of the random part. At 1, the default, θ is drawn from the posterior.
        index: "gaussian", "sphere", or "coordinate", which is ensemble sampling.
        eps: Half the width of the monitor's band.
        distribution: The projector's vectors: "balanced", which needs `dim > n_features`; or "sphere", "coin" or
            "gaussian", which are independent.
        floor: The least chance of each allowed option, at most 1 over their number.
        centre: Whether it has an intercept of its own, so that the rewards' origin does not matter. By default it
            has, unless `ridge` is given.
        seed: None, an integer, a `SeedSequence` or a `Generator`.

    >>> agent = LinearHyperAgent(n_features=2, seed=0)
    >>> actions = [[1.0, 0.0], [0.0, 1.0]]
    >>> for _ in range(50):
    ...     chosen = agent.act(actions)
    ...     agent.update(actions[chosen], reward=float(chosen))
    >>> agent.act(actions)
    1
    """

    _reward_model: Saved[LinearModel]

    def __init__(
        self,
        n_features: int,
        dim: int | None = None,
        *,
        ridge: float | None = None,
        noise_std: float | None = None,
        exploration: float | None = None,
        index: str = "gaussian",
        eps: float = 0.5,
        distribution: str | None = None,
        floor: float = 0.0,
        centre: bool | None = None,
        seed: Seed = None,
    ) -> None:
        prior = Prior.of(n_features, ridge, noise_std, centre)
        _start(self, (), prior, prior.projection(dim, eps, distribution), seed, exploration, floor, index)

    @classmethod
    def certified(
        cls,
        n_features: int,
        eps: float,
        delta: float,
        horizon: int,
        *,
        c_x: float = 1.0,
        c0: float = 1.0,
        method: str | None = None,
        ridge: float = 1.0,
        distribution: str = "sphere",
        **options: Any,
    ) -> Self:
        """An agent whose `AAᵀ` stays within `1 ± eps` of the posterior covariance, in every direction.

        It is a statement about the factor, not about regret.

        Args:
            n_features: d.
            eps: Half the width of the band.
            delta: The chance of ever leaving it, within the horizon.
            horizon: The number of updates that are covered.
            c_x: The largest `count · weight · ‖x‖²` that an update will have.
            c0: The vectors' sub-Gaussian constant, as for `required_dim`.
            method: The rule for `dim`, as for `required_dim`.
            ridge: λ.
            distribution: The projector's vectors.
            options: For the constructor.

        Returns:
            An agent that watches these assumptions, and gives a `GuaranteeWarning` if one is broken.

        Raises:
            ValueError: If an argument is out of range, or `dim` would pass the memory limit.
        """
        guarantee, options["distribution"] = Guarantee.checked(delta, horizon, c_x, c0, method), distribution
        return cast(Self, _certified(cls, 1, n_features, guarantee, eps, ridge, options))

    @classmethod
    def for_table(
        cls,
        sample_of_actions: Table,
        *,
        context: Table | None = None,
        landmarks: int = _LANDMARKS,
        adapt: bool = True,
        auto_refit: bool = True,
        seed: Seed = None,
        **options: Any,
    ) -> Self:
        """An agent whose actions are rows of a raw table.

        A column that names each item once is left out as an identifier. To learn each item's own value, put it in
        `categories`. The other arguments, and the errors, are those of `ContextualHyperAgent.for_table`.

        Args:
            sample_of_actions: A table, or a list of dicts, of typical actions.
            context: A sample of contexts, such as users. Every call then takes `context=`. Each of its plain features
                is crossed with each of an action's. Past 1000 crosses, use `SparseHyperAgent`.

        Returns:
            An agent that takes a table or a list of dicts wherever actions go.
        """
        samples = [sample_of_actions] if context is None else [sample_of_actions, context]
        return cast(Self, _for_table(cls, samples, False, adapt, auto_refit, landmarks=landmarks, seed=seed, **options))

    @property
    def posterior(self) -> PosteriorFactor:
        """The factor that the agent acts on. It is live: it follows the agent's updates."""
        return factor_of(self._reward_model.posterior, self)

    @atomic
    def refit(self) -> None:
        """Fit the ridges to the data now, where they are learned, and the features, where they adapt.

        Raises:
            ValueError: If this is a shard.
        """
        self._reward_model.refit()

    @exclusive
    def report(self) -> Report:
        """How far `AAᵀ` is from the posterior covariance, and whether a guarantee covers that.

        Returns:
            The projector's report.
        """
        return self._reward_model.report()

    @exclusive
    def metrics(self, delta: float = 0.05) -> dict[str, float]:
        """The monitor, for a logger.

        Args:
            delta: The chance that the anytime-valid band may fail.

        Returns:
            The keys of `PosteriorFactor.metrics`, and those of `BanditAgent.metrics`.
        """
        return self._reward_model.posterior.metrics(delta) | super().metrics()


class ContextualHyperAgent(BanditAgent[Vectors]):
    """A HyperAgent with one linear model per arm. One index ξ scores all the arms.

    With balanced vectors each arm has an index of its own, since their factors are not independent enough to share one.

    Args:
        arms: A count, or any distinct hashable labels.
        n_features: d, the length of a context. Append a constant 1 to give each arm an intercept.
        dim: As for `LinearHyperAgent`, but past 63 features the default is 16, with independent vectors.
        noise_std: σ, for all arms. By default each arm learns its own.
        exploration: By default 1 for a simple model, and down to 0.3 for a rich one, whose contexts do some of the
            exploring. It stays 1 if `ridge` and `noise_std` are both given.
        centre: Whether the arms share an intercept, whose prior is at the mean reward so far. By default they do,
            unless `ridge` and `noise_std` are both given.

    The other arguments are those of `LinearHyperAgent`.

    >>> agent = ContextualHyperAgent(["tea", "coffee"], n_features=2, seed=0)
    >>> morning, evening = [1.0, 0.0], [0.0, 1.0]
    >>> for context, wanted in [(morning, "coffee"), (evening, "tea")] * 50:
    ...     arm = agent.act(context)
    ...     agent.update(context, arm, reward=arm == wanted)
    >>> agent.act(morning), agent.act(evening)
    ('coffee', 'tea')
    """

    _reward_model: Saved[LinearModel]

    def __init__(
        self,
        arms: Labels,
        n_features: int,
        dim: int | None = None,
        *,
        ridge: float | None = None,
        noise_std: float | None = None,
        exploration: float | None = None,
        index: str = "gaussian",
        eps: float = 0.5,
        distribution: str | None = None,
        floor: float = 0.0,
        centre: bool | None = None,
        seed: Seed = None,
    ) -> None:
        prior = Prior.of(n_features, ridge, noise_std, centre, per_arm=True)
        projection = prior.projection(dim, eps, distribution, per_arm=True)
        _start(self, labels_of(arms), prior, projection, seed, exploration, floor, index)

    @classmethod
    def certified(
        cls,
        arms: Labels,
        n_features: int,
        eps: float,
        delta: float,
        horizon: int,
        *,
        c_x: float = 1.0,
        c0: float = 1.0,
        method: str | None = None,
        ridge: float = 1.0,
        distribution: str = "sphere",
        **options: Any,
    ) -> Self:
        """`LinearHyperAgent.certified` for all arms at once. Each gets an equal share of `delta`.

        `horizon` counts the updates of all arms together. `add_arm` ends the guarantee, unless vectors are balanced.
        The other arguments, the result and the errors are the same.

        Args:
            arms: A count, or any distinct hashable labels.
        """
        guarantee, options["distribution"] = Guarantee.checked(delta, horizon, c_x, c0, method), distribution
        names = labels_of(arms)
        return cast(Self, _certified(partial(cls, names), len(names), n_features, guarantee, eps, ridge, options))

    @classmethod
    def for_table(
        cls,
        arms: Labels,
        sample: Table,
        *,
        landmarks: int = _LANDMARKS,
        adapt: bool = True,
        auto_refit: bool = True,
        seed: Seed = None,
        **options: Any,
    ) -> Self:
        """An agent for raw tables. It takes a dict, a Series or a table wherever a context goes, by column name.

        Args:
            arms: A count, or any distinct hashable labels.
            sample: A table, or a list of dicts, of typical contexts. It needs no rewards, and must hold none.
            landmarks: The number of kernel features, which let it fit curves and interactions; 0 for a linear model.
            adapt: Whether it learns which columns matter, and gives new categories a place. For the first it keeps
                its latest 8000 rows, which go into a checkpoint, and not into a model.
            auto_refit: Whether `update` makes each refit as it falls due. With False, call `refit` when it suits you.
            seed: None, an integer, a `SeedSequence` or a `Generator`.
            options: For the constructor, or `numbers`, `categories`, `drop` and `decimal` for `TableFeatures.fit`.

        Returns:
            An agent that holds its `features`, saves them in its own file, and learns how much to trust their kernel.

        Raises:
            ValueError: If the sample is no table, or a column cannot be read. The message names the column.

        >>> users = [{"age": age, "town": town} for age in (20, 40, 60) for town in ("Bern", "Graz")]
        >>> agent = ContextualHyperAgent.for_table(["tea", "coffee"], users, seed=0)
        >>> for user in users * 20:
        ...     arm = agent.act(user)
        ...     agent.update(user, arm, reward=(arm == "tea") == (user["age"] == 40))
        >>> agent.act({"town": "Graz", "age": 40}, explore=False)
        'tea'
        """
        build = partial(cls, labels_of(arms))
        return cast(
            Self, _for_table(build, [sample], True, adapt, auto_refit, landmarks=landmarks, seed=seed, **options)
        )

    @property
    def posteriors(self) -> Mapping[Label, PosteriorFactor]:
        """Each arm's factor, by label. They are for reading, and follow the agent's updates.

        An arm's expected reward is `offset + context @ mean`. The arms share one clock and one check, so a
        factor's `t`, and its projector's `tau` and stopped sums, are the agent's.
        """
        return ByArm(lambda: self._arm_places, partial(factor_of, self._reward_model.posterior, self))

    @atomic
    def refit(self) -> None:
        """As for `LinearHyperAgent`."""
        self._reward_model.refit()

    @exclusive
    def report(self) -> Report:
        """As for `LinearHyperAgent`, with the worst arm's distortion, and the first step at which any failed."""
        return self._reward_model.report()

    @exclusive
    def metrics(self, delta: float = 0.05) -> dict[str, float]:
        """As for `LinearHyperAgent`, with the worst arm's distortion, the widest band and the mean `seen_distortion`.

        Each arm takes an equal share of `delta`. One that is added later has none, so from then on only balanced
        vectors have a finite band; each of `posteriors` still has its own.
        """
        return self._reward_model.posterior.metrics(delta) | super().metrics()


class LinearThompson(BanditAgent[Vectors]):
    """Exact Thompson sampling: plays the best action for `θ ~ N(mean, exploration² σ² S⁻¹)`, in O(d²) a draw.

    The arguments are those of `LinearHyperAgent`, less the projector's.
    """

    def __init__(
        self,
        n_features: int,
        *,
        ridge: float | None = None,
        noise_std: float | None = None,
        exploration: float | None = None,
        floor: float = 0.0,
        centre: bool | None = None,
        seed: Seed = None,
    ) -> None:
        _start(self, (), Prior.of(n_features, ridge, noise_std, centre), None, seed, exploration, floor)


class LinUCB(BanditAgent[Vectors]):
    """Plays the action with the largest `mean + exploration · std`. The arguments are `LinearThompson`'s."""

    __init__ = LinearThompson.__init__


class Greedy(BanditAgent[Vectors]):
    """Plays the action with the largest posterior mean. The seed only breaks ties."""

    def __init__(
        self,
        n_features: int,
        *,
        ridge: float | None = None,
        noise_std: float | None = None,
        floor: float = 0.0,
        centre: bool | None = None,
        seed: Seed = None,
    ) -> None:
        _start(self, (), Prior.of(n_features, ridge, noise_std, centre), None, seed, 0.0, floor)


class ContextualThompson(BanditAgent[Vectors]):
    """`LinearThompson` with one model per arm, each sampled independently."""

    def __init__(
        self,
        arms: Labels,
        n_features: int,
        *,
        ridge: float | None = None,
        noise_std: float | None = None,
        exploration: float | None = None,
        floor: float = 0.0,
        centre: bool | None = None,
        seed: Seed = None,
    ) -> None:
        prior = Prior.of(n_features, ridge, noise_std, centre, per_arm=True)
        _start(self, labels_of(arms), prior, None, seed, exploration, floor)


class ContextualLinUCB(BanditAgent[Vectors]):
    """`LinUCB` with one model per arm. The arguments are `ContextualThompson`'s."""

    __init__ = ContextualThompson.__init__


class ContextualGreedy(BanditAgent[Vectors]):
    """`Greedy` with one model per arm."""

    def __init__(
        self,
        arms: Labels,
        n_features: int,
        *,
        ridge: float | None = None,
        noise_std: float | None = None,
        floor: float = 0.0,
        centre: bool | None = None,
        seed: Seed = None,
    ) -> None:
        _start(self, labels_of(arms), Prior.of(n_features, ridge, noise_std, centre, True), None, seed, 0.0, floor)
