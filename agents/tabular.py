"""HyperAgent for a table of states and actions, and the empirical model that it plans on."""

import copy
import math
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from seqproj._base import FixedSettings, Saveable, as_numpy, atomic, checks, exclusive, require_memory, seeds, value_in
from seqproj._jit import draw_normals, entry, kernel
from seqproj.agents.masks import checked_mask
from seqproj.projector import Bank, Projection, ProjectorBank, advance, arrays_of
from seqproj.types import ArrayLike, Bools, Entry, Floats, Ints, Saved, Seed, State, Words

# The columns of an edge: where a pair has led, how often, and the pair's next edge, or -1.
_TARGET, _COUNT, _LINK = range(3)

_OPTIMISM = 2.0  # a return worth looking for, over the usual one


class Transitions:
    """What each state-action pair has paid, where it has led, and whether it is allowed.

    Each pair has a linked list of edges, so memory grows with the distinct transitions seen, not with `n_states²`.
    """

    rewards: Saved[Floats]  # their sums
    allowed: Saved[Bools]  # each state's latest mask
    _endings: Saved[Ints]
    _first: Annotated[Ints, Entry("first_edges")]
    _spread: Saved[Floats]
    _edges: Ints  # with room to spare
    _n_edges: int

    def __init__(self, n_states: int, n_actions: int) -> None:
        self.rewards = np.zeros((n_states, n_actions))
        self.allowed = np.ones((n_states, n_actions), dtype=bool)
        self._endings = np.zeros((n_states, n_actions), dtype=np.int64)
        self._first = np.full((n_states, n_actions), -1, dtype=np.int64)
        self.edges = np.zeros((0, 3), dtype=np.int64)
        # Over all visits but each pair's first: their number, the squared errors of their rewards, and how
        # unlikely the earlier visits made their outcomes.
        self._spread = np.zeros(3)

    def add(self, pair: tuple[int, int], visits: int, reward: float, target: int | None) -> None:
        """Count a transition of a pair with `visits` before it. A `target` of None is the end of the episode."""
        if target is None:
            alike = self._endings[pair]
            self._endings[pair] += 1
        else:
            edge = self._edge(pair, target)
            alike = self._edges[edge, _COUNT]
            self._edges[edge, _COUNT] += 1
        if visits:
            error = reward - self.rewards[pair] / visits
            self._spread += 1, error * error * visits / (visits + 1), 1 - alike / visits
        self.rewards[pair] += reward

    def _edge(self, pair: tuple[int, int], target: int) -> int:
        edge = int(self._first[pair])
        while edge >= 0 and self._edges[edge, _TARGET] != target:
            edge = int(self._edges[edge, _LINK])
        if edge < 0:
            if self._n_edges == len(self._edges):
                require_memory(f"{2 * self._n_edges} distinct transitions", 2 * self._edges.nbytes)
                self._edges = np.concatenate([self._edges, np.zeros_like(self._edges)])
            edge, self._n_edges = self._n_edges, self._n_edges + 1
            self._edges[edge] = target, 0, self._first[pair]
            self._first[pair] = edge
        return edge

    def randomness(self) -> tuple[float, float]:
        """Pooled over visits: the rewards' variance, and the chance that two visits of a pair lead apart."""
        repeats, squares, surprises = self._spread.tolist()
        return (squares / repeats, surprises / repeats) if repeats else (0.0, 0.0)

    def scales(self, visits: Ints, gamma: float) -> tuple[float, float]:
        """The sizes of a return worth looking for, and of a step's reward. Both are 1 until a reward is not 0.

        Where every step that goes on has a cost, an untried action's value of 0 is optimistic already, and noise
        beyond one step's cost only leads in circles. Otherwise the noise has to outweigh a whole episode's rewards.
        """
        if not (paid := float(np.abs(self.rewards).sum())):
            return 1.0, 1.0
        tried, n_steps, n_endings = visits > 0, int(visits.sum()), int(self._endings.sum())
        means = self.rewards[tried] / visits[tried]
        going_on = means[(visits > self._endings)[tried]]
        if len(going_on) and going_on.max() < 0:
            cost = -float(np.median(going_on))
            return cost, cost
        step = float(max(means.max(), np.abs(means).mean()))  # over pairs, so that idling cannot wear it down
        usual_return = paid / (n_endings + (1 - gamma) * (n_steps - n_endings))
        return max(step, _OPTIMISM * usual_return), step

    def solve(self, gains: Floats, discounts: Floats, tolerance: float, q: Floats) -> None:
        """Solve `q = gains + discounts · Σ_visits max q(s', ·)` in place."""
        _plan(gains, discounts, self.allowed, self._first, self._edges, tolerance, q)

    @property
    def edges(self) -> Saved[Ints | None]:
        return self._edges[: self._n_edges]

    @edges.setter
    def edges(self, edges: Ints) -> None:
        self._n_edges, self._edges = len(edges), np.vstack([edges, np.zeros((16, 3), dtype=np.int64)])

    def check(self, visits: Ints) -> None:
        """After it was restored."""
        checked_mask("allowed", self.allowed, visits.shape)
        # The planner follows these indexes unchecked, and only ends if the counts are those of real visits.
        counted = self._endings.copy()
        for pair in map(tuple, np.argwhere(self._first >= 0)):
            edge, above = self._first[pair], self._n_edges
            while edge >= 0:
                above = checks.integer("edges", edge, 0, above - 1)
                checks.integer("edges", self._edges[edge, _TARGET], 0, len(counted) - 1)
                counted[pair] += checks.integer("edges", self._edges[edge, _COUNT])
                edge = self._edges[edge, _LINK]
        if (counted != visits).any() or (self._endings < 0).any():
            raise ValueError("edges must add up to the visits")


