"""The methods of an agent that chooses one of its arms for each context."""

from collections.abc import Hashable
from typing import TypeAlias

from seqproj._columns.frames import Row, Table
from seqproj._support.archive import State
from seqproj._support.arrays import ArrayLike, Floats
from seqproj._support.locking import exclusive
from seqproj.agents._bandit.agent import Agent
from seqproj.agents._bandit.arms import Label
from seqproj.agents._bandit.constraints import Mask, Values
from seqproj.agents._bandit.decision import Decision
from seqproj.agents._bandit.predictions import Scores

Context: TypeAlias = ArrayLike | Row | Table
Contexts: TypeAlias = ArrayLike | Table


class ArmAgent(Agent):
    """Its model has an output for each arm. A call that is refused changes nothing."""

    @property
    @exclusive
    def arms(self) -> tuple[Label, ...]:
        """The arms' labels, in the order that masks, scores and probabilities use."""
        return tuple(self._loop.arms)

    def act(
        self, context: Context, mask: Mask | None = None, *, values: Values | None = None, explore: bool = True
    ) -> Label:
        """Choose an arm.

        Args:
            context: One input. A linear agent takes shape `(d,)`; with `for_table`, a dict, a Series or one row.
            mask: True for each arm that is allowed; or a set of labels, or a mapping from every label to a bool.
            values: What a unit of reward is worth on each arm, such as a price, in order or by label. The agent
                learns the rate, and maximises rate × value.
            explore: False for the best arm by the posterior mean. That draws nothing, so a tie goes to the first.

        Returns:
            The arm's label.

        Raises:
            ValueError: If a shape or a label is wrong, a number is not finite, or no arm is allowed.
        """
        self._call_guard.acquire()
        try:
            return self._loop.act(context, mask, values, explore)
        finally:
            self._call_guard.release()

    @exclusive
    def decide(
        self, context: Context, mask: Mask | None = None, *, values: Values | None = None, n_samples: int = 256
    ) -> Decision:
        """Choose as `act` does, with an exact propensity for a log. The other arguments and the errors are `act`'s.

        It takes each option's share of the wins under fresh indexes, mixes in the floor, and draws from that vector.
        Every allowed option keeps a chance of at least 0.001 over their number, so a log has no holes.

        Args:
            n_samples: How many indexes. The propensity is exact for any number; more make it vary less.

        Returns:
            The choice, the probabilities that it was drawn from, and the expected rewards.
        """
        return self._loop.decide(context, mask, values, n_samples)

    @exclusive
    def act_batch(
        self, contexts: Contexts, mask: Mask | None = None, *, values: Values | None = None, explore: bool = True
    ) -> list[Label]:
        """`act` for many contexts, each with its own draw.

        Args:
            contexts: A row for each.
            mask: As for `act`, for all rows or with a row for each. So is `values`.

        Returns:
            An arm for each row.

        Raises:
            ValueError: As `act` does. One bad row refuses them all.
        """
        chosen: list[Label] = self._loop.act_batch(contexts, mask, values, explore)
        return chosen

    @exclusive
    def top(
        self, context: Context, k: int, mask: Mask | None = None, *, values: Values | None = None, explore: bool = True
    ) -> list[Label]:
        """The top-k arms under one draw. The other arguments, and the errors, are those of `act`.

        Args:
            k: How many, at least 1.

        Returns:
            Their labels, best first; fewer if fewer are allowed.
        """
        return self._loop.top(context, k, mask, values, explore)

    def update(
        self,
        context: Context,
        arm: Hashable | ArrayLike,
        reward: ArrayLike,
        weight: ArrayLike = 1.0,
        *,
        count: ArrayLike = 1,
    ) -> None:
        """Learn from one reward, or from a batch such as a log for a warm start. Rewards may come at any time.

        Args:
            context: One input, or `n` of them.
            arm: The arm that was played. In a batch, `n` arms or one for all.
            reward: A number, or `n` of them.
            weight: A row of weight `w` counts as one whose noise has variance `σ²/w`.
            count: So many repeats of the row, for the estimate of the noise too.

        Raises:
            ValueError: If a shape or a label is wrong, or a number is not finite. One bad row refuses them all.
        """
        self._call_guard.acquire()
        try:
            loop = self._loop
            loop.model.learn("context", context, loop.outputs_of(arm), reward, weight, count)
        finally:
            self._call_guard.release()

    @exclusive
    def scores(self, context: Context) -> Scores:
        """The posterior of each arm's expected reward.

        Args:
            context: One input, or a table of them. Without `for_table`, a table of one row counts as a context.

        Returns:
            The `mean` and the `std`, each `(K,)`, or `(n, K)` for a table.

        Raises:
            ValueError: If the shape is wrong, or a number is not finite.
        """
        return self._loop.scores(context)

    @exclusive
    def probabilities(
        self,
        context: Context,
        mask: Mask | None = None,
        *,
        n_samples: int = 8192,
        values: Values | None = None,
        explore: bool = True,
    ) -> Floats:
        """The chance that `act` picks each arm. The other arguments, and the errors, are those of `act`.

        It is exact for a coordinate index and for agents that do not sample. Otherwise it is an estimate, with a
        standard error of at most `1/√(2 n_samples)`, which is 0 only where masked. Below about `10/n_samples` it
        cannot be trusted, and may be many times too small or too large. So log propensities with `decide`.

        Args:
            context: One input, or a table of them, as for `scores`.
            n_samples: The draws behind an estimate.

        Returns:
            Of shape `(K,)`, or `(n, K)` for a table.
        """
        return self._loop.probabilities(context, mask, n_samples, values, explore)

    @exclusive
    def add_arm(self, arm: Hashable) -> None:
        """Add an arm, last in `arms`. It starts from the prior.

        Args:
            arm: Its label.

        Raises:
            ValueError: If the label is taken, the floor or the memory limit leaves no room, or this is a shard.
        """
        self._loop.add_arm(arm)

    @exclusive
    def drop_arm(self, arm: Hashable) -> None:
        """Remove an arm, and what was learned of it, for good. To rest one for a while, mask it.

        Args:
            arm: Its label.

        Raises:
            ValueError: If it is no arm or the last one, or this is a shard.
        """
        self._loop.drop_arm(arm)

    def _has_arms(self, state: State) -> bool:
        return True
