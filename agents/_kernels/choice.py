"""An agent's decision: score the options under one random index, take the best, and draw the next index.

`_select` has the rules for masks, values, ties and the floor. Scores reach it from any model's predictions through
`choose_predicted`, or from a built-in model's short cut through the other three.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from seqproj._kernels.binding import Handle
from seqproj._kernels.compile import NESTED_OPTIONS, inlined, kernel
from seqproj._kernels.dense.linalg import dot, set_scaled
from seqproj._kernels.draws import draw
from seqproj._kernels.events import SLACK
from seqproj._support.arrays import Bools, Floats, Ints

# What a decision returns in place of an option.
BAD_INPUT, BAD_SCORES, BAD_FLOOR = -1, -2, -3


class Chooser(NamedTuple):
    """A policy, as the kernels see it, but for its index.

    That is `ξ/√len(ξ)` as a row, or one for each arm. It is drawn ahead, so that a refusal draws nothing.
    """

    rng: np.random.Generator
    kind: int  # of index
    floor: float
    exploration: float
    taper: float
    freedom: Floats  # (1,), the model's


class Scratch(NamedTuple):
    """Room for one decision. An array that a kernel already holds costs nothing to pass."""

    scores: Floats
    mask: Bools
    values: Floats

    @classmethod
    def of(cls, size: int) -> "Scratch":
        return cls(np.empty(size), np.empty(size, dtype=bool), np.empty(size))


def tapered(policy: Chooser) -> float:
    """The exploration in use. It falls to the share `taper` as the model gains degrees of freedom.

    A model with one needs all of Thompson sampling's spread, or it locks in. With many, the contexts' own variety
    explores, and the full spread only makes mistakes. The constant is measured.
    """
    share = math.sqrt(2.0 / policy.freedom[0]) if policy.freedom[0] > 2.0 else 1.0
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


def choose(handle: Handle, observation: Floats, n_options: int, masked: bool, valued: bool) -> int:
    """Decide among the rows of a matrix, or among the arms for a vector. The flags say what the scratch holds."""
    return _choose(handle.state, observation, n_options, masked, valued)


@inlined
def _choose(state: Any, observation: Floats, n_options: int, masked: bool, valued: bool) -> int:
    policy, scorer, index, (scores, mask, values) = state
    offset = _score(scorer, _tapered(policy), index, observation, scores[:n_options])
    return _select(policy, index, offset, mask[: n_options * masked], values[: n_options * valued], scores[:n_options])


def choose_all(handle: Handle, observations: Floats, masks: Bools, values: Floats, scores: Floats, chosen: Ints) -> int:
    """Decide for each observation, by its row of `masks` and `values`, or their only one. Returns 0 or a refusal."""
    policy, scorer, index = handle.state
    for i in range(chosen.size):
        offset = _score(scorer, _tapered(policy), index, observations[i], scores)
        chosen[i] = _select(policy, index, offset, masks[_own(masks, i)], values[_own(values, i)], scores)
        if chosen[i] < 0:
            return int(chosen[i])
    return 0


def choose_in_fours(handle: Handle, contexts: Floats, masks: Bools, scores: Floats, chosen: Ints) -> bool:
    """`choose_all` for a multiple of four contexts, with no values or floor. `scores` has four rows.

    It draws indexes ahead. A tie would take a random number in between, so at a tie or a refusal it returns False.
    """
    policy, scorer, index = handle.state
    indexes = np.empty((4, index.size))
    for start in range(0, chosen.size, 4):
        for row in range(4):
            set_scaled(indexes[row], 1.0, index[0])
            _draw_next(policy, index)
        if math.isnan(_score_four(scorer, _tapered(policy), indexes, contexts[start : start + 4], scores)):
            return False
        for i in range(start, start + 4):
            chosen[i], ties = _best(scores[i - start], masks[_own(masks, i)])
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
            scores[option] = fixed[i, option] + scale * dot(loadings[i, option], index[_own(index, option)])
        chosen[i] = _select(policy, index, offset, masks[_own(masks, i)], values[_own(values, i)], scores)
        if chosen[i] < 0:
            return int(chosen[i])
    return 0


@inlined
def _own(rows: Any, i: int) -> int:
    """Row `i`, or the only one."""
    return i if len(rows) > 1 else 0


@kernel
def _select(policy: Chooser, index: Floats, offset: float, mask: Bools, values: Floats, scores: Floats) -> int:
    """The best allowed option by `values · (offset + scores)`, or by the floor's chance any allowed one."""
    if math.isnan(offset):
        return BAD_INPUT
    for i in range(values.size):
        scores[i] = values[i] * (offset + scores[i])
    chosen, ties = _best(scores, mask)
    if not ties:
        return BAD_SCORES
    if policy.floor > 0.0:
        lucky = _by_floor(policy, mask, scores.size)
        if lucky == BAD_FLOOR:
            return BAD_FLOOR
        if lucky < scores.size:
            chosen, ties = lucky, 1
    best, skip = scores[chosen], int(policy.rng.random() * ties) if ties > 1 else 0
    while skip:
        chosen -= 1
        skip -= scores[chosen] == best and (mask.size == 0 or mask[chosen])
    _draw_next(policy, index)
    return chosen


@kernel
def _by_floor(policy: Chooser, mask: Bools, n_options: int) -> int:
    """Each allowed option with the chance `floor`, and otherwise `n_options`."""
    n_allowed = n_options
    for i in range(mask.size):
        n_allowed -= not mask[i]
    if policy.floor * n_allowed > SLACK:
        return BAD_FLOOR
    left = policy.rng.random()
    for i in range(n_options):
        left -= policy.floor if mask.size == 0 or mask[i] else 0.0
        if left < 0.0:
            return i
    return n_options


@inlined
def _draw_next(policy: Chooser, index: Floats) -> None:
    for i in range(len(index) if index.size else 0):
        draw(policy.rng, policy.kind, index[i])


@kernel
def _best(scores: Floats, mask: Bools) -> tuple[int, int]:
    """The last of the best allowed options, and how many they are: 0 if a score is not finite."""
    best, chosen, ties, check = -math.inf, 0, 0, 0.0
    for i in range(scores.size):
        check += scores[i] * 0.0
    for i in range(scores.size):
        if scores[i] >= best and (mask.size == 0 or mask[i]):
            ties = ties + 1 if scores[i] == best else 1
            best, chosen = scores[i], i
    return chosen, 0 if math.isnan(check) else ties
