"""Builds the networks of one agent, and draws its random numbers."""

import copy
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from seqproj._support import checks, seeds
from seqproj._support.limits import require_memory
from seqproj.agents._deep.convolutions import Convolutions
from seqproj.agents._deep.layers import HyperLinear, HyperNetwork
from seqproj.agents._deep.samplers import to_sphere
from seqproj.agents._deep.settings import Settings
from seqproj.agents._deep.spaces import Spaces


class NetworkFactory:
    """Builds networks and draws indices for one agent, on its device and from its generator."""

    def __init__(
        self,
        spaces: Spaces,
        settings: Settings,
        features: nn.Module | None,
        device: torch.device,
        generator: torch.Generator,
    ) -> None:
        self.spaces, self.settings, self.device, self._generator = spaces, settings, device, generator
        self.users_features = None if features is None else self._materialised(copy.deepcopy(features))

    def _materialised(self, features: nn.Module) -> nn.Module:
        """Lazy layers draw their weights from the global generator at their first call, so make that call here."""
        if any(map(is_lazy, (*features.parameters(), *features.buffers()))):
            with torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(seeds.derive(self._generator.initial_seed(), "lazy") % 2**64)
                _output_width(features.cpu().eval(), self.spaces.input_shape, torch.device("cpu"))
        return features

    def features(self, n_extra: int = 0) -> tuple[nn.Module, int]:
        """A new feature network for `n_extra` more inputs, or a copy of the user's, and the width of its output."""
        features, shape = self.users_features, self.spaces.input_shape
        if features is None:
            shape = (math.prod(shape) + n_extra,)
            first = Convolutions(self.spaces.images, self._generator) if self.spaces.images else nn.Flatten()
            widths = [_output_width(first, shape, torch.device("cpu")), *(self.settings.hidden or ())]
            features = _perceptron(first, widths, self._generator, normalised=self.settings.split)
        # Evaluation mode throughout: dropout would draw from the global generator.
        features = copy.deepcopy(features).to(self.device).eval()
        return features, _output_width(features, shape, self.device)

    def hypernetwork(self, features: nn.Module, width: int, prior_scale: float) -> HyperNetwork:
        sizes = width, self.spaces.n_actions, self.settings.dim
        head = HyperLinear(
            *sizes, prior_scale=prior_scale, generator=self._generator, device=self.device, dtype=torch.float32
        )
        return HyperNetwork(features, head).eval()

    def tensor(self, array: NDArray[Any]) -> Tensor:
        return torch.from_numpy(array).to(self.device)

    def draw_index(self, *leading: int, generator: torch.Generator | None = None) -> Tensor:
        """As from `sample_index` on the sphere, without the checks that would slow every step."""
        shape, source = (*leading, self.settings.dim), generator or self._generator
        return to_sphere(torch.randn(shape, generator=source, device="cpu", dtype=torch.float32)).to(self.device)

    def draw_perturbation(self) -> NDArray[np.float32]:
        """One z, as from `sample_perturbation`, likewise."""
        z = self.normal(self.settings.dim)
        return z / math.sqrt(z @ z or 1)

    def integers(self, below: int, *shape: int) -> NDArray[np.int64]:
        return torch.randint(below, shape, generator=self._generator, device="cpu").numpy()

    def normal(self, *shape: int) -> NDArray[np.float32]:
        return torch.randn(shape, generator=self._generator, device="cpu", dtype=torch.float32).numpy()

    def in_float32(self) -> AbstractContextManager[object]:
        """Shuts out a caller's autocast, which would go on reading its first copy of the weights."""
        kind = self.device.type
        casting = torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)
        return torch.autocast(kind, enabled=False) if casting else nullcontext()


class _NormalisedLayers(nn.Sequential):
    """Calls the plain layers' functions itself, since calling a small module takes longer than its work."""

    def forward(self, input: Tensor) -> Tensor:
        for layer in self:
            if layer._forward_hooks or layer._forward_pre_hooks or layer._backward_hooks or layer._backward_pre_hooks:
                input = layer(input)
            elif type(layer) is nn.ReLU:
                input = input.relu()
            elif type(layer) is nn.LayerNorm and not layer.elementwise_affine:
                input = torch.layer_norm(input, layer.normalized_shape, eps=layer.eps)
            else:
                input = layer.forward(input)
        return input


def _perceptron(first: nn.Module, widths: Sequence[int], generator: torch.Generator, normalised: bool) -> nn.Module:
    """Layers of ReLUs. They are built empty, since `nn.Linear` would fill itself from the global generator."""
    # A weight is held six times: trained, prior or average, target, gradient, and Adam's two moments.
    copies = 12 if normalised else 6  # the default rule has two networks
    require_memory(f"layers of widths {list(widths)}", copies * 4 * sum(map(math.prod, pairwise(widths))))
    layers = (_NormalisedLayers if normalised else nn.Sequential)(first)
    for n_in, n_out in pairwise(widths):
        layer = nn.Linear(n_in, n_out, device="meta", dtype=torch.float32).to_empty(device="cpu")
        nn.init.xavier_normal_(layer.weight, generator=generator)
        # With no bias anywhere, an observation of 0 would have no prior and no gradient.
        spread = math.sqrt(2 / (n_in + n_out) / n_in) if len(layers) == 1 else 0.0
        nn.init.normal_(layer.bias, std=spread, generator=generator)
        layers.extend([layer, *[nn.LayerNorm(n_out, elementwise_affine=False)] * normalised, nn.ReLU()])
    return layers


@torch.no_grad()
def _output_width(features: nn.Module, input_shape: tuple[int, ...], device: torch.device) -> int:
    rule = f"features must map float32 of shape {('n', *input_shape)} to (n, width)".replace("'", "")
    try:
        output = features(torch.zeros(2, *input_shape, device=device, dtype=torch.float32))
    except (RuntimeError, ValueError) as error:
        raise ValueError(f"{rule}, but it failed: {str(error).splitlines()[0]}") from error
    if not isinstance(output, Tensor) or output.ndim != 2 or len(output) != 2:
        raise ValueError(f"{rule}, got {checks.short_repr(getattr(output, 'shape', output))} for n = 2")
    return output.shape[1]
