"""The training loop: follow an index, store the transition with its z, and take a gradient step."""

import hashlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from seqproj._base import checks, require_memory, seeds, uninterrupted
from seqproj.agents.deep.networks import Hyperparameters, NetworkFactory, restore_tensor
from seqproj.agents.deep.published import PublishedLearner
from seqproj.agents.deep.replay import Replay
from seqproj.agents.deep.rollout import Outcome, Rollout, has_time_limit
from seqproj.agents.deep.spaces import LARGEST, Env, Spaces
from seqproj.agents.deep.split import SplitLearner
from seqproj.agents.nn import IndexedValues
from seqproj.types import Bools, Flat, Given, Ints, Saved, State

LONGEST_PATH = 1000  # steps, which count as a whole episode

Schedule: TypeAlias = Callable[[int], float]


class Evaluation(NamedTuple):
    steps: int
    mean_return: float


def lost_schedule(step: int) -> NoReturn:
    """In place of one that no file could hold."""
    raise ValueError(
        "this agent was saved with a schedule as its learning rate; set agent.learning_rate to it, or to a number"
    )


def best(scores: NDArray[Any], allowed: Bools | None) -> NDArray[np.int64]:
    """The allowed action with the highest score, in each row."""
    return np.asarray((scores if allowed is None else np.where(allowed, scores, -np.inf)).argmax(-1))


class Indices:
    """One for each row's episode. Only the default rule calls `move`, which keeps the rest.

    Attributes:
        exploring: Whether each row's episode explores. Such episodes get half of the steps, and the others are greedy.
            By turns they would get nearly all, where an episode that goes well is short.
        looped: Whether each row's last step led to where its episode had been. Even a greedy one then explores a step.
    """

    _lead: Saved[Ints]

    def __init__(self, spaces: Spaces, dim: int, device: torch.device) -> None:
        self.current = torch.zeros(spaces.rows, dim, dtype=torch.float32, device=device)
        self.exploring, self.looped = np.ones(spaces.rows, dtype=bool), np.zeros(spaces.rows, dtype=bool)
        self._lead = np.zeros(spaces.rows, np.int64)  # the steps in exploring episodes, less those in others
        self._paths: list[set[int]] = [set() for _ in range(spaces.rows)]  # digests of each episode's observations
        self.last_steps = np.zeros(spaces.rows, np.int64)  # the number of each row's latest step

    def followed(self, rewarded: bool) -> list[int]:
        """The rows that follow their index at this step. Until the first reward there is nothing to be greedy for."""
        rows: list[int] = (self.exploring | self.looped | (not rewarded)).nonzero()[0].tolist()
        return rows

    def restart(self, row: int, draw: Callable[[], Tensor]) -> None:
        self.current[row], self.exploring[row], self.looped[row] = draw(), self._lead[row] <= 0, False
        self._paths[row].clear()

    def move(self, step: Outcome, draw: Callable[[], Tensor]) -> bool:
        """Note a step, and return whether it closed a loop.

        A loop brings a new index, since a fixed index is a fixed policy, which would go round until its time ran out.
        """
        path = self._paths[step.row]
        path.add(_digest(step.before))
        self._lead[step.row] += 1 if self.exploring[step.row] else -1
        self.looped[step.row] = looped = not step.terminated and _digest(step.after) in path
        if not step.over and step.episode_length % LONGEST_PATH == 0:
            self.restart(step.row, draw)
        elif looped:
            self.current[step.row] = draw()
        return looped


def _digest(observation: NDArray[Any]) -> int:
    return int.from_bytes(hashlib.blake2b(observation.tobytes(), digest_size=7).digest())


