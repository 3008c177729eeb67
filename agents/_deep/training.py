"""What both learners are made of: a default network, an optimiser with its target, and a shield from autocast."""

import copy
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from seqproj._support import checks
from seqproj._support.archive import State
from seqproj._support.limits import require_memory
from seqproj.agents._deep.layers import HyperLinear, HyperNetwork
from seqproj.agents._deep.samplers import sample_index
from seqproj.agents._deep.saving import restore_tensor
from seqproj.agents._deep.settings import Settings
from seqproj.agents._deep.spaces import Spaces

ADAM_EPS = 1.5e-4  # as in Li, Xu, Han and Luo's settings for DeepSea

Network = TypeVar("Network", bound=nn.Module)


class Workshop:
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
        self.users_features = copy.deepcopy(features)

    def features(self) -> tuple[nn.Module, int]:
        """A new feature network, or a copy of the user's, and the width of its output."""
        features, shape = self.users_features, self.spaces.input_shape
        if features is None:
            widths = [math.prod(shape), *(self.settings.hidden or ())]
            features = _perceptron(widths, self._generator, normalised=self.settings.split)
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
        shape, source = (*leading, self.settings.dim), generator or self._generator
        return sample_index(*shape, distribution="sphere", generator=source, device=self.device, dtype=torch.float32)

    def integers(self, below: int, *shape: int) -> NDArray[np.int64]:
        return torch.randint(below, shape, generator=self._generator, device="cpu").numpy()

    def in_float32(self) -> AbstractContextManager[object]:
        """Shuts out a caller's autocast, which would go on reading its first copy of the weights."""
        kind = self.device.type
        casting = torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)
        return torch.autocast(kind, enabled=False) if casting else nullcontext()


def _perceptron(widths: Sequence[int], generator: torch.Generator, normalised: bool) -> nn.Module:
    """Layers of ReLUs. They are built empty, since `nn.Linear` would fill itself from the global generator."""
    # A weight is held six times: trained, prior or average, target, gradient, and Adam's two moments.
    copies = 12 if normalised else 6  # `for_env` has two networks
    require_memory(f"layers of widths {list(widths)}", copies * 4 * sum(map(math.prod, pairwise(widths))))
    layers = nn.Sequential(nn.Flatten())
    for n_in, n_out in pairwise(widths):
        layer = empty_linear(n_in, n_out)
        nn.init.xavier_normal_(layer.weight, generator=generator)
        # With no bias anywhere, an observation of 0 would have no prior and no gradient.
        spread = math.sqrt(2 / (n_in + n_out) / n_in) if len(layers) == 1 else 0.0
        nn.init.normal_(layer.bias, std=spread, generator=generator)
        layers.extend([layer, *[nn.LayerNorm(n_out, elementwise_affine=False)] * normalised, nn.ReLU()])
    return layers


def empty_linear(n_in: int, n_out: int) -> nn.Linear:
    return nn.Linear(n_in, n_out, device="meta", dtype=torch.float32).to_empty(device="cpu")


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


class Trainee(Generic[Network]):
    """A network, its Adam, and named copies that lag behind it. `prefix` begins their names in a file."""

    def __init__(
        self, network: Network, workshop: Workshop, prefix: str = "", copies: Sequence[str] = ("target",)
    ) -> None:
        self.network, self._prefix, self._users = network, prefix, workshop.settings.hidden is None
        self.weights = {name: weight for name, weight in network.named_parameters() if weight.requires_grad}
        # What is never trained, such as the prior, is shared with the copies.
        fixed = [each for each in (*network.parameters(), *network.buffers()) if not each.requires_grad]
        self.copies = {name: copy.deepcopy(network, {id(each): each for each in fixed}) for name in copies}
        self._lagging = {
            role: {name: twin.get_parameter(name).requires_grad_(False) for name in self.weights}
            for role, twin in self.copies.items()
        }
        fused = workshop.device.type in ("cpu", "cuda")
        self._adam = torch.optim.Adam(self.weights.values(), workshop.settings.learning_rate, eps=ADAM_EPS, fused=fused)
        for weight in self.weights.values():  # so that a file has the same arrays at every step
            self._adam.state[weight] = {
                "step": torch.zeros((), dtype=torch.float32, device=workshop.device if fused else "cpu"),
                "exp_avg": torch.zeros_like(weight),
                "exp_avg_sq": torch.zeros_like(weight),
            }

    def descend(self, loss: Tensor, largest_gradient: float | None = None) -> float:
        """Take a step of Adam, and return the loss."""
        for weight in self.weights.values():
            weight.grad = None
        torch.autograd.backward(loss)
        size = loss if largest_gradient is None else nn.utils.clip_grad_norm_(self.weights.values(), largest_gradient)
        if not math.isfinite(size.item()):
            raise FloatingPointError("the gradient overflowed float32; rescale the observations or the rewards")
        self._adam.step()
        return loss.item()

    @torch.no_grad()
    def pull(self, role: str, share: float) -> None:
        """Move a copy this share of the way to the network."""
        for weight, lagging in zip(self.weights.values(), self._lagging[role].values(), strict=True):
            lagging.lerp_(weight, share)

    def tensors(self) -> dict[str, Tensor]:
        tensors = {f"network.{name}": tensor for name, tensor in self.network.state_dict().items()}
        for name, weight in self.weights.items():
            tensors |= {f"{role}.{name}": lagging[name] for role, lagging in self._lagging.items()}
            tensors |= {f"adam.{name}.{key}": moment for key, moment in self._adam.state[weight].items()}
        return {self._prefix + name: tensor for name, tensor in tensors.items()}

    def state(self) -> State:
        return {name: tensor.numpy(force=True) for name, tensor in self.tensors().items()}

    def require_layers_of(self, state: State) -> None:
        """Refuse a feature network that is not built like the one in `state`."""
        ours = {name: tuple(tensor.shape) for name, tensor in self.tensors().items()}
        starts = tuple(f"{self._prefix}{role}." for role in ("network", "adam", *self.copies))
        saved = {name: np.shape(state[name]) for name in state if name.startswith(starts)}
        for name in ours | saved:
            if ours.get(name) != saved.get(name):
                found = f"{name} is {ours.get(name, 'absent')}, and was {saved.get(name, 'absent')}"
                raise ValueError(f"features must be built like the saved agent's, but {found}")

    def restore(self, state: State) -> None:
        for name, tensor in self.tensors().items():
            # What a user's network holds but never trains may be infinite, as an attention mask is.
            inner = name.removeprefix(f"{self._prefix}network.")
            users = self._users and inner.startswith(("features.", "prior_features.")) and inner not in self.weights
            restore_tensor(state, name, tensor, finite=not users)
