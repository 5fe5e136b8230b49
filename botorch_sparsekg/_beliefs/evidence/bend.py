"""A rising curve between the additive function and the outcome, for effects that multiply.

    outcome = f + bend * (sqrt(1 + f²) - 1), standardised, with -1 < bend < 1

A positive bend flattens low outcomes against a floor, and a negative one high outcomes against a
ceiling. Unlike a logarithm it suits outcomes of any sign, and its straight tails keep predictions
in check.
"""

import math
from typing import Self

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._beliefs.base import Projection
from botorch_sparsekg._compile import kernel

_NODES, _WEIGHTS = map(torch.from_numpy, np.polynomial.hermite_e.hermegauss(12))
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


@kernel
def straightened(outcome: float, bend: float) -> tuple[float, float]:
    """The `f` that gives this outcome, and the curve's slope there."""
    shifted, room = outcome + bend, 1.0 - bend * bend
    f = (shifted - bend * math.sqrt(shifted * shifted + room)) / room
    return f, 1.0 + bend * f / math.sqrt(1.0 + f * f)


def lift(values: Tensor, bends: Tensor, units: tuple[float, float]) -> tuple[Tensor, Tensor]:
    """What the curve adds to values of `f` in raw units, and its slope there."""
    f = (values - units[0]) / units[1]
    root = (1 + f * f).sqrt()
    return units[1] * bends * (root - 1), 1 + bends * f / root


class Bent(Projection):
    """Gaussians with the means and variances of bent ones, and their correlations before it."""

    def __init__(self, straight: Projection, bends: Tensor, units: tuple[float, float]) -> None:
        (centre, scale), bends = units, bends[:, None]
        f = (straight.mean - centre) / scale
        deviation = (straight.variance / scale**2 + 1e-30).sqrt()
        root, at = (1 + f * f).sqrt(), f[..., None] + deviation[..., None] * _NODES
        # The curve's rise from the mean to each node, over the deviation, which may be zero.
        secants = (at + f[..., None]) / ((1 + at * at).sqrt() + root[..., None])
        steps = _NODES * (1 + bends[..., None] * secants)
        step = steps @ _WEIGHTS
        self._straight = straight
        self._slopes = ((steps - step[..., None]).square() @ _WEIGHTS).sqrt()
        self.mean = straight.mean + scale * (bends * (root - 1) + deviation * step)
        self.variance = straight.variance * self._slopes.square()

    def covariance(self, other: Self, plus: Tensor | float = 0.0) -> Tensor:
        covariance = self._straight.covariance(other._straight)
        return covariance.mul_(self._slopes[..., None]).mul_(other._slopes[..., None, :]).add_(plus)
