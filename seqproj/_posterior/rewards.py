"""A model's summaries of its rewards, and its guard against a wild one."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Self

import numpy as np

from seqproj._kernels import rewards as kernels
from seqproj._kernels.binding import Slot
from seqproj._kernels.dense.aligned import aligned_zeros, with_one_more, without
from seqproj._kernels.rewards import COUNT, HIGH, LEAST_REACH, LOW, SPREAD
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import Floats, Ints
from seqproj._support.saving import restore_array

# For a row of a batch: the reward that the model now expects, the deviation of that, and its output's noise.
Predict = Callable[[int], tuple[float, float, float]]

# With fewer rows a model may be sure and wrong, and has little to lose.
_FEWEST_ROWS = 30


class Rewards:
    """The arrays of `_kernels.rewards`. Unless the noise is `learned`, it has no outputs and does nothing."""

    def __init__(self, n_outputs: int, learned: bool, is_shard: bool) -> None:
        self._summaries, self._warned = Slot(aligned_zeros((n_outputs * learned, 1 + is_shard, 5))), False
        self._learned = learned

    @property
    def kernel_state(self) -> Floats:
        return self._summaries.live

    @property
    def summaries(self) -> Floats:
        return self._summaries.value

    def has_varied(self, output: int) -> bool:
        return bool(self.summaries[output, 0, LOW] < self.summaries[output, 0, HIGH])

    def screened(
        self, outputs: Ints, rewards: Floats, weights: Floats, counts: Floats, predict: Predict
    ) -> Iterator[tuple[slice | Ints, Floats]]:
        """The parts of a checked batch, each as its rows and their rewards. Learn each before asking for the next.

        Nearly always there is one. Suspect rows come last, each held within reach of what the model expects.
        """
        found = np.empty(len(rewards), np.int64)
        n_found = (
            kernels.suspects(self.summaries.copy(), outputs, rewards, weights, counts, found) if self._learned else 0
        )
        rest = np.delete(np.arange(len(rewards)), found[:n_found]) if n_found else slice(None)
        yield rest, rewards[rest]
        kernels.note_all(self.summaries, outputs[rest], rewards[rest], weights[rest], counts[rest])
        notice = None
        for row in found[:n_found].tolist():
            (mean, deviation, noise_std), own = predict(row), slice(row, row + 1)
            t = self.summaries[:, 0, COUNT].sum()
            n_deviations = max(LEAST_REACH, math.sqrt(t)) if t >= _FEWEST_ROWS else math.inf
            reach = n_deviations * math.hypot(deviation, noise_std / math.sqrt(weights[row]))
            yield own, (held := rewards[own].clip(mean - reach, mean + reach))
            kernels.note_all(self.summaries, outputs[own], held, weights[own], counts[own])
            if held != rewards[own]:
                notice = (
                    f"reward {rewards[row]:g} is over {n_deviations:.0f} deviations from the {mean:.3g} expected, so "
                    f"it counts as {held[0]:.3g}; rewards of that size come to count in full if they recur"
                )
        if notice and not self._warned:
            self._warned = True
            checks.warn(notice, checks.DataWarning)

    def forget(self, gamma: float) -> None:
        self.summaries[..., [COUNT, SPREAD]] *= gamma

    def keep_data_apart(self) -> None:
        """Start a shard's own copy."""
        self._summaries.value = np.stack([self.summaries[:, 0], np.zeros_like(self.summaries[:, 0])], axis=1)

    def merge(self, shard: Self, pairs: Sequence[tuple[int, int]]) -> None:
        """Each pair is an output of ours and the same output of the shard's."""
        for ours, theirs in pairs if self._learned else ():
            for summary in self.summaries[ours] if shard.summaries[theirs, 1, COUNT] else ():
                with np.errstate(over="ignore"):
                    kernels.pool(summary, *shard.summaries[theirs, 1])

    def add_model(self, capacity: int) -> None:
        """One more output. If the array has to move, it takes room for `capacity`."""
        if self._learned:
            self._summaries.value = with_one_more(self.summaries, capacity)

    def drop_model(self, model: int) -> None:
        if self._learned:
            self._summaries.value = without(self.summaries, model)

    def state(self) -> State:
        return {"rewards": self.summaries} if self._learned else {}

    def restore(self, state: State) -> None:
        """With None, it starts from no rewards."""
        if self._learned and state["rewards"] is not None:
            restore_array(state, "rewards", self.summaries)
