"""Wrappers that add an exploration bonus to the rewards."""

from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from seqproj._base import checks
from seqproj.envs._transitions import OnTransitions, OnVectorTransitions
from seqproj.episodes import AnyVectorEnv, StepResult, Transition
from seqproj.novelty import Bonus, Encode, Novelty, Weight, checked_weight
from seqproj.types import FilePath, Seed

KEY = "seqproj"


class HasBonus:
    """What the three wrappers offer besides their steps."""

    _bonus: Bonus

    @property
    def novelty(self) -> Novelty:
        """What has been seen. The wrapper updates it in blocks of 256 to 1024 steps."""
        return self._bonus.novelty

    @property
    def training(self) -> bool:
        """Set it to False, as for evaluation, and nothing is learned or added."""
        return self._bonus.training

    @training.setter
    def training(self, training: bool) -> None:
        self._bonus.training = checks.flag("training", training)

    @property
    def weight(self) -> Weight:
        """As it was given, or last set. `metrics()` has the number in use."""
        return self._bonus.weight

    @weight.setter
    def weight(self, weight: Weight) -> None:
        self._bonus.weight = checked_weight(weight)

    def bonus(self, next_observations: Any) -> Any:
        """The bonus of this moment for replayed steps, to be added to the task's own rewards. It learns nothing.

        Args:
            next_observations: A batch of the observations to which the steps led, as the wrapper saw them.

        Returns:
            An array with mean 0; for tensors, a tensor on their device.
        """
        return self._bonus.of_batch(next_observations)

    def metrics(self) -> dict[str, float]:
        """Figures for a logger.

        Returns:
            The keys of `Novelty.metrics`, and `steps`; the `weight` in use; the recent mean size of the `bonus`, and
            the recent mean `novelty`; `episode_return`, the task's own mean over the last 32 episodes, or NaN before
            the first; and the number of steps that were `skipped` because their observation was not finite.
        """
        return self._bonus.metrics()

    def save(self, path: FilePath) -> None:
        """Write all that the wrapper has learned, atomically. The file holds a sample of the observations.

        Args:
            path: A path, or an open binary file.
        """
        self._bonus.save(path)

    @classmethod
    def load(
        cls, path: FilePath, env: Any, *, features: Encode | None = None, weight: Weight = None, training: bool = True
    ) -> Self:
        """Wrap `env`, and go on where the saved wrapper was. Any of the three wrappers opens another's file.

        Args:
            path: A file from `save`. Nothing is unpickled, so what is code has to be given again.
            env: An environment with the same observations, and any number of rows.
            features: If the novelty had your own, the same ones.
            weight: In place of the saved one. It is required if that was a function.
            training: As for a new wrapper.

        Raises:
            ValueError: If the file is damaged, or `env`, `features` or `weight` does not fit it.
        """
        saved = Bonus.load(path, features, weight)
        wrapper = cls(env, weight=saved.weight, episodic=saved.episodic, novelty=saved.novelty)  # type: ignore[call-arg]
        saved.resize(wrapper._bonus.n_envs)
        wrapper._use(saved)
        wrapper.training = training
        return wrapper

    def _use(self, bonus: Bonus) -> None:
        self._bonus = bonus


