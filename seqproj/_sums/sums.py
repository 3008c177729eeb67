"""The tables of any number of models, and the changes to many of their rows at once."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from seqproj._kernels import table as kernels
from seqproj._kernels.binding import Bound, Slot
from seqproj._kernels.dense.aligned import aligned_zeros, with_one_more, without
from seqproj._sums.table import Table
from seqproj._support.archive import State
from seqproj._support.arrays import Floats
from seqproj._support.limits import LARGEST_SUM
from seqproj._support.saving import restore_array

# Takes a model, a table of rows for it, and whether they are data. A projector passes its own, to give them their `z`.
Absorb: TypeAlias = Callable[[int, Table, bool], None]


class SufficientStatistics(NamedTuple):
    """One copy in `_kernels.table.Tables`, which describes its arrays."""

    tables: Floats
    mass: Floats
    squares: Floats
    n_rows: Floats
    left_over: Floats
    counts: Floats


# Those that have the model as their first axis in `Tables`, and the copy as their second.
_OF_EACH_MODEL = "tables", "mass", "left_over", "counts"


class Sums:
    """`S = x0² I + Σ x xᵀ`, `Σ x zᵀ` and `Σ x extraᵀ` for each model. It knows nothing of where the rows come from."""

    def __init__(self, x0: float, d: int, dim: int, n_extra: int, n_models: int = 1, n_copies: int = 1) -> None:
        self.x0, self.d, self.layout = x0, d, kernels.Layout.of(d, dim, n_extra)
        self.prior = np.full(d, x0)  # the diagonal of R before any data
        copies, width = n_copies, d + dim + n_extra
        arrays = kernels.Tables(
            aligned_zeros((n_models, copies, d, width)),
            aligned_zeros((n_models, copies)),
            np.zeros((copies, 2, n_extra, n_extra)),
            np.zeros(copies),
            aligned_zeros((n_models, copies, n_extra, n_extra)),
            aligned_zeros((n_models, copies)),
            aligned_zeros((width,)),
            aligned_zeros((width,)),
            np.zeros((2, d)),
            self.layout,
        )
        arrays.tables[:, 0, range(d), range(d)] = x0
        self._arrays = Slot(arrays)
        self._absorb = Bound(kernels.absorb, self.kernel_state)

    @property
    def arrays(self) -> kernels.Tables:
        return self._arrays.value

    @property
    def kernel_state(self) -> kernels.Tables:
        return self._arrays.live

    def __len__(self) -> int:
        return len(self.arrays.tables)

    def __getitem__(self, model: int) -> Table:
        return Table(self.arrays.tables[model, 0], self.layout)

    def __iter__(self) -> Iterator[Table]:
        return map(self.__getitem__, range(len(self)))

    @property
    def room(self) -> float:
        """The most that a mass may reach, so that neither it nor its growth overflows."""
        return LARGEST_SUM * min(self.x0**2, 1.0)

    def statistics(self, data_only: bool = False) -> SufficientStatistics:
        """A view of the state, or of the copy that holds the data alone."""
        return SufficientStatistics(*(array[int(data_only), ...] for array in self.state().values()))

    def busiest(self, n: int) -> list[int]:
        """Up to `n` models that have data, those with the most first."""
        mass = self.statistics().mass
        return [model for model in np.argsort(-mass)[:n].tolist() if mass[model] > 0]

    def absorb(self, model: int, rows: Table, is_data: bool) -> None:
        """Add rows as they are."""
        self._absorb.run(model, rows.array, is_data)

    def discount(self, gamma: float, absorb: Absorb) -> None:
        """Scale the data by `gamma`, and make the prior whole again."""
        tables, *totals = self.arrays[:6]
        tables[..., self.layout.x] *= math.sqrt(gamma)
        tables[..., self.layout.extra] *= math.sqrt(gamma)
        for total in totals:
            total *= gamma
        prior = Table(np.zeros(tables.shape[2:]), self.layout)
        np.fill_diagonal(prior.R, math.sqrt(1 - gamma) * self.prior)
        for model in range(len(self)):
            absorb(model, prior, False)

    def clear(self) -> None:
        """Take every row out of the tables, for the same data to be absorbed in another form. The counts stay."""
        arrays = self.arrays
        arrays.squares[:, kernels.LEFT_OVER] -= arrays.left_over.sum(axis=0)  # which leaves the dropped models'
        arrays.tables[:] = arrays.left_over[:] = 0.0
        for table in self:
            np.fill_diagonal(table.R, self.prior)

    def rebuild(self) -> None:
        """Make the state again from the data and `prior`, which has changed. `W` is kept, and so is the distortion."""
        now, data = self.statistics(), self.statistics(data_only=True)
        now.squares[kernels.LEFT_OVER], now.left_over[:] = data.squares[kernels.LEFT_OVER], data.left_over
        for model, table in enumerate(self):
            W, table.array[:] = table.W.copy(), 0.0
            np.fill_diagonal(table.R, self.prior)
            self.absorb(model, Table(data.tables[model], self.layout).filled(), False)
            table.W[:] = W

    def keep_data_apart(self) -> None:
        """Start to keep what is added from now on apart, as a shard must."""
        axes = zip(self.statistics(), (1, 1, 0, 0, 1, 1), strict=True)
        doubled = (np.stack([array, np.zeros_like(array)], axis) for array, axis in axes)
        self._arrays.value = kernels.Tables._make([*doubled, *self.arrays[6:]])

    def add(self, added: SufficientStatistics, pairs: Sequence[tuple[int, int]], absorb: Absorb) -> None:
        """Add a shard's data, or refuse it. Each pair is a model of ours and the same model of the shard's."""
        now = self.statistics()
        mass = max((now.mass[ours] + added.mass[theirs] for ours, theirs in pairs), default=0.0)
        if not (mass <= self.room and (now.squares + added.squares <= LARGEST_SUM).all()):
            raise ValueError("shard is too large: the merged sums of squares would overflow")
        self.arrays.squares[:] += added.squares
        self.arrays.n_rows[:] += added.n_rows
        for ours, theirs in pairs:
            absorb(ours, Table(added.tables[theirs], self.layout), True)
            self.arrays.mass[ours] += added.mass[theirs]
            self.arrays.left_over[ours] += added.left_over[theirs]
            self.arrays.counts[ours] += added.counts[theirs]

    def add_model(self, capacity: int) -> None:
        """One more model, at its prior. If the arrays have to move, they take room for `capacity`."""
        self._resize(lambda array: with_one_more(array, capacity))
        np.fill_diagonal(self[-1].R, self.prior)

    def drop_model(self, model: int) -> None:
        self._resize(lambda array: without(array, model))

    def _resize(self, change: Callable[[Floats], Floats]) -> None:
        changed: dict[str, Any] = {name: change(getattr(self.arrays, name)) for name in _OF_EACH_MODEL}
        self._arrays.value = self.arrays._replace(**changed)

    def state(self) -> State:
        """With the copy as each array's first axis."""
        arrays = zip(SufficientStatistics._fields, self.arrays[:6], strict=True)
        return {name: array.swapaxes(0, 1) if name in _OF_EACH_MODEL else array for name, array in arrays}

    def restore(self, state: State) -> None:
        for name, array in self.state().items():
            restore_array(state, name, array)
        if not (np.diagonal(self.statistics().tables, axis1=1, axis2=2) > 0).all():
            raise ValueError("tables must have positive diagonals")
