"""The sums of a vector stream, with the regression that rides on them, for one model or many."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from seqproj._kernels import band
from seqproj._kernels import vector as kernels
from seqproj._kernels.compile import bind, pin
from seqproj._kernels.dense.aligned import aligned_zeros
from seqproj._kernels.draws import DISTRIBUTIONS, draw_start
from seqproj._kernels.events import REFUSED
from seqproj._projector.lineage import Lineage
from seqproj._projector.settings import Settings
from seqproj._projector.stream import ALL_MODELS, Stream
from seqproj._projector.table import Table
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import ArrayLike, Floats, Ints, require_room, shaped, sum_of_squares
from seqproj._support.limits import LARGEST_SUM, require_memory
from seqproj._support.saving import record_state, restore_array, restore_record


def vector_bytes(dim: int, d: int, n_models: int = 1, n_ledgers: int = 1) -> int:
    """The memory of a vector stream: its tables, one more for τ, and the margins if they can be live."""
    table, margins = d * (d + dim + kernels.N_TARGETS), 2 * d * d * (dim >= d)
    return 8 * ((n_models * n_ledgers + 1) * table + n_models * margins)


class VectorStream(Stream):
    """`sum = Σ x zᵀ`, `S = Σ x xᵀ` and `Σ x y` for each model. `_kernels.vector` describes the arrays.

    There is one τ: the first step at which any model leaves the band.
    """

    def __init__(self, settings: Settings, lineage: Lineage, n_models: int = 1, centred: bool = False) -> None:
        super().__init__(settings, lineage)
        assert settings.n_features is not None
        self.d = d = settings.n_features
        self.centred = centred
        n_ledgers, checked = 1 + self.is_shard, d * (settings.dim >= d)
        self.tables: Floats = aligned_zeros((n_ledgers, n_models, d, d + settings.dim + kernels.N_TARGETS))
        self.totals: NDArray[Any] = np.zeros(n_ledgers, kernels.TOTALS)
        self.mass: Floats = np.zeros((n_ledgers, n_models))
        self.origin = np.full(1, math.nan if centred else 0.0)
        self.margins = np.zeros((n_models, 2, checked, checked))
        self.stopped: Table | None = None
        if settings.dim == 0:
            self.clock["tau"] = 0
        self._bind()

    def _bind(self) -> None:
        """Hand the arrays to the kernels. Call it whenever one of them has been replaced."""
        self._handle = pin(
            kernels.Vectors(
                self.tables,
                self.totals,
                self.mass,
                self.origin,
                self.margins,
                self.z,
                self.clock,
                aligned_zeros(self.tables.shape[-1:]),
                np.zeros((3 + band.N_WORK_ROWS, self.d)),
                self.rng,
                DISTRIBUTIONS[self.settings.distribution],
                self.settings.edge,
                self.settings.room,
            )
        )
        self.kernel = bind(kernels.step, self._handle, 0, self.z, 0.0, 0.0, True)

    @staticmethod
    def require_memory(settings: Settings, n_models: int = 1, n_ledgers: int = 1) -> None:
        what = f"n_features={settings.n_features}" + f" with dim={settings.dim}" * (settings.dim > 0)
        what += f" for {n_models} arms" * (n_models > 1)
        require_memory(what, vector_bytes(settings.dim, settings.n_features or 1, n_models, n_ledgers))

    @property
    def n_models(self) -> int:
        return int(self.tables.shape[1])

    def table(self, model: int = 0) -> Table:
        return Table(self.tables[0, model])

    def start(self, z0: Floats | None = None, first: int = 0) -> None:
        """Give the models from `first` on their prior."""
        d, dim = self.d, self.settings.dim
        for model in range(first, self.n_models):
            table = self.table(model)
            np.fill_diagonal(table.R, self.settings.x0)
            table.W[:] = draw_start(self.rng, d, dim) if z0 is None else z0
            if self.margins.size:
                self.margins[model] = table.margins(self.settings.edge)

    # The monitor

    @property
    def growth(self) -> float:
        return 1 + float(self.mass[0].max()) / self.settings.x0**2

    def distortion(self, direction: Floats | None = None) -> float:
        if direction is not None:
            return self.table().distortion_along(direction)
        return max((self.table(model).worst_distortion() for model in range(self.n_models)), key=abs)

    def _confirm(self, model: int) -> bool:
        """Rounding alone can fail the kernel's check, so eigenvalues decide."""
        if self.settings.dim == 0:
            return False
        for suspect in range(self.n_models) if model == ALL_MODELS else [model]:
            table = self.table(suspect)
            if self._stop_if_outside(table.worst_distortion()):
                self.stopped = Table(table.array.copy())
                return True
            self.margins[suspect] = table.margins(self.settings.edge)
        return False

    # Steps

    def update(self, x: ArrayLike, z: ArrayLike = None) -> None:
        """A projector's step, which has no reward."""
        row = shaped("x", x, (self.d,))
        if z is None:
            self.learn("x", 0, row, 0.0, 1.0)
            return
        square = sum_of_squares(row)
        require_room("x", row, self.mass[0, 0] + square, self.settings.room)
        self.place_z(z, square)
        self.attend(self.kernel(0, row, 0.0, 1.0, False), broken=("z",))

    def extend(self, xs: ArrayLike) -> None:
        rows = shaped("xs", xs, ("n", self.d))
        n = len(rows)
        self.learn_batch(("xs", "y"), np.zeros(n, dtype=np.int64), rows, np.zeros(n), np.ones(n))

    def learn(self, name: str, model: int, x: Floats, reward: float, weight: float, target: str = "y") -> None:
        """One row, of the right shape. The kernel checks its values."""
        events = self.kernel(model, x, reward, weight, True)
        if events == REFUSED:
            self._require_room((name, target), np.array([model]), x[None], np.array([reward]), np.array([weight]))
            raise ValueError(f"{name} is too large: the sum of squares would overflow")
        if events or self.traces:
            self.attend(events, model)

    def learn_batch(self, names: tuple[str, str], models: Ints, xs: Floats, rewards: Floats, weights: Floats) -> None:
        """Many rows, of the right shapes. Their values are checked before any is applied."""
        if len(xs) == 0:
            return
        self._require_room(names, models, xs, rewards, weights)
        steps = bind(kernels.steps, self._handle, models, xs, rewards, weights)
        self.run(lambda part: steps(models[part], xs[part], rewards[part], weights[part]), len(xs), models)

    def _require_room(self, names: tuple[str, str], models: Ints, xs: Floats, rewards: Floats, weights: Floats) -> None:
        origin = rewards[np.argmax(weights > 0)] if math.isnan(self.origin[0]) else self.origin[0]
        with np.errstate(all="ignore"):
            added = np.bincount(models, weights * np.einsum("ij,ij->i", xs, xs), self.n_models)
            mass = np.max(self.mass[0] + added)
            squares = np.maximum(self.totals["yy"][0] + weights @ (rewards - origin) ** 2, np.max(rewards**2))
        require_room(names[0], xs[0] if len(xs) == 1 else xs, mass, self.settings.room)
        require_room(names[1], rewards, squares, LARGEST_SUM)

    # Changes to many rows at once

    def _discount(self, gamma: float) -> None:
        self._recentre()
        d, dim, tables = self.d, self.settings.dim, self.tables[0]
        tables[..., :d] *= math.sqrt(gamma)
        tables[..., d + dim :] *= math.sqrt(gamma)
        self.mass *= gamma
        self.totals.view(np.float64)[:] *= gamma
        prior = Table(np.zeros(tables.shape[1:]))
        np.fill_diagonal(prior.R, math.sqrt(1 - gamma) * self.settings.x0)
        for model in range(self.n_models):
            prior.W[:] = draw_start(self.rng, d, dim)
            kernels.absorb(self._handle, model, prior.array)

    def _recentre(self) -> None:
        """Move the origin to the mean reward. Left at a first reward long forgotten, it would cancel digits."""
        totals, old = record_state(self.totals[0]), float(self.origin[0])
        if self.centred and totals["weight"] > 0:
            self.origin[0] += totals["y"] / totals["weight"]
            shift = old - float(self.origin[0])
            self.tables[..., -2] += shift * self.tables[..., -1]
            restore_record(_shifted(totals, shift), self.totals[0])

    def _open_ledger(self) -> None:
        self.tables, self.totals, self.mass = map(_with_empty_ledger, (self.tables, self.totals, self.mass))
        self._bind()

    def merge(self, shard: Self, pairs: Sequence[tuple[int, int]] = ((0, 0),)) -> None:
        """Add what `shard` has seen. Each pair is a model of ours and the same model of the shard's."""
        origin = shard.origin[0] if math.isnan(self.origin[0]) else self.origin[0]
        shift = 0.0 if math.isnan(shard.origin[0]) else float(shard.origin[0] - origin)
        added = _shifted(record_state(shard.totals[1]), shift)
        mass = max((self.mass[0, ours] + shard.mass[1, theirs] for ours, theirs in pairs), default=0.0)
        if not (mass <= self.settings.room and self.totals["yy"][0] + added["yy"] <= LARGEST_SUM):
            raise ValueError("shard is too large: the merged sums of squares would overflow")
        self.origin[0] = origin
        for name, value in added.items():
            self.totals[name] += value
        for ours, theirs in pairs:
            rows = shard.tables[1, theirs].copy()
            rows[:, -2] += shift * rows[:, -1]
            kernels.absorb(self._handle, ours, rows)
            self.mass[:, ours] += shard.mass[1, theirs]
        self._count_merged(shard)

    def add_model(self) -> None:
        self.require_memory(self.settings, self.n_models + 1)
        self._keep([*range(self.n_models), 0])
        self.tables[:, -1] = self.mass[:, -1] = 0.0
        self.start(first=self.n_models - 1)

    def drop_model(self, model: int) -> None:
        self._keep([kept for kept in range(self.n_models) if kept != model])

    def _keep(self, models: list[int]) -> None:
        kept = aligned_zeros((len(self.tables), len(models), *self.tables.shape[2:]))
        self.tables = self.tables.take(models, axis=1, out=kept, mode="clip")  # the default mode makes a second copy
        self.mass, self.margins = self.mass.take(models, axis=1), self.margins.take(models, axis=0)
        self._bind()

    # Saving

    def state(self) -> State:
        state = super().state() | {
            "tables": self.tables,
            "mass": self.mass,
            "totals": [record_state(ledger) for ledger in self.totals],
            "centred": self.centred,
            "origin": None if math.isnan(self.origin[0]) else float(self.origin[0]),
        }
        return state | ({"margins": self.margins} if self.stopped is None else {"stopped_table": self.stopped.array})

    @classmethod
    def restored(cls, state: State, n_models: int = 1, least_dim: int = 1) -> Self:
        settings = Settings.checked(**state["settings"], least_dim=least_dim)
        checks.integer("n_features", settings.n_features)
        cls.require_memory(settings, n_models)
        stream = cls(settings, Lineage.restored(state["lineage"]), n_models, bool(state["centred"]))
        stream._restore_monitor(state)
        restore_array(state, "tables", stream.tables)
        restore_array(state, "mass", stream.mass)
        if not (np.diagonal(stream.tables[0], axis1=1, axis2=2) > 0).all():
            raise ValueError("tables must have positive diagonals")
        for saved, ledger in zip(state["totals"], stream.totals, strict=True):
            restore_record(saved, ledger)
        if state["origin"] is not None:
            stream.origin[0] = checks.real("origin", state["origin"])
        if stream.tau is not None:
            stream.stopped = Table(np.zeros(stream.tables.shape[2:]))
            restore_array(state, "stopped_table", stream.stopped.array)
        elif 0 < settings.dim < stream.d:
            raise ValueError("tau must be 0 where dim < n_features")
        else:
            restore_array(state, "margins", stream.margins)
        return stream


def _with_empty_ledger(ledgers: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([ledgers[:1], np.zeros_like(ledgers[:1])])


def _shifted(totals: dict[str, float], shift: float) -> dict[str, float]:
    """The totals after `shift` is added to every reward."""
    return totals | {
        "y": totals["y"] + shift * totals["weight"],
        "yy": totals["yy"] + shift * (2 * totals["y"] + shift * totals["weight"]),
        "ee": totals["ee"] + shift * (2 * totals["ef"] + shift * totals["ff"]),
        "ef": totals["ef"] + shift * totals["ff"],
    }
