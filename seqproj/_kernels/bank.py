"""The step of many scalar streams in one array."""

from typing import NamedTuple

import numpy as np

from seqproj._kernels.binding import Handle
from seqproj._kernels.draws import balance, draw
from seqproj._kernels.scalar import accumulate
from seqproj._support.arrays import Floats, Ints


class Bank(NamedTuple):
    """A bank, as the kernels see it."""

    sum: Floats  # (streams, M)
    S: Floats  # (streams,)
    steps: Ints  # (streams,)
    tau: Ints  # (streams,), -1 where none
    z: Floats  # (M,), scratch
    rng: np.random.Generator
    kind: int
    balanced: bool
    edge: float  # ε, with its slack


def step_bank(handle: Handle, streams: Ints, xs: Floats) -> int:
    """Take a checked step for each entry, in order. Returns how many streams failed for the first time."""
    bank, failed = handle.state, 0
    for i in range(streams.size):
        stream, x = streams[i], xs[i]
        draw(bank.rng, bank.kind, bank.z)
        if bank.balanced:
            balance(bank.z, bank.sum[stream : stream + 1], slice(None), bank.S[stream])
        bank.S[stream] += x * x
        bank.steps[stream] += 1
        distortion = accumulate(bank.sum[stream], x, bank.z) / bank.S[stream] - 1.0
        if bank.tau[stream] < 0 and abs(distortion) > bank.edge:
            bank.tau[stream] = bank.steps[stream]
            failed += 1
    return failed
