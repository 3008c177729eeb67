"""From the steps of several environments to each one's exploration bonus: the core of every wrapper."""

import math
from collections.abc import Callable
from typing import Any, Self, TypeAlias

import numpy as np

from seqproj._base import Saveable, archive, atomic, checks, exclusive, seeds, shaped, state_of
from seqproj._jit import Bound
from seqproj.novelty.kernels import BITS, CHANGE, REWARD, Episodes, Totals, take_steps
from seqproj.novelty.novelty import Novelty, require_features
from seqproj.novelty.observations import Encode, parts_of
from seqproj.novelty.weight import AutomaticWeight
from seqproj.types import ArrayLike, Bools, FilePath, Floats, Ints, Saved, Seed, State

Weight: TypeAlias = float | Callable[[int], float] | None

# Steps are learned a block at a time, after which the factor is solved once. A block is an eighth of those so far.
_SHORTEST_BLOCK, _LONGEST_BLOCK = 256, 1024
_HEAVIEST = 1e100


class Bonus(Saveable):
    """`weight × (novelty − its running mean)`, where a place that the episode has visited has no novelty."""

    __slots__ = (
        *("_automatic", "_episodes", "_n_pending", "_pending", "_take", "_totals"),
        *("episodic", "novelty", "training", "weight"),
    )
    training: Saved[bool]
    episodic: Saved[bool | None]
    _automatic: Saved[AutomaticWeight]
    _totals: Saved[Totals]
    _episodes: Saved[Episodes]
    _pending: list[Floats]  # the records of the steps that are not yet learned

    def __init__(
        self,
        space: Any,
        n_envs: int,
        novelty: Novelty | None,
        weight: Weight,
        episodic: bool | None,
        training: bool,
        seed: Seed,
    ) -> None:
        if not isinstance(novelty, Novelty | None):
            raise TypeError(f"novelty must be a Novelty or None, got {checks.short_repr(novelty)}")
        self.weight, self.training = checked_weight(weight), checks.flag("training", training)
        self.episodic = None if episodic is None else checks.flag("episodic", episodic)
        self._set_up(Novelty(space, seed=seed) if novelty is None else novelty, n_envs)
        ours, theirs = (", ".join(map(str, parts)) for parts in (self.novelty._reader.parts, parts_of(space)))
        if ours != theirs:
            raise ValueError(f"env's observations must be those of the novelty, {ours}; got {theirs}")
        if self.novelty._fourier is not None and not self.novelty.t:
            self.novelty._fourier.outer = False  # or else a step beyond the data would outweigh a whole episode

    def _set_up(self, novelty: Novelty, n_envs: int) -> None:
        self.novelty, self._automatic, self._totals = novelty, AutomaticWeight(), Totals.of_none()
        self._episodes, self._pending, self._n_pending = Episodes.of(n_envs), [], 0
        self._bind()

    def _bind(self) -> None:
        exact = self.episodic is None and self.novelty._reader.encode is not None
        shape = 0 if self.episodic is False else 1 if exact else BITS, self.novelty.n_features
        hyperplanes = seeds.stream(self.novelty._reader.entropy, "places").standard_normal(shape)
        self._take = Bound(take_steps, (self._episodes, self._totals, hyperplanes))

    @property
    def n_envs(self) -> int:
        return len(self._episodes.lengths)

    def resize(self, n_envs: int) -> None:
        """Another number of environments start new episodes."""
        if n_envs != self.n_envs:
            self._episodes = Episodes.of(n_envs)
            self._bind()

    @property
    def current_weight(self) -> float:
        if callable(self.weight):
            return checks.real("weight(step)", self.weight(self._totals.steps.item()), 0, _HEAVIEST)
        return self._automatic.value if self.weight is None else self.weight

    @atomic
    def restart(self, envs: Any = None) -> None:
        """The environments at this index have begun new episodes, or all."""
        self._episodes.lengths[envs] = self._episodes.returns[envs] = 0

    def stacked(self, observations: list[Any]) -> Any:
        """Single observations as a batch."""
        return self.novelty._reader.stacked(observations)

    def step(self, envs: Ints, observations: Any, rewards: ArrayLike, ended: Bools) -> Floats:
        """The bonus for a step of each of these environments, which led to this batch of observations."""
        if not (self.training and len(envs)):
            return np.zeros(len(envs))
        rows, rewards = self.novelty._rows(observations)[0], np.array(rewards, float)
        if not len(rows) == len(rewards) == rewards.size == len(envs):
            raise ValueError(f"each environment must give one observation and one reward, got {rewards.shape} rewards")
        return self._step(envs, rows, rewards, ended, self.current_weight)

    @atomic
    def _step(self, envs: Ints, rows: Floats, rewards: Floats, ended: Bools, weight: float) -> Floats:
        features, bonus = self.novelty._scored(rows, np.float32)  # most of a step's time goes to reading A
        if not self.novelty._t:  # everything is as new as everything else
            bonus[:] = math.nan
        self._take.run(
            envs, rows, features, bonus, rewards, weight, records := np.empty((len(rows), rows.shape[1] + 2))
        )
        self._pending.append(records)
        self._n_pending += len(records)
        if (over := envs[ended]).size:
            self._automatic.note_returns(self._episodes.returns[over].tolist())
            self.restart(over)
        if self._n_pending >= min(max(self._totals.steps.item() // 8, _SHORTEST_BLOCK), _LONGEST_BLOCK):
            block, self._pending, self._n_pending = np.concatenate(self._pending), [], 0
            self._automatic.note_steps(block[:, REWARD], block[:, CHANGE])
            self.novelty._learn(block[np.isfinite(block).all(axis=1), :REWARD])
        return bonus

    @exclusive
    def of_batch(self, observations: Any) -> Any:
        """For replayed steps, which belong to no episode under way. It is centred on their own mean."""
        rows, is_batch = self.novelty._rows(observations)
        if not is_batch:
            raise ValueError(
                "next_observations must be a batch, since the bonus compares its rows; got one observation"
            )
        bonus, sound = np.zeros(len(rows)), np.isfinite(rows).all(axis=1)
        if self.training and sound.any() and (weight := self.current_weight):
            _, scores = self.novelty._scored(rows[sound])
            bonus[sound] = weight * (scores - scores.mean())
        return self.novelty._like(observations, bonus)

    @exclusive
    def metrics(self) -> dict[str, float]:
        (steps, skipped, novelty, size), returns = (each.item() for each in self._totals), self._automatic.returns
        own = {"steps": steps, "weight": self.current_weight, "bonus": size, "novelty": novelty, "skipped": skipped}
        own["episode_return"] = sum(returns) / len(returns) if returns else math.nan
        return {name: float(value) for name, value in own.items()} | self.novelty.metrics()

    # Files and copies

    @classmethod
    def _file_kind(cls) -> str:
        return "ExplorationBonus"

    @classmethod
    def load(cls, path: FilePath, features: Encode | None = None, weight: Weight = None) -> Self:
        state = archive.read(path, cls._file_kind())
        require_features(state, features, path)
        if state.get("scheduled") and weight is None:
            raise ValueError(f"{path} was saved with a function as its weight; pass weight= to load")
        weight = checked_weight(weight)
        with archive.checking_contents(path):
            weight = checked_weight(state["weight"]) if weight is None else weight
            return cls._from_state(state | {"live": (features, weight)})

    def _state(self) -> State:
        scheduled, live = callable(self.weight), (self.novelty._reader.encode, self.weight)
        own: State = {"weight": None if scheduled else self.weight, "scheduled": scheduled, "live": live}
        pending = {"pending": np.concatenate(self._pending)} if self._pending else {}
        return self.novelty._state() | state_of(self) | own | pending

    def _build_for(self, state: State) -> None:
        (features, self.weight), self.episodic = state["live"], state["episodic"]
        self._set_up(Novelty._from_state(state | {"live": features, "attributes": ()}), len(state["lengths"]))
        if "pending" in state:
            self._pending = [np.array(shaped("pending", state["pending"], ("n", self.novelty._width + 2)))]
            self._n_pending = len(self._pending[0])

    def _diverge(self) -> None:
        self.novelty._diverge()


def checked_weight(weight: Weight) -> Weight:
    return weight if weight is None or callable(weight) else checks.real("weight", weight, 0, _HEAVIEST)
