"""How unusual an observation is, by a posterior factor, and the exploration bonus that follows from it."""

from seqproj.novelty.bonus import Bonus, Weight, checked_weight
from seqproj.novelty.novelty import Novelty
from seqproj.novelty.observations import Encode
