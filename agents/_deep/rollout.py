"""The episodes under way, and how to get back into them."""

import copy
from array import array
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqproj._episodes import Info, Transition
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import Bools
from seqproj._support.saving import restore_array
from seqproj.agents._deep.drivers import Driver, View, fingerprint
from seqproj.agents._deep.normalisers import normalisers_of, normalisers_state, restored_normalisers, set_normalisers
from seqproj.agents._deep.settings import LARGEST
from seqproj.agents._deep.spaces import Spaces

LONGEST_HISTORY = 20_000  # actions, of all rows together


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


class Rollout:
    """A seed and the actions since. No file can hold an environment, but these lead a new one to the same state.

    Past `LONGEST_HISTORY` actions both are dropped, so that memory does not grow with the run.

    Attributes:
        observations: What each row shows now.
        allowed: Each row's action mask.
        masked: Whether a mask has ever forbidden an action.
        normalisers: The statistics of the environment's normalising wrappers. A file before version 4 has no entries.
        left_at: The environment's fingerprint when learning last paused.
    """

    def __init__(self, driver: Driver | None, spaces: Spaces) -> None:
        self.driver, self._spaces, self.masked, rows = driver, spaces, False, spaces.rows
        self.running, self._actions = False, array("q")
        self._seed: int | None = 0
        self.observations = np.zeros((rows, *spaces.shape), spaces.dtype)
        self.allowed = np.ones((rows, spaces.n_actions), dtype=bool)
        self._returns, self._lengths = np.zeros(rows), np.zeros(rows, np.int64)
        self.left_at: str | None = None
        self.normalisers = {} if driver is None else normalisers_of(driver.env)
        self._first_normalisers = copy.deepcopy(self.normalisers)  # as they were before the seed

    @property
    def _live(self) -> Driver:
        if self.driver is None:
            raise ValueError("this agent was loaded without an environment, so it can only predict; pass env= to load")
        return self.driver

    def begin(self, seed: int) -> None:
        if any(self.normalisers.values()):
            self.normalisers = normalisers_of(self._live.env)
            self._first_normalisers = copy.deepcopy(self.normalisers)
        self._look(self._live.reset(seed), ended=set())
        self.running, self._seed, self._actions = True, seed, array("q")
        self._returns[:] = self._lengths[:] = 0

    def step(self, actions: list[int]) -> list[Outcome]:
        # If the environment fails, or its answer is refused, there is no telling where it stands.
        self.running, before = False, self.observations
        transitions, views = self._send(actions)
        ended = {row for row, step in transitions if step.terminated or step.truncated}
        self._look(views, ended, may_ask=self._live.restarts_itself or not transitions[0][1].terminated)
        outcomes = [self._outcome(row, before[row, ...], actions[row], step) for row, step in transitions]
        for outcome in outcomes:
            so_far = (0, 0) if outcome.over else (outcome.episode_return, outcome.episode_length)
            self._returns[outcome.row], self._lengths[outcome.row] = so_far
        self._actions.extend(actions)
        if self._seed is None or len(self._actions) > LONGEST_HISTORY:
            self._seed, self._actions = None, array("q")
        self.running = self._live.restarts_itself or not ended
        return outcomes

    def _send(self, actions: list[int]) -> tuple[list[tuple[int, Transition]], list[View]]:
        return self._live.step([self._spaces.actions.decoded(action) for action in actions])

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
        self.left_at, self.normalisers = fingerprint(self._live.env), normalisers_of(self._live.env)

    def rejoin(self) -> None:
        """Lead a new or disturbed environment back to where the rollout stands, or else give the rollout up."""
        env = self._live.env
        if not self.running or self.left_at == fingerprint(env):
            return
        self.running, latest = False, copy.deepcopy(normalisers_of(env))
        self.running = self._seed is not None and self._retrace(self._seed)
        if not self.running:
            set_normalisers(env, latest)
        if self._seed is None:
            why = f"env is new or has been used, and a run of over {LONGEST_HISTORY} actions is not repeated"
            checks.warn(f"{why}, so new episodes start", UserWarning)
        elif not self.running:
            checks.warn("env did not repeat the unfinished episode from its seed, so a new one starts", UserWarning)

    def _retrace(self, seed: int) -> bool:
        set_normalisers(self._live.env, self._first_normalisers)
        views = self._live.reset(seed)
        for actions in self._history():
            transitions, views = self._send(actions.tolist())
            if not self._live.restarts_itself and any(step.terminated or step.truncated for _, step in transitions):
                return False
        return np.array_equal([self._spaces.checked(view.observation) for view in views], self.observations)

    def _history(self) -> NDArray[np.int64]:
        return np.array(self._actions, dtype=np.int64).reshape(-1, len(self.observations))

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return {
            "episode.observation": self.observations,
            "episode.allowed": self.allowed,
            "episode.returns": self._returns,
            "episode.lengths": self._lengths,
        }

    def state(self) -> State:
        state: State = {"episode": {"running": self.running, "seed": self._seed}, "episode.actions": self._history()}
        state |= normalisers_state(self.normalisers, "normalisers") | {"masked": self.masked}
        return state | normalisers_state(self._first_normalisers, "episode.normalisers") | self._arrays()

    def restore(self, state: State, episodes: bool) -> None:
        """Without `episodes`, those under way are left out."""
        self.masked = checks.flag("masked", state["masked"])
        self.normalisers = restored_normalisers(state, "normalisers")
        if not episodes:
            return
        self._first_normalisers = restored_normalisers(state, "episode.normalisers")
        saved, last = state["episode"], self._spaces.n_actions - 1
        self.running = checks.flag("running", saved["running"])
        self._seed = None if saved["seed"] is None else checks.integer("seed", saved["seed"], 0)
        actions = np.zeros((len(state["episode.actions"]), len(self.observations)), np.int64)
        restore_array(state, "episode.actions", actions)
        if ((actions < 0) | (actions > last)).any():
            raise ValueError(f"episode.actions must be from 0 to {last}")
        self._actions = array("q", actions.tobytes())
        for name, held in self._arrays().items():
            restore_array(state, name, held)
