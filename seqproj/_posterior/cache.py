"""The arrays of `_kernels.cache`, which says what they hold."""

from collections.abc import Callable

from seqproj._kernels import cache as kernels
from seqproj._kernels.binding import Bound, Slot
from seqproj._kernels.dense.aligned import aligned_zeros, padded, with_one_more, without
from seqproj._sums.sums import Sums
from seqproj._support.archive import State
from seqproj._support.arrays import Floats
from seqproj._support.saving import restore_array


class Cache:
    """Every model's table, solved. Unless it is `kept`, it has no models and does nothing."""

    def __init__(self, sums: Sums, kept: bool) -> None:
        self._sums, self.kept = sums, kept
        d, width = sums[0].array.shape
        self._width = width - d
        shapes = (len(sums) * kept, d, padded(self._width)), (len(sums) * kept,), (4 * kept, padded(self._width))
        self._arrays = Slot(kernels.Cache(*map(aligned_zeros, shapes)))
        self._refresh = Bound(kernels.refresh, (self.kernel_state, sums.kernel_state))

    @property
    def kernel_state(self) -> kernels.Cache:
        return self._arrays.live

    def refresh(self, first: int = 0) -> None:
        """Solve the tables from `first` on."""
        if self.kept:
            self._refresh.run(first)

    def add_model(self, capacity: int) -> None:
        """Solve the model that the sums have just gained."""
        self._resize(lambda array: with_one_more(array, capacity))
        self.refresh(first=len(self._sums) - 1)

    def drop_model(self, model: int) -> None:
        self._resize(lambda array: without(array, model))

    def _resize(self, change: Callable[[Floats], Floats]) -> None:
        if self.kept:
            solved, rounding_error, poses = self._arrays.value
            self._arrays.value = kernels.Cache(change(solved), change(rounding_error), poses)

    def state(self) -> State:
        """It is saved because its rounding depends on the way that it came, and a resumed run is bit for bit."""
        solved, rounding_error, _ = self._arrays.value
        return {"cache": solved[..., : self._width], "wear": rounding_error} if self.kept else {}

    def restore(self, state: State) -> None:
        if self.kept and state["cache"] is None:
            self.refresh()
            return
        for name, array in self.state().items():
            restore_array(state, name, array)
