"""HyperAgent on PyTorch: one training loop, and two learning rules. Only this and `nn` import torch."""

import seqproj.agents.nn  # first, since it says how to get PyTorch if that is missing
from seqproj.agents.deep.agent import DeepHyperAgent
