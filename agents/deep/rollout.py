"""The episodes under way, in one environment or a vector of them: rows that show an observation and take an action."""

import itertools
import pickle
from collections.abc import Iterator
from functools import cached_property
from numbers import Number
from typing import Any, NamedTuple, TypeAlias

import gymnasium
import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.wrappers import TimeLimit
from gymnasium.wrappers.utils import RunningMeanStd
from numpy.typing import NDArray

from seqproj._base import checks
from seqproj.agents.deep.spaces import LARGEST, Env, Spaces
from seqproj.episodes import AnyVectorEnv, Episodes, Info, Transition
from seqproj.types import Bools, FilePath, Flat, Saved, State

_MASKS = "action_masks"  # the convention of sb3-contrib


Normalisers: TypeAlias = dict[str, list[RunningMeanStd]]  # by attribute, one for each wrapper


class View(NamedTuple):
    observation: Any
    info: Info


class Outcome(NamedTuple):
    """One real transition of one row."""

    row: int
    before: NDArray[Any]
    action: int
    reward: float
    after: NDArray[Any]
    allowed: Bools  # the actions that may follow
    terminated: bool
    over: bool  # terminated or truncated
    info: Info
    episode_return: float  # so far
    episode_length: int


class Single:
    """Each episode starts from a seed of its own."""

    restarts_itself = False

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        self.env = env

    def reset(self, seed: int) -> list[View]:
        return [View(*self.env.reset(seed=seed))]

    def step(self, actions: list[Any]) -> tuple[list[tuple[int, Transition]], list[View]]:
        after, reward, terminated, truncated, info = self.env.step(actions[0])
        transition = Transition(None, actions[0], np.asarray(reward).item(), after, terminated, truncated, info)
        return [(0, transition)], [View(after, info)]

    def masks(self) -> list[Any] | None:
        """Each row's answer to `action_masks()`, if the environment has such a method."""
        if not self.env.has_wrapper_attr(_MASKS):
            return None
        masks = self.env.get_wrapper_attr(_MASKS)
        return [masks() if callable(masks) else masks]


class Vector:
    """It is seeded once. After that each row starts its next episode by itself, or is told to."""

    restarts_itself = True

    def __init__(self, env: AnyVectorEnv) -> None:
        self.env, self._episodes = env, Episodes(env)

    def reset(self, seed: int) -> list[View]:
        observations, infos = self.env.reset(seed=seed)
        self._episodes.after_reset(observations, None)
        return self._views(infos)

    def step(self, actions: list[Any]) -> tuple[list[tuple[int, Transition]], list[View]]:
        """The real transitions with their rows, and what every row shows next."""
        result = self.env.step(np.array(actions))
        transitions, views = self._episodes.after_step(np.array(actions), result), self._views(result[4])
        ended = np.logical_or(result[2], result[3])
        if self._episodes.mode is AutoresetMode.DISABLED and ended.any():
            observations, infos = self.env.reset(options={"reset_mask": ended})
            self._episodes.after_reset(observations, ended)
            views = [new if end else old for old, new, end in zip(views, self._views(infos), ended, strict=True)]
        return transitions, views

    def masks(self) -> list[Any] | None:
        """The same, from the vector environment, a wrapper of it, or else its rows."""
        env: Any = self.env
        while isinstance(env, VectorWrapper) and not hasattr(env, _MASKS):
            env = env.env
        if hasattr(env, _MASKS):
            return list(getattr(env, _MASKS)())
        return list(env.call(_MASKS)) if self._rows_have_masks else None

    @cached_property
    def _rows_have_masks(self) -> bool:
        """Asked first, since a call of what is missing would end the workers."""
        base = self.env.unwrapped
        return isinstance(base, SyncVectorEnv | AsyncVectorEnv) and all(base.call("has_wrapper_attr", _MASKS))

    def _views(self, infos: Info) -> list[View]:
        return [View(seen, self._episodes.info_of(row, infos)) for row, seen in enumerate(self._episodes.observations)]


