"""The running statistics of Gymnasium's normalising wrappers. What a network has learned holds only under them."""

import itertools
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from gymnasium.vector import AsyncVectorEnv
from gymnasium.wrappers.utils import RunningMeanStd
from numpy.typing import NDArray

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj.agents._deep.drivers import Env, layers

OBSERVATIONS, REWARDS = "obs_rms", "return_rms"  # the attributes of NormalizeObservation and NormalizeReward

Normalisers: TypeAlias = dict[str, list[RunningMeanStd]]  # by attribute, one for each wrapper


def normalisers_of(env: Env) -> Normalisers:
    """The wrappers' own, which go on changing, or copies from other processes."""
    return {name: [each for _, found in _holders(env, name) for each in found] for name in (OBSERVATIONS, REWARDS)}


def set_normalisers(env: Env, normalisers: Normalisers) -> None:
    """If `env` has more wrappers than there are statistics, as with more rows, these are used again in turn."""
    for name, sources in normalisers.items():
        turns = itertools.cycle(sources)
        for layer, found in _holders(env, name) if sources else ():
            for target, source in zip(found, turns, strict=False):
                target.mean, target.var, target.count = source.mean.copy(), source.var.copy(), source.count
            if isinstance(layer, AsyncVectorEnv):
                layer.set_attr(name, found)


def _holders(env: Env, name: str) -> Iterator[tuple[Env, list[RunningMeanStd]]]:
    for layer in layers(env):
        if isinstance(layer, AsyncVectorEnv) and all(layer.call("has_wrapper_attr", name)):
            found = layer.get_attr(name)
        else:
            found = (vars(layer).get(name),)
        if all(isinstance(each, RunningMeanStd) for each in found):
            yield layer, list(found)


def normalisers_state(normalisers: Normalisers, prefix: str) -> State:
    state: State = {prefix: {name: [float(each.count) for each in found] for name, found in normalisers.items()}}
    for name, found in normalisers.items():
        state |= {f"{prefix}.{name}.{at}": np.array([each.mean, each.var]) for at, each in enumerate(found)}
    return state


def restored_normalisers(state: State, prefix: str) -> Normalisers:
    """The inverse of `normalisers_state`."""
    return {
        name: [_restored(state[f"{prefix}.{name}.{at}"], count) for at, count in enumerate(state[prefix][name])]
        for name in (OBSERVATIONS, REWARDS)
        if name in state[prefix]
    }


def _restored(moments: NDArray[Any], count: float) -> RunningMeanStd:
    mean, variance = np.array(moments)
    if not (np.isfinite(moments).all() and (variance >= 0).all()):
        raise ValueError("normalisers must be finite, with no negative variance")
    statistics = RunningMeanStd()  # type: ignore[no-untyped-call]
    statistics.mean, statistics.var, statistics.count = mean, variance, checks.real("normalisers", count, 0)
    return statistics
