"""From a raw table to the vectors that an agent needs."""

from seqproj.features.columns import Columns, ColumnWatch
from seqproj.features.encoder import Encoder, TableFeatures, features_of
from seqproj.features.fields import CELL_MARK, ONE_MARK, VALUE_MARK, encoded
from seqproj.features.frames import (
    Frame,
    InContext,
    Row,
    Table,
    cells_of,
    columns_of,
    decision_shape,
    holds_rows,
    in_context,
    is_list,
    refuse_context,
    require_paired,
    row_of,
    rows_of,
)
from seqproj.features.images import first_side, is_image
from seqproj.features.kernel import GaussianKernel, adapted, mapping_between
from seqproj.features.kinds import Column, Feature, holds_text, read_features, roles_of, seldom_repeat
from seqproj.features.text import (
    Names,
    folded,
    listed,
    look_alikes,
    names_in,
    option,
    place,
    position_of,
    tidy,
    tidy_cells,
)

__all__ = ["TableFeatures"]