class Rollout:
    """No file can hold an environment, and no action is ever repeated. So a new or used one starts new episodes.

    Attributes:
        running: Whether the episodes can go on. `step` clears it, and its caller sets it once it has learned the step.
        observations: What each row shows now.
        allowed: Each row's action mask.
        masked: Whether a mask has ever forbidden an action.
        normalisers: The statistics of the environment's normalising wrappers. A file before version 4 has no entries.
    """

    masked: Saved[bool]

    def __init__(self, env: "Env | None", spaces: Spaces) -> None:
        self.driver = None if env is None else Vector(env) if isinstance(env, VectorEnv) else Single(env)
        self._spaces, self.masked, self.running, self._left_at = spaces, False, False, ""
        self.observations = np.zeros((spaces.rows, *spaces.shape), spaces.dtype)
        self.allowed = np.ones((spaces.rows, spaces.n_actions), dtype=bool)
        self._returns, self._lengths = np.zeros(spaces.rows), np.zeros(spaces.rows, np.int64)
        self.normalisers = {} if env is None else normalisers_of(env)

    @property
    def _live(self) -> Single | Vector:
        if self.driver is None:
            raise ValueError("this agent was loaded without an environment, so it can only predict; pass env= to load")
        return self.driver

    @property
    def statistics(self) -> Flat:
        return normalisers_state(self.normalisers)

    @statistics.setter
    def statistics(self, state: State) -> None:
        self.normalisers = restored_normalisers(state)

    def begin(self, seed: int) -> None:
        self._look(self._live.reset(seed), ended=set())
        self._returns[:] = self._lengths[:] = 0

    def step(self, actions: list[int]) -> list[Outcome]:
        # If the environment fails, or its answer is refused, there is no telling where it stands.
        self.running, before = False, self.observations
        transitions, views = self._live.step([self._spaces.actions.decoded(action) for action in actions])
        ended = {row for row, step in transitions if step.terminated or step.truncated}
        self._look(views, ended, may_ask=self._live.restarts_itself or not transitions[0][1].terminated)
        outcomes = [self._outcome(row, before[row, ...], actions[row], step) for row, step in transitions]
        for outcome in outcomes:
            so_far = (0, 0) if outcome.over else (outcome.episode_return, outcome.episode_length)
            self._returns[outcome.row], self._lengths[outcome.row] = so_far
        return outcomes

    def _outcome(self, row: int, before: NDArray[Any], action: int, step: Transition) -> Outcome:
        reward = checks.real("the reward", step.reward, -LARGEST, LARGEST)
        over = bool(step.terminated or step.truncated)
        if over and self._live.restarts_itself:  # the row may show its next episode already
            last = View(step.next_observation, step.info)
            after, allowed = self._spaces.checked(last.observation), self._mask(last, None, over)
        else:
            after, allowed = self.observations[row, ...], self.allowed[row]
        ending = bool(step.terminated), over, step.info, self._returns.item(row) + reward, self._lengths.item(row) + 1
        return Outcome(row, before, action, reward, after, allowed, *ending)

    def _look(self, views: list[View], ended: set[int], may_ask: bool = True) -> None:
        lacking = any(view.info.get("action_mask") is None for view in views)
        asked = (self._live.masks() if may_ask and lacking else None) or [None] * len(views)
        self.observations, self.allowed = (
            np.array([self._spaces.checked(view.observation) for view in views]),
            np.array([self._mask(view, asked[row], row in ended) for row, view in enumerate(views)]),
        )

    def _mask(self, view: View, asked: Any, over: bool) -> Bools:
        """The first mask that is given. An episode's last observation may allow nothing."""
        actions = self._spaces.actions
        for name, mask in (
            ('info["action_mask"]', view.info.get("action_mask")),
            ("action_masks()", asked),
            ('observation["action_mask"]', actions.mask_in(view.observation)),
        ):
            if mask is not None:
                allowed = actions.allowed(name, mask, all_if_none=over)
                self.masked = self.masked or not (over or allowed.all())
                return allowed
        return np.ones(actions.n, dtype=bool)

    def leave(self) -> None:
        """Before the user may touch the environment."""
        self._left_at, self.normalisers = _fingerprint(self._live.env), normalisers_of(self._live.env)

    def rejoin(self) -> None:
        env = self._live.env
        self.running = self.running and self._left_at == _fingerprint(env)
        if any(self.normalisers.values()):
            self.normalisers = normalisers_of(env)


