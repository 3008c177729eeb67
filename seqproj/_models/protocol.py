"""The seam between an agent and its model of the reward."""

from typing import Any, Protocol, runtime_checkable

from seqproj._support.arrays import ArrayLike, Floats, Ints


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
