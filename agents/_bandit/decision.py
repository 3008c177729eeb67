"""A choice, with all that a log needs to know of it."""

from dataclasses import dataclass
from typing import Any

from seqproj._support.arrays import Floats
from seqproj.agents._bandit.arms import Label


@dataclass(frozen=True, eq=False)
class Decision:
    """What `decide` returns.

    Attributes:
        arm: What `act` would return: an arm's label, or an action's position.
        position: Its place among the options.
        propensity: The chance with which this choice was made. It is exact.
        probabilities: That chance for every option, `(K,)`. It is 0 where masked, and positive elsewhere.
        expected: Each option's posterior mean reward, `(K,)`, whatever the mask and the values.
    """

    arm: Label
    position: int
    propensity: float
    probabilities: Floats
    expected: Floats

    def as_dict(self) -> dict[str, Any]:
        """The decision as a row of a log.

        Returns:
            The five fields, with lists for the arrays. JSON takes it, if it takes the arm's label.
        """
        return vars(self) | {"probabilities": self.probabilities.tolist(), "expected": self.expected.tolist()}
