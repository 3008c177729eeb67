"""The linear reward model: a reader of inputs, before a posterior with one table for each output."""

from typing import Any, Self

import numpy as np

from seqproj._kernels import scorers
from seqproj._models.advice import advise
from seqproj._models.model import MANY, ONE, SETS, Factored, Model, Shortcut
from seqproj._models.refits import Refitter
from seqproj._posterior.plan import Plan
from seqproj._posterior.posterior import Posterior
from seqproj._support import seeds
from seqproj._support.archive import State
from seqproj._support.arrays import FLOAT, ArrayLike, Floats, Ints, finite, require_finite, shaped
from seqproj.features._context import InContext
from seqproj.features._crossed import CrossedEncoder
from seqproj.features._encoder import Encoder
from seqproj.features._kernel import GaussianKernel
from seqproj.features._reader import Reader

# Upper confidence bounds are found for so many actions at once.
_COLUMNS = 256
_ARRAY = np.ndarray


class LinearModel(Model[Floats]):
    """Its factor comes through the projection, or is the exact one where the posterior has no projector."""

    def __init__(self, posterior: Posterior, reader: Reader) -> None:
        self.refitter: Refitter | None = None
        self.posterior, self.reader, self.history = posterior, reader, posterior.history
        self.n_outputs, self.freedom, self._d = posterior.n_models, posterior.ridges.freedom, posterior.d
        self.n_terms, self.rewards = min(posterior.plan.n_columns, self._d) + 1, posterior.rewards
        self.note_offered = posterior.recent.offered if posterior.recent.ring.size else None

    def read_tables(self, encoder: Encoder | CrossedEncoder, adapt: bool, automatic: bool) -> None:
        """Make this new model one for raw tables."""
        self.reader = Reader(encoder)
        self.refitter = Refitter.started(self.posterior, encoder.actions, adapt, automatic)

    def describe(self) -> str:
        return f"n_features={self._d}"

    @property
    def independent_outputs(self) -> bool:
        return self.posterior.plan.balanced or self.posterior.projector is None

    @property
    def offset(self) -> float:
        return self.posterior.offset

    def read(self, name: str, given: Any, axes: int, or_batch: bool = False) -> Floats:
        # The reader would hand such an array back, but its call is a twentieth of a small step.
        ready = type(given) is _ARRAY and given.dtype is FLOAT and given.flags.carray and self.reader.encoder is None
        array = given if ready else self.reader.read(name, given, axes + or_batch)
        if array.ndim == axes + 1 and array.shape[-1] == self._d:
            return array
        named = self.reader.encoder is not None
        # A sparse row has two axes, so among plain contexts a table of one row is no batch.
        if or_batch and array.ndim == axes + 2 and (axes > ONE or named or len(array) != 1):
            axes += 1
        elif axes == ONE and named and len(array) != 1:
            raise ValueError(f"{name} must be one row, got {len(array)}; act_batch takes a table")
        letters = {ONE: (), MANY: ("K" if name == "actions" else "n",), SETS: ("n", "K")}[axes]
        return shaped(name, array, (*letters, self._d))

    def shape(self, inputs: Floats) -> tuple[int, ...]:
        return inputs.shape[:-1]

    def check(self, name: str, inputs: Floats) -> None:
        finite(name, inputs, inputs.shape)

    def moments(self, inputs: Floats, part: slice) -> tuple[Floats, Floats]:
        return self.posterior.moments(inputs.reshape(-1, self._d)[part])[:2]

    def factored(self, inputs: Floats, part: slice, compact: bool) -> Factored:
        posterior, d, xs = self.posterior, self._d, inputs.reshape(-1, self._d)[part]
        dim = posterior.plan.n_columns
        # With many inputs it is cheaper to draw each θ once, and then a score takes d terms in place of M.
        if compact and len(xs) * (dim - d - 1) > d * dim:
            basis = require_finite("the scores", np.array([posterior.factor(each) for each in range(self.n_outputs)]))
            loadings = np.column_stack([xs, np.ones(len(xs))])[:, None].repeat(self.n_outputs, axis=1)
            return Factored(posterior.moments(xs).mean, loadings, basis)
        mean, _, loadings = posterior.moments(xs, dim)
        return Factored(mean, loadings)

    def sampler(self, per_arm: bool, index: str, explores: bool) -> Shortcut | None:
        state, plan = self.posterior.kernel_state, self.posterior.plan
        if per_arm and plan.prior.has_free_intercept:  # one model, which a `BanditAgent` has made its only arm
            return None
        if not per_arm:
            return Shortcut(scorers.ActionSample(state), (1, plan.n_columns * explores))
        if plan.cached and (plan.dim or not explores):
            return Shortcut(scorers.CachedSample(state, self.posterior.cache.kernel_state), (1, plan.dim))
        if self.independent_outputs and index == "gaussian":
            return Shortcut(scorers.ArmSample(state, True), (1, self.n_outputs))
        shape = self.n_outputs if plan.balanced else 1, plan.dim
        return Shortcut(scorers.ArmSample(state, False), shape) if plan.dim else None

    def upper_bounds(self, per_arm: bool) -> Shortcut:
        state = self.posterior.kernel_state
        scorer = scorers.ArmBound(state) if per_arm else scorers.ActionBound(state, np.empty((self._d + 1, _COLUMNS)))
        return Shortcut(scorer, (1, 0))

    def learn(
        self, name: str, given: Any, outputs: int | Ints, reward: ArrayLike, weight: ArrayLike, count: ArrayLike
    ) -> None:
        ready = type(given) is _ARRAY and given.dtype is FLOAT and given.flags.carray and self.reader.encoder is None
        rows = given if ready else self.reader.read(name, given)
        if self.refitter:
            actions = given.actions if type(given) is InContext else given
            for notice in self.refitter.learn(name, actions, rows, outputs, reward, weight, count):
                self.reader.warn_once("newcomers", notice)
            if self.reader.watch.leaks:
                self.reader.watch.note_rewards(given, reward)
            return
        due = self.posterior.learn((name, "reward"), outputs, rows, reward, weight, count)
        if rows is not given:
            self.reader.remember(given)
        if due:
            advise(self.posterior, self.reader)

    def add_output(self) -> None:
        self.posterior.add_model()
        self.n_outputs += 1

    def note_new_output(self) -> None:
        if self.posterior.projector:
            self.posterior.projector.note_new_model()

    def drop_output(self, position: int) -> None:
        self.posterior.drop_model(position)
        if self.refitter:
            self.refitter.drop_output(position)
        self.n_outputs -= 1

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

    def state(self) -> State:
        return self.posterior.state() | self.reader.state() | (self.refitter.state() if self.refitter else {})

    def shipped_state(self) -> State:
        own, kernel = self, self.reader.encoder and self.reader.encoder.actions.kernel
        if kernel and not kernel.centres:
            own = self._in(kernel.on_centres(seeds.stream(self.history.entropy, "landmarks")))
        state: State = own.state() | own.reader.state(anonymous=True) | {"recent": None}
        return state | ({"kept_rows": state["kept_rows"][:0]} if own.refitter else {})

    def _in(self, kernel: GaussianKernel) -> Self:
        """This model of a table with this kernel's features: itself, or a copy."""
        assert self.reader.encoder
        if kernel.is_like(self.reader.encoder.actions.kernel):
            return self
        twin = self.restored(self.state(), self.n_outputs, self.posterior.plan)
        assert twin.reader.encoder
        refitter = twin.refitter or Refitter(twin.posterior, twin.reader.encoder.actions, 0, automatic=False)
        refitter.move_to(kernel)
        return twin

    @classmethod
    def restored(cls, state: State, n_outputs: int, plan: Plan | None = None) -> Self:
        """An agent that knows what `plan` its class has passes it, and so has the state checked against that."""
        plan = plan or Plan.restored(state, projected=bool(state["settings"]))._replace(cached="cache" in state)
        model = cls(Posterior.restored(plan, state, n_outputs), Reader.restored(state, plan.prior.n_features))
        if "refits" in state and model.reader.encoder:
            model.refitter = Refitter.restored(state, model.posterior, model.reader.encoder.actions)
        return model
