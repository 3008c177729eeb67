"""Linear models on their sums: the part that the factor and the linear agents have."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Annotated, Any, NamedTuple, Self

import numpy as np

from seqproj._base import (
    LARGEST_SUM,
    History,
    as_floats,
    checks,
    memory_limit,
    require_memory,
    require_room,
    seeds,
    shaped,
    uninterrupted,
    value_in,
)
from seqproj._jit import SPHERE, Bound, aligned_zeros, draw_rows, with_one_more, without
from seqproj.linear import kernels
from seqproj.linear.prior import Prior, Ridges
from seqproj.model import HEAVIEST, MOST_REPEATS, N_TARGETS, ONE, REWARD, Feedback, Rewards, centre_and_noise, offset_of
from seqproj.projector import (
    ALL_MODELS,
    DUE,
    GIVEN,
    REFUSED,
    SUSPECT,
    Projection,
    QRTable,
    Sums,
    Tables,
    VectorStream,
    vector_bytes,
)
from seqproj.types import ArrayLike, Entry, Floats, Given, Ints, Saved, SavedNumber, Seed, State, Words

# In bytes. To look up the limit would take longer than to fill so many.
_TRIFLE = 2**14

# It keeps so many inputs, and takes an action from one decision in so many.
_SIZE, _EVERY = 32, 4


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


class Rows(NamedTuple):
    """A batch: its inputs, and then the columns of `Feedback`."""

    xs: Floats
    models: Ints
    rewards: Floats
    weights: Floats
    counts: Floats


class RecentInputs:
    """The kernels put learned rows into the ring, until actions are `offered`.

    Those say more, since an agent that is blind to some actions never plays them.
    """

    ring: Annotated[Floats, Entry("recent")]
    _n_decisions: Saved[int]

    def __init__(self, d: int, needed: bool) -> None:
        self.ring, self.n_offered, self._n_decisions = np.zeros((_SIZE * needed, d)), np.zeros(1, np.int64), 0

    def offered(self, actions: Floats) -> None:
        if self._n_decisions % _EVERY == 0:
            n, rows = self._n_decisions // _EVERY, actions.reshape(-1, actions.shape[-1])
            self.ring[n % _SIZE], self.n_offered[0] = rows[n * 7919 % len(rows)], n + 1  # a prime goes through any set
        self._n_decisions += 1

    def distortion(self, tables: Iterable[QRTable]) -> float | None:
        """The mean over the inputs and the tables, or with no input at hand over all directions."""
        if not self.ring.size:
            return None
        xs = self.ring[self.ring.any(axis=1)]
        each = [table.distortion_at(xs) if len(xs) else np.sum(table.W**2) / len(table.W) - 1 for table in tables]
        return float(np.mean(each))

    def _after_restore(self) -> None:
        self.n_offered[0] = -(-self._n_decisions // _EVERY)


def posterior_bytes(prior: Prior, dim: int, cached: bool, n_models: int) -> int:
    """Its stream's, a second table for each model where ridges are learned, and the cache."""
    d, columns = prior.n_features, dim + N_TARGETS
    more = bool(prior.groups) * d * (d + columns) + cached * (d * columns + 2)
    return vector_bytes(dim, d, N_TARGETS, n_models) + 8 * n_models * more


