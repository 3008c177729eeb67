"""A stream of vectors: it gives each row of some sums its `z`, and watches every direction of every model."""

from typing import Any, Self

import numpy as np

from seqproj._kernels import band
from seqproj._kernels import vector as kernels
from seqproj._kernels.binding import Bound, Slot
from seqproj._kernels.dense.aligned import aligned_zeros, with_one_more, without
from seqproj._kernels.draws import DISTRIBUTIONS, draw_start
from seqproj._kernels.events import AT_EDGE, REFUSED
from seqproj._projector.settings import Settings
from seqproj._projector.stream import ALL_MODELS, Stream
from seqproj._sums.sums import Sums
from seqproj._sums.table import Table
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import FLOAT, ArrayLike, Floats, require_room, shaped, sum_of_squares
from seqproj._support.history import History
from seqproj._support.limits import require_memory
from seqproj._support.saving import restore_array


def vector_bytes(dim: int, d: int, n_extra: int = 0, n_models: int = 1) -> int:
    """The memory of a vector stream: its tables, one more for τ, and the margins if they can be live."""
    table, margins = d * (d + dim + n_extra), 2 * d * d * (dim >= d)
    return 8 * ((n_models + 1) * table + n_models * margins)


class VectorStream(Stream):
    """There is one τ: the first step at which any model leaves the band.

    Whoever passes in `sums` takes the steps, with `kernel_state` in a fused kernel. Otherwise it has its own.
    It keeps spare vectors if it is balanced, or if that owner asks for them.
    """

    def __init__(self, settings: Settings, history: History, sums: Sums | None = None, spare: bool = False) -> None:
        super().__init__(settings, history)
        self.d = d = checks.integer("n_features", settings.n_features)
        self._shape = (d,)
        self.sums = Sums(settings.x0, d, settings.dim, 0, 1, 1 + history.is_shard) if sums is None else sums
        checked = d * (settings.dim >= d)
        self._margins = Slot(aligned_zeros((len(self.sums), 2, checked, checked)))
        self.spare = Slot(aligned_zeros((len(self.sums), settings.dim * (spare or settings.balanced))))
        self.shares = len(self.sums)
        self.stopped: Table | None = None
        work, kind = np.zeros((1 + band.N_WORK_ROWS, d)), DISTRIBUTIONS[settings.distribution]
        self.kernel_state = kernels.Vectors(
            self._margins.live, self.spare.live, self.z, history.clock, self.limits, work, self.rng, kind, settings.edge
        )
        state = self.kernel_state, self.sums.kernel_state, self.sums.room
        self._step, self._steps = Bound(kernels.step, state), Bound(kernels.steps, state)
        self._absorb_balanced = Bound(kernels.absorb_balanced, state)

    @staticmethod
    def require_memory(settings: Settings) -> None:
        what = f"n_features={settings.n_features} with dim={settings.dim}"
        require_memory(what, vector_bytes(settings.dim, settings.n_features or 1))

    @property
    def margins(self) -> Floats:
        return self._margins.value

    def start(self, z0: Floats | None = None, first: int = 0) -> None:
        """Give the models from `first` on their `Z0`."""
        for model in range(first, len(self.sums)):
            table = self.sums[model]
            table.W[:] = draw_start(self.rng, *table.W.shape) if z0 is None else z0
            if self.margins.size:
                self.margins[model] = table.margins(self.settings.edge)
            self._find_spare(model)

    def _find_spare(self, model: int) -> None:
        """The axis that `W` reaches least, less its part along `W` if that is balanced."""
        if self.spare.value.size:
            W, spare = self.sums[model].W, self.spare.value[model]
            spare[:] = np.arange(spare.size) == np.einsum("ij,ij->j", W, W).argmin()
            for _ in range(2 * self.sure):
                spare -= W.T @ (W @ spare)
            spare /= np.linalg.norm(spare)

    def add_model(self, capacity: int) -> None:
        """Start the model that the sums have just gained."""
        self._margins.value = with_one_more(self.margins, capacity)
        self.spare.value = with_one_more(self.spare.value, capacity)
        self.start(first=len(self.sums) - 1)
        self.shares = 0

    def note_new_model(self) -> None:
        if self.guarantee is not None:
            self.attend(0, ALL_MODELS, ("arms",))

    def note_relearning(self) -> None:
        """Check the sums, made afresh from rows that now depend on later rewards, as a learned ridge does."""
        self.attend(AT_EDGE, ALL_MODELS, () if self.sure else ("ridge",))

    def drop_model(self, model: int) -> None:
        self._margins.value = without(self.margins, model)
        self.spare.value = without(self.spare.value, model)
        traces = self.traces.items()
        self.traces = {trace: (along, own - (own > model)) for trace, (along, own) in traces if own != model}

    # The monitor

    def growth(self, model: int = ALL_MODELS) -> float:
        mass = self.sums.arrays.mass[:, 0]
        return 1 + float(mass.max() if model == ALL_MODELS else mass[model]) / self.settings.x0**2

    def log_det(self, model: int = ALL_MODELS) -> float:
        return max(self.sums[each].log_det(self.sums.prior) for each in self._models(model))

    def distortion(self, direction: Floats | None = None, model: int = ALL_MODELS) -> float:
        if direction is not None:
            return self.sums[model].distortion_along(direction)
        return max((self.sums[each].worst_distortion() for each in self._models(model)), key=abs)

    def _models(self, model: int) -> range:
        return range(len(self.sums)) if model == ALL_MODELS else range(model, model + 1)

    def _confirm(self, model: int) -> bool:
        """Rounding alone can fail the kernel's check, so eigenvalues decide."""
        for suspect in self._models(model):
            table = self.sums[suspect]
            if self._stop_if_outside(table.worst_distortion()):
                self.stopped = Table(table.array.copy(), table.layout)
                return True
            self.margins[suspect] = table.margins(self.settings.edge)
        return False

    # Steps of its own sums

    def update(self, x: ArrayLike, z: ArrayLike | None = None) -> None:
        # `shaped` would hand such an array back, but its call is a tenth of a small step.
        ready = type(x) is np.ndarray and x.dtype is FLOAT and x.flags.carray and x.shape == self._shape
        row: Any = x if ready else shaped("x", x, self._shape)
        if z is not None:
            self._require_room("x", row)
            self.place_z(z, sum_of_squares(row))
            self.attend(self._step.run(row, False), broken=("z",))
            return
        events = self._step.run(row, True)
        if events == REFUSED:
            self._require_room("x", row)
            raise ValueError("x is too large: the sum of squares would overflow")
        if events or self.traces:
            self.attend(events)

    def extend(self, xs: ArrayLike, zs: ArrayLike | None = None) -> None:
        rows = shaped("xs", xs, ("n", self.d))
        self._require_room("xs", rows)
        if zs is None:
            self.run(lambda part: self._steps.run(rows[part]), len(rows))
        else:
            self.run_with(rows, zs)

    def _require_room(self, name: str, xs: Floats) -> None:
        require_room(name, xs, self.sums.arrays.mass[0, 0] + sum_of_squares(xs), self.sums.room)

    # Changes to many rows at once

    def absorb(self, model: int, rows: Table, is_data: bool) -> None:
        """Take in a shard's rows."""
        if self.sure:
            self._absorb_balanced.run(model, rows.array, is_data)
        else:
            self.sums.absorb(model, rows, is_data)

    def absorb_prior(self, model: int, prior: Table, is_data: bool) -> None:
        """Take in the rows of a prior, and give them a fresh `Z0`."""
        if not self.sure:
            prior.W[:] = draw_start(self.rng, *prior.W.shape)
        self.absorb(model, prior, is_data)

    def discount(self, gamma: float) -> None:
        self.sums.discount(gamma, self.absorb_prior)

    def keep_data_apart(self) -> None:
        self.sums.keep_data_apart()

    def add(self, shard: Self) -> None:
        self.sums.add(shard.sums.statistics(data_only=True), [(0, 0)], self.absorb)

    # Saving

    def state(self) -> State:
        monitor = {"margins": self.margins} if self.stopped is None else {"stopped_table": self.stopped.array}
        spare = {"spare": self.spare.value} if self.spare.value.size else {}
        return super().state() | monitor | spare | {"shares": self.shares}

    def whole_state(self) -> State:
        """With the sums, less the columns and the copy that an owner keeps there."""
        sums = {name: array[: 1 + self.history.is_shard] for name, array in self.sums.state().items()}
        state, kept = self.state() | sums, slice(self.sums.layout.z.stop)
        tables = {name: state[name][..., kept] for name in ("tables", "stopped_table") if name in state}
        return state | tables | {name: state[name][..., :0, :0] for name in ("squares", "left_over")}

    def restore(self, state: State) -> None:
        """After the sums. With None for the spare vectors, it finds them."""
        super().restore(state)
        if self.spare.value.size and state["spare"] is not None:
            restore_array(state, "spare", self.spare.value)
        else:
            for model in range(len(self.sums)):
                self._find_spare(model)
        self.shares = checks.integer("shares", state["shares"], 0)
        if self.tau is not None:
            self.stopped = Table(np.zeros_like(self.sums[0].array), self.sums.layout)
            restore_array(state, "stopped_table", self.stopped.array)
        elif self.settings.dim < self.d:
            raise ValueError("tau must be 0 where dim < n_features")
        else:
            restore_array(state, "margins", self.margins)
