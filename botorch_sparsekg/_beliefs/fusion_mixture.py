"""One Gaussian over the coefficients, seen through each sparsity pattern."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from botorch_sparsekg._beliefs.base import Projection
from botorch_sparsekg._beliefs.fusion_gaussian import Marginal


@dataclass(frozen=True)
class Mixture:
    """The belief about `u` coefficients, of which each of `K` patterns keeps some."""

    masks: Tensor  # K x u, ones and zeros
    mean: Tensor  # u
    linked: Tensor  # l: the coefficients that are correlated with others
    covariance: Tensor  # l x l
    variances: Tensor  # u: of the rest, and zero for the linked

    @classmethod
    def of(cls, masks: Tensor, marginal: Marginal) -> Self:
        mean, root, spread = map(torch.from_numpy, marginal)
        linked = (spread == 0).nonzero()[:, 0]
        return cls(masks.double(), mean, linked, root[linked] @ root[linked].T, spread**2)

    def times_covariance(self, design: Tensor, mask: Tensor) -> Tensor:
        """`... x u` columns times the covariance of the pattern with this mask."""
        block = self.covariance * mask[self.linked] * mask[self.linked, None]
        if len(self.linked) == len(mask):
            return design @ block
        independent = design * (self.variances * mask)
        return independent.index_add(-1, self.linked, design[..., self.linked] @ block)


class MixtureProjection(Projection):
    """The functions `level + design @ coefficients`, with `level` an independent Gaussian."""

    def __init__(
        self, mixture: Mixture, design: Tensor, level: float = 0.0, level_variance: float = 0.0
    ) -> None:
        self._mixture, self._design, self._level_variance = mixture, design, level_variance
        self.mean = level + (mixture.masks * mixture.mean) @ design.mT
        # One pattern at a time: before any data, a pattern may hold every column of the basis.
        parts = [
            (mixture.times_covariance(design, mask) * design).sum(-1) for mask in mixture.masks
        ]
        self.variance = level_variance + torch.stack(parts, -2).clamp(min=0.0)

    def covariance(self, other: Self) -> Tensor:
        if self._design.numel() > other._design.numel():
            return other.covariance(self).mT.contiguous()
        mixture, right = self._mixture, other._design.mT
        parts = [mixture.times_covariance(self._design, mask) @ right for mask in mixture.masks]
        return torch.stack(parts, -3).add_(self._level_variance)
