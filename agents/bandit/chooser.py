"""From a model's predictions to a choice. It knows the options by position, and not how the model is stored."""

import math
from typing import Annotated, Any, NoReturn

import numpy as np

from seqproj._base import checks, handle_signals, require_finite, require_memory, seeds, shaped, uninterrupted
from seqproj._jit import INDEXES, Bound, draw_normals, draw_rows
from seqproj.agents.bandit import choice, propensities
from seqproj.agents.bandit.constraints import UNCONSTRAINED, Constraints
from seqproj.agents.bandit.policies import Exploration, Policy, Predictions, RandomScores, rule_of
from seqproj.model import MANY, SINGLE, Model
from seqproj.types import Entry, Floats, Given, Ints, Saved, Words

_NO_BASIS = np.zeros((0, 0))


class Chooser:
    """A policy at work: its next index, and the random stream of indexes and ties.

    `n_arms` is 0 where the options are actions. `inputs` are what the model has read.
    """

    policy: Given[Any]
    settings: Annotated[Exploration, Entry("exploration", given=True)]
    rng: Annotated[Words, Entry("decision_generator")]
    unseeded: Saved[bool]
    _n_options: Annotated[int, Entry("n_actions")]  # in the last decision
    _index: Floats

    def __init__(self, policy: Policy, settings: Exploration, model: Model[Any], n_arms: int, entropy: int) -> None:
        self.policy, self._rule, self.settings, self._model = policy, rule_of(policy), settings, model
        self.name, self.axes = ("context", SINGLE) if n_arms else ("actions", MANY)  # of one decision's input
        self.rng, self._n_arms, self._n_changes = np.zeros(4, np.uint64), n_arms, model.n_changes
        self._n_options, self._room = 1, 0
        self.reseed(entropy)

    @property
    def exploration(self) -> float:
        """Where it tapers among actions, it is that for as many as the last decision had."""
        return choice.tapered(self._rules, self._n_options)

    @property
    def next_index(self) -> Saved[Floats | None]:
        return self._index

    @next_index.setter
    def next_index(self, index: Floats | None) -> None:
        """With None, it keeps the one that it has. Without a short cut, the shape is not known until it is needed."""
        checks.integer("n_actions", self._n_options)
        if index is not None and self._shortcut:
            self._index[:] = shaped("next_index", index, self._index.shape)
        elif index is not None:
            self._index = shaped("next_index", index, ("arms", "M"))

    def reseed(self, entropy: int) -> None:
        self.rng[:], self.unseeded = seeds.words(entropy, "decisions"), seeds.is_unseeded(entropy)
        self._bind(self._n_arms, new_index=True)

    def follow_arms(self, n_arms: int) -> None:
        """This agent has added or dropped one."""
        self._n_arms, self._n_changes = n_arms, self._model.n_changes + 1
        self._model.n_changes += 1
        self._bind(n_arms, new_index=True)

    def require_outputs(self) -> None:
        """Another agent on the same model may have added or dropped an arm."""
        if self._model.n_changes != self._n_changes:
            raise ValueError("the model must have this agent's arms, but another agent has added or dropped one")

    @uninterrupted
    def _bind(self, n_options: int, new_index: bool = False) -> None:
        """To the arrays that the model has now, with room for so many options."""
        self.require_outputs()
        model, (scale, floor, index, taper), per_arm = self._model, vars(self.settings).values(), self._n_arms > 0
        probes = per_arm and scale and not callable(self.policy)  # a user's policy explores as it sees fit
        summaries = model.rewards.summaries if probes else np.zeros((0, 1, 5))
        self._rules = rules = choice.Rules(
            self.rng, INDEXES[index], floor, scale, taper, model.freedom, per_arm, summaries
        )
        self._shortcut = None if callable(self.policy) else model.shortcut(self.policy, per_arm, index, scale > 0)
        self._version, self._room = model.version, max(self._room, n_options + n_options // 4)
        scratch = np.empty(self._room), np.empty(self._room, bool), np.empty((self._room, 2))
        self._scores, self._mask, self._payoffs = scratch
        self._choose_predicted, self._decide = Bound(choice.choose_predicted, rules), Bound(propensities.decide, rules)
        if new_index:
            self._draw_index(self._shortcut.index_shape if self._shortcut else (1, 0))
        if self._shortcut:
            state = rules, self._shortcut.scorer, self._index
            self._choose, self._choose_all = (
                Bound(choice.choose, (*state, scratch)),
                Bound(choice.choose_all, state),
            )

    def _draw_index(self, shape: tuple[int, int]) -> None:
        self._index = draw_rows(self.rng, self._rules.kind, *shape) if shape[1] else np.zeros(shape)

    def predictions(self, inputs: Any) -> Predictions:
        model, n_arms = self._model, self._n_arms
        self.require_outputs()
        model.check(self.name, inputs)
        shape = (*model.shape(inputs), n_arms) if n_arms else model.shape(inputs)
        if not shape[-1]:
            raise ValueError("actions must have at least one row, got none")
        if shape[-1] > self._room or model.version != self._version:
            self._bind(shape[-1])
        return Predictions(model, inputs, shape, n_arms > 0)

    def _random_scores(self, predictions: Predictions, compact: bool) -> RandomScores:
        return self._rule(predictions, choice.tapered(self._rules, predictions.shape[-1]), self.settings.index, compact)

    # Deciding

    def choose(self, inputs: Any, constraints: Constraints, explore: bool = True) -> int:
        """The position of the chosen option."""
        if explore is not True and not checks.flag("explore", explore):
            return int(self._greedy_scores(inputs, constraints).argmax())
        if self._shortcut is None:
            return int(self._choose_generally(self.predictions(inputs), constraints)[0])
        if (observe := self._shortcut.observe) is None:
            observation, n_options = inputs, self._n_arms or len(inputs)
        else:
            observation, n_options = observe(inputs), self._n_arms or inputs.shape[0]
        if n_options > self._room or self._model.version != self._version:
            self._bind(n_options)
        if constraints is UNCONSTRAINED:
            chosen: int = self._choose.run(observation, n_options, False, False)
        else:
            mask, payoffs = constraints
            self._mask[: mask.size], self._payoffs[: len(payoffs)] = mask, payoffs
            chosen = self._choose.run(observation, n_options, mask.size > 0, payoffs.size > 0)
        if chosen < 0:
            self._refuse(chosen, inputs, constraints)
        self._n_options = n_options
        return chosen

    @uninterrupted
    def choose_all(self, inputs: Any, constraints: Constraints, explore: bool) -> Ints:
        """A decision for each row. If one is refused, all are undone."""
        if not checks.flag("explore", explore):
            return np.asarray(self._greedy_scores(inputs, constraints).argmax(axis=1))
        predictions, before = self.predictions(inputs), (self.rng.copy(), self._index.copy())
        chosen, scores = np.empty(predictions.shape[0], dtype=np.int64), self._scores[: predictions.shape[1]]
        try:
            if self._shortcut is None or self._shortcut.observe:
                for rows, block in predictions.blocks():
                    chosen[rows] = self._choose_generally(block, constraints.part(rows))
                    handle_signals()
            elif status := self._choose_all.run(inputs, *constraints.rows(), scores, chosen):
                self._refuse(status, inputs, constraints)
        except BaseException:
            self.rng[:], self.next_index = before
            raise
        return chosen

    def rank(self, inputs: Any, constraints: Constraints, k: int, explore: bool) -> list[int]:
        """The best `k` options under one draw. The first is the one that `choose` would have taken."""
        first = self.choose(inputs, constraints, explore)
        n_options = self._n_arms or self._model.shape(inputs)[0]
        scores = self._scores[:n_options] if explore else self._greedy_scores(inputs, constraints)
        rest = np.flatnonzero(constraints.mask) if constraints.mask.size else np.arange(len(scores))
        rest = rest[rest != first]
        if k > 1 and explore and len(rest):
            rest = rest[draw_normals(self.rng, 1, len(rest))[0].argsort()]  # so that ties fall at random
        return [first, *rest[np.argsort(-scores[rest], kind="stable")[: k - 1]].tolist()]

    def decide(self, inputs: Any, constraints: Constraints, n_samples: int) -> tuple[int, Floats, Floats]:
        """The chosen position, the probabilities that it was drawn from, and the expected rewards."""
        n_samples, predictions = checks.integer("n_samples", n_samples, 1, 10**8), self.predictions(inputs)
        scores = self._random_scores(predictions, not predictions.per_arm)
        offset, probabilities = self._model.offset, np.zeros(predictions.shape)
        mean = scores.fixed if scores.centred else predictions.moments()[0]
        expected = require_finite("the scores", mean[0] + offset)
        basis, before = _NO_BASIS if scores.basis is None else np.ascontiguousarray(scores.basis[0]), self.rng.copy()
        own = np.ascontiguousarray(scores.fixed[0]), np.ascontiguousarray(scores.loadings[0]), scores.scale, offset
        if (chosen := self._decide.run(own, basis, scores.independent, *constraints, n_samples, probabilities)) < 0:
            self.rng[:] = before
            self._refuse(chosen, inputs, constraints)
        self._n_options = len(probabilities)
        return chosen, probabilities, expected

    def _choose_generally(self, predictions: Predictions, constraints: Constraints) -> Ints:
        """The path that serves any policy and any model, and that defines what the short cuts must do."""
        fixed, loadings, scale, _, independent, _ = self._random_scores(predictions, False)
        (n_rows, n_options, length), before = loadings.shape, None
        if self._index.shape != (shape := (n_options if independent else 1, length)):
            before = self.rng.copy(), self._index
            self._draw_index(shape)
        out, chosen = self._scores[:n_options], np.empty(n_rows, dtype=np.int64)
        scores = np.ascontiguousarray(fixed), np.ascontiguousarray(loadings), scale, self._model.offset
        if status := self._choose_predicted.run(scores, self._index, *constraints.rows(), out, chosen):
            if before:
                self.rng[:], self._index = before
            self._refuse(status, predictions.inputs, constraints)
        self._n_options = n_options
        return chosen

    def _refuse(self, status: int, inputs: Any, constraints: Constraints) -> NoReturn:
        """Say why a kernel would not decide."""
        n_options = self.predictions(inputs).shape[-1]
        if status == choice.BAD_FLOOR:
            self.settings.require_room(int(constraints.mask.sum(axis=-1).max()) or n_options)
        raise FloatingPointError("the scores overflowed float64; rescale the features or the rewards")

    # Looking. Nothing here draws from the stream.

    def _greedy_scores(self, inputs: Any, constraints: Constraints) -> Floats:
        """What ranks the options when nothing is explored: −∞ where one is not allowed."""
        predictions, mask = self.predictions(inputs), constraints.mask
        scores = predictions.moments()[0].reshape(predictions.shape)
        with np.errstate(all="ignore"):
            scores = require_finite("the scores", constraints.net(scores, self._model.offset))
        return np.where(mask, scores, -np.inf) if mask.size else scores

    def probabilities(self, inputs: Any, constraints: Constraints, n_samples: int, explore: bool) -> Floats:
        n_samples = checks.integer("n_samples", n_samples, 2, 10**8)
        if not checks.flag("explore", explore):
            scores = self._greedy_scores(inputs, constraints)
            return np.asarray(np.arange(scores.shape[-1]) == scores.argmax(axis=-1, keepdims=True), dtype=np.float64)
        predictions, settings = self.predictions(inputs), self.settings
        require_memory(f"scoring {math.prod(predictions.shape)} options", 8 * math.prod(predictions.shape))
        found = np.zeros(predictions.shape)
        for rows, block in predictions.blocks():
            terms = self._random_scores(block, True), self._model.offset, constraints.part(rows)
            np.atleast_2d(found)[rows] = propensities.estimated(*terms, settings, self._rules.summaries, n_samples)
        return found
