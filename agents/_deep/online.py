"""A network in training: its optimiser, and the target networks that lag behind it."""

import copy
import math
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.adam import adam

from seqproj._support.archive import State
from seqproj.agents._deep.factory import NetworkFactory
from seqproj.agents._deep.saving import restore_tensor

ADAM_EPS = 1.5e-4  # as in Li, Xu, Han and Luo's settings for DeepSea

Network = TypeVar("Network", bound=nn.Module)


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
        self._learning_rate, self._fused = factory.settings.learning_rate, factory.device.type in ("cpu", "cuda")
        self._adam = {
            name: {
                "exp_avg": torch.zeros_like(weight),
                "exp_avg_sq": torch.zeros_like(weight),
                "step": torch.zeros((), dtype=torch.float32, device=factory.device if self._fused else "cpu"),
            }
            for name, weight in self.weights.items()
        }

    def descend(self, loss: Tensor, largest_gradient: float | None = None) -> float:
        """Take a step of Adam, and return the loss."""
        for weight in self.weights.values():
            weight.grad = None
        torch.autograd.backward(loss)
        size = loss if largest_gradient is None else nn.utils.clip_grad_norm_(self.weights.values(), largest_gradient)
        if not math.isfinite(size.item()):
            raise FloatingPointError("the gradient overflowed float32; rescale the observations or the rewards")
        self._step()
        return loss.item()

    @torch.no_grad()
    def _step(self) -> None:
        """The functional Adam, since on small networks `torch.optim.Adam` spends more on checks than on the step."""
        used = [(w, w.grad, *self._adam[name].values()) for name, w in self.weights.items() if w.grad is not None]
        weights, gradients, averages, squares, steps = map(list, zip(*used, strict=True))
        adam(
            weights,
            gradients,
            averages,
            squares,
            [],
            steps,
            fused=self._fused,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=self._learning_rate,
            weight_decay=0.0,
            eps=ADAM_EPS,
            maximize=False,
        )

    @torch.no_grad()
    def pull(self, role: str, share: float) -> None:
        """Move a copy this share of the way to the network."""
        torch._foreach_lerp_(list(self._lagging[role].values()), list(self.weights.values()), share)

    def tensors(self) -> dict[str, Tensor]:
        tensors = {f"network.{name}": tensor for name, tensor in self.network.state_dict().items()}
        for name in self.weights:
            tensors |= {f"{role}.{name}": lagging[name] for role, lagging in self._lagging.items()}
            tensors |= {f"adam.{name}.{key}": moment for key, moment in self._adam[name].items()}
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
