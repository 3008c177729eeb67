"""Linear models on their sums: the part that the factor and every bandit agent have."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple, Self

import numpy as np

from seqproj._kernels import posterior as kernels
from seqproj._kernels.binding import Bound
from seqproj._kernels.dense.aligned import aligned_zeros
from seqproj._kernels.draws import SPHERE, draw_rows
from seqproj._kernels.events import AT_EDGE, DUE, REFUSED, SUSPECT
from seqproj._kernels.posterior import N_TARGETS, ONE, REWARD
from seqproj._kernels.table import GIVEN
from seqproj._posterior.cache import Cache
from seqproj._posterior.carrying import other_rows, table_rows
from seqproj._posterior.plan import Plan
from seqproj._posterior.recent import RecentInputs
from seqproj._posterior.rewards import Rewards
from seqproj._posterior.ridges import Ridges
from seqproj._posterior.rows import HEAVIEST, MOST_REPEATS, Rows
from seqproj._projector.stream import ALL_MODELS
from seqproj._projector.vector import VectorStream
from seqproj._sums.sums import SufficientStatistics, Sums
from seqproj._sums.table import Table
from seqproj._support import checks, seeds
from seqproj._support.archive import State
from seqproj._support.arrays import ArrayLike, Floats, Ints, as_floats, require_room, shaped
from seqproj._support.history import History
from seqproj._support.limits import LARGEST_SUM, memory_limit, require_memory
from seqproj._support.saving import generator_state, restore_generator
from seqproj._support.seeds import Seed

# In bytes. To look up the limit would take longer than to fill so many.
_TRIFLE = 2**14


class Moments(NamedTuple):
    """The posterior of `⟨x, θ⟩` for each row and model. The mean is less the offset."""

    mean: Floats
    deviation: Floats
    loadings: Floats


class Totals(NamedTuple):
    """Of all the data: its rows, their weight, and the rewards' sum of squares about their mean."""

    rows: float
    weight: float
    spread: float


