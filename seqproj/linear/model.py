"""The linear reward model: a reader of inputs, before a posterior with one table for each output."""

from dataclasses import replace
from typing import Any, Self, cast

import numpy as np

from seqproj._base import (
    FLOAT,
    checks,
    entries_of,
    finite,
    require_finite,
    restore,
    seeds,
    shaped,
    short_repr,
    state_of,
    uninterrupted,
    value_in,
)
from seqproj.features import Encoder, GaussianKernel, InContext, Reading, TableFeatures
from seqproj.linear.posterior import Posterior
from seqproj.linear.prior import Group, Groups
from seqproj.linear.reader import Reader
from seqproj.linear.refits import Refitter
from seqproj.linear.scorers import ActionBound, ActionSample, ArmBound, ArmSample, CachedSample
from seqproj.model import MANY, SETS, SINGLE, Factored, Model, Shortcut
from seqproj.projector import Report, report_of
from seqproj.types import ArrayLike, Floats, Ints, Saved, State

# Upper confidence bounds are found for so many actions at once.
_COLUMNS = 256
_ARRAY = np.ndarray

# The places for categories that the sample lacked.
_SPARE = 48

# A ridge at which features count for nothing.
_NARROW = 1e4

# The least ridge of the columns. Below it, rewards with no noise are fitted by wild extrapolations, which lock in.
_LEAST = 0.3


