"""What compiles and calls kernels, and the kernels that all others build on. Any folder may import these."""

from seqproj._jit.compile import (
    QUIET_VARIABLE,
    Bound,
    cache_folder,
    entry,
    inlined,
    kernel,
    method,
    require_jit,
    shared,
)
from seqproj._jit.internals import Handle, prefetch
from seqproj._jit.linalg import (
    U,
    add_outer,
    add_scaled,
    aligned_zeros,
    apply_rotations,
    back_substitute,
    dot,
    dot_four,
    eliminate,
    fill,
    insert_row,
    multiply,
    own_row,
    reciprocal,
    remove_row,
    set_scaled,
    whiten_columns,
    with_one_more,
    without,
)
from seqproj._jit.random import (
    COIN,
    DISTRIBUTIONS,
    INDEPENDENT,
    INDEXES,
    SPHERE,
    draw,
    draw_normals,
    draw_rows,
    next_word,
    uniform,
)
