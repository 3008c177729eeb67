"""The posterior's deviation at an input, over the prior's: the elliptical bonus, from a factor."""

from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np

from seqproj._base import (
    BATCH_ROWS,
    Saveable,
    archive,
    atomic,
    checks,
    exclusive,
    handle_signals,
    is_tensor,
    read_only,
    require_memory,
    state_of,
    value_in,
)
from seqproj.linear import Posterior, PosteriorFactor, Prior, factor_of
from seqproj.novelty.fourier import N_FEATURES, SAMPLE_SIZE, FourierFeatures
from seqproj.novelty.observations import Encode, Part, Reader, parts_of
from seqproj.projector import Report
from seqproj.types import Entry, FilePath, Floats, Saved, Seed, State


class Novelty(Saveable):
    """Scores how unlike the inputs so far an input is: near 1 for a new one, and `1/√(n + 1)` after n visits.

    The score is `‖Aᵀφ‖`, where φ is the input's features, scaled to norm 1, and A is a `PosteriorFactor`'s factor with
    a ridge of 1. There is no network to train, and memory does not grow.

    Args:
        space_or_n_features: A Gymnasium space, or the length of an input. Parts of a space that have no fixed shape,
            such as text, are left out.
        features: A function or a `torch.nn.Module` from a batch of inputs to `(n, d)`. A function gets NumPy
            arrays, and a module tensors. It is called once now, to find d. Only the direction of its output counts, and
            a zero vector scores 0. By default a Discrete input is one-hot, and any other gets random Fourier features
            at the data's own scale; an image first goes through a fixed random convolution.
        dim: M. By default it is d + 1, with balanced vectors, and the score is exact. A given one means independent
            vectors, which are faster if M is small, and err by about `1/√(2M)` of the score.
        seed: None, an integer, a `SeedSequence` or a `Generator`.

    >>> from gymnasium.spaces import Discrete
    >>> novelty = Novelty(Discrete(3), seed=0)
    >>> novelty.update([0] * 99 + [1] * 3)
    >>> novelty.score([0, 1, 2]).round(3)
    array([0.1, 0.5, 1. ])
    """

    __slots__ = ("_fourier", "_posterior", "_reader", "_solved", "_t")
    _reader: Saved[Reader]
    _fourier: Saved[FourierFeatures | None]
    _posterior: Saved[Posterior]
    _t: Annotated[int, Entry("n_inputs")]
    _solved: dict[type, Any]  # the factor in each precision, until the next update

    def __init__(
        self, space_or_n_features: Any, *, features: Encode | None = None, dim: int | None = None, seed: Seed = None
    ) -> None:
        reader = Reader(parts_of(space_or_n_features), 0, _checked(features))
        width = reader.width()
        prior = Prior.of(width if features is not None or reader.one_hot else N_FEATURES, 1.0, 1.0, centre=False)
        require_memory(f"inputs of {width} numbers", 8 * 4 * SAMPLE_SIZE * width)
        self._posterior = Posterior.started(prior, prior.projection(dim, 0.5, None), False, 1, seed, "Novelty")
        self._set_up(Reader(reader.parts, self._posterior.history.entropy, features))

    def _set_up(self, reader: Reader) -> None:
        own = reader.encode is None and not reader.one_hot
        self._fourier = FourierFeatures(reader.spans, reader.entropy) if own else None
        self._reader, self._t, self._solved = reader, 0, {}

    @exclusive
    def update(self, x: Any) -> None:
        """Count one input, or a batch, as seen.

        Args:
            x: A NumPy array or a tensor; for a Dict or a Tuple space, a dict or a tuple of them, or a list of whole
                observations.

        Raises:
            ValueError: If a shape is wrong, or a value is not finite. Nothing is learned then.
        """
        self._learn(self._finite_rows(x)[0])

    @exclusive
    def score(self, x: Any) -> Any:
        """The novelty of one input, or of each in a batch. It learns nothing.

        Args:
            x: As for `update`.

        Returns:
            A number or an array; for tensors, a tensor on their device.

        Raises:
            ValueError: If a shape is wrong, or a value is not finite.
        """
        rows, is_batch = self._finite_rows(x)
        _, scores = self._scored(rows)
        return self._like(x, scores if is_batch else float(scores[0]))

    t: int = read_only("_t", "The number of inputs so far.")
    n_features: int = read_only("_posterior.d", "d.")
    dim: int = read_only("_posterior.dim", "M.")

    @exclusive
    def metrics(self, delta: float = 0.05) -> dict[str, float]:
        """The factor's monitor, for a logger.

        Args:
            delta: The chance of ever leaving the band.

        Returns:
            The keys of `PosteriorFactor.metrics`.
        """
        return self._factor.metrics(delta) | {"t": float(self._t)}

    @exclusive
    def report(self) -> Report:
        """The factor's report, which says what covers the scores."""
        return replace(self._factor.report(), t=self._t)

    @classmethod
    def load(cls, path: FilePath, *, features: Encode | None = None) -> Self:
        """Read a checkpoint. Nothing is unpickled, so your own `features` have to be given again.

        Args:
            path: A file from `save`.
            features: If it had your own, the same ones. The file does not hold a module's weights.

        Raises:
            ValueError: If the file is damaged, or `features` do not fit it.
        """
        state = archive.read(path, cls._file_kind())
        require_features(state, features, path)
        with archive.checking_contents(path):
            return cls._from_state(state | {"live": features})

    def __repr__(self) -> str:
        return f"<Novelty n_features={self.n_features}, dim={self.dim}, t={self.t}>"

    # What `Bonus` shares. A *row* is an input as the reader gives it.

    @property
    def _factor(self) -> PosteriorFactor:
        return factor_of(self._posterior, self)

    @property
    def _width(self) -> int:
        """Of a row."""
        return self._posterior.d if self._fourier is None else self._fourier.sample.shape[1]

    def _rows(self, x: Any) -> tuple[Floats, bool]:
        arrays, is_batch = self._reader.arrays(x)
        if (rows := self._reader.rows(arrays)).shape[1] != self._width:
            raise ValueError(f"features must return {self._width} numbers for an input, got {rows.shape[1]}")
        return rows, is_batch

    def _finite_rows(self, x: Any) -> tuple[Floats, bool]:
        rows, is_batch = self._rows(x)
        if not (sound := np.isfinite(rows).all(axis=1)).all():
            rule = (
                "x must be finite, with classes that exist"
                if self._reader.encode is None
                else "features must be finite"
            )
            raise ValueError(
                rule + (f", but row {sound.argmin()} is not" if is_batch else f", got {checks.short_repr(x)}")
            )
        return rows, is_batch

    def _features(self, rows: Floats) -> Floats:
        """Each of norm 1, or else 0."""
        if self._fourier is not None:
            return self._fourier(rows)
        with np.errstate(invalid="ignore"):
            scaled = rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)  # so that no square overflows
            return np.asarray(scaled / np.sqrt(np.vecdot(scaled, scaled) + 1e-300)[:, None])

    def _scored(self, rows: Floats, precision: type = np.float64) -> tuple[Floats, Floats]:
        """Their features and their scores. Those of a row that is not finite mean nothing."""
        with self._call_guard:
            if precision not in self._solved:
                self._solved[precision] = self._factor.factor.astype(precision)
            loadings = (features := self._features(rows)).astype(precision) @ self._solved[precision]
            return features, np.sqrt(np.vecdot(loadings, loadings), dtype=float)

    def _like(self, x: Any, values: float | Floats) -> Any:
        if not is_tensor(given := self._reader.parts[0].of(self._reader.by_parts(x))):
            return values
        return (given if given.is_floating_point() else given.float()).new_tensor(values)

    @atomic
    def _learn(self, rows: Floats) -> None:
        for start in range(0, len(rows), BATCH_ROWS):
            if start:
                handle_signals()
            part = rows[start : start + BATCH_ROWS]
            if self._fourier is not None and (sample := self._fourier.observe(part)) is not None:
                # The features have changed. A factor with fresh vectors starts from a sample of the rows so far.
                self._posterior = self._posterior.restarted()
                self._add(sample, weight=self._t / max(len(sample), 1))
            self._add(part, weight=1.0)
            self._t, self._solved = self._t + len(part), {}

    def _add(self, rows: Floats, weight: float) -> None:
        if len(features := _compressed(self._features(rows))):
            # Not by the factor's `update`, which would let Ctrl-C in before this novelty is whole.
            checked = self._posterior.checked_rows(("x", "y"), 0, features, np.zeros(len(features)), weight, 1)
            self._posterior.learn_rows(checked, review=False)

    # Files and copies

    def _state(self) -> State:
        """A pickle or a copy also takes the user's features along."""
        return state_of(self) | {"own_features": self._reader.encode is not None, "live": self._reader.encode}

    def _diverge(self) -> None:
        self._factor._diverge()

    def _build_for(self, state: State) -> None:
        self._posterior = Posterior.built_for(state)
        self._set_up(Reader(value_in(state, "parts", list[Part]), value_in(state, "entropy", int), state["live"]))


def _compressed(features: Floats) -> Floats:
    """At most d rows with the same `Σ φφᵀ`, which is all that a score depends on. Each gets its `z` after that."""
    from scipy.linalg.lapack import dpstrf

    if len(features) <= features.shape[1]:
        return features
    triangle, order, rank, _ = dpstrf(features.T @ features)
    return np.ascontiguousarray(np.triu(triangle[:rank])[:, np.argsort(order)])


def _checked(features: Encode | None) -> Encode | None:
    if features is not None and not callable(features):
        raise TypeError(f"features must be a function, a torch.nn.Module or None, got {checks.short_repr(features)}")
    return features


def require_features(state: State, features: Encode | None, path: FilePath) -> None:
    if state.get("own_features") and _checked(features) is None:
        raise ValueError(f"{path} was saved with your own features; pass features= to load")
    if not state.get("own_features") and features is not None:
        raise ValueError(f"features must be None, since {path} was saved with the default ones")