def has_time_limit(env: Env) -> bool:
    """Rows in other processes show theirs only by the vector environment's spec."""
    if isinstance(env, VectorEnv) and getattr(env.unwrapped.spec, "max_episode_steps", None):
        return True
    return any(isinstance(each, TimeLimit) for each in layers(env))


def _fingerprint(env: Env) -> str:
    """The counters, positions and random state of `env` and all inside it, which tell if someone has used it."""
    parts = list(layers(env))
    sources = [each.np_random for each in parts if each is each.unwrapped]  # first, since asking may make one
    own = [value for each in parts for value in vars(each).values() if isinstance(value, Number | tuple | np.ndarray)]
    return f"{own} {pickle.dumps(sources)!r}"


# The running statistics of Gymnasium's normalising wrappers. What a network has learned holds only under them.

OBSERVATIONS, REWARDS = "obs_rms", "return_rms"  # the attributes of NormalizeObservation and NormalizeReward


def normalisers_of(env: Env) -> Normalisers:
    """The wrappers' own, which go on changing, or copies from other processes."""
    return {name: [each for _, found in _holders(env, name) for each in found] for name in (OBSERVATIONS, REWARDS)}


def set_normalisers(env: Env, normalisers: Normalisers) -> None:
    """If `env` has more wrappers than there are statistics, as with more rows, these are used again in turn."""
    for name, sources in normalisers.items():
        turns = itertools.cycle(sources)
        for layer, found in _holders(env, name) if sources else ():
            for target, source in zip(found, turns, strict=False):
                target.mean, target.var, target.count = source.mean.copy(), source.var.copy(), source.count
            if isinstance(layer, AsyncVectorEnv):
                layer.set_attr(name, found)


def _holders(env: Env, name: str) -> Iterator[tuple[Env, list[RunningMeanStd]]]:
    for layer in layers(env):
        if isinstance(layer, AsyncVectorEnv) and all(layer.call("has_wrapper_attr", name)):
            found = layer.get_attr(name)
        else:
            found = (vars(layer).get(name),)
        if all(isinstance(each, RunningMeanStd) for each in found):
            yield layer, list(found)


def normalisers_state(normalisers: Normalisers) -> State:
    state: State = {"normalisers": {name: [float(each.count) for each in found] for name, found in normalisers.items()}}
    for name, found in normalisers.items():
        state |= {f"normalisers.{name}.{at}": np.array([each.mean, each.var]) for at, each in enumerate(found)}
    return state


def restored_normalisers(state: State) -> Normalisers:
    """The inverse of `normalisers_state`."""
    return {
        name: [
            _restored(state[f"normalisers.{name}.{at}"], count) for at, count in enumerate(state["normalisers"][name])
        ]
        for name in (OBSERVATIONS, REWARDS)
        if name in state["normalisers"]
    }


def _restored(moments: NDArray[Any], count: float) -> RunningMeanStd:
    mean, variance = np.array(moments)
    if not (np.isfinite(moments).all() and (variance >= 0).all()):
        raise ValueError("normalisers must be finite, with no negative variance")
    statistics = RunningMeanStd()  # type: ignore[no-untyped-call]
    statistics.mean, statistics.var, statistics.count = mean, variance, checks.real("normalisers", count, 0)
    return statistics


def require_normalisers(saved: Normalisers, env: "Env | None", path: FilePath) -> None:
    """Under other statistics than those of its training, a network gives wrong answers without a sign."""
    if OBSERVATIONS not in saved:
        return
    found = [] if env is None else normalisers_of(env)[OBSERVATIONS]
    if saved[OBSERVATIONS] and {each.mean.shape for each in found} != {each.mean.shape for each in saved[OBSERVATIONS]}:
        raise ValueError(
            f"{path} was trained under NormalizeObservation; pass env= with that wrapper, to receive its statistics"
        )
    if found and not saved[OBSERVATIONS]:
        raise ValueError(f"env must have no NormalizeObservation, since {path} was trained without it")


def layers(env: Env) -> Iterator[Env]:
    """`env`, and all that it wraps or holds in this process."""
    yield env
    if isinstance(env, gymnasium.Wrapper | VectorWrapper):
        yield from layers(env.env)
    elif isinstance(env, SyncVectorEnv):
        for each in env.envs:
            yield from layers(each)
