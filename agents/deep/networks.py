"""An agent's hyperparameters, and the networks that are built and trained by them."""

import copy
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from seqproj._base import checked_array, checks, require_memory, seeds
from seqproj.agents.deep.spaces import LARGEST, Spaces
from seqproj.agents.nn import HyperLinear, HyperNetwork, to_sphere
from seqproj.features import first_side
from seqproj.types import Flat, State

CHANNELS = 32

ADAM_EPS = 1.5e-4  # as in Li, Xu, Han and Luo's settings for DeepSea

Network = TypeVar("Network", bound=nn.Module)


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
    learning_rate: float  # the one in use, which alone of these can change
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
        self.noise_std = checks.real("noise_std", self.noise_std, 1 / LARGEST, LARGEST)
        self.learning_rate = checks.real("learning_rate", self.learning_rate, 0, LARGEST)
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


class NetworkFactory:
    """Builds networks and draws indices for one agent, on its device and from its generator."""

    def __init__(
        self,
        spaces: Spaces,
        settings: Hyperparameters,
        features: nn.Module | None,
        device: Any,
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


class OnlineNetwork(Generic[Network]):
    """A network, its Adam, and named copies that lag behind it. `prefix` begins their names in a file."""

    def __init__(
        self, network: Network, factory: NetworkFactory, prefix: str = "", copies: Sequence[str] = ("target",)
    ) -> None:
        self.network, self._prefix, self._users = network, prefix, factory.settings.hidden is None
        self.weights = {name: weight for name, weight in network.named_parameters() if weight.requires_grad}
        # What is never trained, such as the prior, is shared with the copies.
        fixed = [each for each in (*network.parameters(), *network.buffers()) if not each.requires_grad]
        self.copies = {name: copy.deepcopy(network, {id(each): each for each in fixed}) for name in copies}
        self._lagging = {
            role: {name: twin.get_parameter(name).requires_grad_(False) for name in self.weights}
            for role, twin in self.copies.items()
        }
        self._settings, fused = factory.settings, factory.device.type in ("cpu", "cuda")
        self._adam = torch.optim.Adam(self.weights.values(), factory.settings.learning_rate, eps=ADAM_EPS, fused=fused)
        for weight in self.weights.values():  # Adam would wait for its first step, and a file needs the shapes
            moments = {name: torch.zeros_like(weight) for name in ("exp_avg", "exp_avg_sq")}
            step = torch.zeros((), dtype=torch.float32, device=factory.device if fused else "cpu")
            self._adam.state[weight] = moments | {"step": step}

    def descend(self, loss: Tensor, largest_gradient: float | None = None) -> float:
        """Take a step of Adam, and return the loss."""
        for weight in self.weights.values():
            weight.grad = None
        torch.autograd.backward(loss)
        size = loss if largest_gradient is None else nn.utils.clip_grad_norm_(self.weights.values(), largest_gradient)
        if not math.isfinite(size.item()):
            raise FloatingPointError("the gradient overflowed float32; rescale the observations or the rewards")
        self._adam.param_groups[0]["lr"] = self._settings.learning_rate
        self._adam.step()
        return loss.item()

    @torch.no_grad()
    def pull(self, role: str, share: float) -> None:
        """Move a copy this share of the way to the network."""
        for lagging, weight in zip(self._lagging[role].values(), self.weights.values(), strict=True):
            lagging.lerp_(weight, share)

    def _tensors(self) -> dict[str, Tensor]:
        tensors = {f"network.{name}": tensor for name, tensor in self.network.state_dict().items()}
        for name, weight in self.weights.items():
            tensors |= {f"{role}.{name}": lagging[name] for role, lagging in self._lagging.items()}
            tensors |= {f"adam.{name}.{key}": moment for key, moment in self._adam.state[weight].items()}
        return {self._prefix + name: tensor for name, tensor in tensors.items()}

    @property
    def arrays(self) -> Flat:
        return {name: tensor.numpy(force=True) for name, tensor in self._tensors().items()}

    @arrays.setter
    def arrays(self, state: State) -> None:
        for name, tensor in self._tensors().items():
            # What a user's network holds but never trains may be infinite, as an attention mask is.
            inner = name.removeprefix(f"{self._prefix}network.")
            users = self._users and inner.startswith(("features.", "prior_features.")) and inner not in self.weights
            restore_tensor(state, name, tensor, finite=not users)

    def require_layers_of(self, state: State) -> None:
        """Refuse a feature network that is not built like the one in `state`."""
        ours = {name: tuple(tensor.shape) for name, tensor in self._tensors().items()}
        starts = tuple(f"{self._prefix}{role}." for role in ("network", "adam", *self.copies))
        saved = {name: np.shape(state[name]) for name in state if name.startswith(starts)}
        for name in ours | saved:
            if ours.get(name) != saved.get(name):
                found = f"{name} is {ours.get(name, 'absent')}, and was {saved.get(name, 'absent')}"
                raise ValueError(f"features must be built like the saved agent's, but {found}")


def restore_tensor(state: State, name: str, into: Tensor, finite: bool = True) -> None:
    """Copy `state[name]` into a tensor on any device, if it fits exactly."""
    like = into.numpy(force=True)
    into.copy_(torch.from_numpy(np.array(checked_array(name, state[name], like.dtype, like.shape, finite), like.dtype)))


def _perceptron(first: nn.Module, widths: Sequence[int], generator: torch.Generator, normalised: bool) -> nn.Module:
    """Layers of ReLUs. They are built empty, since `nn.Linear` would fill itself from the global generator."""
    # A weight is held six times: trained, prior or average, target, gradient, and Adam's two moments.
    copies = 12 if normalised else 6  # the default rule has two networks
    require_memory(f"layers of widths {list(widths)}", copies * 4 * sum(map(math.prod, pairwise(widths))))
    layers = nn.Sequential(first)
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
            side = first_side(shape) + 1
            image = part.reshape(len(part), *shape).movedim((side, side + 1), (-2, -1))
            outputs.append(stack(image.reshape(len(part), math.prod(image.shape[1:-2]), *image.shape[-2:])))
        return torch.cat(outputs, dim=1)


def _stack(shape: Sequence[int], generator: torch.Generator) -> nn.Sequential:
    """Strided convolutions, until at most 64 cells are left."""
    height, width = shape[first_side(shape) :][:2]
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