class ExplorationBonus(HasBonus, OnTransitions, RecordConstructorArgs):
    """Adds a bonus for novelty to each reward, so that any algorithm explores. See docs/how-to/bonus.md.

    The bonus is `weight × (novelty − its running mean)`, at the observation to which the step led. `info["seqproj"]`
    has that `bonus`, and the task's own `reward`. Whatever records episodes' returns belongs inside this wrapper.

    Args:
        env: The environment. Its actions may be of any space, and its observations of any that `Novelty` takes.
        weight: None sets it from the task's rewards, and to 0 where those guide the agent already. A number, or a
            function of the steps so far, overrules that.
        episodic: Whether a place that this episode has visited counts as not novel at all. True takes observations
            whose features are near for one place. So does None, but with your own features, whose scale it cannot
            know, it takes only those that repeat exactly.
        novelty: One of your own, as for your own `features`. It is updated in place.
        training: If False, nothing is learned or added.
        seed: For the novelty that the wrapper builds.

    Raises:
        TypeError: If `env` is a vector environment.
        ValueError: If `weight` is negative, or `novelty` is for other observations.

    >>> env = ExplorationBonus(gymnasium.make("MountainCar-v0"), seed=0)
    >>> _ = env.reset(seed=0)
    >>> env.step(0)[-1]["seqproj"]
    {'bonus': 0.0, 'reward': -1.0}
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        *,
        weight: Weight = None,
        episodic: bool | None = None,
        novelty: Novelty | None = None,
        training: bool = True,
        seed: Seed = None,
    ) -> None:
        OnTransitions.__init__(self, env, KEY)
        options: dict[str, Any] = {"weight": weight, "episodic": episodic, "training": training, "seed": seed}
        RecordConstructorArgs.__init__(self, _disable_deepcopy=True, novelty=novelty, **options)
        self._bonus = Bonus(env.observation_space, 1, novelty, **options)

    def _after_reset(self) -> None:
        self._bonus.restart()

    def _after_step(self, transition: Transition | None, result: StepResult) -> StepResult:
        if transition is None:
            return result
        (bonus,) = _bonuses(self._bonus, {0: transition})
        observation, reward, terminated, truncated, info = result
        return observation, reward + bonus, terminated, truncated, info | {KEY: figures(bonus, transition.reward)}


class VectorExplorationBonus(HasBonus, OnVectorTransitions):
    """`ExplorationBonus` for a Gymnasium vector environment, in any autoreset mode. It takes the same arguments.

    All rows share one novelty. Each entry of `info["seqproj"]` has a row for each environment, and `info["_seqproj"]`
    is true where the step was a real transition, and no reset.

    >>> envs = VectorExplorationBonus(gymnasium.make_vec("MountainCar-v0", 3), seed=0)
    >>> _ = envs.reset(seed=0)
    >>> envs.step(np.array([0, 1, 2]))[-1]["seqproj"]["reward"]
    array([-1., -1., -1.])
    """

    def __init__(
        self,
        envs: AnyVectorEnv,
        *,
        weight: Weight = None,
        episodic: bool | None = None,
        novelty: Novelty | None = None,
        training: bool = True,
        seed: Seed = None,
    ) -> None:
        super().__init__(envs, KEY)
        self._bonus = Bonus(envs.single_observation_space, envs.num_envs, novelty, weight, episodic, training, seed)

    def _after_reset(self, mask: Any) -> None:
        self._bonus.restart(None if mask is None else np.asarray(mask, bool))

    def _after_step(self, transitions: dict[int, Transition], result: StepResult) -> StepResult:
        observations, rewards, terminations, truncations, infos = result
        bonuses = dict(zip(transitions, _bonuses(self._bonus, transitions), strict=True))
        shaped = np.array(rewards, np.result_type(rewards, np.float32))
        shaped[list(bonuses)] += list(bonuses.values())
        each = {row: figures(bonus, transitions[row].reward) for row, bonus in bonuses.items()}
        return observations, shaped, terminations, truncations, self._with_figures(infos, each, figures(0.0, 0.0))


def _bonuses(bonus: Bonus, transitions: dict[int, Transition]) -> list[float]:
    for step in (steps := transitions.values()):
        require_no_figures(step.info)
    after = bonus.stacked([step.next_observation for step in steps])
    rewards, ended = [step.reward for step in steps], np.array([step.terminated or step.truncated for step in steps])
    return list(bonus.step(np.array(list(transitions)), after, rewards, ended).tolist())


def require_no_figures(info: dict[str, Any]) -> None:
    if KEY in info:
        raise ValueError(
            f"the environment's info has {KEY!r} already: add only one bonus, and give ProjectTransitions another key="
        )


def figures(bonus: float, reward: float) -> dict[str, float]:
    return {"bonus": bonus, "reward": reward}
