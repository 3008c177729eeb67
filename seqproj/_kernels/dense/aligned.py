"""Arrays that start on a cache line. NumPy's may start 16 bytes in, and a load that straddles two lines costs two."""

import math

import numpy as np

from seqproj._support.arrays import Floats

CACHE_LINE = 8  # in entries


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    size = math.prod(shape)
    spare = np.zeros(size + CACHE_LINE)
    start = -(spare.ctypes.data // spare.itemsize) % CACHE_LINE
    return spare[start : start + size].reshape(shape)
