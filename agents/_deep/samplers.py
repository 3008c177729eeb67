"""The two random vectors of HyperAgent: the index ξ, which picks a model, and a transition's perturbation z."""

import math
from typing import TypeAlias

import torch
from torch import Tensor

from seqproj._support import checks

Device: TypeAlias = torch.device | str | int | None

# Those that `_isotropic` can draw. The kernels have lists of their own.
_INDEXES, _PERTURBATIONS = ("gaussian", "sphere", "coordinate"), ("sphere", "coin", "gaussian")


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
