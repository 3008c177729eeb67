"""The methods of an agent that is given a set of actions at each step."""

from collections.abc import Sequence
from typing import TypeAlias

from seqproj._columns.frames import Row, Table
from seqproj._support.archive import State
from seqproj._support.arrays import ArrayLike, Floats, Ints
from seqproj._support.locking import exclusive
from seqproj.agents._bandit.agent import Agent
from seqproj.agents._bandit.constraints import Mask, Values
from seqproj.agents._bandit.decision import Decision
from seqproj.agents._bandit.predictions import Scores
from seqproj.features._context import InContext, in_context

Actions: TypeAlias = ArrayLike | Table
ActionSets: TypeAlias = ArrayLike | Sequence[Table]


class ActionAgent(Agent):
    """Its model has one output, and each action is an input. A call that is refused changes nothing."""

    def act(
        self,
        actions: Actions,
        mask: Mask | None = None,
        *,
        values: Values | None = None,
        explore: bool = True,
        context: Row | Table | None = None,
    ) -> int:
        """Choose an action.

        Args:
            actions: K inputs. A linear agent takes shape `(K, d)`; with `for_table`, a table or a list of dicts.
            mask: True for each action that is allowed. A Series with the index of `actions` is read by label.
            values: What a unit of reward is worth on each action, such as a price, read as `mask` is. The agent
                learns the rate, and maximises rate × value.
            explore: False for the best action by the posterior mean. That draws nothing, so a tie goes to the first.
            context: The one user whom the actions face, for a sparse agent or `for_table(..., context=...)`.

        Returns:
            The action's position.

        Raises:
            ValueError: If a shape is wrong, a number is not finite, or no action is allowed.
        """
        self._call_guard.acquire()
        try:
            position: int = self._loop.act(
                actions if context is None else InContext(actions, context), mask, values, explore
            )
            return position
        finally:
            self._call_guard.release()

    @exclusive
    def decide(
        self,
        actions: Actions,
        mask: Mask | None = None,
        *,
        values: Values | None = None,
        n_samples: int = 256,
        context: Row | Table | None = None,
    ) -> Decision:
        """Choose as `act` does, with an exact propensity for a log. The other arguments and the errors are `act`'s.

        It takes each option's share of the wins under fresh indexes, mixes in the floor, and draws from that vector.
        Every allowed option keeps a chance of at least 0.001 over their number, so a log has no holes.

        Args:
            n_samples: How many indexes. The propensity is exact for any number; more make it vary less.

        Returns:
            The choice, the probabilities that it was drawn from, and the expected rewards.
        """
        return self._loop.decide(in_context(actions, context), mask, values, n_samples)

    @exclusive
    def act_batch(
        self,
        actions: ActionSets,
        mask: Mask | None = None,
        *,
        values: Values | None = None,
        explore: bool = True,
        context: Row | Table | None = None,
    ) -> Ints:
        """`act` for many sets of actions, each with its own draw.

        Args:
            actions: `n` sets of K actions each.
            mask: As for `act`, of shape `(K,)` or `(n, K)`. So is `values`.
            context: One for all, or a table with one for each set. With a table, one set of actions may serve them all.

        Returns:
            A position for each set.

        Raises:
            ValueError: As `act` does. One bad set refuses them all.
        """
        chosen: Ints = self._loop.act_batch(in_context(actions, context), mask, values, explore)
        return chosen

    @exclusive
    def top(
        self,
        actions: Actions,
        k: int,
        mask: Mask | None = None,
        *,
        values: Values | None = None,
        explore: bool = True,
        context: Row | Table | None = None,
    ) -> list[int]:
        """The top-k actions under one draw. The other arguments, and the errors, are those of `act`.

        Args:
            k: How many, at least 1.

        Returns:
            Their positions, best first; fewer if fewer are allowed.
        """
        return self._loop.top(in_context(actions, context), k, mask, values, explore)

    def update(
        self,
        features: Actions | Row,
        reward: ArrayLike,
        weight: ArrayLike = 1.0,
        *,
        count: ArrayLike = 1,
        context: Row | Table | None = None,
    ) -> None:
        """Learn from one reward, or from a batch such as a log for a warm start. Rewards may come at any time.

        Args:
            features: The action that was played, or `n` of them.
            reward: A number, or `n` of them.
            weight: A row of weight `w` counts as one whose noise has variance `σ²/w`.
            count: So many repeats of the row, for the estimate of the noise too.
            context: The user who was shown the action. In a batch, `n` of them or one for all.

        Raises:
            ValueError: If a shape is wrong, or a number is not finite. One bad row refuses them all.
        """
        self._call_guard.acquire()
        try:
            self._loop.model.learn(
                "features", features if context is None else InContext(features, context), 0, reward, weight, count
            )
        finally:
            self._call_guard.release()

    @exclusive
    def scores(self, actions: Actions | ActionSets, *, context: Row | Table | None = None) -> Scores:
        """The posterior of each action's expected reward.

        Args:
            actions: One set, or `n` sets.
            context: As for `act`, or for `act_batch`.

        Returns:
            The `mean` and the `std`, each `(K,)`, or `(n, K)` for many sets.

        Raises:
            ValueError: If the shape is wrong, or a number is not finite.
        """
        return self._loop.scores(in_context(actions, context))

    @exclusive
    def probabilities(
        self,
        actions: Actions | ActionSets,
        mask: Mask | None = None,
        *,
        n_samples: int = 8192,
        values: Values | None = None,
        explore: bool = True,
        context: Row | Table | None = None,
    ) -> Floats:
        """The chance that `act` picks each action. The other arguments, and the errors, are those of `act`.

        It is exact for a coordinate index and for agents that do not sample. Otherwise it is an estimate, with a
        standard error of at most `1/√(2 n_samples)`, which is 0 only where masked. Below about `10/n_samples` it
        cannot be trusted, and may be many times too small or too large. So log propensities with `decide`.

        Args:
            actions: One set, or `n` sets.
            n_samples: The draws behind an estimate.

        Returns:
            Of shape `(K,)`, or `(n, K)` for many sets.
        """
        return self._loop.probabilities(in_context(actions, context), mask, n_samples, values, explore)

    def _has_arms(self, state: State) -> bool:
        return False
