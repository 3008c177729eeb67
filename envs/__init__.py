"""Gymnasium environments and wrappers. Importing this package registers the environments under `seqproj/`."""

import gymnasium as _gymnasium

from seqproj.envs._bandits import ClassificationBandit, LinearBandit
from seqproj.envs._bonus import ExplorationBonus, VectorExplorationBonus
from seqproj.envs._deepsea import DeepSea
from seqproj.envs._maze import Maze
from seqproj.envs._projecting import ProjectTransitions, VectorProjectTransitions
from seqproj.episodes import Transition

__all__ = [
    "ClassificationBandit",
    "DeepSea",
    "ExplorationBonus",
    "LinearBandit",
    "Maze",
    "ProjectTransitions",
    "Transition",
    "VectorExplorationBonus",
    "VectorProjectTransitions",
]

_gymnasium.register("seqproj/LinearBandit-v0", "seqproj.envs:LinearBandit")
_gymnasium.register("seqproj/ClassificationBandit-v0", "seqproj.envs:ClassificationBandit")
_gymnasium.register("seqproj/DeepSea-v0", "seqproj.envs:DeepSea")
_gymnasium.register("seqproj/Maze-v0", "seqproj.envs:Maze", max_episode_steps=200)
