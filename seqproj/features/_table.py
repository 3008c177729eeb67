"""Features that are fitted once on a sample of contexts."""

from typing import Self

from seqproj._columns.column import Names
from seqproj._columns.frames import Row, Table
from seqproj._support.archive import State
from seqproj._support.arrays import Floats
from seqproj._support.saving import Saveable
from seqproj._support.seeds import Seed
from seqproj.features._context import InContext, refuse_context
from seqproj.features._crossed import CrossedEncoder, encoder_in
from seqproj.features._encoder import Encoder


class TableFeatures(Saveable):
    """Turns named columns into a vector: scaled numbers, one-hot text, hours and weekdays, and an intercept.

    Make one with `fit`. It reads pandas, Polars and Arrow tables, and dicts, by column name. A list of labels in a cell
    is several categories, and lists of numbers, all of one length, are an embedding.

    >>> features = TableFeatures.fit([{"age": 20, "town": "Bern"}, {"age": 40, "town": "Graz"}])
    >>> features.names
    ('age', 'town=Bern', 'town=Graz', 'town=<other>', 'intercept')
    >>> features.transform({"town": "Oslo", "age": 50})
    array([2., 0., 0., 1., 1.])
    """

    __slots__ = ("_encoder",)
    _encoder: Encoder | CrossedEncoder

    def __init__(self) -> None:
        raise TypeError("make features with TableFeatures.fit(sample), or TableFeatures.load(path)")

    @classmethod
    def fit(
        cls,
        sample: Table,
        *,
        landmarks: int = 0,
        numbers: Names = (),
        categories: Names = (),
        drop: Names = (),
        decimal: str | None = None,
        seed: Seed = None,
    ) -> Self:
        """Learn each column's kind and scale. Identifiers are left out, each with a `DataWarning`.

        Args:
            sample: A table, or a list of dicts, of contexts. It needs no rewards, and must hold none.
            landmarks: The number of kernel features, which let a linear model fit curves and interactions. There
                are no more than the sample has distinct rows.
            numbers: Columns to read as numbers. Other text in them counts as missing.
            categories: Columns to make one-hot.
            drop: Columns to leave out.
            decimal: "." or ",", for numbers in text that could be read either way.
            seed: For the choice of landmarks.

        Returns:
            The fitted features.

        Raises:
            ValueError: If the sample is no table, or a column cannot be read. The message names the column.
        """
        features = cls.__new__(cls)
        features._encoder = Encoder.fitted(sample, landmarks, seed, numbers, categories, drop, decimal)
        return features

    @property
    def names(self) -> tuple[str, ...]:
        """What each entry of a vector is: the columns' features, then any kernel and spare ones, and the intercept."""
        return self._encoder.names

    @property
    def landmarks(self) -> int:
        """The number of kernel features."""
        return self._encoder.sizes.kernel

    def transform(self, rows: Row | Table, *, context: Row | Table | None = None) -> Floats:
        """Turn rows into vectors.

        Args:
            rows: A dict or a Series; or a table, or a list of dicts. Columns may come in any order, and others than
                the sample's are ignored. A dict may leave out a key only where the sample had missing cells.
            context: For the features of `for_table(..., context=...)`: one for all rows, or one for each.

        Returns:
            A vector `(d,)` for one row, and `(n, d)` for many.

        Raises:
            ValueError: If a column is lacking, or a cell is not of its column's kind.
        """
        if isinstance(self._encoder, CrossedEncoder):
            return (
                refuse_context(wanted=True)
                if context is None
                else self._encoder.transform(InContext(rows, context), "rows")
            )
        return self._encoder.transform(rows, "rows") if context is None else refuse_context(wanted=False)

    def __repr__(self) -> str:
        return f"<TableFeatures {len(self.names)} features, landmarks={self.landmarks}>"

    def _state(self) -> State:
        return self._encoder.state()

    def _restore(self, state: State) -> None:
        self._encoder = encoder_in(state)


def features_of(encoder: Encoder | CrossedEncoder) -> TableFeatures:
    features = TableFeatures.__new__(TableFeatures)
    features._encoder = encoder
    return features
