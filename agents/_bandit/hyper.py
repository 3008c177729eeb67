"""HyperAgent: Thompson sampling through the factor that a projector keeps.

    act:     draw an index ξ;  score each option by ⟨x, mean + exploration · Aξ⟩;  take the best
    update:  draw z;  add the row [x | z | reward] to the model's table, which gives mean and A = σ S⁻¹ Σ x zᵀ

The first line is `choose` in `agents/_kernels/choice.py`, and the second `_learn` in `seqproj/_kernels/posterior.py`.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

from seqproj._columns.frames import Table
from seqproj._posterior.factor import PosteriorFactor, factor_of
from seqproj._posterior.plan import Plan, Prior
from seqproj._projector.report import Report, report_of
from seqproj._projector.settings import Guarantee
from seqproj._projector.vector import VectorStream
from seqproj._support import checks
from seqproj._support.locking import exclusive
from seqproj._support.seeds import Seed
from seqproj.agents._bandit import tables
from seqproj.agents._bandit.arms import Arms, ByArm, Label, labels_of
from seqproj.agents._bandit.exploration import Settings
from seqproj.agents._bandit.linear import ContextualAgent, LinearAgent, OnLinearModel


def _certified_dim(
    guarantee: Guarantee, eps: float, d: int, ridge: float, distribution: str, options: dict[str, Any], n_arms: int = 1
) -> int:
    if "dim" in options:
        raise TypeError(f"certified chooses dim itself, got dim={checks.short_repr(options['dim'])}")
    if ridge is None and distribution != "balanced":
        raise ValueError("ridge must be a number, got None: only distribution='balanced' covers one that is learned")
    prior = Prior.checked(d, ridge, None, None)
    return guarantee.dim(eps, prior.x0, distribution, prior.n_features, n_arms)


class _Projected(OnLinearModel):
    """What a projector adds to a linear agent."""

    _PROJECTED = True

    @property
    def _projector(self) -> VectorStream:
        assert self._posterior.projector
        return self._posterior.projector

    @property
    @exclusive
    def refit_due(self) -> bool:
        """Whether an agent from `for_table` has enough new data for a `refit`."""
        refitter = self._linear_model.refitter
        return refitter is not None and refitter.is_due

    @exclusive
    def refit(self) -> None:
        """Fit the ridges to the data now, where they are learned, and the features, where they adapt.

        Raises:
            ValueError: If this is a shard.
        """
        if self._history.is_shard:
            raise ValueError("a shard cannot refit: do that on the object that spawned it")
        (self._linear_model.refitter or self._posterior).refit()

    @property
    def dim(self) -> int:
        """M."""
        return self._posterior.plan.dim

    @exclusive
    def report(self) -> Report:
        """How far `AAᵀ` is from the posterior covariance, and whether a guarantee covers that.

        Returns:
            The projector's report. With arms: the worst one's distortion, and the first step at which any failed.
        """
        return replace(report_of(self._projector), seen_distortion=self._posterior.seen_distortion())

    @exclusive
    def metrics(self, delta: float = 0.05) -> dict[str, float]:
        """The monitor, for a logger.

        Args:
            delta: The chance that the anytime-valid band may fail. Each arm takes an equal share. One that is added
                later has none, so from then on only balanced vectors have a finite band; each of `posteriors`
                still has its own.

        Returns:
            The keys of `PosteriorFactor.metrics`. With arms: the worst distortion, the widest band, and the mean
            `seen_distortion`.
        """
        return self._posterior.metrics(delta)


class LinearHyperAgent(_Projected, LinearAgent):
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
        prior = Prior.checked(n_features, ridge, noise_std, centre)
        settings = Settings.linear(exploration, floor, index, prior, per_arm=False)
        self._start(None, Plan(prior, prior.projection(dim, eps, distribution)), settings, seed)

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
        guarantee = Guarantee.checked(delta, horizon, c_x, c0, method)
        dim = _certified_dim(guarantee, eps, n_features, ridge, distribution, options)
        agent = cls(n_features, dim, eps=eps, ridge=ridge, distribution=distribution, **options)
        agent._projector.watch(guarantee)
        return agent

    @classmethod
    def for_table(
        cls,
        sample_of_actions: Table,
        *,
        context: Table | None = None,
        landmarks: int = tables.LANDMARKS,
        adapt: bool = True,
        auto_refit: bool = True,
        seed: Seed = None,
        **options: Any,
    ) -> Self:
        """An agent whose actions are rows of a raw table.

        A column that names each item is left out as an identifier. To learn each item's own value, put it in
        `categories`. The other arguments, and the errors, are those of `ContextualHyperAgent.for_table`.

        Args:
            sample_of_actions: A table, or a list of dicts, of typical actions.
            context: A sample of contexts, such as users. Every call then takes `context=`. Each of its plain features
                is crossed with each of an action's. Past 1000 crosses, use `SparseHyperAgent`.

        Returns:
            An agent that takes a table or a list of dicts wherever actions go.
        """
        encoder, settings = tables.fitted(
            sample_of_actions, context, landmarks, seed, False, checks.flag("adapt", adapt), options
        )
        agent = cls(**settings)
        agent._linear_model.read_tables(encoder, adapt, checks.flag("auto_refit", auto_refit))
        return agent

    @property
    def posterior(self) -> PosteriorFactor:
        """The factor that the agent acts on. It is live: it follows the agent's updates."""
        return factor_of(self._posterior, self)


class ContextualHyperAgent(_Projected, ContextualAgent):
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

    def __init__(
        self,
        arms: Arms,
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
        prior = Prior.checked(n_features, ridge, noise_std, centre, per_arm=True)
        settings = Settings.linear(exploration, floor, index, prior, per_arm=True)
        self._start(
            labels_of(arms), Plan(prior, prior.projection(dim, eps, distribution, per_arm=True)), settings, seed
        )

    @classmethod
    def certified(
        cls,
        arms: Arms,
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
        guarantee, names = Guarantee.checked(delta, horizon, c_x, c0, method), labels_of(arms)
        dim = _certified_dim(guarantee, eps, n_features, ridge, distribution, options, len(names))
        agent = cls(names, n_features, dim, eps=eps, ridge=ridge, distribution=distribution, **options)
        agent._projector.watch(guarantee)
        return agent

    @classmethod
    def for_table(
        cls,
        arms: Arms,
        sample: Table,
        *,
        landmarks: int = tables.LANDMARKS,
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
        names = labels_of(arms)
        encoder, settings = tables.fitted(sample, None, landmarks, seed, True, checks.flag("adapt", adapt), options)
        agent = cls(names, **settings)
        agent._linear_model.read_tables(encoder, adapt, checks.flag("auto_refit", auto_refit))
        return agent

    @property
    def posteriors(self) -> Mapping[Label, PosteriorFactor]:
        """Each arm's factor, by label. They are for reading, and follow the agent's updates.

        An arm's expected reward is `offset + context @ mean`. The arms share one clock and one check, so a
        factor's `t`, and its projector's `tau` and stopped sums, are the agent's.
        """
        return ByArm(lambda: self._loop.positions, lambda locate: factor_of(self._posterior, self, locate))