class LinearModel(Model[Floats]):
    """Its factor comes through the projection, or is the exact one where the posterior has no projector."""

    posterior: Saved[Posterior]
    reader: Saved[Reader]
    refitter: Saved[Refitter | None]

    def __init__(self, posterior: Posterior, encoder: Encoder | None = None) -> None:
        super().__init__(posterior.history, len(posterior.sums))
        self.posterior, self.reader, self.refitter = posterior, Reader(encoder), None
        self.freedom, self.n_features = posterior.ridges.freedom, posterior.d
        self.n_terms, self.rewards = min(posterior.n_columns, posterior.d) + 1, posterior.rewards
        self.note_offered = posterior.recent.offered if posterior.recent.ring.size else None

    @classmethod
    def built_for(cls, state: State, n_outputs: int) -> Self:
        """One that `restore` can fill in."""
        model = cls(Posterior.built_for(state, n_outputs), encoder := value_in(state, "features", Encoder | None))
        if encoder and "refits" in state:
            model.refitter = Refitter(model.posterior, encoder, value_in(state, "most_kept", int), False)
        return model

    def _after_restore(self) -> None:
        if (names := self.reader.names) is not None and len(names) != self.n_features:
            raise ValueError(f"there must be {self.n_features} features, got {short_repr(names)}")

    def read_tables(self, encoder: Encoder, adapt: bool, automatic: bool) -> None:
        """Make this new model one for raw tables."""
        self.reader, self.refitter = Reader(encoder), Refitter.started(self.posterior, encoder, adapt, automatic)

    # What an agent shows of it

    def describe(self) -> str:
        return f"n_features={self.n_features}"

    @property
    def offset(self) -> float:
        return self.posterior.offset

    @property
    def dim(self) -> int:
        if not self.posterior.projector:
            raise AttributeError("dim")
        return self.posterior.dim

    @property
    def ridge(self) -> float:
        return self.posterior.ridges.first

    @property
    def noise_std(self) -> float:
        return self.posterior.noise_std()

    @property
    def features(self) -> TableFeatures | None:
        return self.reader.features

    @property
    def reading(self) -> Reading | None:
        return self.reader.encoder.reading if self.reader.encoder else None

    @property
    def refit_due(self) -> bool:
        return self.refitter is not None and self.refitter.is_due

    def coefficients(self, per_arm: bool) -> Floats:
        means = np.array([self.posterior.mean(each) for each in range(self.n_outputs)])
        return require_finite("the mean", means if per_arm else means[0])

    def report(self) -> Report:
        assert self.posterior.projector
        return replace(report_of(self.posterior.projector), seen_distortion=self.posterior.seen_distortion())

    # What it predicts

    @property
    def independent_outputs(self) -> bool:
        return self.posterior.balanced or self.posterior.projector is None

    def read(self, name: str, given: Any, axes: int, or_batch: bool = False) -> Floats:
        # The reader would hand such an array back, but its call is a twentieth of a small step.
        ready = type(given) is _ARRAY and given.dtype is FLOAT and given.flags.carray and self.reader.encoder is None
        array = given if ready else self.reader.read(name, given, axes + or_batch)
        if array.ndim == axes + 1 and array.shape[-1] == self.n_features:
            return array
        named = self.reader.encoder is not None
        # A sparse row has two axes, so among plain contexts a table of one row is no batch.
        if or_batch and array.ndim == axes + 2 and (axes > SINGLE or named or len(array) != 1):
            axes += 1
        elif axes == SINGLE and named and len(array) != 1:
            raise ValueError(f"{name} must be one row, got {len(array)}; act_batch takes a table")
        letters = {SINGLE: (), MANY: ("K" if name == "actions" else "n",), SETS: ("n", "K")}[axes]
        return shaped(name, array, (*letters, self.n_features))

    def shape(self, inputs: Floats) -> tuple[int, ...]:
        return inputs.shape[:-1]

    def check(self, name: str, inputs: Floats) -> None:
        finite(name, inputs, inputs.shape)

    def moments(self, inputs: Floats, part: slice) -> tuple[Floats, Floats]:
        return self.posterior.moments(inputs.reshape(-1, self.n_features)[part])[:2]

    def factored(self, inputs: Floats, part: slice, compact: bool) -> Factored:
        posterior, d, xs = self.posterior, self.n_features, inputs.reshape(-1, self.n_features)[part]
        dim = posterior.n_columns
        # With many inputs it is cheaper to draw each θ once, and then a score takes d terms in place of M.
        if compact and len(xs) * (dim - d - 1) > d * dim:
            basis = require_finite("the scores", np.array([posterior.factor(each) for each in range(self.n_outputs)]))
            loadings = np.column_stack([xs, np.ones(len(xs))])[:, None].repeat(self.n_outputs, axis=1)
            return Factored(posterior.moments(xs).mean, loadings, basis)
        mean, _, loadings = posterior.moments(xs, dim)
        return Factored(mean, loadings)

    def shortcut(self, policy: str, per_arm: bool, index: str, explores: bool) -> Shortcut | None:
        posterior, models = self.posterior, self.posterior.arrays
        if per_arm and posterior.prior.has_free_intercept:  # one model, which a `BanditAgent` has made its only arm
            return None
        if policy == "ucb" and explores:
            bounds = ArmBound(models) if per_arm else ActionBound(models, np.empty((self.n_features + 1, _COLUMNS)))
            return Shortcut(bounds, (1, 0))
        if not per_arm:
            return Shortcut(ActionSample(models), (1, posterior.n_columns * explores))
        if posterior.cached and (posterior.dim or not explores):
            return Shortcut(CachedSample(models, posterior.cache), (1, posterior.dim))
        if self.independent_outputs and index == "gaussian":
            return Shortcut(ArmSample(models, True), (1, self.n_outputs))
        shape = self.n_outputs if posterior.balanced else 1, posterior.dim
        return Shortcut(ArmSample(models, False), shape) if posterior.dim else None

    # Changes

    def learn(
        self, name: str, given: Any, outputs: int | Ints, reward: ArrayLike, weight: ArrayLike, count: ArrayLike
    ) -> None:
        if not (type(given) is _ARRAY and given.dtype is FLOAT and given.flags.carray and self.reader.encoder is None):
            self._read_and_learn(name, given, outputs, reward, weight, count)
            return
        due = None  # `posterior.learn` does the same, but its call would show in a small step
        if type(reward) is float and type(outputs) is int:
            due = self.posterior.learn_one((name, "reward"), outputs, given, reward, weight, count, True)
        if due or (due is None and self.posterior.learn((name, "reward"), outputs, given, reward, weight, count)):
            self.reader.advise(self.posterior)

    @uninterrupted
    def _read_and_learn(self, name: str, given: Any, outputs: int | Ints, reward: Any, weight: Any, count: Any) -> None:
        if refitter := self.refitter:
            reader, actions = self.reader, given.actions if type(given) is InContext else given
            if reader.watch.wants_rewards:
                with reader.watch.learning(given, reward):
                    refitter.learn(name, actions, reader.read(name, given), outputs, reward, weight, count)
            else:
                refitter.learn(name, actions, reader.read(name, given), outputs, reward, weight, count)
            return
        rows, before = self.reader.read(name, given), self.history.t
        try:
            due = self.posterior.learn((name, "reward"), outputs, rows, reward, weight, count)
        finally:  # a batch may be cut short
            if self.history.t > before:
                self.reader.remember(given)
        if due:
            self.reader.advise(self.posterior)

    def refit(self) -> None:
        self.history.require_parent("refit")
        (self.refitter or self.posterior).refit()

    def add_output(self) -> None:
        self.posterior.add_model()
        self.n_outputs, self.version = self.n_outputs + 1, self.version + 1

    def note_new_output(self) -> None:
        if (projector := self.posterior.projector) and projector.assumptions.guarantee:
            projector.handle_events(broken=("arms",))

    def drop_output(self, position: int) -> None:
        self.posterior.drop_model(position)
        if self.refitter:
            self.refitter.drop_output(position)
        self.n_outputs, self.version = self.n_outputs - 1, self.version + 1

    def forget(self, gamma: float) -> None:
        try:
            self.posterior.forget(gamma)
        finally:  # the projector may raise, once all is done
            if self.refitter:
                self.refitter.forget(gamma)

    def reseed(self) -> None:
        self.posterior.reseed()

    def make_shards(self, twins: list[Self]) -> None:
        for twin in twins:
            twin.posterior.keep_data_apart()
            twin.version += 1
            if twin.refitter:
                twin.refitter.become_shard()

    def merge(self, shard: Self, pairs: list[tuple[int, int]]) -> None:
        self.reader.require_same(shard.reader)
        if self.refitter:
            shard = shard._in(self.refitter.kernel)
        self.posterior.merge(shard.posterior, pairs, review=not self.refitter)
        self.reader.adopt(shard.reader)
        if self.refitter and shard.refitter:
            self.refitter.merge(shard.refitter, pairs)

    def file_state(self, checkpoint: bool) -> State:
        own, encoder = self, self.reader.encoder
        if checkpoint:
            return state_of(self)
        if encoder and encoder.kernel and not encoder.kernel.centres:
            own = self._in(encoder.kernel.on_centres(seeds.stream(self.history.entropy, "landmarks")))
        state, encoder = state_of(own) | {"recent": None, "n_decisions": 0}, own.reader.encoder
        state |= entries_of("features", encoder.anonymous(), Encoder) if encoder else {}
        return state | ({"kept_rows": cast(Floats, state["kept_rows"])[:0]} if own.refitter else {})

    def _in(self, kernel: GaussianKernel) -> Self:
        """This model of a table with this kernel's features: itself, or a copy."""
        assert self.reader.encoder
        if kernel.is_like(self.reader.encoder.kernel):
            return self
        restore(twin := self.built_for(state := state_of(self), self.n_outputs), state)
        assert twin.reader.encoder
        refitter = twin.refitter or Refitter(twin.posterior, twin.reader.encoder, 0, automatic=False)
        refitter.move_to(kernel)
        return twin


