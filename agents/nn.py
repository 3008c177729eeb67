"""PyTorch parts for your own training loop: the hypermodel layer, its two random vectors and its loss.

The index ξ picks a model, and a transition's perturbation z keeps the models apart.
"""

import copy
import math
from typing import NamedTuple, Self, TypeAlias

from seqproj._base import checks, require_memory

try:
    import torch
    from torch import Tensor, nn
    from torch.nn.functional import linear
except ModuleNotFoundError as error:
    if error.name not in ("torch", None):
        raise
    raise ModuleNotFoundError('the deep agent needs PyTorch: pip install "seqproj[torch]"', name="torch") from None

__all__ = ["HyperLinear", "HyperNetwork", "IndexedValues", "perturbed_loss", "sample_index", "sample_perturbation"]

Device: TypeAlias = torch.device | str | int | None

# Those that `_isotropic` can draw. The kernels have lists of their own.
_INDEXES, _PERTURBATIONS = ("gaussian", "sphere", "coordinate"), ("sphere", "coin", "gaussian")


class IndexedValues(NamedTuple):
    """Values that are affine in the index, `mean + ⟨factor, ξ⟩`. So one pass through a network serves every ξ."""

    mean: Tensor  # (..., outputs)
    factor: Tensor  # (..., outputs, M)

    def at(self, index: Tensor) -> Tensor:
        """The values under an index of shape `(M,)`, or under one for each row, `(..., M)`.

        Leading axes broadcast: for `n` rows, indices of shape `(k, n, M)` or `(k, 1, M)` give `(k, n, outputs)`.
        """
        dim = self.factor.shape[-1]
        if index.shape[-1:] != (dim,):
            raise ValueError(f"index must have shape (..., {dim}), got {tuple(index.shape)}")
        if index.ndim == 1:
            return self.mean + self.factor @ index
        return self.mean + torch.einsum("...om,...m->...o", self.factor, index)

    def select(self, actions: Tensor) -> "IndexedValues":
        """One output of each row: `mean` gets the shape of `actions`, and `factor` that shape and then M."""
        if actions.shape != self.mean.shape[:-1]:
            raise ValueError(f"actions must have shape {tuple(self.mean.shape[:-1])}, got {tuple(actions.shape)}")
        chosen = actions[..., None, None].expand(*actions.shape, 1, self.factor.shape[-1])
        return IndexedValues(
            self.mean.gather(-1, actions[..., None])[..., 0], self.factor.gather(-2, chosen)[..., 0, :]
        )


def perturbed_loss(
    values: IndexedValues, targets: Tensor, z: Tensor, noise_std: float, index: Tensor | None = None
) -> Tensor:
    """The mean of `(value(ξ) − target − σ⟨z, ξ⟩)²` over rows and indices.

    Args:
        values: Any shape of `mean`, usually `(n,)` from `select`.
        targets: The same shape as `values.mean`. No gradient flows into them.
        z: Each row's own perturbation, of the same shape as `values.factor`.
        noise_std: σ.
        index: Indices to average over, `(k, M)`. By default the average is exact, over all indices of
            `sample_index`: it is `(mean − target)² + ‖factor − σz‖²`, which is cheaper and has no sampling noise.
    """
    noise_std = checks.positive("noise_std", noise_std)
    # Broadcasting (n,) against (n, 1) would train on the wrong pairs without a word.
    for name, given, wanted in (("targets", targets, values.mean), ("z", z, values.factor)):
        if given.shape != wanted.shape:
            raise ValueError(f"{name} must have shape {tuple(wanted.shape)}, got {tuple(given.shape)}")
    mean_error, factor_error = values.mean - targets.detach(), values.factor - noise_std * z
    if index is None:
        return (mean_error.square() + factor_error.square().sum(-1)).mean()
    if index.ndim != 2 or index.shape[1] != z.shape[-1]:
        raise ValueError(f"index must have shape (k, {z.shape[-1]}), got {tuple(index.shape)}")
    return (mean_error[..., None] + factor_error @ index.T).square().mean()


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


def with_target(network: HyperNetwork, target: HyperNetwork, inputs: Tensor) -> tuple[IndexedValues, IndexedValues]:
    """The values by a network and by its target, from one pass through the prior that they share."""
    prior = network.head._prior(network.prior_features(inputs))
    with torch.no_grad():
        lagging = target.head._on_prior(target.features(inputs), prior)
    return network.head._on_prior(network.features(inputs), prior), lagging


def sample_index(
    *shape: int,
    distribution: str = "gaussian",
    generator: torch.Generator | None = None,
    device: Device = None,
    dtype: torch.dtype | None = None,
) -> Tensor:
    """Indices with `E ξξᵀ = I`. The last entry of `shape` is M.

    `distribution` is "gaussian", "sphere" (of radius √M) or "coordinate" (±√M in one place, as an ensemble would).

    >>> sample_index(32, 4).shape
    torch.Size([32, 4])
    """
    checks.choice("distribution", distribution, _INDEXES)
    return _isotropic(shape, distribution, generator, device, dtype)


def sample_perturbation(
    *shape: int,
    distribution: str = "sphere",
    generator: torch.Generator | None = None,
    device: Device = None,
    dtype: torch.dtype | None = None,
) -> Tensor:
    """Vectors with `E zzᵀ = I/M`, as a projector draws them. The last entry of `shape` is M.

    `distribution` is "sphere", "coin" or "gaussian". Draw one for each transition after it has happened, and keep it.
    """
    checks.choice("distribution", distribution, _PERTURBATIONS)
    return _isotropic(shape, distribution, generator, device, dtype) / math.sqrt(shape[-1])


def to_sphere(draws: Tensor) -> Tensor:
    """Scale each vector, in place, to the length √M."""
    lengths = torch.linalg.vector_norm(draws, dim=-1, keepdim=True).clamp_min_(1e-12)
    return draws.div_(lengths).mul_(math.sqrt(draws.shape[-1]))


def _isotropic(
    shape: tuple[int, ...],
    distribution: str,
    generator: torch.Generator | None,
    device: Device,
    dtype: torch.dtype | None,
) -> Tensor:
    """Vectors of mean 0 and covariance I, drawn where the generator lives and then moved to `device`."""
    if not shape:
        raise ValueError("shape must end with the dimension M, got ()")
    dim = checks.integer("dim", shape[-1])
    size = [*(checks.integer("shape", length, 0) for length in shape[:-1]), dim]
    if not isinstance(generator, torch.Generator | None):
        raise TypeError(f"generator must be a torch.Generator or None, got {checks.short_repr(generator)}")
    dtype = torch.get_default_dtype() if dtype is None else dtype
    if not (isinstance(dtype, torch.dtype) and dtype.is_floating_point):
        raise TypeError(f"dtype must be a floating-point torch.dtype, got {checks.short_repr(dtype)}")

    home = device if generator is None else generator.device
    draws = torch.randn(size, generator=generator, device=home, dtype=torch.promote_types(dtype, torch.float32))
    if distribution == "coin":
        draws = torch.ones_like(draws).copysign(draws)
    elif distribution == "coordinate":
        largest = draws.abs().argmax(-1, keepdim=True)
        draws = math.sqrt(dim) * torch.zeros_like(draws).scatter(-1, largest, draws.gather(-1, largest).sign())
    elif distribution == "sphere":
        draws = to_sphere(draws)
    return draws.to(device=device, dtype=dtype)
