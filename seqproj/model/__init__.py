"""What all reward models have in common: their interface, and their account of the rewards."""

from seqproj.model.activity import note_one, note_step, note_steps
from seqproj.model.interface import (
    ALL,
    HEAVIEST,
    MANY,
    MOST_REPEATS,
    SETS,
    SINGLE,
    Factored,
    Feedback,
    Model,
    RewardModel,
    Shortcut,
    is_one,
    one_row,
)
from seqproj.model.rewards import (
    N_TARGETS,
    ONE,
    REWARD,
    Rewards,
    add_probing,
    centre_and_noise,
    is_probed,
    is_suspect,
    note_reward,
    offset_of,
    own_noise,
    probing,
)
