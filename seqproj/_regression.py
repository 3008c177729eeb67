"""Bayesian ridge regression on a vector stream: what the factor and the bandit agents share."""

import math
from typing import Self

import numpy as np

from seqproj._kernels.events import AT_EDGE
from seqproj._kernels.vector import fitted_noise
from seqproj._projector.learner import Learner
from seqproj._projector.lineage import Lineage
from seqproj._projector.settings import Settings
from seqproj._projector.stream import ALL_MODELS
from seqproj._projector.vector import VectorStream
from seqproj._support import checks, seeds
from seqproj._support.archive import State
from seqproj._support.arrays import ArrayLike, Floats, Ints, as_floats, shaped
from seqproj._support.saving import generator_state, restore_generator
from seqproj._support.seeds import Seed

_HEAVIEST = 1e100


class Regression(Learner[VectorStream]):
    """Linear models with the prior `θ ~ N(0, σ²/ridge · I)` and one noise scale σ, given or learned."""

    # Without a projection, as in the baselines, `dim` is 0.
    _LEAST_DIM = 1

    def _build(
        self,
        n_features: int,
        dim: int,
        ridge: float,
        noise_std: float | None,
        eps: float,
        distribution: str,
        seed: Seed,
        n_models: int = 1,
        centred: bool = False,
    ) -> None:
        self._set_prior(ridge, noise_std)
        n_features = checks.integer("n_features", n_features)
        settings = Settings.checked(dim, eps, math.sqrt(self._ridge), n_features, distribution, self._LEAST_DIM)
        VectorStream.require_memory(settings, n_models)
        lineage = Lineage(seeds.entropy(seed, self._file_kind()))
        self._stream = VectorStream(settings, lineage, n_models, centred)
        self._stream.start()
        self._stream.attend(AT_EDGE, ALL_MODELS)
        self._sampler = seeds.stream(lineage.entropy, "samples")

    def _set_prior(self, ridge: float, noise_std: float | None) -> None:
        self._ridge = checks.positive("ridge", ridge)
        self._noise_std = None if noise_std is None else checks.positive("noise_std", noise_std)

    @property
    def n_features(self) -> int:
        """d."""
        return self._stream.d

    @property
    def ridge(self) -> float:
        """The prior's precision, in units of the noise's."""
        return self._ridge

    @property
    def noise_std(self) -> float:
        """The σ in use: the one given, or the current estimate."""
        return self._noise_std or float(fitted_noise(self._stream.totals[0], self._stream.centred)[1])

    def _learn(self, names: tuple[str, str], models: int | Ints, x: ArrayLike, y: ArrayLike, weight: ArrayLike) -> None:
        """One row if `y` is a number, else a batch. `names` are the caller's for `x` and `y`."""
        stream = self._stream
        if type(models) is int and (isinstance(y, checks.PLAIN) or np.ndim(y := as_floats(names[1], y)) == 0):
            row = shaped(names[0], x, (stream.d,))
            # The kernel refuses a reward that is not finite, so a float needs no check here.
            reward = y if type(y) is float else checks.real(names[1], y)
            if type(weight) is not float or weight != 1.0:
                weight = checks.real("weight", weight, 0, _HEAVIEST)
            stream.learn(names[0], models, row, reward, weight, names[1])
            return
        rows = as_floats(names[0], x)
        rows = shaped(names[0], rows[None] if rows.shape == (stream.d,) else rows, ("n", stream.d))
        n = len(rows)
        if not isinstance(models, int) and len(models) != n:
            raise ValueError(f"arm must have one entry for each of the {n} rows of {names[0]}, got {len(models)}")
        stream.learn_batch(
            names, np.full(n, models, dtype=np.int64), rows, _column(names[1], y, n), _weights(weight, n)
        )

    def _become_shard(self, lineage: Lineage) -> None:
        super()._become_shard(lineage)
        seeds.reseed(self._sampler, lineage.entropy, "samples")

    def _state(self) -> State:
        prior = {"ridge": self._ridge, "noise_std": self._noise_std}
        return self._stream.state() | prior | {"sample_generator": generator_state(self._sampler)}

    def _restore(self, state: State, n_models: int = 1) -> None:
        self._set_prior(state["ridge"], state["noise_std"])
        self._stream = VectorStream.restored(state, n_models, self._LEAST_DIM)
        self._sampler = seeds.stream(0, "samples")
        restore_generator(state, "sample_generator", self._sampler)

    @classmethod
    def _view_of(cls, owner: "Regression") -> Self:
        """Another face on the same state."""
        view = cls.__new__(cls)
        view._stream, view._sampler = owner._stream, owner._sampler
        view._ridge, view._noise_std = owner._ridge, owner._noise_std
        return view


def _column(name: str, value: ArrayLike, n: int) -> Floats:
    """One number for each row. A table's single column counts."""
    array = as_floats(name, value)
    return shaped(name, array[:, 0] if array.shape == (n, 1) else array, (n,))


def _weights(weight: ArrayLike, n: int) -> Floats:
    given = as_floats("weight", weight)
    weights = np.full(n, given) if given.ndim == 0 else _column("weight", given, n)
    for extreme in (weights.min(initial=0), weights.max(initial=0)):
        checks.real("weight", extreme, 0, _HEAVIEST)
    return weights
