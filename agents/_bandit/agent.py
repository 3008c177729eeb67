"""What every bandit agent shares: the rule that turns its models into a choice."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, NoReturn

import numpy as np

from seqproj._kernels import choice
from seqproj._kernels.compile import bind, pin
from seqproj._kernels.dense.aligned import aligned_zeros
from seqproj._kernels.draws import INDEXES, draw_rows
from seqproj._kernels.vector import fitted_noise
from seqproj._projector.lineage import Lineage
from seqproj._regression import Regression
from seqproj._support import checks, seeds
from seqproj._support.archive import State
from seqproj._support.arrays import ArrayLike, Bools, Floats, Ints, finite, sound
from seqproj._support.limits import require_memory
from seqproj._support.saving import generator_state, restore_array, restore_generator
from seqproj.agents._bandit.chances import winning_chances
from seqproj.agents._bandit.masks import ALLOW_ALL, checked_mask


class Scores(NamedTuple):
    """The exact posterior of each action's expected reward."""

    mean: Floats
    std: Floats


class Agent(Regression):
    """Scores each option by its posterior mean plus a bonus, and takes the best.

    The options are actions that share one model, or arms with a model each. An *observation* is what
    `act` is given: the actions' features, or the context.
    """

    _BONUS: ClassVar[int]
    _OBSERVATION: ClassVar[str]
    _choose: Callable[[Floats, Bools, Floats], int]

    def _set_policy(self, exploration: float, index: str) -> None:
        self._exploration = checks.real("exploration", exploration, 0, 1e100)
        self._index_name = checks.choice("index", index, INDEXES)

    def _start_policy(self) -> None:
        self._rng = seeds.stream(self._stream.lineage.entropy, "decisions")
        self._redraw()

    def _redraw(self) -> None:
        """Draw the next index. Call it whenever the stream's arrays have been replaced."""
        self._index = draw_rows(self._rng, INDEXES[self._index_name], 1, self._index_length())[0]
        self._bind()

    def _bind(self) -> None:
        stream = self._stream
        policy = choice.Policy(
            stream.tables[0],
            stream.totals,
            self._index,
            aligned_zeros((min(stream.n_models, choice.ARMS_AT_ONCE), stream.tables.shape[-1])),
            self._rng,
            INDEXES[self._index_name],
            self._BONUS,
            self._exploration,
            self._noise_std or 0.0,
            stream.centred,
        )
        self._drawn: Floats = np.empty(0)  # scratch for a decision's scores
        entry, example = self._entry()
        self._choose = bind(entry, pin(policy), example, ALLOW_ALL, self._index)

    def _index_length(self) -> int:
        if self._BONUS == choice.EXACT and self._exploration > 0:
            return self._exact_index_length()
        return self._stream.settings.dim

    @abstractmethod
    def _exact_index_length(self) -> int:
        """How many normals an exact sample takes."""

    @abstractmethod
    def _entry(self) -> tuple[Any, Floats]:
        """The kernel that decides, and an array of the type that it takes."""

    @abstractmethod
    def _options(self, observation: ArrayLike) -> tuple[Floats, int]:
        """An observation of the right shape, and the number of options."""

    @abstractmethod
    def _exact_loadings(self, whitened: Floats) -> Floats:
        """How the options' exact samples depend on those normals, given each one's `R⁻ᵀx`."""

    @property
    def exploration(self) -> float:
        """What the bonus is multiplied by. At 1 it is the textbook posterior's."""
        return self._exploration

    def _mask(self, mask: ArrayLike, n_options: int, n_rows: int | None = None) -> Bools:
        return checked_mask(mask, n_options, n_rows)

    def _refuse(self, status: int, observation: Floats) -> NoReturn:
        """Say why the kernel would not decide."""
        if status == choice.BAD_INPUT:
            finite(self._OBSERVATION, observation, observation.shape)
        raise FloatingPointError("the scores overflowed float64; rescale the features or the rewards")

    def _decide(self, observation: ArrayLike, mask: ArrayLike) -> int:
        """The position of the chosen option."""
        array, n_options = self._options(observation)
        if len(self._drawn) != n_options:
            self._drawn = np.empty(n_options)
        chosen = self._choose(array, ALLOW_ALL if mask is None else self._mask(mask, n_options), self._drawn)
        if chosen < 0:
            self._refuse(chosen, array)
        return chosen

    def _decide_batch(self, observations: Floats, masks: ArrayLike, n_options: int) -> Ints:
        """A decision for each observation. If one is refused, all are undone."""
        each = self._mask(masks, n_options, len(observations))
        chosen, scores = np.empty(len(observations), dtype=np.int64), np.empty(n_options)
        before = self._rng.bit_generator.state, self._index.copy()
        for i, observation in enumerate(observations):
            chosen[i] = status = self._choose(observation, each[i] if each.ndim == 2 else each, scores)
            if status < 0:
                self._rng.bit_generator.state, self._index[:] = before
                self._refuse(status, observations)
        return chosen

    def _rank(self, observation: ArrayLike, k: int, mask: ArrayLike) -> Ints:
        """The best `k` options under one draw. The first is the one that `act` would have chosen."""
        k = checks.integer("k", k)
        array, n_options = self._options(observation)
        allowed, scores = self._mask(mask, n_options), np.empty(n_options)
        if (first := self._choose(array, allowed, scores)) < 0:
            self._refuse(first, array)
        rest = np.flatnonzero(allowed) if allowed.size else np.arange(n_options)
        rest = rest[rest != first]
        if k > 1:
            rest = self._rng.permutation(rest)
        return np.concatenate([[first], rest[np.argsort(-scores[rest], kind="stable")[: k - 1]]])

    def _beliefs(self, observation: ArrayLike) -> tuple[float, Floats, Floats, Floats]:
        """The rewards' centre, and each option's mean above it, `R⁻ᵀx` and `Aᵀx/σ`."""
        stream, (array, n_options) = self._stream, self._options(observation)
        finite(self._OBSERVATION, array, array.shape)
        require_memory(f"scoring {n_options} options", 8 * n_options * stream.tables.shape[-1])
        solved = np.empty((n_options, stream.tables.shape[-1]))
        choice.eliminate_all(stream.tables[0], np.atleast_2d(array), solved)
        sound("the scores", solved)
        centre = float(fitted_noise(stream.totals[0], stream.centred)[0])
        mean = centre * solved[:, -1] - solved[:, -2]
        return (
            float(np.nan_to_num(stream.origin[0])) + centre,
            mean,
            solved[:, : stream.d],
            -solved[:, stream.d : -2],
        )

    def _scores(self, observation: ArrayLike) -> Scores:
        with np.errstate(all="ignore"):
            centre, mean, whitened, _ = self._beliefs(observation)
            std = self.noise_std * np.linalg.norm(whitened, axis=1)
            return Scores(sound("the scores", centre + mean), sound("the scores", std))

    def _probabilities(self, observation: ArrayLike, mask: ArrayLike, n_samples: int) -> Floats:
        n_samples = checks.integer("n_samples", n_samples, 2, 10**8)
        with np.errstate(all="ignore"):
            _, mean, whitened, loadings = self._beliefs(observation)
            given = self._mask(mask, len(mean))
            allowed = given if given.size else np.ones(len(mean), dtype=bool)
            scale = self._exploration * self.noise_std
            if self._BONUS == choice.OPTIMISTIC:
                mean = mean + scale * np.linalg.norm(whitened, axis=1)
            elif self._BONUS == choice.EXACT:
                loadings = self._exact_loadings(whitened)
            mean, loadings = (
                sound("the scores", mean[allowed]),
                sound("the scores", scale * loadings[allowed]),
            )
        chances = np.zeros(len(allowed))
        chances[allowed] = winning_chances(mean, loadings, self._index_name, n_samples)
        return chances

    def _become_shard(self, lineage: Lineage) -> None:
        super()._become_shard(lineage)
        self._start_policy()

    def _state(self) -> State:
        return super()._state() | {
            "exploration": self._exploration,
            "index": self._index_name,
            "next_index": self._index,
            "decision_generator": generator_state(self._rng),
        }

    def _restore(self, state: State, n_models: int = 1) -> None:
        super()._restore(state, n_models)
        self._set_policy(state["exploration"], state["index"])
        if (self._stream.settings.dim > 0) != (self._BONUS == choice.PROJECTED):
            raise ValueError(f"dim={self._stream.settings.dim} does not fit a {self._file_kind()}")
        self._start_policy()
        restore_array(state, "next_index", self._index)
        restore_generator(state, "decision_generator", self._rng)
