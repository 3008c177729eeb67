"""What the demo's experiments have in common: their settings, and how their results are summed up."""

import argparse
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self

import numpy as np

from seqproj._base import checks
from seqproj.scripts._flags import chosen
from seqproj.scripts._sweep import Result
from seqproj.types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# A run hands back at most this many points of a line, whatever its horizon.
MAX_POINTS = 1000

QUICK = {"runs": 10, "horizon": 300, "rows": 500}
# The settings that go to ClassificationBandit under their own names.
_TABLE_OPTIONS = ("label", "encoding", "delimiter", "decimal", "header_line", "numbers", "categories", "drop")


@dataclass(frozen=True)
class Setup:
    """Everything that the demo's numbers depend on."""

    seed: int = 0
    runs: int = 200
    slow_runs: int = 25  # of the monitor and of the table, whose steps cost more and whose runs differ less
    horizon: int = 1000
    eps: float = 0.5
    delta: float = 0.05
    small_dim: int = 40
    features: int = 10
    actions: int = 100
    dims: tuple[int, ...] = (4, 16, 64)
    noise_std: float = 1.0
    prior_variance: float = 10.0
    data: str = "digits"
    label: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    numbers: tuple[str, ...] | None = None
    categories: tuple[str, ...] | None = None
    drop: tuple[str, ...] | None = None
    rows: int = 5000

    def __post_init__(self) -> None:
        for name in ("runs", "horizon", "small_dim", "features", "rows"):
            checks.integer(f"--{name.replace('_', '-')}", getattr(self, name))
        checks.integer("--actions", self.actions, low=2)
        for dim in self.dims:
            checks.integer("--dims", dim)
        checks.fraction("--eps", self.eps)
        checks.fraction("--delta", self.delta)
        if self.table_options and self.data == "digits":
            raise ValueError(f"--{next(iter(self.table_options)).replace('_', '-')} needs --data FILE, got none")

    @classmethod
    def from_flags(cls, flags: argparse.Namespace) -> Self:
        values = chosen(cls, QUICK, flags)
        return cls(**values, slow_runs=values.get("runs", cls.slow_runs))

    @property
    def table_options(self) -> dict[str, Any]:
        """What the user has said about the table."""
        return {name: value for name in _TABLE_OPTIONS if (value := getattr(self, name)) is not None}

    @property
    def ridge(self) -> float:
        """The ridge that gives an agent the linear bandit's true prior."""
        return self.noise_std**2 / self.prior_variance


class Method(NamedTuple):
    """A strategy or an agent, and its M where the experiment chooses one."""

    name: str
    dim: int | None = None

    def __str__(self) -> str:
        return self.name if self.dim is None else f"{self.name}, M = {self.dim}"


@dataclass(frozen=True)
class Experiment(Generic[Result]):
    problem: str  # one line that says what is played
    runs: Mapping[Method, Callable[[int], Result]]  # each is called with a seed, maybe in another process
    n_runs: int  # of each method
    measure: Callable[[Result], dict[str, float]]  # the figures of one run
    draw: Callable[[Mapping[Method, list[Result]], "Figure"], None]
    reading: Any = None  # how its table was read, if it has one
    table_hash: str | None = None  # of the numbers that were read from it


def mean_and_error(samples: Any) -> tuple[Floats, Floats]:
    """The mean over runs, which are the first axis, and its standard error: NaN for a single run."""
    values = np.asarray(samples, dtype=np.float64)
    mean = values.mean(axis=0)
    if len(values) == 1:
        return mean, np.full_like(mean, np.nan)
    return mean, values.std(axis=0, ddof=1) / math.sqrt(len(values))