def table_settings(samples: list[Any], per_arm: bool, adapt: bool, options: dict[str, Any]) -> tuple[Encoder, State]:
    """For `for_table`: the features, and the agent's arguments. docs/measurements/bandits.md shows how they do.

    The user's `options` win.
    """
    named = {role: options.pop(role, ()) for role in ("numbers", "categories", "drop")}
    decimal, landmarks, seed = options.pop("decimal", None), options.pop("landmarks"), options["seed"]
    encoder = Encoder.fitted(samples, named, decimal, landmarks, seed, _SPARE * adapt)
    sizes = encoder.sizes
    ridges = Groups(
        [
            Group(sizes.columns, first=1.0, least=_LEAST),
            Group(sizes.times, first=_NARROW, least=0.1, most=_NARROW, optional=True),
            Group(sizes.embeddings, first=1.0, least=0.1),
            *(Group(size, first=_NARROW, least=_LEAST, most=_NARROW, optional=True) for size in sizes.seconds),
            # On rewards with almost no noise the evidence would go far lower, and the agent would explore too long.
            Group(sizes.kernel, first=_NARROW, least=0.2, most=_NARROW, optional=True),
            Group(sizes.spare, first=_LEAST, least=_LEAST, most=_LEAST),  # these stay wide, so every arm gets tried,
            Group(sizes.crosses, first=1.0, least=1e-3),
            Group(1, first=1.0, least=1.0, most=1.0),  # and so does the intercept
        ]
    )
    settings = {"n_features": encoder.width, "ridge": ridges, "seed": seed}
    if per_arm and sizes.embeddings:  # they have many degrees of freedom but little spread, and the taper would leave
        settings["exploration"] = 0.6  # arms unfound
    given = {name: value for name, value in options.items() if value is not None}
    if given.get("distribution") == "balanced" and "dim" in given:  # a `dim` that was meant to pass the width does so
        given["dim"] = max(checks.integer("dim", given["dim"]), encoder.width + 1)
    return encoder, settings | given
