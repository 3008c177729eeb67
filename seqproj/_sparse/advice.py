"""A log that is legal, but that a learner by small steps will learn badly."""

import math

import numpy as np

from seqproj._support.arrays import Floats, Ints


def is_sorted(outputs: Ints, rewards: Floats) -> bool:
    """Whether some output's rewards only rise or only fall, in a way that chance gives once in 10⁸ or less."""
    order = np.argsort(outputs, kind="stable")
    for own in np.split(rewards[order], np.flatnonzero(np.diff(outputs[order])) + 1):
        if ((steps := np.diff(own)) >= 0).all() or (steps <= 0).all():
            counts = np.unique(own, return_counts=True)[1].tolist()
            if math.lgamma(len(own) + 1) - sum(math.lgamma(count + 1) for count in counts) > math.log(2e8):
                return True
    return False
