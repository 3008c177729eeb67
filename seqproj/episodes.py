"""Which rows of a vector environment's step are real transitions, and what is in them."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import iterate

from seqproj._base import checks
from seqproj.types import Bools

AnyVectorEnv: TypeAlias = "VectorEnv[Any, Any, Any]"
Info: TypeAlias = dict[str, Any]
StepResult: TypeAlias = tuple[Any, Any, Any, Any, Info]


@dataclass(frozen=True, eq=False)
class Transition:
    """One real step of one environment. Its observations and its action are copies.

    Attributes:
        observation: What the agent saw.
        action: What it did.
        reward: What it was paid.
        next_observation: Where that led. At an episode's end it is the last observation, in every autoreset mode.
        terminated: Whether the task itself ended. Only then should a target stop bootstrapping.
        truncated: Whether the episode was cut short, as by a time limit.
        info: This environment's `info` for this step.
    """

    observation: Any
    action: Any
    reward: float
    next_observation: Any
    terminated: bool
    truncated: bool
    info: Info


class Episodes:
    """Follows each sub-environment through its steps and resets."""

    def __init__(self, env: AnyVectorEnv) -> None:
        mode = env.metadata.get("autoreset_mode")
        if mode is not None and env.metadata is env.unwrapped.metadata:
            # Before Gymnasium 1.4, all vector environments of one task share that dictionary, so the last wins.
            mode = getattr(env.unwrapped, "autoreset_mode", mode)
        if mode not in [*AutoresetMode, *(known.value for known in AutoresetMode)]:
            raise ValueError(f"env.metadata['autoreset_mode'] must be an AutoresetMode, got {checks.short_repr(mode)}")
        self._env, self.mode = env, AutoresetMode(mode)
        self.observations: list[Any] = []
        # Rows whose next step is no transition: it is their reset, or it goes past their end.
        self._ended: Bools = np.zeros(env.num_envs, dtype=bool)

    def after_reset(self, observations: Any, mask: Bools | None) -> None:
        """Note a reset of the rows in `mask`, or of all."""
        before, self.observations = self.observations, self._rows(observations)
        base = self._env.unwrapped
        if isinstance(base, AsyncVectorEnv) and not base.shared_memory and self.mode is AutoresetMode.NEXT_STEP:
            return  # without shared memory, Gymnasium's worker still carries out an autoreset that was due
        if mask is None or not before:
            self._ended[:] = False
            return
        self._ended &= ~np.asarray(mask, dtype=bool)
        if not isinstance(base, SyncVectorEnv | AsyncVectorEnv):
            # A native environment, such as CartPole's, may ignore the mask and reset every row.
            self._ended &= [data_equivalence(*pair, exact=True) for pair in zip(before, self.observations, strict=True)]

    def after_step(self, actions: Any, result: StepResult) -> list[tuple[int, Transition]]:
        """Note a step, and return its real transitions with their rows."""
        before, real = self.observations, np.flatnonzero(~self._ended).tolist()
        self.observations = self._rows(result[0])
        if self.mode is not AutoresetMode.SAME_STEP:
            self._ended = np.logical_or(np.asarray(result[2]), np.asarray(result[3]))
        taken = list(iterate(self._env.action_space, actions))
        return [(row, self._transition(row, before[row], taken[row], result)) for row in real]

    def info_of(self, row: int, infos: Info | list[Info]) -> Info:
        return infos[row] if isinstance(infos, list) else dict(_entries(infos, row, self._env.num_envs))

    def _transition(self, row: int, before: Any, action: Any, result: StepResult) -> Transition:
        _, rewards, terminations, truncations, infos = result
        terminated, truncated = bool(terminations[row]), bool(truncations[row])
        after, info = self.observations[row], self.info_of(row, infos)
        if self.mode is AutoresetMode.SAME_STEP and (terminated or truncated):
            after, info = info["final_obs"], info.get("final_info", {})
        return Transition(before, action, float(rewards[row]), deepcopy(after), terminated, truncated, info)

    def _rows(self, observations: Any) -> list[Any]:
        """Copies, since `copy=False` and native environments write every step into one buffer."""
        return list(iterate(self._env.observation_space, deepcopy(observations)))


def _entries(infos: Info, row: int, n_rows: int) -> Iterator[tuple[str, Any]]:
    """One row of a vector `info`. Native environments may leave out masks, or give one value for all rows."""
    for key, value in infos.items():
        mask = infos.get(f"_{key}")
        if str(key).startswith("_") or (mask is not None and not mask[row]):
            continue
        if isinstance(value, dict):
            yield key, dict(_entries(value, row, n_rows))
        else:
            shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
            yield key, value[row] if shape[:1] == (n_rows,) else value
