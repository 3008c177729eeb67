"""The training loop: follow an index, store the transition with its z, and take a gradient step."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from seqproj._support import checks, seeds
from seqproj._support.archive import State
from seqproj._support.arrays import Bools
from seqproj._support.limits import require_memory
from seqproj._support.saving import restore_array
from seqproj.agents._deep.diagnostics import Diagnostics
from seqproj.agents._deep.drivers import Driver, has_time_limit
from seqproj.agents._deep.factory import NetworkFactory
from seqproj.agents._deep.indices import LONGEST_PATH, Indices
from seqproj.agents._deep.learner import Learner
from seqproj.agents._deep.replay import Replay
from seqproj.agents._deep.rollout import Outcome, Rollout
from seqproj.agents._deep.saving import restore_generator
from seqproj.agents._deep.settings import Settings
from seqproj.agents._deep.spaces import Spaces
from seqproj.agents._deep.split import SplitLearner
from seqproj.agents._deep.values import IndexedValues


def best(scores: NDArray[Any], allowed: Bools | None) -> NDArray[np.int64]:
    """The allowed action with the highest score, in each row."""
    return np.asarray((scores if allowed is None else np.where(allowed, scores, -np.inf)).argmax(-1))


class Run:
    def __init__(
        self,
        driver: Driver | None,
        spaces: Spaces,
        settings: Settings,
        features: nn.Module | None,
        device: torch.device,
        entropy: int = 0,
    ) -> None:
        if not isinstance(features, nn.Module | None):
            raise TypeError(f"features must be a torch.nn.Module or None, got {checks.short_repr(features)}")
        require_memory(f"batch_size={settings.batch_size}", 8 * settings.batch_size * math.prod(spaces.input_shape))
        self.spaces, self.settings = spaces, settings
        self.replay = Replay(spaces, settings.dim, settings.buffer_size, counted=settings.split)
        # Predictions have a generator of their own, so they cannot change the run.
        self._generators = {"run": torch.Generator(), "predict": torch.Generator()}
        self.seed(entropy)
        self.factory = NetworkFactory(spaces, settings, features, device, self._generators["run"])
        self.learner = SplitLearner(self.factory) if settings.split else Learner(self.factory)
        self.rollout = Rollout(driver, spaces)
        self._indices = Indices(spaces, settings.dim, device, self.factory.draw_index)
        self._last_steps = np.zeros(spaces.rows, np.int64)  # the number of each row's latest step
        self.steps = self.episodes = 0
        self.surplus = 0  # the steps that a vector environment took beyond those asked for
        self.loss: float | None = None

    def seed(self, entropy: int) -> None:
        for purpose, generator in self._generators.items():
            generator.manual_seed(seeds.derive(entropy, purpose) % 2**64)

    def step(self) -> list[Outcome]:
        """Step every row once."""
        rollout = self.rollout
        if not rollout.running:
            rollout.begin(int(self.factory.integers(2**31)))
            for row in range(self.spaces.rows):
                self._indices.restart(row)
        actions, greedy = self._choose()
        outcomes = rollout.step(actions)
        for outcome in outcomes:
            looped = self.settings.split and self._indices.move(outcome)
            if outcome.over and rollout.running:
                self._indices.restart(outcome.row)
            self._learn_from(outcome, outcome.action == greedy[outcome.row], looped)
        self.learner.check_values()
        return outcomes

    def reports(self, outcome: Outcome) -> bool:
        """Whether the callback hears of this step: an episode's end, or a stage of one that may never end."""
        length, driver = outcome.episode_length, self.rollout.driver
        if outcome.over or length % LONGEST_PATH or driver is None:
            return outcome.over
        return length > self.learner.diagnostics.longest_episode and not has_time_limit(driver.env)

    def _choose(self) -> tuple[list[int], list[int]]:
        """Each row's action, and the one that it would take if it did not explore."""
        learner, indices, observations = self.learner, self._indices, self.rollout.observations
        allowed = self.rollout.allowed
        learner.observe(observations)
        rows = indices.followed(rewarded=learner.diagnostics.largest_reward > 0)
        # A user's network may keep what it computes, and a tensor from inference mode cannot be trained on.
        with torch.no_grad() if self.settings.hidden is None else torch.inference_mode(), self.factory.in_float32():
            values, plain = learner.exploring(observations) if rows else (None, learner.latest(observations))
        greedy = best(plain.numpy(force=True), allowed).tolist()
        actions = greedy.copy()
        if values is not None:
            mean, factor, index = (part.numpy(force=True) for part in (*values, indices.current))
            indexed = best(mean + (factor @ index[..., None])[..., 0], allowed).tolist()
            for row in rows:
                actions[row] = self._dithered(row, indexed[row]) if indices.exploring[row] else indexed[row]
                learner.diagnostics.note_factor(math.hypot(*factor[row, actions[row]].tolist()))
        return actions, greedy

    def _dithered(self, row: int, action: int) -> int:
        """With the learner's chance ε, any allowed action in place of this one."""
        epsilon, draw = self.learner.epsilon, self.factory.integers
        if not epsilon or draw(2**32) >= epsilon * 2**32:
            return action
        options = np.flatnonzero(self.rollout.allowed[row])
        return int(options[int(draw(len(options)))])

    def _learn_from(self, outcome: Outcome, greedy: bool, looped: bool) -> None:
        settings, chained = self.settings, greedy and outcome.episode_length > 1
        follows = chained * (self.steps - self._last_steps.item(outcome.row))
        self.replay.add(outcome, self.factory.draw_perturbation(), follows, looped)
        diagnostics = self.learner.diagnostics
        diagnostics.note_reward(outcome.reward, outcome.episode_return)
        self._last_steps[outcome.row] = self.steps
        self.steps += 1
        self.episodes += outcome.over
        diagnostics.longest_episode = max(diagnostics.longest_episode, outcome.over * outcome.episode_length)
        if self.steps >= settings.learning_starts and self.steps % settings.train_every == 0:
            positions = self.factory.integers(len(self.replay), settings.batch_size)
            with torch.enable_grad(), self.factory.in_float32():
                self.loss = self.learner.update(self.replay, positions)

    @torch.no_grad()
    def values(self, observations: NDArray[Any], exploring: bool = False) -> IndexedValues:
        with self.factory.in_float32():
            values = self.learner.exploring(observations)[0] if exploring else self.learner.values(observations)
        return IndexedValues(values.mean[0], values.factor[0]) if observations.shape == self.spaces.shape else values

    def draw_to_predict(self, *leading: int) -> Tensor:
        return self.factory.draw_index(*leading, generator=self._generators["predict"])

    def state(self) -> State:
        state: State = {"steps": self.steps, "episodes": self.episodes, "surplus": self.surplus, "loss": self.loss}
        state |= {"gauges": asdict(self.learner.diagnostics), "last_steps": self._last_steps}
        state |= {f"{name}_generator": source.get_state().numpy() for name, source in self._generators.items()}
        for part in (self.learner, *self.learner.networks, self.replay, self.rollout, self._indices):
            state |= part.state()
        return state

    def restore(self, state: State, episodes: bool = True) -> None:
        """The inverse of `state`, on a new run. Without `episodes`, those under way are left out."""
        self.steps, self.episodes = (checks.integer(name, state[name], 0) for name in ("steps", "episodes"))
        self.loss = None if state["loss"] is None else checks.real("loss", state["loss"])
        self.learner.diagnostics = Diagnostics(**state["gauges"])
        for name, source in self._generators.items():
            restore_generator(state, f"{name}_generator", source)
        for part in (self.learner, *self.learner.networks, self.replay):
            part.restore(state)
        self.rollout.restore(state, episodes)
        if episodes:
            self.surplus = checks.integer("surplus", state["surplus"], 0)
            restore_array(state, "last_steps", self._last_steps)
            self._indices.restore(state)