@kernel
def _expected(values: Floats, edges: Ints, edge: int) -> float:
    """The sum of the next state's value over one pair's visits."""
    total = 0.0
    while edge >= 0:
        total += edges[edge, _COUNT] * values[edges[edge, _TARGET]]
        edge = edges[edge, _LINK]
    return total


@entry
def _plan(
    gains: Floats, discounts: Floats, allowed: Bools, first: Ints, edges: Ints, tolerance: float, q: Floats
) -> None:
    """Solve `q = gains + discounts · Σ_visits max q(s', ·)` by value iteration, starting from `q`.

    The maximum is over the `allowed` actions. All but `edges` have shape `(states, actions)`. Sweeps use new values
    at once and go in alternate directions, so a chain of states, numbered either way, is solved in two.
    """
    n_states, n_actions = q.shape
    values = np.empty(n_states)
    for state in range(n_states):
        values[state] = _largest(q[state], allowed[state])
    backwards, unsettled = True, True
    while unsettled:
        unsettled = False
        for position in range(n_states):
            state = n_states - 1 - position if backwards else position
            for action in range(n_actions):
                following = _expected(values, edges, first[state, action])
                q[state, action] = gains[state, action] + discounts[state, action] * following
            value = _largest(q[state], allowed[state])
            # Relative to a large value, an absolute tolerance could be below rounding.
            unsettled |= abs(value - values[state]) > max(tolerance, 1e-12 * abs(value))
            values[state] = value
        backwards = not backwards


@kernel
def _largest(row: Floats, allowed: Bools) -> float:
    largest = -np.inf
    for action in range(len(row)):
        largest = max(largest, row[action] if allowed[action] else -np.inf)
    return float(largest)


# The least noise, in units of a return; what a transition that is sure to surprise adds, in units of a step's reward.
_LEAST_NOISE = 0.01
_TRANSITION_NOISE = 0.2
_TOLERANCE = 1e-6

_ONE = np.ones(1)


