"""From a model's predictions to a choice. It knows the options by position, and not how the model is stored."""

import math
from typing import Any, NoReturn

import numpy as np

from seqproj._kernels.binding import Bound, Slot
from seqproj._kernels.draws import INDEXES, draw_rows
from seqproj._kernels.rewards import add_probing
from seqproj._models.model import Model
from seqproj._support import checks, seeds
from seqproj._support.archive import State
from seqproj._support.arrays import Floats, Ints, finite, require_finite
from seqproj._support.limits import require_memory
from seqproj._support.saving import generator_state, restore_array, restore_generator
from seqproj.agents._bandit import propensities
from seqproj.agents._bandit.constraints import UNCONSTRAINED, Constraints
from seqproj.agents._bandit.exploration import Exploration, RandomScores, Settings
from seqproj.agents._bandit.predictions import Predictions
from seqproj.agents._kernels import choice, deciding, selection

_NO_BASIS = np.zeros((0, 0))


class Policy:
    """A rule of exploration, the next index, and the random stream of indexes and ties.

    `n_arms` is 0 where the options are actions. `inputs` are what the model has read.
    """

    def __init__(self, rule: Exploration, settings: Settings, model: Model[Any], n_arms: int, entropy: int) -> None:
        self.settings, self._rule, self._model, self._n_options = settings, rule, model, 1
        self._rng, self._scratch, self._room = seeds.stream(entropy, "decisions"), Slot(choice.Scratch.of(0)), 0
        kind, floor = INDEXES[settings.index], settings.floor
        self._rewards = model.rewards if n_arms and settings.exploration else Model.rewards
        self._chooser = selection.Chooser(
            self._rng,
            kind,
            floor,
            settings.exploration,
            settings.taper,
            model.freedom,
            n_arms > 0,
            self._rewards.kernel_state,
        )
        self._choose_predicted = Bound(choice.choose_predicted, self._chooser)
        self._decide = Bound(deciding.decide, self._chooser)
        self._n_changes, self.unseeded = model.n_changes, seeds.is_unseeded(entropy)
        self._restart(n_arms)

    @property
    def exploration(self) -> float:
        """Where it tapers among actions, it is that for as many as the last decision had."""
        return choice.tapered(self._chooser, self._n_options)

    def _random_scores(self, predictions: Predictions, compact: bool) -> RandomScores:
        scale = choice.tapered(self._chooser, predictions.shape[-1])
        return self._rule.scores(predictions, scale, self.settings.index, compact)

    def reseed(self, entropy: int) -> None:
        seeds.reseed(self._rng, entropy, "decisions")
        self.unseeded = seeds.is_unseeded(entropy)
        self._restart(self._n_arms)

    def _restart(self, n_arms: int) -> None:
        """Draw a new index, for this many arms. Without a short cut its shape is not known until it is needed."""
        shortcut = self._rule.shortcut(self._model, n_arms > 0, self.settings)
        self._scores_of(n_arms)
        self._n_arms, self._has_shortcut = n_arms, shortcut is not None
        self._draw_index(shortcut.index_shape if shortcut else (1, 0))
        if shortcut:
            state, self._observe = (self._chooser, shortcut.scorer, self._index), shortcut.observe
            examples = () if self._observe else (np.zeros(1 if n_arms else (1, 1)), 0, False, False)
            self._choose = Bound(choice.choose, (*state, self._scratch.live), *examples)
            self._choose_all = Bound(choice.choose_all, state)
            self._in_fours = Bound(choice.choose_in_fours, state) if hasattr(shortcut.scorer, "score_four") else None

    def _draw_index(self, shape: tuple[int, int]) -> None:
        self._index = draw_rows(self._rng, self._chooser.kind, *shape) if shape[1] else np.zeros(shape)

    def require_outputs(self) -> None:
        """Another agent on the same model may have added or dropped an arm."""
        if self._model.n_changes != self._n_changes:
            raise ValueError("the model must have this agent's arms, but another agent has added or dropped one")

    def follow_arms(self, n_arms: int) -> None:
        """This agent has added or dropped one."""
        self._n_changes = self._model.n_changes = self._model.n_changes + 1
        self._restart(n_arms)

    def predictions(self, inputs: Any) -> Predictions:
        model, n_arms = self._model, self._n_arms
        self.require_outputs()
        model.check("context" if n_arms else "actions", inputs)
        shape = (*model.shape(inputs), n_arms) if n_arms else model.shape(inputs)
        if not shape[-1]:
            raise ValueError("actions must have at least one row, got none")
        return Predictions(model, inputs, shape, n_arms > 0)

    # Deciding

    def choose(self, inputs: Any, constraints: Constraints, explore: bool = True) -> int:
        """The position of the chosen option."""
        if explore is not True and not checks.flag("explore", explore):
            return int(self._greedy_scores(inputs, constraints).argmax())
        if not self._has_shortcut:
            return int(self._choose_generally(self.predictions(inputs), constraints)[0])
        if self._model.n_changes != self._n_changes:
            self.require_outputs()
        if self._observe is None:
            observation, n_options = inputs, self._n_arms or len(inputs)
        else:
            observation, n_options = self._observe(inputs), self._n_arms or self._model.shape(inputs)[0]
        if n_options > self._room:
            self._scores_of(n_options)
        if constraints is UNCONSTRAINED:
            chosen: int = self._choose.run(observation, n_options, False, False)
        else:
            (mask, values), scratch = constraints, self._scratch.value
            scratch.mask[: mask.size], scratch.values[: values.size] = mask, values
            chosen = self._choose.run(observation, n_options, mask.size > 0, values.size > 0)
        if chosen < 0:
            self._refuse(chosen, inputs, constraints)
        self._n_options = n_options
        return chosen

    def _scores_of(self, n_options: int) -> Floats:
        """Where a decision among so many options leaves its scores. The scratch grows to hold them."""
        if n_options > self._room:
            self._room = n_options + n_options // 4
            self._scratch.value = choice.Scratch.of(self._room)
        return self._scratch.value.scores[:n_options]

    def choose_all(self, inputs: Any, constraints: Constraints, explore: bool) -> Ints:
        """A decision for each row. If one is refused, all are undone."""
        if not checks.flag("explore", explore):
            return np.asarray(self._greedy_scores(inputs, constraints).argmax(axis=1))
        predictions, before = self.predictions(inputs), self.state()
        chosen = np.empty(predictions.shape[0], dtype=np.int64)
        try:
            if self._has_shortcut and self._observe is None:
                self._choose_all_fused(inputs, predictions.shape[1], constraints, chosen)
            else:
                for rows, block in predictions.blocks():
                    chosen[rows] = self._choose_generally(block, constraints.part(rows))
        except BaseException:
            self.restore(before)
            raise
        return chosen

    def rank(self, inputs: Any, constraints: Constraints, k: int, explore: bool) -> list[int]:
        """The best `k` options under one draw. The first is the one that `choose` would have taken."""
        k, first = checks.integer("k", k), self.choose(inputs, constraints, explore)
        n_options = self._n_arms or self._model.shape(inputs)[0]
        scores = self._scores_of(n_options) if explore else self._greedy_scores(inputs, constraints)
        rest = np.flatnonzero(constraints.mask) if constraints.mask.size else np.arange(len(scores))
        rest = rest[rest != first]
        if k > 1 and explore:
            rest = self._rng.permutation(rest)
        return [first, *rest[np.argsort(-scores[rest], kind="stable")[: k - 1]].tolist()]

    def decide(self, inputs: Any, constraints: Constraints, n_samples: int) -> tuple[int, Floats, Floats]:
        """The chosen position, the probabilities that it was drawn from, and the expected rewards."""
        n_samples, predictions = checks.integer("n_samples", n_samples, 1, 10**8), self.predictions(inputs)
        scores = self._random_scores(predictions, not predictions.per_arm)
        offset, probabilities = self._model.offset, np.zeros(predictions.shape)
        mean = scores.fixed if scores.centred else predictions.moments()[0]
        expected = require_finite("the scores", mean[0] + offset)
        basis = _NO_BASIS if scores.basis is None else scores.basis[0]
        arrays = map(np.ascontiguousarray, (scores.fixed[0], scores.loadings[0], basis))
        before = self._rng.bit_generator.state
        chosen = self._decide.run(
            *arrays, scores.scale, offset, scores.independent, *constraints, n_samples, probabilities
        )
        if chosen < 0:
            self._rng.bit_generator.state = before
            self._refuse(chosen, inputs, constraints)
        self._n_options = len(probabilities)
        return chosen, probabilities, expected

    def _choose_generally(self, predictions: Predictions, constraints: Constraints) -> Ints:
        """The path that serves any rule and any model, and that defines what the short cuts must do."""
        fixed, loadings, scale, _, independent, _ = self._random_scores(predictions, False)
        (n_rows, n_options, length), before = loadings.shape, None
        if self._index.shape != (shape := (n_options if independent else 1, length)):
            before = self.state()
            self._draw_index(shape)
        out, chosen = self._scores_of(n_options), np.empty(n_rows, dtype=np.int64)
        scores = np.ascontiguousarray(fixed), np.ascontiguousarray(loadings), scale, self._model.offset
        if status := self._choose_predicted.run(*scores, self._index, *constraints.rows(), out, chosen):
            if before:
                self.restore(before)
            self._refuse(status, predictions.inputs, constraints)
        self._n_options = n_options
        return chosen

    def _choose_all_fused(self, inputs: Floats, n_options: int, constraints: Constraints, chosen: Ints) -> None:
        done = 0
        probes = add_probing(self._rewards.summaries, UNCONSTRAINED.mask, np.zeros(n_options))
        if self._in_fours and not (constraints.values.size or self.settings.floor or probes):
            before, done = self.state(), len(chosen) - len(chosen) % 4
            if not self._in_fours.run(inputs, constraints.rows()[0], np.empty((4, n_options)), chosen[:done]):
                self.restore(before)
                done = 0
        rest = constraints.part(slice(done, None)).rows()
        if status := self._choose_all.run(inputs[done:], *rest, np.empty(n_options), chosen[done:]):
            self._refuse(status, inputs, constraints)

    def _refuse(self, status: int, inputs: Any, constraints: Constraints) -> NoReturn:
        """Say why a kernel would not decide."""
        n_options = self.predictions(inputs).shape[-1]
        if status == selection.BAD_FLOOR:
            self.settings.require_room(int(constraints.mask.sum(axis=-1).max()) or n_options)
        raise FloatingPointError("the scores overflowed float64; rescale the features or the rewards")

    # Looking. Nothing here draws from the stream.

    def _greedy_scores(self, inputs: Any, constraints: Constraints) -> Floats:
        """What ranks the options when nothing is explored: −∞ where one is not allowed."""
        predictions, (mask, values) = self.predictions(inputs), constraints
        scores = predictions.moments()[0].reshape(predictions.shape)
        with np.errstate(all="ignore"):
            scores = require_finite("the scores", (scores + self._model.offset) * values if values.size else scores)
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
            random = self._random_scores(block, True)
            estimate = propensities.estimated(
                random, self._model.offset, constraints.part(rows), settings, self._rewards.summaries, n_samples
            )
            np.atleast_2d(found)[rows] = estimate
        return found

    # Saving

    def state(self) -> State:
        own: State = {"next_index": self._index.copy(), "decision_generator": generator_state(self._rng)}
        tapers_by_count = self.settings.taper < 1 and not self._n_arms
        own |= self.settings.state() | {"unseeded": self.unseeded}
        return own | ({"n_actions": self._n_options} if tapers_by_count else {})

    def restore(self, state: State) -> None:
        """With None for the index, it keeps the one that it has."""
        self.unseeded = bool(state["unseeded"])
        if state["next_index"] is not None and self._has_shortcut:
            restore_array(state, "next_index", self._index)
        elif state["next_index"] is not None:
            self._index = finite("next_index", state["next_index"], ("arms", "M")).copy()
        self._n_options = checks.integer("n_actions", state.get("n_actions", 1))
        restore_generator(state, "decision_generator", self._rng)
