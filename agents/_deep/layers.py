"""The hypermodel: a last layer whose weights are affine in the index, on top of a frozen random prior."""

import copy
import math
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from seqproj._support import checks
from seqproj._support.limits import require_memory
from seqproj.agents._deep.samplers import Device, sample_index, sample_perturbation
from seqproj.agents._deep.values import IndexedValues


class HyperLinear(nn.Module):
    """For each output, `⟨x, b + (A + A₀) ξ⟩`: the mean `b` and the factor `A` are trained, and the prior `A₀` is not.

    Args:
        in_features: The length of `x`. There is no bias; append a constant feature for one.
        out_features: The number of outputs, usually one for each action.
        dim: M, the length of the index ξ.
        prior_scale: The prior's deviation on each weight. For linear regression it is `σ/√ridge`.
        generator: The source of the first weights. By default it is PyTorch's own, as for any layer.

    Attributes:
        mean_weight: `b`, a parameter of shape `(out_features, in_features)`.
        factor_weight: `Aᵀ`, a parameter of shape `(out_features, dim, in_features)`. It starts at 0.
        prior_weight: `A₀ᵀ`, a buffer of that shape.

    >>> values = HyperLinear(8, 2, dim=4)(torch.ones(32, 8))
    >>> values.at(sample_index(4)).shape
    torch.Size([32, 2])
    """

    prior_weight: Tensor

    def __init__(
        self,
        in_features: int,
        out_features: int,
        dim: int = 16,
        *,
        prior_scale: float = 1.0,
        generator: torch.Generator | None = None,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self.in_features = checks.integer("in_features", in_features)
        self.out_features = checks.integer("out_features", out_features)
        self.dim = checks.integer("dim", dim)
        prior_scale = checks.real("prior_scale", prior_scale, 0, 1e30)
        shape = self.out_features, self.in_features
        require_memory(f"a layer of {shape[1]} by {shape[0]} with dim={dim}", 8 * math.prod(shape) * (2 * self.dim + 1))

        rows = sample_perturbation(*shape, self.dim, generator=generator, device=device, dtype=dtype)
        self.register_buffer("prior_weight", prior_scale * rows.mT.contiguous())
        self.factor_weight = nn.Parameter(torch.zeros_like(self.prior_weight))
        mean = sample_index(*shape, generator=generator, device=device, dtype=dtype) / math.sqrt(self.in_features)
        self.mean_weight = nn.Parameter(mean)

    def forward(self, features: Tensor, prior_features: Tensor | None = None) -> IndexedValues:
        """The values of `features`, `(..., in_features)`. The prior reads `prior_features` if they are given."""
        return self._on_prior(features, self._prior(features if prior_features is None else prior_features))

    def penalty(self) -> Tensor:
        """`‖b‖² + ‖A‖²`. Add it to the loss, times `ridge / n` for `n` rows of data, to pull towards the prior."""
        return self.mean_weight.square().sum() + self.factor_weight.square().sum()

    def extra_repr(self) -> str:
        return f"in_features={self.in_features}, out_features={self.out_features}, dim={self.dim}"

    def _prior(self, features: Tensor) -> Tensor:
        return self._factor(features, self.prior_weight)

    def _on_prior(self, features: Tensor, prior: Tensor) -> IndexedValues:
        return IndexedValues(linear(features, self.mean_weight), self._factor(features, self.factor_weight) + prior)

    def _factor(self, features: Tensor, weight: Tensor) -> Tensor:
        if features.shape[-1:] != (self.in_features,):
            raise ValueError(f"features must have shape (..., {self.in_features}), got {tuple(features.shape)}")
        return torch.unflatten(linear(features, weight.flatten(0, 1)), -1, weight.shape[:2])


class HyperNetwork(nn.Module):
    """A feature network under a `HyperLinear`, whose prior reads a frozen copy of that network.

    On trained features, training could silence the prior everywhere at once. On the copy it has to be cancelled
    input by input, so it stays where there are no data.

    Args:
        features: Any module whose output has the length `head.in_features`. It is trained in place.
        head: The last layer.
    """

    def __init__(self, features: nn.Module, head: HyperLinear) -> None:
        super().__init__()
        if not isinstance(features, nn.Module):
            raise TypeError(f"features must be a torch.nn.Module, got {checks.short_repr(features)}")
        if not isinstance(head, HyperLinear):
            raise TypeError(f"head must be a HyperLinear, got {checks.short_repr(head)}")
        self.features, self.head = features, head
        self.prior_features = copy.deepcopy(features).requires_grad_(False).eval()

    def forward(self, inputs: Tensor) -> IndexedValues:
        values: IndexedValues = self.head(self.features(inputs), self.prior_features(inputs))
        return values

    def train(self, mode: bool = True) -> Self:
        """Dropout or running statistics would unfreeze the prior, so it stays in evaluation mode."""
        super().train(mode)
        self.prior_features.eval()
        return self

    # In two halves, so that a network and its target can share one pass through the prior.
    def _prior(self, inputs: Tensor) -> Tensor:
        return self.head._prior(self.prior_features(inputs))

    def _on_prior(self, inputs: Tensor, prior: Tensor) -> IndexedValues:
        return self.head._on_prior(self.features(inputs), prior)