@dataclass(frozen=True)
class _Planning:
    gamma: float
    ridge: float
    noise_std: float | None
    value_scale: float | None

    @classmethod
    def checked(cls, gamma: float, ridge: float, noise_std: float | None, value_scale: float | None) -> Self:
        noise_std = None if noise_std is None else checks.positive("noise_std", noise_std)
        value_scale = None if value_scale is None else checks.positive("value_scale", value_scale)
        return cls(checks.real("gamma", gamma, 0, 0.9999), checks.positive("ridge", ridge), noise_std, value_scale)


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

    __slots__ = ("_bank", "_index", "_model", "_planned_visits", "_planning", "_q", "_rng", "_seeded", "_streams")
    _planning: Annotated[_Planning, Entry("agent", given=True)]
    _bank: Saved[ProjectorBank]
    _streams: Bank
    _model: Saved[Transitions]
    _q: Saved[Floats]
    _index: Saved[Floats]
    _planned_visits: Saved[Ints]
    _rng: Annotated[Words, Entry("index_generator")]
    _seeded: Saved[bool]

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
        planning = _Planning.checked(gamma, ridge, noise_std, value_scale)
        self._build(n_states, n_actions, planning, dim, eps, distribution, seed)
        self.end_episode()

    def _build(
        self, n_states: int, n_actions: int, planning: _Planning, dim: int, eps: float, distribution: str, seed: Seed
    ) -> None:
        shape = checks.integer("n_states", n_states), checks.integer("n_actions", n_actions)
        self._planning, dim, x0 = planning, checks.integer("dim", dim), math.sqrt(planning.ridge)
        size = 8 * shape[0] * (dim + shape[1] * (dim + 11))
        require_memory(f"n_states={shape[0]} with n_actions={shape[1]} and dim={dim}", size)
        self._bank = ProjectorBank(shape[0] * shape[1], dim, eps=eps, x0=x0, distribution=distribution, seed=seed)
        self._rng, self._seeded = seeds.words(seeds.entropy(seed, "TabularHyperAgent"), "indexes"), seed is not None
        self._streams, self._model = arrays_of(self._bank), Transitions(*shape)
        self._q, self._index = np.zeros(shape), np.zeros((shape[0], dim))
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

    @atomic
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
        advance(self._bank, np.array([pair[0] * n_actions + pair[1]]), _ONE)
        # A stale plan can walk in a loop for ever, so plan again when one episode doubles a pair's visits.
        if visits > 2 * self._planned_visits[pair]:
            self._plan()

    @atomic
    def end_episode(self) -> None:
        """Draw a new index and plan for it. Call it after every episode, ended or truncated."""
        self._index[:] = draw_normals(self._rng, *self._index.shape)
        self._plan()

    @atomic
    def reseed(self, seed: Seed = None) -> Self:
        """Take new random streams and a new index, as `SequentialProjector.reseed` does. Returns this agent."""
        self._bank.reseed(seed)
        self._rng[:] = seeds.words(seeds.fresh_entropy(seed, "TabularHyperAgent", int(self._visits.sum())), "indexes")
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
        return copy.deepcopy(self._bank)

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
        return self._bank.metrics(delta)

    def __repr__(self) -> str:
        n_states, n_actions = self._q.shape
        return f"<TabularHyperAgent n_states={n_states}, n_actions={n_actions}, t={self._visits.sum()}>"

    @property
    def _visits(self) -> Ints:
        return self._streams.steps.reshape(self._q.shape)

    def _scales(self) -> tuple[float, float]:
        """Of a return, and of a step's reward. A given `value_scale` is both."""
        if self._planning.value_scale is None:
            return self._model.scales(self._visits, self._planning.gamma)
        return self._planning.value_scale, self._planning.value_scale

    def _noise(self, return_scale: float, step_scale: float) -> float:
        variance, surprise = self._model.randomness()
        parts = math.sqrt(variance), _LEAST_NOISE * return_scale, _TRANSITION_NOISE * step_scale * math.sqrt(surprise)
        return self._planning.noise_std or math.hypot(*parts)

    def _plan(self) -> None:
        scales = self._scales()
        sums = self._streams.sum.reshape(*self._q.shape, -1)
        self._solve(self._noise(*scales) * np.einsum("sam,sm->sa", sums, self._index), scales[0], self._q)
        self._planned_visits[:] = self._visits

    def _solve(self, perturbation: Floats | float, scale: float, q: Floats) -> None:
        S = self._streams.S.reshape(q.shape)
        self._model.solve((self._model.rewards + perturbation) / S, self._planning.gamma / S, _TOLERANCE * scale, q)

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

    def _build_for(self, state: State) -> None:
        (n_states, n_actions), projection = np.shape(state["q"]), value_in(state, "settings", Projection)
        own = projection.dim, projection.eps, projection.distribution
        self._build(n_states, n_actions, value_in(state, "agent", _Planning), *own, seed=0)

    def _after_restore(self) -> None:
        if not (self._streams.steps <= self._streams.S).all():
            raise ValueError("S must be at least the visits")
        self._model.check(self._visits)
