"""Gymnasium environments. Importing this package registers their ids under `seqproj/`."""

import gymnasium as _gymnasium

from seqproj.envs._classification import ClassificationBandit
from seqproj.envs._deepsea import DeepSea
from seqproj.envs._linear import LinearBandit

__all__ = ["ClassificationBandit", "DeepSea", "LinearBandit"]

_gymnasium.register("seqproj/LinearBandit-v0", "seqproj.envs:LinearBandit")
_gymnasium.register("seqproj/ClassificationBandit-v0", "seqproj.envs:ClassificationBandit")
_gymnasium.register("seqproj/DeepSea-v0", "seqproj.envs:DeepSea")
