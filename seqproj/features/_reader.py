"""From what a user passes as a context, or as actions, to numbers in the order that the models know."""

from typing import Any, Self

import numpy as np

from seqproj._columns.frames import holds_rows
from seqproj._columns.text import listed
from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.arrays import Floats, as_floats
from seqproj._support.checks import DataWarning, short_repr
from seqproj.features._context import InContext, refuse_context
from seqproj.features._crossed import CrossedEncoder, encoder_in
from seqproj.features._encoder import Encoder
from seqproj.features._table import features_of
from seqproj.features._watch import Watch

_FOR_TABLE = "for named or text columns, build the agent with for_table"


class Reader:
    """With an `encoder`, it reads raw tables. Without, it remembers the first column names that it learns from."""

    def __init__(self, encoder: Encoder | CrossedEncoder | None = None, columns: list[str] | None = None) -> None:
        self.encoder, self._columns = encoder, columns
        self.features = None if encoder is None else features_of(encoder)
        self._warned: set[str] = set()
        self.watch = _watch_for(encoder)

    @property
    def names(self) -> list[str] | None:
        return list(self.encoder.names) if self.encoder else self._columns

    def read(self, argument: str, given: Any, axes: int | None = None) -> Floats:
        """In any shape. It may be the caller's own array. `axes` are a decision's most, and None means an update."""
        if type(given) is InContext:
            if not isinstance(self.encoder, CrossedEncoder):
                refuse_context(wanted=False)
            return self.encoder.transform(given, argument, axes)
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

    def _through_features(self, encoder: Encoder | CrossedEncoder, argument: str, given: Any) -> Floats:
        if not isinstance(given, np.ndarray):
            if isinstance(encoder, CrossedEncoder):
                refuse_context(wanted=True)
            xs = encoder.transform(given, argument)
            if self.watch.users and argument == "actions":
                self.watch.note_actions(given)
            return xs
        ready = as_floats(argument, given).copy()
        if ready.shape[-1:] != (encoder.width,) or not (ready[..., -1] == 1).all():
            raise ValueError(
                f"{argument} must be a dict, a Series, a table, or what agent.features.transform gave, "
                f"got another array of shape {ready.shape}"
            )
        encoder.actions.kernel.write(ready.reshape(-1, encoder.width))  # it may have adapted since they were made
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

    def state(self, anonymous: bool = False) -> State:
        return {"columns": self._columns} | (
            self.encoder.state(anonymous=anonymous) if self.encoder else {"features": None}
        )

    @classmethod
    def restored(cls, state: State, d: int) -> Self:
        encoder = None if state["features"] is None else encoder_in(state)
        reader = cls(encoder, None if state["columns"] is None else [str(name) for name in state["columns"]])
        if reader.names is not None and len(reader.names) != d:
            raise ValueError(f"there must be {d} features, got {short_repr(reader.names)}")
        return reader


def _watch_for(encoder: Encoder | CrossedEncoder | None) -> Watch:
    if isinstance(encoder, CrossedEncoder):
        return Watch(encoder.actions.cells, encoder.context.cells, crossed=True)
    return Watch(encoder.cells, None, crossed=len(encoder.kernel) > 0) if encoder else Watch(None, None, crossed=True)


def _names_of(given: Any) -> list[str] | None:
    """The labels of a Series or of a table's columns, if they tell the columns apart."""
    labels = given.keys() if hasattr(given, "iloc") else getattr(given, "column_names", getattr(given, "columns", None))
    names = None if labels is None else [str(label) for label in labels]
    return names if names and len(set(names)) == len(names) else None
