"""A factor of the posterior covariance of linear regression, taken from a projector's sums."""

from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn, Self

import numpy as np

from seqproj._base import (
    Saveable,
    as_floats,
    atomic,
    checks,
    exclusive,
    finite,
    read_only,
    require_finite,
    require_memory,
    seeds,
    value_in,
)
from seqproj._jit import draw_normals
from seqproj.linear.posterior import Posterior
from seqproj.linear.prior import Prior
from seqproj.projector import Projection, Report, SequentialProjector, projector_on
from seqproj.types import ArrayLike, Floats, Saved, Seed, State


class PosteriorFactor(Saveable):
    """The posterior of `y = ⟨x, θ⟩ + noise`, with a factor `A = σ S⁻¹ sum` for which `AAᵀ ≈ covariance`.

    While its projector is `good`, `AAᵀ` is within `1 ± eps` of the covariance in every direction.

    Args:
        n_features: d.
        dim: M, the number of the factor's columns. By default it is `n_features + 1`, with balanced vectors, and the
            factor is exact. A given one means independent vectors, unless `distribution` says otherwise.
        ridge: λ. The prior is `θ ~ N(0, σ²/λ · I)`, and the projector has `x0 = √λ`. None learns it from the
            data, which no guarantee for independent vectors covers.
        noise_std: σ, or None to learn it from the prediction errors.
        eps: Half the width of the projector's band.
        distribution: "balanced", which needs `dim > n_features`; or "sphere", "coin" or "gaussian".
        seed: None, an integer, a `SeedSequence` or a `Generator`.

    >>> posterior = PosteriorFactor(n_features=2, seed=0)
    >>> posterior.update([[1, 0], [0, 1]], [2.0, -4.0])
    >>> posterior.mean.round(3), posterior.factor.shape
    (array([ 1., -2.]), (2, 3))
    """

    __slots__ = ("_locate", "_posterior")
    _posterior: Saved[Posterior]
    _locate: Callable[[], int] | None  # finds its model, if there are many

    def __init__(
        self,
        n_features: int,
        dim: int | None = None,
        *,
        ridge: float | None = 1.0,
        noise_std: float | None = 1.0,
        eps: float = 0.5,
        distribution: str | None = None,
        seed: Seed = None,
    ) -> None:
        prior, self._locate = Prior.of(n_features, ridge, noise_std, centre=False), None
        self._posterior = Posterior.started(
            prior, prior.projection(dim, eps, distribution), False, 1, seed, "PosteriorFactor"
        )

    def update(self, x: ArrayLike, y: ArrayLike, weight: ArrayLike = 1.0, *, count: ArrayLike = 1) -> None:
        """Learn from one row, or from a batch.

        Args:
            x: Of shape `(d,)`, or `(n, d)`.
            y: A number, or `n` of them.
            weight: A row of weight `w` counts as one whose noise has variance `σ²/w`.
            count: So many repeats of the row, for the estimate of the noise too.

        Raises:
            ValueError: If a shape is wrong, or a value is not finite. Nothing is learned then.
        """
        with self._call_guard:
            self._posterior.learn(("x", "y"), 0, as_floats("x", x), y, weight, count)

    @atomic
    def forget(self, gamma: float) -> None:
        """Give the data so far the weight `gamma`, as `SequentialProjector.forget` does."""
        gamma = checks.discount("gamma", gamma)
        self._posterior.history.require_parent("forget")
        if gamma < 1:
            self._posterior.forget(gamma)

    @atomic
    def reseed(self, seed: Seed = None) -> Self:
        """Take new random streams, and keep all that is known. Returns this factor."""
        self._posterior.history.reseed(seed, "PosteriorFactor")
        self._posterior.reseed()
        return self

    @atomic
    def spawn(self, n: int) -> list[Self]:
        """Make `n` shards, as `SequentialProjector.spawn` does."""
        shards = self._twins(n)
        for shard in shards:
            shard._posterior.keep_data_apart()
            self._posterior.history.issue(shard._posterior.history)
            shard._posterior.reseed()
        return shards

    @atomic
    def merge(self, shard: Self) -> None:
        """Add what a shard has seen since it was spawned, as `SequentialProjector.merge` does."""
        self._require_kin(shard)
        self._posterior.history.require_own(shard._posterior.history)
        self._posterior.merge(shard._posterior)

    t: int = read_only("_posterior.history.t", "The number of rows so far.")
    n_features: int = read_only("_posterior.d", "d.")
    dim: int = read_only("_posterior.dim", "M.")
    ridge: float = read_only("_posterior.ridges.first", "The prior's precision, in units of the noise's.")
    offset: float = read_only("_posterior.offset", "What is added to `⟨x, θ⟩`: 0, unless an agent has an intercept.")

    @property
    @exclusive
    def noise_std(self) -> float:
        """The σ in use: the one given, or the current estimate."""
        return self._posterior.noise_std(self._model)

    @property
    def projector(self) -> SequentialProjector:
        """The projector whose sums give the factor. It is for reading, and cannot be stepped."""
        assert self._posterior.projector
        return projector_on(self._posterior.projector, self, self._locate)

    @property
    @exclusive
    def mean(self) -> Floats:
        """`S⁻¹ Σ x y`, of shape `(d,)`."""
        return require_finite("the mean", self._posterior.mean(self._model))

    @property
    @exclusive
    def factor(self) -> Floats:
        """`A = σ S⁻¹ sum`, of shape `(d, M)`."""
        return require_finite("the factor", self._posterior.factor(self._model)[:-1])

    @property
    @exclusive
    def covariance(self) -> Floats:
        """The exact `σ² S⁻¹`, of shape `(d, d)`. Like `factor`, it also has what an unknown intercept adds."""
        root = self._posterior.factor(self._model, exact=True)[:-1]
        with np.errstate(all="ignore"):
            return require_finite("the covariance", root @ root.T)

    @exclusive
    def sample(self, n: int = 1) -> Floats:
        """Draw from the posterior, through the factor.

        The draws come from a random stream of their own, so sampling changes no later `z` and no agent's action.

        Args:
            n: How many.

        Returns:
            `mean + A ξ` for Gaussian ξ, of shape `(n, d)`.
        """
        n = checks.integer("n", n, 0)
        require_memory(f"n={n} samples", 8 * n * (self.dim + self.n_features))
        mean, factor = self.mean, self.factor
        return mean + draw_normals(self._posterior.sampler, n, self.dim) @ factor.T

    @exclusive
    def std(self, x: ArrayLike) -> float | Floats:
        """The deviation of `⟨x, θ⟩` among samples, which is `‖Aᵀx‖`.

        Args:
            x: Of shape `(d,)`, or `(n, d)`.

        Returns:
            A number, or one for each row.

        Raises:
            ValueError: If the shape is wrong, or a value is not finite.
        """
        with np.errstate(all="ignore"):
            return self._at(x, "the deviation", lambda rows: np.linalg.norm(rows @ self.factor, axis=1))

    @exclusive
    def distortion_at(self, x: ArrayLike) -> float | Floats:
        """The factor's error at the inputs that you face. Where `dim < n_features` no band holds, but this is defined.

        Args:
            x: Of shape `(d,)`, or `(n, d)`. For an agent from `for_table`, what its `features.transform` gives.

        Returns:
            The sampled variance of `⟨x, θ⟩` over the exact one, less 1; a row of those for many. At −1 the agent
            sees no uncertainty there, and will not explore it. It is 0 at the zero vector.

        Raises:
            ValueError: If the shape is wrong, or a value is not finite.
        """
        return self._at(x, "the distortion", self._posterior.sums[self._model].distortion_at)

    def _at(self, x: ArrayLike, what: str, measure: Callable[[Floats], Floats]) -> float | Floats:
        xs, d = as_floats("x", x), self.n_features
        found = require_finite(what, measure(finite("x", xs, ("n", d) if xs.ndim > 1 else (d,)).reshape(-1, d)))
        return found if xs.ndim > 1 else float(found[0])

    @exclusive
    def report(self) -> Report:
        """Its projector's report, which leads with `seen_distortion` where `dim < n_features`."""
        return replace(self.projector.report(), seen_distortion=self._posterior.seen_distortion(self._model))

    @exclusive
    def metrics(self, delta: float = 0.05) -> dict[str, float]:
        """The monitor, for a logger.

        Args:
            delta: The chance of ever leaving the band.

        Returns:
            The keys of `SequentialProjector.metrics`. Where `dim < n_features` no band exists, and there is also
            `seen_distortion`: the mean of `distortion_at` over the latest inputs.
        """
        return self._posterior.metrics(delta, self._model)

    @property
    def _model(self) -> int:
        return self._locate() if self._locate else 0

    def __repr__(self) -> str:
        return f"<PosteriorFactor n_features={self.n_features}, dim={self.dim}, t={self.t}>"

    def _diverge(self) -> None:
        if seeds.is_unseeded(self._posterior.history.entropy):
            self.reseed()

    def _build_for(self, state: State) -> None:
        value_in(state, "settings", Projection)  # a baseline's posterior has none
        self._posterior, self._locate = Posterior.built_for(state), None


class _ArmFactor(PosteriorFactor):
    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise TypeError("an arm's factor is for reading only; update, save or copy the agent that owns it")

    update = forget = reseed = spawn = merge = _state = _refuse


def factor_of(posterior: Posterior, owner: Saveable, locate: Callable[[], int] | None = None) -> PosteriorFactor:
    """A factor on a posterior that an agent has. With `locate`, which finds a model among many, it is read-only."""
    kind = _ArmFactor if locate else PosteriorFactor
    factor = kind.__new__(kind)._share_guard(owner)
    factor._posterior, factor._locate = posterior, locate
    return factor
