"""One Gaussian over the coefficients, seen through each sparsity pattern."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from botorch_sparsekg._beliefs.base import Projection
from botorch_sparsekg._beliefs.fusion_gaussian import Marginal

_BLOCK_ENTRIES = 2**20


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

    def times_covariance(self, design: Tensor) -> Iterator[Tensor]:
        """`... x q x u` columns times each pattern's covariance, in `... x k x q x u` parts.

        In parts, because before any data a pattern may hold every column of the basis.
        """
        for masks in self.masks[:, None].split(max(_BLOCK_ENTRIES // max(design.numel(), 1), 1)):
            kept = design.unsqueeze(-3) * masks
            if len(self.linked) == len(self.mean):
                yield kept @ self.covariance * masks
            else:
                product = kept.index_select(-1, self.linked) @ self.covariance
                yield (kept * self.variances).index_add_(-1, self.linked, product) * masks


class MixtureProjection(Projection):
    """The functions `level + design @ coefficients`, with `level` an independent Gaussian."""

    def __init__(
        self, mixture: Mixture, design: Tensor, level: float = 0.0, level_variance: float = 0.0
    ) -> None:
        self._mixture, self._design, self._level_variance = mixture, design, level_variance
        self.mean = level + (mixture.masks * mixture.mean) @ design.mT
        parts = [(part * design.unsqueeze(-3)).sum(-1) for part in mixture.times_covariance(design)]
        self.variance = level_variance + torch.cat(parts, -2).clamp(min=0.0)

    def covariance(self, other: Self, plus: Tensor | float = 0.0) -> Tensor:
        if self._design.numel() > other._design.numel():
            return other.covariance(self).mT.contiguous().add_(plus)
        right = other._design.mT.unsqueeze(-3)
        parts = [part @ right for part in self._mixture.times_covariance(self._design)]
        covariance = parts[0] if len(parts) == 1 else torch.cat(parts, -3)
        return covariance.add_(self._level_variance + plus)
