"""A reward model as a user writes one and as an agent drives it, and the feedback that it learns from."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar, runtime_checkable

import numpy as np

from seqproj._base import LARGEST_SUM, History, as_floats, checks, finite, shaped, state_of
from seqproj.model.rewards import Rewards
from seqproj.types import ArrayLike, Floats, Ints, State

Read = TypeVar("Read")

# How many axes lie before an input's own: a context; contexts, or one set of actions; sets of actions.
SINGLE, MANY, SETS = range(3)
ALL = slice(None)


@runtime_checkable
class RewardModel(Protocol):
    """What `BanditAgent` needs of a model. A sample of the expected rewards is `mean + factor @ ξ`.

    The index ξ has mean 0 and covariance I. These two methods are all that a model must have. The agent uses these
    too where they exist, and otherwise says which one is lacking:

    | member | for |
    | --- | --- |
    | `independent_outputs = True` | an index of its own for each arm |
    | `is_batch(x) -> bool` | a table of inputs in `scores` and `probabilities` |
    | `add_output()`, `drop_output(position)` | `add_arm`, `drop_arm` |
    | `forget(gamma)` | `forget` |
    | `spawn(n) -> list`, `merge(shard)` | `spawn`, `merge` |
    | `state_dict()`, `load_state_dict(state)` | `save`, `load` |
    | `reseed(seed)` | `reseed`, which works without it |
    """

    def predict(self, x: Any, /) -> tuple[ArrayLike, ArrayLike]:
        """The expected rewards of `n` inputs, and how they vary with the index.

        Args:
            x: The inputs, as the agent's caller gave them. One input comes as a list of one.

        Returns:
            mean: Of shape `(n, outputs)`. There is an output for each arm, or one if the inputs are the actions.
            factor: Of shape `(n, outputs, M)`. Both are arrays or tensors.
        """

    def update(self, x: Any, outputs: Ints, rewards: Floats, weights: Floats, /) -> object:
        """Learn from `n` rewards. The three arrays have length `n`, are checked, and are the model's to keep.

        Args:
            x: The inputs, as for `predict`.
            outputs: The position of the output that earned each reward.
            rewards: What it earned.
            weights: How many ordinary rows each one counts as.
        """


class Factored(NamedTuple):
    """The mean less the offset, and the factor as the product `loadings[input, output] @ basis[output]`."""

    mean: Floats  # (n, outputs)
    loadings: Floats  # (n, outputs, r)
    basis: Floats | None = None  # (outputs, r, M); None for the identity


class Shortcut(NamedTuple):
    """A compiled way to every option's score under one index, which forms no factor.

    The `scorer` is a named tuple, whose `score(exploration, index, observation, out)` is compiled into the decision. It
    fills `out` with each option's `mean − offset + exploration · factor @ ξ`, where `index` holds `ξ/√len(ξ)`, or with
    the deviation in place of `factor @ ξ`. It returns the offset, or NaN if the observation is not finite.
    """

    scorer: tuple[Any, ...]
    index_shape: tuple[int, int]
    # What turns one decision's inputs into the scorer's observation. None if they are an array, which batches are too.
    observe: Callable[[Any], Any] | None = None


class Model(ABC, Generic[Read]):
    """It knows its data, and the mean and the factor at any input. It knows nothing of masks, labels or exploration.

    The built-in models are of this kind, and a user's is wrapped in one. A `part` counts through all the inputs that
    were read, whatever their shape. The agent holds the lock, and only `learn` has to see to interrupts itself.
    """

    n_terms = 16  # about how long a compact factor is, for a caller that works in blocks
    freedom: Floats = np.zeros(1)  # the busiest output's degrees of freedom, if it counts them
    rewards: Rewards

    def __init__(self, history: History, n_outputs: int) -> None:
        self.history, self.n_outputs = history, n_outputs
        self.n_changes = 0  # of its outputs, by which another agent that shares it notices them
        self.version = 0  # of the arrays in its short cuts, which rises whenever one is replaced
        self.note_offered: Callable[[Any], None] | None = None  # wants the actions of each decision that is made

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
    def read(self, name: str, given: Any, axes: int, or_batch: bool = False) -> Read:
        """A user's argument, with so many `axes`; or with one more, if `or_batch` and it is seen to have one."""

    def shape(self, inputs: Any) -> tuple[int, ...]:
        """The lengths of those axes."""
        shape: tuple[int, ...] = inputs.shape
        return shape

    def check(self, name: str, inputs: Read) -> None:
        """Whatever `read` left unchecked, since a short cut checks it as it goes."""

    @abstractmethod
    def moments(self, inputs: Read, part: slice) -> tuple[Floats, Floats]:
        """The mean less the offset, and the deviation, each `(n, outputs)`."""

    @abstractmethod
    def factored(self, inputs: Read, part: slice, compact: bool) -> Factored:
        """It has a basis only if `compact`, and then where that leaves fewer terms."""

    def shortcut(self, policy: str, per_arm: bool, index: str, explores: bool) -> Shortcut | None:
        """A short cut to the scores of the policy "thompson" or "ucb", if there is one."""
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

    def file_state(self, checkpoint: bool) -> State:
        """What a file holds. But for a checkpoint, it has no user's row, and no word or id in the clear."""
        return state_of(self)


