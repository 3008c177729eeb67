"""What a hypermodel returns, and the loss that trains it."""

from typing import NamedTuple

import torch
from torch import Tensor

from seqproj._support import checks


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
