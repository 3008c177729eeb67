"""Which arrays are images, and where their sides lie."""

from collections.abc import Sequence

SHORTEST_SIDE = 16  # a smaller grid usually holds codes, which are best read one by one


def is_image(shape: Sequence[int]) -> bool:
    return len(shape) >= 2 and min(shape[first_side(shape) :][:2]) >= SHORTEST_SIDE


def first_side(shape: Sequence[int]) -> int:
    """The height and width are the two neighbouring axes with the most cells. All others are channels."""
    return max(range(len(shape) - 1), key=lambda axis: shape[axis] * shape[axis + 1])
