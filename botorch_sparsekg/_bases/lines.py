"""Straight lines in skewed features' own units.

Their splines are on a logarithm-like scale, where such a line is a steep curve that the smoothness
prior all but rules out.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from botorch_sparsekg._bases.blocks import centres_and_spreads, extended
from botorch_sparsekg._bases.warp import Warp


@dataclass(frozen=True)
class Lines:
    """`L` columns, which are scaled, and level off beyond the bounds, as a spline's are."""

    features: Tensor  # L
    warp: Warp  # affine
    centres: Tensor  # L
    spreads: Tensor  # L

    @classmethod
    def fit(cls, bounds: Tensor, sample: Tensor, features: Tensor) -> Self:
        warp = Warp.affine(bounds)
        units = centres_and_spreads(lambda X, part: _line(warp(X, part)), sample, features)
        return cls(features, warp, *units)

    def __call__(self, X: Tensor, lines: Tensor) -> Tensor:
        """`... x d` to `... x len(lines)`."""
        values = _line(self.warp(X, self.features[lines]))
        return (values - self.centres[lines]) / self.spreads[lines]


def _line(u: Tensor) -> Tensor:
    """Of variance one if `u` is uniform on [0, 1]. A `SplineSpace` takes eight times as long."""
    return torch.add(*extended(u)) * 12**0.5
