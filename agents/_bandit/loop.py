"""The one loop behind every bandit agent: a model, a policy, and the arms' labels.

    inputs → model → (mean, factor) → policy → position → label

The agents are its public faces, which name its arguments and hold the lock.
"""

from typing import Any, Self

from seqproj._models.model import MANY, ONE, Model
from seqproj._support.archive import State
from seqproj._support.arrays import Floats, Ints
from seqproj._support.checks import short_repr
from seqproj.agents._bandit import arms as labels
from seqproj.agents._bandit.constraints import UNCONSTRAINED, Constraints, Mask, Values, checked_constraints
from seqproj.agents._bandit.decision import Decision
from seqproj.agents._bandit.exploration import Exploration, Settings
from seqproj.agents._bandit.policy import Policy
from seqproj.agents._bandit.predictions import Scores
from seqproj.features._context import InContext

_USUAL = (int, str)


class Loop:
    """With `arms`, a decision takes one input, and each arm has an output. With None, each action is an input."""

    def __init__(
        self, model: Model[Any], arms: list[Any] | None, rule: Exploration, settings: Settings, entropy: int
    ) -> None:
        self.model, self.policy = model, Policy(rule, settings, model, len(arms or ()), entropy)
        self._name, self._axes = ("actions", MANY) if arms is None else ("context", ONE)
        self._note_offered = None if arms else model.note_offered
        self._set_arms(arms or [])

    def _set_arms(self, arms: list[Any]) -> None:
        self.arms, self.positions = arms, {arm: position for position, arm in enumerate(arms)}

    def act(self, given: Any, mask: Mask | None, values: Values | None, explore: bool) -> Any:
        inputs = self.model.read(self._name, given, self._axes)
        free = mask is None and values is None
        position = self.policy.choose(
            inputs, UNCONSTRAINED if free else self._constraints(given, inputs, mask, values), explore
        )
        if self._note_offered and explore:
            self._note_offered(inputs)
        return self.arms[position] if self.arms else position

    def decide(self, given: Any, mask: Mask | None, values: Values | None, n_samples: int) -> Decision:
        inputs = self.model.read(self._name, given, self._axes)
        position, p, expected = self.policy.decide(inputs, self._constraints(given, inputs, mask, values), n_samples)
        if self._note_offered:
            self._note_offered(inputs)
        return Decision(self.arms[position] if self.arms else position, position, float(p[position]), p, expected)

    def act_batch(self, given: Any, mask: Mask | None, values: Values | None, explore: bool) -> Any:
        inputs = self.model.read("contexts" if self.arms else "actions", given, self._axes + 1)
        chosen = self.policy.choose_all(inputs, self._constraints(given, inputs, mask, values), explore)
        return self._labelled(chosen.tolist()) if self.arms else chosen

    def top(self, given: Any, k: int, mask: Mask | None, values: Values | None, explore: bool) -> list[Any]:
        inputs = self.model.read(self._name, given, self._axes)
        return self._labelled(self.policy.rank(inputs, self._constraints(given, inputs, mask, values), k, explore))

    def scores(self, given: Any) -> Scores:
        return self.policy.predictions(self.model.read(self._name, given, self._axes, or_batch=True)).scores()

    def probabilities(
        self, given: Any, mask: Mask | None, n_samples: int, values: Values | None, explore: bool
    ) -> Floats:
        inputs = self.model.read(self._name, given, self._axes, or_batch=True)
        return self.policy.probabilities(inputs, self._constraints(given, inputs, mask, values), n_samples, explore)

    def _labelled(self, positions: list[int]) -> list[Any]:
        return [self.arms[position] for position in positions] if self.arms else positions

    def _constraints(self, given: Any, inputs: Any, mask: Mask | None, values: Values | None) -> Constraints:
        if mask is None and values is None:
            return UNCONSTRAINED
        shape, given = self.model.shape(inputs), given.actions if type(given) is InContext else given
        return checked_constraints(
            mask, values, (*shape, len(self.arms)) if self.arms else shape, self.positions, given
        )

    # Changes

    def add_arm(self, arm: Any) -> None:
        self._require_changeable("add")
        label = labels.checked_label(arm)
        if label in self.positions:
            raise ValueError(f"arm must be new, got {short_repr(arm)}, which is already an arm")
        self.policy.settings.require_room(len(self.arms) + 1)
        self.model.add_output()
        self.positions[label] = len(self.arms)
        self.arms.append(label)
        self.policy.follow_arms(len(self.arms))
        self.model.note_new_output()

    def drop_arm(self, arm: Any) -> None:
        self._require_changeable("drop")
        position = labels.position_of(arm, self.positions)
        if len(self.arms) == 1:
            raise ValueError(f"arm {short_repr(arm)} is the last one; add another before dropping it")
        self.model.drop_output(position)
        self._set_arms(self.arms[:position] + self.arms[position + 1 :])
        self.policy.follow_arms(len(self.arms))

    def _require_changeable(self, verb: str) -> None:
        if not self.arms:
            raise TypeError(f"{verb}_arm needs an agent with arms, but this one takes its actions at each step")
        if self.model.history.is_shard:
            raise ValueError(f"a shard cannot {verb} arms: do that on the object that spawned it")
        self.policy.require_outputs()

    def outputs_of(self, arm: Any) -> int | Ints:
        """The output of one arm, or of each arm in a batch."""
        if self.model.n_changes:
            self.policy.require_outputs()
        if type(arm) in _USUAL and arm in self.positions:
            return self.positions[arm]
        return labels.positions_of(arm, self.positions)

    def reseed(self) -> None:
        self.policy.require_outputs()
        self.model.reseed()
        self.policy.reseed(self.model.history.entropy)

    def merge(self, shard: Self) -> None:
        self.policy.require_outputs()
        shared = [(self.positions[arm], theirs) for theirs, arm in enumerate(shard.arms) if arm in self.positions]
        self.model.merge(shard.model, shared if self.arms else [(0, 0)])

    def state(self) -> State:
        """All but the model's."""
        return self.policy.state() | ({"arms": list(self.arms)} if self.arms else {})
