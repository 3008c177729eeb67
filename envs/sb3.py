"""The exploration bonus for Stable-Baselines3, which nothing else in seqproj needs."""

from typing import Any, cast

import numpy as np

try:
    from stable_baselines3.common.buffers import DictReplayBuffer, ReplayBuffer
    from stable_baselines3.common.callbacks import BaseCallback
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import (
        VecEnv,
        VecEnvWrapper,
        VecMonitor,
        VecNormalize,
        is_vecenv_wrapped,
        unwrap_vec_normalize,
        unwrap_vec_wrapper,
    )
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("seqproj.envs.sb3 needs Stable-Baselines3: pip install stable-baselines3") from error

from seqproj.envs._bonus import KEY, HasBonus, figures, require_no_figures
from seqproj.novelty import Bonus, Novelty, Weight
from seqproj.types import Seed

__all__ = ["BonusDictReplayBuffer", "BonusReplayBuffer", "LogBonus", "VecExplorationBonus"]


class VecExplorationBonus(HasBonus, VecEnvWrapper):
    """`ExplorationBonus` for a `VecEnv` of Stable-Baselines3. It takes the same arguments.

    All environments share one novelty. If nothing in `venv` records episodes, it adds a `VecMonitor`, so that the
    logged returns and `evaluate_policy` are the task's own.

    The novelty needs observations that keep their meaning. So if `venv` has a `VecNormalize`, the bonus is put inside
    that, and all is as with `VecNormalize(VecExplorationBonus(...))`.

    >>> from stable_baselines3.common.env_util import make_vec_env
    >>> venv = VecExplorationBonus(make_vec_env("MountainCar-v0", 2), seed=0)
    >>> _ = venv.reset()
    >>> venv.step(np.array([0, 1]))[-1][0]["seqproj"]
    {'bonus': 0.0, 'reward': -1.0}
    """

    def __init__(
        self,
        venv: VecEnv,
        *,
        weight: Weight = None,
        episodic: bool | None = None,
        novelty: Novelty | None = None,
        training: bool = True,
        seed: Seed = None,
    ) -> None:
        if not isinstance(venv, VecEnv):
            raise TypeError(f"venv must be a VecEnv, as from make_vec_env, got a {type(venv).__name__}")
        if is_vecenv_wrapped(venv, VecExplorationBonus):
            raise ValueError("venv must have no bonus yet, but it is wrapped in a VecExplorationBonus")
        self._envs, self._normaliser = np.arange(venv.num_envs), unwrap_vec_normalize(venv)
        if (normaliser := self._normaliser) is not None:
            options: dict[str, Any] = {"episodic": episodic, "novelty": novelty, "training": training, "seed": seed}
            normaliser.venv = inner = VecExplorationBonus(normaliser.venv, weight=weight, **options)
            self._bonus = inner._bonus
        else:
            self._bonus = Bonus(venv.observation_space, venv.num_envs, novelty, weight, episodic, training, seed)
            venv = (
                venv if is_vecenv_wrapped(venv, VecMonitor) or all(venv.env_is_wrapped(Monitor)) else VecMonitor(venv)
            )
        super().__init__(venv)

    def _use(self, bonus: Bonus) -> None:
        self._bonus = bonus
        if self._normaliser is not None:
            cast(HasBonus, self._normaliser.venv)._use(bonus)

    def reset(self) -> Any:
        """Reset the environments. What the wrapper has learned stays."""
        observations = self.venv.reset()
        self._bonus.restart()
        return observations

    def step_wait(self) -> Any:
        """The environments' four results, with the bonus in the rewards, and `"seqproj"` in each `info`."""
        after, rewards, ended, infos = result = self.venv.step_wait()
        if self._normaliser is not None:
            return result
        require_no_figures(infos[0])
        if ended.any():  # those rows show their next episodes already
            rows = zip(_rows(after), ended, infos, strict=True)
            after = self._bonus.stacked([info["terminal_observation"] if end else row for row, end, info in rows])
        bonuses = self._bonus.step(self._envs, after, rewards, ended)
        for info, bonus, reward in zip(infos, bonuses.tolist(), rewards.tolist(), strict=True):
            info[KEY] = found = _Figures(figures(bonus, reward))
            found.wrapper = self
        return result[0], (rewards + bonuses).astype(np.float32), ended, infos


