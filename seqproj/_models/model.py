"""A reward model as the agents' loop drives it. A user's own is wrapped in one; the built-in ones are one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from seqproj._posterior.rewards import Rewards
from seqproj._support.archive import State
from seqproj._support.arrays import ArrayLike, Floats, Ints
from seqproj._support.history import History

Inputs = TypeVar("Inputs")

# How many axes lie before an input's own: a context; contexts, or one set of actions; sets of actions.
ONE, MANY, SETS = range(3)
ALL = slice(None)


class Factored(NamedTuple):
    """The mean less the offset, and the factor as the product `loadings[input, output] @ basis[output]`."""

    mean: Floats  # (n, outputs)
    loadings: Floats  # (n, outputs, r)
    basis: Floats | None = None  # (outputs, r, M); None for the identity


class Shortcut(NamedTuple):
    """A scorer, as `_kernels.scorers` defines one, and the shape of the index that it takes."""

    scorer: tuple[Any, ...]
    index_shape: tuple[int, int]
    # What turns one decision's inputs into the scorer's observation. None if they are an array, which batches are too.
    observe: Callable[[Any], Any] | None = None


class Model(ABC, Generic[Inputs]):
    """It knows its data, and the mean and the factor at any input. It knows nothing of masks, labels or exploration.

    A `part` counts through all the inputs that were read, whatever their shape.
    """

    # The built-in ones, by the name that a file knows them by.
    KINDS: ClassVar[dict[str, type["Model[Any]"]]] = {}

    history: History
    n_outputs: int
    n_changes = 0  # of its outputs, by which another agent that shares it notices them
    n_terms = 16  # about how long a compact factor is, for a caller that works in blocks
    freedom: Floats = np.zeros(1)  # the busiest output's degrees of freedom, if it counts them
    note_offered: Callable[[Any], None] | None = None  # wants the actions of each decision that has been made
    rewards: Rewards = Rewards(0, learned=False, is_shard=False)  # where it learns its noise

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        Model.KINDS[cls.__name__] = cls

    @property
    def independent_outputs(self) -> bool:
        """Whether the outputs' factors are too alike to share an index."""
        return False

    @property
    def offset(self) -> float:
        """A part of every mean. It is kept apart, so that a large one costs a ranking no digits."""
        return 0.0

    @abstractmethod
    def describe(self) -> str:
        """A few words for an agent's repr."""

    @abstractmethod
    def read(self, name: str, given: Any, axes: int, or_batch: bool = False) -> Inputs:
        """A user's argument, with so many `axes`; or with one more, if `or_batch` and it is seen to have one."""

    @abstractmethod
    def shape(self, inputs: Inputs) -> tuple[int, ...]:
        """The lengths of those axes."""

    def check(self, name: str, inputs: Inputs) -> None:
        """Whatever `read` left unchecked, since a short cut checks it as it goes."""

    @abstractmethod
    def moments(self, inputs: Inputs, part: slice) -> tuple[Floats, Floats]:
        """The mean less the offset, and the deviation, each `(n, outputs)`."""

    @abstractmethod
    def factored(self, inputs: Inputs, part: slice, compact: bool) -> Factored:
        """It has a basis only if `compact`, and then where that leaves fewer terms."""

    def sampler(self, per_arm: bool, index: str, explores: bool) -> Shortcut | None:
        """A short cut to `mean + exploration · factor @ ξ`, if there is one."""
        return None

    def upper_bounds(self, per_arm: bool) -> Shortcut | None:
        """A short cut to `mean + exploration · deviation`, if there is one."""
        return None

    @abstractmethod
    def learn(
        self, name: str, given: Any, outputs: int | Ints, reward: ArrayLike, weight: ArrayLike, count: ArrayLike
    ) -> None:
        """From a user's arguments, which it checks: one input if `reward` is a number, and otherwise many."""

    @abstractmethod
    def add_output(self) -> None:
        """One more, last, which knows nothing."""

    @abstractmethod
    def drop_output(self, position: int) -> None: ...

    @abstractmethod
    def forget(self, gamma: float) -> None: ...

    @abstractmethod
    def reseed(self) -> None:
        """Take new random streams from the history."""

    @abstractmethod
    def make_shards(self, twins: list[Self]) -> None:
        """Have these copies of the model keep what they learn from now on apart."""

    @abstractmethod
    def merge(self, shard: Self, pairs: list[tuple[int, int]]) -> None:
        """Add what `shard` has learned. Each pair is an output of ours and the same output of the shard's."""

    def note_new_output(self) -> None:
        """Give any warning that a new output calls for. The agent is whole again by now, so it may raise."""

    @abstractmethod
    def state(self) -> State: ...

    def file_state(self) -> State:
        """For a checkpoint."""
        return self.state()

    def shipped_state(self) -> State:
        """For a model's file: with no user's row, and no word or id in the clear. `restored` takes this too."""
        return self.file_state()

    @classmethod
    @abstractmethod
    def restored(cls, state: State, n_outputs: int) -> Self: ...
