"""Gymnasium environments and wrappers. Importing this package registers the environments under `seqproj/`."""

import gymnasium as _gymnasium

from seqproj.envs._bandits import ClassificationBandit, LinearBandit
from seqproj.envs._deepsea import DeepSea
from seqproj.envs._wrappers import ProjectTransitions, VectorProjectTransitions
from seqproj.episodes import Transition

__all__ = [
    "ClassificationBandit",
    "DeepSea",
    "LinearBandit",
    "ProjectTransitions",
    "Transition",
    "VectorProjectTransitions",
]

_gymnasium.register("seqproj/LinearBandit-v0", "seqproj.envs:LinearBandit")
_gymnasium.register("seqproj/ClassificationBandit-v0", "seqproj.envs:ClassificationBandit")
_gymnasium.register("seqproj/DeepSea-v0", "seqproj.envs:DeepSea")
