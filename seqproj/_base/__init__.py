"""Input checks, limits, seeds, locks and files. Any folder may import these."""

from seqproj._base.arrays import (
    FLOAT,
    as_floats,
    as_numpy,
    checked_positions,
    finite,
    is_tensor,
    is_torch_module,
    require_finite,
    require_room,
    shaped,
    sum_of_squares,
)
from seqproj._base.checks import LARGEST_SUM, DataWarning, memory_limit, readable_size, require_memory, short_repr
from seqproj._base.fonts import legible
from seqproj._base.locking import BATCH_ROWS, Function, atomic, exclusive, handle_signals, read_only, uninterrupted
from seqproj._base.saving import FixedSettings, Saveable
from seqproj._base.seeds import History
from seqproj._base.state import checked_array, digest, entries_of, restore, state_of, value_in