class Run:
    spaces: Given[Spaces]
    settings: Given[Hyperparameters]
    steps: Saved[int]
    episodes: Saved[int]
    surplus: Saved[int]  # the steps that a vector environment took beyond those asked for
    loss: Saved[float | None]
    learner: Saved[SplitLearner | PublishedLearner]
    replay: Saved[Replay]
    rollout: Saved[Rollout]
    indices: Saved[Indices]

    def __init__(
        self, env: "Env | None", spaces: Spaces, settings: Hyperparameters, features: Any, device: Any, entropy: int = 0
    ) -> None:
        if not isinstance(features, nn.Module | None):
            raise TypeError(f"features must be a torch.nn.Module or None, got {checks.short_repr(features)}")
        require_memory(f"batch_size={settings.batch_size}", 8 * settings.batch_size * math.prod(spaces.input_shape))
        self.spaces, self.settings = spaces, settings
        self.replay = Replay(spaces, settings.dim, settings.buffer_size)
        # Predictions have a generator of their own, so they cannot change the run.
        self._generators = {"run": torch.Generator(), "predict": torch.Generator()}
        self.seed(entropy)
        self.factory = NetworkFactory(spaces, settings, features, device, self._generators["run"])
        self.learner = SplitLearner(self.factory) if settings.split else PublishedLearner(self.factory)
        self.rollout, self.indices = Rollout(env, spaces), Indices(spaces, settings.dim, device)
        self.steps, self.episodes, self.surplus, self.loss = 0, 0, 0, None
        self.schedule: Schedule | None = None
        self.evaluations: list[Evaluation] = []

    @property
    def progress(self) -> Flat:
        return {"scheduled": self.schedule is not None, "evaluations": [list(each) for each in self.evaluations]}

    @progress.setter
    def progress(self, state: State) -> None:
        self.schedule = self.schedule or (lost_schedule if state.get("scheduled") else None)
        saved = state.get("evaluations", ())
        self.evaluations = [Evaluation(checks.integer("evaluations", t, 0), float(mean)) for t, mean in saved]

    def set_learning_rate(self, rate: float | Schedule) -> None:
        name, now = ("learning_rate(step)", rate(self.steps)) if callable(rate) else ("learning_rate", rate)
        self.settings.learning_rate = checks.real(name, now, 0, LARGEST)
        self.schedule = rate if callable(rate) else None

    @property
    def generators(self) -> Flat:
        return {f"{name}_generator": source.get_state().numpy() for name, source in self._generators.items()}

    @generators.setter
    def generators(self, state: State) -> None:
        for name, source in self._generators.items():
            restore_tensor(state, f"{name}_generator", saved := source.get_state())
            try:
                source.set_state(saved)
            except RuntimeError as error:
                raise ValueError(f"{name}_generator must be the state of a torch.Generator") from error

    def seed(self, entropy: int) -> None:
        for purpose, generator in self._generators.items():
            generator.manual_seed(seeds.derive(entropy, purpose) % 2**64)

    def step(self) -> list[Outcome]:
        """Step every row once. Ctrl-C can stop the environment, and then new episodes start."""
        if self.schedule is not None:
            self.set_learning_rate(self.schedule)
        if not self.rollout.running:
            self.rollout.begin(int(self.factory.integers(2**31)))
            for row in range(self.spaces.rows):
                self.indices.restart(row, self.factory.draw_index)
        actions, greedy = self._choose()
        self._learn(outcomes := self.rollout.step(actions), greedy)
        self.learner.check_values()
        return outcomes

    @uninterrupted
    def _learn(self, outcomes: list[Outcome], greedy: list[int]) -> None:
        for outcome in outcomes:
            looped = self.settings.split and self.indices.move(outcome, self.factory.draw_index)
            if outcome.over and self.spaces.vector:
                self.indices.restart(outcome.row, self.factory.draw_index)
            self._learn_from(outcome, outcome.action == greedy[outcome.row], looped)
        self.rollout.running = self.spaces.vector or not outcomes[0].over

    def reports(self, outcome: Outcome) -> bool:
        """Whether the callback hears of this step: an episode's end, or a stage of one that may never end."""
        length, driver = outcome.episode_length, self.rollout.driver
        if outcome.over or length % LONGEST_PATH or driver is None:
            return outcome.over
        return length > self.learner.diagnostics.longest_episode and not has_time_limit(driver.env)

    @uninterrupted
    def _choose(self) -> tuple[list[int], list[int]]:
        """Each row's action, and the one that it would take if it did not explore."""
        learner, indices, observations = self.learner, self.indices, self.rollout.observations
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
        follows = chained * (self.steps - self.indices.last_steps.item(outcome.row))
        self.replay.add(outcome, self.factory.draw_perturbation(), follows, looped)
        diagnostics = self.learner.diagnostics
        diagnostics.note_reward(outcome.reward, outcome.episode_return)
        self.indices.last_steps[outcome.row] = self.steps
        self.steps += 1
        self.episodes += outcome.over
        diagnostics.longest_episode = max(diagnostics.longest_episode, outcome.over * outcome.episode_length)
        if self.steps >= settings.learning_starts and self.steps % settings.train_every == 0:
            positions = self.factory.integers(len(self.replay), settings.batch_size)
            with torch.enable_grad(), self.factory.in_float32():
                self.loss = self.learner.update(self.replay, positions)

    @uninterrupted
    @torch.no_grad()
    def values(self, observations: NDArray[Any], exploring: bool = False) -> IndexedValues:
        with self.factory.in_float32():
            values = self.learner.exploring(observations)[0] if exploring else self.learner.values(observations)
        return IndexedValues(values.mean[0], values.factor[0]) if observations.shape == self.spaces.shape else values

    def draw_to_predict(self, *leading: int) -> Tensor:
        return self.factory.draw_index(*leading, generator=self._generators["predict"])
