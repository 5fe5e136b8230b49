"""Any supported model as `K` weighted Gaussian processes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import torch
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal
from torch import Tensor

from botorch_sparsekg._beliefs.base import Projection
from botorch_sparsekg._model import SparseAdditiveModel
from botorch_sparsekg._posterior import points_per_block


@dataclass(frozen=True)
class Mixture:
    weights: Tensor  # K
    noise: Tensor  # K: variance of the next measurement
    project: Callable[[Tensor], Projection]
    block: int  # points to project at once
    learns_patterns: bool = False


def as_mixture(model: Model, alternatives: Tensor) -> Mixture:
    """Our model's patterns, an ensemble's members, or a GP alone."""
    if isinstance(model, SparseAdditiveModel):
        belief = model.belief.for_choosing(alternatives)
        block = points_per_block(belief)
        return Mixture(
            belief.weights, belief.noise_variance, belief.project, block, belief.learns_patterns
        )
    if model.num_outputs != 1:
        raise ValueError(f"model must have one output, not {model.num_outputs}.")
    probe = alternatives[:1]
    with torch.no_grad():
        noisy, latent = (_normal(model, probe, noise).variance for noise in (True, False))
    if latent.numel() > 1 and not model._is_ensemble:
        raise ValueError("model must be a single GP or an ensemble, not a batch of GPs.")
    noise = (noisy - latent).flatten().double().clamp(min=0.0)
    return Mixture(torch.full_like(noise, 1 / len(noise)), noise, lambda X: _Stock(model, X), 512)


def _normal(model: Model, X: Tensor, noise: bool = False) -> MultivariateNormal:
    like = next(model.parameters(), X)
    posterior = model.posterior(X.to(like), observation_noise=noise)
    if not isinstance(posterior, GPyTorchPosterior):
        raise TypeError(f"model must have a Gaussian posterior, not a {type(posterior).__name__}.")
    return posterior.distribution


class _Stock(Projection):
    """Goes through `posterior` alone, so that every input and outcome transform applies."""

    def __init__(self, model: Model, X: Tensor) -> None:
        self._model, self._X = model, X
        normal = _normal(model, X)
        self.mean = normal.mean.reshape(-1, len(X)).double().cpu()
        self.variance = normal.lazy_covariance_matrix.diagonal().reshape(-1, len(X)).double().cpu()

    def covariance(self, other: Self, plus: Tensor | float = 0.0) -> Tensor:
        q = len(self._X)
        joint = _normal(self._model, torch.cat([self._X, other._X])).covariance_matrix
        cross = joint[..., :q, q:].reshape(-1, q, len(other._X))
        return cross.double().cpu().contiguous().add_(plus)
