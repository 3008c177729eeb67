"""HyperAgent with a neural network, for Gymnasium environments."""

import copy
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from torch import nn
from tqdm.auto import tqdm

from seqproj._base import FixedSettings, Saveable, archive, atomic, checks, read_only, seeds, state_of
from seqproj.agents.deep.evaluation import Milestones, greedy_return, require_alike
from seqproj.agents.deep.loop import Evaluation, Run, Schedule, best
from seqproj.agents.deep.networks import RULES, Hyperparameters
from seqproj.agents.deep.rollout import (
    Outcome,
    normalisers_of,
    require_normalisers,
    restored_normalisers,
    set_normalisers,
)
from seqproj.agents.deep.spaces import MOST_ONE_HOT, Env, Spaces
from seqproj.agents.nn import IndexedValues
from seqproj.types import ArrayLike, FilePath, Saved, Seed, State

_HIDDEN = (64, 64)


class DeepHyperAgent(FixedSettings, Saveable):
    """Q-learning that explores by following one randomly indexed value function for a whole episode.

    It has one set of defaults for all tasks, finds the scale of the observations and the rewards as it goes, and obeys
    the environment's action masks. No theorem covers it; see docs/how-to/deep.md. Once it is built, only its
    `learning_rate` can change. Where a default is given as two numbers, the second is that of `rule="published"`.

    Args:
        env: A Gymnasium environment, or a vector of them, whose observations are Box or Discrete, or a Dict or
            Tuple of them. Its actions are Discrete, or MultiDiscrete or MultiBinary with at most 1024 combinations.
        rule: "split" learns the values in one network, and where to explore in another. "published" is the one
            network of Li, Xu, Han and Luo (2024), whose defaults suit sparse rewards of size about 1, as in DeepSea.
        dim: M, the length of the index and of each transition's z; 8 or 16.
        features: Your own network, from a batch of observations to `(n, width)`. The agent trains a copy.
        hidden: The widths of the default network's ReLU layers, 64 and 64 unless given.
        noise_std: σ, the size of the perturbation of each target, as a share of the prior. Under the published rule
            it is in units of reward.
        prior_scale: A multiple of the exploration that the agent chooses for itself, or under the published rule the
            prior's deviation on each weight; 1 or 10.
        gamma: The discount. After a time limit the target still bootstraps.
        learning_rate: Adam's, or a function from the steps so far to it; 0.0015 or 0.001.
        batch_size: The transitions in a gradient step.
        buffer_size: The transitions kept. By default a million, or fewer if their distinct observations pass 1 GiB.
        learning_starts: The steps taken before the first gradient step.
        train_every: The steps between gradient steps; 2 or 1.
        target_every: At each gradient step the target network moves one part in this many, or under the published
            rule it is copied after this many; 20 or 4.
        device: Where the networks live.
        seed: None, an integer, a `SeedSequence` or a `Generator`. It seeds every reset of `env` too. With None, a
            copy, a pickle or a forked process draws numbers of its own.
    """

    __slots__ = ("_run", "_seeded")
    _run: Saved[Run]
    _seeded: Saved[bool]

    def __init__(
        self,
        env: Env,
        *,
        rule: str = "split",
        dim: int | None = None,
        features: nn.Module | None = None,
        hidden: Sequence[int] | None = None,
        noise_std: float = 0.001,
        prior_scale: float | None = None,
        gamma: float = 0.99,
        learning_rate: float | Schedule | None = None,
        batch_size: int = 128,
        buffer_size: int | None = None,
        learning_starts: int = 128,
        train_every: int | None = None,
        target_every: int | None = None,
        device: torch.device | str = "cpu",
        seed: Seed = None,
    ) -> None:
        checks.choice("rule", rule, RULES)
        if features is not None and hidden is not None:
            raise ValueError(f"hidden must be None when features is given, got {checks.short_repr(hidden)}")
        given: State = {
            "dim": dim,
            "prior_scale": prior_scale,
            "train_every": train_every,
            "target_every": target_every,
        }
        settings = Hyperparameters(
            hidden=_HIDDEN if features is None and hidden is None else hidden,
            noise_std=noise_std,
            gamma=gamma,
            batch_size=batch_size,
            buffer_size=buffer_size,
            learning_starts=learning_starts,
            split=rule == "split",
            **RULES[rule] | {name: value for name, value in given.items() if value is not None},
        )
        spaces = Spaces.of(env, settings.split)
        spaces.embedded = features is None and spaces.n_states > MOST_ONE_HOT
        # Building can still refuse, and a refusal must not advance the caller's generator.
        entropy = seeds.entropy(copy.deepcopy(seed), "DeepHyperAgent")
        self._run = Run(env, spaces, settings, features, _checked_device(device), entropy)
        self._run.set_learning_rate(settings.learning_rate if learning_rate is None else learning_rate)
        self._seeded = seed is not None
        seeds.entropy(seed, "DeepHyperAgent")

    @classmethod
    def for_env(cls, env: Env, *, seed: Seed = None, **options: Any) -> Self:
        """The same as `DeepHyperAgent(env, seed=seed, **options)`."""
        agent = cls.__new__(cls)
        DeepHyperAgent.__init__(agent, env, seed=seed, **options)  # a subclass may have other arguments
        return agent

    def learn(
        self,
        total_steps: int,
        *,
        callback: Callable[[dict[str, float]], bool | None] | None = None,
        progress_bar: bool = False,
        eval_env: "Env | None" = None,
        eval_every: int = 10_000,
        eval_episodes: int = 10,
        best_path: str | os.PathLike[str] | None = None,
        checkpoint_path: str | os.PathLike[str] | None = None,
        checkpoint_every: int = 10_000,
    ) -> Self:
        """Take `total_steps` more steps. Two calls are the same as one with their sum.

        In a vector environment each row's transition is a step, so a call may take a few more, and the next fewer.

        Args:
            total_steps: How many.
            callback: After each episode it gets `metrics()`, with `episode_return`, `episode_length`, and where they
                exist `loss`, `is_success` and the latest `eval_return`. If it returns False, learning stops. With no
                time limit, an episode that has outlasted all earlier ones also calls it every 1000 steps, with the
                return and the length so far.
            progress_bar: Whether to show one.
            eval_env: A second environment, on which to `evaluate` whenever `steps` passes a multiple of `eval_every`.
                The results go to `evaluations`, and change nothing that is learned.
            eval_every: In steps.
            eval_episodes: The episodes of an evaluation.
            best_path: Where to save the agent whenever an evaluation is at least as good as all its earlier ones.
            checkpoint_path: Where to save it whenever `steps` passes a multiple of `checkpoint_every`, at each such
                best, and at the end. "{steps}" in either file's name is filled in, which keeps every such file.
            checkpoint_every: In steps.

        Returns:
            This agent.
        """
        total_steps, run = checks.integer("total_steps", total_steps, 0), self._run
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function or None, got {checks.short_repr(callback)}")
        options = eval_every, eval_episodes, best_path, checkpoint_path, checkpoint_every
        milestones = Milestones(run, self.save, eval_env, *options)
        with tqdm(total=total_steps, unit="step", disable=not checks.flag("progress_bar", progress_bar)) as bar:
            run.rollout.rejoin()
            goal, run.surplus = run.steps - run.surplus + total_steps, 0
            while run.steps < goal:
                outcomes = run.step()
                milestones.after_step()
                bar.update(min(len(outcomes), total_steps - bar.n))
                for outcome in filter(run.reports, outcomes):
                    bar.set_postfix(episodes=run.episodes, last_return=outcome.episode_return, refresh=False)
                    verdict = None if callback is None else self._call(callback, outcome)
                    if isinstance(verdict, bool | np.bool_) and not verdict:
                        goal = run.steps
            run.surplus = run.steps - goal
            run.rollout.leave()
        milestones.finish()
        return self

    def evaluate(self, env: Env, episodes: int = 10, *, seed: int = 0) -> float:
        """The greedy policy's mean return. It obeys masks, and learns nothing.

        Args:
            env: An environment like the agent's, or a vector of them. Its `NormalizeObservation` gets the agent's
                statistics. It must pay the task's own rewards. With no time limit, an episode is cut at 10,000 steps.
            episodes: How many.
            seed: For the resets, so that two evaluations have the same starts.
        """
        require_alike(self._run, env, "env")
        return greedy_return(self._run, env, checks.integer("episodes", episodes), checks.integer("seed", seed, 0))

    def predict(
        self,
        observation: Any,
        deterministic: bool = True,
        *,
        mask: ArrayLike | None = None,
        action_masks: ArrayLike | None = None,
        state: object = None,
        episode_start: object = None,
    ) -> tuple[Any, None]:
        """`(action, None)` for one observation, or `(actions, None)` for a batch, as in Stable-Baselines3.

        The action is the best by the mean values, or else the best under a fresh index.
        `mask` is true for the allowed actions, and may have a row for each observation; `action_masks` is sb3-contrib's
        name for it. It is required once a mask has forbidden an action in training, unless the observation has an
        "action_mask". `state` and `episode_start` are for recurrent policies, and are ignored.
        """
        run, exploring = self._run, not checks.flag("deterministic", deterministic)
        values = run.values(run.spaces.checked(observation, batch=True), exploring)
        shape = tuple(values.mean.shape)
        if mask is not None and action_masks is not None:
            raise ValueError("mask and action_masks are two names for one argument, so pass only one")
        masks = [each for each in (mask, action_masks, run.spaces.actions.mask_in(observation)) if each is not None]
        if not masks and run.rollout.masked:
            raise ValueError(
                'mask must be given, since this task forbids some actions: pass mask=info["action_mask"], or '
                "mask=env.action_masks()"
            )
        allowed = run.spaces.actions.allowed("mask", masks[0], shape[:-1]) if masks else None
        scores = values.at(run.draw_to_predict(*shape[:-1])) if exploring else values.mean
        return run.spaces.actions.decoded(best(scores.numpy(force=True), allowed)), None

    def values(self, observation: Any) -> IndexedValues:
        """Each action's value, for one observation or a batch. The norm of `factor` is its deviation."""
        return self._run.values(self._run.spaces.checked(observation, batch=True))

    def metrics(self) -> dict[str, float]:
        """Figures for a logger, with the same keys at every call. They show what training does, and prove nothing.

        Besides `steps` and `episodes` there are four averages over about the last 100 batches or steps, in units of
        reward. `value_mean` and `value_spread` are the mean and deviation of the replayed actions' values.
        `factor_replayed` is the factor's norm on those actions, and `factor_new` on actions as exploring takes them.
        """
        return {"steps": float(self.steps), "episodes": float(self.episodes)} | self._run.learner.diagnostics.metrics()

    @classmethod
    def load(
        cls,
        path: FilePath,
        *,
        env: "Env | None" = None,
        features: nn.Module | None = None,
        device: torch.device | str = "cpu",
    ) -> Self:
        """The agent saved at `path`. Nothing is unpickled, so what is code has to be given again.

        Args:
            path: A file from `save`.
            env: An environment like the first, with any number of rows, in which it starts new episodes. Without one
                the agent can predict, but not learn. Its `NormalizeObservation` and `NormalizeReward` get the saved
                statistics, and an agent that was trained under the first cannot be loaded without it.
            features: If the agent had your own network, one built the same way. Its weights do not matter.
            device: Where the networks live from now on.
        """
        state = archive.read(path, cls._file_kind())
        with archive.checking_contents(path):
            spaces, settings = Spaces(**state["spaces"]), Hyperparameters(**state["settings"])
            normalisers = restored_normalisers(state)
        given = spaces if env is None else Spaces.of(env)
        if given != spaces:
            raise ValueError(f"env must have {spaces}, as when {path} was saved, got {given}")
        require_normalisers(normalisers, env, path)
        if features is None and settings.hidden is None:
            raise ValueError(f"{path} was saved with your own feature network; pass features= to load")
        if features is not None and settings.hidden is not None:
            raise ValueError(f"features must be None, since {path} was saved with the default network")
        run = Run(
            env, replace(spaces, rows=given.rows, vector=given.vector), settings, features, _checked_device(device)
        )
        for network in run.learner.networks if features is not None else ():
            network.require_layers_of(state)
        with archive.checking_contents(path):
            agent = cls._from_state(
                state | {"run": run} | ({} if given.rows == spaces.rows else {"lead": None, "surplus": 0})
            )
        if env is not None:
            set_normalisers(env, normalisers)
            run.rollout.normalisers = normalisers_of(env)
        return agent

    network: nn.Module = read_only(
        "_run.learner.network",
        "What is trained: a module with the parts `value` and `explorer`, or the published rule's `HyperNetwork`.",
    )
    steps: int = read_only("_run.steps", "The steps taken so far.")
    episodes: int = read_only("_run.episodes", "The episodes finished so far.")

    @property
    def evaluations(self) -> list[Evaluation]:
        """The `steps` and the `mean_return` of each evaluation that `learn` has made. A file keeps them."""
        return list(self._run.evaluations)

    @property
    def learning_rate(self) -> float:
        """The one in use. Set it to a number, or to a function of the steps so far, at any time."""
        return self._run.settings.learning_rate

    @learning_rate.setter
    def learning_rate(self, rate: float | Schedule) -> None:
        self._run.set_learning_rate(rate)

    @atomic
    def reseed(self, seed: Seed = None) -> Self:
        """Take new random streams, keep all that is known, and return this agent. The episode keeps its index."""
        self._run.seed(seeds.fresh_entropy(seed, "DeepHyperAgent", self.steps))
        self._seeded = seed is not None
        return self

    def _diverge(self) -> None:
        if not self._seeded:
            self.reseed()

    def __repr__(self) -> str:
        return f"<DeepHyperAgent dim={self._run.settings.dim}, steps={self.steps}, episodes={self.episodes}>"

    def _call(self, callback: Callable[[dict[str, float]], bool | None], outcome: Outcome) -> bool | None:
        """A callback may use the environment, as a user may between two calls of `learn`."""
        rollout = self._run.rollout
        if rollout.running:
            rollout.leave()
        verdict = callback(self._log(outcome))
        rollout.rejoin()
        return verdict

    def _log(self, outcome: Outcome) -> dict[str, float]:
        log = {
            "steps": self.steps,
            "episodes": self.episodes,
            "episode_return": outcome.episode_return,
            "episode_length": outcome.episode_length,
            "loss": self._run.loss,
            "is_success": outcome.info.get("is_success"),
            "eval_return": self._run.evaluations[-1].mean_return if self._run.evaluations else None,
        }
        return self.metrics() | {name: value for name, value in log.items() if value is not None}

    def _state(self) -> State:
        """A pickle or a copy also takes along what no file can hold, and so goes on in mid-episode."""
        run = self._run
        live = run.rollout, run.indices, run.factory.users_features, run.factory.device, run.schedule
        return state_of(self) | {"live": live}

    def _build_for(self, state: State) -> None:
        if "live" not in state:  # `load` brings a run that it has built on the caller's environment
            self._run = state["run"]
            return
        rollout, indices, features, device, schedule = state["live"]
        self._run = Run(None, Spaces(**state["spaces"]), Hyperparameters(**state["settings"]), features, device)
        self._run.schedule = schedule
        self._run.rollout, self._run.indices = copy.deepcopy((rollout, indices), {id(rollout.driver): rollout.driver})


def _checked_device(device: torch.device | str) -> torch.device:
    try:
        probe = torch.zeros(1, device=device)
        probe.item()  # the meta device makes tensors, but holds no numbers
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise ValueError(f"device must be one that PyTorch can use here, got {checks.short_repr(device)}") from error
    return probe.device
