"""The scikit-learn transformer."""

import math
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import DataDimensionalityWarning
from sklearn.utils.extmath import safe_sparse_dot
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from seqproj._dimension.rules import INDEPENDENT, rounded_up
from seqproj._dimension.static import achlioptas_dim, jl_dim, surprise_among
from seqproj._support import checks, seeds
from seqproj._support.arrays import ArrayLike
from seqproj._support.limits import require_memory
from seqproj._support.seeds import Seed
from seqproj.static import _constructions as constructions
from seqproj.static._constructions import Sampler

_INPUT = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}


class RandomProjection(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Maps a row `x` to `Σ x_i z_i`, with a random vector `z_i` for each feature, which nearly keeps distances.

    As in scikit-learn, the arguments are checked by `fit`.

    Args:
        n_components: M, or "auto" for one at which all squared distances among the rows given to `fit` stay within
            `1 ± eps` with probability `1 − delta`. That is proved for "sphere", "coin", "gaussian", and "ternary"
            with `density >= 1/3`. For the rest it is a rule of thumb.
        distribution: "sphere", "coin", "gaussian", "sparse" (exactly `n_nonzero` entries in each `z_i`), "ternary"
            (independent entries, non-zero with chance `density`), or a function `(rng, shape)` that draws
            independent sub-Gaussian entries of mean 0 and variance 1.
        eps: The relative error of squared distances, for "auto".
        delta: The chance of a larger one, for "auto".
        density: For "ternary". By default 1/3.
        n_nonzero: For "sparse". By default `eps · M/4`, and at least 8.
        dense_output: False keeps the product of sparse input and a sparse matrix sparse.
        random_state: None, an integer, a `SeedSequence`, a `Generator` or a `RandomState`.

    Attributes:
        n_components_: The M that `fit` chose.
        components_: The matrix, of shape `(M, n_features)`. It is sparse for "sparse", and for "ternary" below
            density 0.1.

    >>> projected = RandomProjection(16, random_state=0).fit_transform(np.eye(1000))
    >>> projected.shape, bool(np.allclose(np.linalg.norm(projected, axis=1), 1))
    ((1000, 16), True)
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        distribution: str | Sampler = "sphere",
        eps: float = 0.1,
        delta: float = 0.05,
        density: float | None = None,
        n_nonzero: int | None = None,
        dense_output: bool = True,
        random_state: Seed | np.random.RandomState = None,
    ) -> None:
        self.n_components = n_components
        self.distribution = distribution
        self.eps = eps
        self.delta = delta
        self.density = density
        self.n_nonzero = n_nonzero
        self.dense_output = dense_output
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Draw the matrix. It warns if there are more components than features.

        Args:
            X: Of shape `(n, n_features)`, dense or sparse. Only its shape and its type matter.
            y: Ignored.

        Returns:
            This transformer.

        Raises:
            ValueError: If a setting is out of range, `X` is not a finite matrix, or the random matrix would pass the
                memory limit.
        """
        self._fit(X)
        return self

    def transform(self, X: ArrayLike) -> Any:
        """Project the rows of `X`.

        Args:
            X: Of shape `(n, n_features)`. Sparse input is never made dense.

        Returns:
            Of shape `(n, M)`, and dense unless `dense_output` keeps it sparse. float32 stays float32.

        Raises:
            NotFittedError: Before `fit`.
            ValueError: If `X` has other features than `fit` saw or is not finite, or the result would pass the memory
                limit.
        """
        check_is_fitted(self)
        return self._project(validate_data(self, X, reset=False, **_INPUT))

    def fit_transform(self, X: ArrayLike, y: object = None) -> Any:
        """`fit` and `transform`, with one pass of checks. The arguments and the errors are theirs.

        Returns:
            The projected rows, as from `transform`.
        """
        return self._project(self._fit(X))

    def _fit(self, X: ArrayLike) -> Any:
        """Returns the checked `X`. No attribute is set until nothing can be refused."""
        self._check_settings()
        data = check_array(X, estimator=self, input_name="X", **_INPUT)
        n_samples, n_features = data.shape
        dim = self._dim(n_samples)
        n_nonzero = self._n_nonzero(dim)
        rows = self._draw(n_features, dim, n_nonzero, data.dtype)
        if dim > n_features:
            advice = "raise eps or set n_components" if self.n_components == "auto" else "lower n_components"
            message = f"n_components={dim} is more than the {n_features} features, so nothing is reduced; {advice}"
            checks.warn(message, DataDimensionalityWarning)
        validate_data(self, X, skip_check_array=True)
        self.components_, self.n_components_, self._n_features_out = rows.T, dim, dim
        return data

    def _check_settings(self) -> None:
        if not callable(self.distribution):
            checks.choice("distribution", self.distribution, (*INDEPENDENT, "sparse", "ternary"))
        checks.fraction("eps", self.eps)
        checks.fraction("delta", self.delta)
        checks.flag("dense_output", self.dense_output)
        for name, owner in (("density", "ternary"), ("n_nonzero", "sparse")):
            if getattr(self, name) is not None and self.distribution != owner:
                raise ValueError(
                    f"{name} is only for distribution={owner!r}, got {checks.short_repr(self.distribution)}"
                )

    def _density(self) -> float:
        return 1 / 3 if self.density is None else checks.discount("density", self.density)

    def _dim(self, n_samples: int) -> int:
        if callable(self.distribution):
            fourth_moment = constructions.fourth_moment(seeds.stream(0, "pilot"), self.distribution)
        else:
            fourth_moment = 1 / self._density() if self.distribution == "ternary" else 3.0
        if not isinstance(self.n_components, str):
            return checks.integer("n_components", self.n_components)
        if self.n_components != "auto":
            raise ValueError(f"n_components must be 'auto' or an integer of at least 1, got {self.n_components!r}")
        n_points = max(n_samples, 2)
        if self.distribution in INDEPENDENT:
            return jl_dim(self.eps, self.delta, n_points=n_points, distribution=str(self.distribution))
        # The squared norm of a one-hot row has the variance (E a⁴ − 1)/M, where a Gaussian's is 2/M.
        gaussian_like = achlioptas_dim(self.eps, surprise_among(n_points, self.delta))
        return rounded_up(gaussian_like * max((fourth_moment - 1) / 2, 1), self.eps)

    def _n_nonzero(self, dim: int) -> int:
        if self.n_nonzero is None:
            return min(max(math.ceil(self.eps * dim / 4), 8), dim)
        return checks.integer("n_nonzero", self.n_nonzero, 1, dim)

    def _draw(self, n_features: int, dim: int, n_nonzero: int, dtype: np.dtype[Any]) -> Any:
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = int.from_bytes(seed.bytes(16), "little")
        rng = seeds.stream(seeds.entropy(seed, "RandomProjection", "random_state"), "z")
        if callable(self.distribution):
            draw = partial(constructions.sampled_rows, rng, self.distribution, dim)
        elif self.distribution == "sparse":
            return constructions.exactly_sparse(rng, n_nonzero, n_features, dim, dtype)
        elif self.distribution == "ternary":
            return constructions.ternary(rng, self._density(), n_features, dim, dtype)
        else:
            draw = partial(constructions.projector_rows, rng, self.distribution, dim)
        return constructions.dense(draw, n_features, dim, dtype)

    def _project(self, data: Any) -> Any:
        rows = self.components_.T.astype(data.dtype, copy=False)
        if self.dense_output or not (sparse.issparse(data) and sparse.issparse(rows)):
            size = data.dtype.itemsize * data.shape[0] * self.n_components_
            require_memory(f"projecting {data.shape[0]} rows at once to n_components={self.n_components_}", size)
        return safe_sparse_dot(data, rows, dense_output=bool(self.dense_output))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        tags.input_tags.sparse = True
        return tags
