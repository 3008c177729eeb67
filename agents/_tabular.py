"""HyperAgent for a table of states and actions."""

import math
from typing import Self

import numpy as np

from seqproj._projector.bank import ProjectorBank, bank_of
from seqproj._projector.streams import ScalarStreams
from seqproj._support import checks, seeds
from seqproj._support.archive import State
from seqproj._support.arrays import ArrayLike, Floats, Ints, as_numpy
from seqproj._support.limits import require_memory
from seqproj._support.locking import exclusive
from seqproj._support.saving import Saveable, generator_state, restore_array, restore_generator
from seqproj._support.seeds import Seed
from seqproj.agents._fixed import FixedSettings
from seqproj.agents._masks import checked_mask
from seqproj.agents._transitions import Transitions

# The least noise, in units of a return; what a transition that is sure to surprise adds, in units of a step's reward.
_LEAST_NOISE = 0.01
_TRANSITION_NOISE = 0.2
_TOLERANCE = 1e-6

_ONE = np.ones(1)


class TabularHyperAgent(FixedSettings, Saveable):
    """Explores by planning on its empirical model, with noise on each pair that shrinks as the pair is visited.

    Each state-action pair is a stream of a `ProjectorBank`, with `x0 = √ridge` and `x = 1` at each visit. An
    episode draws a Gaussian index ξ for each state, and acts greedily on the solution of

        Q = Σ_visits (r + γ max Q(s', ·)) / (visits + ridge) + ⟨σ sum / S, ξ⟩.

    Args:
        n_states: States are the integers below this, or one-hot arrays of this size.
        n_actions: Actions are the integers below this.
        dim: M.
        gamma: The discount, from 0 to 0.9999.
        ridge: The prior's weight, in visits. An unvisited pair has the deviation `σ/√ridge`.
        noise_std: σ. By default it grows from `0.01 · value_scale` with the randomness seen in rewards and transitions.
        value_scale: The rough size of the best return. It only sets the default σ and the planner's tolerance. By
            default it is learned from the rewards, so that their unit does not matter.
        eps: Half the width of the bank's band.
        distribution: The bank's vectors: "sphere", "coin", "gaussian" or "balanced".
        seed: None, an integer, a `SeedSequence` or a `Generator`. With None, a copy, a pickle or a forked process
            draws numbers of its own.

    Raises:
        ValueError: If an argument is out of range, or the tables would pass the memory limit.

    >>> agent = TabularHyperAgent(n_states=1, n_actions=2, seed=0)
    >>> for _ in range(20):
    ...     action = agent.act(0)
    ...     agent.update(0, action, reward=action, next_state=0, terminated=True)
    ...     agent.end_episode()
    >>> agent.q_values().round(2)
    array([[0., 1.]])
    """

    __slots__ = (
        "_gamma",
        "_index",
        "_model",
        "_noise_std",
        "_planned_visits",
        "_q",
        "_ridge",
        "_rng",
        "_seeded",
        "_streams",
        "_value_scale",
    )

    def __init__(
        self,
        n_states: int,
        n_actions: int,
        dim: int = 8,
        *,
        gamma: float = 0.99,
        ridge: float = 1e-6,
        noise_std: float | None = None,
        value_scale: float | None = None,
        eps: float = 0.5,
        distribution: str = "sphere",
        seed: Seed = None,
    ) -> None:
        self._build(n_states, n_actions, dim, gamma, ridge, noise_std, value_scale)
        x0 = math.sqrt(self._ridge)
        self._streams = ScalarStreams.started(self._q.size, dim, eps, x0, distribution, seed)
        self._rng = seeds.stream(seeds.entropy(seed, "TabularHyperAgent"), "indexes")
        self._seeded = seed is not None
        self.end_episode()

    def _build(
        self,
        n_states: int,
        n_actions: int,
        dim: int,
        gamma: float,
        ridge: float,
        noise_std: float | None,
        value_scale: float | None,
    ) -> None:
        shape = checks.integer("n_states", n_states), checks.integer("n_actions", n_actions)
        dim = checks.integer("dim", dim)
        self._gamma, self._ridge = checks.real("gamma", gamma, 0, 0.9999), checks.positive("ridge", ridge)
        self._noise_std = None if noise_std is None else checks.positive("noise_std", noise_std)
        self._value_scale = None if value_scale is None else checks.positive("value_scale", value_scale)
        size = 8 * shape[0] * (dim + shape[1] * (dim + 11))
        require_memory(f"n_states={shape[0]} with n_actions={shape[1]} and dim={dim}", size)
        self._model = Transitions(*shape)
        self._q = np.zeros(shape)
        self._index = np.zeros((shape[0], dim))
        self._planned_visits = np.zeros(shape, dtype=np.int64)

    @exclusive
    def act(self, state: ArrayLike, mask: ArrayLike | None = None) -> int:
        """Choose the best action under this episode's index.

        Args:
            state: An integer, or a one-hot array.
            mask: True for each action that is allowed. Plans take it that a state always allows what its latest
                mask did.

        Returns:
            The action.

        Raises:
            ValueError: If the state does not exist, or the mask has the wrong shape or allows nothing.
        """
        row = self._checked_state("state", state)
        if mask is None:
            return int(self._q[row].argmax())
        self._model.allowed[row] = allowed = checked_mask("mask", mask, self._q.shape[1:])
        return int(np.where(allowed, self._q[row], -np.inf).argmax())

    @exclusive
    def update(
        self,
        state: ArrayLike,
        action: int,
        reward: float,
        next_state: ArrayLike,
        terminated: bool,
        *,
        next_mask: ArrayLike | None = None,
    ) -> None:
        """Learn from one transition.

        Args:
            state: An integer, or a one-hot array.
            action: The action that was taken.
            reward: What it paid.
            next_state: Where it led. It is not read if `terminated`.
            terminated: Whether the task ended. A time limit is not `terminated`: the next state's value still counts.
            next_mask: What `next_state` allows. It is not read if `terminated`.

        Raises:
            ValueError: If a state or the action does not exist, the reward is not finite, or `act` would refuse the
                mask. Nothing is learned then.
        """
        n_actions = self._q.shape[1]
        pair = self._checked_state("state", state), checks.integer("action", action, 0, n_actions - 1)
        reward = checks.real("reward", reward, -1e100, 1e100)
        target = None if checks.flag("terminated", terminated) else self._checked_state("next_state", next_state)
        if target is not None and next_mask is not None:
            self._model.allowed[target] = checked_mask("next_mask", next_mask, (n_actions,))
        visits = int(self._visits[pair])
        self._model.add(pair, visits, reward, target)
        self._streams.advance(np.array([pair[0] * n_actions + pair[1]]), _ONE)
        # A stale plan can walk in a loop for ever, so plan again when one episode doubles a pair's visits.
        if visits > 2 * self._planned_visits[pair]:
            self._plan()

    @exclusive
    def end_episode(self) -> None:
        """Draw a new index and plan for it. Call it after every episode, ended or truncated."""
        self._rng.standard_normal(out=self._index)
        self._plan()

    @exclusive
    def reseed(self, seed: Seed = None) -> Self:
        """Take new random streams and a new index, and keep all that is known.

        Args:
            seed: None, an integer, a `SeedSequence` or a `Generator`.

        Returns:
            This agent.
        """
        self._streams.reseed(seed)
        seeds.reseed(self._rng, seeds.fresh_entropy(seed, "TabularHyperAgent", int(self._visits.sum())), "indexes")
        self._seeded = seed is not None
        self.end_episode()
        return self

    def _diverge(self) -> None:
        if not self._seeded:
            self.reseed()

    @exclusive
    def q_values(self) -> Floats:
        """The empirical model's values without noise. Their argmax is the greedy policy.

        Returns:
            Of shape `(n_states, n_actions)`. An action that its state's latest mask forbade has the value −∞.
        """
        q = np.zeros_like(self._q)
        self._solve(0.0, self._scales()[0], q)
        return np.where(self._model.allowed, q, -np.inf)

    @property
    @exclusive
    def noise_std(self) -> float:
        """The σ in use."""
        return self._noise(*self._scales())

    @property
    @exclusive
    def bank(self) -> ProjectorBank:
        """A copy of the bank as it is now. The pair `(s, a)` is its stream `s · n_actions + a`."""
        return bank_of(ScalarStreams.restored(self._streams.state()))

    @exclusive
    def metrics(self, delta: float = 0.05) -> dict[str, float]:
        """Its bank's monitor, for a logger.

        Args:
            delta: The chance that any pair ever leaves `band`.

        Returns:
            The figures of `ProjectorBank.metrics`.

        Raises:
            ValueError: If `delta` is not between 0 and 1.
        """
        return self._streams.metrics(delta)

    def __repr__(self) -> str:
        n_states, n_actions = self._q.shape
        return f"<TabularHyperAgent n_states={n_states}, n_actions={n_actions}, t={self._visits.sum()}>"

    @property
    def _visits(self) -> Ints:
        return self._streams.arrays.steps.reshape(self._q.shape)

    def _scales(self) -> tuple[float, float]:
        """Of a return, and of a step's reward. A given `value_scale` is both."""
        if self._value_scale is None:
            return self._model.scales(self._visits, self._gamma)
        return self._value_scale, self._value_scale

    def _noise(self, return_scale: float, step_scale: float) -> float:
        variance, surprise = self._model.randomness()
        parts = math.sqrt(variance), _LEAST_NOISE * return_scale, _TRANSITION_NOISE * step_scale * math.sqrt(surprise)
        return self._noise_std or math.hypot(*parts)

    def _plan(self) -> None:
        scales = self._scales()
        sums = self._streams.arrays.sum.reshape(*self._q.shape, -1)
        self._solve(self._noise(*scales) * np.einsum("sam,sm->sa", sums, self._index), scales[0], self._q)
        self._planned_visits[:] = self._visits

    def _solve(self, perturbation: Floats | float, scale: float, q: Floats) -> None:
        S = self._streams.arrays.S.reshape(q.shape)
        self._model.solve((self._model.rewards + perturbation) / S, self._gamma / S, _TOLERANCE * scale, q)

    def _checked_state(self, name: str, state: ArrayLike) -> int:
        n_states = len(self._q)
        if isinstance(state, int) or (array := as_numpy(name, state)).ndim == 0:
            return checks.integer(name, state, 0, n_states - 1)
        hot = np.flatnonzero(array != 0) if array.size == n_states else np.zeros(0, dtype=np.intp)
        if len(hot) != 1 or array.flat[hot[0]] != 1:
            raise ValueError(
                f"{name} must be an integer, or one-hot with {n_states} entries, got {checks.short_repr(state)}"
            )
        return int(hot[0])

    def _own_arrays(self) -> State:
        return {"q": self._q, "index": self._index, "planned_visits": self._planned_visits}

    def _state(self) -> State:
        settings = {
            "gamma": self._gamma,
            "ridge": self._ridge,
            "noise_std": self._noise_std,
            "value_scale": self._value_scale,
        }
        own = {"agent": settings, "shape": list(self._q.shape), "index_generator": generator_state(self._rng)}
        return self._streams.state() | self._model.state() | self._own_arrays() | own | {"seeded": self._seeded}

    def _restore(self, state: State) -> None:
        self._streams = ScalarStreams.restored(state)
        n_states, n_actions = state["shape"]
        self._build(n_states, n_actions, self._streams.settings.dim, **state["agent"])
        for name, array in self._own_arrays().items():
            restore_array(state, name, array)
        if not (self._streams.arrays.steps <= self._streams.arrays.S).all():
            raise ValueError("S must be at least the visits")
        self._model.restore(state, self._visits)
        self._seeded = checks.flag("seeded", state["seeded"])
        self._rng = seeds.stream(0, "indexes")
        restore_generator(state, "index_generator", self._rng)