def _rows(batch: Any) -> list[Any]:
    if isinstance(batch, dict):
        return [dict(zip(batch, row, strict=True)) for row in zip(*batch.values(), strict=True)]
    return list(zip(*batch, strict=True) if isinstance(batch, tuple) else batch)


class _Figures(dict[str, float]):
    """It tells a replay buffer which wrapper the step came from. A copy is a plain dict."""

    __slots__ = ("wrapper",)
    wrapper: VecExplorationBonus

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class BonusReplayBuffer(ReplayBuffer):
    """Stores the task's own rewards, and adds the bonus of the moment to each sampled batch.

    Pass it as `replay_buffer_class` to SAC, TD3 or DQN, on an environment under `VecExplorationBonus`. It finds that
    wrapper by the steps that it is given, so a model and its buffer are saved and loaded as usual.
    """

    _wrapper: VecExplorationBonus | None = None

    def add(self, obs: Any, next_obs: Any, action: Any, reward: Any, done: Any, infos: list[dict[str, Any]]) -> None:
        """Store a step of each environment, without its bonus."""
        if not isinstance(first := infos[0].get(KEY), _Figures):
            raise ValueError(f"{type(self).__name__} needs an environment that is wrapped in VecExplorationBonus")
        own, bonus = (np.array([info[KEY][name] for info in infos]) for name in ("reward", "bonus"))
        if (np.abs(own + bonus - reward) > 1e-5 * (np.abs(own) + np.abs(bonus))).any():
            raise ValueError("a wrapper outside VecExplorationBonus has changed the rewards; put it inside")
        self._wrapper = first.wrapper
        super().add(obs, next_obs, action, own, done, infos)

    def sample(self, batch_size: int, env: VecNormalize | None = None) -> Any:
        """A batch, with a fresh bonus in its rewards."""
        batch, wrapper = super().sample(batch_size), self._wrapper
        before, after, rewards = (_mapped(lambda each: each.cpu().numpy(), batch[field]) for field in (0, 2, 4))
        bonus = wrapper.bonus(_as_seen(after, wrapper.observation_space))[:, None] if wrapper else 0.0
        rewards = self._normalize_reward(rewards + bonus, env)
        before, after = (_mapped(self.to_torch, self._normalize_obs(each, env)) for each in (before, after))
        return batch._replace(observations=before, next_observations=after, rewards=self.to_torch(rewards.astype("f4")))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_wrapper": None}


class BonusDictReplayBuffer(BonusReplayBuffer, DictReplayBuffer):
    """`BonusReplayBuffer` for Dict observations."""


def _mapped(function: Any, batch: Any) -> Any:
    return {key: function(part) for key, part in batch.items()} if isinstance(batch, dict) else function(batch)


def _as_seen(batch: Any, space: Any) -> Any:
    """A model puts an image's channels first, and a buffer gives a Discrete observation an axis."""
    if isinstance(batch, dict):
        return {key: _as_seen(part, space[key]) for key, part in batch.items()}
    if batch.ndim == 4 and batch.shape[1:] != space.shape:
        return np.moveaxis(batch, 1, -1)
    return batch if space.shape else batch[:, 0]


class LogBonus(BaseCallback):
    """A callback that puts the `metrics()` of the model's `VecExplorationBonus` in its logger, under "seqproj/"."""

    def _on_training_start(self) -> None:
        if (wrapper := unwrap_vec_wrapper(self.training_env, VecExplorationBonus)) is None:
            raise ValueError("LogBonus needs an environment that is wrapped in VecExplorationBonus")
        self._wrapper: Any = wrapper
        self._due = 0

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        if self.num_timesteps >= self._due:  # off-policy, a rollout may be a single step
            self._due, self._metrics = self.num_timesteps + 256, self._wrapper.metrics()
        for name, value in self._metrics.items():
            self.logger.record(f"{KEY}/{name}", value)
