"""Input checks, limits, seeds, locks and files. Any folder may import these."""

from seqproj._base.archive import FilePath
from seqproj._base.arrays import (
    FLOAT,
    ArrayLike,
    Bools,
    Bytes,
    Floats,
    Ints,
    Words,
    as_floats,
    as_numpy,
    checked_positions,
    finite,
    is_tensor,
    require_finite,
    require_room,
    shaped,
    sum_of_squares,
)
from seqproj._base.checks import LARGEST_SUM, DataWarning, memory_limit, readable_size, require_memory, short_repr
from seqproj._base.locking import BATCH_ROWS, Function, atomic, exclusive, handle_signals, uninterrupted
from seqproj._base.saving import FixedSettings, Saveable, checking_contents
from seqproj._base.seeds import History, Seed
from seqproj._base.state import (
    Entry,
    Flat,
    Given,
    Saved,
    SavedNumber,
    State,
    checked_array,
    digest,
    entries_of,
    restore,
    state_of,
    value_in,
)
