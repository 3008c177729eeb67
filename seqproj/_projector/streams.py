"""The state of many scalar streams, which a bank and the tabular agent have."""

from dataclasses import asdict
from typing import Self

import numpy as np

from seqproj._dimension.formulas import epoch_eps, epoch_of
from seqproj._kernels import bank as kernels
from seqproj._kernels.binding import Bound
from seqproj._kernels.draws import DISTRIBUTIONS, draw_unit_rows
from seqproj._kernels.events import ROUNDING, SLACK
from seqproj._projector.metrics import metrics_of
from seqproj._projector.settings import ASSUMPTIONS, Guarantee, Settings, warn_ended
from seqproj._support import checks, seeds
from seqproj._support.archive import State
from seqproj._support.arrays import Floats, Ints
from seqproj._support.limits import require_memory
from seqproj._support.saving import generator_state, restore_array, restore_generator
from seqproj._support.seeds import Seed

_SAVED = ("sum", "S", "steps", "tau")


class ScalarStreams:
    """Each has its own sums and its own τ. They share a random stream and a guarantee."""

    def __init__(self, settings: Settings, start: Floats, rng: np.random.Generator) -> None:
        n = len(start)
        self.settings, self.n_failed = settings, 0
        self.guarantee: Guarantee | None = None
        self.broken: str | None = None
        self.arrays = kernels.Bank(
            start,
            np.full(n, settings.x0**2),
            np.zeros(n, dtype=np.int64),
            np.full(n, -1, dtype=np.int64),
            np.zeros(settings.dim),
            rng,
            DISTRIBUTIONS[settings.distribution],
            settings.balanced,
            settings.edge,
        )
        self._step = Bound(kernels.step_bank, self.arrays, self.arrays.steps, self.arrays.S)

    @classmethod
    def started(cls, n_streams: int, dim: int, eps: float, x0: float, distribution: str, seed: Seed) -> Self:
        """For a user's arguments."""
        n_streams, settings = _checked(n_streams, dim, eps, x0, distribution)
        rng = seeds.stream(seeds.entropy(seed, "ProjectorBank"), "z")
        start = draw_unit_rows(rng, distribution, n_streams, settings.dim)
        start *= settings.x0
        return cls(settings, start, rng)

    def advance(self, indexes: Ints, values: Floats) -> None:
        """Take checked steps."""
        self.n_failed += self._step.run(indexes, values)
        if self.guarantee is not None and self.broken is None and values.size:
            self._watch(self.guarantee, indexes, values)

    def _watch(self, guarantee: Guarantee, indexes: Ints, values: Floats) -> None:
        steps, detail = self.arrays.steps, ""
        if (large := values**2 > guarantee.c_x * ROUNDING).any():
            stream = indexes[first := large.argmax()]
            step = steps[stream] - np.count_nonzero(indexes[first + 1 :] == stream)
            self.broken, detail = "size", f"in stream {stream}, {guarantee.excess(step, values[first] ** 2)}"
        elif int(steps[indexes].max()) > guarantee.horizon:
            self.broken = "horizon"
        else:
            stream = indexes[self.arrays.S[indexes].argmax()]
            mass = self.arrays.S[stream] - self.settings.x0**2 * SLACK
            if mass > guarantee.budget and not guarantee.covers_rounding(self.settings):
                self.broken, detail = "size", f"in stream {stream}, {guarantee.excess(steps[stream], None)}"
        if self.broken is not None:
            warn_ended(self.broken, guarantee, detail)

    @property
    def distortion(self) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", self.arrays.sum, self.arrays.sum) / self.arrays.S - 1)

    @property
    def guaranteed(self) -> bool:
        return self.settings.balanced or (self.guarantee is not None and self.broken is None)

    def metrics(self, delta: float) -> dict[str, float]:
        share, arrays, settings = checks.fraction("delta", delta) / len(self.arrays.S), self.arrays, self.settings
        epoch = epoch_of(float(arrays.S.max()) / settings.x0**2)
        band = 0.0 if settings.balanced else epoch_eps(settings.dim, share, epoch)
        distortion, tau = self.distortion, int(arrays.tau[arrays.tau >= 0].min()) if self.n_failed else None
        worst = float(distortion[np.abs(distortion).argmax()])
        return metrics_of(int(arrays.steps.sum()), worst, band, settings.eps, tau, self.guaranteed)

    def reseed(self, seed: Seed) -> None:
        seeds.reseed(self.arrays.rng, seeds.fresh_entropy(seed, "ProjectorBank", int(self.arrays.steps.sum())), "z")

    def state(self) -> State:
        return {
            "settings": asdict(self.settings),
            "guarantee": self.guarantee and asdict(self.guarantee),
            "broken": self.broken,
            "z_generator": generator_state(self.arrays.rng),
        } | {name: getattr(self.arrays, name) for name in _SAVED}

    @classmethod
    def restored(cls, state: State) -> Self:
        saved = state["settings"]
        n_streams, settings = _checked(len(state["S"]), saved["dim"], saved["eps"], saved["x0"], saved["distribution"])
        streams = cls(settings, np.zeros((n_streams, settings.dim)), seeds.stream(0, "z"))
        for name in _SAVED:
            restore_array(state, name, getattr(streams.arrays, name))
        restore_generator(state, "z_generator", streams.arrays.rng)
        streams.n_failed = int(np.count_nonzero(streams.arrays.tau >= 0))
        streams.guarantee = state["guarantee"] and Guarantee.checked(**state["guarantee"])
        streams.broken = state["broken"] and checks.choice("broken", state["broken"], ASSUMPTIONS)
        return streams


def _checked(n_streams: int, dim: int, eps: float, x0: float, distribution: str) -> tuple[int, Settings]:
    n_streams, settings = checks.integer("n_streams", n_streams), Settings.checked(dim, eps, x0, None, distribution)
    require_memory(f"n_streams={n_streams} with dim={settings.dim}", 8 * n_streams * (settings.dim + 3))
    return n_streams, settings
