"""Private random streams, derived from a user's seed."""

import zlib
from typing import TypeAlias

import numpy as np

from seqproj._support.checks import short_repr

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

# A mark above the 128 bits of entropy that came from no seed. All that is derived from it has the mark too.
_UNSEEDED = 1 << 128


def entropy(seed: Seed, owner: str, name: str = "seed") -> int:
    """128 bits for `owner` alone, so that two kinds of object with one seed share no numbers.

    A `Generator` is advanced by this, so call it after every other argument has been checked.
    """
    if isinstance(seed, np.random.Generator):
        return derive(int.from_bytes(seed.bytes(16), "little"), owner)
    if not isinstance(seed, np.random.SeedSequence):
        allowed = "None, an integer of at least 0, a SeedSequence or a Generator"
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer | None):
            raise TypeError(f"{name} must be {allowed}, got {short_repr(seed)}")
        if seed is not None and seed < 0:
            raise ValueError(f"{name} must be {allowed}, got {short_repr(seed)}")
        return derive(_bits(np.random.SeedSequence(seed)) | _UNSEEDED * (seed is None), owner)
    return derive(_bits(seed), owner)


def is_unseeded(bits: int) -> bool:
    """Whether this entropy goes back to `seed=None`, so that nobody expects it to repeat."""
    return bool(bits & _UNSEEDED)


def fresh_entropy(seed: Seed, owner: str, steps: int) -> int:
    """`entropy` for an object that has taken `steps`. A seed that is given again later repeats no random vector."""
    return derive(entropy(seed, owner), "reseed", steps)


def derive(parent: int, purpose: str, number: int = 0) -> int:
    """128 bits that are independent of `parent`'s, and of those for any other purpose or number."""
    return _bits(np.random.SeedSequence(parent, spawn_key=(zlib.crc32(purpose.encode()), number))) | parent & _UNSEEDED


def stream(parent: int, purpose: str) -> np.random.Generator:
    """The generator for one purpose. SFC64 is NumPy's fastest."""
    return np.random.Generator(np.random.SFC64(derive(parent, purpose)))


def reseed(rng: np.random.Generator, parent: int, purpose: str) -> None:
    """Turn `rng` into `stream(parent, purpose)` in place, because kernels hold its address."""
    rng.bit_generator.state = stream(parent, purpose).bit_generator.state


def _bits(sequence: np.random.SeedSequence) -> int:
    return int.from_bytes(sequence.generate_state(4).astype("<u4").tobytes(), "little")