class Posterior:
    """The models' sums, with the rewards in two extra columns; a projector on the same sums, if any; and a cache."""

    def __init__(self, plan: Plan, history: History, n_models: int) -> None:
        self.plan, self.prior, self.history = plan, plan.prior, history
        self.d = self.prior.n_features
        self.sums = Sums(
            self.prior.x0, self.d, plan.dim, N_TARGETS, n_models, 1 + (history.is_shard or bool(self.prior.groups))
        )
        self.projector = plan.projection and VectorStream(
            plan.projection, history, self.sums, self.prior.has_free_intercept
        )
        self.rewards = Rewards(n_models, self.prior.noise_std is None, history.is_shard)
        self.recent = RecentInputs(self.d, needed=0 < plan.dim < self.d)
        self.sampler = seeds.stream(history.entropy, "samples")
        self.cache = Cache(self.sums, plan.cached)
        self._origin = np.full(1, math.nan if self.prior.centred else 0.0)
        self.ridges = Ridges(self.prior, self.sums)
        self._due = np.array([self.ridges.next_review(history.t)])
        sums, prior = self.sums, self.prior
        self.kernel_state = kernels.Models(
            sums.kernel_state,
            self._origin,
            history.clock,
            self._due,
            aligned_zeros(sums.arrays.row.shape),
            self.projector.spare.live if self.projector else np.zeros((0, 0)),
            self.rewards.kernel_state,
            self.recent.ring,
            self.recent.n_offered,
            prior.noise_std or 0.0,
            prior.centred,
            prior.anchor,
            sums.room,
        )
        state = (
            self.kernel_state,
            self.projector and self.projector.kernel_state,
            self.cache.kernel_state if plan.cached else None,
        )
        self._learn = Bound(kernels.learn, state, 0, self._origin, 0.0, 0.0, 0.0)
        self._learn_rows, self._describe = Bound(kernels.learn_all, state), Bound(kernels.describe, self.kernel_state)

    @classmethod
    def started(cls, plan: Plan, seed: Seed, owner: str, n_models: int = 1) -> Self:
        """The posterior before any data."""
        plan.require_memory(n_models)
        posterior = cls(plan, History(seeds.entropy(seed, owner)), n_models)
        if posterior.projector:
            posterior.projector.start()
            posterior.projector.attend(
                AT_EDGE, ALL_MODELS, ("ridge",) * (bool(plan.prior.groups) and not plan.balanced)
            )
        posterior.cache.refresh()
        return posterior

    # What it predicts

    @property
    def n_models(self) -> int:
        return len(self.sums)

    def _scales(self) -> tuple[float, float]:
        return kernels.centre_and_noise(
            self.sums.arrays, self.prior.centred, self.prior.noise_std or 0.0, self.prior.anchor
        )

    @property
    def _centre(self) -> float:
        return float(self._scales()[0])

    def noise_std(self, model: int = ALL_MODELS) -> float:
        """One model's, or the pooled one."""
        (centre, pooled), arrays = self._scales(), self.sums.arrays
        if model == ALL_MODELS or self.prior.noise_std or self.n_models == 1 or not self.rewards.has_varied(model):
            return float(pooled)
        return kernels.own_noise(arrays.left_over[model, 0], arrays.counts[model, 0], centre, pooled)

    @property
    def offset(self) -> float:
        """The intercept, which every mean has."""
        return self._centre + (0.0 if math.isnan(origin := self._origin.item()) else float(origin))

    @property
    def totals(self) -> Totals:
        squares, weight = self.sums.arrays.squares[0, GIVEN], float(self.sums.arrays.squares[0, GIVEN, ONE, ONE])
        spread = squares[REWARD, REWARD] - squares[REWARD, ONE] * (squares[REWARD, ONE] / weight) if weight else 0.0
        return Totals(float(self.sums.arrays.n_rows[0]), weight, max(float(spread), 0.0))

    @property
    def weight_apart(self) -> float:
        """That of the data which it keeps apart from the prior: a shard's own, and otherwise all."""
        return float(self.sums.arrays.squares[-1, GIVEN, ONE, ONE])

    def mean(self, model: int = 0) -> Floats:
        table, centre = self.sums[model], self._centre
        return table.solve(table.q[:, REWARD] - centre * table.q[:, ONE])

    def factor(self, model: int = 0, exact: bool = False) -> Floats:
        """`A`, whose `AAᵀ` is the covariance: through the projection, or exactly. A last row is the intercept's."""
        table, unsure = self.sums[model], kernels.intercept_deviation(self.sums.arrays.squares, self.prior.anchor)
        if exact or not self.projector:
            rows = np.eye(self.d + 1, self.d + self.prior.has_free_intercept)
        else:
            rows = np.vstack([table.W, self.projector.spare.value[model] if unsure else np.zeros(self.plan.dim)])
        with np.errstate(all="ignore"):
            rows[-1] *= unsure
            rows[:-1] = table.solve(rows[:-1] - np.outer(table.q[:, ONE], rows[-1]))
            return self.noise_std(model) * rows

    def seen_distortion(self, model: int = ALL_MODELS) -> float | None:
        return self.recent.distortion(self.sums if model == ALL_MODELS else [self.sums[model]])

    def metrics(self, delta: float, model: int = ALL_MODELS) -> dict[str, float]:
        assert self.projector
        seen = self.seen_distortion(model)
        return self.projector.metrics(delta, model) | ({} if seen is None else {"seen_distortion": seen})

    def mean_squares(self, models: list[int]) -> Floats:
        """Each feature's, over the rows of these models, as if they were all the rows."""
        diagonals = sum(np.square(self.sums[model].R).sum(axis=0) - self.sums.prior**2 for model in models)
        now = self.sums.statistics()
        weight = now.squares[GIVEN, ONE, ONE] * now.mass[models].sum() / now.mass.sum()
        return np.asarray(np.maximum(diagonals, 0.0) / weight)

    def moments(self, xs: Floats, n_loadings: int = 0) -> Moments:
        """For checked rows. `n_loadings` is the plan's `n_columns`, or 0 for none."""
        shape = len(xs), len(self.sums)
        if (size := 8 * shape[0] * shape[1] * (n_loadings + 4)) > _TRIFLE:
            require_memory(f"scoring {math.prod(shape)} options", size)
        found = Moments(np.empty(shape), np.empty(shape), np.empty((*shape, n_loadings)))
        self._describe.run(xs, *found)
        return found

    # Learning

    def learn(
        self, names: tuple[str, str], models: int | Ints, x: Floats, y: ArrayLike, weight: ArrayLike, count: ArrayLike
    ) -> bool:
        """One row if `y` is a number, else a batch. `x` is from `as_floats`; `names` are the caller's for both.

        Returns whether a review fell due, which is a good moment for the caller to look over the data too.
        """
        if type(models) is int and (isinstance(y, checks.PLAIN) or np.ndim(y := as_floats(names[1], y)) == 0):
            if (reviewed := self.learn_one(names, models, x, y, weight, count, True)) is not None:
                return reviewed
            y = as_floats(names[1], y).reshape(1)
        parts = self.screened(self.checked_rows(names, models, x, y, weight, count))
        return any([self.learn_rows(part, review=True) for part in parts])  # noqa: C419, every part is learned

    def learn_one(
        self, names: tuple[str, str], model: int, x: Floats, y: Any, weight: Any, count: Any, review: bool
    ) -> bool | None:
        """None if the reward is suspect, and has to go as a batch. Without `review`, the caller is to `refit`."""
        row = x if x.shape == (self.d,) else shaped(names[0], x, (self.d,))
        # The kernel refuses a reward that is not finite, so a float needs no check here.
        reward = y if type(y) is float else checks.real(names[1], y)
        if type(weight) is not float or weight != 1.0:
            weight = checks.real("weight", weight, 0, HEAVIEST)
        if type(count) is not int or count != 1:
            count = checks.integer("count", count, 0, MOST_REPEATS)
        events = self._learn.run(model, row, reward, weight * count, count)
        if not (events or (self.projector and self.projector.traces)):
            return False
        if events == REFUSED:
            self._require_room(names, Rows.shaped(names, self.d, model, row, [reward], weight, count))
            raise ValueError(f"{names[0]} is too large: the sum of squares would overflow")
        return None if events == SUSPECT else self._attend(events, model, review)

    def checked_rows(
        self, names: tuple[str, str], models: int | Ints, x: Floats, y: ArrayLike, weight: ArrayLike, count: ArrayLike
    ) -> Rows:
        rows = Rows.shaped(names, self.d, models, x, y, weight, count)
        if len(rows.xs):
            self._require_room(names, rows)
        return rows

    def screened(self, rows: Rows, refresh: Callable[[Floats], object] = id) -> Iterator[Rows]:
        """The parts of `Rewards.screened`. `refresh` brings a row's features up to date, if they may have changed."""

        def predict(row: int) -> tuple[float, float, float]:
            refresh(x := rows.xs[row : row + 1])
            (mean, deviation, _), model = self.moments(x), int(rows.models[row])
            return self.offset + mean[0, model], deviation[0, model], self.noise_std(model)

        for own, rewards in self.rewards.screened(*rows[1:], predict):
            yield Rows._make(column[own] for column in rows)._replace(rewards=rewards)

    def learn_rows(self, rows: Rows, review: bool) -> bool:
        done, n, reviewed = 0, len(rows.xs), False
        while done < n:
            part = slice(done, done + 1 if self.projector and self.projector.traces else n)
            taken, events = self._learn_rows.run(*(column[part] for column in rows))
            done += taken
            reviewed |= self._attend(events, int(rows.models[done - 1]), review)
        return reviewed

    def _attend(self, events: int, model: int, review: bool) -> bool:
        if events & DUE:
            self._review(review)
        if self.projector:
            self.projector.attend(events, model)
        return bool(events & DUE)

    def _review(self, refit: bool) -> None:
        self._due[0] = self.ridges.next_review(self.history.t)
        if refit:
            self.refit()

    def refit(self) -> None:
        """Learn the ridges again. A shard keeps its parent's, since it has only its own data apart."""
        if self.prior.groups and not self.history.is_shard and self.ridges.refit(self._centre):
            self.cache.refresh()
        if not self.prior.has_free_intercept:  # which only one model has, and that needs no taper
            self.ridges.count_freedom()

    def _require_room(self, names: tuple[str, str], rows: Rows) -> None:
        (xs, models, rewards, weights, _), now = rows, self.sums.statistics()
        origin = rewards[np.argmax(weights > 0)] if math.isnan(self._origin[0]) else self._origin[0]
        with np.errstate(all="ignore"):
            mass = np.max(now.mass + np.bincount(models, weights * np.einsum("ij,ij->i", xs, xs), len(self.sums)))
            squares = now.squares[GIVEN, REWARD, REWARD] + weights @ (rewards - origin) ** 2
            squares = np.maximum(squares, np.max(rewards**2))
        require_room(names[0], xs[0] if len(xs) == 1 else xs, mass, self.sums.room)
        require_room(names[1], rewards, squares, LARGEST_SUM)

    # Changes to many rows at once. The projector hears last, since it may raise.

    def forget(self, gamma: float) -> None:
        # Left at a first reward long forgotten, the origin would cancel digits.
        if centre := self._centre:
            old, self._origin[0] = self._origin[0], self._origin[0] + centre
            self._shift(SufficientStatistics(*self.sums.arrays[:6]), old - self._origin[0])
        self.sums.discount(gamma, self.projector.absorb_prior if self.projector else self.sums.absorb)
        self.rewards.forget(gamma)
        self.cache.refresh()
        if self.projector:
            self.projector.note_forgetting()

    def change_features(self, old: Rows, new: Rows, mapping: Floats | None) -> None:
        """Replace some rows that it has learned by the same in other features, and each other `x` by `x @ mapping`.

        It needs no `mapping` if there are no others. A shard is left with its own data alone. It takes no steps.
        """
        sums, projector, origin, d = self.sums, self.projector, float(np.nan_to_num(self._origin[0])), self.d
        changed = [table_rows(new, model, origin) for model in range(self.n_models)]
        if mapping is not None:
            for model in range(self.n_models):
                others = other_rows(sums, model, table_rows(old, model, origin))
                others[:, :d] = others[:, :d] @ mapping
                changed[model] = np.vstack([others, changed[model]])
        sums.clear()
        for model, rows in enumerate(changed):
            zs = draw_rows(projector.rng, SPHERE, len(rows), self.plan.dim) if projector else rows[:, :0]
            sums.absorb(model, Table(np.hstack([rows[:, :d], zs, rows[:, d:]]), sums.layout), True)
        self.recent.ring[:] = 0.0
        if projector:
            projector.start()  # a factor needs no more than a `W` with rows that are nearly orthonormal
        self.cache.refresh()
        if projector:
            projector.note_relearning()

    def keep_data_apart(self) -> None:
        self.sums.keep_data_apart()
        self.rewards.keep_data_apart()

    def reseed(self) -> None:
        """Take new random streams from the history."""
        seeds.reseed(self.sampler, self.history.entropy, "samples")
        if self.projector:
            self.projector.reseed()

    def merge(self, shard: Self, pairs: Sequence[tuple[int, int]] = ((0, 0),), review: bool = True) -> None:
        """Add what `shard` has seen. Each pair is a model of ours and the same model of the shard's."""
        origin = shard._origin[0] if math.isnan(self._origin[0]) else self._origin[0]
        added = SufficientStatistics(*(array.copy() for array in shard.sums.statistics(data_only=True)))
        self._shift(added, float(np.nan_to_num(shard._origin[0] - origin)))
        self.sums.add(added, pairs, (self.projector or self.sums).absorb)
        self.rewards.merge(shard.rewards, pairs)
        self._origin[0] = origin
        self.history.redeem(shard.history)
        if self.history.t >= self._due[0]:
            self._review(review)
        self.cache.refresh()
        if self.projector and shard.projector:
            self.projector.note_merge(shard.projector)

    def _shift(self, statistics: SufficientStatistics, shift: float) -> None:
        """Add `shift` to every reward."""
        with np.errstate(all="ignore"):
            squares, own = statistics.squares, statistics.left_over
            for targets in (statistics.tables[..., self.sums.layout.extra], squares, squares.mT, own, own.mT):
                targets[..., REWARD] += shift * targets[..., ONE]

    def add_model(self) -> None:
        """In amortised constant time: the arrays keep room for a quarter more, as far as the limit allows."""
        n = len(self.sums) + 1
        self.plan.require_memory(n)
        spare = (memory_limit() - self.plan.n_bytes(n)) / (self.plan.n_bytes(1) - self.plan.n_bytes(0))
        for part in self._parts():
            part.add_model(n + int(min(n / 4, spare)))

    def drop_model(self, model: int) -> None:
        for part in self._parts():
            part.drop_model(model)

    def _parts(self) -> list[Sums | VectorStream | Cache | Rewards]:
        return [self.sums, *([self.projector] if self.projector else []), self.cache, self.rewards]

    # Saving

    def state(self) -> State:
        state = {"settings": None} | self.history.state() | asdict(self.prior) | self.ridges.state()
        for part in self._parts():
            state |= part.state()
        origin = None if math.isnan(self._origin[0]) else float(self._origin[0])
        state |= self.recent.state()
        return state | {"origin": origin, "sample_generator": generator_state(self.sampler)}

    @classmethod
    def restored(cls, plan: Plan, state: State, n_models: int = 1) -> Self:
        plan.require_memory(n_models)
        posterior = cls(plan, History.restored(state), n_models)
        posterior.ridges.restore(state)
        for part in posterior._parts():
            part.restore(state)
        posterior.recent.restore(state)
        if state["origin"] is not None:
            posterior._origin[0] = checks.real("origin", state["origin"])
        restore_generator(state, "sample_generator", posterior.sampler)
        return posterior
