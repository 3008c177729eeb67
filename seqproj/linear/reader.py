"""From what a user passes as a context, or as actions, to vectors; and advice on data that will be learned badly."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Self

import numpy as np

from seqproj._base import DataWarning, as_floats, checks, short_repr
from seqproj.features import (
    ColumnWatch,
    Encoder,
    InContext,
    TableFeatures,
    features_of,
    holds_rows,
    listed,
    refuse_context,
)
from seqproj.linear.posterior import Posterior
from seqproj.types import Entry, Floats, Saved

_FOR_TABLE = "for named or text columns, build the agent with for_table"

# The mean squares of features, over the ridge, between which the prior is of some use.
_SMALLEST, _LARGEST = 5e-3, 1e6

# Only the arms with the most data are looked at, so that this takes no longer with many.
_MOST_ARMS = 20


class Reader:
    """With an `encoder`, it reads raw tables. Without, it remembers the first column names that it learns from."""

    encoder: Annotated[Encoder | None, Entry("features", given=True)]
    features: TableFeatures | None
    _columns: Saved[list[str] | None]

    def __init__(self, encoder: Encoder | None = None) -> None:
        self.encoder, self._columns, self._warned = encoder, None, set[str]()
        self.features, context = (features_of(encoder), encoder.context) if encoder else (None, None)
        own, theirs = (each.columns if each else None for each in (encoder, context))
        self.watch = ColumnWatch(own, theirs, crossed=encoder is None or bool(context or encoder.kernel))

    @property
    def names(self) -> list[str] | None:
        return list(self.encoder.names) if self.encoder else self._columns

    def read(self, argument: str, given: Any, axes: int | None = None) -> Floats:
        """In any shape. It may be the caller's own array. `axes` are a decision's most, and None means an update."""
        if type(given) is InContext:
            return self.encoder.transform(given, argument, axes) if self.encoder else refuse_context(wanted=False)
        if isinstance(given, list | tuple) and given and holds_rows(given[0]):
            parts = [self.read(argument, part) for part in given]
            return as_floats(argument, parts)
        if self.encoder is not None:
            return self._through_features(self.encoder, argument, given)
        try:
            array = as_floats(argument, given)
        except TypeError as error:
            raise TypeError(f"{error}; {_FOR_TABLE}") from None
        return self._in_order(argument, array, _names_of(given))

    def _through_features(self, encoder: Encoder, argument: str, given: Any) -> Floats:
        if not isinstance(given, np.ndarray):
            xs = encoder.transform(given, argument)
            if self.watch.wants_actions and argument == "actions":
                self.watch.note_actions(given)
            return xs
        ready = as_floats(argument, given).copy()
        if ready.shape[-1:] != (encoder.width,) or not (ready[..., -1] == 1).all():
            raise ValueError(
                f"{argument} must be a dict, a Series, a table, or what agent.features.transform gave, "
                f"got another array of shape {ready.shape}"
            )
        encoder.kernel.write(ready.reshape(-1, encoder.width))  # it may have adapted since they were made
        return ready

    def _in_order(self, argument: str, array: Floats, names: list[str] | None) -> Floats:
        if names is None or self._columns is None or names == self._columns or len(names) != len(self._columns):
            return array
        if set(names) == set(self._columns):
            places = {name: place for place, name in enumerate(names)}
            return np.ascontiguousarray(array[..., [places[name] for name in self._columns]])
        if not any(each == [str(place) for place in range(len(names))] for each in (names, self._columns)):
            message = f"{argument} has the columns {listed(names)}, but the agent learned from {listed(self._columns)}"
            self.warn_once("names", f"{message}; they are read by position. Rename them, or use for_table")
        return array

    def remember(self, given: Any) -> None:
        """Note the names of what has just been learned from, if they are the first."""
        if self._columns is None and self.encoder is None:
            self._columns = _names_of(given[0] if isinstance(given, list | tuple) and given else given)

    def require_same(self, shard: Self) -> None:
        """Refuse a shard that has learned the same names in another order."""
        ours, theirs = self._columns, shard._columns
        if ours and theirs and ours != theirs and set(ours) == set(theirs):
            raise ValueError(f"shard must have learned its columns in the order {listed(ours)}, got {listed(theirs)}")

    def adopt(self, shard: Self) -> None:
        self._columns = self._columns or shard._columns

    def warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            checks.warn(message, DataWarning)

    def advise(self, posterior: Posterior) -> None:
        """Give each warning that applies, once."""
        if self.encoder is None and (models := posterior.sums.busiest(_MOST_ARMS)):
            with np.errstate(all="ignore"):
                found = [*_about_scales(posterior, models, self.names), *_about_the_prior(posterior, models)]
            for topic, message in found:
                self.warn_once(topic, message)


def _names_of(given: Any) -> list[str] | None:
    """The labels of a Series or of a table's columns, if they tell the columns apart."""
    labels = given.keys() if hasattr(given, "iloc") else getattr(given, "column_names", getattr(given, "columns", None))
    names = None if labels is None else [str(label) for label in labels]
    return names if names and len(set(names)) == len(names) else None


def _about_scales(posterior: Posterior, models: list[int], names: list[str] | None) -> Iterator[tuple[str, str]]:
    squares, learned = posterior.mean_squares(models), bool(posterior.prior.groups)
    order, ridge = np.argsort(-squares).tolist(), posterior.ridges.first
    # A learned ridge suits any one scale, but not two.
    usual = np.quantile(squares[squares > 0], 0.5, method="lower") if learned and squares.any() else max(ridge, 1.0)
    if large := [column for column in order if squares[column] > _LARGEST * usual]:
        columns, verdict = large, "far larger"
    # The largest may be an intercept. If it is the only feature, it has to be small itself.
    elif not learned and 0 < squares[order[len(order) > 1 :]].sum() < _SMALLEST * min(ridge, 1.0):
        columns, verdict = [column for column in order if 0 < squares[column] < _SMALLEST], "far smaller"
    else:
        return
    sizes = (
        f"{short_repr(names[each]) if names else each} (about {math.sqrt(squares[each]):.2g})" for each in columns[:5]
    )
    yield (
        "scales",
        f"column {', '.join(sizes)} is {verdict} than the prior expects, so the agent will learn badly; "
        "standardise the features, or build the agent with for_table",
    )


def _about_the_prior(posterior: Posterior, models: list[int]) -> Iterator[tuple[str, str]]:
    """Under the prior, `ridge ‖θ‖²/σ²` is χ² with d degrees of freedom. It passes this bound once in 10⁶ or less."""
    prior = posterior.prior
    if prior.noise_std is None or prior.groups:
        return
    size = max(float(np.linalg.norm(posterior.mean(model))) for model in models)
    if size * prior.x0 / prior.noise_std > math.sqrt(prior.n_features) + 5.3:
        yield (
            "prior",
            f"the data contradict the prior: the coefficients have a norm of {size:.3g}, where noise_std and ridge "
            f"expect {prior.noise_std / prior.x0:.3g} each, so untried options may never be tried; "
            "leave ridge out, and it is learned",
        )
