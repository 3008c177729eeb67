"""The wrapper for a vector environment."""

from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from seqproj import SequentialProjector
from seqproj._episodes import AnyVectorEnv, Episodes, Info, StepResult
from seqproj.envs._wrappers.feed import Features, Feed, checked_key, first_of


class VectorProjectTransitions(VectorWrapper):
    """`ProjectTransitions` for a vector environment, in any autoreset mode. It takes the same arguments.

    One projector, in this process, takes the real transitions in the order of their rows; `features` sees one
    at a time. Each entry of `info[key]` has a row per environment, and `info["_" + key]` is true where a row
    was projected.

    Attributes:
        interrupted_step: What `step` would have returned, if the features or the projector made it raise.
            One row's error does not keep the other rows from the projector.

    Raises:
        TypeError: If `env` is not a vector environment. The other errors of `ProjectTransitions` apply too.
        ValueError: If `env.metadata` names no autoreset mode.

    >>> projector = SequentialProjector(dim=64, seed=0)
    >>> envs = VectorProjectTransitions(gymnasium.make_vec("CartPole-v1", 3), projector, lambda step: step.reward)
    >>> _ = envs.reset(seed=0)
    >>> figures = envs.step(np.array([0, 1, 0]))[-1]["seqproj"]
    >>> figures["z"].shape, figures["t"]
    ((3, 64), array([1, 2, 3]))
    """

    def __init__(
        self,
        env: AnyVectorEnv,
        projector: SequentialProjector,
        features: Features,
        *,
        measure_every: int | None = None,
        key: str = "seqproj",
        delta: float = 0.05,
    ) -> None:
        if not isinstance(env, VectorEnv):
            raise TypeError(
                f"env must be a gymnasium.vector.VectorEnv, got a {type(env).__name__}; "
                "a single environment takes ProjectTransitions"
            )
        super().__init__(env)
        self._figures_key = checked_key(key, env)
        self._feed = Feed(projector, features, measure_every, delta)
        self._episodes = Episodes(env)
        self.interrupted_step: StepResult | None = None

    @property
    def projector(self) -> SequentialProjector:
        """The projector that is fed."""
        return self._feed.projector

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Any, Info]:
        """Reset the environments. The projector is left as it is.

        Args:
            seed: For the vector environment: an integer, or a list with one for each row.
            options: For it too. With "reset_mask", only those rows are reset.

        Returns:
            Its observations and `info`.
        """
        mask = (options or {}).get("reset_mask")  # read it now: Gymnasium pops it
        observations, infos = self.env.reset(seed=seed, options=options)
        self._episodes.after_reset(observations, mask)
        self.interrupted_step = None
        return observations, infos

    def step(self, actions: Any) -> StepResult:
        """Step the environments, and then the projector, once for each real transition.

        The first error from `features` or the projector is passed on, and the step's result is then in
        `interrupted_step`.

        Args:
            actions: One for each environment.

        Returns:
            The vector environment's five results, with the figures in `info[key]`.

        Raises:
            ResetNeeded: Before this wrapper's `reset`.
        """
        if not self._episodes.observations:
            raise gymnasium.error.ResetNeeded("call reset() on this wrapper before step()")
        self.interrupted_step = None
        taken = deepcopy(actions)
        result = self.env.step(actions)
        outcomes = {row: self._feed.take(transition) for row, transition in self._episodes.after_step(taken, result)}
        projected = {row: figures for row, (figures, _) in outcomes.items() if figures is not None}
        result = (*result[:4], result[4] | self._batched(projected))
        if errors := [error for _, error in outcomes.values() if error is not None]:
            self.interrupted_step = result
            raise first_of(errors)
        return result

    def _batched(self, projected: dict[int, Info]) -> Info:
        """Gymnasium's layout, with a mask beside each entry. The entries are there even if every row is masked."""
        blank = self._feed.blank()
        rows = [projected.get(row, blank) for row in range(self.num_envs)]
        mask = np.array([row in projected for row in range(self.num_envs)])
        columns = {name: np.array([figures[name] for figures in rows]) for name in blank}
        masks = {f"_{name}": mask.copy() for name in blank}
        return {self._figures_key: columns | masks, f"_{self._figures_key}": mask}
