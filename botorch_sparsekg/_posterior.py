"""The mean and covariance of a belief's mixture, as a BoTorch posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal
from linear_operator.operators import (
    DenseLinearOperator,
    DiagLinearOperator,
    KernelLinearOperator,
    LinearOperator,
)
from torch import Tensor

from botorch_sparsekg._beliefs.base import Belief, Projection

_DENSE_POINTS = 256  # beyond this many joint points the covariance is formed only when asked for


class _Normal(MultivariateNormal):
    @property
    def variance(self) -> Tensor:
        """Without GPyTorch's floor of 1e-10, which would swamp outcomes in small units."""
        variance = self.lazy_covariance_matrix.diagonal()
        return variance.clamp(min=torch.finfo(variance.dtype).tiny).expand(self.loc.shape)


def mixture_posterior(
    belief: Belief, X: Tensor, noise: Tensor | None, dtype: torch.dtype
) -> GPyTorchPosterior:
    """The mixture's moments at `... x q x d` points, widened, plus `... x q` noise."""
    covariance: LinearOperator
    if X.shape[-2] <= _DENSE_POINTS:
        moments = _in_batches(belief, partial(_moments, belief), X).to(dtype)
        mean, covariance = moments[..., 0], DenseLinearOperator(moments[..., 1:])
    else:
        means = [belief.project(part).mean for part in X.split(points_per_block(belief), -2)]
        mean = (belief.weights @ torch.cat(means, -1)).to(dtype)
        covariance = _Covariance(X, X, _Kernel(belief, dtype))
    if noise is not None:
        covariance = covariance + DiagLinearOperator(noise.to(dtype).expand(mean.shape))
    return GPyTorchPosterior(_Normal(mean, covariance))


@dataclass(frozen=True, eq=False)
class _Kernel:
    belief: Belief
    dtype: torch.dtype

    def __call__(self, left: Tensor, right: Tensor, **_: Any) -> Tensor:
        return _in_batches(self.belief, partial(_blocks, self.belief), left, right).to(self.dtype)


class _Covariance(KernelLinearOperator):
    """Keeps its points in double precision, whatever the precision of its entries."""

    @property
    def dtype(self) -> torch.dtype:
        return self.covar_func.dtype


def points_per_block(belief: Belief) -> int:
    """How many points to project at once, so that the work stays near the processor's cache."""
    return max(2**20 // (len(belief.weights) * (len(belief.data) + 32)), 128)


def _in_batches(belief: Belief, function: Callable[..., Tensor], *points: Tensor) -> Tensor:
    """Apply `function` to a few batch elements at a time."""
    batch = torch.broadcast_shapes(*(X.shape[:-2] for X in points))
    if not batch:
        return function(*points)
    step = max(points_per_block(belief) // max(points[0].shape[-2], 1), 1)
    flat = (X.expand(*batch, -1, -1).flatten(0, -3).split(step) for X in points)
    return torch.cat([function(*part) for part in zip(*flat, strict=True)]).unflatten(0, batch)


def _moments(belief: Belief, X: Tensor) -> Tensor:
    """`... x q x (1 + q)`: the mean, then the covariance."""
    at = belief.project(X)
    covariance = _covariance(belief, at, at)
    return torch.cat([(belief.weights @ at.mean)[..., None], (covariance + covariance.mT) / 2], -1)


def _blocks(belief: Belief, left: Tensor, right: Tensor) -> Tensor:
    columns = [belief.project(part) for part in right.split(_DENSE_POINTS, -2)]
    if left.shape == right.shape and torch.equal(left, right):
        rows = columns
    else:
        rows = [belief.project(part) for part in left.split(_DENSE_POINTS, -2)]
    strips = [torch.cat([_covariance(belief, a, b) for b in columns], -1) for a in rows]
    return torch.cat(strips, -2)


def _covariance(belief: Belief, left: Projection, right: Projection) -> Tensor:
    weights, alone = belief.weights, left is right and left.mean.shape[-1] == 1
    each = left.variance[..., None] if alone else left.covariance(right)
    within = torch.einsum("k,...kij->...ij", weights, each)
    covariance = within + spread(weights, left.mean).mT @ spread(weights, right.mean)
    if not belief.widening:
        return covariance
    rows = _stretch(belief, left)
    columns = rows if left is right else _stretch(belief, right)
    return covariance * rows[..., None] * columns[..., None, :]


def _stretch(belief: Belief, at: Projection) -> Tensor:
    """`... x q` factors on the standard deviation: one where a measurement has pinned it down."""
    noise = belief.weights @ belief.noise_variance
    variance = belief.weights @ at.variance + spread(belief.weights, at.mean).square().sum(-2)
    excess = 1 - noise / variance.clamp(min=noise + torch.finfo(noise.dtype).tiny)
    return (1 + belief.widening * excess).sqrt()


def spread(weights: Tensor, means: Tensor) -> Tensor:
    """A `... x K x q` root of the covariance between the patterns' means."""
    return (means - (weights @ means)[..., None, :]) * weights.sqrt()[:, None]
