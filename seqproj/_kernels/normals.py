"""NumPy's normals from an SFC64 generator, several times as fast, and the same to the bit.

Nearly every normal takes one random word and one look-up in the ziggurat's tables. That case is done here, with
the generator's words in registers and no branch on the sign. The rest are left to the generator.

The tables are among numba's insides. If they have moved, the generator draws them all.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from seqproj._kernels.compile import inlined, kernel
from seqproj._kernels.dense.lanes import intrinsic
from seqproj._support.arrays import Floats

_U = np.uint64


@intrinsic
def _words_of(typing: Any, bit_generator: Any) -> Any:
    """The address of SFC64's four words."""
    words = types.CPointer(types.uint64)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = cgutils.create_struct_proxy(bit_generator)(context, builder, value=arguments[0]).state
        return builder.inttoptr(address, context.get_value_type(words))

    return words(bit_generator), emit


@inlined
def _advanced(a: Any, b: Any, c: Any, count: Any) -> Any:
    """SFC64's output, and its next four words."""
    word = a + b + count
    return word, b ^ (b >> _U(11)), c + (c << _U(3)), (c << _U(24) | c >> _U(40)) + word, count + _U(1)


@kernel
def next_word(rng: np.random.Generator) -> np.uint64:
    """The generator's next 64 bits."""
    words = _words_of(rng.bit_generator)
    word, words[0], words[1], words[2], words[3] = _advanced(words[0], words[1], words[2], words[3])
    return _U(word)


def _by_the_generator(rng: np.random.Generator, out: Floats) -> None:
    for i in range(out.size):
        out[i] = rng.standard_normal()


def _by_the_tables(rng: np.random.Generator, out: Floats) -> None:
    words = _words_of(rng.bit_generator)
    a, b, c, count = words[0], words[1], words[2], words[3]
    for i in range(out.size):
        word, next_a, next_b, next_c, next_count = _advanced(a, b, c, count)
        size = np.int64(word >> _U(9)) & (2**52 - 1)
        if size < _INSIDE[word & _U(255)]:
            out[i] = size * _WIDTHS[word & _U(511)]
            a, b, c, count = next_a, next_b, next_c, next_count
        else:
            words[0], words[1], words[2], words[3] = a, b, c, count
            out[i] = rng.standard_normal()
            a, b, c, count = words[0], words[1], words[2], words[3]
    words[0], words[1], words[2], words[3] = a, b, c, count


try:
    from numba.np.random._constants import ki_double, wi_double
except ImportError:
    fill_normal = kernel(_by_the_generator)
else:
    # Each layer's width, with either sign, and the size below which a draw lies wholly under the curve.
    _WIDTHS, _INSIDE = np.concatenate([wi_double, -wi_double]), ki_double.astype(np.int64)
    fill_normal = kernel(_by_the_tables)