HEAVIEST, MOST_REPEATS = 1e100, 2**53


class Feedback(NamedTuple):
    """All of an update but its inputs."""

    outputs: Ints
    rewards: Floats
    weights: Floats  # times the counts
    counts: Floats

    @classmethod
    def checked(
        cls, names: tuple[str, str], n: int, outputs: int | Ints, y: ArrayLike, weight: ArrayLike, count: ArrayLike
    ) -> "Feedback":
        """For `n` inputs. `names` are the caller's for them and for `y`, whose values are not checked here."""
        if not isinstance(outputs, int) and len(outputs) != n:
            raise ValueError(f"arm must have one entry for each of the {n} rows of {names[0]}, got {len(outputs)}")
        rewards, weights = _column(names[1], y, n), _amounts("weight", weight, n, HEAVIEST)
        counts = _amounts("count", count, n, MOST_REPEATS)
        if (counts % 1).any():
            checks.integer("count", counts[np.argmax(counts % 1)], 0)
        return cls(np.full(n, outputs, dtype=np.int64), rewards, weights * counts, counts)

    @classmethod
    def of_one(cls, output: int | Ints, reward: float, weight: float, count: float) -> "Feedback":
        """For what `one_row` has checked. The two are several times as quick as `checked`."""
        numbers = np.array((reward, weight, count))
        return cls(np.array([output]), numbers[:1], numbers[1:2], numbers[2:])


def one_row(name: str, output: int | Ints, reward: Any, weight: Any, count: Any) -> tuple[float, float, float]:
    """The reward, the weight times the count, and the count, of an update for one input."""
    if type(output) is not int:
        raise ValueError(f"arm must be one label for one {name} and one reward, got {np.size(output)}")
    reward = reward if type(reward) is float else checks.real("reward", reward)
    if not reward * reward <= LARGEST_SUM:
        finite("reward", reward, ())
    if type(weight) is float and weight == 1.0 and type(count) is int and count == 1:
        return reward, 1.0, 1.0
    count = checks.integer("count", count, 0, MOST_REPEATS)
    return reward, checks.real("weight", weight, 0, HEAVIEST) * count, float(count)


def is_one(reward: Any) -> bool:
    """Whether an update is for one input."""
    return isinstance(reward, checks.PLAIN) or as_floats("reward", reward).ndim == 0


def _amounts(name: str, value: ArrayLike, n: int, most: float) -> Floats:
    """One number for each row, or one for all."""
    given = as_floats(name, value)
    amounts = np.full(n, given) if given.ndim == 0 else _column(name, given, n)
    for extreme in (amounts.min(initial=0), amounts.max(initial=0)):
        checks.real(name, extreme, 0, most)
    return amounts


def _column(name: str, value: ArrayLike, n: int) -> Floats:
    """One number for each row. A table's single column counts."""
    array = as_floats(name, value)
    return shaped(name, array[:, 0] if array.shape == (n, 1) else array, (n,))
