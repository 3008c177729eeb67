"""Agents with one model per arm, which choose an arm for each context."""

from typing import Any, Self

import numpy as np

from seqproj._kernels import choice
from seqproj._support.archive import State
from seqproj._support.arrays import ArrayLike, Bools, Floats, shaped
from seqproj._support.checks import shown
from seqproj._support.seeds import Seed
from seqproj.agents._bandit import arms as labels
from seqproj.agents._bandit.agent import Agent, Scores
from seqproj.agents._bandit.arms import Arms
from seqproj.agents._bandit.masks import require_order


class ContextualAgent(Agent):
    """Each arm's expected reward is linear in the context. The arms share one noise scale.

    Where that scale is learned, the prior is centred on the mean reward so far. Decisions then depend on
    neither the rewards' unit nor their origin.
    """

    _OBSERVATION = "context"

    def _setup(
        self,
        arms: Arms,
        n_features: int,
        ridge: float,
        noise_std: float | None,
        exploration: float,
        seed: Seed,
        dim: int = 0,
        index: str = "gaussian",
        eps: float = 0.5,
        distribution: str = "sphere",
    ) -> None:
        names = labels.labels_of(arms)
        self._set_policy(exploration, index)
        self._build(n_features, dim, ridge, noise_std, eps, distribution, seed, len(names), noise_std is None)
        self._set_arms(list(names))
        self._start_policy()

    def _set_arms(self, arms: list[Any]) -> None:
        self._arms = arms
        self._positions = {arm: position for position, arm in enumerate(arms)}

    @property
    def arms(self) -> tuple[Any, ...]:
        """The arms' labels, in the order that masks, scores and probabilities use."""
        return tuple(self._arms)

    def act(self, context: ArrayLike, mask: ArrayLike = None) -> Any:
        """The arm to play for a context of shape `(d,)`. `mask` is True for each arm that is allowed."""
        return self._arms[self._decide(context, mask)]

    def act_batch(self, contexts: ArrayLike, mask: ArrayLike = None) -> list[Any]:
        """`act` for each row of `contexts`, with an independent draw for each. `mask` is `(K,)` or `(n, K)`."""
        rows = shaped("contexts", contexts, ("n", self._stream.d))
        return [self._arms[position] for position in self._decide_batch(rows, mask, len(self._arms))]

    def top(self, context: ArrayLike, k: int, mask: ArrayLike = None) -> list[Any]:
        """The best `k` arms under one draw, best first; fewer if fewer are allowed."""
        return [self._arms[position] for position in self._rank(context, k, mask)]

    def update(self, context: ArrayLike, arm: Any, reward: ArrayLike, weight: ArrayLike = 1.0) -> None:
        """Learn from one reward, or from a batch: `(n, d)` contexts, `n` arms (or one for all) and `n` rewards.

        Rewards may arrive at any time and in any order. A row of weight `w` counts as one whose noise has
        variance `σ²/w`.
        """
        self._learn(("context", "reward"), labels.positions_of(arm, self._positions), context, reward, weight)

    def scores(self, context: ArrayLike) -> Scores:
        """The posterior `mean` and `std` of each arm's expected reward."""
        return self._scores(context)

    def probabilities(self, context: ArrayLike, mask: ArrayLike = None, *, n_samples: int = 8192) -> Floats:
        """The chance that `act` picks each arm, for logging propensities.

        It is exact for a coordinate index and for agents that do not sample. Otherwise it is estimated from
        `n_samples` draws, with a standard error of at most `1/√(2 n_samples)`, and is 0 only where masked.
        """
        return self._probabilities(context, mask, n_samples)

    def add_arm(self, arm: Any) -> None:
        """Add an arm, last in `arms`. It starts from the prior."""
        self._require_whole("add")
        label = labels.checked_label(arm)
        if label in self._positions:
            raise ValueError(f"arm must be new, got {shown(arm)}, which is already an arm")
        self._stream.add_model()
        self._set_arms([*self._arms, label])
        self._redraw()

    def drop_arm(self, arm: Any) -> None:
        """Remove an arm and its model for good. To rest one for a while, mask it."""
        self._require_whole("drop")
        position = labels.position_of(arm, self._positions)
        if len(self._arms) == 1:
            raise ValueError(f"arm {shown(arm)} is the last one; add another before dropping it")
        self._stream.drop_model(position)
        self._set_arms(self._arms[:position] + self._arms[position + 1 :])
        self._redraw()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {len(self._arms)} arms, n_features={self.n_features}, t={self.t}>"

    def _require_whole(self, verb: str) -> None:
        if self._stream.is_shard:
            raise ValueError(f"a shard cannot {verb} arms: do that on the object that spawned it")

    def _take(self, shard: Self) -> None:
        shared = [(self._positions[arm], theirs) for theirs, arm in enumerate(shard._arms) if arm in self._positions]
        self._stream.merge(shard._stream, shared)

    def _options(self, observation: ArrayLike) -> tuple[Floats, int]:
        return shaped("context", observation, (self._stream.d,)), len(self._arms)

    def _mask(self, mask: ArrayLike, n_options: int, n_rows: int | None = None) -> Bools:
        allowed = super()._mask(mask, n_options, n_rows)
        require_order(mask, self._arms)
        return allowed

    def _entry(self) -> tuple[Any, Floats]:
        return choice.choose_arm, np.zeros(1)

    def _exact_index_length(self) -> int:
        return len(self._arms)

    def _exact_loadings(self, whitened: Floats) -> Floats:
        return np.asarray(np.linalg.norm(whitened, axis=1))

    def _state(self) -> State:
        return super()._state() | {"arms": list(self._arms)}

    def _file_state(self) -> State:
        labels.require_savable(self._arms)
        return self._state()

    def _restore(self, state: State, n_models: int = 1) -> None:
        self._set_arms(list(labels.labels_of(list(state["arms"]))))
        super()._restore(state, len(self._arms))
