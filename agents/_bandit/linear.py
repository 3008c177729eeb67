"""Agents on the linear model, whose options are actions or arms."""

from collections.abc import Sequence
from typing import Any, ClassVar, cast

import numpy as np

from seqproj._models.linear import LinearModel
from seqproj._posterior.plan import Plan, Prior
from seqproj._posterior.posterior import Posterior
from seqproj._support.archive import State
from seqproj._support.arrays import Floats, require_finite
from seqproj._support.locking import exclusive
from seqproj._support.seeds import Seed
from seqproj.agents._bandit.agent import Agent
from seqproj.agents._bandit.arms import Arms, labels_of
from seqproj.agents._bandit.exploration import Settings
from seqproj.agents._bandit.with_actions import ActionAgent
from seqproj.agents._bandit.with_arms import ArmAgent
from seqproj.features import TableFeatures
from seqproj.features._reader import Reader

# Past this M and d, solving a table costs little beside reading it, and a cache would only double the memory.
_WIDEST_CACHE = 64


class OnLinearModel(Agent):
    """How a linear agent is built, and what can be read of it."""

    _PROJECTED: ClassVar[bool] = False

    def _start(self, arms: Sequence[Any] | None, plan: Plan, settings: Settings, seed: Seed) -> None:
        settings.require_room(n_outputs := len(arms or [None]))
        posterior = Posterior.started(_with_cache(plan, arms, settings), seed, self._file_kind(), n_outputs)
        self._assemble(LinearModel(posterior, Reader()), None if arms is None else list(arms), settings)

    def _restored_model(self, state: State, arms: list[Any] | None, settings: Settings) -> LinearModel:
        plan = _with_cache(Plan.restored(state, self._PROJECTED), arms, settings)
        return LinearModel.restored(state, len(arms or [None]), plan)

    @property
    def _linear_model(self) -> LinearModel:
        return cast(LinearModel, self._loop.model)

    @property
    def _posterior(self) -> Posterior:
        return self._linear_model.posterior

    @property
    def n_features(self) -> int:
        """d."""
        return self._posterior.d

    @property
    def ridge(self) -> float:
        """The prior's precision over the noise's: as given, or learned."""
        return self._posterior.ridges.first

    @property
    @exclusive
    def noise_std(self) -> float:
        """The σ in use: the one given, or the current estimate. With arms it is the pooled one."""
        return self._posterior.noise_std()

    @property
    @exclusive
    def offset(self) -> float:
        """What is added to `coefficients @ x`: the intercept, if the agent is centred."""
        return self._posterior.offset

    @property
    @exclusive
    def coefficients(self) -> Floats:
        """The posterior mean of θ: `(d,)`, or with arms `(K, d)`. An expected reward is `offset + coefficients @ x`."""
        means = np.array([self._posterior.mean(model) for model in range(self._posterior.n_models)])
        return require_finite("the mean", means if self._loop.arms else means[0])

    @property
    def features(self) -> TableFeatures | None:
        """Those of an agent from `for_table`."""
        return self._linear_model.reader.features


class LinearAgent(OnLinearModel, ActionAgent):
    """An action's expected reward is linear in its row of features."""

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
        prior = Prior.checked(n_features, ridge, noise_std, centre)
        self._start(None, Plan(prior, None), Settings.linear(exploration, floor, "gaussian", prior, False), seed)


class ContextualAgent(OnLinearModel, ArmAgent):
    """Each arm's expected reward is linear in the context."""

    def __init__(
        self,
        arms: Arms,
        n_features: int,
        *,
        ridge: float | None = None,
        noise_std: float | None = None,
        exploration: float | None = None,
        floor: float = 0.0,
        centre: bool | None = None,
        seed: Seed = None,
    ) -> None:
        prior = Prior.checked(n_features, ridge, noise_std, centre, per_arm=True)
        self._start(
            labels_of(arms), Plan(prior, None), Settings.linear(exploration, floor, "gaussian", prior, True), seed
        )


def _with_cache(plan: Plan, arms: Sequence[Any] | None, settings: Settings) -> Plan:
    """`plan`, with a cache if one index can score every arm from it. An exact deviation takes the table."""
    if arms is None:
        return plan
    if plan.projection:
        return plan._replace(cached=not plan.balanced and plan.dim <= max(plan.prior.n_features, _WIDEST_CACHE))
    return plan._replace(cached=settings.exploration == 0)
