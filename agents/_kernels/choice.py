"""An agent's decision: score the options under one random index, take the best, and draw the next index.

Scores come from any model's predictions through `choose_predicted`, or from a built-in model's short cut through the
other three.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from seqproj._kernels.binding import Handle
from seqproj._kernels.compile import NESTED_OPTIONS, inlined
from seqproj._kernels.dense.linalg import dot, own_row, set_scaled
from seqproj._support.arrays import Bools, Floats, Ints
from seqproj.agents._kernels.selection import (
    Chooser,
    best_of,
    draw_next,
    select,
)


class Scratch(NamedTuple):
    """Room for one decision. An array that a kernel already holds costs nothing to pass."""

    scores: Floats
    mask: Bools
    values: Floats

    @classmethod
    def of(cls, size: int) -> "Scratch":
        return cls(np.empty(size), np.empty(size, dtype=bool), np.empty(size))


def tapered(policy: Chooser, n_options: int) -> float:
    """The exploration in use. It falls to the share `taper` as each option gains degrees of freedom.

    An option with one needs all of Thompson sampling's spread, or it locks in. With many, the contexts' own variety
    explores, and the full spread only makes mistakes. The constant is measured.
    """
    freedom = policy.freedom[0] if policy.per_arm else policy.freedom[0] / n_options
    share = math.sqrt(2.0 / freedom) if freedom > 2.0 else 1.0
    return float(policy.exploration * (share if share > policy.taper else policy.taper))


_tapered = inlined(tapered)


def _method(name: str) -> Any:
    """A function by which a kernel calls that method of a scorer, whatever the scorer's class."""

    def call(self: Any, exploration: float, index: Floats, observation: Floats, out: Floats) -> Any:
        return getattr(self, name)(exploration, index, observation, out)

    @overload(call, jit_options=NESTED_OPTIONS | {"forceinline": True}, strict=False)  # type: ignore[untyped-decorator]
    def _(self: Any, exploration: Any, index: Any, observation: Any, out: Any) -> Any:
        return getattr(self.instance_class, name)

    return call


_score, _score_four = _method("score"), _method("score_four")


def choose(handle: Handle, observation: Any, n_options: int, masked: bool, valued: bool) -> int:
    """Decide among the rows of a matrix, or among the arms for a vector. The flags say what the scratch holds."""
    return _choose(handle.state, observation, n_options, masked, valued)


@inlined
def _choose(state: Any, observation: Floats, n_options: int, masked: bool, valued: bool) -> int:
    policy, scorer, index, (scores, mask, values) = state
    offset = _score(scorer, _tapered(policy, n_options), index, observation, scores[:n_options])
    return select(policy, index, offset, mask[: n_options * masked], values[: n_options * valued], scores[:n_options])


def choose_all(handle: Handle, observations: Floats, masks: Bools, values: Floats, scores: Floats, chosen: Ints) -> int:
    """Decide for each observation, by its row of `masks` and `values`, or their only one. Returns 0 or a refusal."""
    policy, scorer, index = handle.state
    for i in range(chosen.size):
        offset = _score(scorer, _tapered(policy, scores.size), index, observations[i], scores)
        chosen[i] = select(policy, index, offset, masks[own_row(masks, i)], values[own_row(values, i)], scores)
        if chosen[i] < 0:
            return int(chosen[i])
    return 0


def choose_in_fours(handle: Handle, contexts: Floats, masks: Bools, scores: Floats, chosen: Ints) -> bool:
    """`choose_all` for a multiple of four contexts, with no values, probing or floor. `scores` has four rows.

    It draws indexes ahead. A tie would take a random number in between, so at a tie or a refusal it returns False.
    """
    policy, scorer, index = handle.state
    indexes = np.empty((4, index.size))
    for start in range(0, chosen.size, 4):
        for row in range(4):
            set_scaled(indexes[row], 1.0, index[0])
            draw_next(policy, index)
        if math.isnan(
            _score_four(scorer, _tapered(policy, scores.shape[1]), indexes, contexts[start : start + 4], scores)
        ):
            return False
        for i in range(start, start + 4):
            chosen[i], ties = best_of(scores[i - start], masks[own_row(masks, i)])
            if ties != 1:
                return False
    return True


def choose_predicted(
    handle: Handle,
    fixed: Floats,
    loadings: Floats,
    scale: float,
    offset: float,
    index: Floats,
    masks: Bools,
    values: Floats,
    scores: Floats,
    chosen: Ints,
) -> int:
    """`choose_all` for the scores `offset + fixed[row, option] + scale · loadings[row, option] @ ξ`."""
    policy, scale = handle.state, scale * math.sqrt(index.shape[1])
    for i in range(chosen.size):
        for option in range(scores.size):
            scores[option] = fixed[i, option] + scale * dot(loadings[i, option], index[own_row(index, option)])
        chosen[i] = select(policy, index, offset, masks[own_row(masks, i)], values[own_row(values, i)], scores)
        if chosen[i] < 0:
            return int(chosen[i])
    return 0