class Posterior:
    """The models' sums, with the targets in two extra columns. Without a projector on them, it is plain regression."""

    prior: Given[Prior]
    cached: Given[bool]
    history: Saved[History]
    ridges: Saved[Ridges]
    sums: Saved[Sums]
    projector: Saved[VectorStream | None]
    cache: Saved[kernels.Cache]
    rewards: Saved[Rewards]
    recent: Saved[RecentInputs]
    sampler: Annotated[Words, Entry("sample_generator")]
    _origin: SavedNumber[Floats]

    def __init__(
        self, prior: Prior, projection: Projection | None, cached: bool, n_models: int, history: History
    ) -> None:
        self.prior, self.cached, self.history = prior, cached, history
        self.d, self.dim = d, dim = prior.n_features, projection.dim if projection else 0
        self.balanced = projection is not None and projection.balanced
        # Of the factor: M, or without a projection one for each feature and for a free intercept.
        self.n_columns = dim or d + prior.has_free_intercept
        self.sums = Sums(prior.x0, d, dim, N_TARGETS, n_models, 1 + (history.is_shard or bool(prior.groups)))
        self.projector = VectorStream(projection, history, self.sums, prior.has_free_intercept) if projection else None
        self.rewards = Rewards(n_models, prior.noise_std is None, history.is_shard)
        self.recent, self.ridges = RecentInputs(d, needed=0 < dim < d), Ridges(prior, self.sums)
        n = n_models * cached
        shapes = (n, d * dim), (n, d * N_TARGETS), (n,), (n,), (cached * d * max(dim, N_TARGETS),)
        self.cache, self.sampler = kernels.Cache(*map(aligned_zeros, shapes)), seeds.words(history.entropy, "samples")
        self._origin = np.full(1, math.nan if prior.centred else 0.0)
        self._due, self._work = np.array([self.ridges.next_review(history.t)]), aligned_zeros((d + dim + N_TARGETS,))
        self._bind()

    def _bind(self) -> None:
        """To the arrays that its parts have now."""
        prior, projector, history = self.prior, self.projector and self.projector.arrays, self.history
        spare = projector.spare if projector else np.zeros((0, 0))
        own = self.sums.arrays, self._origin, history.clock, history.events, self._due, self._work, spare
        fixed = prior.noise_std or 0.0, prior.centred, prior.anchor, self.sums.room
        seen = self.rewards.summaries, self.rewards.activity, self.recent.ring, self.recent.n_offered
        self.arrays = kernels.Models(*own, *seen, *fixed)
        state = self.arrays, projector, self.cache if self.cached else None
        self._learn, self._learn_rows = Bound(kernels.learn, state), Bound(kernels.learn_all, state)
        self._describe, self._solve_from = Bound(kernels.describe, state), Bound(kernels.solve_from, state)

    @classmethod
    def started(
        cls, prior: Prior, projection: Projection | None, cached: bool, n_models: int, seed: Seed, owner: str
    ) -> Self:
        """The posterior before any data."""
        _require_memory(prior, projection.dim if projection else 0, cached, n_models)
        return cls(prior, projection, cached, n_models, History(seeds.entropy(seed, owner)))._start()

    def restarted(self) -> Self:
        """Another like it, before any data, and with random vectors of its own."""
        projection = self.projector.projection if self.projector else None
        return type(self)(self.prior, projection, self.cached, len(self.sums), self.history.restarted())._start()

    def _start(self) -> Self:
        if self.projector:
            self.projector.start()
            self.projector.check_all(*["ridge"] * bool(self.prior.groups))
        self._fill_cache()
        return self

    @classmethod
    def built_for(cls, state: State, n_models: int = 1) -> Self:
        """One that `restore` can fill in."""
        prior, projection = value_in(state, "prior", Prior), state.get("settings")
        projection = projection and prior.projection(projection["dim"], projection["eps"], projection["distribution"])
        _require_memory(prior, projection.dim if projection else 0, cached := bool(state["cached"]), n_models)
        return cls(prior, projection, cached, n_models, History.restored(state))

    def _after_restore(self) -> None:
        if not (self.cache.cached_factors.any() or self.cache.cached_means.any()):  # an older file's is left out
            self._fill_cache()

    def _fill_cache(self, first: int = 0) -> None:
        if self.cached:
            self._solve_from.run(first)

    # What it predicts

    def _scales(self) -> tuple[float, float]:
        return centre_and_noise(self.sums.arrays, self.prior.centred, self.arrays.noise_std, self.prior.anchor)

    @property
    def _centre(self) -> float:
        return float(self._scales()[0])

    def noise_std(self, model: int = ALL_MODELS) -> float:
        """One model's, or the pooled one."""
        centre, pooled = self._scales()
        return float(pooled if model == ALL_MODELS else kernels.noise_of(self.arrays, model, centre, pooled))

    @property
    def offset(self) -> float:
        return offset_of(self._origin, self._centre)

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
        table, unsure = self.sums[model], kernels.intercept_deviation(self.arrays)
        if exact or not self.projector:
            rows = np.eye(self.d + 1, self.d + self.prior.has_free_intercept)
        else:
            rows = np.vstack([table.W, self.projector.arrays.spare[model] if unsure else np.zeros(self.dim)])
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
        """For checked rows. `n_loadings` is `n_columns`, or 0 for none."""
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
        return self._learn_batch(self.checked_rows(names, models, x, y, weight, count))

    def learn_one(
        self, names: tuple[str, str], model: int, x: Floats, y: Any, weight: Any, count: Any, review: bool
    ) -> bool | None:
        """None if the reward is suspect, and has to go as a batch. Without `review`, the caller is to `refit`."""
        row = x if x.ndim == 1 and len(x) == self.d else shaped(names[0], x, (self.d,))
        # The kernel refuses a reward that is not finite, so a float needs no check here.
        reward = y if type(y) is float else checks.real(names[1], y)
        if type(weight) is not float or weight != 1.0:
            weight = checks.real("weight", weight, 0, HEAVIEST)
        if type(count) is not int or count != 1:
            count = checks.integer("count", count, 0, MOST_REPEATS)
        try:
            events = self._learn.run(model, row, reward, weight * count, count)
            if not (events or (self.projector and self.projector.traces)):
                return False
            if events == REFUSED:
                self.checked_rows(names, model, row, [reward], weight, count)
                raise ValueError(f"{names[0]} is too large: the sum of squares would overflow")
            return None if events == SUSPECT else self._handle_events(model, review)
        except BaseException:
            if self.history.events[0]:  # Ctrl-C came just after the kernel
                self._handle_events(model, review)
            raise

    @uninterrupted
    def _learn_batch(self, rows: Rows) -> bool:
        return any([self.learn_rows(part, review=True) for part in self.screened(rows)])  # noqa: C419, all are learned

    def checked_rows(
        self, names: tuple[str, str], models: int | Ints, x: Floats, y: ArrayLike, weight: ArrayLike, count: ArrayLike
    ) -> Rows:
        xs = shaped(names[0], x[None] if x.shape == (self.d,) else x, ("n", self.d))
        rows = Rows(xs, *Feedback.checked(names, len(xs), models, y, weight, count))
        if len(xs):
            self._require_room(names, rows)
        return rows

    def _require_room(self, names: tuple[str, str], rows: Rows) -> None:
        (xs, models, rewards, weights, _), now = rows, self.sums.statistics()
        origin = rewards[np.argmax(weights > 0)] if math.isnan(self._origin[0]) else self._origin[0]
        with np.errstate(all="ignore"):
            mass = np.max(now.mass + np.bincount(models, weights * np.einsum("ij,ij->i", xs, xs), len(self.sums)))
            squares = now.squares[GIVEN, REWARD, REWARD] + weights @ (rewards - origin) ** 2
            squares = np.maximum(squares, np.max(rewards**2))
        require_room(names[0], xs[0] if len(xs) == 1 else xs, mass, self.sums.room)
        require_room(names[1], rewards, squares, LARGEST_SUM)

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
            done += self._learn_rows.run(*(column[part] for column in rows))
            reviewed |= self._handle_events(int(rows.models[done - 1]), review)
        return reviewed

    @uninterrupted
    def _handle_events(self, model: int, review: bool) -> bool:
        if (events := self.history.take_events()) & DUE:
            self._review(review)
        if self.projector:
            self.projector.handle_events(events, model)
        return bool(events & DUE)

    def _review(self, refit: bool) -> None:
        self._due[0] = self.ridges.next_review(self.history.t)
        if refit:
            self.refit()

    def refit(self) -> None:
        """Learn the ridges again. A shard keeps its parent's, since it has only its own data apart."""
        if self.prior.groups and not self.history.is_shard and self.ridges.refit(self._centre):
            self._fill_cache()
        if not self.prior.has_free_intercept:  # which only one model has, and that needs no taper
            self.ridges.count_freedom()

    # Changes to many rows at once. The projector hears last, since it may raise.

    def forget(self, gamma: float) -> None:
        # Left at a first reward long forgotten, the origin would cancel digits.
        if centre := self._centre:
            old, self._origin[0] = self._origin[0], self._origin[0] + centre
            self._shift(self.sums.arrays, old - self._origin[0])
        self.sums.discount(gamma, self.projector.absorb_prior if self.projector else self.sums.absorb)
        self.rewards.forget(gamma)
        self._fill_cache()
        if self.projector:
            self.projector.check_all("forget")

    def change_features(self, old: Rows, new: Rows, mapping: Floats | None) -> None:
        """Replace some rows that it has learned by the same in other features, and each other `x` by `x @ mapping`.

        It needs no `mapping` if there are no others. A shard is left with its own data alone. It takes no steps.
        """
        sums, projector, d = self.sums, self.projector, self.d
        changed = [self._table_rows(new, model) for model in range(len(self.sums))]
        if mapping is not None:
            for model in range(len(self.sums)):
                others = _other_rows(sums, model, self._table_rows(old, model))
                others[:, :d] = others[:, :d] @ mapping
                changed[model] = np.vstack([others, changed[model]])
        sums.clear()
        for model, rows in enumerate(changed):
            zs = draw_rows(projector.rng, SPHERE, len(rows), self.dim) if projector else rows[:, :0]
            sums.absorb(model, QRTable(np.hstack([rows[:, :d], zs, rows[:, d:]]), sums.layout), True)
        self.recent.ring[:] = 0.0
        if projector:
            projector.start()  # a factor needs no more than a `W` with rows that are nearly orthonormal
        self._fill_cache()
        if projector:
            projector.check_all("ridge")  # the rows now depend on later rewards, as they do under a learned ridge

    def _table_rows(self, rows: Rows, model: int) -> Floats:
        """One model's rows as its table took them, `[x | reward | 1]`, less their `z`."""
        own = rows.models == model
        targets = np.empty((own.sum(), N_TARGETS))
        targets[:, REWARD], targets[:, ONE] = rows.rewards[own] - np.nan_to_num(self._origin[0]), 1.0
        return np.asarray(np.sqrt(rows.weights[own])[:, None] * np.hstack([rows.xs[own], targets]))

    def keep_data_apart(self) -> None:
        (self.projector or self.sums).keep_data_apart()
        self.rewards.keep_data_apart()
        self._bind()

    def reseed(self) -> None:
        """Take new random streams from the history."""
        self.sampler[:] = seeds.words(self.history.entropy, "samples")
        if self.projector:
            self.projector.reseed()

    def merge(self, shard: Self, pairs: Sequence[tuple[int, int]] = ((0, 0),), review: bool = True) -> None:
        """Add what `shard` has seen. Each pair is a model of ours and the same model of the shard's."""
        origin = shard._origin[0] if math.isnan(self._origin[0]) else self._origin[0]
        added = copy.deepcopy(shard.sums.statistics(data_only=True))
        self._shift(added, float(np.nan_to_num(shard._origin[0] - origin)))
        self.sums.add(added, pairs, (self.projector or self.sums).absorb)
        self.rewards.merge(shard.rewards, pairs)
        self._origin[0] = origin
        self.history.redeem(shard.history)
        self.rewards.merge_activity(shard.rewards, pairs, self.history.t, shard.history.t)
        if self.history.t >= self._due[0]:
            self._review(review)
        self._fill_cache()
        if self.projector and shard.projector:
            self.projector.note_merge(shard.projector)

    def _shift(self, statistics: Tables, shift: float) -> None:
        """Add `shift` to every reward."""
        with np.errstate(all="ignore"):
            squares, own = statistics.squares, statistics.left_over
            for targets in (statistics.tables[..., self.sums.layout.extra], squares, squares.mT, own, own.mT):
                targets[..., REWARD] += shift * targets[..., ONE]

    def add_model(self) -> None:
        """In amortised constant time: the arrays keep room for a quarter more, as far as the limit allows."""
        n, size = len(self.sums) + 1, partial(posterior_bytes, self.prior, self.dim, self.cached)
        _require_memory(self.prior, self.dim, self.cached, n)
        capacity = n + int(min(n / 4, (memory_limit() - size(n)) / (size(1) - size(0))))
        self._resize(lambda array: with_one_more(array, capacity))
        np.fill_diagonal(self.sums[-1].R, self.sums.prior)
        if self.projector:
            self.projector.start(first=n - 1)
            self.projector.assumptions.shares = 0
        self._fill_cache(first=n - 1)

    def drop_model(self, model: int) -> None:
        self._resize(lambda array: without(array, model))
        if self.projector:
            self.projector.drop_traces(model)

    def _resize(self, change: Callable[[Floats], Floats]) -> None:
        for part in (self.sums, self.rewards, *[self.projector] * bool(self.projector)):
            part.resize(change)  # type: ignore[union-attr]
        if self.cached:
            self.cache = kernels.Cache._make([*map(change, self.cache[:-1]), self.cache.outer])
        self._bind()


def _require_memory(prior: Prior, dim: int, cached: bool, n_models: int) -> None:
    what = f"n_features={prior.n_features}" + f" with dim={dim}" * (dim > 0) + f" for {n_models} arms" * (n_models > 1)
    require_memory(what, posterior_bytes(prior, dim, cached, n_models))


def _other_rows(sums: Sums, model: int, known: Floats) -> Floats:
    """A few rows with the same sums of products as all of a model's data but the `known` rows."""
    apart, d = len(sums.arrays.n_rows) > 1, sums.d
    data = sums.statistics(data_only=apart)
    table = np.delete(data.tables[model], sums.layout.z, axis=1)
    products = table.T @ table
    products[d:, d:] += data.left_over[model]
    sizes = np.sqrt(products.diagonal()) + 1e-300  # so that rounding is alike in every column
    products[range(d), range(d)] -= 0.0 if apart else sums.prior**2
    squares, directions = np.linalg.eigh((products - known.T @ known) / sizes / sizes[:, None])
    real = squares > 1e-11
    return np.asarray(np.sqrt(squares[real])[:, None] * directions[:, real].T * sizes)
