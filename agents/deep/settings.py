"""The deep agent's settings, checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from seqproj._base import checks

# The networks work in float32, where a square overflows a little above this.
LARGEST = 1e15

# The defaults that depend on the rule.
RULES: dict[str, dict[str, Any]] = {
    "split": {"dim": 8, "prior_scale": 1.0, "learning_rate": 1.5e-3, "train_every": 2, "target_every": 20},
    "published": {"dim": 16, "prior_scale": 10.0, "learning_rate": 1e-3, "train_every": 1, "target_every": 4},
}


@dataclass
class Hyperparameters:
    dim: int
    hidden: Sequence[int] | None  # None under the user's own feature network
    noise_std: float
    prior_scale: float
    gamma: float
    learning_rate: float
    batch_size: int
    buffer_size: int | None
    learning_starts: int
    train_every: int
    target_every: int
    split: bool  # whether the rule is "split"
    fourier: bool = True  # whether that learner may add Fourier features

    def __post_init__(self) -> None:
        for name in ("dim", "batch_size", "train_every", "target_every"):
            setattr(self, name, checks.integer(name, getattr(self, name)))
        for name in ("noise_std", "learning_rate"):
            setattr(self, name, checks.real(name, getattr(self, name), 1 / LARGEST, LARGEST))
        self.prior_scale = checks.real("prior_scale", self.prior_scale, 0, LARGEST)
        self.split, self.fourier = checks.flag("split", self.split), checks.flag("fourier", self.fourier)
        self.gamma = checks.real("gamma", self.gamma, 0, 1)
        self.learning_starts = checks.integer("learning_starts", self.learning_starts, 0)
        if self.buffer_size is not None:
            self.buffer_size = checks.integer("buffer_size", self.buffer_size)
        if self.hidden is not None:
            if not isinstance(self.hidden, list | tuple):
                raise TypeError(f"hidden must be a list of widths, got {checks.short_repr(self.hidden)}")
            self.hidden = [checks.integer("hidden", width) for width in self.hidden]
