"""HyperAgent with a neural network, for Gymnasium environments."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
import torch
from torch import nn
from tqdm.auto import tqdm

from seqproj._support import archive, checks, seeds
from seqproj._support.archive import FilePath, State
from seqproj._support.arrays import ArrayLike
from seqproj._support.saving import Saveable, checking_contents
from seqproj._support.seeds import Seed
from seqproj.agents._deep.drivers import Env, driver_of
from seqproj.agents._deep.rollout import Outcome
from seqproj.agents._deep.run import Run, best
from seqproj.agents._deep.settings import FOR_ENV, Settings
from seqproj.agents._deep.spaces import Spaces
from seqproj.agents._deep.values import IndexedValues

_HIDDEN = (64, 64)


class DeepHyperAgent(Saveable):
    """Q-learning that explores by following one randomly indexed value function for a whole episode.

    No theorem covers it. The method is that of Li, Xu, Han and Luo (2024); see docs/how-to/deep.md. These defaults are
    for sparse rewards of size about 1, as in DeepSea. For other tasks, start from `for_env`.

    Args:
        env: A Gymnasium environment, or a vector of them, whose observations are Box or Discrete, or a Dict or
            Tuple of them. Its actions are Discrete, or MultiDiscrete or MultiBinary with at most 1024 combinations.
        dim: M, the length of the index and of each transition's z.
        features: Your own network, from a batch of observations to `(n, width)`. The agent trains a copy.
        hidden: The widths of the default network's ReLU layers, 64 and 64 unless given.
        noise_std: σ, the size of the perturbation of each target, in units of reward. The default suits
            deterministic problems; raise it towards the size of the noise in the returns.
        prior_scale: How unsure the agent starts out, which is what drives it to untried actions.
        gamma: The discount. After a time limit the target still bootstraps.
        learning_rate: Adam's.
        batch_size: The transitions in a gradient step.
        buffer_size: The transitions kept. By default a million, or fewer if their distinct observations pass 1 GiB.
        learning_starts: The steps taken before the first gradient step.
        train_every: The steps between gradient steps.
        target_every: The gradient steps between copies to the target network.
        device: Where the networks live.
        seed: None, an integer, a `SeedSequence` or a `Generator`. It seeds every reset of `env` too.
    """

    __slots__ = ("_run",)

    def __init__(
        self,
        env: Env,
        *,
        dim: int = 16,
        features: nn.Module | None = None,
        hidden: Sequence[int] | None = None,
        noise_std: float = 0.001,
        prior_scale: float = 10.0,
        gamma: float = 0.99,
        learning_rate: float = 1e-3,
        batch_size: int = 128,
        buffer_size: int | None = None,
        learning_starts: int = 128,
        train_every: int = 1,
        target_every: int = 4,
        device: torch.device | str = "cpu",
        seed: Seed = None,
    ) -> None:
        options = {
            "dim": dim,
            "hidden": hidden,
            "noise_std": noise_std,
            "prior_scale": prior_scale,
            "gamma": gamma,
            "learning_rate": learning_rate,
            "batch_size": batch_size,
            "buffer_size": buffer_size,
            "learning_starts": learning_starts,
            "train_every": train_every,
            "target_every": target_every,
        }
        self._start(env, seed, features=features, device=device, split=False, **options)

    @classmethod
    def for_env(cls, env: Env, *, seed: Seed = None, **options: Any) -> Self:
        """An agent for ordinary tasks, with one rule for all of them. It obeys the environment's action masks.

        It finds the scale of the observations and the rewards as it goes, and keeps exploration out of its values.
        It promises good settings and not fixed ones, so a later release may change a seeded run.
        `options` are the constructor's, with `dim=8`, `learning_rate=0.0015` and `train_every=2` by default.
        Three have other meanings.

        Other Parameters:
            prior_scale: A multiple of the exploration that it chooses for itself; 1 by default.
            noise_std: σ, as a share of the prior.
            target_every: At each gradient step the target moves one part in this many; 20 by default.
        """
        if unknown := options.keys() - FOR_ENV.keys():
            raise TypeError(f"for_env takes the options {', '.join(FOR_ENV)}, got {', '.join(sorted(unknown))}")
        agent = cls.__new__(cls)
        agent._start(env, seed, split=True, **FOR_ENV | options)
        return agent

    def _start(
        self, env: Env, seed: Seed, features: nn.Module | None, device: torch.device | str, **options: Any
    ) -> None:
        if features is not None and options["hidden"] is not None:
            raise ValueError(f"hidden must be None when features is given, got {checks.short_repr(options['hidden'])}")
        if features is None and options["hidden"] is None:
            options["hidden"] = _HIDDEN
        settings, spaces = Settings(**options), Spaces.of(env, options["split"])
        # Building can still refuse, and a refusal must not advance the caller's generator.
        entropy = seeds.entropy(copy.deepcopy(seed), "DeepHyperAgent")
        self._run = Run(driver_of(env), spaces, settings, features, _checked_device(device), entropy)
        seeds.entropy(seed, "DeepHyperAgent")

    def learn(
        self,
        total_steps: int,
        *,
        callback: Callable[[dict[str, float]], bool | None] | None = None,
        progress_bar: bool = False,
    ) -> Self:
        """Take `total_steps` more steps. Two calls are the same as one with their sum.

        In a vector environment each row's transition is a step, so a call may take a few more, and the next fewer.
        After each episode `callback` gets `metrics()`, with `episode_return`, `episode_length`, and where they exist
        `loss` and `is_success`. If it returns False, learning stops.
        """
        total_steps, run = checks.integer("total_steps", total_steps, 0), self._run
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function or None, got {checks.short_repr(callback)}")
        with tqdm(total=total_steps, unit="step", disable=not checks.flag("progress_bar", progress_bar)) as bar:
            run.rollout.rejoin()
            goal, run.surplus = run.steps - run.surplus + total_steps, 0
            while run.steps < goal:
                outcomes = run.step()
                bar.update(min(len(outcomes), total_steps - bar.n))
                for outcome in (outcome for outcome in outcomes if outcome.over):
                    bar.set_postfix(episodes=run.episodes, last_return=outcome.episode_return, refresh=False)
                    verdict = None if callback is None else self._call(callback, outcome)
                    if isinstance(verdict, bool | np.bool_) and not verdict:
                        goal = run.steps
            run.surplus = run.steps - goal
            run.rollout.leave()
        return self

    def predict(
        self,
        observation: Any,
        deterministic: bool = True,
        *,
        mask: ArrayLike | None = None,
        state: object = None,
        episode_start: object = None,
    ) -> tuple[Any, None]:
        """`(action, None)` for one observation, or `(actions, None)` for a batch, as in Stable-Baselines3.

        The action is the best by the mean values, or else the best under a fresh index.
        `mask` is true for the allowed actions, and may have a row for each observation. `state` and `episode_start`
        are ignored: they are for recurrent policies, and `evaluate_policy` always passes them.
        """
        run, exploring = self._run, not checks.flag("deterministic", deterministic)
        values = run.values(run.spaces.checked(observation, batch=True), exploring)
        shape = tuple(values.mean.shape)
        allowed = None if mask is None else run.spaces.actions.allowed("mask", mask, shape[:-1])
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
        env: Env | None = None,
        features: nn.Module | None = None,
        device: torch.device | str = "cpu",
    ) -> Self:
        """The agent saved at `path`. Nothing is unpickled, so what is code has to be given again.

        Args:
            path: A file from `save`.
            env: An environment like the first. Without one the agent can predict, but not learn. With another number
                of rows, it starts new episodes.
            features: If the agent had your own network, one built the same way. Its weights do not matter.
            device: Where the networks live from now on.
        """
        state = archive.read(path, cls._file_kind())
        with checking_contents(path):
            spaces, settings = Spaces(**state["spaces"]), Settings(**state["settings"])
        given = spaces if env is None else Spaces.of(env)
        if given != spaces:
            raise ValueError(f"env must have {spaces}, as when {path} was saved, got {given}")
        if features is None and settings.hidden is None:
            raise ValueError(f"{path} was saved with your own feature network; pass features= to load")
        if features is not None and settings.hidden is not None:
            raise ValueError(f"features must be None, since {path} was saved with the default network")
        agent = cls.__new__(cls)
        driver, now = None if env is None else driver_of(env), replace(spaces, rows=given.rows, vector=given.vector)
        agent._run = Run(driver, now, settings, features, _checked_device(device))
        for network in agent._run.learner.networks if features is not None else ():
            network.require_layers_of(state)
        with checking_contents(path):
            agent._run.restore(state, episodes=(given.rows, given.vector) == (spaces.rows, spaces.vector))
        return agent

    @property
    def network(self) -> nn.Module:
        """The `HyperNetwork` that is being trained. From `for_env`, a module with the parts `value` and `explorer`."""
        return self._run.learner.network

    @property
    def steps(self) -> int:
        """The steps taken so far."""
        return self._run.steps

    @property
    def episodes(self) -> int:
        """The episodes finished so far."""
        return self._run.episodes

    def reseed(self, seed: Seed = None) -> Self:
        """Take new random streams, keep all that is known, and return this agent. The episode keeps its index."""
        self._run.seed(seeds.fresh_entropy(seed, "DeepHyperAgent", self.steps))
        return self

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
        }
        return self.metrics() | {name: value for name, value in log.items() if value is not None}

    def _file_state(self) -> State:
        return {"spaces": asdict(self._run.spaces), "settings": asdict(self._run.settings)} | self._run.state()

    def _state(self) -> State:
        """A pickle or a copy also takes along what no file can hold."""
        run = self._run
        live = {"driver": run.rollout.driver, "left_at": run.rollout.left_at, "device": run.factory.device}
        return self._file_state() | live | {"features": run.factory.users_features}

    def _restore(self, state: State) -> None:
        spaces, settings = Spaces(**state["spaces"]), Settings(**state["settings"])
        # Version 1 pickled the bare environment.
        driver = state.get("driver") if state.get("env") is None else driver_of(state["env"])
        self._run = Run(driver, spaces, settings, state["features"], state["device"])
        self._run.restore(state)
        self._run.rollout.left_at = state["left_at"]


def _checked_device(device: torch.device | str) -> torch.device:
    try:
        probe = torch.zeros(1, device=device)
        probe.item()  # the meta device makes tensors, but holds no numbers
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise ValueError(f"device must be one that PyTorch can use here, got {checks.short_repr(device)}") from error
    return probe.device
