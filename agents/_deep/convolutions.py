"""The first layers of the default rule's network, where observations hold images."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

SHORTEST_SIDE = 16  # a smaller grid usually holds codes, and a dense layer reads it well
CHANNELS = 32


def is_image(shape: Sequence[int]) -> bool:
    return len(shape) >= 2 and min(shape[_first_side(shape) :][:2]) >= SHORTEST_SIDE


def _first_side(shape: Sequence[int]) -> int:
    """The height and width are the two neighbouring axes with the most cells. All others are channels."""
    return max(range(len(shape) - 1), key=lambda axis: shape[axis] * shape[axis + 1])


class Convolutions(nn.Module):
    """Puts each image in a flat observation through convolutions, and passes the other inputs on beside the results.

    Args:
        images: Each one's first input, and then its shape.
        generator: The source of the first weights.
    """

    def __init__(self, images: list[list[int]], generator: torch.Generator) -> None:
        super().__init__()
        self.stacks = nn.ModuleList(_stack(shape, generator) for _, *shape in images)
        self._shapes = [shape for _, *shape in images]
        self._cuts = [cut for start, *shape in images for cut in (start, start + math.prod(shape))]

    def forward(self, inputs: Tensor) -> Tensor:
        parts = inputs.flatten(1).tensor_split(self._cuts, dim=1)
        outputs = list(parts[::2])
        for stack, shape, part in zip(self.stacks, self._shapes, parts[1::2], strict=True):
            side = _first_side(shape) + 1
            image = part.reshape(len(part), *shape).movedim((side, side + 1), (-2, -1))
            outputs.append(stack(image.reshape(len(part), math.prod(image.shape[1:-2]), *image.shape[-2:])))
        return torch.cat(outputs, dim=1)


def _stack(shape: Sequence[int], generator: torch.Generator) -> nn.Sequential:
    """Strided convolutions, until at most 64 cells are left."""
    height, width = shape[_first_side(shape) :][:2]
    layers, n_in = nn.Sequential(), math.prod(shape) // (height * width)
    while height * width > 64 and min(height, width) > 1:
        stride, n_out = 4 if min(height, width) >= 64 else 2, CHANNELS if layers else CHANNELS // 2
        layer = nn.Conv2d(n_in, n_out, 2 * stride, stride, stride // 2, device="meta", dtype=torch.float32)
        weight, bias = layer.to_empty(device="cpu").parameters()
        nn.init.kaiming_normal_(weight, nonlinearity="relu", generator=generator)
        nn.init.zeros_(bias)
        layers.extend([layer, nn.ReLU()])
        height, width, n_in = height // stride, width // stride, n_out
    return layers.append(nn.Flatten())
