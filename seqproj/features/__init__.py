"""From a raw table to the vectors that an agent needs."""

from seqproj.features.cells import FLAGS, MISSING, Cells
from seqproj.features.columns import Columns, reading_of
from seqproj.features.encoder import Encoder, TableFeatures, features_of
from seqproj.features.fields import CELL_MARK, ONE_MARK, VALUE_MARK, encoded
from seqproj.features.files import TOTAL, Dialect, read_csv, require_few_columns, without_units_and_totals
from seqproj.features.fitting import columns_for, dense_fields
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
from seqproj.features.identifiers import seldom_repeat
from seqproj.features.images import first_side, is_image
from seqproj.features.kernel import GaussianKernel, adapted, mapping_between
from seqproj.features.kinds import Feature, read_features, roles_of
from seqproj.features.labels import Label, Labels, checked_label, labels_of, place_of, places_of, require_savable
from seqproj.features.lists import list_in
from seqproj.features.reading import Column, Reading
from seqproj.features.text import (
    Names,
    folded,
    labels_in,
    listed,
    look_alikes,
    names_in,
    natural_order,
    option,
    place,
    position_of,
    tidy,
    tidy_cells,
)
from seqproj.features.watch import ColumnWatch

__all__ = ["Column", "Reading", "TableFeatures"]
