"""The scikit-learn transformer."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import DataDimensionalityWarning
from sklearn.utils.extmath import safe_sparse_dot
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from seqproj._base import checks, finite, require_memory, seeds
from seqproj._jit import COIN, INDEPENDENT, draw_rows, entry, uniform
from seqproj.dimension import achlioptas_dim, jl_dim, rounded_up, surprise_among
from seqproj.types import ArrayLike, Floats, Ints, Seed, Words

_INPUT = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}


Sampler: TypeAlias = Callable[[np.random.Generator, tuple[int, int]], ArrayLike]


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
            fourth_moment = _fourth_moment(seeds.stream(0, "pilot"), self.distribution)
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
            draw = partial(_sampled_rows, rng, self.distribution, dim)
        elif self.distribution == "sparse":
            return _exactly_sparse(rng, n_nonzero, n_features, dim, dtype)
        elif self.distribution == "ternary":
            return _ternary(rng, self._density(), n_features, dim, dtype)
        else:
            draw = partial(_projector_rows, rng, self.distribution, dim)
        return _dense(draw, n_features, dim, dtype)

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


# The random matrices. Each is drawn as `(n_features, M)`: row `i` is the vector `z_i` of feature `i`.


# Entries drawn at a time, so that a float32 matrix never has a whole float64 twin.
_BLOCK = 2**17

# From this density on, a dense product is the faster one.
_DENSE_FROM = 0.1


def _dense(draw: Callable[[int], Floats], n_features: int, dim: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """A matrix from a function that draws a given number of its rows."""
    require_memory(f"n_components={dim} for {n_features} features", dtype.itemsize * n_features * dim)
    rows, step = np.empty((n_features, dim), dtype), max(_BLOCK // dim, 1)
    for start in range(0, n_features, step):
        rows[start : start + step] = draw(min(step, n_features - start))
    return rows


def _by_kernel(draw: Callable[..., Any], rng: np.random.Generator, *arguments: object) -> Any:
    """A kernel takes the generator's words, and the generator then goes on from where that stopped."""
    state = rng.bit_generator.state
    result = draw(state["state"]["state"], *arguments)
    rng.bit_generator.state = state
    return result


def _projector_rows(rng: np.random.Generator, distribution: str, dim: int, n_rows: int) -> Floats:
    """Rows of the projector's own kinds."""
    return np.asarray(_by_kernel(draw_rows, rng, INDEPENDENT[distribution], n_rows, dim))


def _sampled_rows(rng: np.random.Generator, sampler: Sampler, dim: int, n_rows: int) -> Floats:
    """Rows of a user's entries, scaled to `E‖z‖² = 1`."""
    return finite("distribution's sample", sampler(rng, (n_rows, dim)), (n_rows, dim)) / math.sqrt(dim)


def _fourth_moment(rng: np.random.Generator, sampler: Sampler) -> float:
    """`E a⁴` of a user's entries, from a pilot sample that must bear out mean 0 and variance 1."""
    pilot = _sampled_rows(rng, sampler, 256, 1024).ravel() * 16
    with np.errstate(over="ignore", invalid="ignore"):
        for values, wanted in ((pilot, 0), (pilot**2, 1)):
            if not abs(values.mean() - wanted) <= min(0.02 + 6 * values.std() / math.sqrt(pilot.size), 0.9):
                found = f"mean {pilot.mean():.3g} and variance {pilot.var():.3g}"
                raise ValueError(f"distribution must draw entries of mean 0 and variance 1, got {found}")
    return float(np.mean(pilot**4))


def _exactly_sparse(rng: np.random.Generator, n_nonzero: int, n_features: int, dim: int, dtype: np.dtype[Any]) -> Any:
    """Each row has `n_nonzero` entries `±1/√n_nonzero`, in places drawn uniformly."""
    _require_sparse_memory(n_nonzero * n_features, n_features, dim)
    return _signs(rng, np.full(n_features, n_nonzero), dim, n_nonzero**-0.5, dtype)


def _ternary(rng: np.random.Generator, density: float, n_features: int, dim: int, dtype: np.dtype[Any]) -> Any:
    """Each entry is `±1/√(density · M)` with chance `density`, and otherwise 0."""
    size = (density * dim) ** -0.5
    if density < _DENSE_FROM:
        _require_sparse_memory(density * dim * n_features, n_features, dim)
        return _signs(rng, rng.binomial(dim, density, n_features), dim, size, dtype)

    def draw(n_rows: int) -> Floats:
        signs = np.sign(_by_kernel(draw_rows, rng, COIN, n_rows, dim))
        return np.asarray(size * signs * (rng.random(signs.shape) < density))

    return _dense(draw, n_features, dim, dtype)


def _require_sparse_memory(n_entries: float, n_features: int, dim: int) -> None:
    require_memory(f"n_components={dim} for {n_features} features", 24 * n_entries + 8 * dim)


def _signs(rng: np.random.Generator, counts: Ints, dim: int, size: float, dtype: np.dtype[Any]) -> Any:
    starts = np.concatenate([[0], np.cumsum(counts)])
    places = np.empty(starts[-1], dtype=np.int64)
    _by_kernel(_draw_supports, rng, starts, np.arange(dim), places)
    values = np.copysign(size, _by_kernel(draw_rows, rng, COIN, 1, len(places))[0]).astype(dtype, copy=False)
    # As in scikit-learn's transformers, indexes are as narrow as they can be: some estimators need that.
    index = np.int32 if max(len(places), dim, len(counts)) < 2**31 else np.int64
    rows = sparse.csr_array((values, places.astype(index), starts.astype(index)), shape=(len(counts), dim))
    rows.sort_indices()
    return rows


@entry
def _draw_supports(rng: Words, starts: Ints, pool: Ints, places: Ints) -> None:
    """Fill each stretch `places[starts[i] : starts[i + 1]]` with distinct members of `pool`, drawn uniformly."""
    for row in range(starts.size - 1):
        # The first steps of a shuffle. They work from any order, so the pool is never put back.
        for k in range(starts[row + 1] - starts[row]):
            other = k + int(uniform(rng) * (pool.size - k))
            pool[k], pool[other] = pool[other], pool[k]
            places[starts[row] + k] = pool[k]
