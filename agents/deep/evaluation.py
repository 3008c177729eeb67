"""The greedy policy's return on a second environment, and the files that `learn` writes as it goes."""

import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from seqproj._base import checks
from seqproj.agents.deep.loop import Evaluation, Run, best
from seqproj.agents.deep.rollout import (
    OBSERVATIONS,
    REWARDS,
    Rollout,
    has_time_limit,
    layers,
    normalisers_of,
    require_normalisers,
    set_normalisers,
)
from seqproj.agents.deep.spaces import Env, Spaces

LONGEST_EPISODE = 10_000  # steps, where the environment has no time limit


def require_alike(run: Run, env: Env, name: str) -> None:
    if (given := Spaces.of(env)) != run.spaces:
        raise ValueError(f"{name} must have {run.spaces}, as the agent does, got {given}")
    require_normalisers(run.rollout.normalisers, env, "this agent")
    if normalisers_of(env)[REWARDS] or any(getattr(vars(each).get("_bonus"), "training", 0) for each in layers(env)):
        raise ValueError(f"{name} must pay the task's own rewards, so leave out NormalizeReward and any bonus")


def greedy_return(run: Run, env: Env, episodes: int, seed: int) -> float:
    """Each row plays its own share of the episodes, since the first to end would be the short ones."""
    spaces, returns = Spaces.of(env, run.settings.split), list[float]()
    rollout, longest = Rollout(env, spaces), math.inf if has_time_limit(env) else LONGEST_EPISODE
    left = (episodes + np.arange(spaces.rows)) // spaces.rows
    set_normalisers(env, {OBSERVATIONS: run.rollout.normalisers.get(OBSERVATIONS, [])})
    with _statistics_fixed(env):
        while left.any():
            rollout.begin(seed * 10**6 + len(returns))
            playing = left > 0
            while playing.any():
                values = run.values(rollout.observations).mean.numpy(force=True)
                for step in rollout.step(best(values, rollout.allowed).tolist()):
                    if playing[step.row] and (step.over or step.episode_length >= longest):
                        returns.append(step.episode_return)
                        playing[step.row], left[step.row] = False, left[step.row] - 1
    return float(np.mean(returns))


@contextmanager
def _statistics_fixed(env: Env) -> Iterator[None]:
    updating: list[Any] = [each for each in layers(env) if vars(each).get("_update_running_mean")]
    try:
        for each in updating:
            each.update_running_mean = False
        yield
    finally:
        for each in updating:
            each.update_running_mean = True


class Milestones:
    """What `learn` does whenever the agent's steps pass a multiple of an interval."""

    def __init__(
        self,
        run: Run,
        save: Callable[[Path], None],
        eval_env: "Env | None",
        eval_every: int,
        eval_episodes: int,
        best_path: str | os.PathLike[str] | None,
        checkpoint_path: str | os.PathLike[str] | None,
        checkpoint_every: int,
    ) -> None:
        self._run, self._save, self._env, self._seen = run, save, eval_env, run.steps
        self._eval_every, self._episodes = (
            checks.integer("eval_every", eval_every),
            checks.integer("eval_episodes", eval_episodes),
        )
        self._checkpoint_every = checks.integer("checkpoint_every", checkpoint_every)
        self._best, self._checkpoint = _writable("best_path", best_path), _writable("checkpoint_path", checkpoint_path)
        if self._best is not None and eval_env is None:
            raise ValueError("best_path needs an eval_env, on which to find the best agent")
        if self._best is not None and self._best == self._checkpoint:
            raise ValueError(f"best_path and checkpoint_path must differ, got {str(self._best)!r} for both")
        if eval_env is not None:
            require_alike(run, eval_env, "eval_env")
            if run.rollout.driver and set(map(id, layers(eval_env))) & set(map(id, layers(run.rollout.driver.env))):
                raise ValueError(
                    "eval_env must be a second environment, since evaluating would end the agent's episodes"
                )

    def after_step(self) -> None:
        before, self._seen = self._seen, self._run.steps
        evaluate, write = (
            self._seen // every > before // every for every in (self._eval_every, self._checkpoint_every)
        )
        if evaluate or write:
            self._pass(evaluate, write)

    def finish(self) -> None:
        """A run too short for any evaluation gets one now, so that there is a best agent."""
        self._pass(evaluate=not self._run.evaluations, write=True)

    def _pass(self, evaluate: bool, write: bool) -> None:
        run, improved = self._run, False
        if self._env is None and self._checkpoint is None:
            return
        if run.rollout.driver is not None:
            run.rollout.normalisers = normalisers_of(run.rollout.driver.env)  # those in other processes are copies
        if self._env is not None and evaluate:
            mean = greedy_return(run, self._env, self._episodes, seed=0)
            improved = all(mean >= earlier.mean_return for earlier in run.evaluations)
            run.evaluations.append(Evaluation(run.steps, mean))
        # The checkpoint must know of the best, or a run resumed from it would replace that by a worse one.
        for path, due in ((self._checkpoint, write or improved), (self._best, improved)):
            if path is not None and due:
                name = re.sub(r"\{steps(:0\d+d?)?\}", lambda field: field[0].format(steps=run.steps), path.name)
                self._save(path.with_name(name))


def _writable(name: str, path: str | os.PathLike[str] | None) -> Path | None:
    """Refuse now what would fail hours into a run."""
    if path is None:
        return None
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be a string, a Path or None, got {checks.short_repr(path)}")
    if (file := Path(path).resolve()).is_dir() or not (file.parent.is_dir() and os.access(file.parent, os.W_OK)):
        raise ValueError(f"{name} must be a file in a folder that exists and can be written to, got {str(path)!r}")
    return file
