"""A factor of the posterior covariance of linear regression, taken from a projector's sums."""

import numpy as np

from seqproj._projector.projector import SequentialProjector, view_of
from seqproj._projector.report import Report, report_of
from seqproj._regression import Regression
from seqproj._support import checks
from seqproj._support.arrays import ArrayLike, Floats, sound
from seqproj._support.limits import require_memory
from seqproj._support.seeds import Seed


class PosteriorFactor(Regression):
    """The posterior of `y = ⟨x, θ⟩ + noise`, with a factor `A = σ S⁻¹ sum` for which `AAᵀ ≈ covariance`.

    While its projector is `good`, `AAᵀ` is within `1 ± eps` of the covariance in every direction.

    Args:
        n_features: d.
        dim: M, the number of the factor's columns.
        ridge: λ. The prior is `θ ~ N(0, σ²/λ · I)`, and the projector has `x0 = √λ`.
        noise_std: σ, or None to learn it from the prediction errors.
        eps: Half the width of the projector's band.
        distribution: "sphere", "coin" or "gaussian".
        seed: None, an integer, a `SeedSequence` or a `Generator`.

    >>> posterior = PosteriorFactor(n_features=2, dim=8, seed=0)
    >>> posterior.update([[1, 0], [0, 1]], [2.0, -4.0])
    >>> posterior.mean.round(3), posterior.factor.shape
    (array([ 1., -2.]), (2, 8))
    """

    def __init__(
        self,
        n_features: int,
        dim: int,
        *,
        ridge: float = 1.0,
        noise_std: float | None = 1.0,
        eps: float = 0.5,
        distribution: str = "sphere",
        seed: Seed = None,
    ) -> None:
        self._build(n_features, dim, ridge, noise_std, eps, distribution, seed)

    def update(self, x: ArrayLike, y: ArrayLike, weight: ArrayLike = 1.0) -> None:
        """Learn from one row, or from a batch of shapes `(n, d)` and `(n,)`.

        A row of weight `w` counts as one whose noise has variance `σ²/w`.
        """
        self._learn(("x", "y"), 0, x, y, weight)

    @property
    def dim(self) -> int:
        """M."""
        return self._stream.settings.dim

    @property
    def projector(self) -> SequentialProjector:
        """The projector whose sums give the factor. It is for reading, and cannot be stepped."""
        return view_of(self._stream)

    @property
    def mean(self) -> Floats:
        """`S⁻¹ Σ x y`, of shape `(d,)`."""
        table = self._stream.table()
        return sound("the mean", table.solve(table.q))

    @property
    def factor(self) -> Floats:
        """`A = σ S⁻¹ sum`, of shape `(d, M)`."""
        table = self._stream.table()
        return sound("the factor", table.solve(self.noise_std * table.W))

    @property
    def covariance(self) -> Floats:
        """The exact `σ² S⁻¹`, of shape `(d, d)`."""
        root = self._stream.table().solve(self.noise_std * np.eye(self.n_features))
        with np.errstate(all="ignore"):
            return sound("the covariance", root @ root.T)

    def sample(self, n: int = 1) -> Floats:
        """`n` draws of `mean + A ξ` with Gaussian ξ, of shape `(n, d)`.

        They come from a random stream of their own, so sampling changes no later `z` and no agent's action.
        """
        n = checks.integer("n", n, 0)
        require_memory(f"n={n} samples", 8 * n * (self.dim + self.n_features))
        mean, factor = self.mean, self.factor
        return mean + self._sampler.standard_normal((n, self.dim)) @ factor.T

    def report(self) -> Report:
        """Its projector's report."""
        return report_of(self._stream)

    def __repr__(self) -> str:
        return f"<PosteriorFactor n_features={self.n_features}, dim={self.dim}, t={self.t}>"
